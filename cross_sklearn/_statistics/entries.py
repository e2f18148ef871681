"""Known entries: what every model is fitted to."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.rows import Repeats, find_keys, row_keys
from .._base.types import Array, Shape

#: Up to so many entries, a model may hold the whole tensor as an array.
MODEST_SIZE = 2**24

Positions = tuple[Array | None, ...]


@dataclass(frozen=True, eq=False)
class Entries:
    """Distinct rows in sorted order, with values of a size near 1 and inverse noise variances.

    A weight of zero keeps a row out of a fit. ``positions`` holds for each mode the distinct
    places of its levels, or None if they have no order. ``repeats`` is None if every entry was
    measured once.
    """

    rows: Array
    values: Array
    weights: Array
    shape: Shape
    positions: Positions
    repeats: Repeats | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def size(self) -> int:
        """The number of entries of the whole tensor."""
        return math.prod(self.shape)

    @cached_property
    def keys(self) -> Array:
        """The place of each row in C order."""
        return row_keys(self.rows, self.shape)

    def subset(self, keep: Array) -> "Entries":
        """Return the rows that a mask selects."""
        at = np.flatnonzero(keep)
        parts = self.rows.take(at, axis=0), self.values[at], self.weights[at]
        return Entries(*parts, self.shape, self.positions, self.repeats and self.repeats[at])

    def leading_slices(self, mode: int, length: int) -> "Entries":
        """Return the smaller tensor that has only the first indices of a mode."""
        shape = (*self.shape[:mode], length, *self.shape[mode + 1 :])
        pairs = zip(self.positions, shape, strict=True)
        positions = tuple(None if places is None else places[:p] for places, p in pairs)
        return replace(self.subset(self.rows[:, mode] < length), shape=shape, positions=positions)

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
    return Entries(np.argwhere(known), block[known], np.ones(known.sum()), block.shape, positions)
