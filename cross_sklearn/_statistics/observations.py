"""The caller's known entries, and how they are renumbered and rescaled for the models."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.rows import Repeats, compact, find_keys
from .._base.types import Array, Shape
from .._tensor.tucker import TuckerTensor, rescaled
from .entries import Entries, Positions
from .scale import Scale
from .splitters import keeping_every_slice


@dataclass(frozen=True, eq=False)
class Axes:
    """The caller's tensor, and the indices of each mode that have data.

    The models see only those indices ``used``, numbered from 0. Rows in that numbering are called
    local. ``positions`` is None if every level lies at its index.
    """

    shape: Shape
    used: tuple[Array, ...]
    positions: Positions | None

    @property
    def all_used(self) -> bool:
        """Whether every index has data, so that both numberings are the same."""
        return tuple(map(len, self.used)) == self.shape

    def places(self, mode: int, indices: Array) -> Array | None:
        """Return the positions of indices, or None in a mode without an order."""
        if self.positions is None:
            return indices.astype(float)
        positions = self.positions[mode]
        return None if positions is None else positions.take(indices, mode="clip")

    def to_local(self, rows: Array) -> Array:
        """Return rows as the models number them, negative at an index that has no data."""
        triples = zip(self.used, self.shape, rows.T, strict=True)
        return np.column_stack([c if len(u) == p else find_keys(u, c) for u, p, c in triples])

    def nearest(self, rows: Array, places: Array | None = None) -> Array:
        """Return rows as the models number them. An index without data becomes the next one."""
        columns = [None] * rows.shape[1] if places is None else list(places.T)
        return np.column_stack(
            [self.nearest_level(t, rows[:, t], x) for t, x in enumerate(columns)]
        )

    def nearest_level(self, mode: int, indices: Array, places: Array | None) -> Array:
        """Do that for one mode. A level beyond the shape has a negative index and a place."""
        used = self.used[mode]
        local, known = np.searchsorted(used, indices), self.places(mode, used)
        if places is not None and known is not None:
            new, order = indices < 0, np.argsort(known)
            local[new] = order.take(np.searchsorted(known[order], places[new]), mode="clip")
        return np.minimum(local, len(used) - 1)

    def level_points(self, mode: int, indices: Array) -> Array:
        """Return the positions of indices, or the indices themselves in a mode without an order."""
        places = self.places(mode, indices)
        return indices.astype(float) if places is None else places

    def points(self, rows: Array, places: Array | None = None) -> Array:
        """Return ``level_points`` for whole rows, and the ``places`` of new levels."""
        points = np.column_stack([self.level_points(t, column) for t, column in enumerate(rows.T)])
        if places is None:
            return points
        ordered = [self.places(t, used) is not None for t, used in enumerate(self.used)]
        return np.where((rows < 0) & ordered, places, points)

    def from_local(self, rows: Array) -> Array:
        """Return the models' rows as the caller numbers them."""
        return np.column_stack([u[column] for u, column in zip(self.used, rows.T, strict=True)])


@dataclass(frozen=True, eq=False)
class Observations:
    """Known entries as the models see them, and the way back to the caller's terms.

    The weights of ``entries`` are the caller's over ``weight``, their median.
    """

    entries: Entries
    axes: Axes
    scale: Scale
    weight: float

    @classmethod
    def of(
        cls,
        rows: Array,
        values: Array,
        shape: Shape,
        weights: Array | None = None,
        positions: Positions | None = None,
        repeats: Repeats | None = None,
    ) -> "Observations":
        """Take distinct, sorted rows with their values, none of which is NaN."""
        (local, used), scale = compact(rows, shape), Scale.of(values)
        weight = 1.0 if weights is None else float(np.median(weights))
        weights = np.ones(len(rows)) if weights is None else np.clip(weights / weight, 1e-12, 1e12)
        axes = Axes(shape, used, positions)
        places = tuple(axes.places(mode, indices) for mode, indices in enumerate(used))
        entries = Entries(local, values, weights, tuple(map(len, used)), places, repeats)
        return cls(scale.applied_to(entries), axes, scale, weight)

    def in_units(self, shares: Scale) -> "Observations":
        """Return the same entries with a unit for each quantity, given as shares of the one now."""
        entries = shares.applied_to(self.entries)
        scale = replace(shares, units=np.maximum(shares.units * self.scale.unit, 1e-307))
        return replace(self, entries=entries, scale=scale)

    def locate(self, rows: Array) -> Array:
        """Return the number of each of the caller's rows among the entries, or -1."""
        local = self.axes.to_local(rows)
        return np.where((local < 0).any(axis=1), -1, self.entries.locate(np.maximum(local, 0)))

    def marked(self, rows: Array) -> Array:
        """Return a mask of the entries that are among some of the caller's rows."""
        marks, numbers = np.zeros(len(self.entries), dtype=bool), self.locate(rows)
        marks[numbers[numbers >= 0]] = True
        return marks

    def validation_set(self, wanted: Array) -> Array:
        """Return a mask of entries, less those of slices that would keep no training data."""
        return keeping_every_slice(self.entries, wanted)

    def local_tensor(self, tensor: TuckerTensor, unit: float) -> TuckerTensor:
        """Return the slices with data of a tensor in units of ``unit``, on the models' scale."""
        pairs = zip(tensor.factors, self.axes.used, strict=True)
        factors = [f if len(f) == len(used) else f[used] for f, used in pairs]
        factors[self.scale.mode] = factors[self.scale.mode] * (
            self.scale.unit / self.scale.units[:, None]
        )
        return rescaled(TuckerTensor(tensor.core, factors), unit / self.scale.unit)
