"""What one mode's fibers say about its body indices: which to take, and how many."""

import math

import numpy as np

from ..._base.rows import thinned
from ..._base.types import Array
from ..._cross.closed_forms.shrinkage import covariance, krige
from ..._cross.sampling.pivoting import pivots, signal_features
from ..._tensor.spectra import left_singular
from ..signs import decays_slowly

_CANDIDATES = 400  # indices that a covariance matrix is formed on
_STEEP = 1e-5  # a spectrum that falls this far needs more digits than a covariance matrix has
_SURE = 0.6  # body indices for each fiber up to which the fibers can vouch for an error
_EXCHANGE_PASSES = 2  # each can only lower the variance, and costs as much as the greedy choice


class ErrorCurve:
    """The mean squared error to expect from each number of body indices, up to ``most``.

    It comes from leaving out fibers under the covariance of ridge regression, tuned for the
    ``likely`` number. Where the spectrum is too steep for that, it comes from the spectrum.
    """

    def __init__(self, arm: Array, likely: int, most: int) -> None:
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
            even = thinned(length, min(max(likely, 2), length // 2 + 1))
            model = krige(arm, arm[even], even, np.empty((len(even), 0)))
            self._covariance = covariance(arm, self._rows, model)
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
        return np.union1d(thinned(length, _CANDIDATES), leading)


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
    """Add to the indices ``kept`` those that leave the least summed variance (A-optimal design).

    They are chosen greedily, and then each in turn may move to its best place.
    """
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
        return thinned(length, count)
    while len(chosen) < count:
        edges = np.concatenate([[-1], np.sort(chosen), [length]])
        widest = np.diff(edges).argmax()
        chosen = np.append(chosen, (edges[widest] + edges[widest + 1]) // 2)
    return chosen


def _typical(misfit: Array) -> float:
    """Average over the fibers' root errors, since pivoting favours those with outliers."""
    return float(np.mean(np.sqrt(np.mean(misfit**2, axis=0))) ** 2)
