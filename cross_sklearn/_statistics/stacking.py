"""Stacking: the weights with which several predictions combine best on held-out entries.

With e_k the errors of prediction k on n entries, and K the default prediction, the weights minimise

    ‖Σ_k w_k·e_k‖² + Σ_k w_k²·n·d_k + (10 / n)·min_k ‖e_k‖²·Σ_{k≠K} w_k²,    w ≥ 0,  Σ w = 1.

The *doubt* d_k is a squared error that prediction k shows only at the real gaps. The last term
matters where few entries could favour any model by chance. See Breiman (1996), "Stacked
regressions", Machine Learning 24.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from .._base.types import Array
from .entries import Entries
from .outliers import find_outliers

_LEAST_WEIGHT = 0.1  # a model with less is not worth its refit
_FARTHER = 1.5  # times as far from each other as at held-out entries, predictions may lie at gaps
_RIVAL = 2.0  # times its error on held-out entries, up to which another prediction is a rival
#: A default counts for as much as so many held-out entries, here and in calibration.
PRIOR_ENTRIES = 10


def stack(errors: Array, groups: Array | None = None, doubt: Array | float = 0.0) -> Array:
    """Return the weights, given a row of errors for each prediction. The last is the default.

    Errors with the same number in ``groups`` go together, and a few groups may hold most of the
    squares. Then n is Kish's effective size of the groups' sums of squares, times the 3 by which
    it falls for normal errors.
    """
    if errors.shape[1] == 0 or len(errors) == 1:
        return np.eye(len(errors))[-1]
    least, count = np.linalg.norm(errors, axis=1).min() + 1e-100, errors.shape[1]
    errors, doubt = errors / least, np.sqrt(count * doubt) / least * np.eye(len(errors))
    if groups is not None:
        sums = np.bincount(groups, np.clip(errors[-1], -1e6, 1e6) ** 2)
        count = 3 / np.sum((sums / (sums.sum() + 1e-200)) ** 2 + 1e-200)
    penalty = np.sqrt(PRIOR_ENTRIES / count) * np.eye(len(errors), len(errors) - 1)
    errors = np.hstack([errors, penalty, doubt])
    weights, active = np.zeros(len(errors)), np.ones(len(errors), dtype=bool)
    for _ in errors:
        # Under this last equation, least squares over the cone is least squares over the simplex.
        system = np.vstack([np.clip(errors[active].T, -1e6, 1e6), np.ones(active.sum())])
        found = nnls(system, np.eye(1, len(system), len(system) - 1)[0], maxiter=100)[0]
        weights[:], weights[active] = 0, found / found.sum()
        if np.array_equal(active, active := weights >= min(_LEAST_WEIGHT, weights.max() / 3)):
            break
    return weights


def is_usually_nearer(errors: Array, others: Array, groups: Array) -> bool:
    """Tell whether some errors are clearly the smaller in a typical group, but for exact ones.

    Where a few groups hold nearly all squared error, stacking stays near its default. This test
    heeds all groups alike, and so can pick that default.
    """
    own, other = (np.bincount(groups, np.clip(x, -1e50, 1e50) ** 2) for x in (errors, others))
    logs = np.log((own + 1e-100) / (other + 1e-100))[own > 1e-6 * other].clip(-4, 4)
    return len(logs) > 1 and logs.mean() + 2 * logs.std(ddof=1) / np.sqrt(len(logs)) < 0


def doubts(truth: Array, held_out: Array, gaps: Array) -> Array:
    """Return the doubts, given a row of each prediction at held-out entries and at real gaps.

    Held-out entries cannot always look like the gaps. In interlaced frames, a low rank predicts
    them well and the gaps not at all. It then lies far further from every rival at the gaps, and
    that excess is its doubt. A much worse prediction is no rival, and gains nothing where all the
    good ones are in doubt. Of just two, the default is believed, since it has a proper prior.
    """

    def distances(rows: Array) -> Array:
        return np.mean(np.clip(rows[:, None] - rows, -1e50, 1e50) ** 2, axis=2)

    squares = distances(np.vstack([held_out, truth]))
    excess = np.maximum(distances(gaps) - _FARTHER**2 * squares[:-1, :-1], 0)
    errors = squares[-1, :-1]
    is_rival = (errors <= _RIVAL**2 * errors[:, None]) & ~np.eye(len(errors), dtype=bool)
    found = np.min(excess, axis=1, where=is_rival, initial=np.inf)
    found[~is_rival.any(axis=1)] = 0
    found[-1] *= is_rival[-1].sum() > 1
    return np.maximum(found - found[errors <= _RIVAL**2 * errors.min()].min(), 0)


def inlier_errors(held_out: Entries, predictions: Sequence[Array]) -> Array:
    """Return a row of weighted errors for each prediction of some entries, with zero at outliers.

    Outliers would decide a sum of squares. They are judged against the best prediction, and one
    stays in if another prediction halves its error.
    """
    errors = (held_out.values - np.array(predictions)) * np.sqrt(held_out.weights)
    if len(held_out) == 0 or len(errors) == 1:
        return errors
    best = int(np.argmin(np.median(np.abs(errors), axis=1)))
    gross = find_outliers(held_out, predictions[best], 1 / held_out.weights, held_out.weights > 0)
    return errors * (~gross | (2 * np.abs(errors).min(axis=0) < np.abs(errors[best])))


def best_prediction(held_out: Entries, predictions: Sequence[Array]) -> int:
    """Return the number of the prediction with the least squared error, where only one can stay."""
    return int(np.argmin(np.linalg.norm(inlier_errors(held_out, predictions), axis=1)))
