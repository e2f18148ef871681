"""From known entries to a posterior: by a blend of all models, or more quickly by one of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from .._base.types import Array, Shape
from .._tensor.tucker import TuckerTensor
from .blend import Blend, best_blend
from .data.observations import Observations
from .data.scale import scale_of_quantities
from .data.validation import at_random, keeping_every_slice, shaped_like_gaps
from .families import FAMILIES
from .families.base import Model, Task
from .families.closed_form import ClosedForm
from .families.gaussian_process.model import solver_for
from .families.low_rank.least_squares import affordable
from .families.low_rank.model import LowRankModel, fit_ranks
from .posterior.interpolation import Interpolation
from .posterior.posterior import Posterior, Validation

#: So many times ``fit_blend`` reports progress, at most.
STEPS = len(FAMILIES) + 2
_QUICK_RANK = 8  # the highest that a quick fit looks for. A gross value stands out from it
_HIDING = 0.002  # from this share on, outliers may have hidden a low rank from a closed form

Report = Callable[[], object]


@dataclass(frozen=True, eq=False)
class _Trial:
    """A blend that has not seen a task's validation set, and the fit to all entries if at hand."""

    data: Observations
    task: Task
    blend: Blend
    low_rank: LowRankModel | None = None

    def posterior(self, caps: Shape) -> Posterior:
        found, validation = self.low_rank, Validation(self.task.scored, self.blend)
        final = self.blend.refit(self.task.entries) if found is None else Blend((found,))
        return Posterior.of(self.data, final, validation, caps, found is not None)


def fit_blend(
    data: Observations, caps: Shape, held_out: Array | None = None, report: Report = lambda: None
) -> Posterior:
    """Fit the low-rank model, and blend in the others unless it suffices. No rank passes ``caps``.

    The validation set is shaped like the gaps, and also holds the entries ``held_out``. If some
    slices may be in other units than the rest, the fit is made both ways, and that set decides.
    """
    mask = shaped_like_gaps(data.entries)
    mask = mask if held_out is None else keeping_every_slice(data.entries, mask | held_out)
    quantities = scale_of_quantities(data.entries)
    scaled = data if quantities is None else data.in_units(quantities)
    trial = _blended(scaled, Task(scaled.entries, mask), caps, report)
    if quantities is not None and not (trial.low_rank and trial.low_rank.is_exact()):
        trials = [_blended(data, Task(data.entries, mask), caps), trial]
        trial = min(trials, key=lambda found: _laplace_loss(found, quantities.mode))
    posterior = trial.posterior(caps)
    report()
    return posterior


def blend_with_closed_form(
    data: Observations,
    caps: Shape,
    held_out: Array,
    solve: Callable[[], ClosedForm],
    may_stand_alone: Callable[[], bool] = lambda: True,
) -> Posterior:
    """Blend the models with a closed form, which has not seen the entries ``held_out``.

    On a tensor that is too large for a Gaussian process, the low-rank model is not worth its time
    either. There the closed form is taken alone, unless many outliers may have hidden a low rank
    from it. ``solve`` and ``may_stand_alone`` are slow, and are called only if they are needed.
    """
    solve, entries = cache(solve), data.entries
    too_large = solver_for(entries, has_start=True) is None
    if too_large and may_stand_alone() and solve().outliers.mean() <= _HIDING:
        return closed_form_alone(data, caps, held_out, solve())
    # Entries that leave a smaller cross whole lie in too few slices to choose ranks by.
    ranking = Task(entries, at_random(entries))
    training_fit, full_fit = fit_ranks(ranking, caps)
    if _is_enough(full_fit):
        return _Trial(data, ranking, Blend((training_fit,)), full_fit).posterior(caps)
    task = Task(entries, held_out, solve().tensor)
    models: list[Model] = [training_fit.refit(task.training), solve(), *_other_models(task)]
    return _Trial(data, task, best_blend(task, models, caps)).posterior(caps)


def closed_form_alone(
    data: Observations, caps: Shape, held_out: Array, closed_form: ClosedForm
) -> Posterior:
    """Return the posterior of a closed form, whose bars come from the entries ``held_out``."""
    return _Trial(data, Task(data.entries, held_out), Blend((closed_form,))).posterior(caps)


def quick_low_rank(data: Observations) -> Posterior:
    """Fit only the low-rank model, at small ranks. That is quick, and enough to name outliers."""
    return _quick_trial(data).posterior(data.entries.shape)


def quick_low_rank_if_adequate(data: Observations) -> Posterior | None:
    """Return that quick fit if it leaves only white noise, and else None."""
    trial = _quick_trial(data)
    return None if trial.low_rank is None else trial.posterior(data.entries.shape)


def refit_low_rank(data: Observations, caps: Shape, start: TuckerTensor) -> Posterior | None:
    """Fit all entries from a tensor that leaves only white noise, unless that is too much work."""
    if not affordable(data.entries.shape, start.ranks, len(data.entries)):
        return None
    return _low_rank_alone(data, caps, LowRankModel.of(data.entries, start).refit(data.entries))


def low_rank_as_given(data: Observations, caps: Shape, tensor: TuckerTensor) -> Posterior:
    """Return the posterior around a tensor that is known to leave only white noise."""
    return _low_rank_alone(data, caps, LowRankModel.of(data.entries, tensor))


def _quick_trial(data: Observations) -> _Trial:
    task = Task(data.entries, at_random(data.entries))
    training_fit, full_fit = fit_ranks(task, (_QUICK_RANK,) * len(data.entries.shape))
    return _Trial(data, task, Blend((training_fit,)), full_fit)


def _low_rank_alone(data: Observations, caps: Shape, model: LowRankModel) -> Posterior:
    nothing = np.zeros(len(data.entries), dtype=bool)
    return _Trial(data, Task(data.entries, nothing), Blend((model,)), model).posterior(caps)


def _blended(data: Observations, task: Task, caps: Shape, report: Report = lambda: None) -> _Trial:
    training_fit, full_fit = fit_ranks(task, caps)
    report()
    if _is_enough(full_fit):
        return _Trial(data, task, Blend((training_fit,)), full_fit)
    models = [training_fit, *_other_models(task, report)]
    return _Trial(data, task, best_blend(task, models, caps))


def _other_models(task: Task, report: Report = lambda: None) -> list[Model]:
    models = []
    for family in FAMILIES:
        models.append(family(task))
        report()
    return [model for model in models if model is not None]


def _is_enough(model: LowRankModel | None) -> bool:
    """Tell whether no other model could improve on a low-rank one that explains the entries.

    In noise, a Gaussian process can still gain from a mode whose neighbouring levels are alike.
    """
    if model is None or model.is_exact():
        return model is not None
    tensor, modes = model.tensor.truncate(), enumerate(model.fit.sampling.entries.positions)
    return not any(Interpolation(tensor, mode, positions).is_smooth for mode, positions in modes)


def _laplace_loss(trial: _Trial, mode: int) -> float:
    """Return the sum over a mode's slices of count × log(mean absolute validation error).

    Up to a constant, that is minus the log-likelihood under Laplace noise whose size differs from
    slice to slice. So no slice counts for more because of its unit.
    """
    entries, scale = trial.task.entries, trial.data.scale
    rows, values = entries.rows[trial.task.scored], entries.values[trial.task.scored]
    errors = np.abs(values - trial.blend.tensor.entries(rows)) * (scale.units_at(rows) / scale.unit)
    counts, sums = np.bincount(rows[:, mode]), np.bincount(rows[:, mode], errors)
    return float(counts @ np.log(sums / np.maximum(counts, 1) + 1e-100))
