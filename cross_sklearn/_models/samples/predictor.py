"""Filling each row of a table from its own known cells, with what other rows have taught.

The prediction is a weighted mean of members. On each scale, those are normal distributions whose
covariances are shrunk by different amounts. On the last scale, they are also the mean of a row's
nearest neighbours, and the normal distribution about that mean, which is a local regression.
Cross-validation over the rows, with some of their cells hidden, gives the weights.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Shape
from ..._statistics.calibration import Calibration, calibrate
from ..._statistics.candidate_scales import scales_by_quantity
from ..._statistics.draws import Draws
from ..._statistics.scale import Scale
from ..._statistics.stacking import stack
from .fits import Fit, fit_rows
from .neighbours import local_means
from .normal import Normal
from .tensor_normal import TensorNormal

_MOST_REFERENCES = 3000  # rows among which neighbours are looked for
_FOLDS, _HIDDEN, _ENOUGH = 5, 0.15, 8000  # the fraction of cells to hide, and how many to score
_MOST_WORK, _FEWEST_ROWS, _MOST_ROWS = 3e9, 500, 20_000  # products in a step limit the rows
FARTHEST = 15.0  # standard deviations. A value beyond this counts as if it were there


@dataclass(frozen=True, eq=False)
class _Member:
    """A normal distribution on a scale. With ``reference`` rows, it is about the neighbours' mean.

    Without a distribution, it is that mean itself.
    """

    scale: Scale
    normal: Normal | TensorNormal | None
    reference: Array | None = None


class Test(NamedTuple):
    """The ``gaps`` of some rows, some of them made, each with its truth or NaN and predictions."""

    gaps: Array
    truth: Array
    predictions: Array


@dataclass(frozen=True, eq=False)
class RowPredictor:
    """The ``members`` that have ``weights``, and the ``leading`` one without neighbours.

    The ``test`` has their weighted mean on rows that they had not seen. Features have ``units``.
    """

    members: Sequence[_Member]
    weights: Array
    leading: _Member
    test: Test
    units: Array

    def filled(self, table: Array) -> Array:
        """Return a copy of a table with its gaps filled."""
        gaps, result = np.isnan(table), table.copy()
        if gaps.any():
            result[gaps] = self.weights @ list(_predictions(self.members, table[gaps.any(axis=1)]))
        return result

    def errors(self, gaps: Array, draws: Draws) -> Array:
        """Return standard normal draws for the gaps in C order, correlated as their errors are."""
        assert self.leading.normal is not None
        variances, errors = self.leading.normal.errors(gaps, draws)
        return errors / np.sqrt(variances)

    def std(self, gaps: Array, means: Array) -> Array:
        """Return the calibrated error bars of the gaps, given their estimates."""
        units, variance = self.units[np.nonzero(gaps)[1]], self._variance(gaps, means)
        return units * np.sqrt(variance * self._calibration.factor(0 * means, variance))

    def _variance(self, gaps: Array, means: Array) -> Array:
        """Return the variances under the leading distribution, in each feature's unit."""
        assert self.leading.normal is not None
        columns, none = np.nonzero(gaps)[1], Draws(0, np.random.default_rng(0))
        variance = self.leading.normal.errors(gaps, none)[0]
        variance = self.leading.scale.take(columns).variance_backward(means, variance)
        return variance / self.units[columns] ** 2

    @cached_property
    def _calibration(self) -> Calibration:
        gaps, truth, means = self.test
        errors, known = (truth - means) / self.units[np.nonzero(gaps)[1]], ~np.isnan(truth)
        variance = self._variance(gaps, means) if len(gaps) else truth
        return calibrate(errors[known], 0 * errors[known], variance[known])

    def leave_one_out(self, table: Array) -> tuple[Array, Array, Array]:
        """Return each cell's mean and variance given the others, under the leading distribution.

        Also return the fraction of that variance which would stay if its row had no gaps.
        """
        scale, normal = self.leading.scale, self.leading.normal
        assert isinstance(normal, Normal)  # as in every table that is narrow
        scaled, variance = normal.leave_one_out(_forward(scale, table))
        mean, noise = scale.backward(scaled, variance), 1 / (normal.precision.diagonal() * variance)
        return mean, scale.variance_backward(mean, variance), noise


