"""A model that was fitted to the logarithms or roots of the values, in the values' own terms."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base.types import Array
from ..._statistics.entries import Entries
from ..._statistics.scale import Scale
from ..._tensor.tucker import TuckerTensor
from ..base import Task
from .model import LowRankModel, fit_ranks


def fit_low_rank_on(scale: Scale, task: Task) -> "LowRankOnScale":
    """Search for the ranks of the training entries on another scale."""
    scaled = replace(task, entries=scale.applied_to(task.entries))
    return LowRankOnScale(fit_ranks(scaled, task.entries.shape)[0], scale)


@dataclass(frozen=True, eq=False)
class LowRankOnScale:
    """A low-rank ``model`` of the numbers z of a ``scale``."""

    model: LowRankModel
    scale: Scale

    @cached_property
    def tensor(self) -> TuckerTensor:
        """The posterior mean."""
        tensor = self.model.tensor
        return self.scale.tensor_backward(tensor.to_array(), [], self.model.fit.variance)

    @property
    def outliers(self) -> Array:
        """For each of the entries, whether the fit set it aside."""
        return self.model.outliers

    def refit(self, entries: Entries) -> "LowRankOnScale":
        """Return the fit to the same rows under other weights."""
        return replace(self, model=self.model.refit(self.scale.applied_to(entries)))

    def left_out(self) -> tuple[Array, Array]:
        """Return the mean and variance of each measurement, as the others predict it."""
        (mean, variance), rows = self.model.left_out(), self.model.fit.sampling.entries.rows
        mean = self.scale.backward(rows, mean)
        return mean, self.scale.variance_backward(rows, mean, variance)

    def mean(self, rows: Array) -> Array:
        """Return the posterior mean of entries."""
        return self.scale.backward(rows, self.model.mean(rows), self.model.fit.variance)

    def variance(self, rows: Array) -> Array:
        """Return the posterior variance of entries, without their noise."""
        return self.scale.variance_backward(rows, self.mean(rows), self.model.variance(rows))

    def noise_variance(self, rows: Array) -> Array:
        """Return the noise variance of measurements of weight 1."""
        noise = np.full(len(rows), self.model.fit.variance)
        return self.scale.variance_backward(rows, self.mean(rows), noise)

    def covariance(self, rows: Array) -> Array:
        """Return the posterior covariance of entries, up to their scales."""
        return self.model.covariance(rows)
