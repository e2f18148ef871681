"""What a fit predicts, in the caller's units."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.rows import find_keys, row_keys
from .._base.types import Array, Shape
from .._domains.quantities import UNKNOWN, Domains
from .._models.base import Predictor
from .._models.interpolated import Extension
from .._statistics.axes import Axes, Points
from .._statistics.entries import MODEST_SIZE
from .._statistics.scale import Scale
from .._tensor.algebra import peak
from .._tensor.decompose import hosvd
from .._tensor.tucker import TuckerTensor, rescaled

_ROUNDING = 1e-12  # a tensor that passes its bounds by this fraction of its size keeps its ranks


@dataclass(frozen=True, eq=False)
class Estimate:
    """The mean of a ``predictor``, taken back from its ``scale`` and moved into its ``domains``.

    ``measured`` holds the sorted rows at which the estimate is what was measured, and those values.
    ``rows`` and ``places`` are as in ``Points``.
    """

    predictor: Predictor
    scale: Scale
    domains: Domains = UNKNOWN
    measured: tuple[Array, Array] | None = None

    @classmethod
    def of(
        cls, local: TuckerTensor, unit: float, axes: Axes, domains: Domains = UNKNOWN
    ) -> "Estimate":
        """Hold a tensor of the levels with data, in units of ``unit``."""
        return cls(Extension(local, axes), Scale.single(unit), domains)

    @property
    def axes(self) -> Axes:
        """The levels."""
        return self.predictor.axes

    @property
    def ranks(self) -> Shape:
        """The ranks, before any value is set to a measured one or to a bound."""
        return self.scale.relative.tensor_backward(self.predictor.local).ranks

    def mean(self, rows: Array, places: Array | None = None) -> Array:
        """Return entries."""
        at, scale = Points(self.axes, rows, places), self.scale
        values = self.predictor.predict(at, False).mean
        if len(scale.units) == 1:
            values = scale.backward(values)
        else:
            values = scale.at(at.nearest).backward(values)
            if (new := at.local[:, scale.mode] < 0).any():
                others = replace(at[new], axes=self._in_one_unit.axes)
                values[new] = scale.unit * self._in_one_unit.predict(others, False).mean
        if self.measured is not None:
            numbers = self.among_measured(rows)
            values[numbers >= 0] = self.measured[1][numbers[numbers >= 0]]
        return self.domains.project(rows, values) if self.domains.narrows else values

    def among_measured(self, rows: Array) -> Array:
        """Return the number of each row in ``measured``, or -1."""
        own = rows[:0] if self.measured is None else self.measured[0]
        keys = (row_keys(part, self.axes.shape) for part in (own, rows))
        return np.where((rows < 0).any(axis=1), -1, find_keys(*keys))

    @cached_property
    def _in_one_unit(self) -> Extension:
        """The values over ``scale.unit``, from which a quantity without data is interpolated."""
        axes, mode = self.axes, self.scale.mode
        used = [np.arange(length) for length in axes.shape]
        used[mode] = axes.used[mode] if len(self.scale.units) > 1 else used[mode]
        axes = replace(axes, used=tuple(used))
        local = axes.local_slices(self.predictor.tensor)
        return Extension(self.scale.relative.tensor_backward(local), axes)

    @property
    def relative_tensor(self) -> TuckerTensor:
        """The models' value of every entry over ``scale.unit``, so that no square overflows."""
        return self._in_one_unit.tensor

    def interpolates(self, mode: int, places: Array) -> Array:
        """Tell which positions lie between levels of a smooth mode that have data."""
        known = self.axes.local_positions[mode]
        if known is None or not self.predictor.is_smooth(mode):
            return np.zeros(len(places), dtype=bool)
        return (places >= known.min()) & (places <= known.max())

    @cached_property
    def tensor(self) -> TuckerTensor:
        """Every entry as ``mean`` gives it, or beyond a modest size just the models' values."""
        tensor = rescaled(self.relative_tensor, self.scale.unit)
        if math.prod(tensor.shape) > MODEST_SIZE or not (self.measured or self.domains.narrows):
            return tensor
        values = self.to_array()
        is_same = peak(tensor.to_array() - values) <= _ROUNDING * peak(values)
        return tensor if is_same else TuckerTensor(*hosvd(values))

    def to_array(self) -> Array:
        """Return every entry as ``mean`` gives it."""
        is_plain = len(self.scale.units) == 1
        values = self.predictor.to_array() if is_plain else self.relative_tensor.to_array()
        values *= self.scale.unit
        if is_plain and self.scale.centres.any():
            values += self.scale.centres
        if self.measured:
            values[tuple(self.measured[0].T)] = self.measured[1]
        return self.domains.project_block(values) if self.domains.narrows else values
