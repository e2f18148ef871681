"""The model for a slowly decaying spectrum: a Gaussian process with a covariance for each mode.

    vec(z) ~ N(0, K_1 ⊗ … ⊗ K_d + noise),

where z is the values on some scale, and the noise variance is a product of one factor for each
slice. Each step of learning raises the marginal likelihood in the K_t and the noise together. At
the start all is noise, so that the strong components are learnt first.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base.progress import advance
from ..._base.types import Array
from ..._statistics.entries import MODEST_SIZE, Entries
from ..._statistics.outliers import find_outliers
from ..._statistics.scale import Scale, standardising_scales
from ..._tensor.algebra import unfold
from ..._tensor.tucker import TuckerTensor
from ..base import Task
from .covariances import (
    LONGEST_FREE,
    Covariance,
    Free,
    initial_covariance,
    rescaled,
    resumed_covariance,
)
from .exact_solver import ExactSolution
from .grid_solver import GridSolution

#: On so many entries, the exact solver takes a tenth of a second for a step.
FEW_ENTRIES = 1200
#: A tensor of up to so many entries is solved on its whole grid, however few of them are known.
SMALL_GRID = 2**20
#: A larger one needs one known entry in so many, so that memory follows the entries.
SPARSEST = 50
_MOST_EXACT = 3000  # entries where no grid can be afforded. A step then takes over a second
_HIGHEST_ORDER = 10  # beyond this, a core could hold hardly more than a rank of 1
_STEPS = {GridSolution: 10, ExactSolution: 24}  # learning ends there, also to limit overfitting
TRIAL_STEPS = 0.4  # the share of those after which scales are compared
_QUICK_GRID = 2**17  # here the steps go on, three times as long at most, while the noise falls
_FEWEST_STEPS = 4  # before which the held-out error can stall by chance
_LEAST_FALL = 0.02  # of its square less the noise, which is 1% of the error that can be mended
_SLOW_STEPS = 8  # in these the noise falls at half the pace, so that the covariances keep up
_SLICE_PRIOR = 50  # a slice's own noise level counts as much as the common one at so many entries
_LARGEST = 1e8  # a value beyond so many units is cut, which keeps its square in single precision
_MOST_PASSES = 4  # of solving and finding outliers. They end once the outliers stay the same

Solution = GridSolution | ExactSolution


def fit_gaussian_process(task: Task) -> "GaussianProcess | None":
    """Fit the model on the scale that best predicts the validation set, if a solver can."""
    if (solver := solver_for(task.entries, task.start is not None)) is None:
        return None
    # Scales are compared on a part of a large grid, at a small share of the time of the fit.
    # A task with a start is a cross, and a part of that is no cross and does not stand for it.
    scales = standardising_scales(task.training) if task.scale is None else [task.scale]
    may_crop = len(scales) > 1 and solver is GridSolution and task.start is None
    part = task.leading_part(_QUICK_GRID) if may_crop else task
    if len(scales) > 1 and len(part.scored):
        begun = _begun_on_best_scale(part, scales, solver)
        if part is task:
            return begun.learnt()
        scales = [begun.scale]
    return initial_model(task.training, scales[0], solver, task.start).learnt()


def _begun_on_best_scale(
    task: Task, scales: list[Scale], solver: type[Solution]
) -> "GaussianProcess":
    """Take the first steps on each scale, and return the fit that validates best."""
    models = [
        initial_model(task.training, scale, solver, task.start).learnt(TRIAL_STEPS)
        for scale in scales
    ]
    errors = task.errors([model.left_out()[0][task.scored] for model in models])
    return models[int(np.argmin(np.sum(errors**2, axis=1)))]


def solver_for(entries: Entries, has_start: bool) -> type[Solution] | None:
    """Return the solver that suits the entries, or None if both would take too long.

    A start is a closed form that is nearly as good, so with one less time is worth spending.
    """
    count, size = len(entries), entries.size
    if len(entries.shape) > _HIGHEST_ORDER:
        return None
    # The exact solver's time grows as the cube of the count, so a small grid is soon the quicker.
    if count <= FEW_ENTRIES and (count < FEW_ENTRIES / 4 or 100 * size > count**2):
        return ExactSolution
    if size <= SMALL_GRID:
        return GridSolution
    if has_start:
        return None
    if size <= min(SPARSEST * count, MODEST_SIZE):
        return GridSolution
    return ExactSolution if count <= _MOST_EXACT else None


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """A fit to ``entries``, whose values are on ``scale``.

    The noise variance of an entry is the product of its slices' ``noise_factors``, over its weight.
    """

    entries: Entries
    scale: Scale
    covariances: Sequence[Covariance]
    noise_factors: Sequence[Array]
    outliers: Array
    solution: Solution
    steps: int = 0
    falling: bool = False  # whether the last step still lowered the noise clearly
    settled: bool = False  # whether steps have ceased to lower the held-out error

    def learnt(self, share: float = 1.0, may_settle: bool = True) -> "GaussianProcess":
        """Return the fit after this share of all steps of learning.

        A large grid ``may_settle`` sooner: once a step hardly lowers the error on held-out entries.
        """
        model, usual = self, share * _STEPS[type(self.solution)]
        is_quick = self.entries.size <= _QUICK_GRID
        most, error = usual * (3 if share == 1 and is_quick else 1), math.inf
        while model.steps < (last := most if model.falling else usual):
            advance(1 / (last - model.steps + 1))
            model = model.stepped()
            if model.steps.bit_count() == 1:  # outliers change less and less, so look less often
                model = model.without_outliers(1)
            if may_settle and not is_quick and isinstance(model.solution, GridSolution):
                before, error = error, model.solution.held_out_error() ** 2
                reducible = max(error - float(np.median(model.entry_noise)), 0)
                if model.steps >= _FEWEST_STEPS and before - error < _LEAST_FALL * reducible:
                    return replace(model, settled=True)
        return model

    def reweighted(self, entries: Entries) -> "GaussianProcess":
        """Return what is learnt so far, solved for the same rows under other weights."""
        return replace(self, entries=replace(self.entries, weights=entries.weights))._solved()

    def refit(self, entries: Entries) -> "GaussianProcess":
        """Return the fit to the same rows under other weights."""
        model = self.reweighted(entries).without_outliers(_MOST_PASSES)
        model = model if self.settled else model.stepped().stepped().without_outliers(1)
        return model.finished()

    def finished(self, effort: int = 4) -> "GaussianProcess":
        """Return the same model, solved with so many times the effort of a step of learning."""
        return self._solved(effort)

    @cached_property
    def promised_gain(self) -> float:
        """About how far the next step would raise the log-likelihood, for each entry.

        A step brings together pairs of sums of squares, s seen and e expected, and each pair gains
        (s − e − e·log(s/e)) / 2. By chance alone that is about 1, which is taken off.
        """
        squares, gain = self.solution.residual_squares(), 0.0
        for mode in range(len(self.covariances)):
            of_noise = [self.entries.slice_sums(part, mode) for part in squares]
            of_core = [
                gram if gram.ndim == 1 else gram.diagonal() for gram in self.solution.grams(mode)
            ]
            seen, expected = np.hstack([of_noise, of_core]) + 1
            gain += np.sum((seen - expected - expected * np.log(seen / expected)) / 2 - 1)
        return gain / len(self.entries)

    def without_outliers(self, passes: int) -> "GaussianProcess":
        """Set the outliers aside, take back those that no longer are, and solve again."""
        model, entries = self, self.entries
        for _ in range(passes):
            mean, variance = model.solution.left_out(model.entry_noise)
            found = find_outliers(entries, mean, variance, entries.weights > 0)
            if np.array_equal(found, model.outliers):
                break
            # An iterative solver would be slow to forget what has outweighed all the rest.
            squares = (entries.values - mean) ** 2 * (entries.weights > 0) * ~model.outliers
            afresh = squares[found].sum() > np.sum(entries.values[~found] ** 2)
            model = replace(model, outliers=found)._solved(afresh=afresh)
        return model

    def stepped(self) -> "GaussianProcess":
        """Move the noise, then each covariance, so that squares seen and expected agree better."""
        entries, order = self.entries, len(self.covariances)
        seen, expected = self.solution.residual_squares()
        overall = max(seen.sum() / max(expected.sum(), 1e-100), 1e-4)
        factors, pace = [], 0.5 if self.steps < _SLOW_STEPS else 1.0
        for mode, old in enumerate(self.noise_factors):
            sums = entries.slice_sums(seen, mode) / overall, entries.slice_sums(expected, mode)
            ratios = (sums[0] + _SLICE_PRIOR) / (sums[1] + _SLICE_PRIOR)
            factors.append(old * (overall**pace * ratios**0.5) ** (1 / order))
        falling = overall < 0.93 and self._above_floor
        model = replace(self, noise_factors=factors, steps=self.steps + 1, falling=falling)
        covariances, weights = [], _slice_weights(entries, model._precisions)
        for mode, covariance in enumerate(self.covariances):
            new = covariance.updated(*self.solution.grams(mode), weights[mode])
            # Every mode's step mends the overall size, so each keeps only its share of that.
            covariances.append(rescaled(new, (covariance.trace / new.trace) ** (1 - 1 / order)))
        return replace(model, covariances=covariances)._solved()

    def _solved(self, effort: int = 1, afresh: bool = False) -> "GaussianProcess":
        solver, last = type(self.solution), None if afresh else self.solution
        solution = solver(self.entries, self.covariances, self._precisions, last, effort)  # type: ignore[arg-type]
        return replace(self, solution=solution)

    def noise_at(self, rows: Array) -> Array:
        """Return the noise variance at weight 1, on the model's own scale."""
        return np.maximum(_product_at(self.noise_factors, rows), self.solution.least_noise)

    @cached_property
    def entry_noise(self) -> Array:
        """The noise variance of each of the entries, on the model's own scale."""
        weights = self.entries.weights
        return self.noise_at(self.entries.rows) / np.where(weights > 0, weights, 1)

    @property
    def _above_floor(self) -> bool:
        return bool(np.median(self.noise_at(self.entries.rows[:1000])) > self.solution.least_noise)

    @property
    def _precisions(self) -> Array:
        return (self.entries.weights > 0) * ~self.outliers / self.entry_noise

    @cached_property
    def tensor(self) -> TuckerTensor:
        """The posterior mean."""
        noise = math.prod(float(factor.min()) for factor in self.noise_factors)
        return self.scale.tensor_backward(*self.solution.mean(), noise)

    def left_out(self) -> tuple[Array, Array]:
        """Return the mean and variance of each measurement, as the others predict it."""
        (mean, variance), rows = self.solution.left_out(self.entry_noise), self.entries.rows
        mean = self.scale.backward(rows, mean)
        return mean, self.scale.variance_backward(rows, mean, variance)

    def mean(self, rows: Array) -> Array:
        """Return the posterior mean of entries."""
        return self.tensor.entries(rows)

    def variance(self, rows: Array) -> Array:
        """Return the posterior variance of entries, without their noise."""
        return self._variance_backward(rows, self.solution.variance(rows))

    def noise_variance(self, rows: Array) -> Array:
        """Return the noise variance of measurements of weight 1."""
        return self._variance_backward(rows, self.noise_at(rows))

    def covariance(self, rows: Array) -> Array:
        """Return the posterior covariance of entries, up to their scales."""
        return self.solution.covariance(rows)

    def _variance_backward(self, rows: Array, variance: Array) -> Array:
        mean = np.zeros(len(rows)) if self.scale.is_linear else self.tensor.entries(rows)
        return self.scale.variance_backward(rows, mean, variance)


