"""The model of samples and features, as the blend sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.types import Array
from ..._statistics.entries import MODEST_SIZE, Entries
from ..._statistics.outliers import find_outliers
from ..._tensor.decompose import hosvd
from ..._tensor.tucker import TuckerTensor
from ..base import Task
from .predictor import RowPredictor, learn_rows

_MOST_FEATURES = 100
_FEWEST_SAMPLES = 20, 3  # in all, and for each feature
_SPARSEST = 0.3  # the share of the entries that must be known
_OUTLIER_PASSES = 3


def has_samples(entries: Entries) -> bool:
    """Tell whether the entries are a good part of a long, thin matrix."""
    width, length = min(entries.shape), max(entries.shape)
    is_long = length >= max(_FEWEST_SAMPLES[0], _FEWEST_SAMPLES[1] * width)
    is_thin = len(entries.shape) == 2 and 1 < width <= _MOST_FEATURES
    return (
        is_long
        and is_thin
        and _SPARSEST * entries.size <= len(entries) <= entries.size <= MODEST_SIZE
    )


def fit_samples(task: Task) -> "SamplesModel":
    """Fit the training entries, and fit them again if some are outliers."""
    entries = task.training
    model = SamplesModel.of(entries, np.zeros(len(entries), dtype=bool))
    for _ in range(_OUTLIER_PASSES):
        mean, variance = model.left_out()
        found = find_outliers(entries, mean, variance, (entries.weights > 0) & ~model.outliers)
        if not found.any():
            break
        # A false value spoils the predictions in its row, so only the worst there is to blame.
        ratios, samples = (
            found * (entries.values - mean) ** 2 / variance,
            model.cells(entries.rows)[0],
        )
        np.maximum.at(worst := np.zeros(len(model.table)), samples, ratios)
        model = SamplesModel.of(entries, model.outliers | (found & (ratios == worst[samples])))
    return model


@dataclass(frozen=True, eq=False)
class SamplesModel:
    """A fit to ``entries``. The ``table`` holds those that count, with a row for each sample."""

    entries: Entries
    outliers: Array
    table: Array
    predictor: RowPredictor

    @classmethod
    def of(cls, entries: Entries, outliers: Array) -> "SamplesModel":
        """Learn from the entries that have a weight, but for some."""
        table = entries.spread(entries.values)
        used = entries.spread((entries.weights > 0) & ~outliers, bool)
        table, used = (part if _is_upright(entries) else part.T for part in (table, used))
        table[~used & used.any(axis=0)] = np.nan
        return cls(entries, outliers, table, learn_rows(table, None, np.random.default_rng(0)))

    def cells(self, rows: Array) -> tuple[Array, Array]:
        """Return the sample and the feature of some entries."""
        return (rows[:, 0], rows[:, 1]) if _is_upright(self.entries) else (rows[:, 1], rows[:, 0])

    def refit(self, entries: Entries) -> "SamplesModel":
        """Return the fit to the same rows under other weights."""
        return fit_samples(Task(entries, np.zeros(len(entries), dtype=bool)))

    @cached_property
    def _left_out(self) -> tuple[Array, Array, Array]:
        return self.predictor.left_out(self.table)

    @cached_property
    def _means(self) -> Array:
        return np.where(np.isnan(self.table), self.predictor.filled(self.table), self._left_out[0])

    @cached_property
    def tensor(self) -> TuckerTensor:
        """The posterior mean. What the other features do not explain counts as noise."""
        return TuckerTensor(*hosvd(self._means if _is_upright(self.entries) else self._means.T))

    def left_out(self) -> tuple[Array, Array]:
        """Return the mean and variance of each measurement, as the others predict it."""
        cells = self.cells(self.entries.rows)
        return self._left_out[0][cells], self._left_out[1][cells]

    def mean(self, rows: Array) -> Array:
        """Return the posterior mean of entries."""
        return self._means[self.cells(rows)]

    def variance(self, rows: Array) -> Array:
        """Return the posterior variance of entries, without their noise."""
        _, variance, noise = (part[self.cells(rows)] for part in self._left_out)
        return variance * np.maximum(1 - noise, self.table.shape[1] / len(self.table))

    def noise_variance(self, rows: Array) -> Array:
        """Return the noise variance of measurements of weight 1."""
        _, variance, noise = (part[self.cells(rows)] for part in self._left_out)
        return variance * noise

    def covariance(self, rows: Array) -> Array:
        """Return a rough posterior correlation: the gaps of one sample have half in common."""
        samples = self.cells(rows)[0]
        return ((samples[:, None] == samples) + np.eye(len(rows))) / 2


def _is_upright(entries: Entries) -> bool:
    return entries.shape[0] >= entries.shape[1]
