"""The trend of a large array: a low-rank fit to a sample of its entries.

It carries what a window cannot see, such as the season, into the regions that have no data.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter

from ..._base.types import Array
from ..._statistics.axes import Points
from ..._statistics.draws import Draws
from ..._statistics.scale import Scale
from ..._tensor.tucker import TuckerTensor
from ..._tensor.windows import Box, shape_of
from ..posterior import Posterior

_REACH = 21  # indices. The trend has half of the say where the nearest data is half as far away


@dataclass(frozen=True, eq=False)
class Trend:
    """A ``tensor`` of the values z in the units of ``scale``, and its error variance.

    Far from data nothing shows how wrong it is, so ``remote_variance`` is that of z itself.
    ``unseen`` holds, for each mode, the variance that each index adds for want of data.
    """

    scale: Scale
    tensor: TuckerTensor
    variance: float
    remote_variance: float
    unseen: list[Array]
    is_ordered: tuple[bool, ...]

    @classmethod
    def of(cls, fit: Posterior) -> "Trend":
        """Return a low-rank fit as the trend of the values over ``fit.data.scale.unit``."""
        data, axes, unseen = fit.data, fit.data.axes, []
        scale = data.scale.relative
        for mode, length in enumerate(axes.shape):
            rows = data.rows(np.zeros(length, np.int64))
            rows[:, mode] = np.arange(length)
            at, added = Points(axes, rows), np.zeros(length)
            empty = at.local[:, mode] < 0
            added[empty] = fit.blend.predict(at[empty], True).new_level
            scale = scale.at(at.nearest) if mode == scale.mode else scale
            unseen.append(added)
        inliers, is_ordered = ~fit.outliers, map(fit.blend.is_smooth, range(len(unseen)))
        variances = np.mean(residuals_of(fit)[inliers] ** 2), data.entries.values[inliers].var()
        return cls(scale, fit.blend.tensor, *variances, unseen, tuple(is_ordered))

    def remoteness(self, known: Array) -> Array:
        """Return 0 at the ``known`` entries of a box, and rise smoothly to 1 far from them all.

        Along a mode without an order, every index is near.
        """
        unordered = tuple(mode for mode, ordered in enumerate(self.is_ordered) if not ordered)
        near = maximum_filter(known.any(axis=unordered, keepdims=True), _REACH)
        far = np.zeros(()) if near.all() else uniform_filter(1.0 - near, _REACH)
        return np.broadcast_to(far.round(6), known.shape)

    def alone(self, rows: Array) -> Array:
        """Return two rows, the mean and the variance of values in a region without data."""
        variance = self.remote_variance + np.sum(list(map(np.take, self.unseen, rows.T)), axis=0)
        return np.array(self.scale.at(rows).moments_backward(self.tensor.entries(rows), variance))

    def errors(self, rows: Array, draws: Draws, seed: int, is_remote: bool) -> Array:
        """Return standard normal draws of its errors. Those of one slice have a part in common.

        That part is what a slice without data adds, or in a region that ``is_remote`` from all
        data, an equal share for each mode. It depends only on the ``seed``, so boxes agree on it.
        """
        own = self.remote_variance / (1 + len(self.unseen)) if is_remote else self.variance
        shared, variance = Draws(draws.number, np.random.default_rng(seed)), np.zeros(len(rows))
        total = np.zeros((draws.number, len(rows)))
        for unseen, column in zip(self.unseen, rows.T, strict=True):
            if (parts := unseen + own * is_remote).any():
                total += (shared.white(len(parts)) * np.sqrt(parts))[:, column]
                variance += parts[column]
        return draws.with_noise(total, own) / np.sqrt(variance + own + 1e-300)

    def scale_in(self, box: Box) -> Scale:
        """Return the scale that broadcasts to a box."""
        return self.scale.on_block(shape_of(box), box[self.scale.mode].start)

    def box_moment(self, number: int, box: Box) -> Array:
        """Return a box of means, or for number 1 of variances."""
        if number == 0:
            return self.scale_in(box).backward(self.tensor[box])
        added = np.ix_(*(variances[cut] for variances, cut in zip(self.unseen, box, strict=True)))
        return (self.variance + sum(added)) * self.scale_in(box).units ** 2


def residuals_of(fit: Posterior) -> Array:
    """Return each of the entries less the fit, on the scale of the data."""
    return fit.data.entries.values - fit.blend.local.entries(fit.data.entries.rows)
