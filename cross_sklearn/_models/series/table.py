"""Entries seen as series: which mode is their time, and which series each entry belongs to."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.ndimage import maximum_filter1d

from ..._base.rows import row_keys, thinned, without
from ..._base.types import Array
from ..._statistics.entries import Entries
from .clock import Clock

_ALIKE = 0.1, 5.0  # the least correlation of neighbours, also in standard errors
_OUTWEIGHED = 4.0  # times its weight, from which a neighbour says more than a reading itself
_GROUP = 48  # series that are modelled together. The time grows as the square of this


@dataclass(frozen=True, eq=False)
class SeriesTable:
    """Entries whose ``mode`` is time. Each combination of the other indices is one series."""

    entries: Entries
    mode: int

    @cached_property
    def _axis(self) -> Array:
        """The sorted times of all levels, also of those without data."""
        axes = self.entries.axes
        return np.sort(axes.coordinates_of(self.mode, np.arange(axes.shape[self.mode])))

    @cached_property
    def clock(self) -> Clock:
        """The even grid of times on which the series are modelled."""
        times = np.sort(np.asarray(self.entries.positions[self.mode]))
        return Clock.of(times, self._axis[0], self._axis[-1])

    @cached_property
    def all_places(self) -> Array:
        """The sorted places on that grid of all levels."""
        return self.clock.place(self._axis)

    @property
    def count(self) -> int:
        """The number of series."""
        return self.entries.size // self.entries.shape[self.mode]

    def series_of(self, rows: Array) -> Array:
        """Return the number of each row's series."""
        return row_keys(np.delete(rows, self.mode, axis=1), without(self.entries.shape, self.mode))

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

    def neighbours_are_alike(self) -> bool:
        """Tell whether readings above the median of their series tend to follow each other."""
        values = (self.entries.values[at] for at in self.readings)
        signs = [(above := np.sign(own - np.median(own))) - above.mean() for own in values]
        products = sum(part[1:] @ part[:-1] for part in signs)
        correlation = products / (sum(part @ part for part in signs) + 1e-100)
        # Series that move together count as one, so the standard error is that of the times.
        return correlation > max(_ALIKE[0], min(_ALIKE[1] / math.sqrt(len(self.time_places)), 0.5))

    def precise_readings(self) -> Array:
        """Return a mask of the entries that have no far more precise neighbour in time."""
        weights, kept = self.entries.weights, np.ones(len(self.entries), dtype=bool)
        for at in self.readings:
            kept[at] = _OUTWEIGHED * weights[at] >= maximum_filter1d(weights[at], 5)
        return kept
