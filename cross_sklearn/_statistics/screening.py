"""A quick look at a dense block, to tell whether a robust fit is worth its time.

It names no value: that is for ``outliers.py``. A gross value shows in the singular value
decomposition of an unfolding in one of two ways. Alone, it makes up a component of its own. Among
many, it is left in the residual of the leading components.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._base.rows import thinned
from .._base.types import Array

_ALONE = 0.7  # the leverage from which one row, or one column, decides a component
_ABOVE_NOISE = 1.6  # times the median singular value
_GROSS, _FAR = 0.01, 1000  # a spike matters from this share of the norm, or so many times the noise
_OUTSIDE = 2.5  # standard deviations of the values. Detail in measured data stays under this
_MOST_COLUMNS = 300  # of an unfolding, which are enough to meet one of many outliers
_FENCE = 2.0  # times the range of the middle 90% of the values
_MOST_VALUES = 20_000  # from which that range is taken

Spectrum = tuple[Array, Array]


def may_hold_outliers(block: Array, spectra: Sequence[Spectrum]) -> bool:
    """Look at a block, given the left singular vectors and values of its first few unfoldings."""
    slices = (np.moveaxis(block, mode, 0) for mode in range(len(spectra)))
    return any(map(_has_lone_spike, slices, spectra)) or _has_far_residual(block, spectra[0][0])


def has_far_value(block: Array) -> bool:
    """Tell whether some value lies far beyond the middle 90% of them, as with Tukey's fences."""
    low, high = np.quantile(block.flat[thinned(block.size, _MOST_VALUES)], [0.05, 0.95])
    fence = _FENCE * (high - low)
    return bool(fence > 0 and (block.max() > high + fence or block.min() < low - fence))


def _has_lone_spike(slices: Array, spectrum: Spectrum) -> bool:
    """Tell whether some entry makes up one of the leading components, U·diag(σ)·Vᵀ.

    Its row then has a leverage near 1 in U, and U·Vᵀ is near 1 at the entry.
    """
    (vectors, values), width = spectrum, slices[0].size
    rank = len(values)
    if rank == min(len(slices), width):
        rank = int(np.count_nonzero(values > _ABOVE_NOISE * values[rank // 2]))
    leading = vectors[:, :rank]
    noise = values[rank:].max(initial=0) / math.sqrt(max(len(slices), width))
    least = min(_GROSS * np.linalg.norm(values), _FAR * noise)
    for index in np.flatnonzero(np.einsum("pr,pr->p", leading, leading) > _ALONE):
        row = leading[index] / values[:rank]
        # The spike is about as large as the singular value of its component, 1 / ‖row‖. A slice
        # that is otherwise zero, as at the edge of a scan, contradicts nothing.
        if least * np.linalg.norm(row) >= 1 or _is_mostly_zero(slices[index]):
            continue
        if np.abs(np.einsum("p,p...->...", leading @ row, slices)).max() > _ALONE:
            return True
    return False


def _is_mostly_zero(array: Array) -> bool:
    sample = array[:: 1 + min(array.size // 1000, len(array) // 10)]
    return bool(2 * np.count_nonzero(sample != 0) <= sample.size)


def _has_far_residual(block: Array, vectors: Array) -> bool:
    """Tell whether some entry stands far out of the leading third of the first mode's vectors."""
    fibers, leading = block.reshape(len(block), -1), vectors[:, : len(block) // 3]
    fibers = fibers[:, :: fibers.shape[1] // _MOST_COLUMNS + 1]
    if leading.size == 0 or _is_mostly_zero(fibers):
        return False
    left = np.abs(fibers - leading @ (leading.T @ fibers)).max()
    return bool(left > _OUTSIDE * fibers.std() > 0)
