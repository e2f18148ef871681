"""Which entries to measure next: those that lower the summed variance most (A-optimal design)."""

import math

import numpy as np

from .._base.rows import unknown_rows
from .._base.types import Array
from .posterior import Posterior

_DRAWN = 30_000  # random entries that stand for the tensor
_POOL = 2500  # of which so many, drawn by their variance, are compared
_MOST_WORK = 1e10  # products for their variances under the factorial model
_BATCH = 600  # picks from that pool, at most


def suggest(posterior: Posterior, count: int, known: Array, rng: np.random.Generator) -> Array:
    """Return ``count`` rows that are not ``known``, the best first, or all that are left."""
    rows = unknown_rows(
        posterior.data.axes.shape, known, max(affordable_count(posterior), 4 * count), rng
    )
    return rows[most_informative(posterior, rows, None, count, rng)]


def affordable_count(posterior: Posterior) -> int:
    """Return the number of entries whose variance can be worked out in a few seconds."""
    factorial = posterior.estimate.factorial
    runs = 1 if factorial is None else len(factorial.basis)
    return int(np.clip(_MOST_WORK / runs**2, _POOL, _DRAWN))


def most_informative(
    posterior: Posterior, rows: Array, places: Array | None, count: int, rng: np.random.Generator
) -> Array:
    """Return the numbers of the ``count`` best of some random rows.

    The first few hundred are picked one at a time, each given those before it, from a pool that is
    drawn by variance. Any more are only drawn by variance.
    """
    if len(rows) == 0 or count == 0:
        return np.arange(0)
    signal, noise = posterior.variances(rows, places, calibrated=False)
    shares, waits = signal / (signal.mean() + 1e-200) + 0.03, rng.exponential(size=len(rows))
    size = min(_POOL, max(_POOL // 4, 10 * count))
    chances = shares**2 * size / np.sum(shares**2)
    pool = np.argsort(waits / chances)[:size]
    stands_for = 1 / np.minimum(chances[pool], 1) if len(rows) > size else np.ones(len(pool))
    places = None if places is None else places[pool]
    covariance = covariance_of(posterior, rows[pool], places, signal[pool])
    picks = pool[_greedy_picks(covariance, noise[pool], stands_for, min(count, _BATCH, len(pool)))]
    waits[picks] = np.inf
    return np.append(picks, np.argsort(waits / shares)[: min(count, len(rows)) - len(picks)])


def covariance_of(
    posterior: Posterior, rows: Array, places: Array | None, variance: Array
) -> Array:
    """Return the leading model's correlations, at the posterior's own variances."""
    axes, estimate, leading = posterior.data.axes, posterior.estimate, posterior.blend.models[0]
    local = axes.nearest(rows, places)
    if estimate.factorial is not None and leading is estimate.factorial:
        matrix = estimate.factorial.covariance_at(axes.points(rows, places))
    else:
        matrix = leading.covariance(local)
    added = estimate.extension.added_variance(rows, places, posterior.relative_units(local))
    added = np.minimum(added, variance)
    scales = np.sqrt((variance - added) / np.maximum(matrix.diagonal(), 1e-200))
    matrix *= scales * scales[:, None]
    if added.any():  # entries of one empty slice inform each other in part
        slices = np.where(axes.to_local(rows) < 0, rows, np.iinfo(np.int64).min)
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
