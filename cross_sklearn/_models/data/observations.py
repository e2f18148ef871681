"""The caller's known entries, and how they are renumbered and rescaled for the models."""

from dataclasses import dataclass, replace

import numpy as np

from ..._base.rows import compact, find_keys
from ..._base.types import Array, Shape
from ..._tensor.tucker import TuckerTensor, rescaled
from .entries import Entries, Positions
from .scale import Scale
from .validation import keeping_every_slice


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
        return None if positions is None else positions[indices]

    def to_local(self, rows: Array) -> Array:
        """Return rows as the models number them, with -1 for an index that has no data."""
        triples = zip(self.used, self.shape, rows.T, strict=True)
        return np.column_stack([c if len(u) == p else find_keys(u, c) for u, p, c in triples])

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
    ) -> "Observations":
        """Take distinct, sorted rows with their values, none of which is NaN."""
        (local, used), scale = compact(rows, shape), Scale.of(values)
        weight = 1.0 if weights is None else float(np.median(weights))
        weights = np.ones(len(rows)) if weights is None else np.clip(weights / weight, 1e-12, 1e12)
        axes = Axes(shape, used, positions)
        places = tuple(axes.places(mode, indices) for mode, indices in enumerate(used))
        entries = Entries(local, values / scale.unit, weights, tuple(map(len, used)), places)
        return cls(entries, axes, scale, weight)

    def in_units(self, shares: Scale) -> "Observations":
        """Return the same entries with a unit for each quantity, given as shares of the one now."""
        entries = replace(
            self.entries, values=shares.forward(self.entries.rows, self.entries.values)
        )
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
