"""From known entries to a posterior: by a blend of all models, or more quickly by one of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from .._base.progress import stage
from .._base.types import Array, Shape
from .._models.base import Family, Model, Task
from .._models.closed_form import ClosedForm
from .._models.factorial.model import MOST_RUNS
from .._models.gaussian_process.model import solver_for
from .._models.low_rank.least_squares import affordable
from .._models.low_rank.model import LowRankModel, fit_at_ranks, fit_ranks
from .._models.low_rank.on_scale import fit_low_rank_on
from .._models.samples.model import fit_samples, has_samples
from .._statistics.observations import Observations
from .._statistics.scale import scale_of_quantities
from .._statistics.splitters import at_random, keeping_every_slice, shaped_like_gaps
from .._tensor.tucker import TuckerTensor
from .blend import Blend
from .cross_validation import Validation, validate
from .posterior import Posterior
from .selection import (
    can_learn_slices,
    factorial_family,
    is_enough,
    logarithmic_scale,
    other_models,
)
from .units import factorial_prefers, validation_loss

_QUICK_RANK = 8  # the highest that a quick fit looks for. A gross value stands out from it
_HIDING = 0.002  # from this share on, outliers may have hidden a low rank from a closed form


@dataclass(frozen=True, eq=False)
class _Trial:
    """The blends that have not seen the held-out entries, and the fit to all entries if at hand."""

    data: Observations
    validation: Validation
    low_rank: LowRankModel | None = None

    def posterior(self, caps: Shape) -> Posterior:
        found, trial = self.low_rank, self.validation.blend
        final = trial.refit(self.data.entries) if found is None else Blend((found,))
        return Posterior.of(self.data, final, self.validation, caps, found is not None)


def fit_blend(
    data: Observations,
    caps: Shape,
    held_out: Array | None = None,
    as_tensor: bool = True,
) -> Posterior:
    """Fit the low-rank model, and blend in the others unless it suffices. No rank passes ``caps``.

    The validation set is shaped like the gaps. It also holds the entries ``held_out``, or without
    those it has several folds if it is small. If some slices may be in other units than the rest,
    the fit is made both ways and that set decides, or for a small table a quick fit does.
    ``as_tensor`` says that the caller will use the estimate's tensor, and not single entries.
    """
    mask = shaped_like_gaps(data.entries)
    mask = mask if held_out is None else keeping_every_slice(data.entries, mask | held_out)
    blended = partial(_blended, mask=mask, caps=caps, folds=held_out is None, as_tensor=as_tensor)
    quantities = scale_of_quantities(data.entries)
    if quantities is None:
        trial = blended(data)
    elif len(data.entries) <= MOST_RUNS and not as_tensor:
        in_units = factorial_prefers(quantities, data)
        trial = blended(data.in_units(quantities) if in_units else data)
    else:
        trial = blended(data.in_units(quantities))
        if not (trial.low_rank and trial.low_rank.is_exact()):
            trials = [blended(data), trial]
            trial = min(
                trials,
                key=lambda found: validation_loss(found.data, found.validation, quantities.mode),
            )
    return trial.posterior(caps)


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
    factorial = factorial_family(data, as_tensor=True)
    if is_enough(full_fit, ranking, training_fit, factorial):
        return _Trial(data, Validation.of(ranking, training_fit), full_fit).posterior(caps)
    task = Task(entries, held_out, solve().tensor)
    models: list[Model] = [training_fit.refit(task.training), solve()]
    models += [model for _, model in other_models(task, factorial, as_tensor=True)]
    return _Trial(data, validate(task, models, caps)).posterior(caps)


def closed_form_alone(
    data: Observations, caps: Shape, held_out: Array, closed_form: ClosedForm
) -> Posterior:
    """Return the posterior of a closed form, whose bars come from the entries ``held_out``."""
    return _Trial(data, Validation.of(Task(data.entries, held_out), closed_form)).posterior(caps)


def quick_low_rank(data: Observations, rank: int = _QUICK_RANK) -> Posterior:
    """Fit only the low-rank model. At small ranks that is quick, and enough to name outliers."""
    return _quick_trial(data, rank).posterior(data.entries.shape)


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


def _quick_trial(data: Observations, rank: int = _QUICK_RANK) -> _Trial:
    task = Task(data.entries, at_random(data.entries))
    training_fit, full_fit = fit_ranks(task, (rank,) * len(data.entries.shape))
    return _Trial(data, Validation.of(task, training_fit), full_fit)


def _low_rank_alone(data: Observations, caps: Shape, model: LowRankModel) -> Posterior:
    nothing = np.zeros(len(data.entries), dtype=bool)
    return _Trial(data, Validation.of(Task(data.entries, nothing), model), model).posterior(caps)


@stage(0.7)
def _blended(data: Observations, mask: Array, caps: Shape, folds: bool, as_tensor: bool) -> _Trial:
    task, factorial = Task(data.entries, mask), factorial_family(data, as_tensor)
    families: list[Family] = []
    models: list[Model] = []
    is_thin = has_samples(data.entries)
    if factorial is None or can_learn_slices(data.entries):
        training_fit, full_fit = fit_ranks(task, caps)
        # A row of a thin matrix has too few entries for least squares to be the best that it gets.
        may_suffice = full_fit is not None and (not is_thin or full_fit.is_exact())
        if may_suffice and is_enough(full_fit, task, training_fit, factorial):
            return _Trial(data, Validation.of(task, training_fit), full_fit)
        families.append(lambda fold: fit_at_ranks(fold.training, training_fit.tensor.ranks))
        models.append(training_fit)
    for family, model in other_models(task, factorial, as_tensor):
        families.append(family)
        models.append(model)
    if is_thin:
        families.insert(0, fit_samples)
        models.insert(0, fit_samples(task))
    if folds and (scale := logarithmic_scale(models)) is not None:
        families.insert(0, partial(fit_low_rank_on, scale))
        models.insert(0, fit_low_rank_on(scale, task))
    return _Trial(data, validate(task, models, caps, families if folds else ()))
