"""The family for a slowly decaying spectrum: a Gaussian process with a covariance for each mode.

    vec(z) ~ N(0, K_1 ⊗ … ⊗ K_d + noise),

where z is the values on some scale, and the noise variance is a product of one factor for each
slice. Each step of learning raises the marginal likelihood in the K_t and the noise together. At
the start all is noise, so that the strong components are learnt first. For Kronecker covariances,
see Saatçi (2011), "Scalable inference for structured Gaussian process models", chapter 5.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base.progress import advance
from ..._base.types import Array
from ..._statistics.candidate_scales import standardising_scales
from ..._statistics.draws import Draws
from ..._statistics.entries import Entries
from ..._statistics.order import period_of
from ..._statistics.outliers import find_outliers
from ..._statistics.scale import Scale
from ..._statistics.stacking import best_prediction
from ..._tensor import evaluate
from ..._tensor.algebra import multi_product, peak, unfold
from ..._tensor.decompose import hosvd
from ..._tensor.tucker import TuckerTensor
from ..base import Task
from ..interpolated import Interpolated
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

_STEPS = {GridSolution: 10, ExactSolution: 24}  # learning ends there, also to limit overfitting
TRIAL_STEPS = 0.4  # the fraction of those after which scales are compared
_QUICK_GRID = 2**17  # here the steps go on, three times as long at most, while the noise falls
_FEWEST_STEPS = 4  # before which the held-out error can stall by chance
_FEWEST_HELD_OUT = 200  # and with fewer such entries, it can at any step
_LEAST_FALL = 0.02  # of its square less the noise, which is 1% of the error that can be mended
_SLOW_STEPS = 8  # in these the noise falls at half the pace, so that the covariances keep up
_SLICE_PRIOR = 50  # a slice's own noise level counts as much as the common one at so many entries
_LARGEST = 1e8  # a value beyond so many units is cut, which keeps its square in single precision
_PART, _FEWEST_SLICES = 2**14, 16  # entries on which scales are compared, and slices of a mode

Solution = GridSolution | ExactSolution


def fit_gaussian_process(task: Task, solver: type[Solution]) -> "GaussianProcess":
    """Take the first steps on each scale, and go on with the best on held-out entries.

    Scales are compared on a part of a large grid, but not of a cross: a part of that is no cross.
    """
    scales = standardising_scales(task.training) if task.scale is None else [task.scale]
    start = None if task.formula is None else task.formula().local
    axes = task.ordered_modes if len(task.ordered_modes) > 1 else ()  # time does not go round
    may_crop = len(scales) > 1 and solver is GridSolution and start is None
    part = _leading_part(task) if may_crop else task
    if len(scales) > 1 and len(part.scored):
        models = [
            initial_model(part.training, s, solver, start, axes).learnt(TRIAL_STEPS) for s in scales
        ]
        predictions = [model.leave_one_out()[0][part.scored] for model in models]
        best = models[best_prediction(part.entries.subset(part.scored), predictions)]
        if part is task:
            return best.learnt()
        scales = [best.scale]
    return initial_model(task.training, scales[0], solver, start, axes).learnt()


def _leading_part(task: Task) -> Task:
    """Return the task on the first slices of the longest mode, which make a quick grid.

    It is the task itself unless the part is under half of it, and has a fair part of both the
    training and the held-out entries.
    """
    entries, mode = task.entries, int(np.argmax(task.entries.shape))
    length = max(entries.shape[mode] * _PART // entries.size, _FEWEST_SLICES)
    inside, fraction = entries.rows[:, mode] < length, length / entries.shape[mode]
    sets = (task.held_out, ~task.held_out)
    if fraction >= 0.5 or any(np.sum(inside & rows) <= fraction * rows.sum() / 2 for rows in sets):
        return task
    used = tuple(u[:length] if t == mode else u for t, u in enumerate(entries.axes.used))
    part = replace(entries.subset(inside), axes=replace(entries.axes, used=used))
    return Task(part, task.held_out[inside])


@dataclass(frozen=True, eq=False)
class GaussianProcess(Interpolated):
    """A fit to ``entries``, whose values are on ``scale``.

    The noise variance of an entry is the product of its slices' ``noise_factors``, over its weight.
    """

    scale: Scale
    covariances: Sequence[Covariance]
    noise_factors: Sequence[Array]
    solution: Solution
    steps: int = 0
    falling: bool = False  # whether the last step still lowered the noise clearly
    settled: bool = False  # whether steps have ceased to lower the held-out error

    def learnt(self, fraction: float = 1.0, may_settle: bool = True) -> "GaussianProcess":
        """Return the fit after this fraction of all steps of learning.

        On a grid it ``may_settle`` sooner: once steps hardly lower the error on held-out entries.
        That also keeps a free covariance from overfitting. A quick grid gets a second chance.
        """
        model, usual = self, fraction * _STEPS[type(self.solution)]
        is_quick = self.entries.size <= _QUICK_GRID
        most, errors = usual * (3 if fraction == 1 and is_quick else 1), [math.inf] * 2
        may_settle &= int(np.sum(self.entries.weights == 0)) >= _FEWEST_HELD_OUT
        while model.steps < (last := most if model.falling else usual):
            advance(1 / (last - model.steps + 1))
            model = model.stepped()
            if model.steps.bit_count() == 1:  # outliers change less and less, so look less often
                model = model.without_outliers(1)
            if may_settle and isinstance(model.solution, GridSolution):
                errors.append(error := model.solution.held_out_error() ** 2)
                reducible = max(error - float(np.median(model.entry_noise)), 0)
                fall = errors[-2 - is_quick] - error
                if model.steps >= _FEWEST_STEPS and fall < _LEAST_FALL * reducible:
                    return replace(model, settled=True)
        return model

    def reweighted(self, entries: Entries) -> "GaussianProcess":
        """Return what is learnt so far, solved for the same rows under other weights."""
        return replace(self, entries=replace(self.entries, weights=entries.weights))._solved()

    def refit(self, entries: Entries) -> "GaussianProcess":
        """Return the fit to the same rows under other weights."""
        model = self.reweighted(entries).without_outliers()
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

    @cached_property
    def _leave_one_out(self) -> tuple[Array, Array]:
        return self.solution.leave_one_out(self.entry_noise)

    @cached_property
    def suspects(self) -> Array:
        """The entries that it takes for outliers, judged on its own scale."""
        return find_outliers(self.entries, *self._leave_one_out, self.entries.weights > 0)

    def without(self, outliers: Array) -> "GaussianProcess":
        """Solve again without these entries."""
        values, used = self.entries.values, (self.entries.weights > 0) & ~self.outliers
        # An iterative solver would be slow to forget what has outweighed all the rest.
        squares = np.sum((values - self._leave_one_out[0])[used & outliers] ** 2)
        afresh = squares > np.sum(values[~outliers] ** 2)
        return replace(self, outliers=outliers)._solved(afresh=afresh)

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
        falling = (
            overall < 0.93
            and np.median(self.noise_at(entries.rows[:1000])) > self.solution.least_noise
        )
        model = replace(self, noise_factors=factors, steps=self.steps + 1, falling=falling)
        covariances, weights = [], _slice_weights(entries, model._precisions)
        for mode, covariance in enumerate(self.covariances):
            new = covariance.updated(*self.solution.grams(mode), weights[mode])
            # Every mode's step mends the overall size, so each keeps only its fraction of that.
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
    def _precisions(self) -> Array:
        return (self.entries.weights > 0) * ~self.outliers / self.entry_noise

    @property
    def learnt_scale(self) -> Scale:
        """The scale that it is fitted on."""
        return self.scale

    @cached_property
    def _mean(self) -> tuple[Array, list[Array], float]:
        """The posterior mean of z as ``solution.mean`` gives it, and the least noise variance."""
        return *self.solution.mean(), math.prod(float(f.min()) for f in self.noise_factors)

    @cached_property
    def local(self) -> TuckerTensor:
        """The posterior mean."""
        core, factors, noise = self._mean
        if factors and self.scale.is_linear:
            return self.scale.tensor_backward(TuckerTensor(core, factors))
        dense = self.scale.on_block(self.entries.shape).backward(
            multi_product(core, factors), noise
        )
        # What is less than this is rounding in single precision.
        return TuckerTensor(*hosvd(dense, tol=1e-7 * dense.std() / (peak(dense) or 1.0)))

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the mean and variance of each measurement, as the others predict it."""
        return self.scale.at(self.entries.rows).moments_backward(*self._leave_one_out)

    def mean(self, rows: Array) -> Array:
        """Return the posterior mean of entries."""
        core, factors, noise = self._mean
        z = evaluate.entries(core, factors, rows) if factors else core[tuple(rows.T)]
        return self.scale.at(rows).backward(z, noise)

    def variances(self, rows: Array) -> tuple[Array, Array]:
        """Return the variance of that mean's error, and the noise variance at weight 1."""
        mean = np.zeros(len(rows)) if self.scale.is_linear else self.mean(rows)
        both = np.array([self.solution.variance(rows), self.noise_at(rows)])
        return tuple(self.scale.at(rows).variance_backward(mean, both))

    def local_errors(self, rows: Array, draws: Draws) -> Array:
        """Return draws of the errors of new measurements, on its own scale."""
        return draws.with_noise(self.solution.errors(rows, draws), self.noise_at(rows))


