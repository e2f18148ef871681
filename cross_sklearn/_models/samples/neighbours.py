"""The mean of the samples that are most like a given one, which follows clusters and curves."""

import numpy as np

from ..._base.memory import batches
from ..._base.types import Array

_NEIGHBOURS = 12


def local_means(table: Array, reference: Array) -> Array:
    """Return the weighted mean of the ``reference`` rows that are nearest to each row.

    The distance is over a row's known cells. The weight falls with its square, to zero at the first
    row that is left out, so a mean does not jump when two rows change places.
    """
    known, means, overall = ~np.isnan(table), np.empty(table.shape), reference.mean(axis=0)
    count, terms = min(_NEIGHBOURS, len(reference) - 1), np.hstack([reference**2, -2 * reference]).T
    for cut in batches(len(table), max(len(reference), count * table.shape[1])):
        squares = np.hstack([known[cut], np.nan_to_num(table[cut])]) @ terms
        near = np.argpartition(squares, count, axis=1)[:, : count + 1]
        squares = np.take_along_axis(squares, near, axis=1)
        weights = np.maximum(squares[:, -1:] - squares - 1e-9, 0)
        # Where the nearest rows all tie, their weight goes to the mean of all rows.
        totals = (weights[:, None] @ reference[near])[:, 0] + 1e-4 * overall
        means[cut] = totals / (weights.sum(axis=1, keepdims=True) + 1e-4)
    return means
