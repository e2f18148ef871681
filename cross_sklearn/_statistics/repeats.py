"""The noise that repeats of the same entry show, which needs no model (the pure error).

Its standard deviation at a value m is one number, or it grows as sqrt(a + b·|m| + c·m²) if the
repeats clearly favour that. What a model takes for noise beyond this is lack of fit.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import chdtri

from .._base.types import Array
from .entries import Entries
from .stacking import PRIOR_ENTRIES

_STEPS = 8  # of reweighted least squares
_SLIP = 30.0  # repeats that scatter so many times as widely as is usual hold a slip, not noise


@dataclass(frozen=True, eq=False)
class RepeatNoise:
    """The ``terms`` a, b and c, all zero without repeats, and their degrees of freedom."""

    terms: Array
    freedom: float = 0.0

    @classmethod
    def of(cls, entries: Entries) -> "RepeatNoise":
        """Fit the variance of each entry's repeats, by maximum likelihood."""
        if entries.repeats is None or not entries.repeats.scatter.any():
            return cls(np.zeros(3))
        at = entries.repeats.counts > 1
        freedom, sizes = entries.repeats.counts[at] - 1.0, np.abs(entries.values[at])
        seen = entries.repeats.scatter[at] ** 2 * entries.weights[at] / (freedom + 1)
        usual = np.quantile((seen * freedom / chdtri(freedom, 0.5))[seen > 0], 0.5, method="lower")
        inliers = seen <= _SLIP**2 * usual
        seen, freedom, sizes = seen[inliers], freedom[inliers], sizes[inliers]
        columns = sizes[:, None] ** np.arange(3)
        even = terms = np.array([np.average(seen, weights=freedom), 0, 0])
        for _ in range(_STEPS):
            scales = np.sqrt(freedom) / (columns @ terms)
            terms = nnls(columns * scales[:, None], seen * scales, maxiter=100)[0]
            terms[0] = max(terms[0], even[0] / 100)  # or repeats that agree would mean no noise

        def deviance(variance: Array) -> float:
            return float(freedom @ (seen / variance + np.log(variance)))

        gain = deviance(columns @ even) - deviance(columns @ terms)
        return cls(terms if gain > 2 * math.log(freedom.sum() + 1) else even, freedom.sum())

    def variance(self, values: Array) -> Array:
        """Return the noise variance of measurements of weight 1."""
        a, b, c = self.terms
        return a + np.abs(values) * (b + c * np.abs(values))

    def split(self, mean: Array, noise: Array) -> tuple[Array, Array]:
        """Return a model's noise variance as lack of fit, and as noise that is at least this one.

        Lack of fit does not shrink with a measurement's weight. Few repeats move little into it.
        """
        pure = self.variance(mean)
        lack = np.maximum(noise - pure, 0) * (self.freedom / (self.freedom + PRIOR_ENTRIES))
        return lack, np.maximum(noise - lack, pure)


def confirmed(entries: Entries, residuals: Array) -> Array:
    """Tell which entries have repeats that agree far better with each other than with a fit.

    One false value among true ones scatters them by more than it moves their mean.
    """
    if entries.repeats is None:
        return np.zeros(len(entries), dtype=bool)
    return (entries.repeats.counts > 1) & (2 * entries.repeats.scatter < np.abs(residuals))
