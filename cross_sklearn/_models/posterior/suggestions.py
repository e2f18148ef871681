"""Which entries to measure next: those that lower the summed variance most (A-optimal design)."""

import math

import numpy as np

from ..._base.rows import unknown_rows
from ..._base.types import Array
from .posterior import Posterior

_DRAWN = 30_000  # random entries that stand for the tensor
_POOL = 2500  # of which so many, drawn by their variance, are compared
_BATCH = 600  # picks from that pool, at most


def suggest(posterior: Posterior, count: int, known: Array, rng: np.random.Generator) -> Array:
    """Return ``count`` rows that are not ``known``, the best first, or all that are left."""
    rows = unknown_rows(posterior.data.axes.shape, known, max(_DRAWN, 4 * count), rng)
    return best_rows(posterior, rows, count, rng)


def best_rows(posterior: Posterior, rows: Array, count: int, rng: np.random.Generator) -> Array:
    """Return the ``count`` best of some random rows.

    The first few hundred are picked one at a time, each given those before it, from a pool that is
    drawn by variance. Any more are only drawn by variance.
    """
    if len(rows) == 0 or count == 0:
        return rows[:0]
    signal, noise = posterior.variances(rows, calibrated=False)
    shares, waits = signal / (signal.mean() + 1e-200) + 0.03, rng.exponential(size=len(rows))
    size = min(_POOL, max(_POOL // 4, 10 * count))
    chances = shares**2 * size / np.sum(shares**2)
    pool = np.argsort(waits / chances)[:size]
    stands_for = 1 / np.minimum(chances[pool], 1) if len(rows) > size else np.ones(len(pool))
    covariance = _covariance(posterior, rows[pool], signal[pool])
    picks = pool[_greedy_picks(covariance, noise[pool], stands_for, min(count, _BATCH, len(pool)))]
    waits[picks] = np.inf
    return rows[np.append(picks, np.argsort(waits / shares)[: min(count, len(rows)) - len(picks)])]


def _covariance(posterior: Posterior, rows: Array, variance: Array) -> Array:
    """Return the leading model's correlations, at the posterior's own variances."""
    local = posterior.to_local(rows)
    matrix, units = posterior.blend.models[0].covariance(local), posterior.relative_units(local)
    added = np.minimum(posterior.estimate.added_variance(rows, None, units), variance)
    scales = np.sqrt((variance - added) / np.maximum(matrix.diagonal(), 1e-200))
    matrix *= scales * scales[:, None]
    if added.any():  # entries of one empty slice inform each other in part
        slices = np.where(posterior.data.axes.to_local(rows) < 0, rows, -1)
        labels = np.unique(slices, axis=0, return_inverse=True)[1].ravel()
        matrix += (
            ((labels[:, None] == labels) + np.eye(len(rows))) * np.sqrt(added * added[:, None]) / 2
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
