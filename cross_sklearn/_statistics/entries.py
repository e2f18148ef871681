"""Known entries: what every model is fitted to."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.rows import Repeats, find_keys, row_keys
from .._base.types import Array, Shape
from .axes import Axes, Points, Positions

#: Up to so many entries, a model may hold the whole tensor as an array.
MODEST_SIZE = 2**24
#: Up to so many entries, work on the whole tensor is quick, however few of them are known.
SMALL_GRID = 2**20


@dataclass(frozen=True, eq=False)
class Entries:
    """Distinct local ``rows`` in sorted order, their ``values``, and inverse noise variances.

    A row is one entry's index in each mode, and its *number* is its place in this list. A weight of
    zero keeps it out of a fit. ``repeats`` (replicates) is None if every entry was measured once.
    ``quantities`` is the mode whose slices have each been given a unit, if there is one. Fibers
    along ``land_mode`` that have no data are not gaps, as land in a series of maps is none.
    """

    rows: Array
    values: Array
    weights: Array
    axes: Axes
    repeats: Repeats | None = None
    quantities: int | None = None
    land_mode: int | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def shape(self) -> Shape:
        """The number of levels with data in each mode."""
        return self.axes.local_shape

    @property
    def positions(self) -> Positions:
        """For each mode the positions of those levels, or None if they have no order."""
        return self.axes.local_positions

    @property
    def is_matrix(self) -> bool:
        """Whether just two modes have several levels."""
        return sum(length > 1 for length in self.shape) == 2

    @property
    def column_mode(self) -> int | None:
        """The mode of the quantities, or else the shorter mode of a matrix, or else None."""
        if self.quantities is not None or not self.is_matrix:
            return self.quantities
        return min((length, mode) for mode, length in enumerate(self.shape) if length > 1)[1]

    @property
    def size(self) -> int:
        """The number of entries, known or not, in the grid of the levels with data."""
        return math.prod(self.shape)

    @cached_property
    def keys(self) -> Array:
        """The place of each row in C order."""
        return row_keys(self.rows, self.shape)

    def gaps(self) -> Array | None:
        """Return the rows that are to be filled, unless they are most of a grid without land."""
        if self.land_mode is None and self.size > 2 * len(self):
            return None
        known = self.spread(True, bool)
        return np.argwhere(
            ~known & (self.land_mode is None or known.any(self.land_mode, keepdims=True))
        )

    def points(self, numbers: Array) -> Points:
        """Return some of the entries as points to predict."""
        return Points(self.axes, self.axes.from_local(self.rows[numbers]))

    def subset(self, keep: Array) -> "Entries":
        """Return the rows that a mask selects, or that have these sorted numbers."""
        at = np.flatnonzero(keep) if keep.dtype == bool else keep
        parts = self.rows.take(at, axis=0), self.values[at], self.weights[at], self.axes
        return Entries(*parts, self.repeats and self.repeats[at], self.quantities, self.land_mode)

    def weighted(self, factors: Array) -> "Entries":
        """Return the same rows, with their weights multiplied."""
        other = replace(self, weights=self.weights * factors)
        vars(other)["keys"] = self.keys
        return other

    def locate(self, rows: Array) -> Array:
        """Return the number of each of some rows, or -1 if it is not among these."""
        keys = row_keys(rows, self.shape)
        if self.size <= min(MODEST_SIZE, 30 * len(rows)):
            return self.spread(np.arange(1, len(self) + 1), np.int32).ravel()[keys] - 1
        return find_keys(self.keys, keys)

    def spread(self, values: Array | float, dtype: type = float) -> Array:
        """Return the whole tensor, with these values at the rows and zero elsewhere."""
        dense: Array = np.zeros(self.size, dtype)
        dense[self.keys] = values
        return dense.reshape(self.shape)

    def slice_sums(self, values: Array, mode: int) -> Array:
        """Sum one value for each row over every slice of a mode."""
        return np.bincount(self.rows[:, mode], values, self.shape[mode])


def dense_entries(block: Array, positions: Positions) -> Entries:
    """Return the entries of an array that has NaN for gaps."""
    known = ~np.isnan(block)
    axes = Axes.whole(block.shape, positions)
    return Entries(np.argwhere(known), block[known], np.ones(known.sum()), axes)
