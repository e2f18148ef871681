"""How well the values of a member agree with each other, under the model of its cohort."""

from collections.abc import Iterator

import numpy as np

from .._base.types import Array
from .._models.samples.factor_model import FactorModel
from .._models.samples.tensor_normal import TensorNormal, gap_patterns, rank_for
from .._statistics.axes import Axes
from .._statistics.entries import Entries
from .._statistics.outliers import find_outliers

_ROUNDS = 3  # an outlier spoils the predictions of others, so each round takes only the worst


def without_outliers(model: TensorNormal, entries: Array, values: Array) -> Array:
    """Return a copy of rows of values at some entries, with NaN for each row's outliers."""
    entries, shape = entries[order := np.argsort(entries)], model.summary.shape
    z = model.summary.deviations(entries, values[:, order])
    leading = model.leading(entries, rank_for(len(entries)))
    axes, places = Axes.whole(shape, None), np.column_stack(np.unravel_index(entries, shape))
    values, suspects = values.copy(), np.arange(len(values))
    for _ in range(_ROUNDS):
        found = []
        for row, known, errors, variance in _leave_one_out(leading, z[suspects]):
            own = Entries(places[known], z[row := suspects[row], known], np.ones(len(known)), axes)
            ratios = errors**2 / variance
            ratios *= find_outliers(own, own.values - errors, variance, own.weights > 0)
            if len(worst := known[ratios > ratios.max(initial=0) / 4]):
                z[row, worst] = values[row, order[worst]] = np.nan
                found.append(row)
        suspects = np.array(found, dtype=int)
    return values


def misfits(model: TensorNormal, entries: Array, values: Array) -> tuple[Array, Array]:
    """Return each row's sum of squared leave-one-out errors over their variances, and its count."""
    z, sums = model.summary.deviations(entries, values), np.zeros(len(values))
    for row, _, errors, variance in _leave_one_out(model.leading(entries), z):
        sums[row] = np.sum(errors**2 / variance)
    return sums, np.sum(~np.isnan(z), axis=1)


def _leave_one_out(leading: FactorModel, z: Array) -> Iterator[tuple[int, Array, Array, Array]]:
    """Yield a row's number, its known columns, their leave-one-out errors, and the variances."""
    for rows, known in gap_patterns(z):
        errors, variance = leading[known].leave_one_out(z[np.ix_(rows, known)])
        yield from ((row, known, own, variance) for row, own in zip(rows, errors, strict=True))
