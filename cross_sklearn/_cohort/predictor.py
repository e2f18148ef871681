"""Completing members from their values on one cross, with calibrated variances.

The mean is a stack of the distributions in ``tensor_normal.py``. The variance is that of the one
with most weight, times a level for each member: how badly its own values predict each other, as
under a Student's process. So a member that is unlike the cohort gets wide bars.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._base.rows import thinned
from .._base.types import Array
from .._models.samples.batch import Batch
from .._models.samples.summary import Summary
from .._models.samples.tensor_normal import MIXTURES, TensorNormal, gap_patterns
from .._statistics.calibration import Calibration, calibrate
from .._statistics.stacking import PRIOR_ENTRIES, stack
from .checking import misfits, without_outliers

_SCORED = 40_000  # held-out entries


@dataclass(frozen=True, eq=False)
class CohortPredictor:
    """The ``weights`` of the mixtures, for members that are read at the sorted ``entries``.

    ``usual_level`` is that of the held-out members. It stands in where a member has few values.
    """

    summary: Summary
    entries: Array
    weights: Array
    usual_level: float = 1.0
    calibration: Calibration | None = None

    @classmethod
    def validated(cls, summary: Summary, entries: Array, batch: Batch) -> "CohortPredictor":
        """Stack and calibrate on the members of a batch, as the other members complete them."""
        folds = [
            _Fold.of(batch.table[rows], others, entries, len(batch.table))
            for rows, others in batch.folds()
        ]
        members = [fold.cells // len(summary.mean) for fold in folds]
        # A member's errors go together, and a few members may hold most of them.
        groups = np.hstack([own * len(folds) + k for k, own in enumerate(members)])
        weights = stack(np.hstack([fold.means - fold.truth for fold in folds]), groups)
        mixture = MIXTURES[weights.argmax()]
        pairs = [misfits(TensorNormal(f.summary, *mixture), entries, f.values) for f in folds]
        sums, counts = np.hstack(pairs)
        fitted = cls(summary, entries, weights, float(np.median(sums / np.maximum(counts, 1))))
        parts = []
        for fold in folds:
            variances = replace(fitted, summary=fold.summary)._variances(fold.values)
            at, both = fold.cells % len(summary.mean), np.array([fold.truth, weights @ fold.means])
            parts.append([*fold.summary.deviations(at, both), variances.take(fold.cells)])
        truth, means, variances = np.hstack(parts)
        return replace(fitted, calibration=calibrate(truth, means, variances, groups))

    def predict(self, values: Array, std: bool) -> list[Array]:
        """Return whole members from a row of values each, and if asked, their error bars."""
        values = without_outliers(TensorNormal(self.summary), self.entries, values)
        means = np.zeros((len(values), len(self.summary.mean)))
        for k in np.flatnonzero(self.weights):
            model = TensorNormal(self.summary, *MIXTURES[k])
            means += self.weights[k] * model.means(self.entries, values)
        if not std or self.calibration is None:
            return [means]
        variances, scale = self._variances(values), self.summary.scale
        variances *= self.calibration.factor((means - self.summary.mean) / scale, variances)
        return [means, np.sqrt(variances) * scale]

    def _variances(self, values: Array) -> Array:
        """Return the variances of z before calibration."""
        model = TensorNormal(self.summary, *MIXTURES[self.weights.argmax()])
        variances = np.empty((len(values), len(self.summary.mean)))
        for rows, known in gap_patterns(self.summary.deviations(self.entries, values)):
            variances[rows] = model.variances(self.entries[known])
        sums, counts = misfits(model, self.entries, values)
        levels = (sums + PRIOR_ENTRIES * self.usual_level) / (counts + PRIOR_ENTRIES)
        return variances * levels[:, None]


@dataclass(frozen=True, eq=False)
class _Fold:
    """The ``values`` of held-out members on the cross, and the ``summary`` of the other members.

    At some ``cells`` of their table, it has the ``truth`` and a row of ``means`` for each mixture.
    """

    summary: Summary
    values: Array
    cells: Array
    truth: Array
    means: Array

    @classmethod
    def of(cls, table: Array, others: Summary, entries: Array, n_held_out: int) -> "_Fold":
        is_scored, values = ~np.isnan(table) & (others.counts > 0), table[:, entries]
        is_scored[:, entries] = False
        cells = np.flatnonzero(is_scored)
        cells = cells[thinned(len(cells), _SCORED * len(table) // n_held_out)]
        means = [
            TensorNormal(others, *pair).means(entries, values).take(cells) for pair in MIXTURES
        ]
        return cls(others, values, cells, table.take(cells), np.array(means))
