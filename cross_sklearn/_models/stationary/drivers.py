"""A series as a regression on what the others did lately, as a well follows the rain.

The regressors are exponentially weighted means of a few other series, with several half-lives.
Whole stretches of time are left out to choose the ridge, or no regression at all.
"""

import numpy as np
from scipy.signal import lfilter

from ..._base.rows import thinned
from ..._base.types import Array

_MEMORIES, _RATIO, _LONGEST = 6, 3.0, 1 / 25  # half-lives, their ratio, the longest of the record
_MOST_DRIVERS, _SAMPLE, _STRETCHES = 4, 1500, 5
_RIDGES = 10.0 ** np.arange(-4, 1)
_WORTH = 0.8  # of the variance, the most that a regression may leave of what a simpler one does


def driven_parts(series: Array, gaps: Array, span: int) -> tuple[Array, Array]:
    """Return what the other rows explain of each, and the fraction of its variance that is left.

    Their gaps hold estimates.
    """
    half_lives = [x for k in range(_MEMORIES - 1) if (x := _LONGEST * span / _RATIO**k) >= 0.5]
    centred = series[:, :span] - series[:, :span].mean(axis=1, keepdims=True)
    decays = 0.5 ** (1 / np.array(half_lives))
    means = np.array([centred, *(lfilter([1 - d], [1, -d], centred) for d in decays)], np.float32)
    parts, left = np.zeros(series.shape), np.ones(len(series))
    for row in range(len(series) if len(series) > 1 else 0):
        known = np.flatnonzero(~gaps[row, :span])
        if len(known := known[thinned(len(known), _SAMPLE)]) >= 4 * _STRETCHES:
            drivers = _best_drivers(means[..., known], centred[row, known], row)
            features = means[:, drivers].reshape(-1, span)
            slopes, left[row] = _ridge(features[:, known].T, centred[row, known], len(drivers))
            parts[row, :span] = slopes @ features * (left[row] < _WORTH)
    return parts, left


def _best_drivers(means: Array, values: Array, own: int) -> Array:
    """Return the other series that correlate most with some values, at any half-life."""
    means = means - means.mean(axis=2, keepdims=True)
    sizes = np.abs(means @ values.astype(np.float32)) / (np.linalg.norm(means, axis=2) + 1e-20)
    order = np.argsort(-sizes.max(axis=0))
    return order[order != own][:_MOST_DRIVERS]


def _ridge(X: Array, y: Array, n_present: int) -> tuple[Array, float]:
    """Return the slopes of the ridge that predicts left-out stretches best, and its 1 − R².

    The columns after the present values are used only if they are clearly worth it.
    """
    X = np.column_stack([X - X.mean(axis=0), np.ones(len(y))])
    gram, products, plain = X.T @ X, X.T @ y, 0.0
    ridges = np.ones((2, len(_RIDGES), len(gram))) * _RIDGES[:, None]
    ridges[0, :, n_present:], ridges[..., -1] = 1e12, 0
    penalties = ridges.reshape(-1, len(gram), 1) * np.diag(gram.diagonal() + 1e-9)
    errors = np.zeros(len(penalties))
    for part, own in zip(np.array_split(X, _STRETCHES), np.array_split(y, _STRETCHES), strict=True):
        rest = (products - part.T @ own)[None, :, None]
        slopes = np.linalg.solve(gram - part.T @ part + penalties, rest)[..., 0]
        errors += np.sum((slopes @ part.T - own) ** 2, axis=1)
        plain += np.sum((own - (y.sum() - own.sum()) / (len(y) - len(own))) ** 2)
    best = np.argmin(errors * np.repeat([_WORTH, 1], len(_RIDGES)))
    slopes = np.linalg.solve(gram + penalties[best], products)[:-1]
    return slopes, (errors[best] + 1e-30) / (plain + 1e-30)
