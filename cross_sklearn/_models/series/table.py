"""Entries seen as series: which mode is their time, and which series each entry belongs to."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage

from ..._base.rows import row_keys, thinned, without
from ..._base.types import Array, Shape
from ..._statistics.entries import MODEST_SIZE, Entries
from ..._statistics.observations import Observations
from .clock import Clock

_FEWEST_TIMES = 32  # from which a spectrum is worth learning beside the other models
_FEWEST_READINGS = 8  # of a series, on average
_SPARSEST = 50  # one entry in so many must be known, so that memory follows the entries
_MOST_SERIES = 2000
_WIDEST = 10  # series for each time. A matrix with more is read the other way
_ALIKE = 0.1, 5.0  # the least correlation of neighbours, also in standard errors
_GROUP = 48  # series that are modelled together. The time grows as the square of this


@dataclass(frozen=True, eq=False)
class SeriesTable:
    """Entries whose ``mode`` is time. Each combination of the other indices is one series."""

    entries: Entries
    mode: int
    clock: Clock
    #: The sorted places of all times on the axis, also of those without data.
    all_places: Array

    @classmethod
    def of(cls, data: Observations) -> "SeriesTable | None":
        """Return the entries as series, if a long, ordered mode has neighbours that are alike."""
        entries, axes = data.entries, data.axes
        if math.prod(axes.shape) > MODEST_SIZE or entries.size > _SPARSEST * len(entries):
            return None
        for mode, times in enumerate(entries.positions):
            if times is not None and _is_time(entries, mode, axes.shape):
                axis = np.sort(axes.level_points(mode, np.arange(axes.shape[mode])))
                clock = Clock.of(np.sort(times), axis[0], axis[-1])
                return cls(entries, mode, clock, clock.place(axis))
        return None

    @property
    def count(self) -> int:
        """The number of series."""
        return self.entries.size // self.entries.shape[self.mode]

    def series_of(self, rows: Array) -> Array:
        """Return the number of each row's series."""
        return _series_of(rows, self.entries.shape, self.mode)

    def places_of(self, rows: Array) -> Array:
        """Return the place of each row's time on the clock."""
        return self.time_places[rows[:, self.mode]]

    @cached_property
    def time_places(self) -> Array:
        """The place of each time that has data."""
        return self.clock.place(np.asarray(self.entries.positions[self.mode]))

    @cached_property
    def series(self) -> Array:
        """The series of each of the entries."""
        return self.series_of(self.entries.rows)

    @cached_property
    def places(self) -> Array:
        """The place of each of the entries."""
        return self.places_of(self.entries.rows)

    @cached_property
    def readings(self) -> list[Array]:
        """For each series, the numbers of its entries in the order of time."""
        order = np.lexsort((self.places, self.series))
        return np.split(order, np.searchsorted(self.series[order], np.arange(1, self.count)))

    def on_grid(self, group: Array, values: Array, used: Array) -> tuple[Array, Array]:
        """Return some series at the nodes, with straight lines across their gaps, and the gaps.

        Of the entries' ``values``, only those ``used`` count. Each stands for its nearest node.
        """
        nodes = self.clock.unrolled
        lines, gaps = np.zeros((len(group), len(nodes))), np.ones((len(group), len(nodes)), bool)
        for row, series in enumerate(group):
            at = self.readings[series][used[self.readings[series]]]
            at = at if len(at) else self.readings[series]  # all were outliers, so none is
            lines[row] = np.interp(nodes, self.places[at], values[at])
            gaps[row, np.rint(self.places[at]).astype(np.int64)] = False
        return lines, gaps

    def groups(self, values: Array) -> list[Array]:
        """Split the series into groups of a bounded size, with the correlated ones together."""
        order = np.arange(self.count)
        if len(order) > _GROUP:
            nodes = self.clock.nodes[thinned(len(self.clock.nodes), 2000)]
            readings = (self.readings[series] for series in order)
            lines = np.array([np.interp(nodes, self.places[at], values[at]) for at in readings])
            lines -= lines.mean(axis=1, keepdims=True)
            lines /= np.linalg.norm(lines, axis=1, keepdims=True) + 1e-100
            distances = 1 - np.minimum(np.abs(lines @ lines.T), 1)
            order = order[
                leaves_list(linkage(distances[np.triu_indices(len(order), 1)], "average"))
            ]
        return np.array_split(order, -(-len(order) // _GROUP))


def _series_of(rows: Array, shape: Shape, mode: int) -> Array:
    return row_keys(np.delete(rows, mode, axis=1), without(shape, mode))


def _is_time(entries: Entries, mode: int, whole: Shape) -> bool:
    length, order = entries.shape[mode], len(entries.shape)
    count = entries.size // length
    if count == 1 and whole[mode] == max(whole):
        return True  # no other model can fill a single series
    if length < _FEWEST_TIMES or len(entries) < _FEWEST_READINGS * count:
        return False
    # A tensor's other modes have a structure of their own, which matters more if they are large.
    if count > (min(_WIDEST * length, _MOST_SERIES) if order == 2 else length):
        return False
    series = _series_of(entries.rows, entries.shape, mode)
    # A combination without any data, such as land in a map, is no series.
    all_have_data = bool(np.bincount(series, minlength=count).all())
    return all_have_data and _neighbours_are_alike(entries, mode, series)


def _neighbours_are_alike(entries: Entries, mode: int, series: Array) -> bool:
    """Tell whether a reading above the median of its series tends to follow another such one."""
    order = np.lexsort((np.asarray(entries.positions[mode])[entries.rows[:, mode]], series))
    signs = []
    for values in np.split(entries.values[order], np.flatnonzero(np.diff(series[order])) + 1):
        above = np.sign(values - np.median(values))
        signs.append(above - above.mean())
    products = sum(part[1:] @ part[:-1] for part in signs)
    correlation = products / (sum(part @ part for part in signs) + 1e-100)
    # Series that move together count as one, so the standard error is that of the times.
    return correlation > max(_ALIKE[0], min(_ALIKE[1] / math.sqrt(entries.shape[mode]), 0.5))
