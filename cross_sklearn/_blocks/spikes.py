"""A quick look for gross values, which tells whether a robust fit is worth its time."""

import math
from collections.abc import Sequence

import numpy as np

from .._base.types import Array
from .._tensor.algebra import unfold

_ALONE = 0.7  # the leverage from which one row, or one column, decides a direction
_GROSS, _FAR = 0.01, 1000  # a spike matters from this share of the norm, or so many times the noise
_OUTSIDE = 2.5  # standard deviations of the values. Detail in measured data stays under this
_MOST_COLUMNS = 300  # of the unfolded body, which are enough to meet one of many outliers
_ABOVE_NOISE = 1.6  # times the median singular value


def has_spike(body: Array, arms: Sequence[Array], spectra: Sequence[tuple[Array, Array]]) -> bool:
    """Tell whether some entry makes up a component, given the spectra of the body, then the arms.

    Its row then has a leverage near 1 among the leading components, and their U·Vᵀ is near 1 at it.
    """
    order = body.ndim
    for number, (vectors, values) in enumerate(spectra):
        columns = arms[number - order].shape[1] if number >= order else body.size // len(vectors)
        rank = len(values)
        if rank == min(len(vectors), columns):
            rank = int(np.count_nonzero(values > _ABOVE_NOISE * values[rank // 2]))
        leading = vectors[:, :rank]
        leverages = np.einsum("pr,pr->p", leading, leading)
        if leverages.max() > _ALONE:
            matrix = arms[number - order] if number >= order else unfold(body, number)
            rows = leading[leverages > _ALONE] / values[:rank]
            # The spike's size is about the singular value of its component.
            sizes = 1 / np.linalg.norm(rows, axis=1)
            noise = values[rank:].max(initial=0) / math.sqrt(max(matrix.shape))
            gross = sizes > min(_GROSS * np.linalg.norm(values), _FAR * noise)
            # A slice that is otherwise zero, as at the edge of a scan, contradicts nothing.
            filled = 2 * np.count_nonzero(matrix[leverages > _ALONE], axis=1) > matrix.shape[1]
            if np.abs(rows[gross & filled] @ leading.T @ matrix).max(initial=0) > _ALONE:
                return True
    return False


def has_many_spikes(body: Array, vectors: Array) -> bool:
    """Tell whether some entry stands far out of the leading third of the first mode's vectors."""
    fibers = body.reshape(len(body), -1)
    fibers, leading = (
        fibers[:, :: fibers.shape[1] // _MOST_COLUMNS + 1],
        vectors[:, : len(body) // 3],
    )
    if leading.size == 0 or 2 * np.count_nonzero(fibers) < fibers.size:
        return False
    left = np.abs(fibers - leading @ (leading.T @ fibers)).max()
    return bool(left > _OUTSIDE * fibers.std() > 0)
