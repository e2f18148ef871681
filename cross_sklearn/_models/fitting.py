"""From known entries to a posterior: by a blend of all models, or more quickly by one of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from .._base.types import Array, Shape
from .._tensor.algebra import tucker_dof
from .._tensor.tucker import TuckerTensor
from .blend import Blend
from .cross_validation import Validation, validate
from .data.entries import Entries, thinned
from .data.observations import Observations
from .data.scale import Scale, scale_of_quantities
from .data.validation import at_random, keeping_every_slice, shaped_like_gaps
from .families import FAMILIES
from .families.base import Family, Model, Task
from .families.closed_form import ClosedForm
from .families.factorial.model import MOST_RUNS, fit_factorial
from .families.gaussian_process.covariances import LONGEST_FREE
from .families.gaussian_process.model import FEW_ENTRIES, SPARSEST, solver_for
from .families.low_rank.least_squares import affordable
from .families.low_rank.model import LowRankModel, fit_at_ranks, fit_ranks
from .posterior.interpolation import Interpolation
from .posterior.posterior import Posterior

#: So many times ``fit_blend`` reports progress, at most.
STEPS = len(FAMILIES) + 3
_FEWEST_FOR_FAMILIES = 100  # entries. From fewer they learn nothing that the factorial model lacks
_MANY_FACTORS = 5  # nor do they in a sparse table of so many, where they are slow too
_MOST_DENSE_RUNS = 2000  # that the factorial model takes, where the others make use of the rest
_FAINT = 0.01  # noise with this share of the variance leaves little structure to find
_NEARLY_ALL = 0.8  # with this share beside the factorial model, a low rank in noise stands alone
_QUICK_SAMPLE = 300  # entries on which units are compared
_CLEAR_GAIN = 1.25  # of the typical error. With less, a quiet level is not yet another quantity
_QUICK_RANK = 8  # the highest that a quick fit looks for. A gross value stands out from it
_HIDING = 0.002  # from this share on, outliers may have hidden a low rank from a closed form

Report = Callable[[], object]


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
    report: Report = lambda: None,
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
        trial = blended(data, report=report)
    elif len(data.entries) <= MOST_RUNS and not as_tensor:
        in_units = _factorial_prefers(quantities, data)
        trial = blended(data.in_units(quantities) if in_units else data, report=report)
    else:
        trial = blended(data.in_units(quantities), report=report)
        if not (trial.low_rank and trial.low_rank.is_exact()):
            trials = [blended(data, report=lambda: None), trial]
            trial = min(trials, key=lambda found: _validation_loss(found, quantities.mode))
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
    factorial = _factorial_family(data, as_tensor=True)
    if _is_enough(full_fit, ranking, training_fit, factorial):
        return _Trial(data, Validation.of(ranking, training_fit), full_fit).posterior(caps)
    task = Task(entries, held_out, solve().tensor)
    models: list[Model] = [training_fit.refit(task.training), solve()]
    models += [model for _, model in _other_models(task, factorial)]
    return _Trial(data, validate(task, models, caps)).posterior(caps)


def closed_form_alone(
    data: Observations, caps: Shape, held_out: Array, closed_form: ClosedForm
) -> Posterior:
    """Return the posterior of a closed form, whose bars come from the entries ``held_out``."""
    return _Trial(data, Validation.of(Task(data.entries, held_out), closed_form)).posterior(caps)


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
    return _Trial(data, Validation.of(task, training_fit), full_fit)


def _low_rank_alone(data: Observations, caps: Shape, model: LowRankModel) -> Posterior:
    nothing = np.zeros(len(data.entries), dtype=bool)
    return _Trial(data, Validation.of(Task(data.entries, nothing), model), model).posterior(caps)


def _blended(
    data: Observations, mask: Array, caps: Shape, folds: bool, as_tensor: bool, report: Report
) -> _Trial:
    task, factorial = Task(data.entries, mask), _factorial_family(data, as_tensor)
    families: list[Family] = []
    models: list[Model] = []
    if factorial is None or _can_learn_slices(data.entries):
        training_fit, full_fit = fit_ranks(task, caps)
        report()
        if _is_enough(full_fit, task, training_fit, factorial):
            return _Trial(data, Validation.of(task, training_fit), full_fit)
        families.append(lambda fold: fit_at_ranks(fold.training, training_fit.tensor.ranks))
        models.append(training_fit)
    for family, model in _other_models(task, factorial):
        families.append(family)
        models.append(model)
        report()
    return _Trial(data, validate(task, models, caps, families if folds else ()))


def _factorial_family(data: Observations, as_tensor: bool) -> Family | None:
    """Return what gives the factorial model of a task, unless the others are as good and quicker.

    They are so with many entries, if those are a fair share of the tensor or the result is one.
    """
    count, is_sparse = len(data.entries), _is_sparse(data.entries)
    if count > (FEW_ENTRIES if as_tensor else np.inf if is_sparse else MOST_RUNS):
        return None
    most = MOST_RUNS if is_sparse else _MOST_DENSE_RUNS
    fit = cache(lambda: fit_factorial(data, most, as_tensor))
    return lambda task: fit().refit(task.training)


def _other_models(task: Task, factorial: Family | None) -> Iterator[tuple[Family, Model]]:
    """Yield the families that apply, each with its model. The last is the blend's default."""
    entries, families = task.entries, list(FAMILIES)
    if factorial is not None:
        too_few = len(entries) < _FEWEST_FOR_FAMILIES or not _can_learn_slices(entries)
        too_thin = len(entries.shape) >= _MANY_FACTORS and _is_sparse(entries)
        families = [factorial] if too_few or too_thin else [*families, factorial]
    for family in families:
        if (model := family(task)) is not None:
            yield family, model


