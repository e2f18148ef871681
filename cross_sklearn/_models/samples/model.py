"""The family for a matrix whose rows are independent samples, and whose columns are features.

    each row of z ~ N(μ, Σ),    z = the values, each feature on a scale of its own.

μ and Σ are learnt by expectation-maximisation, as in Little and Rubin (2002), "Statistical Analysis
with Missing Data", chapter 11. ``predictor.py`` stacks several such models, and nearest neighbours.
The longer mode holds the samples. Weights only say which entries are used.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base.types import Array
from ..._statistics.draws import Draws
from ..._statistics.entries import Entries
from ..._statistics.outliers import find_outliers
from ..base import Task
from ..interpolated import Interpolated
from .predictor import RowFits, RowPredictor, Test


def fit_samples(task: Task) -> "SamplesModel":
    """Fit the training entries, and fit them again if some are outliers."""
    entries, none, rng = task.training, np.zeros(len(task.entries), bool), np.random.default_rng(0)
    fits = RowFits.of(_table(entries, none), None, rng)
    return SamplesModel(entries, none, fits, fits.tested(rng)).without_outliers()


@dataclass(frozen=True, eq=False)
class SamplesModel(Interpolated):
    """The ``fits`` to a table with a row for each sample, and the ``test`` that weights them."""

    fits: RowFits
    test: Test

    @property
    def table(self) -> Array:
        """The entries that are used, and NaN elsewhere."""
        return self.fits.table

    @cached_property
    def predictor(self) -> RowPredictor:
        """What fills the table."""
        return self.fits.predictor(self.test)

    def without(self, outliers: Array) -> "SamplesModel":
        """Go on learning without these entries."""
        return replace(
            self, outliers=outliers, fits=self.fits.resumed(_table(self.entries, outliers))
        )

    @cached_property
    def suspects(self) -> Array:
        """The outliers so far, and the worst new one of each sample, which spoils the others."""
        entries, (mean, variance) = self.entries, self.leave_one_out()
        found = find_outliers(entries, mean, variance, (entries.weights > 0) & ~self.outliers)
        ratios = found * (entries.values - mean) ** 2 / variance
        samples = _cells(entries, entries.rows)[0]
        np.maximum.at(worst := np.zeros(len(self.table)), samples, ratios)
        return self.outliers | (found & (ratios == worst[samples]))

    def refit(self, entries: Entries) -> "SamplesModel":
        """Return the fit to the same rows under other weights."""
        model = replace(self, entries=entries).without(self.outliers).without_outliers()
        if not model.outliers.any():
            return model
        test = model.fits.tested(np.random.default_rng(0))  # the outliers had swayed the last one
        return replace(model, test=test)

    @cached_property
    def _leave_one_out(self) -> tuple[Array, Array, Array]:
        return self.predictor.leave_one_out(self.table)

    @cached_property
    def _means(self) -> Array:
        """The posterior mean. What the other features do not explain counts as noise."""
        filled = self.predictor.filled(self.table)
        return np.where(np.isnan(self.table), filled, self._leave_one_out[0])

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the mean and variance of each measurement, as the others predict it."""
        cells = _cells(self.entries, self.entries.rows)
        return self._leave_one_out[0][cells], self._leave_one_out[1][cells]

    def mean(self, rows: Array) -> Array:
        """Return the posterior mean of entries."""
        return self._means[_cells(self.entries, rows)]

    def variances(self, rows: Array) -> tuple[Array, Array]:
        """Return the variance of that mean's error, and the noise variance."""
        _, total, noise = (part[_cells(self.entries, rows)] for part in self._leave_one_out)
        return total * np.maximum(1 - noise, self.table.shape[1] / len(self.table)), total * noise

    def local_errors(self, rows: Array, draws: Draws) -> Array:
        """Return draws of the errors. Those of a sample's gaps go together, and no others do."""
        gaps = np.isnan(self.table)
        cells = _cells(self.entries, rows)
        result = draws.white(len(rows))
        numbers, is_gap = np.cumsum(gaps).reshape(gaps.shape)[cells] - 1, gaps[cells]
        result[:, is_gap] = self.predictor.errors(gaps, draws)[:, numbers[is_gap]]
        return result


def _table(entries: Entries, outliers: Array) -> Array:
    """Return the entries that have a weight, but for the outliers."""
    length, used = max(entries.shape), (entries.weights > 0) & ~outliers
    table = np.full((length, entries.size // length), np.nan)
    samples, features = _cells(entries, entries.rows)
    used |= np.bincount(features, used)[features] == 0  # every feature needs some value
    table[samples[used], features[used]] = entries.values[used]
    return table


def _cells(entries: Entries, rows: Array) -> tuple[Array, Array]:
    """Return the sample and the feature of some local rows."""
    return rows[:, np.argmax(entries.shape)], rows[:, np.argsort(entries.shape)[-2]]
