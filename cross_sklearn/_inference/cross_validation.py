"""Finding each model's share of the blend, from entries that it has not seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.types import Array, Shape
from .._models.base import Family, Model, Task
from .._statistics.entries import Entries
from .._statistics.splitters import next_fold
from .._statistics.stacking import best_shares
from .._tensor.tucker import capped
from .blend import Blend

_ENOUGH = 100  # held-out entries, with which a share that is off costs about 1% of squared error
_MOST_FOLDS = 5


@dataclass(frozen=True, eq=False)
class Validation:
    """For each fold, the numbers of some entries, and the blend that has not seen them."""

    entries: Entries
    folds: Sequence[tuple[Array, Blend]]

    @classmethod
    def of(cls, task: Task, model: Model) -> "Validation":
        """Hold one model of a task's training entries."""
        return cls(task.entries, [(task.scored, Blend((model,)))])

    @property
    def blend(self) -> Blend:
        """The blend of the first fold, which holds out the fewest entries."""
        return self.folds[0][1]

    @cached_property
    def numbers(self) -> Array:
        """The entries of all folds."""
        return np.concatenate([numbers for numbers, _ in self.folds])

    @cached_property
    def mean(self) -> Array:
        """Each of those as predicted without it."""
        return np.concatenate([blend.mean(self.entries.rows[at]) for at, blend in self.folds])

    @cached_property
    def variance(self) -> Array:
        """The variance of each measurement about that, as the models expect it."""
        moments = [blend.moments(self.entries.rows[at]) for at, blend in self.folds if len(at)]
        _, signal, noise = np.hstack(moments)
        return signal + noise / self.entries.weights[self.numbers] + 1e-60


def validate(
    task: Task, models: Sequence[Model], caps: Shape, families: Sequence[Family] = ()
) -> Validation:
    """Weight models of a task's training entries by their errors at ranks up to ``caps``.

    The last model is the default. If the ``families`` that made the models are given, and the
    validation set is small, they are fitted on more folds. A model without a share is not fitted
    again, except after the first fold if there are entries enough for it to gain one.
    """
    entries, folds = task.entries, [(task.scored, dict(enumerate(models)))]
    predictions, taken = np.zeros((len(models), len(entries))), np.zeros(len(entries), dtype=bool)
    if len(task.scored) == 0:
        return Validation.of(task, models[-1])
    while True:
        numbers, fitted = folds[-1]
        running, taken[numbers] = list(fitted), True
        for k, model in fitted.items():
            predictions[k, numbers] = _capped_mean(model, entries, numbers, caps)
        shares = best_shares(Task(entries, taken).errors(list(predictions[running][:, taken])))
        if not families or taken.sum() >= _ENOUGH or len(folds) == _MOST_FOLDS:
            break
        if not (task := Task(entries, next_fold(entries, taken, len(folds)))).held_out.any():
            break
        is_early = len(folds) == 1 and len(entries) >= _ENOUGH
        stay = (shares > 0) | (np.array(running) == len(models) - 1) | is_early
        refits = {k: families[k](task) for k, kept in zip(running, stay, strict=True) if kept}
        folds.append((task.scored, {k: fit for k, fit in refits.items() if fit is not None}))
    blends = [(at, Blend.of([fitted[k] for k in running], shares)) for at, fitted in folds]
    return Validation(entries, blends)


def _capped_mean(model: Model, entries: Entries, numbers: Array, caps: Shape) -> Array:
    if np.any(np.less(caps, entries.shape)):
        return capped(model.tensor, caps).entries(entries.rows[numbers])
    return model.mean(entries.rows[numbers])