def _is_sparse(entries: Entries) -> bool:
    return entries.size > SPARSEST * len(entries)


def _can_learn_slices(entries: Entries) -> bool:
    """Tell whether entries outnumber the parameters of rank 1, and a long mode twice over."""
    shape, count = entries.shape, len(entries)
    return count > tucker_dof(shape, (1,) * len(shape)) and max(shape) <= max(
        count / 2, LONGEST_FREE
    )


def _is_enough(
    model: LowRankModel | None, task: Task, training_fit: LowRankModel, factorial: Family | None
) -> bool:
    """Tell whether no other model could improve on a low-rank one that explains the entries.

    In noise, a Gaussian process can still gain from a mode whose neighbouring levels are alike.
    And among few entries, what looks like strong noise may be structure that another model sees.
    """
    if model is None or model.is_exact():
        return model is not None
    tensor, modes = model.tensor.truncate(), enumerate(task.entries.positions)
    if any(Interpolation(tensor, mode, positions).is_smooth for mode, positions in modes):
        return False
    faint = model.fit.variance < _FAINT * np.var(task.entries.values[~model.outliers])
    if faint or factorial is None or (other := factorial(task)) is None:
        return True
    blend = validate(task, [training_fit, other], task.entries.shape).blend
    return blend.models[0] is training_fit and blend.shares[0] >= _NEARLY_ALL


def _factorial_prefers(quantities: Scale, data: Observations) -> bool:
    """Tell whether a sample of the entries is predicted far better in these units."""
    sample = np.isin(np.arange(len(data.entries)), thinned(len(data.entries), _QUICK_SAMPLE))
    data, losses = replace(data, entries=data.entries.subset(sample)), []
    for part in (data, data.in_units(quantities)):
        errors = part.entries.values - fit_factorial(part, MOST_RUNS, False).left_out()[0]
        losses.append(_laplace_loss(part, part.entries.rows, errors, quantities.mode))
    return losses[1] + len(data.entries) * np.log(_CLEAR_GAIN) < losses[0]


def _validation_loss(trial: _Trial, mode: int) -> float:
    entries, (numbers, blend) = trial.data.entries, trial.validation.folds[0]
    rows = entries.rows[numbers]
    return _laplace_loss(trial.data, rows, entries.values[numbers] - blend.mean(rows), mode)


def _laplace_loss(data: Observations, rows: Array, errors: Array, mode: int) -> float:
    """Return the sum over a mode's slices of count × log(mean absolute error).

    Up to a constant, that is minus the log-likelihood under Laplace noise whose size differs from
    slice to slice. So no slice counts for more because of its unit.
    """
    errors = np.abs(errors) * (data.scale.units_at(rows) / data.scale.unit)
    counts, sums = np.bincount(rows[:, mode]), np.bincount(rows[:, mode], errors)
    return float(counts @ np.log(sums / np.maximum(counts, 1) + 1e-100))
