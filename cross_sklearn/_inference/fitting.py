"""Fitting the families to the training entries, and weighting them on the held-out ones."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.progress import stage
from .._base.rows import thinned
from .._base.types import Array
from .._models.base import Model, Task
from .._statistics.axes import Points
from .._statistics.entries import Entries
from .._statistics.stacking import doubts, inlier_errors, is_usually_nearer, stack
from .._tensor.tucker import capped
from .blend import Blend
from .plan import Family

_ENOUGH = 100  # held-out entries, with which a weight that is off costs about 1% of squared error
_GAPS = 300  # that give a typical variance
_EASIER = 1.3  # times the gaps' variance, held-out entries may have for lying beside more gaps
_FAINT = 0.01  # noise with this fraction of the variance leaves little structure to find
_NEARLY_ALL = 0.8  # with this weight beside the other models, a low rank in noise stands alone

#: The model of each family. The default of stacking comes last.
Models = dict[Family, Model]


@dataclass(frozen=True, eq=False)
class Validation:
    """For each fold, the numbers of some ``entries``, and the blend that has not seen them.

    ``groups`` is as in ``Fold``, and ``gaps`` as in ``Task``.
    """

    entries: Entries
    folds: Sequence[tuple[Array, Blend]]
    groups: Array | None
    gaps: Points

    @property
    def blend(self) -> Blend:
        """The blend of the first fold, which holds out the fewest entries."""
        return self.folds[0][1]

    @cached_property
    def numbers(self) -> Array:
        """The entries of all folds."""
        return np.concatenate([numbers for numbers, _ in self.folds])

    def predictions(self, variance: bool) -> tuple[Array, Array]:
        """Return the mean of each of those, and if asked for, the variance of its measurement."""
        parts = [blend.predict(self.entries.points(at), variance) for at, blend in self.folds]
        mean, signal, noise, _ = np.hstack(list(map(np.array, parts)))
        return mean, signal + noise / self.entries.weights[self.numbers]

    @cached_property
    def optimism(self) -> float:
        """The factor by which the blend takes the gaps for easier than any fold could show.

        Between sensors that are read in turn, it cannot tell noise from signal, and believes the
        gaps all but known. Holding a reading out breaks that pattern. The ratio of their typical
        variances counts only beyond two standard errors.
        """
        numbers = self.folds[0][0]
        if len(numbers) == 0 or len(self.gaps) < _GAPS / 3:
            return 1.0
        places = self.entries.points(numbers[thinned(len(numbers), _GAPS)]), self.gaps[:_GAPS]
        logs = [np.log(np.array(self.blend.predict(at, True))[1:].sum(0) + 1e-100) for at in places]
        logs = [np.clip(part, *np.quantile(part, [0.1, 0.9])) for part in logs]
        chance = 2 * np.sqrt(sum(part.var() / len(part) for part in logs))
        ratio = max(float(np.exp(logs[0].mean() - logs[1].mean() - chance)), _EASIER)
        return min(ratio, (ratio / _EASIER) ** 2)


def fit_families(families: Sequence[Family], task: Task) -> Models:
    """Fit one family after another, unless a model turns out to need no other beside it."""
    models: Models = {}
    scale = None
    for number, family in enumerate(families):
        with stage(1.5 / (len(families) - number + 1)):
            model = family.fit(replace(task, scale=scale, rivals=list(models.values())))
        if model is not None:
            models = {f: m for f, m in models.items() if f is not family.replaces} | {family: model}
            scale = model.learnt_scale or scale
        is_tested = all(later.is_slow for later in families[number + 1 :])
        for candidate, model in models.items():
            if _suffices(candidate, models, task, is_tested):
                # A model of time stays, for the times without data.
                return {f: m for f, m in models.items() if m.time_mode is not None} | {
                    candidate: model
                }
    default = _default(models, task)
    return dict(sorted(models.items(), key=lambda pair: pair[0] is default))


def _default(models: Models, task: Task) -> Family:
    """Return the first family that may be the default, or one that beats it in most groups."""
    best, *others = [family for family in models if family.is_default] or list(models)[-1:]
    if task.groups is not None and others and len(task.scored):
        values, groups = task.entries.values[task.scored], task.groups[task.scored]
        errors = {f: values - _predicted(models[f], task) for f in (best, *others)}
        for family in others:
            best = family if is_usually_nearer(errors[family], errors[best], groups) else best
    return best


def _suffices(family: Family, models: Models, task: Task, is_tested: bool) -> bool:
    """Tell whether no other family could improve on a model that leaves only white noise.

    In noise, others can still gain from a mode whose neighbouring levels are alike. And what looks
    like strong noise may be structure that another family sees. So once all the quick ones are
    fitted, and the model ``is_tested``, it must get nearly all the weight beside them.
    """
    if (fit := models[family].adequate_fit) is None or fit.is_exact:
        return fit is not None
    if any(map(fit.is_smooth, range(len(task.entries.shape)))):
        return False
    # A row of a matrix may have too few entries for least squares to be the best that it gets.
    is_faint = np.median(fit.leave_one_out()[1]) < _FAINT * np.var(
        task.entries.values[~fit.outliers]
    )
    if is_faint and not task.entries.is_matrix:
        return True
    return is_tested and _weights([(task, models)])[family] >= _NEARLY_ALL


def stack_models(models: Models, task: Task, later: Iterator[Task]) -> Validation:
    """Weight the models of a task by their errors on its held-out entries.

    While those are few, the families are fitted to ``later`` folds too. Families of weight zero
    drop out, except the default. If there are 100 entries or more, all get a second fold first.
    """
    folds, default = [(task, models)], list(models)[-1]
    weights, is_settled = _weights(folds), models[default].adequate_fit is not None
    while not is_settled and sum(len(fold.scored) for fold, _ in folds) < _ENOUGH:
        if (fold := next(later, None)) is None:
            break
        is_early = len(folds) == 1 and len(task.entries) >= _ENOUGH
        kept = [
            family for family, weight in weights.items() if weight or is_early or family is default
        ]
        fits = {
            f: f.fit(replace(fold, previous=models[f], scale=models[f].learnt_scale)) for f in kept
        }
        folds.append((fold, {family: fit for family, fit in fits.items() if fit is not None}))
        weights = _weights(folds)
    blends = [(t.scored, Blend({fits[f]: w for f, w in weights.items()})) for t, fits in folds]
    return Validation(task.entries, blends, task.groups, task.gaps)


def _weights(folds: Sequence[tuple[Task, Models]]) -> dict[Family, float]:
    """Stack the families of the last fold, on the held-out entries of all folds."""
    (task, models), numbers = folds[-1], np.concatenate([fold.scored for fold, _ in folds])
    if len(models) == 1:
        return dict.fromkeys(models, 1.0)
    order = np.argsort(numbers)
    predictions = [np.hstack([_predicted(fits[f], t) for t, fits in folds])[order] for f in models]
    held_out = task.entries.subset(numbers := numbers[order])
    doubt = doubts_of(models, task)
    if task.groups is None:
        weights = stack(inlier_errors(held_out, predictions), None, doubt)
    else:  # large errors come in runs, and only a model of time can tell those from outliers
        inliers = ~np.any([model.outliers[numbers] for model in models.values()], axis=0)
        errors = (held_out.values - np.array(predictions)) * np.sqrt(held_out.weights)
        weights = stack(errors * inliers, task.groups[numbers], doubt)
    return dict(zip(models, weights.tolist(), strict=True))


def doubts_of(models: Models, task: Task) -> Array:
    """Return each model's doubt. The last is the default."""
    if len(task.gaps) == 0 or len(task.scored) == 0:
        return np.zeros(len(models))
    numbers = task.scored[thinned(len(task.scored), len(task.gaps))]
    places = task.entries.points(numbers), task.gaps
    held_out, gaps = (
        np.array([m.predict(at, False).mean for m in models.values()]) for at in places
    )
    return doubts(task.entries.values[numbers], held_out, gaps)


def _predicted(model: Model, task: Task) -> Array:
    """Return a model's held-out entries. Under given ranks, it is judged by its Tucker tensor."""
    if task.ranks is None:
        return model.predict(task.points, False).mean
    return capped(model.local, task.ranks).entries(task.entries.rows[task.scored])
