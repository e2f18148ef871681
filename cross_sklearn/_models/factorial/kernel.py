"""The covariance of two runs, from how alike their levels are in each factor.

    k(a, b) = s·Π_t k_t(a_t, b_t) + c·Π_t (1 + v_t·k_t(a_t, b_t) / c)

The first product holds interactions of all orders. Multiplied out, the second is a constant c, a
main effect of variance v_t for each factor, and weak interactions between the strong factors. For
names, k_t is exp(−θ) between any two. For levels a distance d apart it is that, times a rough
kernel exp(−θ'·d), times the smooth ``rational_quadratic``. Uneven levels, such as 1, 10 and 100,
get the last two once more, for the number of steps between them.

A run is a row of *points*: for each factor the position of its level, or for a name any number of
its own. NaN is a level of an ordered factor that has no position.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._base.types import Array
from ..._statistics.axes import Axes
from ..._statistics.kernels import rational_quadratic, steps_along

# The typical log θ of "another level", of the rough kernel and of the smooth one. Two names then
# correlate at 0.75, as do the ends of an ordered factor at 0.65. Levels that are merely numbered
# may be either, and start as names.
_NAMES = (-1.2,)
_NUMBERED = (-1.4, -4.0, -2.5)
_MEASURED = (-3.5, -3.5, 0.0)
# On a map only near indices are alike, and a whole line has little in common.
_MAP, _MAP_MAIN = (-3.5, 0.0, 4.0), -3.0
_USUAL_FACTORS = 5  # with more, each is expected to matter less


@dataclass(frozen=True, eq=False)
class Factor:
    """The sorted points of the levels that have data, and how to measure between any levels.

    ``prior`` holds the typical log θ, and ``main`` the typical log v_t. ``span`` is 0 for names.
    A factor ``is_continuous`` if it can be asked for at any point between its levels.
    """

    levels: Array
    prior: Array
    span: float = 0.0
    is_uneven: bool = False
    main: float = 0.0
    is_continuous: bool = False

    def separations(self, first: Array, second: Array) -> list[Array]:
        """Return whether two lists of levels differ, and then their distances on each ruler."""
        found = [(first[:, None] != second).astype(float)]
        if self.is_continuous:  # a point near a level is nearly that level
            steps = steps_along(self.levels, first)[:, None] - steps_along(self.levels, second)
            found = [np.fmin(np.abs(steps), 1)]
        if self.span:
            found.append(np.abs(first[:, None] - second) / self.span)
        if self.is_uneven:
            ruler = np.linspace(0, 1, len(self.levels))
            a, b = (np.interp(part, self.levels, ruler) for part in (first, second))
            found.append(np.abs(a[:, None] - b))
        return found

    def correlations(self, theta: Array, first: Array, second: Array) -> Array:
        """Return k_t. A level without a position is like the average level."""
        matrix = level_correlations(theta, self.separations(first, second))
        down, across = np.isnan(first), np.isnan(second)
        if down.any():
            matrix[down] = self._typical(theta, second)
        if across.any():
            matrix[:, across] = self._typical(theta, first)[:, None]
            matrix[np.ix_(down, across)] = 1
        return matrix

    def _typical(self, theta: Array, others: Array) -> Array:
        return level_correlations(theta, self.separations(others, self.levels)).mean(axis=1)


def level_correlations(theta: Array, separations: Sequence[Array]) -> Array:
    """Return k_t from a factor's parameters and its ``separations``."""
    matrix = np.exp(-theta[0] * separations[0])
    for distance, (rough, smooth) in zip(separations[1:], theta[1:].reshape(-1, 2), strict=True):
        matrix *= np.exp(-np.minimum(rough * distance, 30))
        matrix *= rational_quadratic(math.sqrt(smooth) * distance)
    return matrix


def log_derivatives(theta: Array, separations: Sequence[Array]) -> list[Array]:
    """Return the derivative of log k_t in the logarithm of each parameter."""
    found = [-theta[0] * separations[0]]
    for distance, (rough, smooth) in zip(separations[1:], theta[1:].reshape(-1, 2), strict=True):
        found += [-rough * distance, rational_quadratic(math.sqrt(smooth) * distance) - 1]
    return found


