"""What one mode's fibers say about its body indices: which to take, and how many."""

import math
from collections.abc import Sequence

import numpy as np

from .._base.types import Array
from .._blocks.kriging import covariance, tune
from .._sampling.pivoting import novel_columns, pivots, signal_features
from .._sampling.strategies import spread_evenly
from .._tensor.algebra import unfold
from .._tensor.spectra import left_singular

_CANDIDATES = 400  # indices that a covariance matrix is formed on
_STEEP = 1e-5  # a spectrum that falls this far needs more digits than a covariance matrix has
_SLOW, _SOON = 0.45, 7  # a mean ratio of neighbouring singular values, over so many steps
_SURE = 0.6  # body indices for each fiber up to which the fibers can vouch for an error
_EXCHANGE_PASSES = 2  # each can only lower the variance, and costs as much as the greedy choice
_WARP = 0.25  # the best density of nodes is this power of the roughness, for an error like step^2
_SHORTEST = 12  # a shorter mode cannot show that it is spatial
_CLEAR_LEAD = 0.2  # of interpolation's squared error: from there on, fibers are worth their reads
_ROUGHEST = 1.3  # of an image's modes. An unordered one of 40 indices is under it once in 100
_ALIKE = 0.03  # slices that beat their neighbours so clearly are worth learning from
_SMOOTH_RATIO = 0.3  # it is 10 for white noise, and 6 for a random walk