def initial_model(
    entries: Entries,
    scale: Scale,
    solver: type[Solution],
    guess: TuckerTensor | None = None,
    ordered_modes: Sequence[int] = (),
) -> GaussianProcess:
    """Return a model before its first step. The grid solver can start from a guess.

    Of the ``ordered_modes``, some may go all round.
    """
    entries, start = _on_scale(entries, scale), None
    weights = _slice_weights(entries, entries.weights)
    periods = [period_of(entries, t) if t in ordered_modes else None for t in range(len(weights))]
    covariances = list(map(initial_covariance, entries.shape, entries.positions, weights, periods))
    if guess is not None and solver is GridSolution and max(entries.shape) <= LONGEST_FREE:
        start = scale.on_block(entries.shape).forward(guess.to_array())
        start = np.clip(start, entries.values.min(), entries.values.max())
        covariances = [_from_fibers(c, unfold(start, mode)) for mode, c in enumerate(covariances)]
    noise_factors = [np.ones(length) for length in entries.shape]
    solution = solver(entries, covariances, entries.weights, start)
    outliers = np.zeros(len(entries), dtype=bool)
    model = GaussianProcess(entries, outliers, scale, covariances, noise_factors, solution)
    return model.without_outliers()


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
    parts = entries, outliers, scale, covariances, noise_factors, solution
    return GaussianProcess(*parts, _SLOW_STEPS).without_outliers()


def _on_scale(entries: Entries, scale: Scale) -> Entries:
    values = np.clip(scale.at(entries.rows).forward(entries.values), -_LARGEST, _LARGEST)
    return replace(entries, values=values)


def _product_at(factors: Sequence[Array], rows: Array) -> Array:
    return np.asarray(math.prod(f[column] for f, column in zip(factors, rows.T, strict=True)))


def _from_fibers(prior: Covariance, fibers: Array) -> Covariance:
    """Return the sample covariance of some fibers, plus a hundredth of the prior one."""
    assert isinstance(prior, Free)
    matrix = prior.matrix / 100 + fibers @ fibers.T / fibers.shape[1]
    return prior.with_matrix(matrix, prior.weights)


def _slice_weights(entries: Entries, precisions: Array) -> list[Array]:
    """Return a factor for each slice, whose products over the modes are near the precisions."""
    sums = [entries.slice_sums(precisions, mode) for mode in range(len(entries.shape))]
    return [np.maximum(total / total.mean(), 0.01) for total in sums]
