"""Which entries to measure next in search of the largest one (Bayesian optimisation).

An entry is worth its expected improvement, E[max(f − best, 0)] under the posterior of its value f.
A batch is worth that of its largest f. It is built one pick at a time, from draws of the posterior.
An entry that is much like an earlier pick adds little, so a batch spreads out.

``sign`` is 1 in search of the largest entry, and −1 for the smallest.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import erfcx, ndtr

from .._base.rows import row_keys, unknown_rows
from .._base.types import Array, Shape
from .._domains.quantities import UNKNOWN
from .._statistics.axes import Points
from .infer import infer
from .observations import Observations
from .plan import choose_plan
from .posterior import Posterior
from .suggestions import affordable_count, covariance_of

_POOL = 400  # promising entries, among which a batch is picked
_DRAWS = 500  # of their values, each also mirrored about the mean
_BOLDNESS = 2.0  # on the variance, since the expected improvement looks only one run ahead
_STARTS, _ROUNDS = 20, 12  # of the search on a grid that is too large to list
_MOST_CHANGES = 20  # other levels that are tried for one factor in one round
# Distances from the median, in units of that to the best value: of a failure, and where it is put.
_FAILED, _POOR = 20.0, 3.0


def with_failures_capped(posterior: Posterior, sign: float) -> Posterior:
    """Return the fit in which results that are far worse than all usual ones are merely poor.

    How far a run diverged says nothing of where the best lies. Left as they are, such results
    either pass for outliers, so that their region looks unexplored, or drown all other differences.
    """
    data = posterior.data
    values, given = sign * data.given.values / 4, data.given
    middle = np.median(values)
    width = np.max(values, where=~posterior.outliers, initial=middle) - middle
    if not 0 < width < (middle - values.min()) / _FAILED:
        return posterior
    values, repeats = np.maximum(values, middle - _POOR * width), given.repeats
    if repeats is not None:
        repeats = replace(repeats, scatter=np.minimum(repeats.scatter, 4 * width))
    parts = given.axes.shape, given.weights, given.axes.positions, repeats
    data = Observations.of(data.rows(), 4 * sign * values, *parts)
    return infer(data, choose_plan(data), posterior.estimate.domains)


def most_promising(posterior: Posterior, at: Points, count: int, sign: float) -> Array:
    """Return the numbers of the ``count`` best of some points, in the order to run them."""
    numbers = np.arange(len(at))
    if len(at) > (most := max(affordable_count(posterior), count)):
        numbers = _ranked(posterior, at, sign)[:most]
    (mean, variance), rng = _moments(posterior, at[numbers], sign), np.random.default_rng(0)
    gains = mean - _best(posterior, sign)
    worth = log_expected_improvement(gains, variance)
    # On a fine grid the best entries all lie together, so they are drawn with chances by worth.
    order = np.argsort(-worth - rng.gumbel(size=len(worth)) - 1e9 * (worth == worth.max()))
    pool = order[:_POOL][np.argsort(-worth[order[:_POOL]], kind="stable")]
    covariance = covariance_of(posterior, at[numbers[pool]], variance[pool], np.zeros(len(pool)))
    picks = _greedy_picks(gains[pool], covariance, min(count, len(pool)), rng)
    return numbers[np.append(pool[picks], order[_POOL:count])]


def promising_rows(
    posterior: Posterior,
    known: Array,
    count: int,
    sign: float,
    rng: np.random.Generator,
    explore: bool = True,
) -> Array:
    """Return rows that are not ``known``: all of them, or those met in a search for the best.

    The search starts from random rows and from the best known ones, and changes one factor at a
    time in the rows of the greatest expected improvement, or unless it is to ``explore``, mean.
    """
    shape, most = posterior.data.axes.shape, max(affordable_count(posterior), 4 * count)
    if math.prod(shape) <= most + len(known):
        return unknown_rows(shape, known, most + len(known), rng)
    best = _best(posterior, sign)

    def worth(rows: Array) -> Array:
        mean, variance = _moments(posterior, Points(posterior.data.axes, rows), sign)
        return log_expected_improvement(mean - best, variance) if explore else mean

    rows = unknown_rows(shape, known, max(most // 8, count), rng)
    values = worth(rows)
    leading = _ranked(posterior, Points(posterior.data.axes, known), sign)[:_STARTS]
    starts = np.vstack([known[leading], rows[np.argsort(-values)[:_STARTS]]])
    for _ in range(_ROUNDS):
        changed = _new(_one_change_away(starts, shape, rng), np.vstack([known, rows]), shape)
        changed = rng.permutation(changed)[: most // _ROUNDS]
        if len(changed) == 0:
            break
        rows, values = np.vstack([rows, changed]), np.append(values, worth(changed))
        starts = rows[np.argsort(-values)[:_STARTS]]
    return rows


def best_estimates(
    posterior: Posterior, known: Array, count: int, sign: float, rng: np.random.Generator
) -> Array:
    """Return the rows with the best posterior means, measured or not."""
    others = promising_rows(posterior, known, count, sign, rng, explore=False)
    rows = np.vstack([np.unique(known, axis=0), others])
    return rows[_ranked(posterior, Points(posterior.data.axes, rows), sign)[:count]]


def log_expected_improvement(gain: Array, variance: Array) -> Array:
    """Return log E[max(f, 0)] for a normal f of mean ``gain``, also where that would underflow."""
    std = np.sqrt(np.maximum(variance, 1e-60))
    z = gain / std
    above, below = np.maximum(z, 0), np.minimum(z, 0)
    upper = above * ndtr(above) + np.exp(-(above**2) / 2) / math.sqrt(2 * math.pi)
    far = np.maximum(below, -1e4)  # the two terms would cancel beyond this
    lower = 1 / math.sqrt(2 * math.pi) + far * erfcx(-far / math.sqrt(2)) / 2
    return np.log(std) + np.where(z > 0, np.log(upper), np.log(lower) - below**2 / 2)


def _unbounded(posterior: Posterior, at: Points) -> Array:
    """Return estimates without their bounds, at which many could tie."""
    return posterior.within(UNKNOWN).estimate.mean(at.rows, at.places)


def _ranked(posterior: Posterior, at: Points, sign: float) -> Array:
    """Return the numbers of some points, the one with the best estimate first."""
    return np.argsort(-sign * _unbounded(posterior, at), kind="stable")


def _moments(posterior: Posterior, at: Points, sign: float) -> tuple[Array, Array]:
    """Return the mean and its variance, on a scale where they are normal."""
    values, scale = _unbounded(posterior, at), posterior.data.scale
    if len(scale.units) == 1:
        mean, variance = posterior.blend.as_normal(at, scale.forward(values))
    else:  # a warp would not hold across quantities
        _, variance, _, unseen = np.array(posterior.blend.predict(at, True))
        mean = values / scale.unit
        variance = (variance + unseen) * scale.relative.at(at.nearest).units ** 2
    return sign * mean, _BOLDNESS * variance


def _best(posterior: Posterior, sign: float) -> float:
    """Return the value to improve on: the best posterior mean among the measured entries."""
    known = Points(posterior.data.axes, posterior.data.rows())
    return float(_moments(posterior, known[_ranked(posterior, known, sign)[:1]], sign)[0][0])


def _greedy_picks(gains: Array, covariance: Array, count: int, rng: np.random.Generator) -> Array:
    """Pick entries that raise the mean of the batch's largest gain most, or of equals the first.

    That gain counts in proportion to the fraction of an entry's standard deviation that the earlier
    picks leave, since a run beside one of those would teach the next round nothing.
    """
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(values, 0))
    noise = root @ rng.standard_normal((len(gains), _DRAWS))
    left = root / (np.linalg.norm(root, axis=1, keepdims=True) + 1e-100)
    draws = gains[:, None] + np.hstack([noise, -noise])
    # Where hardly any draw gains, entries are compared by how near they come.
    reached = np.full(2 * _DRAWS, min(np.median(draws.max(axis=0)), 0))
    picks = np.zeros(count, dtype=np.int64)
    for k in range(count):
        added = np.maximum(draws - reached, 0).sum(axis=1) * np.linalg.norm(left, axis=1)
        added[picks[:k]] = -1
        picks[k] = added.argmax()
        reached = np.maximum(reached, draws[picks[k]])
        told = left[picks[k]] / (np.linalg.norm(left[picks[k]]) + 1e-100)
        left -= np.outer(left @ told, told)
    return picks


def _one_change_away(rows: Array, shape: Shape, rng: np.random.Generator) -> Array:
    """Return the rows with another level of one factor. Of many levels, mostly near ones."""
    parts = []
    for mode, length in enumerate(shape):
        count = min(length, _MOST_CHANGES)
        part = rows.repeat(count, axis=0)
        if length <= _MOST_CHANGES:
            part[:, mode] = np.tile(np.arange(length), len(rows))
        else:
            steps = rng.choice([-1, 1], len(part)) * np.rint(length ** rng.random(len(part)))
            part[:, mode] = np.clip(part[:, mode] + steps, 0, length - 1)
        parts.append(part)
    return np.vstack(parts)


def _new(rows: Array, others: Array, shape: Shape) -> Array:
    keys, first = np.unique(row_keys(rows, shape), return_index=True)
    return rows[first[~np.isin(keys, row_keys(others, shape))]]
