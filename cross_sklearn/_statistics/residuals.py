"""The distribution of leave-one-out residuals: how their spread grows, and how many are gross.

A residual r at a prediction m comes from the mixture

    (1 − π)·Student(r; ν, s) + π·Cauchy(r; width),    s² = a·v + b·|m| + c·(m − centre)²,

where v is the variance that the model expects. The term in b is that of counts. The term in c is a
relative error, which spares a peak that its neighbours support. All of a, b, c, ν and π have the
highest likelihood, found by expectation-maximisation.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls
from scipy.special import expit, ndtri, stdtrit

from .._base.rows import thinned
from .._base.types import Array
from .._tensor.algebra import peak

_FREEDOMS = (200.0, 12.0, 6.0, 4.0, 3.0)  # from normal tails to the heaviest that have a variance
#: So many residuals fix a level of noise to 1%, and a median to 2%.
SAMPLE = 4000
_STEPS = 8  # of EM, in which the tails are chosen twice
_WIDTH = 10.0  # a gross error has the scale of the values, and at least so many times the noise's


@dataclass(frozen=True)
class ResidualMixture:
    """The fitted mixture. ``terms`` holds a, b and c, ``freedom`` is ν, and ``contamination`` is π.

    ``centre`` is the median of the values, and ``spread`` the range of their middle 80%.
    """

    terms: Array
    centre: float
    spread: float
    freedom: float = _FREEDOMS[0]
    contamination: float = 0.01

    def squared_scale(self, mean: Array, variance: Array) -> Array:
        """Return s²."""
        a, b, c = self.terms
        return a * variance + b * np.abs(mean) + c * (mean - self.centre) ** 2 + 1e-60

    def variance(self, mean: Array, variance: Array) -> Array:
        """Return the variance of the normal law that has the same 95% interval."""
        widening = stdtrit(self.freedom, 0.975) / ndtri(0.975)
        return widening**2 * self.squared_scale(mean, variance)

    def log_densities(self, squares: Array, scales: Array) -> tuple[Array, Array]:
        """Return the logarithms of the mixture's two terms at squared residuals."""
        widths = np.maximum(self.spread**2, _WIDTH**2 * scales)
        return (
            math.log1p(-self.contamination) + _log_student(squares, scales, self.freedom),
            math.log(self.contamination) + _log_student(squares, widths, 1.0),
        )


def fit_mixture(values: Array, mean: Array, variance: Array) -> ResidualMixture:
    """Fit the mixture. The terms that grow with the value must earn their place, by the BIC."""
    keep, counts = _weighted_sample(values, mean)
    values, mean, variance = values[keep], mean[keep], variance[keep]
    usual = counts == counts.max()
    low, centre, high = np.quantile(values[usual], [0.1, 0.5, 0.9])
    # Rounding error has no law, so it counts as the same everywhere.
    squares = (values - mean) ** 2 + (1e-15 * peak(mean)) ** 2
    level = float(np.median((squares / variance)[usual])) / ndtri(0.75) ** 2
    start = ResidualMixture(
        np.array([level, 0, 0]), float(centre), float(high - low), _FREEDOMS[-2]
    )
    even, plain = _maximise_likelihood(start, squares, mean, variance, counts, 1)
    relative = replace(start, terms=np.array([level, 0, 0.01]))
    growing, better = _maximise_likelihood(relative, squares, mean, variance, counts, 3)
    return growing if better - plain > counts.max() * math.log(len(counts)) else even


def _weighted_sample(values: Array, mean: Array) -> tuple[Array, Array]:
    """Return a sample of the rows that holds the extreme ones, and how many each stands for."""
    if len(values) <= SAMPLE:
        return np.arange(len(values)), np.ones(len(values))
    extreme, sample = np.zeros(len(values), dtype=bool), thinned(len(values), SAMPLE)
    for size in (np.abs(values - mean), np.abs(mean - np.median(mean[sample]))):
        extreme[np.argpartition(size, -SAMPLE // 16)[-SAMPLE // 16 :]] = True
    rest, extremes = sample[~extreme[sample]], np.flatnonzero(extreme)
    each = (len(values) - len(extremes)) / len(rest)
    return np.append(rest, extremes), np.append(np.full(len(rest), each), np.ones(len(extremes)))


def _maximise_likelihood(
    noise: ResidualMixture,
    squares: Array,
    mean: Array,
    variance: Array,
    counts: Array,
    n_terms: int,
) -> tuple[ResidualMixture, float]:
    """Return the mixture with the first ``n_terms`` free, and its log-likelihood."""
    columns = np.array([variance, np.abs(mean), (mean - noise.centre) ** 2])[:n_terms]
    for step in range(_STEPS):
        scales = noise.squared_scale(mean, variance)
        plain, gross = noise.log_densities(squares, scales)
        inliers = counts * expit(plain - gross)
        freedom, ratios = noise.freedom, squares / scales
        if step % 3 == 2:
            fits = [_best_scale(ratios, inliers, freedom) for freedom in _FREEDOMS]
            freedom = _FREEDOMS[int(np.argmax([likelihood for _, likelihood in fits]))]
            ratios = ratios / fits[_FREEDOMS.index(freedom)][0]
        # Fisher scoring: regress the reweighted squares on the terms, each over its scale.
        robustness = (freedom + 1) / (freedom + ratios)
        design = columns / scales * np.sqrt(inliers)
        sizes = np.linalg.norm(design, axis=1) + 1e-150
        target = robustness * squares / scales * np.sqrt(inliers)
        terms = np.zeros(3)
        terms[:n_terms] = nnls((design / sizes[:, None]).T, target, maxiter=100)[0] / sizes
        terms *= inliers.sum() / max(inliers @ robustness, 1e-150)
        terms[0] = max(terms[0], noise.terms[0] / 10)  # or a scale could fall to zero for good
        # Half an outlier is expected beforehand, and a quarter of the rows at most.
        contamination = min((counts.sum() - inliers.sum() + 0.5) / (counts.sum() + 1), 0.25)
        noise = ResidualMixture(terms, noise.centre, noise.spread, freedom, contamination)
    densities = noise.log_densities(squares, noise.squared_scale(mean, variance))
    return noise, float(counts @ np.logaddexp(*densities))


def _best_scale(ratios: Array, counts: Array, freedom: float) -> tuple[float, float]:
    """Return the factor on the squared scales that suits a Student's law, and its likelihood."""
    scale = 1.0
    for _ in range(2):
        robustness = counts / (freedom + ratios / scale)
        scale = max(float(robustness @ ratios / (robustness.sum() + 1e-150)), 1e-3)
    return scale, float(counts @ _log_student(ratios, scale, freedom))


def _log_student(squares: Array, scales: Array | float, freedom: float) -> Array:
    height = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)
    widths = freedom * scales
    return height - np.log(math.pi * widths) / 2 - (freedom + 1) / 2 * np.log1p(squares / widths)
