"""Replacing the gaps and outliers in blocks that were read, since a formula can have neither.

Which values are outliers is for the models to say. Here it is decided when they are asked.
"""

import numpy as np

from .._base.rows import thinned
from .._base.types import Array
from .._cross.closed_forms.gross_errors import LeftOut
from .._models.gaussian_process.cleaning import clean_block
from .._statistics.axes import Positions
from .._statistics.candidate_scales import QUANTILE_SAMPLE
from .._tensor.algebra import unfold
from .._tensor.spectra import left_singular

_FENCE = 2.0  # times the range of the middle 90% of the values


def is_suspect(block: Array) -> bool:
    """Tell whether a block has gaps, a value far beyond Tukey's fences, or a gross error."""
    if np.isnan(block).any():
        return True
    low, high = np.quantile(block.flat[thinned(block.size, QUANTILE_SAMPLE)], [0.05, 0.95])
    if 0 < _FENCE * (high - low) < max(block.max() - high, low - block.min()):
        return True
    matrix = unfold(block, int(np.argmax(block.shape)))
    return len(LeftOut(matrix, left_singular(matrix)).gross_errors()) > 0


def without_faults(block: Array, positions: Positions) -> Array:
    """Return a block in which, if it is suspect, a Gaussian process has replaced the faults."""
    return clean_block(block, positions).values if is_suspect(block) else block
