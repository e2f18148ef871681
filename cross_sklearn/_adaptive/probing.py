"""Estimating the error from random entries."""

import math

import numpy as np

from .._base.rows import row_keys
from .._base.types import Array, Shape
from .._sampling.layout import through_body
from .._sources.base import read
from .._sources.selection import Selection
from .._tensor.algebra import norm, peak, unfold
from .._tensor.evaluate import entries
from .._tensor.tucker import TuckerTensor
from .reading import Reading

_POOL = 8  # random entries from which each probe is picked
_SIGN_WEIGHTS = (0.75, 0.75, 0.75, 2.0)  # of the four signs of error, beside 1 for anywhere
_FEW = 8  # fewer probes than these decide nothing


class Probes:
    """Entries drawn at random after the fits that they judge. Later fits may reuse them."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self.rows = np.empty((0, len(reading.shape)), dtype=np.int64)
        self._values = self._weights = np.empty(0)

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
        chances = risk / density
        # Systematic sampling in sorted order spreads the probes over the levels of risk.
        order = np.argsort(chances)
        marks = (np.arange(count) + reading.rng.random()) * _POOL
        picked = order[np.searchsorted(np.cumsum(chances[order])[:-1], marks)]
        picked = reading.rng.permutation(picked)
        unread = np.isin(
            row_keys(pool[picked], shape), row_keys(reading.source.unread(pool[picked]), shape)
        )
        picked = picked[np.cumsum(unread) <= reads]
        (values,) = read(reading.source, [Selection.points(pool[picked])])
        picked, values = picked[~np.isnan(values)], values[~np.isnan(values)]
        self.rows = np.concatenate([self.rows, pool[picked]])
        self._values = np.append(self._values, values)
        self._weights = np.append(self._weights, 1 / risk[picked])

    def misfit(self, tensor: TuckerTensor) -> Array:
        """Return the errors of a tensor that is in the reading's units."""
        return self._scaled() - tensor.entries(self.rows)

    def relative_error(self, tensor: TuckerTensor) -> float:
        """Estimate the relative Hilbert-Schmidt error. It is NaN if every probe hit a gap."""
        if len(self.rows) == 0:
            return math.nan
        roots = np.sqrt(self._weights / self._weights.sum())
        error, probed = norm(roots * self.misfit(tensor)), norm(roots * self._scaled())
        # The tensor's own norm is exact, so for a close fit it tells the source's norm better.
        own = tensor.norm() / math.prod(map(math.sqrt, tensor.shape))
        size = math.hypot(own, error) if error < 0.3 * probed else probed
        return error / size if size else float(error > 0)

    def predicts(self, tensor: TuckerTensor) -> bool:
        """Tell whether the tensor explains the probes outside the body."""
        outside = ~through_body(self.rows, self._reading.indices)
        if np.count_nonzero(outside) < _FEW:
            return True
        return explains(self._scaled()[outside], self.misfit(tensor)[outside])

    def discard(self) -> None:
        """Forget the probes, once they have steered the cross."""
        self.rows, self._values, self._weights = self.rows[:0], self._values[:0], self._weights[:0]

    def _scaled(self) -> Array:
        with np.errstate(over="ignore"):
            return np.clip(self._values / self._reading.unit, -1e100, 1e100)


def explains(values: Array, misfit: Array) -> bool:
    """Tell whether a fit is close to the values, or at least clearly closer than a constant."""
    return norm(misfit) <= max(0.25 * norm(values), 0.9 * norm(values - values.mean()))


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
    return rows, density, risk / np.mean(risk / density)