def initial_model(
    entries: Entries, scale: Scale, solver: type[Solution], guess: TuckerTensor | None = None
) -> GaussianProcess:
    """Return a model before its first step. The grid solver can start from a guess."""
    entries, start = _on_scale(entries, scale), None
    weights = _slice_weights(entries, entries.weights)
    covariances = list(map(initial_covariance, entries.shape, entries.positions, weights))
    if guess is not None and solver is GridSolution and max(entries.shape) <= LONGEST_FREE:
        rows = np.indices(entries.shape, dtype=np.int16).reshape(len(covariances), -1).T
        start = scale.forward(rows, guess.to_array().ravel()).reshape(entries.shape)
        start = np.clip(start, entries.values.min(), entries.values.max())
        covariances = [_from_fibers(c, unfold(start, mode)) for mode, c in enumerate(covariances)]
    noise_factors = [np.ones(length) for length in entries.shape]
    solution = solver(entries, covariances, entries.weights, start)
    outliers = np.zeros(len(entries), dtype=bool)
    model = GaussianProcess(entries, scale, covariances, noise_factors, outliers, solution)
    return model.without_outliers(_MOST_PASSES)


def resumed_model(
    entries: Entries, scale: Scale, learnt: Sequence[Covariance], noise_factors: Sequence[Array]
) -> GaussianProcess:
    """Return a model on the grid, with what was learnt from other entries of the same shape."""
    entries = _on_scale(entries, scale)
    precisions = entries.weights / np.maximum(
        _product_at(noise_factors, entries.rows), GridSolution.least_noise
    )
    weights = _slice_weights(entries, precisions)
    covariances = list(map(resumed_covariance, learnt, entries.positions, weights))
    solution, outliers = GridSolution(entries, covariances, precisions), precisions < 0
    parts = entries, scale, covariances, noise_factors, outliers, solution
    return GaussianProcess(*parts, _SLOW_STEPS).without_outliers(_MOST_PASSES)


def _on_scale(entries: Entries, scale: Scale) -> Entries:
    values = np.clip(scale.forward(entries.rows, entries.values), -_LARGEST, _LARGEST)
    return replace(entries, values=values)


def _product_at(factors: Sequence[Array], rows: Array) -> Array:
    return np.asarray(math.prod(f[column] for f, column in zip(factors, rows.T, strict=True)))


def _from_fibers(prior: Covariance, fibers: Array) -> Covariance:
    """Return the sample covariance of some fibers, plus a hundredth of the prior one."""
    assert isinstance(prior, Free)
    root = np.hstack([prior.root / 10, fibers / math.sqrt(fibers.shape[1])])
    return prior.with_root(root, prior.weights)


def _slice_weights(entries: Entries, precisions: Array) -> list[Array]:
    """Return a factor for each slice, whose products over the modes are near the precisions."""
    sums = [entries.slice_sums(precisions, mode) for mode in range(len(entries.shape))]
    return [np.maximum(total / total.mean(), 0.01) for total in sums]
