"""The law of left-out residuals: how their spread grows with the value, and which are outliers.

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

from .._base.types import Array
from .._tensor.algebra import peak
from .entries import Entries, thinned

_ROUNDING = 1e-9  # a residual under this share of the largest prediction is no outlier
# Without noise, a fit's own errors have no law. So a residual under this share of the values'
# spread is no outlier either, unless it is so many times the usual one.
_SLIGHT, _ABSURD = 0.01, 1e4
_FEWEST = 16  # residuals that can show a law
_FREEDOMS = (200.0, 12.0, 6.0, 4.0, 3.0)  # from normal tails to the heaviest that have a variance
_SAMPLE = 4000  # residuals that fix a level of noise to 1%
_STEPS = 8  # of EM, in which the tails are chosen twice
_WIDTH = 10.0  # a gross error has the scale of the values, and at least so many times the noise's
_ODDS = 20.0  # by which "outlier" must be likelier before a measurement is set aside


@dataclass(frozen=True)
class Noise:
    """The fitted mixture. ``terms`` holds a, b and c."""

    terms: Array
    centre: float
    spread: float
    freedom: float = _FREEDOMS[0]
    share: float = 0.01

    def squared_scale(self, mean: Array, variance: Array) -> Array:
        """Return s²."""
        a, b, c = self.terms
        return a * variance + b * np.abs(mean) + c * (mean - self.centre) ** 2 + 1e-60

    def variance(self, mean: Array, variance: Array) -> Array:
        """Return the variance of the normal law that has the same 95% interval."""
        return (stdtrit(self.freedom, 0.975) / ndtri(0.975)) ** 2 * self.squared_scale(
            mean, variance
        )

    def outliers(self, values: Array, mean: Array, variance: Array) -> Array:
        """Tell which values are clearly gross errors."""
        squares, scales = (values - mean) ** 2, self.squared_scale(mean, variance)
        slight = min(
            (_SLIGHT * self.spread) ** 2,
            _ABSURD**2 * np.median(squares[thinned(len(squares), _SAMPLE)]),
        )
        least = np.maximum(np.maximum(scales, slight), (_ROUNDING * peak(mean)) ** 2)
        far = np.flatnonzero(squares > least)
        plain, gross = self.log_densities(squares[far], scales[far])
        found = np.zeros(len(values), dtype=bool)
        found[far] = gross - plain > math.log(_ODDS)
        return found

    def log_densities(self, squares: Array, scales: Array) -> tuple[Array, Array]:
        """Return the logarithms of the mixture's two terms at squared residuals."""
        widths = np.maximum(self.spread**2, _WIDTH**2 * scales)
        return (
            math.log1p(-self.share) + _log_student(squares, scales, self.freedom),
            math.log(self.share) + _log_student(squares, widths, 1.0),
        )


def fit_noise(values: Array, mean: Array, variance: Array) -> Noise:
    """Fit the mixture. The terms that grow with the value must earn their place, by the BIC."""
    keep, counts = _summary(values, mean)
    values, mean, variance = values[keep], mean[keep], variance[keep]
    usual = counts == counts.max()
    low, centre, high = np.quantile(values[usual], [0.1, 0.5, 0.9])
    # Rounding error has no law, so it counts as the same everywhere.
    squares = (values - mean) ** 2 + (1e-15 * peak(mean)) ** 2
    level = float(np.median((squares / variance)[usual])) / ndtri(0.75) ** 2
    start = Noise(np.array([level, 0, 0]), float(centre), float(high - low), _FREEDOMS[-2])
    even, plain = _climb(start, squares, mean, variance, counts, 1)
    relative = replace(start, terms=np.array([level, 0, 0.01]))
    growing, better = _climb(relative, squares, mean, variance, counts, 3)
    return growing if better - plain > counts.max() * math.log(len(counts)) else even


