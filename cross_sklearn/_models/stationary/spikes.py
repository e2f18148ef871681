"""False readings in series."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter, median_filter, percentile_filter

from ..._base.types import Array
from ..._statistics.outliers import find_outliers
from .member import Member, scales_of
from .table import Table

_NEIGHBOURHOOD = 5  # readings, from whose median an outlier stands out
_EVENTS = 6  # true readings that are as surprising as a spike, from which it may be true as well
_GROSS = 15.0  # times the usual distance from that median


def find_spikes(table: Table) -> Array:
    """Return a mask of the outliers, under a spectrum that is estimated in one step.

    That estimate leaves out the values that are grossly far from the median of their neighbours,
    since they would hide each other.
    """
    scale = scales_of(table, ~from_medians(table, table.entries.values)[2])[-1]
    values = scale.take(table.series).forward(table.entries.values)
    used = ~from_medians(table, values)[2]
    member = Member(scale, table.groups(values * used), used).learnt(table, used, 0)
    return spikes_among(table, values, *member.leave_one_out(table.series, table.places))


def spikes_among(table: Table, values: Array, mean: Array, variance: Array) -> Array:
    """Return a mask of the outliers, given the moments of each value as the others predict it.

    A spike also spoils the predictions around it, and a step is no false value. So an outlier must
    be as far from the median of its neighbours, at least half way. Where those scatter too, as in a
    storm, their scatter is added to the variance.
    """
    entries, (distances, scatter, _) = table.entries, from_medians(table, values)
    variance = (variance + scatter**2) / np.minimum(entries.weights, 1)
    # A series that is predicted better than its spectrum says must not make the others look wild.
    ratios = (values - mean) ** 2 / variance
    levels = np.array([np.median(ratios[at]) for at in table.readings])
    variance *= np.maximum(levels / (np.median(ratios) + 1e-100), 1)[table.series]
    found = find_outliers(replace(entries, values=values), mean, variance, entries.weights > 0)
    spikes = found & (distances * (values - mean) > (values - mean) ** 2 / 2)
    return _beyond_true_events(table, np.abs(values - mean) * found, spikes)


def _beyond_true_events(table: Table, misses: Array, spikes: Array) -> Array:
    """Return the spikes that pass what their series really does, as a flashy river in a flood.

    True events are the other surprising readings, but for those that a spike nearby has spoilt.
    """
    if not spikes.any():
        return spikes
    marks = np.bincount(table.nodes[spikes], minlength=table.grid.size).reshape(table.grid.shape)
    events = misses * ~maximum_filter(marks > 0, _NEIGHBOURHOOD).ravel()[table.nodes]
    usual = np.array(
        [np.sort(np.append(events[at], [0] * _EVENTS))[-_EVENTS] for at in table.readings]
    )
    return spikes & (misses > usual[table.series])


def from_medians(table: Table, values: Array) -> tuple[Array, Array, Array]:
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
