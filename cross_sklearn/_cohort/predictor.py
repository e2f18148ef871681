"""Completing members from their values on one cross, with calibrated variances.

The mean is a stack of the distributions in ``tensor_normal.py``. The variance is that of the one
with most weight, times a level for each member: how badly its own values predict each other, as
under a Student's process. So a member that is unlike the cohort gets wide bars.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .._models.samples.summary import Summary
from .._models.samples.tensor_normal import MIXTURES, TensorNormal, gap_patterns
from .._statistics.calibration import Calibration, calibrate
from .._statistics.stacking import PRIOR_ENTRIES, stack
from .checking import misfits, without_outliers
from .folds import Fold


@dataclass(frozen=True, eq=False)
class CohortPredictor:
    """The ``weights`` of the mixtures, for members that are read at some ``entries``.

    ``usual_level`` is the median level of the held-out members.
    """

    summary: Summary
    entries: Array
    weights: Array
    usual_level: float
    calibration: Calibration

    @classmethod
    def validated(
        cls, summary: Summary, entries: Array, folds: Sequence[Fold]
    ) -> "CohortPredictor":
        """Stack and calibrate on held-out members, each of whose errors go together."""
        folds, size = [fold.off(entries) for fold in folds], len(summary.mean)
        groups = np.hstack([fold.cells // size * len(folds) + k for k, fold in enumerate(folds)])
        errors = [np.array([fold.errors(entries, pair) for pair in MIXTURES]) for fold in folds]
        weights = stack(np.hstack(errors), groups)
        leaders = [TensorNormal(fold.summary, *MIXTURES[weights.argmax()]) for fold in folds]
        pairs = [
            misfits(x, entries, f.table[:, entries]) for x, f in zip(leaders, folds, strict=True)
        ]
        sums, counts = np.hstack(pairs)
        usual, parts = float(np.median((sums + 1e-9) / np.maximum(counts, 1))), []
        for fold, own, leader, pair in zip(folds, errors, leaders, pairs, strict=True):
            (members, at), error = np.divmod(fold.cells, size), weights @ own
            mean = fold.summary.deviations(at, fold.table.take(fold.cells) + error)
            error /= fold.summary.scale[at] * np.sqrt(_levels(*pair, usual)[members])
            variances = _variances(leader, entries, fold.table[:, entries], usual)
            parts.append([mean - error, mean, variances.take(fold.cells)])
        values, means, variances = np.hstack(parts)
        return cls(summary, entries, weights, usual, calibrate(values, means, variances, groups))

    def predict(self, values: Array, std: bool) -> list[Array]:
        """Return whole members from a row of values each, and if asked, their error bars."""
        summary, entries = self.summary, self.entries
        values = without_outliers(TensorNormal(summary), entries, values)
        means = np.zeros((len(values), len(summary.mean)))
        for k in np.flatnonzero(self.weights):
            means += self.weights[k] * TensorNormal(summary, *MIXTURES[k]).means(entries, values)
        if not std:
            return [means]
        leader = TensorNormal(summary, *MIXTURES[self.weights.argmax()])
        variances = _variances(leader, entries, values, self.usual_level)
        variances *= self.calibration.factor((means - summary.mean) / summary.scale, variances)
        variances *= _levels(*misfits(leader, entries, values), self.usual_level)[:, None]
        return [means, np.sqrt(variances) * summary.scale]


def _variances(model: TensorNormal, entries: Array, values: Array, usual: float) -> Array:
    """Return the variances of z for members of the usual level, before calibration."""
    variances = np.empty((len(values), len(model.summary.mean)))
    for rows, known in gap_patterns(model.summary.deviations(entries, values)):
        variances[rows] = model.variances(entries[known], usual)
    return variances


def _levels(sums: Array, counts: Array, usual: float) -> Array:
    """Return each member's level over the usual one, shrunk towards 1 where it has few values."""
    return (sums / usual + PRIOR_ENTRIES) / (counts + PRIOR_ENTRIES)
