"""Calibration: the factor on a model's variances with which its 95% bars cover 95% of new values.

It is learnt from predictions that had not seen their values, in two steps. The mixture of
``residuals.py`` gives the size of the errors, and how that grows with the prediction. The 95%
quantile of the errors over those sizes then corrects the level, as in split conformal prediction
(Lei and others, 2018, JASA 113): first for all, and then for narrow and wide bars apart.
Few errors move either step only part of the way.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from .._base.rows import group_rows
from .._base.types import Array
from .._tensor.algebra import beats_the_mean
from .entries import Entries
from .outliers import gross_errors
from .residuals import ResidualMixture, fit_mixture
from .scale import Scale
from .stacking import PRIOR_ENTRIES

_PRIOR_FOR_QUANTILE = 50  # errors, of which a 95% quantile needs far more than a scale does
_FEW_GROUPS = 6  # of which bars may miss only half as much as usual
_BIN, _MOST_BINS = 150, 6  # errors of like size that get a quantile of their own, and such bins
_CHANCE = 8.0  # over their number: twice the variance of the logarithm of that, for normal errors
_Z, _NARROW = ndtri(0.975), 0.1  # bars in the interval, and a fraction of the mean bar
_LEAST_SCORE, _CLEAR_SCORE = 0.02, 0.19  # an R² that is worth having, and one that is no chance


@dataclass(frozen=True, eq=False)
class Calibration:
    """The fitted ``mixture``, the exponent up to 1 with which it counts, and some corrections.

    Those hold at the variances ``sizes``, and in between are interpolated. Bars suit a 95%
    interval. With heavy tails, the mean squared error is ``mse_ratio`` times theirs.
    """

    mixture: ResidualMixture
    exponent: float = 0.0
    sizes: Array = field(default_factory=lambda: np.ones(1))
    corrections: Array = field(default_factory=lambda: np.ones(1))
    mse_ratio: float = 1.0

    def factor(self, mean: Array, variance: Array) -> Array:
        """Return the factor on the variances of measurements, given what the model predicts."""
        variance = variance + 1e-60
        first = (self.mixture.variance(mean, variance) / variance) ** self.exponent
        logs = np.log(first * variance + 1e-300), np.log(self.sizes), np.log(self.corrections)
        return first * np.exp(np.interp(*logs))


def calibrate(
    values: Array, mean: Array, variance: Array, groups: Array | None = None
) -> Calibration:
    """Compare values with the mean and variance that a model gave without having seen them.

    Errors with the same number in ``groups`` go together, as in one outage of a series. They count
    as one, and several gross errors in a group are no outliers.
    """
    if len(values) == 0:
        return Calibration(ResidualMixture(np.array([1.0, 0, 0]), 0, 1))
    groups, variance = np.arange(len(values)) if groups is None else groups, variance + 1e-60
    count, mixture = len(np.unique(groups)), fit_mixture(values, mean, variance)
    gross = gross_errors(mixture, values, mean, variance)
    inliers = ~gross | (np.bincount(groups, gross)[groups] > 1) | gross.all()
    first = Calibration(mixture, count / (count + PRIOR_ENTRIES))
    squares, sizes = (values - mean) ** 2, variance * first.factor(mean, variance) + 1e-300
    order = np.flatnonzero(inliers)[np.argsort(sizes[inliers])]
    bins = np.array_split(order, np.clip(len(order) // _BIN, 1, _MOST_BINS))
    common = _correction(squares[order], sizes[order], groups[order])
    own = np.log([_correction(squares[at], sizes[at] * common, groups[at]) for at in bins])
    # As in James and Stein's estimator, differences count only as far as they exceed chance.
    own *= max(1 - _CHANCE / len(bins[0]) / (np.mean(own**2) + 1e-30), 0) * (len(bins) > 1)
    # Beyond the widest bar that was tested, no correction may narrow more than the common one.
    knots = [*(np.median(sizes[at]) for at in bins), sizes[order[-1]] * (1 + 1e-9)]
    corrections = common * np.exp([*own, max(own[-1], 0)])
    final = replace(first, sizes=np.array(knots), corrections=corrections)
    expected = (variance * final.factor(mean, variance))[inliers]
    mse_ratio = (squares[inliers].sum() + 1e-100) / (expected.sum() + 1e-100)
    return replace(final, mse_ratio=mse_ratio**first.exponent)


def _correction(squares: Array, variances: Array, groups: Array) -> float:
    """Return the factor with which bars would hold 95% of new squared errors, shrunk towards 1.

    A bar of next to no width counts for less, since the factor that mends it would ruin the rest.
    A few groups seldom show the worst, so the quantile rises as Kish's effective number falls.
    """
    order = np.argsort(ratios := squares / variances)
    sizes = np.unique(groups, return_counts=True)[1]
    sums = np.cumsum(np.minimum(widths := np.sqrt(variances[order]), _NARROW * widths.mean()))
    missed = 0.05 / (1 + _FEW_GROUPS * np.sum((sizes / len(groups)) ** 2))
    ratio = max(ratios[order[np.searchsorted(sums, (1 - missed) * sums[-1])]] / _Z**2, 1e-6)
    # A few groups may all be calm ones, so only as many count where the bars would get narrower.
    count = len(sizes) if ratio < 1 else len(ratios)
    return ratio ** (count / (count + _PRIOR_FOR_QUANTILE))


@dataclass(frozen=True, eq=False)
class QuantityCalibration:
    """A ``scale`` on which the errors of all quantities are alike, and the ``common`` factor."""

    scale: Scale
    common: Calibration

    @classmethod
    def of(
        cls, entries: Entries, numbers: Array, mean: Array, variance: Array, groups: Array
    ) -> "QuantityCalibration":
        """Do what ``calibrate`` does, for the entries that have these numbers."""
        rows, values = entries.rows[numbers], entries.values[numbers]
        ratios = np.abs(values - mean) / np.sqrt(variance + 1e-60)
        scale = _scale_of_errors(entries, rows, ratios, groups)
        values, mean = scale.at(rows).forward(np.array([values, mean]))
        return cls(scale, calibrate(values, mean, variance, groups))

    def factor(self, rows: Array, mean: Array, variance: Array) -> Array:
        """Return the factor on the variances of measurements at some local rows."""
        scale = self.scale.at(rows)
        return scale.units**2 * self.common.factor(scale.forward(mean), variance)


def _scale_of_errors(entries: Entries, rows: Array, ratios: Array, groups: Array) -> Scale:
    """Return the scale on which one calibration suits all quantities of some entries.

    The held-out ``rows`` have errors that are ``ratios`` times those expected. A quantity's unit is
    the 90% quantile of its ratios over that of all, shrunk towards 1 where its groups are few. Its
    origin is its low end, from which errors may grow.
    """
    if (mode := entries.quantities) is None or len(rows) == 0:
        return Scale.single(1.0)
    lows = [np.quantile(entries.values[at], 0.05) for at in group_rows(entries.rows[:, mode])]
    units, usual = np.ones(len(lows)), np.quantile(ratios, 0.9) + 1e-30
    for at in group_rows(rows[:, mode]):
        own, count = np.quantile(ratios[at], 0.9) / usual, len(np.unique(groups[at]))
        units[rows[at[0], mode]] = max(own, 0.1) ** (count / (count + PRIOR_ENTRIES))
    return Scale(units, np.array(lows), mode)


def has_skill(values: Array, errors: Array) -> bool:
    """Tell whether held-out values were predicted better than by their mean, and not by chance.

    In pure noise, the count times the R² of the best of a few models seldom passes 8.
    """
    score = min(_LEAST_SCORE + 8 / max(len(values), 1), _CLEAR_SCORE)
    return len(values) > 0 and beats_the_mean(values, errors, ratio=math.sqrt(1 - score))
