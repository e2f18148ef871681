"""Fitting the models, and choosing or blending them on held-out entries."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from .._base.types import Array, Shape
from .._tensor.tucker import TuckerTensor, capped, summed
from .covariance import CovarianceModel, Solution, first_model, solver_for
from .entries import Entries, thinned
from .grid_solver import GridSolution
from .held_out import at_random, shaped_like_gaps
from .interpolation import Interpolation
from .low_rank import LowRankModel
from .model import Model
from .noise import find_outliers
from .rank_search import search_ranks
from .smooth import smooth_model
from .transforms import offered_transforms

#: So many times ``fit_blend`` reports progress, at most.
STAGES = 4
#: A gross value stands out from so few components.
SCREENING_RANK = 8
_JUDGES = 20_000  # held-out entries beyond so many tell no more
_LEAST_SHARE = 0.1  # a model with less of the blend is not worth its refit
_TRIAL_GRID = 2**17  # entries of the grid that are enough to judge a scale
_TRIAL_STEPS = 0.4  # the share of its steps after which a scale is judged


@dataclass(frozen=True, eq=False)
class Blend:
    """Models with shares that sum to 1, the largest first."""

    shares: tuple[float, ...]
    models: tuple[Model, ...]

    @cached_property
    def tensor(self) -> TuckerTensor:
        """The mean of their tensors."""
        return summed([(s, m.tensor) for s, m in zip(self.shares, self.models, strict=True)])

    def mean_of(self, figure: Callable[[Model], Array]) -> Array:
        """Return the weighted mean of some figure of the models."""
        return np.tensordot(self.shares, [figure(model) for model in self.models], 1)


@dataclass(frozen=True, eq=False)
class Choice:
    """The blend for all entries, and the same blend before it saw the rows numbered ``held``.

    ``white`` says that a low rank leaves only white noise, so that its own variances hold.
    """

    entries: Entries
    blend: Blend
    trial: Blend
    held: Array
    white: bool


def sole(entries: Entries, model: Model) -> Choice:
    """Return a model that needed no rival."""
    blend = Blend((1.0,), (model,))
    return Choice(entries, blend, blend, np.empty(0, dtype=np.int64), white=True)


def fit_blend(
    entries: Entries,
    caps: Shape,
    held: Array | None = None,
    rival: Callable[[Array], Model] | None = None,
    report: Callable[[], object] = int,
) -> Choice:
    """Fit what can be afforded, and blend it.

    ``held`` marks the rows to judge on, by default some shaped like the gaps. ``rival`` fits one
    more model to the other rows, from structure that only the caller knows.
    """
    held = shaped_like_gaps(entries) if held is None else held
    training, judges = entries.weighted(~held), _few(held)
    # Entries that leave a rival's structure whole depend on too few slices to judge a rank.
    apart = held if rival is None else at_random(entries)
    first, white = white_fit(entries, caps, apart)
    report()
    if white is not None:
        return Choice(entries, Blend((1.0,), (white,)), Blend((1.0,), (first,)), _few(apart), True)
    trials: list[Model] = [first if rival is None else first.refit(training)]
    trials += [rival(held)] if rival else []
    if solver := solver_for(entries, on_cross=rival is not None):
        start = _best_start(entries, held, solver, trials[-1].tensor if rival else None)
        report()
        trials.append(start.climbed())
        trials += filter(None, [smooth_model(training)] if len(judges) else [])
    report()
    shares = _shares(entries, judges, [capped(model.tensor, caps) for model in trials])
    order = [k for k in np.argsort(-shares, kind="stable") if shares[k]]
    kept, parts = tuple(trials[k] for k in order), tuple(shares[order].tolist())
    blend = Blend(parts, tuple(model.refit(entries) for model in kept))
    report()
    return Choice(entries, blend, Blend(parts, kept), judges, white=False)


def _best_start(
    entries: Entries, held: Array, solver: type[Solution], guess: TuckerTensor | None
) -> CovarianceModel:
    """Return the covariance model on the scale that best predicts the rows ``held``."""
    training = entries.weighted(~held)
    transforms = offered_transforms(training)
    if len(transforms) == 1 or not held.any():
        return first_model(training, transforms[0], solver, guess)
    # A large grid is judged on the start of its longest mode.
    mode = int(np.argmax(entries.shape))
    length = max(entries.shape[mode] * _TRIAL_GRID // entries.size, 16)
    inside = entries.rows[:, mode] < length
    if (
        solver is GridSolution
        and 2 * length < entries.shape[mode]
        and 0.02 * inside.sum() < held[inside].sum() < 0.5 * inside.sum()
    ):
        part = entries.cropped(mode, length)
        starts = [
            first_model(part.weighted(~held[inside]), t.cropped(mode, length), solver, None)
            for t in transforms
        ]
        return first_model(
            training, transforms[_judged(part, held[inside], starts)[0]], solver, guess
        )
    return _judged(entries, held, [first_model(training, t, solver, guess) for t in transforms])[1]


def _judged(
    entries: Entries, held: Array, starts: list[CovarianceModel]
) -> tuple[int, CovarianceModel]:
    models, judges = [model.climbed(_TRIAL_STEPS) for model in starts], _few(held)
    errors = _errors(entries, judges, [model.left_out()[0][judges] for model in models])
    best = int(np.argmin(np.sum(errors**2, axis=1)))
    return best, models[best]


def white_fit(
    entries: Entries, caps: Shape, held: Array, smooth: bool = False
) -> tuple[LowRankModel, LowRankModel | None]:
    """Return the low-rank fit without the rows ``held``, and that to all if it needs no rival.

    It needs none if it is exact, or leaves white noise. Unless ``smooth``, the latter holds only
    if no mode is ordered, since the covariance model would gain from that.
    """
    training = entries.weighted(~held)
    start, bracketed = search_ranks(training, caps)
    first = LowRankModel.of(training, start).screened()
    sharp = bracketed and first.ends_sharply()
    # With few entries, those held out can be what an exact fit lacks.
    if not (sharp or (not bracketed and (len(entries) < _JUDGES or first.is_exact(1e-6)))):
        return first, None
    model = first.refit(entries)
    if model.is_exact():
        return first, model
    tensor, modes = model.tensor.truncate(), enumerate(entries.positions)
    white = sharp and _is_white(model, first, entries, _few(held))
    rough = white and (smooth or not any(Interpolation(tensor, t, at).ordered for t, at in modes))
    return first, model if rough else None


def _few(held: Array) -> Array:
    numbers = np.flatnonzero(held)
    return numbers[thinned(len(numbers), _JUDGES)]


def _is_white(model: LowRankModel, trial: LowRankModel, entries: Entries, judges: Array) -> bool:
    """Tell whether the spectrum has no tail, and held-out errors are as the model expects."""
    judges = judges[~model.outliers[judges]]
    rows = entries.rows[judges]
    noise = model.noise(rows) / entries.weights[judges]
    squares = (entries.values[judges] - trial.tensor.entries(rows)) ** 2
    expected = noise + trial.variance(rows) * (model.fit.variance / trial.fit.variance)
    return model.ends_sharply() and np.sum(np.minimum(squares / expected, 9)) <= 2 * len(judges)


def _errors(entries: Entries, judges: Array, predictions: list[Array]) -> Array:
    """Return the weighted errors, less the best prediction's outliers that no other comes near."""
    judged = entries.subset(np.isin(np.arange(len(entries)), judges))
    errors = (judged.values - np.array(predictions)) * np.sqrt(judged.weights)
    best = int(np.argmin(np.median(np.abs(errors), axis=1)))
    gross = find_outliers(judged, predictions[best], 1 / judged.weights, judged.weights > 0)
    return errors[:, ~gross | (2 * np.abs(errors).min(axis=0) < np.abs(errors[best]))]


def _shares(entries: Entries, judges: Array, tensors: list[TuckerTensor]) -> Array:
    """Return the convex combination with the least held-out squared error. Ties go to the last."""
    shares = np.eye(len(tensors))[-1]
    if len(judges) == 0:
        return shares
    errors = _errors(entries, judges, [tensor.entries(entries.rows[judges]) for tensor in tensors])
    errors /= np.linalg.norm(errors, axis=1).min() + 1e-100
    active = np.ones(len(tensors), dtype=bool)
    for _ in tensors:
        # Under this last equation, least squares over the cone is least squares over the simplex.
        system = np.vstack([np.clip(errors[active].T, -1e6, 1e6), np.ones(active.sum())])
        found = nnls(system, np.eye(1, len(system), len(system) - 1)[0], maxiter=100)[0]
        shares[:], shares[active] = 0, found / found.sum()
        if np.array_equal(active, active := shares >= _LEAST_SHARE):
            break
    return shares
