"""A quick look for single entries that have a singular vector to themselves."""

import math
from collections.abc import Sequence

import numpy as np

from .._base.types import Array
from .._tensor.algebra import unfold

_ALONE = 0.7  # the leverage from which one row, or one column, decides a direction
_GROSS, _FAR = 0.01, 1000  # a spike matters from this share of the norm, or so many times the noise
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
            rows = leading[leverages > _ALONE]
            scores = leading.T @ matrix
            squares = ((rows / values[:rank]) @ scores) ** 2
            # The spike's size is about the singular value of its component.
            sizes = 1 / np.linalg.norm(rows / values[:rank], axis=1)
            noise = values[rank:].max(initial=0) / math.sqrt(max(matrix.shape))
            gross = sizes > min(_GROSS * np.linalg.norm(values), _FAR * noise)
            # A slice that is otherwise zero, as at the edge of a scan, contradicts nothing.
            filled = 2 * np.count_nonzero(matrix[leverages > _ALONE], axis=1) > matrix.shape[1]
            if np.any(filled & gross & (squares.max(axis=1) > _ALONE**2)):
                return True
    return False
