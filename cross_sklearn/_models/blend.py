"""A weighted mean of models, with the shares that predict held-out entries best (stacking)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from .._base.types import Array
from .._tensor.tucker import TuckerTensor, summed
from .data.entries import MODEST_SIZE, Entries
from .families.base import Model
from .families.factorial.model import FactorialModel

_LEAST_SHARE = 0.1  # a model with less of the blend is not worth its refit
_PRIOR_ENTRIES = 10  # a share for any model but the last costs the squared errors of so many


@dataclass(frozen=True, eq=False)
class Blend:
    """Models with shares that sum to 1, the largest first."""

    models: tuple[Model, ...]
    shares: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, models: Sequence[Model], shares: Array) -> "Blend":
        """Sort the models, and leave out those without a share."""
        order = [k for k in np.argsort(-shares, kind="stable") if shares[k]]
        return cls(tuple(models[k] for k in order), tuple(shares[order].tolist()))

    @property
    def terms(self) -> list[tuple[float, Model]]:
        """Each share with its model."""
        return list(zip(self.shares, self.models, strict=True))

    @cached_property
    def tensor(self) -> TuckerTensor:
        """The weighted mean of their tensors."""
        return tensor_sum([(share, model.tensor) for share, model in self.terms])

    def mean(self, rows: Array) -> Array:
        """Return the weighted mean of their entries."""
        return np.tensordot(self.shares, [model.mean(rows) for model in self.models], 1)

    def moments(self, rows: Array, points: Array | None = None) -> Array:
        """Return three rows: the mean, its variance, and the noise variance at weight 1.

        A factorial model is asked at the ``points``, if there are any, which may hold new levels.
        """
        figures = [
            model.moments_at(model.points_of(rows) if points is None else points)
            if isinstance(model, FactorialModel)
            else (model.mean(rows), model.variance(rows), model.noise_variance(rows))
            for model in self.models
        ]
        return np.tensordot(self.shares, figures, 1)

    def refit(self, entries: Entries) -> "Blend":
        """Return the same shares of the models refitted to these entries."""
        return Blend(tuple(model.refit(entries) for model in self.models), self.shares)


def tensor_sum(terms: Sequence[tuple[float, TuckerTensor]]) -> TuckerTensor:
    """Return a weighted sum. If its core would not be of modest size, project it on the largest."""
    ranks = np.sum([tensor.ranks for _, tensor in terms], axis=0).tolist()
    if math.prod(map(min, ranks, terms[0][1].shape)) <= MODEST_SIZE:
        return summed(terms)
    return summed(terms, max((tensor for _, tensor in terms), key=lambda t: t.core.size))


def best_shares(errors: Array) -> Array:
    """Return the convex combination of the rows with the least norm, without small shares.

    The last row is that of the default model. Few columns could favour any model by chance, so
    they move the shares only a little away from it.
    """
    if errors.shape[1] == 0 or len(errors) == 1:
        return np.eye(len(errors))[-1]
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
