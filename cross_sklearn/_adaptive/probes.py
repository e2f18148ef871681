"""Estimating the error of a fit from random entries, the probes."""

import math

import numpy as np

from .._base.types import Array, Shape
from .._statistics.scale import Scale
from .._tensor.algebra import beats_the_mean, norm, peak, unfold
from .._tensor.evaluate import entries
from .._tensor.tucker import TuckerTensor
from .fits import Fit, ModelFit
from .reads import Reads

#: A goal counts as met only once a feature of this fraction of the tensor would have been hit,
DETECTABLE_FRACTION = 0.005
_MISS = 0.01  # but for this chance.
#: The smallest budget leaves so many reads for probes.
LEAST_PROBES = 2
_MOST_PROBES = 5000  # probes, which fix an error to 1% under normal tails
_POOL = 8  # random entries from which each probe is picked
_SIGN_WEIGHTS = (0.75, 0.75, 0.75, 2.0)  # of the four signs of error, beside 1 for anywhere
_FEWEST_PROBES = 8  # fewer probes than these decide nothing


class Probes:
    """Entries drawn at random, with importance weights. Fits are judged on them.

    Most are new, and held out of the fits. One that falls on an entry already read stands for the
    part of the tensor that was read.
    """

    def __init__(self, reads: Reads) -> None:
        self._reads, self._rows = reads, np.empty((0, len(reads.shape)), dtype=np.int64)
        self._values = self._weights = np.empty(0)
        self._n_uniform = 0  # of them were drawn without a guide

    def lacking(self, wanted: float) -> int:
        """Return how many more it takes to have about so many, and at least 1."""
        return max(int(min(wanted, _MOST_PROBES)) - len(self._rows), 1)

    def draw(self, cost: int, guide: Fit | None) -> None:
        """Add probes for at most ``cost`` reads.

        They fall more often where ``guide`` suggests errors, and count for less there. One that
        lands on a known entry is free.
        """
        reads, size = self._reads, math.prod(self._reads.shape)
        if cost <= 0:
            return
        count = math.ceil(cost * min(size / max(size - reads.count, 1), 10))
        tensor = None if guide is None else guide.tensor
        pool, density, risk = _pool(reads.shape, _POOL * count, tensor, reads.rng)
        risk = risk * np.where(reads.likely_gaps(pool), 0.1, 1)
        chances = risk / density
        risk, chances = risk / chances.mean(), chances / chances.mean()
        # Systematic sampling in sorted order spreads the probes over the levels of risk.
        order = np.argsort(chances)
        marks = (np.arange(count) + reads.rng.random()) * _POOL
        picked = order[np.searchsorted(np.cumsum(chances[order])[:-1], marks)]
        picked = reads.rng.permutation(picked)
        unread = reads.among(pool[picked], reads.source.unread(pool[picked]))
        picked = picked[np.cumsum(unread) <= cost]
        values = reads.read_probes(pool[picked])
        self._n_uniform += len(picked) * (guide is None)
        picked, values = picked[~np.isnan(values)], values[~np.isnan(values)]
        self._rows = np.concatenate([self._rows, pool[picked]])
        self._values = np.append(self._values, values)
        self._weights = np.append(self._weights, 1 / risk[picked])

    def error(self, fit: Fit) -> float:
        """Estimate the relative error. It is NaN if every probe hit a gap."""
        error, source = self._rms(self._residuals(fit)), self._rms(self._scaled(fit.unit))
        return self._relative(fit, error, source)

    def error_with_outliers(self, fit: ModelFit) -> float:
        """Estimate the same, but take the part that is due to outliers from all the reads.

        Outliers are too rare for the probes alone, which may miss them all or make far too much of
        one. The fit has left them out, so their residuals are as fair as those of probes.
        """
        posterior, data = fit.fitted, fit.fitted.data
        rows, root = data.rows(posterior.outliers), math.sqrt(len(data.entries))
        values = Scale.single(fit.unit).forward(data.given.values[posterior.outliers])
        residuals = values - fit.tensor.entries(rows)
        inliers = ~posterior.outliers[data.locate(self._rows)]
        error = math.hypot(self._rms(inliers * self._residuals(fit)), norm(residuals) / root)
        source = math.hypot(self._rms(inliers * self._scaled(fit.unit)), norm(values) / root)
        return self._relative(fit, error, source)

    def _rms(self, values: Array) -> float:
        """Return the root mean square over the tensor of what has these values at the probes."""
        return norm(np.sqrt(self._weights / self._weights.sum()) * values)

    def _relative(self, fit: Fit, error: float, source: float) -> float:
        """Return the ratio of the root mean squares of the error and of the source."""
        if len(self._rows) == 0:
            return math.nan
        if error >= 0.3 * source or self._reads.has_gaps():
            return error / source if source else float(error > 0)
        # The tensor's own norm is exact, so for a close fit it tells the source's norm better.
        fitted = fit.tensor.norm() / math.prod(map(math.sqrt, fit.tensor.shape))
        return error / math.hypot(fitted, error)

    def best(self, candidates: list[Fit]) -> Fit:
        """Return the candidate with the least error, or the first if there are no probes."""
        return candidates[np.argmin(np.nan_to_num([self.error(fit) for fit in candidates]))]

    def unless_worse(self, new: Fit, old: Fit) -> Fit:
        """Return a fit that has used more of the reads, unless its error is over 1% higher."""
        return new if self.error(new) <= 1.01 * self.error(old) else old

    def confirm(self, fit: Fit, goal: float, budget: int) -> bool:
        """Draw more probes, lest luck end the search, and tell whether the goal is still met.

        Some are uniform, to find small features, and some fall where errors are likely.
        """
        reads = self._reads
        needed = math.ceil(math.log(_MISS) / math.log1p(-DETECTABLE_FRACTION)) - self._n_uniform
        self.draw(needed if needed <= budget - reads.count else (budget - reads.count) // 4, None)
        self.draw(min(reads.count // 20, _MOST_PROBES // 2, (budget - reads.count) // 2), fit)
        return self.error(fit) <= goal

    def largest_missed(self) -> float:
        """Return the fraction of the tensor that a feature could fill and yet miss every probe."""
        return -math.expm1(math.log(_MISS) / max(self._n_uniform, 1))

    def are_predicted(self, fit: Fit) -> bool:
        """Tell whether a fit predicts the probes that it has not used better than a constant."""
        unseen = self._reads.among(self._rows, self._reads.held_out)
        values = self._scaled(fit.unit)[unseen]
        return len(values) < _FEWEST_PROBES or beats_the_mean(
            values, self._residuals(fit)[unseen], 0.25
        )

    def worst(self, fit: Fit) -> Array:
        """Return the row of the probe with the largest error."""
        return self._rows[np.abs(self._residuals(fit)).argmax()]

    def discard(self) -> None:
        """Forget the probes. Once they have steered the reading, they would flatter the fit."""
        self._rows, self._values, self._weights = self._rows[:0], np.empty(0), np.empty(0)
        self._n_uniform = 0

    def _residuals(self, fit: Fit) -> Array:
        return self._scaled(fit.unit) - fit.predict_unseen(self._rows)

    def _scaled(self, unit: float) -> Array:
        return Scale.single(unit).forward(self._values)


def _pool(
    shape: Shape, count: int, guide: TuckerTensor | None, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Return random entries, their density, and the risk of error at each. Uniform is 1 for both.

    Half are drawn by the leverage of their indices, which finds narrow peaks. Errors gather there,
    where the tensor is large, where its weak components are, and in the slices of those.
    """
    rows, ones = rng.integers(shape, size=(count, len(shape))), np.ones(count)
    if guide is None or (guide := guide.truncate()).core.size == 0:
        return rows, ones, ones
    core = guide.core / peak(guide.core)
    weak = core.copy()
    weak[tuple(slice(max(rank // 2, 1)) for rank in core.shape)] = 0
    leverage, slices = ones.copy(), ones.copy()
    for mode, factor in enumerate(guide.factors):
        fractions = np.mean(factor**2, axis=1)
        rows[::2, mode] = rng.choice(len(fractions), len(rows[::2]), p=fractions / fractions.sum())
        leverage *= len(fractions) * fractions[rows[:, mode]]
        energy = factor**2 @ np.sum(unfold(weak, mode) ** 2, axis=1)
        slices *= 0.1 + energy[rows[:, mode]] / (energy.mean() or 1.0)
    density = (1 + leverage) / 2
    signs = [leverage, *(entries(part, guide.factors, rows) ** 2 for part in (core, weak)), slices]
    means = [np.mean(sign / density) or 1.0 for sign in signs]
    risk = 1 + np.dot(np.divide(_SIGN_WEIGHTS, means), signs)
    return rows, density, risk