class LearntCurve:
    """The mean squared error to expect from each number of body indices, up to ``most``.

    It comes from leaving out fibers under the covariance of ridge regression, tuned for the
    ``likely`` number. Where the spectrum is too steep for that, it comes from the spectrum.
    """

    def __init__(self, arm: Array, likely: int, most: int) -> None:
        # Copies and zeros, as in a symmetric scan, would pass for the end of the spectrum.
        arm = arm[:, novel_columns(arm)] if arm.any() else arm
        self._arm, self._covariance = arm, None
        length, n_fibers = arm.shape
        most, values = min(most, length), left_singular(arm)[1]
        ended = len(values) < n_fibers or len(values) == length
        self._rank = len(values) if ended else length
        # A symmetric scan can run out of rank early, and still be far from steep.
        middle = min(likely // 2 if decays_slowly(arm) else likely, n_fibers - 1, length - 1)
        flat = len(values) > middle and values[middle] > _STEEP * values[0]
        if flat and n_fibers > 2 and length > 2 and 2 * likely <= _CANDIDATES:
            self._rows = self._candidates()
            even = spread_evenly(length, min(max(likely, 2), length // 2 + 1))
            model = tune(arm, arm[even], even, np.empty((len(even), 0)))
            self._covariance = covariance(arm, self._rows, even, model)
            seen = _left_out_curve(
                self._covariance, arm[self._rows], min(most, len(self._rows) - 1)
            )
            sure = max(min(math.ceil(_SURE * n_fibers), len(seen) - 1), 1)
        else:
            seen = np.cumsum(np.append(values**2, 0.0)[::-1])[::-1] / arm.size
            seen = seen if ended else seen[:-1]
            sure = len(seen) - 1
        self.errors = _extended(np.minimum.accumulate(seen), sure, length, most)
        self.errors[self._rank :] = 0.0

    def choose(self, count: int, kept: Array) -> Array:
        """Return ``count`` sorted indices, among them those ``kept``."""
        length = len(self._arm)
        if count >= length:
            return np.arange(length)
        if (
            self._covariance is not None
            and count < min(len(self._rows), self._rank)
            and np.isin(kept, self._rows).all()
        ):
            chosen = _least_variance(self._covariance, count, np.searchsorted(self._rows, kept))
            return np.sort(self._rows[chosen])
        features = signal_features(self._arm.T)
        # Past what the fibers can tell apart, indices go where none is near.
        informed = count if features.shape[1] < self._arm.shape[1] else features.shape[1]
        informed = min(informed if self._arm.any() else 0, count - len(kept))
        chosen = np.append(kept, pivots(features, informed, kept))
        return np.sort(_fill_holes(chosen, count, length))

    def _candidates(self) -> Array:
        length = len(self._arm)
        if length <= _CANDIDATES:
            return np.arange(length)
        leading = pivots(signal_features(self._arm.T), min(self._arm.shape[1], _CANDIDATES // 4))
        return np.union1d(spread_evenly(length, _CANDIDATES), leading)


class SpatialCurve:
    """The same for a mode that is interpolated, from a variogram that is a power of the lag."""

    def __init__(self, arm: Array, likely: int, most: int, roughness: Array) -> None:
        self._density, length = roughness**_WARP, len(arm)
        lag = min(max(length // max(likely, 1), 3), length - 1)
        near, far = (_typical(arm[k:] - arm[:-k]) / 2 + 1e-100 for k in (1, lag))
        power = np.clip(math.log(far / near) / math.log(max(lag, 2)), 0.5, 2)
        steps = length / np.maximum(np.arange(min(most, length) + 1), 0.5)
        self.errors = far * (steps / 2 / lag) ** power * (1 - 1 / steps)

    def choose(self, count: int, kept: Array) -> Array:
        """Return ``count`` sorted indices, among them those ``kept``, closer where it is rough."""
        length, marks = len(self._density), np.cumsum(self._density)
        spread = np.searchsorted(marks, (np.arange(count) + 0.5) / count * marks[-1])
        chosen = kept if len(kept) else np.unique(spread)
        return np.sort(_fill_holes(chosen, min(count, length), length))


def is_spatial(arm: Array) -> bool:
    """Tell a mode as in an image: neighbours are alike, but fibers say little of each other."""
    arm = arm[:, novel_columns(arm)]
    if len(arm) < _SHORTEST or arm.size == 0 or not is_smooth(arm):
        return False
    if arm.shape[1] < 3:
        return not is_noise_free(arm)
    # Each fiber is predicted from all the others, and then from as many of its own entries.
    count = min(arm.shape[1] - 1, len(arm) // 4)
    part = arm[:, : count + 1]
    inverse = np.linalg.pinv(part.T @ part, hermitian=True)
    learnt = _typical(part @ inverse / inverse.diagonal())
    nodes = spread_evenly(len(arm), count)
    plain = _typical(
        np.transpose([np.interp(range(len(arm)), nodes, f[nodes]) - f for f in part.T])
    )
    return learnt > _CLEAR_LEAD * plain and not is_noise_free(arm)


def is_image(body: Array, arms: Sequence[Array]) -> bool:
    """Tell measured data that is smooth in every mode, and whose slices are unlike each other."""
    long = [arm for arm in arms if len(arm) > _SHORTEST]  # one may be short, as for colours
    if len(long) < max(len(arms) - 1, 2) or all(map(is_noise_free, long)):
        return False
    # A single fiber tells its mode's roughness only roughly.
    *others, roughest = sorted(map(_roughness, long))
    if roughest > _ROUGHEST or others[-1] > 1 / _ROUGHEST:
        return False
    return not any(slices_agree(body, mode) for mode in range(body.ndim))


def slices_agree(body: Array, mode: int) -> bool:
    """Tell whether the slices of a mode predict each other far better than neighbours do."""
    count = body.shape[mode]
    return count > 2 and body.size > _SHORTEST * count and _unexplained(unfold(body, mode)) < _ALIKE


def _unexplained(slices: Array) -> float:
    """Return the error of regressing each slice on the others, over that of taking a neighbour."""
    steps = np.sum(np.diff(slices, axis=0) ** 2, axis=1)
    slices = slices[slices.any(axis=1)]
    if not 1 < len(slices) < slices.shape[1]:
        return float(len(slices) > 1)
    gram = slices @ slices.T
    left = 1 / np.linalg.inv(gram + 1e-12 * np.trace(gram) * np.eye(len(gram))).diagonal()
    left *= slices.shape[1] / (slices.shape[1] - len(slices) + 1)
    return float(np.median(left) / (np.median(steps) + 1e-200))


def is_noise_free(fibers: Array) -> bool:
    """Tell a smooth function, whose third differences are far smaller than its first."""
    third, first = (np.sum(np.diff(fibers, n, axis=0) ** 2, axis=0) for n in (3, 1))
    return bool(np.median(third / (first + 1e-200)) < _SMOOTH_RATIO)


def decays_slowly(arm: Array) -> bool:
    """Tell measured data, whose singular values soon level off, from a smooth function."""
    values = left_singular(arm)[1][1 : _SOON + 1]  # the first is often just the mean
    return len(values) > 1 and bool(values[-1] > values[0] * _SLOW ** (len(values) - 1))


def is_smooth(arm: Array) -> bool:
    """Tell whether neighbouring indices are alike."""
    return _roughness(arm) < 1


def _roughness(arm: Array) -> float:
    """Return the variance of the steps over that of the values. For unordered indices it is 2."""
    spread = float(np.sum((arm - arm.mean(axis=0)) ** 2))
    return float(np.sum(np.diff(arm, axis=0) ** 2)) / spread if spread else math.inf


def _extended(seen: Array, sure: int, length: int, most: int) -> Array:
    """Continue a curve past the count that the fibers can vouch for, as a power of the count."""
    counts = np.arange(most + 1)
    errors = np.append(seen, np.full(most + 1, seen[-1]))[: most + 1]
    if 0 < sure < most and seen[sure] > 0:
        half = max(sure // 2, 1)
        steps = math.log((sure + 1) / (half + 1))
        left = (length - sure) / (length - half)
        power = math.log(seen[half] * left / seen[sure]) / steps if steps else 1.0
        decay = ((sure + 1) / (counts[sure:] + 1)) ** max(power, 0.5)
        errors[sure:] = np.minimum(
            errors[sure:], seen[sure] * decay * (length - counts[sure:]) / (length - sure)
        )
    return errors


def _left_out_curve(matrix: Array, fibers: Array, most: int) -> Array:
    """Add indices greedily, and return after each the leave-one-fiber-out error."""
    rest, misfit, slack = matrix.copy(), fibers.copy(), np.ones(fibers.shape[1])
    curve = [_typical(misfit)]
    free = np.ones(len(rest), dtype=bool)
    for _ in range(most):
        index = _best_index(rest, free)
        slack -= misfit[index] ** 2 / rest[index, index]
        column = rest[:, index] / rest[index, index]
        misfit -= np.outer(column, misfit[index])
        rest -= np.outer(column, rest[index])
        free[index] = False
        curve.append(_typical(misfit / np.maximum(slack, 1e-6)))
    return np.array(curve)


def _best_index(rest: Array, free: Array) -> int:
    """Return the index that explains most of the remaining variance."""
    explained = np.einsum("ij,ij,j->i", rest, rest, free.astype(float), optimize=False)
    return int(np.where(free, explained / np.maximum(np.abs(rest.diagonal()), 1e-200), -1).argmax())


def _least_variance(matrix: Array, count: int, kept: Array) -> Array:
    """Choose indices greedily, then let each in turn move to its best place (A-optimal design)."""
    swept, free = matrix.copy(), np.ones(len(matrix), dtype=bool)

    def toggle(index: int) -> int:
        """Condition on an index, or undo that: the sweep operator."""
        pivot = swept[index, index]
        column = swept[index] / pivot
        swept[:] -= np.outer(column, swept[index])
        swept[index] = swept[:, index] = column if free[index] else -column
        swept[index, index], free[index] = -1 / pivot, not free[index]
        return index

    for index in kept.tolist():
        toggle(index)
    chosen = [toggle(_best_index(swept, free)) for _ in range(count - len(kept))]
    for _ in range(_EXCHANGE_PASSES):
        chosen.sort()
        for k, index in enumerate(chosen):
            toggle(index)
            chosen[k] = toggle(_best_index(swept, free))
    return np.flatnonzero(~free)


def _fill_holes(chosen: Array, count: int, length: int) -> Array:
    """Add indices, each in the middle of the widest stretch without one."""
    if len(chosen) == 0:
        return spread_evenly(length, count)
    while len(chosen) < count:
        edges = np.concatenate([[-1], np.sort(chosen), [length]])
        widest = np.diff(edges).argmax()
        chosen = np.append(chosen, (edges[widest] + edges[widest + 1]) // 2)
    return chosen


def _typical(misfit: Array) -> float:
    """Average over the fibers' root errors, since pivoting favours those with outliers."""
    return float(np.mean(np.sqrt(np.mean(misfit**2, axis=0))) ** 2)
