"""The family for a product of factors in noise that grows with it: a low rank of the logarithms.

    (log y − centre) / unit = a Tucker tensor + white noise

It is the model of ``model.py`` on the scale that an earlier family found, if that takes logarithms.
"""

from dataclasses import dataclass

import numpy as np

from ..._base.types import Array
from ..._statistics.axes import Points
from ..._statistics.draws import Draws
from ..._statistics.entries import Entries
from ..._statistics.scale import Scale
from ..base import Task
from ..interpolated import Interpolated
from .model import LowRankModel, fit_low_rank


def fit_log_low_rank(task: Task) -> "LowRankOnScale | None":
    """Search for the ranks of the training entries on that scale."""
    if (scale := task.scale) is None or scale.powers.all():
        return None
    return LowRankOnScale.of(
        task.training, fit_low_rank(Task(scale.applied_to(task.entries), task.held_out)), scale
    )


@dataclass(frozen=True, eq=False)
class LowRankOnScale(Interpolated):
    """A low-rank ``model`` of the numbers z of a ``scale``."""

    model: LowRankModel
    scale: Scale

    @classmethod
    def of(cls, entries: Entries, model: LowRankModel, scale: Scale) -> "LowRankOnScale":
        """Hold a model of these entries on a scale."""
        return cls(entries, model.outliers, model, scale)

    @property
    def learnt_scale(self) -> Scale:
        """The scale that it is fitted on."""
        return self.scale

    def refit(self, entries: Entries) -> "LowRankOnScale":
        """Return the fit to the same rows under other weights."""
        return self.of(entries, self.model.refit(self.scale.applied_to(entries)), self.scale)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the mean and variance of each measurement, as the others predict it."""
        return self.scale.at(self.entries.rows).moments_backward(*self.model.leave_one_out())

    def mean(self, rows: Array) -> Array:
        """Return the posterior mean of entries."""
        return self.scale.at(rows).backward(self.model.mean(rows), self.model.fit.variance)

    def variances(self, rows: Array) -> tuple[Array, Array]:
        """Return the variance of that mean's error, and the noise variance at weight 1."""
        both = np.array(self.model.variances(rows))
        return tuple(self.scale.at(rows).variance_backward(self.mean(rows), both))

    def covariance(self, at: Points) -> Array:
        """Return the posterior covariance of z."""
        return self.model.covariance(at)

    def local_errors(self, rows: Array, draws: Draws) -> Array:
        """Return draws of the errors of z."""
        return self.model.local_errors(rows, draws)