@dataclass(frozen=True, eq=False)
class RowFits:
    """The ``rows`` of a table that are learnt from, and their fit on each of some ``scales``."""

    table: Array
    rows: Array
    scales: Sequence[Scale]
    fits: Sequence[Fit]

    @classmethod
    def of(cls, table: Array, shape: Shape | None, rng: np.random.Generator) -> "RowFits":
        """Learn from a table in which every column has a known cell. ``shape`` is that of a row."""
        known, width = ~np.isnan(table), table.shape[1]
        scales = scales_by_quantity(np.nonzero(known)[1], table[known], width)
        work = width**2 + np.mean((width - known.sum(axis=1) + _HIDDEN * width) ** 3)
        most = int(np.clip(_MOST_WORK / work, _FEWEST_ROWS, _MOST_ROWS))
        rows, counts = rng.permutation(np.flatnonzero(known.any(axis=1))), known.sum(axis=0)
        # A row's chance to be used is inverse to the count of its rarest feature.
        rarest = np.min(
            np.broadcast_to(counts, known.shape), axis=1, where=known, initial=len(table)
        )
        rows = rows[np.sort(np.argsort(np.arange(len(rows)) * rarest[rows])[:most])]
        return cls(table, rows, scales, [fit_rows(_forward(s, table[rows]), shape) for s in scales])

    def resumed(self, table: Array) -> "RowFits":
        """Go on learning from the same table with a few other gaps."""
        pairs = zip(self.scales, self.fits, strict=True)
        fits = [fit.resumed(_forward(scale, table[self.rows])) for scale, fit in pairs]
        return replace(self, table=table, fits=fits)

    def tested(self, rng: np.random.Generator) -> Test:
        """Let every member predict hidden cells of rows that it has not seen."""
        table, tests = self.table[self.rows], []
        for fold in range(_FOLDS if len(table) >= 2 * _FOLDS else 0):
            members = _members(self.scales, [fit.without(np.s_[fold::_FOLDS]) for fit in self.fits])
            tests.append(_tested(members, table[fold::_FOLDS], rng))
        if not tests:
            count = len(_members(self.scales, self.fits))
            return Test(np.zeros((0, table.shape[1]), bool), np.zeros(0), np.zeros((count, 0)))
        gaps, truths, predictions = zip(*tests, strict=True)
        return Test(np.vstack(gaps), np.hstack(truths), np.hstack(predictions))

    def predictor(self, test: Test) -> RowPredictor:
        """Return the members with the weights that a test gives them."""
        (gaps, truth, predictions), units = test, self.scales[0].units
        # Held-out cells stand for gaps, of which a feature has more the fewer its known cells are.
        odds = np.sqrt((1 + _HIDDEN) / np.mean(~np.isnan(self.table), axis=0) - 1)
        members, columns = _members(self.scales, self.fits), np.nonzero(gaps)[1]
        errors = np.clip((predictions - truth) / units[columns], -FARTHEST, FARTHEST)
        weights = stack((errors * odds[columns])[:, ~np.isnan(truth)])
        plain = [k for k, member in enumerate(members) if member.reference is None]
        leading = members[max(reversed(plain), key=weights.__getitem__)]
        kept, test = np.flatnonzero(weights), Test(gaps, truth, weights @ predictions)
        return RowPredictor([members[k] for k in kept], weights[kept], leading, test, units)


def _members(scales: Sequence[Scale], fits: Sequence[Fit]) -> list[_Member]:
    """Return every member, given the fit on each scale. The last is the default."""
    each = [[_Member(s, x) for x in fit.candidates()] for s, fit in zip(scales, fits, strict=True)]
    local = replace(each[-1][-1], reference=fits[-1].filled(_MOST_REFERENCES))
    others = [member for own in each for member in own[:-1]]
    return [replace(local, normal=None), local, *others, each[0][-1]]


def _tested(members: Sequence[_Member], rows: Array, rng: np.random.Generator) -> Test:
    """Hide some cells of rows, and let each member predict them."""
    width = rows.shape[1]
    count = min(int(_ENOUGH / _FOLDS / (_HIDDEN * width)) + 1, 8 * len(rows))
    rows = np.resize(rows, (count, width))  # few rows are used several times
    gaps = np.isnan(gappy := np.where(rng.random(rows.shape) < _HIDDEN, np.nan, rows))
    return Test(gaps, rows[gaps], np.array(list(_predictions(members, gappy))))


def _predictions(members: Sequence[_Member], table: Array) -> Iterator[Array]:
    """Yield each member's values for the gaps of a table, in C order."""
    gaps, centres = np.isnan(table), None
    columns = np.nonzero(gaps)[1]
    for member in members:
        scaled = _forward(member.scale, table)
        if member.reference is not None and centres is None:
            centres = local_means(scaled, member.reference)
        if member.normal is not None:
            own = None if member.reference is None else centres
            mean, variance = member.normal.conditional(scaled, own)
            yield member.scale.take(columns).backward(mean[gaps], variance[gaps])
        elif centres is not None:
            yield member.scale.take(columns).backward(centres[gaps])


def _forward(scale: Scale, table: Array) -> Array:
    return np.clip(scale.forward(table), -FARTHEST, FARTHEST)