def _summary(values: Array, mean: Array) -> tuple[Array, Array]:
    """Return rows that stand for all, the extreme ones among them, and for how many each does."""
    if len(values) <= _SAMPLE:
        return np.arange(len(values)), np.ones(len(values))
    extreme, sample = np.zeros(len(values), dtype=bool), thinned(len(values), _SAMPLE)
    for size in (np.abs(values - mean), np.abs(mean - np.median(mean[sample]))):
        # A bound from the sample spares the partition most of the rows.
        large = np.flatnonzero(size >= np.quantile(size[sample], 7 / 8))
        extreme[large[np.argpartition(size[large], -_SAMPLE // 16)[-_SAMPLE // 16 :]]] = True
    rest, extremes = sample[~extreme[sample]], np.flatnonzero(extreme)
    each = (len(values) - len(extremes)) / len(rest)
    return np.append(rest, extremes), np.append(np.full(len(rest), each), np.ones(len(extremes)))


def _climb(
    noise: Noise, squares: Array, mean: Array, variance: Array, counts: Array, n_terms: int
) -> tuple[Noise, float]:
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
        trust = (freedom + 1) / (freedom + ratios)
        design = columns / scales * np.sqrt(inliers)
        sizes = np.linalg.norm(design, axis=1) + 1e-150
        target = trust * squares / scales * np.sqrt(inliers)
        terms = np.zeros(3)
        terms[:n_terms] = nnls((design / sizes[:, None]).T, target, maxiter=100)[0] / sizes
        terms *= inliers.sum() / max(inliers @ trust, 1e-150)
        terms[0] = max(terms[0], noise.terms[0] / 10)  # or a scale could fall to zero for good
        # Half an outlier is expected beforehand, and a quarter of the rows at most.
        share = min((counts.sum() - inliers.sum() + 0.5) / (counts.sum() + 1), 0.25)
        noise = Noise(terms, noise.centre, noise.spread, freedom, share)
    densities = noise.log_densities(squares, noise.squared_scale(mean, variance))
    return noise, float(counts @ np.logaddexp(*densities))


def _best_scale(ratios: Array, counts: Array, freedom: float) -> tuple[float, float]:
    """Return the factor on the squared scales that suits a Student's law, and its likelihood."""
    scale = 1.0
    for _ in range(2):
        trust = counts / (freedom + ratios / scale)
        scale = max(float(trust @ ratios / (trust.sum() + 1e-150)), 1e-3)
    return scale, float(counts @ _log_student(ratios, scale, freedom))


def _log_student(squares: Array, scales: Array | float, freedom: float) -> Array:
    height = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2)
    widths = freedom * scales
    return height - np.log(math.pi * widths) / 2 - (freedom + 1) / 2 * np.log1p(squares / widths)


def find_outliers(entries: Entries, mean: Array, variance: Array, judged: Array) -> Array:
    """Return the outliers among the rows ``judged``, from the left-out mean and variance."""
    found = np.zeros(len(entries), dtype=bool)
    ratios = ((entries.values - mean) ** 2 / variance)[judged]
    if len(ratios) < _FEWEST or _is_binary(entries.values):
        return found
    # The largest of n normal squares is near 2·log(n), and passes that by 6 once in 100 times.
    level = np.median(ratios[thinned(len(ratios), _SAMPLE)]) / ndtri(0.75) ** 2
    if ratios.max() <= level * (2 * math.log(len(ratios)) + 6):
        return found
    parts = entries.values[judged], mean[judged], variance[judged]
    found[judged] = fit_noise(*parts).outliers(*parts)
    return isolated(entries, found, entries.values - mean)


def _is_binary(values: Array) -> bool:
    """Tell yes-or-no data, in which neither answer is a gross error."""
    answers, counts = np.unique(values[thinned(len(values), _SAMPLE)], return_counts=True)
    return len(counts) == 2 and (answers[0] == 0 or 20 * counts.min() > counts.sum())


def isolated(entries: Entries, far: Array, residuals: Array) -> Array:
    """Return the far rows but for those in a feature, where most neighbours are far alike."""
    at = np.flatnonzero(far)
    known, alike = np.zeros((2, 3, len(at)))  # by the distance of the neighbour
    for mode, length in enumerate(entries.shape):
        for step in (-2, -1, 1, 2) if len(at) > 3 and entries.positions[mode] is not None else ():
            beside = entries.rows[at]
            inside = (beside[:, mode] + step >= 0) & (beside[:, mode] + step < length)
            beside[:, mode] += step * inside
            other = entries.locate(beside)
            present = (other >= 0) & inside
            same_side = np.sign(residuals[other]) == np.sign(residuals[at])
            known[abs(step)] += present
            alike[abs(step)] += present & far[other] & same_side
    lone = far.copy()
    # Three outliers in a row happen by chance.
    lone[at] = (alike.sum(axis=0) < 3) | (2 * alike[1] < known[1])
    return lone
