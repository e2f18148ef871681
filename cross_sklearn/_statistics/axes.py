"""The levels of each mode, which of them have data, and the points at which to predict.

The caller numbers the levels of a mode from 0. The models see only the levels that have data,
again numbered from 0. Rows of indices in that numbering are called *local*.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.rows import find_keys
from .._base.types import Array, Shape
from .._tensor.tucker import TuckerTensor

Positions = tuple[Array | None, ...]


@dataclass(frozen=True, eq=False)
class Axes:
    """The caller's ``shape``, and the indices ``used`` of each mode, which have data.

    ``positions`` holds for each mode where its levels lie, or None if they have no order. It is
    None itself if every level lies at its index.
    """

    shape: Shape
    used: tuple[Array, ...]
    positions: Positions | None

    @classmethod
    def whole(cls, shape: Shape, positions: Positions | None) -> "Axes":
        """Return the axes on which every level counts as having data."""
        return cls(shape, tuple(map(np.arange, shape)), positions)

    @cached_property
    def local_shape(self) -> Shape:
        """The number of levels with data in each mode."""
        return tuple(map(len, self.used))

    @cached_property
    def local_positions(self) -> Positions:
        """The positions of those levels."""
        return tuple(self.positions_of(mode, used) for mode, used in enumerate(self.used))

    @property
    def all_used(self) -> bool:
        """Whether every level has data, so that both numberings are the same."""
        return self.local_shape == self.shape

    def positions_of(self, mode: int, indices: Array) -> Array | None:
        """Return the positions of the caller's indices, or None in a mode without an order."""
        if self.positions is None:
            return indices.astype(float)
        return None if (known := self.positions[mode]) is None else known.take(indices, mode="clip")

    def coordinates_of(self, mode: int, indices: Array) -> Array:
        """Return the same, or in a mode without an order the indices themselves."""
        return indices.astype(float) if (x := self.positions_of(mode, indices)) is None else x

    def from_local(self, rows: Array) -> Array:
        """Return local rows as the caller numbers them."""
        return np.column_stack([u[column] for u, column in zip(self.used, rows.T, strict=True)])

    def local_slices(self, tensor: TuckerTensor) -> TuckerTensor:
        """Return the slices with data of a tensor that has all levels."""
        pairs = zip(tensor.factors, self.used, strict=True)
        return TuckerTensor(tensor.core, [f if len(f) == len(u) else f[u] for f, u in pairs])


@dataclass(frozen=True, eq=False)
class Points:
    """Entries to predict, as ``rows`` of the caller's indices.

    A label that is none of the levels has a negative index. Its position, or NaN if it has none,
    then stands at the same spot of ``places``.
    """

    axes: Axes
    rows: Array
    places: Array | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, key: Any) -> "Points":
        return Points(self.axes, self.rows[key], None if self.places is None else self.places[key])

    @property
    def may_be_new(self) -> bool:
        """Whether some of their levels may have no data."""
        return self.places is not None or not self.axes.all_used

    @cached_property
    def local(self) -> Array:
        """The local rows, which are negative at a level without data."""
        if self.axes.all_used:
            return self.rows
        return np.column_stack(list(map(find_keys, self.axes.used, self.rows.T)))

    @cached_property
    def coordinates(self) -> Array:
        """The position of each level, or in a mode without an order a number of its own."""
        known = np.column_stack([self.axes.coordinates_of(*x) for x in enumerate(self.rows.T)])
        ordered = [positions is not None for positions in self.axes.local_positions]
        return (
            known
            if self.places is None
            else np.where((self.rows < 0) & ordered, self.places, known)
        )

    @cached_property
    def nearest(self) -> Array:
        """The local rows, in which a level without data gives way to the next one with data."""
        if not self.may_be_new:
            return self.rows
        rows = self.local.copy()
        for mode, new in enumerate(self.local.T < 0):
            order = np.argsort(known := self.axes.coordinates_of(mode, self.axes.used[mode]))
            after = np.searchsorted(known[order], self.coordinates[new, mode])
            rows[new, mode] = order.take(after, mode="clip")
        return rows

    def new_only_in(self, *modes: int | None) -> Array:
        """Tell which points lack data at a level of some ordered modes, and in no other mode."""
        if None in modes or not self.may_be_new:
            return np.zeros(len(self), dtype=bool)
        is_new, own = self.local < 0, np.array(modes)
        is_only = is_new[:, own].any(axis=1) & ~np.delete(is_new, own, axis=1).any(axis=1)
        return np.asarray(is_only & ~np.isnan(self.coordinates[:, own]).any(axis=1))
