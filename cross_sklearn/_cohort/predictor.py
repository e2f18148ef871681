"""Completing members from their values on one cross, with calibrated variances.

The mean is a stack of the distributions in ``tensor_normal.py``. The variance is that of the one
with most weight, times a level for each member: how badly its own values predict each other, as
under a Student's process. So a member that is unlike the cohort gets wide bars.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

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

    ``usual_level`` is that of the held-out members. It stands in where a member has few values.
    """

    summary: Summary
    entries: Array
    weights: Array
    usual_level: float = 1.0
    calibration: Calibration | None = None

    @classmethod
    def validated(
        cls, summary: Summary, entries: Array, folds: Sequence[Fold]
    ) -> "CohortPredictor":
        """Stack and calibrate on held-out members, each of whose errors go together."""
        folds, size = [fold.off(entries) for fold in folds], len(summary.mean)
        groups = np.hstack([fold.cells // size * len(folds) + k for k, fold in enumerate(folds)])
        errors = [np.array([fold.errors(entries, pair) for pair in MIXTURES]) for fold in folds]
        fitted = cls(summary, entries, weights := stack(np.hstack(errors), groups))
        tested = [(replace(fitted, summary=f.summary), f.table[:, entries]) for f in folds]
        sums, counts = np.hstack([misfits(x.leader, entries, values) for x, values in tested])
        level, parts = float(np.median((sums + 1e-9) / np.maximum(counts, 1))), []
        for fold, own, (predictor, values) in zip(folds, errors, tested, strict=True):
            truth = fold.table.take(fold.cells)
            both = fold.summary.deviations(
                fold.cells % size, np.array([truth, truth + weights @ own])
            )
            parts.append(
                [*both, replace(predictor, usual_level=level).variances(values).take(fold.cells)]
            )
        truth, means, variances = np.hstack(parts)
        return replace(
            fitted, usual_level=level, calibration=calibrate(truth, means, variances, groups)
        )

    @property
    def leader(self) -> TensorNormal:
        """The distribution with most weight."""
        return TensorNormal(self.summary, *MIXTURES[self.weights.argmax()])

    def predict(self, values: Array, std: bool) -> list[Array]:
        """Return whole members from a row of values each, and if asked, their error bars."""
        values = without_outliers(TensorNormal(self.summary), self.entries, values)
        means = np.zeros((len(values), len(self.summary.mean)))
        for k in np.flatnonzero(self.weights):
            model = TensorNormal(self.summary, *MIXTURES[k])
            means += self.weights[k] * model.means(self.entries, values)
        if not std or self.calibration is None:
            return [means]
        variances, scale = self.variances(values), self.summary.scale
        variances *= self.calibration.factor((means - self.summary.mean) / scale, variances)
        return [means, np.sqrt(variances) * scale]

    def variances(self, values: Array) -> Array:
        """Return the variances of z before calibration."""
        model, variances = self.leader, np.empty((len(values), len(self.summary.mean)))
        for rows, known in gap_patterns(self.summary.deviations(self.entries, values)):
            variances[rows] = model.variances(self.entries[known], self.usual_level)
        sums, counts = misfits(model, self.entries, values)
        levels = (sums / self.usual_level + PRIOR_ENTRIES) / (counts + PRIOR_ENTRIES)
        return variances * levels[:, None]
