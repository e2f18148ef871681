"""Entries on a grid: which modes are its axes, and which series each entry belongs to.

A *series* is one combination of indices in the other modes. With several axes it is a whole field,
such as one colour of an image.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.ndimage import maximum_filter1d

from ..._base.rows import group_rows, row_keys, thinned
from ..._base.types import Array
from ..._statistics.entries import Entries
from ..._statistics.order import period_of
from ..._statistics.scale import Scale
from .clock import Clock
from .grid import Grid, squared_frequencies
from .trend import extended

_ALIKE = 0.1, 5.0  # the least correlation of neighbours, also in standard errors
_OUTWEIGHED = 4.0  # times its weight, from which a neighbour says more than a reading itself
#: Series that are modelled together. The time grows as the square of this.
GROUP = 48
_WIDTHS = (0.7, 2.0, 6.0, 20.0)  # in nodes, of the Gaussians that average the known values nearby


@dataclass(frozen=True, eq=False)
class Table(ABC):
    """Entries whose ordered ``modes`` are the axes. A *place* has a number for each axis."""

    entries: Entries
    modes: tuple[int, ...]

    def levels(self, mode: int) -> Array:
        """Return the sorted positions of all levels of a mode, also of those without data."""
        axes = self.entries.axes
        return np.sort(axes.coordinates_of(mode, np.arange(axes.shape[mode])))

    @cached_property
    def grid(self) -> Grid:
        """The even grid on which the series are modelled."""
        return Grid(tuple(map(self._clock, self.modes)))

    @abstractmethod
    def _clock(self, mode: int) -> Clock:
        """Return the grid along one mode."""

    def _times(self, mode: int) -> Array:
        return np.sort(np.asarray(self.entries.positions[mode]))

    @property
    def count(self) -> int:
        """The number of series."""
        return self.entries.size // math.prod(self.entries.shape[mode] for mode in self.modes)

    def series_of(self, rows: Array) -> Array:
        """Return the number of each row's series."""
        others = tuple(np.delete(self.entries.shape, self.modes).tolist())
        rows = np.delete(rows, self.modes, axis=1)
        return row_keys(rows, others) if others else np.zeros(len(rows), np.int64)

    def places_of(self, rows: Array) -> Array:
        """Return the place of each row on the grid."""
        pairs = zip(self.grid.clocks, self.modes, strict=True)
        positions = self.entries.positions
        return np.column_stack([c.place(np.asarray(positions[t]))[rows[:, t]] for c, t in pairs])

    @cached_property
    def series(self) -> Array:
        """The series of each of the entries."""
        return self.series_of(self.entries.rows)

    @cached_property
    def places(self) -> Array:
        """The place of each of the entries."""
        return self.places_of(self.entries.rows)

    @cached_property
    def nodes(self) -> Array:
        """The number of the node that is nearest to each."""
        return self.grid.nearest(self.places)

    @cached_property
    def readings(self) -> list[Array]:
        """For each series, the numbers of its entries in the order of the nodes."""
        order = np.lexsort((self.places[:, -1], self.nodes, self.series))
        return np.split(order, np.searchsorted(self.series[order], np.arange(1, self.count)))

    def on_grid(self, group: Array, values: Array, used: Array) -> tuple[Array, Array]:
        """Return some series at all nodes, with a rough guess at their gaps, and the gaps.

        Of the entries' ``values``, only those ``used`` count. Each stands for its nearest node.
        """
        guesses, gaps = [], np.ones((len(group), self.grid.size), bool)
        for row, series in enumerate(group):
            at = self.readings[series][used[self.readings[series]]]
            at = at if len(at) else self.readings[series]  # all were outliers, so none is
            guesses.append(self._guess(at, values[at]))
            gaps[row, self.nodes[at]] = False
        return np.array(guesses), gaps

    def extended(self, guess: Array, gaps: Array) -> Array:
        """Return that guess with what the series tell of each other, where it knows little."""
        return guess

    @abstractmethod
    def _guess(self, at: Array, values: Array) -> Array:
        """Return one series at all nodes, given the values of some of its entries."""

    @abstractmethod
    def guesses(self, values: Array, used: Array, series: Array, places: Array) -> Array:
        """Return that guess at any places."""

    def guesses_on(self, scale: Scale, used: Array, series: Array, places: Array) -> Array:
        """Return the values that are guessed on a scale. A line of logarithms is a recession."""
        scaled = scale.take(self.series).forward(self.entries.values)
        return scale.take(series).backward(self.guesses(scaled, used, series, places))

    def groups(self, values: Array) -> list[Array]:
        """Split the series into groups of a bounded size, with the correlated ones together."""
        order = np.arange(self.count)
        if len(order) > GROUP:
            nodes = (nodes := np.unique(self.nodes))[thinned(len(nodes), 2000)]
            lines = np.array([np.interp(nodes, self.nodes[at], values[at]) for at in self.readings])
            lines -= lines.mean(axis=1, keepdims=True)
            lines /= np.linalg.norm(lines, axis=1, keepdims=True) + 1e-100
            distances = 1 - np.minimum(np.abs(lines @ lines.T), 1)
            order = order[
                leaves_list(linkage(distances[np.triu_indices(len(order), 1)], "average"))
            ]
        return np.array_split(order, -(-len(order) // GROUP))

    def precise_readings(self) -> Array:
        """Return a mask of the entries that have no far more precise neighbour."""
        weights, kept = self.entries.weights, np.ones(len(self.entries), dtype=bool)
        for at in self.readings:
            kept[at] = _OUTWEIGHED * weights[at] >= maximum_filter1d(weights[at], 5)
        return kept


class SeriesTable(Table):
    """One axis, which is time. The guess is a straight line across each gap."""

    @property
    def mode(self) -> int:
        """The mode of the times."""
        return self.modes[0]

    @property
    def clock(self) -> Clock:
        """The even grid of times."""
        return self.grid.clocks[0]

    def _clock(self, mode: int) -> Clock:
        return Clock.of(self._times(mode), self.levels(mode), 8)

    def extended(self, guess: Array, gaps: Array) -> Array:
        return extended(guess, gaps, self.clock.span)

    def _guess(self, at: Array, values: Array) -> Array:
        # Beyond its ends, a series is guessed to go back to the mean of its nearest fifth.
        places, part = self.places[at, 0], len(at) // 5 + 1
        reach = (places[-1] - places[0]) / 5 + 1
        places = np.r_[places[0] - reach, places, places[-1] + reach]
        values = np.r_[values[:part].mean(), values, values[-part:].mean()]
        return np.interp(self.clock.unrolled, places, values)

    def guesses(self, values: Array, used: Array, series: Array, places: Array) -> Array:
        lines = np.zeros(len(series))
        for part in group_rows(series):
            at = self.readings[series[part[0]]]
            if len(at := at[used[at]]):
                lines[part] = np.interp(places[part, 0], self.places[at, 0], values[at])
        return lines

    def neighbours_are_alike(self) -> bool:
        """Tell whether readings above the median of their series tend to follow each other."""
        values = (self.entries.values[at] for at in self.readings)
        signs = [(above := np.sign(own - np.median(own))) - above.mean() for own in values]
        products = sum(part[1:] @ part[:-1] for part in signs)
        correlation = products / (sum(part @ part for part in signs) + 1e-100)
        # Series that move together count as one, so the standard error is that of the times.
        return correlation > max(_ALIKE[0], min(_ALIKE[1] / math.sqrt(len(self.clock.times)), 0.5))


class FieldTable(Table):
    """Several axes, in single precision. The guess is a mean of the values nearby."""

    def _clock(self, mode: int) -> Clock:
        if period_of(self.entries, mode):
            return Clock.round(self.levels(mode))
        return Clock.of(self._times(mode), self.levels(mode), 2)

    @cached_property
    def _kernel(self) -> Array:
        squares = sum(np.ix_(*squared_frequencies(self.grid.shape)))
        return np.sum([np.exp(-squares * w**2 / 2) / w**3 for w in _WIDTHS], axis=0, dtype="f4")

    def _guess(self, at: Array, values: Array) -> Array:
        shape, centre, nodes = self.grid.shape, float(values.mean()), self.nodes[at]
        sums = [np.bincount(nodes, x, self.grid.size).astype("f4") for x in (values - centre, None)]
        near = [fft.irfftn(self._kernel * fft.rfftn(x.reshape(shape)), shape).ravel() for x in sums]
        guess = near[0] / (near[1].clip(0) + 1e-5)
        guess[nodes] = sums[0][nodes] / sums[1][nodes]
        return guess + centre

    def guesses(self, values: Array, used: Array, series: Array, places: Array) -> Array:
        return self.grid.between(
            self.on_grid(np.arange(self.count), values, used)[0], series, places
        )
