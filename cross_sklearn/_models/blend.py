"""A weighted mean of models, with the shares that predict a validation set best (stacking)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from .._base.types import Array, Shape
from .._tensor.tucker import TuckerTensor, capped, summed
from .data.entries import Entries
from .families.base import Model, Task

_LEAST_SHARE = 0.1  # a model with less of the blend is not worth its refit
_PRIOR_ENTRIES = 10  # a share for any model but the last costs the squared errors of so many


@dataclass(frozen=True, eq=False)
class Blend:
    """Models with shares that sum to 1, the largest first."""

    models: tuple[Model, ...]
    shares: tuple[float, ...] = (1.0,)

    @cached_property
    def tensor(self) -> TuckerTensor:
        """The weighted mean of their tensors."""
        return summed([(s, m.tensor) for s, m in zip(self.shares, self.models, strict=True)])

    def mean_of(self, figure: Callable[[Model], Array]) -> Array:
        """Return the weighted mean of some figure of the models."""
        return np.tensordot(self.shares, [figure(model) for model in self.models], 1)

    def refit(self, entries: Entries) -> "Blend":
        """Return the same shares of the models refitted to these entries."""
        return Blend(tuple(model.refit(entries) for model in self.models), self.shares)


def best_blend(task: Task, models: Sequence[Model], caps: Shape) -> Blend:
    """Weight models of the training entries by their validation errors at ranks up to ``caps``.

    The last model is the default. It is taken without a validation set, and a small one, which
    could favour any model by chance, moves the shares only a little away from it.
    """
    if len(task.scored) == 0 or len(models) == 1:
        return Blend((models[-1],))
    rows = task.entries.rows[task.scored]
    shares = _best_shares(task.errors([capped(m.tensor, caps).entries(rows) for m in models]))
    order = [k for k in np.argsort(-shares, kind="stable") if shares[k]]
    return Blend(tuple(models[k] for k in order), tuple(shares[order].tolist()))


def _best_shares(errors: Array) -> Array:
    """Return the convex combination of the rows with the least norm, without small shares."""
    errors = errors / (np.linalg.norm(errors, axis=1).min() + 1e-100)
    prior = np.sqrt(_PRIOR_ENTRIES / errors.shape[1]) * np.eye(len(errors), len(errors) - 1)
    errors = np.hstack([errors, prior])
    shares, active = np.zeros(len(errors)), np.ones(len(errors), dtype=bool)
    for _ in errors:
        # Under this last equation, least squares over the cone is least squares over the simplex.
        system = np.vstack([np.clip(errors[active].T, -1e6, 1e6), np.ones(active.sum())])
        found = nnls(system, np.eye(1, len(system), len(system) - 1)[0], maxiter=100)[0]
        shares[:], shares[active] = 0, found / found.sum()
        if np.array_equal(active, active := shares >= _LEAST_SHARE):
            break
    return shares
