"""Choosing the most informative fibers."""

import numpy as np

from ..._base.types import Array
from ..._tensor.algebra import peak, unfold, unit_of
from ..._tensor.spectra import RANK_TOLERANCE, left_singular, signal_rank


def pivots(features: Array, count: int, taken: Array | None = None) -> Array:
    """Return ``count`` more rows, chosen greedily for a regression with unit noise and prior.

    Each is the row whose prediction is least certain given those before it (D-optimal design).
    For large features this is pivoted QR, but it goes on past their rank.
    """
    features = np.array(features)
    free = np.ones(len(features), dtype=bool)
    if taken is not None and len(taken):
        free[taken] = False
        features = _condition(features, taken)
    chosen: list[int] = []
    count = min(count, int(free.sum()))
    while len(chosen) < count:
        variances = np.where(free, np.einsum("ij,ij->i", features, features), -1.0)
        # Far past the rank, one more row changes little, so they are taken in batches.
        step = min(max((len(chosen) - 2 * features.shape[1]) // 8, 1), count - len(chosen))
        best = (
            np.argpartition(-variances, step - 1)[:step]
            if step > 1
            else variances.argmax(0, keepdims=True)
        )
        chosen.extend(best.tolist())
        free[best] = False
        features = _condition(features, best)
    return np.array(chosen, dtype=np.int64)


def _condition(features: Array, seen: Array) -> Array:
    """Shrink the directions that the rows ``seen`` settle, in square-root form."""
    _, values, directions = np.linalg.svd(features[seen], full_matrices=False)
    features -= (features @ directions.T) @ ((1 - 1 / np.hypot(1, values))[:, None] * directions)
    return features


def signal_features(matrix: Array) -> Array:
    """Return a row for each column of ``matrix``: its signal, in units of the noise."""
    known = np.nan_to_num(matrix / unit_of(peak(matrix)))
    vectors, values = left_singular(known)
    if len(values) == 0:
        return np.zeros((matrix.shape[1], 1))
    rank, noise = signal_rank(values, matrix.shape)
    # With no clear gap, or a single direction past it, the tail may be signal as well.
    kept = rank if 0 < rank < len(values) - 1 else len(values)
    return (
        known.T @ vectors[:, :kept] / (max(noise, RANK_TOLERANCE * values[0]) * len(known) ** 0.5)
    )


def _novel_columns(matrix: Array) -> Array:
    """Tell which columns are neither zero nor a copy of an earlier one."""
    scaled = np.nan_to_num(matrix / unit_of(peak(matrix)))
    marks = np.round(np.cos(np.arange(len(matrix)) ** 2.0) @ scaled, 13)
    novel = np.zeros(len(marks), dtype=bool)
    novel[np.unique(marks, return_index=True)[1]] = True
    return novel & scaled.any(axis=0)


def best_columns(matrix: Array, count: int, n_taken: int = 0) -> Array:
    """Return the ``count`` columns that add most to the first ``n_taken``. Copies come last."""
    novel = _novel_columns(matrix)
    novel[:n_taken] = True
    first, features = np.flatnonzero(novel), signal_features(matrix)
    chosen = first[pivots(features[first], count, np.arange(n_taken))]
    rest = np.flatnonzero(~novel)
    return np.append(chosen, rest[pivots(features[rest], count - len(chosen))])


def informative_columns(body: Array, mode: int, count: int, rng: np.random.Generator) -> Array:
    """Return the columns of the unfolded body whose fibers would tell most."""
    unfolded = unfold(body, mode)
    if count >= unfolded.shape[1]:
        return np.arange(unfolded.shape[1])
    order = rng.permutation(unfolded.shape[1])  # ties, as among zeros, fall at random
    return order[best_columns(unfolded[:, order], count)]
