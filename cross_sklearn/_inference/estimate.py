"""What a fit predicts, in the caller's coordinates and units."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from .._base.memory import check_fits
from .._base.progress import counted
from .._base.rows import find_keys, row_keys
from .._base.types import Array, Shape
from .._models.factorial.model import FactorialModel
from .._models.series.model import SeriesModel
from .._statistics.bounds import NOT_GIVEN, Bounds
from .._statistics.entries import MODEST_SIZE, Positions
from .._statistics.observations import Axes
from .._statistics.scale import Scale
from .._tensor.algebra import peak
from .._tensor.decompose import hosvd
from .._tensor.tucker import TuckerTensor, rescaled
from .blend import tensor_sum
from .empty_times import EmptyTimes
from .extension import Extension

_ROWS_AT_ONCE = 1 << 16
_ROUNDING = 1e-12  # a tensor that passes its bounds by this share of its size keeps its ranks

#: A function of rows and places.
Work = Callable[[Array, Array | None], Array]


class LocalFits(Protocol):
    """Fits to parts of a large tensor, whose error is ``error_ratio`` times the blend's."""

    @property
    def error_ratio(self) -> float:
        """That ratio, on held-out entries."""

    def moments(self, rows: Array, needs_std: bool) -> Array:
        """Return a row of means, and if it is needed, one of standard deviations."""

    def to_array(self) -> Array:
        """Return the mean of every entry."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """A tensor ``local`` on the models' indices and scale, plus a ``share`` of a factorial model.

    ``measured`` holds the sorted rows at which the estimate is what was measured, and those values
    over ``scale.unit``. Last of all, values are moved within the ``bounds``. If there is a model of
    ``series``, it alone gives the times that have no data. If there are ``windows``, they give the
    mean of every entry within the shape, and the rest is only its rough form as a tensor.

    Methods that take ``places`` accept levels beyond the shape too. Their index in ``rows`` is
    negative, and their position, or NaN, stands at the same spot of ``places``.
    """

    local: TuckerTensor
    axes: Axes
    scale: Scale
    factorial: FactorialModel | None = None
    share: float = 0.0
    measured: tuple[Array, Array] | None = None
    bounds: Bounds = NOT_GIVEN
    series: SeriesModel | None = None
    windows: LocalFits | None = None

    @classmethod
    def of(
        cls,
        local: TuckerTensor,
        unit: float,
        shape: Shape,
        used: tuple[Array, ...],
        positions: Positions | None,
    ) -> "Estimate":
        """Place a tensor in units of ``unit`` at the indices ``used`` of a shape."""
        return cls(local, Axes(shape, used, positions), Scale.single(unit))

    @cached_property
    def extension(self) -> Extension:
        """The tensor ``local`` at every level."""
        return Extension(self.local, self.axes, self.scale)

    @property
    def ranks(self) -> Shape:
        """The ranks, before any value is set to a measured one or to a bound."""
        return (self.local if self.factorial is None else self.relative_tensor).ranks

    @property
    def is_zero(self) -> bool:
        """Whether the fit found no signal at all."""
        return self.factorial is None and self.local.core.size == 0

    @property
    def time_mode(self) -> int | None:
        """The mode whose empty indices the model of series fills, if there is one."""
        return None if self.series is None else self.series.table.mode

    def at_empty_times(self, rows: Array, places: Array | None) -> EmptyTimes | None:
        """Return those of some entries that only the model of series gives, if there are any."""
        if self.series is None:
            return None
        return EmptyTimes.of(self.series, self.axes, self.scale, rows, places)

    def is_smooth(self, mode: int) -> bool:
        """Tell whether neighbouring levels of a mode are alike."""
        if mode == self.time_mode:
            return True
        if self.factorial is not None and self.share >= 0.5:
            return self.factorial.parameters.kernel.is_smooth(mode)
        return self.extension.interpolations[mode].is_smooth

    def interpolates(self, mode: int, places: Array) -> Array:
        """Tell which positions lie between levels of a smooth mode that have data."""
        known = self.axes.places(mode, self.axes.used[mode])
        if known is None or not self.is_smooth(mode):
            return np.zeros(len(places), dtype=bool)
        return (places >= known.min()) & (places <= known.max())

    @cached_property
    def unbounded_tensor(self) -> TuckerTensor:
        """The models' value of every entry, in the caller's units."""
        return rescaled(self.relative_tensor, self.scale.unit)

    @cached_property
    def tensor(self) -> TuckerTensor:
        """Every entry as ``mean`` gives it, or beyond a modest size the ``unbounded_tensor``."""
        if self.windows is not None and math.prod(self.axes.shape) <= MODEST_SIZE:
            return TuckerTensor(*hosvd(self.to_array()))
        tensor = self.unbounded_tensor
        if math.prod(tensor.shape) > MODEST_SIZE or not (self.measured or self.bounds.any):
            return tensor
        values = self._corrected((dense := tensor.to_array()).copy())
        if peak(np.subtract(dense, values, out=dense)) <= _ROUNDING * peak(values):
            return tensor
        return TuckerTensor(*hosvd(values))

    def to_array(self) -> Array:
        """Return every entry: as the windows give it, or without those as ``tensor`` does."""
        if self.windows is None:
            return np.asarray(self.tensor.to_array())
        check_fits(self.axes.shape, 16, "The dense tensor", "Use predict for some entries.")
        return self._corrected(self.windows.to_array())

    def _corrected(self, values: Array) -> Array:
        """Set the measured entries of a new array of the models' values, and keep to the bounds."""
        if self.measured:
            values[tuple(self.measured[0].T)] = self.measured[1] * self.scale.unit
        return self.bounds.clip_block(values)

    @cached_property
    def relative_tensor(self) -> TuckerTensor:
        """The models' value of every entry over ``scale.unit``, so that no square overflows."""
        if self.series is not None and not self.axes.all_used:
            rows = np.indices(self.axes.shape).reshape(len(self.axes.shape), -1).T
            dense = in_blocks(self._model_mean, rows, None)
            return TuckerTensor(*hosvd(dense.reshape(self.axes.shape)))
        if self.factorial is None:
            return self.extension.tensor
        if math.prod(self.axes.shape) > MODEST_SIZE:
            local = tensor_sum([(1.0, self.local), (self.share, self.factorial.tensor)])
            return Extension(local, self.axes, self.scale).tensor
        indices = [np.arange(length) for length in self.axes.shape]
        part = self.factorial.tensor_on([self.axes.level_points(*x) for x in enumerate(indices)])
        factors, mode = list(part.factors), self.scale.mode
        factors[mode] = factors[mode] * self._units(indices[mode], None)[:, None]
        terms = [(self.share, TuckerTensor(part.core, factors))]
        return tensor_sum(terms if self.share == 1 else [*terms, (1.0, self.extension.tensor)])

    def mean(self, rows: Array, places: Array | None = None) -> Array:
        """Return entries in the caller's units."""
        if places is None and self.is_one_tensor:
            values = self.unbounded_tensor.entries(rows)
        else:
            values = self.by_windows_or(self.relative_mean, 0, rows, places)
        return self.bounds.clip(rows, values) if self.bounds.any else values

    def by_windows_or(self, work: Work, moment: int, rows: Array, places: Array | None) -> Array:
        """Return the windows' mean (0) or standard deviation (1) of entries, in the caller's units.

        ``work`` gives it over ``scale.unit`` where no window does, or where a value was measured.
        """
        if self.windows is None:
            return self.scale.unit * in_blocks(work, rows, places)
        values, rest = np.empty(len(rows)), (rows < 0).any(axis=1)
        rest |= self.measured is not None and self.among_measured(rows) >= 0
        values[~rest] = self.windows.moments(rows[~rest], moment > 0)[moment]
        own = None if places is None else places[rest]
        values[rest] = self.scale.unit * in_blocks(work, rows[rest], own)
        return values

    @property
    def is_one_tensor(self) -> bool:
        """Whether ``local`` holds every entry, but for the units and the bounds."""
        others = self.factorial, self.measured, self.windows
        return self.axes.all_used and all(other is None for other in others)

    def relative_mean(self, rows: Array, places: Array | None) -> Array:
        """Return entries in units of ``scale.unit``, without the bounds."""
        values = self._model_mean(rows, places)
        if self.measured is not None:
            at = self.among_measured(rows)
            values[at >= 0] = self.measured[1][at[at >= 0]]
        return values

    def _model_mean(self, rows: Array, places: Array | None) -> Array:
        if (empty := self.at_empty_times(rows, places)) is not None:
            values, rest = np.empty(len(rows)), ~empty.among
            values[empty.among] = empty.mean()
            values[rest] = self.extension.entries(
                rows[rest], None if places is None else places[rest]
            )
            return values
        values = self.extension.entries(rows, places)
        if self.factorial is not None:
            mode = self.scale.mode
            units = self._units(rows[:, mode], None if places is None else places[:, mode])
            values += self.share * units * self.factorial.mean_at(self.axes.points(rows, places))
        return values

    def among_measured(self, rows: Array) -> Array:
        """Return the number of each row in ``measured``, or -1."""
        assert self.measured is not None
        keys = (row_keys(part, self.axes.shape) for part in (self.measured[0], rows))
        return np.where((rows < 0).any(axis=1), -1, find_keys(*keys))

    def _units(self, indices: Array, places: Array | None) -> Array:
        """Return the unit at indices of the quantities' mode, over ``scale.unit``."""
        nearest = self.axes.nearest_level(self.scale.mode, indices, places)
        return self.scale.units.take(nearest, mode="clip") / self.scale.unit


def in_blocks(work: Work, rows: Array, places: Array | None) -> Array:
    """Apply a function of rows and places in bounded memory."""
    result = np.empty(len(rows))
    for start in counted(starts := range(0, len(rows), _ROWS_AT_ONCE), len(starts)):
        cut = slice(start, start + _ROWS_AT_ONCE)
        result[cut] = work(rows[cut], None if places is None else places[cut])
    return result
