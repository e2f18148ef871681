"""A weighted mean of models, and of their tensors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.types import Array
from .._models.base import Model
from .._models.factorial.model import FactorialModel
from .._models.series.model import SeriesModel
from .._statistics.entries import MODEST_SIZE, Entries
from .._tensor.tucker import TuckerTensor, summed


@dataclass(frozen=True, eq=False)
class Blend:
    """Models with shares that sum to 1. The model of series comes first, or else the largest."""

    models: tuple[Model, ...]
    shares: tuple[float, ...] = (1.0,)

    @classmethod
    def of(cls, models: Sequence[Model], shares: Array) -> "Blend":
        """Sort the models, and leave out those without a share."""
        order = [k for k in np.argsort(-shares, kind="stable") if shares[k]]
        order.sort(key=lambda k: not isinstance(models[k], SeriesModel))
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
        A model of series gives the variances alone, since only it knows each series' smoothness.
        """
        if isinstance(leading := self.models[0], SeriesModel):
            return np.vstack([self.mean(rows), leading.variances(rows)])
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
