"""Which entries to measure next: those that lower the summed variance most (A-optimal design)."""

import math

import numpy as np

from .._base.rows import unknown_rows
from .._base.types import Array
from .._statistics.axes import Points
from .posterior import Posterior

_DRAWN = 30_000  # random entries that stand for the tensor
_POOL = 2500  # of which so many, drawn by their variance, are compared
_MOST_WORK = 1e10  # products for their variances
_BATCH = 600  # picks from that pool, at most


def suggest(posterior: Posterior, count: int, known: Array, rng: np.random.Generator) -> Array:
    """Return ``count`` rows that are not ``known``, the best first, or all that are left."""
    rows = unknown_rows(
        posterior.data.axes.shape, known, max(affordable_count(posterior), 4 * count), rng
    )
    return rows[most_informative(posterior, Points(posterior.data.axes, rows), count, rng)]


def affordable_count(posterior: Posterior) -> int:
    """Return the number of entries whose variance can be worked out in a few seconds."""
    return int(np.clip(_MOST_WORK / posterior.blend.variance_cost, _POOL, _DRAWN))


def most_informative(
    posterior: Posterior, at: Points, count: int, rng: np.random.Generator
) -> Array:
    """Return the numbers of the ``count`` best of some random points.

    The first few hundred are picked one at a time, each given those before it, from a pool that is
    drawn by variance. Any more are only drawn by variance.
    """
    if len(at) == 0 or count == 0:
        return np.arange(0)
    squares = posterior.data.scale.relative.at(at.nearest).units ** 2
    _, variance, noise, unseen = np.array(posterior.blend.predict(at, True)) * squares
    signal, waits = variance + unseen, rng.exponential(size=len(at))
    sizes, size = signal / (signal.mean() + 1e-200) + 0.03, min(_POOL, max(_POOL // 4, 10 * count))
    chances = sizes**2 * size / np.sum(sizes**2)
    pool = np.argsort(waits / chances)[:size]
    stands_for = 1 / np.minimum(chances[pool], 1) if len(at) > size else np.ones(len(pool))
    covariance = covariance_of(posterior, at[pool], signal[pool], unseen[pool])
    picks = pool[_greedy_picks(covariance, noise[pool], stands_for, min(count, _BATCH, len(pool)))]
    waits[picks] = np.inf
    return np.append(picks, np.argsort(waits / sizes)[: min(count, len(at)) - len(picks)])


def covariance_of(posterior: Posterior, at: Points, variance: Array, unseen: Array) -> Array:
    """Return the blend's correlations at these variances, of which a part is ``unseen``."""
    sizes = np.sqrt(variance - unseen)
    matrix = posterior.blend.correlation(at) * sizes * sizes[:, None]
    if unseen.any():  # entries of one empty slice inform each other in part
        slices = np.where(at.local < 0, at.rows, np.iinfo(np.int64).min)
        labels = np.unique(slices, axis=0, return_inverse=True)[1].ravel()
        matrix += (
            ((labels[:, None] == labels) + np.eye(len(at))) * np.sqrt(unseen * unseen[:, None]) / 2
        )
    return matrix


def _greedy_picks(covariance: Array, noise: Array, weights: Array, count: int) -> Array:
    """Pick one row at a time, conditioning on each. ``weights`` say how much each row matters."""
    scale = covariance.diagonal().max() + 1e-200
    covariance, noise = covariance / scale, np.maximum(noise / scale, 1e-9)
    variance, lengths = np.maximum(covariance.diagonal(), 0), weights @ covariance**2
    columns, picks = np.zeros((count, len(noise))), np.zeros(count, dtype=np.int64)
    for k in range(count):
        gains = np.maximum(lengths, weights * variance**2) / (variance + noise)
        gains[picks[:k]] = -1
        picks[k] = best = gains.argmax()
        column = covariance[best] - columns[:k, best] @ columns[:k]
        column /= math.sqrt(max(column[best], variance[best]) + noise[best])
        # No entry can lose more variance than it has, but rounding may leave the matrix indefinite.
        column = np.clip(column, -np.sqrt(variance), np.sqrt(variance))
        weighted = weights * column
        overlap = covariance @ weighted - (columns[:k] @ weighted) @ columns[:k]
        lengths += column * (column * (weighted @ column) - 2 * overlap)
        variance, columns[k] = np.maximum(variance - column**2, 0), column
    return picks
