"""Carrying a model of the levels with data over to the levels without, through its Tucker form."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._base.memory import check_fits
from .._base.rows import find_keys
from .._base.types import Array, Shape
from .._statistics.axes import Axes, Points
from .._statistics.draws import Draws
from .._tensor import evaluate
from .._tensor.decompose import hosvd
from .._tensor.tucker import TuckerTensor
from .base import Model, Moments, Predictor
from .interpolation import Interpolation


class Extension(Predictor):
    """A Tucker tensor ``local`` of the levels with data. Any other level gets a row of its own."""

    def __init__(self, local: TuckerTensor, axes: Axes) -> None:
        self.local, self._axes = local, axes

    @property
    def axes(self) -> Axes:
        """The levels."""
        return self._axes

    @cached_property
    def _hosvd(self) -> TuckerTensor:
        """The local tensor, with the components of each mode in order of weight."""
        return self.local.truncate()

    @cached_property
    def _interpolations(self) -> list[Interpolation]:
        modes, is_labelled = enumerate(self.axes.local_positions), self.axes.positions is not None
        return [Interpolation(self._hosvd, t, positions, is_labelled) for t, positions in modes]

    def is_smooth(self, mode: int) -> bool:
        """Tell whether neighbouring levels of a mode are alike."""
        return self._interpolations[mode].is_smooth

    def _factor(self, mode: int, local: Array, coordinates: Array) -> tuple[Array, Array, Array]:
        """Return a factor with more rows, the variance that each row adds, and each level's row."""
        factor, new, numbers = self._hosvd.factors[mode], local < 0, local.copy()
        if not new.any():
            return factor, np.zeros(len(factor)), numbers
        distinct, inverse = np.unique(coordinates[new], return_inverse=True)
        rows, variance = self._interpolations[mode].at(distinct)
        numbers[new] = len(factor) + inverse
        return np.vstack([factor, rows]), np.append(np.zeros(len(factor)), variance), numbers

    def predict(self, at: Points, variance: bool) -> Moments:
        """Return entries, and the variance that their levels without data add."""
        if not at.may_be_new or self.local.core.size == 0:
            return Moments(evaluate.entries(self.local.core, self.local.factors, at.rows))
        parts = map(self._factor, range(self.local.ndim), at.local.T, at.coordinates.T)
        factors, added, numbers = zip(*parts, strict=True)
        mean = evaluate.entries(self._hosvd.core, factors, np.column_stack(numbers))
        return Moments(mean, new_level=sum(map(np.take, added, numbers)))

    @cached_property
    def tensor(self) -> TuckerTensor:
        """Every entry."""
        if (axes := self.axes).all_used:
            return self.local
        size = max(axes.shape), max(self.local.ranks) + 1
        check_fits(size, 48, "A factor", "Check X and shape=.")
        parts = [
            self._factor(t, find_keys(axes.used[t], indices), axes.coordinates_of(t, indices))
            for t, indices in enumerate(map(np.arange, axes.shape))
        ]
        return TuckerTensor(self._hosvd.core, [factor[numbers] for factor, _, numbers in parts])


class Interpolated(Model):
    """A model that only has to know the levels with data. Its methods take local rows."""

    @abstractmethod
    def mean(self, rows: Array) -> Array:
        """Return the posterior mean of entries, as a new array."""

    @abstractmethod
    def variances(self, rows: Array) -> tuple[Array, Array]:
        """Return the variance of that mean's error, and the noise variance at weight 1."""

    @cached_property
    def local(self) -> TuckerTensor:
        """The posterior mean at the levels with data. By default, from all its entries."""
        return tabulated(self.mean, self.entries.shape)

    @cached_property
    def _extension(self) -> Extension:
        return Extension(self.local, self.axes)

    @property
    def tensor(self) -> TuckerTensor:
        """The posterior mean at all levels."""
        return self._extension.tensor

    def is_smooth(self, mode: int) -> bool:
        """Tell whether neighbouring levels of a mode are alike."""
        return self._extension.is_smooth(mode)

    def predict(self, at: Points, variance: bool) -> Moments:
        """Return the moments. A level without data has the next one's variances, and more."""
        mean, new_level = self.mean(at.nearest), np.zeros(len(at))
        if at.may_be_new and (new := (at.local < 0).any(axis=1)).any():
            mean[new], _, _, new_level[new] = self._extension.predict(at[new], variance)
        return Moments(mean, *self.variances(at.nearest), new_level) if variance else Moments(mean)

    def errors(self, at: Points, draws: Draws) -> Array:
        """Return draws of the errors. At a level without data they follow ``covariance``."""
        new, result = (at.local < 0).any(axis=1), np.empty((draws.number, len(at)))
        if new.any():
            result[:, new] = super().errors(at[new], draws)
        if not new.all():
            result[:, ~new] = self.local_errors(at.local[~new], draws)
        return result

    def local_errors(self, rows: Array, draws: Draws) -> Array:
        """Return the same at levels with data, where a family may know a better way."""
        return super().errors(Points(self.axes, self.axes.from_local(rows)), draws)


def tabulated(entries_at: Callable[[Array], Array], shape: Shape) -> TuckerTensor:
    """Return the Tucker form of a tensor of modest size, given the function from rows to values."""
    check_fits(shape, 16 * (len(shape) + 1), "The tensor", "Use predict for some entries.")
    return TuckerTensor(
        *hosvd(entries_at(np.indices(shape).reshape(len(shape), -1).T).reshape(shape))
    )
