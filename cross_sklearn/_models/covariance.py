"""The model for a slowly decaying spectrum: a Gaussian process with a covariance for each mode.

    vec(z) ~ N(0, K_1 ⊗ … ⊗ K_d + noise),

where z is the values on some scale, and the noise variance is a product of one factor for each
slice. The kernels and the noise climb the marginal likelihood together, from a start at which all
is noise, so that the strong components are learnt first.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.types import Array
from .._tensor.algebra import unfold
from .._tensor.tucker import TuckerTensor
from .entries import MODEST_SIZE, Entries, Positions, dense_entries
from .exact_solver import ExactSolution
from .grid_solver import GridSolution
from .kernels import LONGEST_FREE, Free, Kernel, first_kernel, rescaled
from .noise import find_outliers
from .transforms import Transform, offered_transforms

FEW_ENTRIES = 1200  # the exact solver takes a tenth of a second for a step on so many
_HIGHEST_ORDER = 10  # beyond this, a core could hold hardly more than a rank of 1
_MOST_EXACT = 3000  # where no grid can be afforded. A step then takes over a second
SMALL_GRID = 2**20  # a larger grid is solved only if one entry in _SPARSEST is known
_SPARSEST = 50  # so memory still follows the entries
_QUICK_GRID = 2**17  # here the steps go on, three times as long at most, while the noise falls
_STEPS = {GridSolution: 10, ExactSolution: 24}  # a fit ends there, also to limit overfitting
_SLICE_PRIOR = 50  # a slice's own noise level counts as much as the common one at so many entries
_LARGEST = 1e8  # a value beyond so many units is cut, which keeps its square in single precision
_SCREENINGS = 4  # at most: they end once the outliers stay the same
_SLOW_STEPS = 8  # in these the noise falls at half the pace, so that the kernels keep up

Solution = GridSolution | ExactSolution


def solver_for(entries: Entries, on_cross: bool = False) -> type[Solution] | None:
    """Return the solver that suits the entries, if either can afford them.

    A large cross has a closed form that is nearly as good, and far quicker.
    """
    if len(entries.shape) > _HIGHEST_ORDER:
        return None
    if len(entries) <= FEW_ENTRIES and (
        len(entries) < FEW_ENTRIES / 4 or entries.size > 3 * len(entries)
    ):
        return ExactSolution
    if entries.size <= max(
        SMALL_GRID, 0 if on_cross else min(_SPARSEST * len(entries), MODEST_SIZE)
    ):
        return GridSolution
    return ExactSolution if len(entries) <= _MOST_EXACT and not on_cross else None


@dataclass(frozen=True, eq=False)
class CovarianceModel:
    """A fit. ``entries`` are on the transform's scale, and ``levels`` are the noise's factors."""

    entries: Entries
    transform: Transform
    kernels: Sequence[Kernel]
    levels: Sequence[Array]
    outliers: Array
    solution: Solution
    steps: int = 0
    falling: bool = False  # whether the noise level is still far from settled
    learns: bool = True  # or its kernels and noise stay as they are

    def climbed(self, share: float = 1.0) -> "CovarianceModel":
        """Return the fit after this share of all steps."""
        model, overtime = self, 3 if share == 1 and self.entries.size <= _QUICK_GRID else 1
        while model.steps < share * _STEPS[type(self.solution)] * (
            overtime if model.falling else 1
        ):
            model = model._stepped()
            if model.steps.bit_count() == 1:  # outliers change less and less, so look less often
                model = model.screened(1)
        return model

    def refit(self, entries: Entries) -> "CovarianceModel":
        """Return the fit to the same rows under other weights."""
        model = replace(self, entries=replace(self.entries, weights=entries.weights))._solved()
        model = model.screened(_SCREENINGS)
        model = model._stepped()._stepped().screened(1) if self.learns else model
        return model._solved(final=True)

    def screened(self, rounds: int) -> "CovarianceModel":
        """Set the outliers aside, and take back those that no longer are."""
        model, entries = self, self.entries
        for _ in range(rounds):
            mean, variance = model.solution.left_out(model._entry_noise)
            found = find_outliers(entries, mean, variance, entries.weights > 0)
            if np.array_equal(found, model.outliers):
                break
            # An iterative solver would be slow to forget what has outweighed all the rest.
            squares = (entries.values - mean) ** 2 * (entries.weights > 0) * ~model.outliers
            afresh = squares[found].sum() > np.sum(entries.values[~found] ** 2)
            model = replace(model, outliers=found)._solved(afresh=afresh)
        return model

    def _stepped(self) -> "CovarianceModel":
        entries, order = self.entries, len(self.kernels)
        seen, expected = self.solution.residual_squares()
        overall = max(seen.sum() / max(expected.sum(), 1e-100), 1e-4)
        levels, pace = [], 0.5 if self.steps < _SLOW_STEPS else 1.0
        for mode, old in enumerate(self.levels):
            sums = entries.slice_sums(seen, mode) / overall, entries.slice_sums(expected, mode)
            ratios = (sums[0] + _SLICE_PRIOR) / (sums[1] + _SLICE_PRIOR)
            levels.append(old * (overall**pace * ratios**0.5) ** (1 / order))
        model = replace(
            self, levels=levels, steps=self.steps + 1, falling=overall < 0.93 and self._above_floor
        )
        kernels, weights = [], _slice_weights(entries, model._precisions)
        for mode, kernel in enumerate(self.kernels):
            new = kernel.updated(*self.solution.grams(mode), weights[mode])
            # Every mode's step mends the overall size, so each keeps only its share of that.
            kernels.append(rescaled(new, (kernel.trace / new.trace) ** (1 - 1 / order)))
        return replace(model, kernels=kernels)._solved()

    def _solved(self, final: bool = False, afresh: bool = False) -> "CovarianceModel":
        solver, last = type(self.solution), None if afresh else self.solution
        solution = solver(self.entries, self.kernels, self._precisions, last, final)  # type: ignore[arg-type]
        return replace(self, solution=solution)

    def _level(self, rows: Array) -> Array:
        factors = [level[column] for level, column in zip(self.levels, rows.T, strict=True)]
        return np.maximum(math.prod(factors), self.solution.least_noise)

    @cached_property
    def _entry_noise(self) -> Array:
        weights = self.entries.weights
        return self._level(self.entries.rows) / np.where(weights > 0, weights, 1)

    @property
    def _above_floor(self) -> bool:
        return bool(np.median(self._level(self.entries.rows[:1000])) > self.solution.least_noise)

    @property
    def _precisions(self) -> Array:
        return (self.entries.weights > 0) * ~self.outliers / self._entry_noise

    @cached_property
    def tensor(self) -> TuckerTensor:
        """The posterior mean."""
        noise = math.prod(float(level.min()) for level in self.levels)
        return self.transform.tensor(*self.solution.mean(), noise)

    def left_out(self) -> tuple[Array, Array]:
        """Return the mean and variance of each measurement, as the others predict it."""
        mean, variance = self.solution.left_out(self._entry_noise)
        values = self.transform.backward(self.entries.rows, mean)
        return values, variance * self.transform.squared_slope(values, variance)

    def variance(self, rows: Array) -> Array:
        """Return the posterior variance of entries, without their noise."""
        return self._in_own_units(rows, self.solution.variance(rows))

    def noise(self, rows: Array) -> Array:
        """Return the noise variance of measurements of weight 1."""
        return self._in_own_units(rows, self._level(rows))

    def covariance(self, rows: Array) -> Array:
        """Return the posterior covariance of entries, up to their scales."""
        return self.solution.covariance(rows)

    def _in_own_units(self, rows: Array, variance: Array) -> Array:
        values = self.tensor.entries(rows) if self.transform.root else variance
        return variance * self.transform.squared_slope(values, variance)


def first_model(
    entries: Entries, transform: Transform, solver: type[Solution], guess: TuckerTensor | None
) -> CovarianceModel:
    """Return a model before its first step. The grid solver can start from a guess."""
    values = np.clip(transform.forward(entries.rows, entries.values), -_LARGEST, _LARGEST)
    entries, start = replace(entries, values=values), None
    weights = _slice_weights(entries, entries.weights)
    kernels = list(map(first_kernel, entries.shape, entries.positions, weights))
    if guess is not None and solver is GridSolution and max(entries.shape) <= LONGEST_FREE:
        rows = np.indices(entries.shape, dtype=np.int16).reshape(len(kernels), -1).T
        start = transform.forward(rows, guess.to_array().ravel()).reshape(entries.shape)
        start = np.clip(start, values.min(), values.max())
        kernels = [_around(kernel, unfold(start, mode)) for mode, kernel in enumerate(kernels)]
    levels = [np.ones(length) for length in entries.shape]
    solution = solver(entries, kernels, entries.weights, start)
    outliers = np.zeros(len(entries), dtype=bool)
    return CovarianceModel(entries, transform, kernels, levels, outliers, solution).screened(
        _SCREENINGS
    )


def _around(kernel: Kernel, fibers: Array) -> Kernel:
    """Return the covariance of some fibers, with a tenth of the kernel's spread added."""
    assert isinstance(kernel, Free)
    root = np.hstack([kernel.root / 10, fibers / math.sqrt(fibers.shape[1])])
    return kernel.holding(root, kernel.weights)


def _slice_weights(entries: Entries, precisions: Array) -> list[Array]:
    """Return the factors of the product that is nearest to the precisions."""
    sums = [entries.slice_sums(precisions, mode) for mode in range(len(entries.shape))]
    return [np.maximum(total / total.mean(), 0.01) for total in sums]


def screened_block(block: Array, positions: Positions) -> tuple[Array, Array, float]:
    """Fit an array with NaN for gaps, briefly.

    Return it with its gaps and outliers replaced, each entry's left-out value, and the noise
    variance.
    """
    entries = dense_entries(block, positions)
    if len(entries) == 0 or not np.ptp(entries.values):
        even = np.full(block.shape, entries.values[0] if len(entries) else 0.0)
        return even, even, 0.0
    model = first_model(entries, offered_transforms(entries)[0], GridSolution, None)
    model = model.climbed(0.4 if len(entries) == block.size else 1.0)
    filled = model.solution.mean()[0] * model.transform.unit + model.transform.centres[0]
    expected = filled.copy()
    expected.ravel()[entries.keys] = model.left_out()[0]
    filled.ravel()[entries.keys[~model.outliers]] = entries.values[~model.outliers]
    return filled, expected, float(np.median(model._entry_noise)) * model.transform.unit**2
