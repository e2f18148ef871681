"""Estimating the error from random entries."""

import math

import numpy as np

from .._base.rows import row_keys
from .._base.types import Array, Shape
from .._models.posterior import explains
from .._recovery.from_reads import Answer
from .._sources.selection import Selection
from .._tensor.algebra import norm, peak, unfold
from .._tensor.evaluate import entries
from .._tensor.tucker import TuckerTensor
from .reading import Reading

MOST_PROBES = 5000  # they fix an error to 1% under normal tails
_MANY = 2000  # probes that measured data needs, whose errors have heavy tails
_SHARE = 0.05  # of the budget, at most, where every read lowers the error a little
_POOL = 8  # random entries from which each probe is picked
_SIGN_WEIGHTS = (0.75, 0.75, 0.75, 2.0)  # of the four signs of error, beside 1 for anywhere
_FEW = 8  # fewer probes than these decide nothing


class Probes:
    """Entries drawn at random after the fits that they judge. Later fits may reuse them."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self.rows = np.empty((0, len(reading.shape)), dtype=np.int64)
        self.values = self._weights = np.empty(0)
        #: How many of them fell evenly over the whole tensor.
        self.n_even = 0

    def reserve(self, budget: int) -> int:
        """Return the reads to set aside. White noise needs few, and rare large errors many."""
        evidence, shape = self._reading.evidence, self._reading.shape
        wanted = (1.5 if evidence.ranks else 4) * math.sqrt(budget)
        if evidence.slow and not evidence.ranks:
            wanted = max(wanted, min(_MANY, budget / 20) + budget / 100)
        spare = (budget - sum(shape) + len(shape) - 1) / 2
        if self._reading.scattered or self._reading.image:
            wanted, spare = min(wanted, budget * _SHARE), budget
        return max(int(min(wanted, MOST_PROBES, budget / 4, spare)) - len(self.rows), 1)

    def draw(self, reads: int, guide: TuckerTensor | None) -> None:
        """Add probes at a cost of at most ``reads``.

        They fall more often where ``guide`` suggests errors, and count for less there. One that
        lands on the cross is free, and stands for the part of the tensor that was read.
        """
        reading, shape = self._reading, self._reading.shape
        if reads <= 0:
            return
        size = math.prod(shape)
        count = math.ceil(reads * min(size / max(size - reading.source.n_reads, 1), 10))
        pool, density, risk = _pool(shape, _POOL * count, guide, reading.rng)
        risk = risk * np.where(reading.likely_gaps(pool), 0.1, 1)
        chances = risk / density
        risk, chances = risk / chances.mean(), chances / chances.mean()
        # Systematic sampling in sorted order spreads the probes over the levels of risk.
        order = np.argsort(chances)
        marks = (np.arange(count) + reading.rng.random()) * _POOL
        picked = order[np.searchsorted(np.cumsum(chances[order])[:-1], marks)]
        picked = reading.rng.permutation(picked)
        unread = np.isin(
            row_keys(pool[picked], shape), row_keys(reading.source.unread(pool[picked]), shape)
        )
        picked = picked[np.cumsum(unread) <= reads]
        (values,) = reading.read([Selection.points(pool[picked])])
        self.n_even += len(picked) * (guide is None)
        picked, values = picked[~np.isnan(values)], values[~np.isnan(values)]
        self.rows = np.concatenate([self.rows, pool[picked]])
        self.values = np.append(self.values, values)
        self._weights = np.append(self._weights, 1 / risk[picked])

    def residuals(self, answer: Answer) -> Array:
        """Return the errors of an answer at the probes, in its own units."""
        return self._scaled(answer.unit) - answer.unseen(self.rows)

    def relative_error(self, answer: Answer) -> float:
        """Estimate the relative Hilbert-Schmidt error. It is NaN if every probe hit a gap."""
        if len(self.rows) == 0:
            return math.nan
        roots, tensor = np.sqrt(self._weights / self._weights.sum()), answer.tensor
        error, probed = (
            norm(roots * self.residuals(answer)),
            norm(roots * self._scaled(answer.unit)),
        )
        if error >= 0.3 * probed or self._reading.has_gaps():
            return error / probed if probed else float(error > 0)
        # The tensor's own norm is exact, so for a close fit it tells the source's norm better.
        return error / math.hypot(tensor.norm() / math.prod(map(math.sqrt, tensor.shape)), error)

    def predicts(self, answer: Answer) -> bool:
        """Tell whether the answer explains the probes that were not read for it."""
        fresh = self.fresh()
        values = self._scaled(answer.unit)[fresh]
        return len(values) < _FEW or explains(values, self.residuals(answer)[fresh], 0.25)

    def fresh(self) -> Array:
        """Tell which probes lie on nothing else that was read."""
        return ~self._reading.covers(self.rows)

    def discard(self) -> None:
        """Forget the probes, once they have steered the reading."""
        self.rows, self.values, self._weights = self.rows[:0], self.values[:0], self._weights[:0]
        self.n_even = 0

    def _scaled(self, unit: float) -> Array:
        with np.errstate(over="ignore"):
            return np.clip(self.values / unit, -1e100, 1e100)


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
        shares = np.mean(factor**2, axis=1)
        rows[::2, mode] = rng.choice(len(shares), len(rows[::2]), p=shares / shares.sum())
        leverage *= len(shares) * shares[rows[:, mode]]
        energy = factor**2 @ np.sum(unfold(weak, mode) ** 2, axis=1)
        slices *= 0.1 + energy[rows[:, mode]] / (energy.mean() or 1.0)
    density = (1 + leverage) / 2
    signs = [leverage, *(entries(part, guide.factors, rows) ** 2 for part in (core, weak)), slices]
    means = [np.mean(sign / density) or 1.0 for sign in signs]
    risk = 1 + np.dot(np.divide(_SIGN_WEIGHTS, means), signs)
    return rows, density, risk
