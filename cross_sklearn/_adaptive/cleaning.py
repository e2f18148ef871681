"""Replacing the gaps and outliers in blocks that were read, since a formula can have neither.

Which values are outliers is for the models to say. Here it is decided when they are asked.
"""

import numpy as np

from .._base.types import Array
from .._models.gaussian_process.cleaning import clean_block
from .._statistics.axes import Positions
from .._statistics.screening import has_far_value, may_hold_outliers
from .._tensor.algebra import unfold
from .._tensor.spectra import left_singular


def is_suspect(block: Array, n_modes: int) -> bool:
    """Tell whether a block has gaps, or its values or its first few modes suggest outliers."""
    if np.isnan(block).any() or has_far_value(block):
        return True
    return may_hold_outliers(block, [left_singular(unfold(block, t)) for t in range(n_modes)])


def without_faults(block: Array, positions: Positions, n_modes: int) -> Array:
    """Return a block in which, if it is suspect, a Gaussian process has replaced the faults."""
    return clean_block(block, positions).values if is_suspect(block, n_modes) else block
