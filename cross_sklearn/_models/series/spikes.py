"""False readings in series."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter, percentile_filter

from ..._base.types import Array
from ..._statistics.outliers import find_outliers
from .member import Member, scales_of
from .process import Process
from .table import SeriesTable

_NEIGHBOURHOOD = 5  # readings, from whose median an outlier stands out
_GROSS = 15.0  # times the usual distance from that median


def find_spikes(table: SeriesTable) -> Array:
    """Return a mask of the outliers, under a spectrum that is estimated in one step.

    That estimate leaves out the values that are grossly far from the median of their neighbours in
    time, since they would hide each other. A spike also spoils the predictions around it, and a
    step in a series is no false value. So an outlier must be as far from that median, at least half
    way. Where the neighbours scatter too, as in a storm, their scatter is added to the variance.
    """
    entries = table.entries
    scale = scales_of(table, ~_from_medians(table, entries.values)[2])[-1]
    values = scale.take(table.series).forward(entries.values)
    distances, scatter, gross = _from_medians(table, values)
    member = Member.learnt(table, ~gross, scale, table.groups(values * ~gross), 0)
    mean, variance = member.evaluate(Process.leave_one_out, table.series, table.places)
    variance = (variance + scatter**2) / np.minimum(entries.weights, 1)
    found = find_outliers(replace(entries, values=values), mean, variance, entries.weights > 0)
    return found & (distances * (values - mean) > (values - mean) ** 2 / 2)


def _from_medians(table: SeriesTable, values: Array) -> tuple[Array, Array, Array]:
    """Return the distances from a running median, their usual size nearby, and which are gross."""
    (distances, scatter), gross = np.zeros((2, len(values))), np.zeros(len(values), dtype=bool)
    for at in table.readings:
        distances[at] = values[at] - median_filter(values[at], _NEIGHBOURHOOD, mode="mirror")
        if (sizes := np.abs(distances[at])).any():
            scatter[at] = percentile_filter(sizes, 75, 2 * _NEIGHBOURHOOD - 1, mode="mirror")
            gross[at] = sizes > _GROSS * np.maximum(
                scatter[at], np.quantile(sizes[sizes > 0], 0.75)
            )
    return distances, scatter, gross
