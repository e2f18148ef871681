"""From the members of a cohort to its cross and its predictor, in one pass over them.

read a batch ─► drop codes and outliers ─► fill its gaps ─► add it to the summary ─┐
     ▲                                                                             │
     └──────────────────── after the last: choose the cross, stack and calibrate ◄─┘
"""

import math
from dataclasses import dataclass

import numpy as np

from .._base.memory import check_fits
from .._base.rows import thinned
from .._base.types import Array
from .._cross.sampling.base_design import with_levels
from .._cross.sampling.design import CrossDesign
from .._domains.codes import Codes, Tally
from .._domains.declared import Declared
from .._domains.evidence import settle_domain
from .._domains.kinds import Domain
from .._models.samples.batch import FEWEST_SAMPLES, Batch
from .._models.samples.predictor import FARTHEST
from .._models.samples.tensor_normal import TensorNormal
from .._statistics.candidate_scales import QUANTILE_SAMPLE, safe_scale
from .checking import without_outliers
from .choosing import choose_cross, entries_of
from .folds import folds_of
from .members import Members
from .predictor import CohortPredictor

# The numbers in a batch, and the range of its members. Of several batches the last is held out, so
# there are at least a few.
_BATCH, _FEWEST_IN_BATCH, _MOST_IN_BATCH, _FEWEST_BATCHES = 2**22, 8, 256, 4
_COPIES = 100  # of a member that a fit holds at most, if they are large


@dataclass(frozen=True, eq=False)
class Cohort:
    """The ``design``, and a ``predictor`` of the values over a ``unit``, less any ``codes``."""

    design: CrossDesign
    predictor: CohortPredictor
    unit: float
    codes: Codes
    domain: Domain

    @classmethod
    def learn(
        cls, members: Members, cross: CrossDesign | int, rng: np.random.Generator
    ) -> "Cohort":
        """Read each member once. ``cross`` is a design, or the budget for one."""
        if members.count < FEWEST_SAMPLES:
            raise ValueError(
                f"X has {members.count} sample(s), but a cohort needs at least {FEWEST_SAMPLES} "
                "members to learn how they vary. For a single tensor, use CrossSampler."
            )
        check_fits(members.shape, 8 * _COPIES, "Learning this cohort", "Use a coarser grid.")
        summary, tally, unit = None, None, 0.0
        for numbers in _batches(rng.permutation(members.count), math.prod(members.shape)):
            batch = None  # which frees the summary before last
            table = members.read(numbers := np.sort(numbers))
            own = Tally.of(table.reshape(-1, 1))
            tally = own if tally is None else tally + own
            table = (codes := tally.codes([Declared()])).removed(table)
            if (is_empty := np.isnan(table).all(axis=1)).any():
                raise ValueError(f"Member {numbers[is_empty][0]} has no known value. Leave it out.")
            known = table[~np.isnan(table)]
            unit = unit or safe_scale(known).unit
            known = known[thinned(len(known), QUANTILE_SAMPLE)]
            batch = _cleaned(Batch.of(table / unit, members.shape, summary))
            summary = batch.summary()
        assert summary is not None and tally is not None and batch is not None
        codes.report()
        folds = folds_of(batch)
        design = (
            cross if isinstance(cross, CrossDesign) else choose_cross(summary, folds, cross, rng)
        )
        predictor = CohortPredictor.validated(summary, entries_of(design), folds)
        domain = settle_domain(Declared(), np.concatenate([known, tally.low, tally.high]))
        return cls(with_levels(design, members.levels), predictor, unit, codes, domain)

    def completed(self, values: Array, std: bool) -> list[Array]:
        """Return a whole, flat member for each row of values, and if asked, their error bars."""
        size = len(self.predictor.summary.mean)
        check_fits((len(values), size), 8 + 8 * std, "The tensors", "Pass fewer rows at a time.")
        results = [np.empty((len(values), size)) for _ in range(1 + std)]
        for rows in _batches(np.arange(len(values)), size):
            for result, part in zip(results, self._completed(values[rows], std), strict=True):
                result[rows] = part
        return results

    def _completed(self, values: Array, std: bool) -> list[Array]:
        values, entries = self.codes.removed(values), self.predictor.entries
        parts = [part * self.unit for part in self.predictor.predict(values / self.unit, std)]
        # A member whose own values leave the cohort's domain is not held to it.
        keeps = np.all(np.isnan(values) | (self.domain.project(values) == values), axis=1)
        if std:
            parts[1][keeps] = self.domain.std(parts[0][keeps, :, None], parts[1][keeps, :, None])
        parts[0][keeps] = self.domain.project(parts[0][keeps])
        for part, given in zip(parts, (values, np.zeros(1)), strict=False):
            part[:, self.predictor.summary.counts == 0] = np.nan
            part[:, entries] = np.where(np.isnan(values), part[:, entries], given)
        return parts

    def score(self, members: Members) -> float:
        """Return the R² over the known entries off the cross, of all members together."""
        summary, entries = self.predictor.summary, self.predictor.entries
        totals, centre = np.zeros(4), np.average(summary.mean, weights=summary.counts)
        for numbers in _batches(np.arange(members.count), len(summary.mean)):
            table = self.codes.removed(members.read(numbers))
            (estimates,) = self._completed(table[:, entries], False)
            table[:, entries] = np.nan
            scored = ~np.isnan(table) & ~np.isnan(estimates)
            truth, estimates = (part[scored] / self.unit - centre for part in (table, estimates))
            totals += len(truth), truth.sum(), truth @ truth, np.sum((truth - estimates) ** 2)
        count, total, squares, errors = totals
        if count == 0:
            raise ValueError(
                "No known value of X lies off the cross, so there is nothing to score."
            )
        spread = squares - total**2 / count
        return float(1 - errors / spread if spread > 0 else errors == 0)


def _batches(numbers: Array, size: int) -> list[Array]:
    """Cut the numbers of members with so many entries into even batches."""
    count = math.ceil(len(numbers) / np.clip(_BATCH // size, _FEWEST_IN_BATCH, _MOST_IN_BATCH))
    return np.array_split(numbers, 1 if count == 1 else max(count, _FEWEST_BATCHES))


def _cleaned(batch: Batch) -> Batch:
    """Return a batch whose gross outliers have become gaps, and whose gaps are filled.

    Lesser ones stay. They are a part of how members vary, which the choice of the cross must know.
    """
    table, entries = batch.table.copy(), np.arange(batch.table.shape[1])
    for rows, others in batch.folds(anew=False):
        part = table[rows]
        is_far = np.abs(others.deviations(entries, part)) > FARTHEST
        if len(at := np.flatnonzero(is_far.any(axis=1))):
            inliers = without_outliers(TensorNormal(others), entries, part[at])
            part[at] = np.where(is_far[at], inliers, part[at])
    return Batch.of(table, batch.shape, batch.earlier).completed()