def readings_of(axes: Axes) -> list[list[Factor]]:
    """Return the ways to read the modes as factors. Bare indices may also be those of a map."""
    shift = min(math.log(_USUAL_FACTORS / max(sum(p > 1 for p in axes.shape), 1)), 0)
    readings = [[_factor(axes, mode) for mode in range(len(axes.shape))]]
    if axes.positions is None:
        readings.append(
            [replace(factor, prior=np.array(_MAP), main=_MAP_MAIN) for factor in readings[0]]
        )
    return [[replace(f, prior=f.prior + shift) for f in factors] for factors in readings]


def _factor(axes: Axes, mode: int) -> Factor:
    levels = np.sort(axes.coordinates_of(mode, axes.used[mode]))
    given = None if axes.positions is None else axes.positions[mode]
    if axes.positions is not None and given is None:
        return Factor(levels, np.array(_NAMES))
    span = float(np.ptp(levels) or (0 if given is None else np.ptp(given)) or 1)
    if given is None or np.array_equal(given, np.arange(len(given))):
        return Factor(levels, np.array(_NUMBERED), span, is_continuous=given is not None)
    if len(levels) < 3 or np.ptp(gaps := np.diff(levels)) < gaps.mean() / 4:
        return Factor(levels, np.array(_MEASURED), span, is_continuous=True)
    halves = np.subtract(_MEASURED[1:], math.log(2))
    return Factor(
        levels,
        np.concatenate([_MEASURED[:1], halves, halves]),
        span,
        is_uneven=True,
        is_continuous=True,
    )


@dataclass(frozen=True, eq=False)
class FactorialKernel:
    """The kernel with its parameters: ``thetas`` for each factor, then s, c and the v_t."""

    factors: Sequence[Factor]
    thetas: Sequence[Array]
    size: float
    constant: float
    mains: Array

    @property
    def variance(self) -> float:
        """k(a, a)."""
        return self.size + self.constant * float(np.prod(1 + self.mains / self.constant))

    def table(self, mode: int, first: Array, second: Array) -> Array:
        """Return k_t between two lists of a factor's levels."""
        return self.factors[mode].correlations(self.thetas[mode], first, second)

    def within(self, mode: int, levels: Array) -> Array:
        """Return a smooth factor's levels, with those beyond the data moved to its nearest end."""
        return (
            np.clip(levels, *self.factors[mode].levels[[0, -1]]) if self.is_smooth(mode) else levels
        )

    def is_smooth(self, mode: int) -> bool:
        """Tell whether a factor's neighbouring levels differ under half as much as its ends."""
        levels = self.factors[mode].levels
        step = np.median(np.diff(levels)) if len(levels) > 2 else np.inf
        others = np.minimum([levels[0] + step / 2, levels[-1]], levels[-1])
        near, far = 1 - self.table(mode, levels[:1], others)[0]
        return bool(near < far / 2)

    def between(self, first: Array, second: Array) -> Array:
        """Return the covariances of two lists of runs."""
        tables, down, across = [], [], []
        for mode in range(len(self.factors)):
            a, b = (np.unique(points[:, mode], return_inverse=True) for points in (first, second))
            tables.append(self.table(mode, a[0], b[0]))
            down.append(a[1])
            across.append(b[1])
        return np.add(*self.products(tables, down, across))

    def products(
        self, tables: Sequence[Array], down: Sequence[Array], across: Sequence[Array]
    ) -> tuple[Array, Array]:
        """Return the two terms, given each k_t and the row and column in it of each run."""
        first = np.full((len(down[0]), len(across[0])), self.size)
        second = np.full_like(first, self.constant)
        for table, main, rows, columns in zip(tables, self.mains, down, across, strict=True):
            wide = table.take(columns, axis=1)
            first *= wide.take(rows, axis=0)
            second *= (1 + main / self.constant * wide).take(rows, axis=0)
        return first, second
