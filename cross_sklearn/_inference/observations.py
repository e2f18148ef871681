"""The caller's known entries, and the same as the models see them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.rows import Repeats, compact, distinct_entries
from .._base.types import Array, Shape
from .._statistics.axes import Axes, Points, Positions
from .._statistics.candidate_scales import safe_scale
from .._statistics.entries import Entries
from .._statistics.scale import Scale
from .._tensor.tucker import TuckerTensor, rescaled


@dataclass(frozen=True, eq=False)
class Observations:
    """The entries as ``given``, in the caller's units, and the ``scale`` for the models.

    The weights of the entries are the caller's over ``weight``, their median.
    """

    given: Entries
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
        local, used = compact(rows, shape)
        weight = 1.0 if weights is None else float(np.median(weights))
        weights = np.ones(len(rows)) if weights is None else np.clip(weights / weight, 1e-12, 1e12)
        given = Entries(local, values, weights, Axes(shape, used, positions), repeats)
        return cls(given, safe_scale(values), weight)

    @classmethod
    def of_repeats(
        cls, rows: Array, values: Array, shape: Shape, positions: Positions | None
    ) -> "Observations":
        """Take rows in any order, of which some may be the same."""
        distinct, means, weights = distinct_entries(rows, values, None, shape)
        repeats = Repeats.of(rows, values, None, shape, means)
        return cls.of(distinct, means, shape, weights, positions, repeats)

    @property
    def axes(self) -> Axes:
        """The levels."""
        return self.given.axes

    @cached_property
    def entries(self) -> Entries:
        """The entries with their values on the scale."""
        quantities = self.scale.mode if len(self.scale.units) > 1 else None
        return replace(self.scale.applied_to(self.given), quantities=quantities)

    def rows(self, which: Array | slice = slice(None)) -> Array:
        """Return the rows of some entries, as the caller numbers them."""
        return self.axes.from_local(self.given.rows[which])

    def locate(self, rows: Array) -> Array:
        """Return the number of each of the caller's rows among the entries, or -1."""
        local = Points(self.axes, rows).local
        return np.where((local < 0).any(axis=1), -1, self.given.locate(np.maximum(local, 0)))

    def marked(self, rows: Array) -> Array:
        """Return a mask of the entries that are among some of the caller's rows."""
        marks, numbers = np.zeros(len(self.given), dtype=bool), self.locate(rows)
        marks[numbers[numbers >= 0]] = True
        return marks

    def local_tensor(self, tensor: TuckerTensor, unit: float) -> TuckerTensor:
        """Return the slices with data of a tensor in units of ``unit``, on the first scale."""
        return rescaled(self.axes.local_slices(tensor), unit / self.scale.unit)
