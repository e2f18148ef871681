"""The trend of a large array: a low-rank fit to a sample of its entries.

It carries what a window cannot see, such as the season, into the regions that have no data.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter, uniform_filter

from ..._base.types import Array
from ..._statistics.scale import Scale
from ..._tensor.tucker import TuckerTensor
from ..._tensor.windows import Box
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
        estimate, axes, scale = fit.estimate, fit.data.axes, fit.data.scale
        units, factors = scale.units / scale.unit, list(estimate.relative_tensor.factors)
        if len(units) > 1:
            units = units[axes.nearest_level(scale.mode, np.arange(axes.shape[scale.mode]), None)]
        factors[scale.mode] = factors[scale.mode] / units[:, None]
        unseen = [np.zeros(length) for length in axes.shape]
        for mode, variances in enumerate(unseen):
            empty = np.setdiff1d(np.arange(len(variances)), axes.used[mode])
            rows = np.tile([used[0] for used in axes.used], (len(empty), 1))
            rows[:, mode] = empty
            variances[empty] = estimate.extension.added_variance(rows, None, np.ones(len(rows)))
        entries, sound = fit.data.entries, ~fit.outliers
        errors = entries.values[sound] - fit.blend.mean(entries.rows[sound])
        return cls(
            Scale(units, mode=scale.mode),
            TuckerTensor(estimate.relative_tensor.core, factors),
            float(np.mean(errors**2)),
            float(entries.values[sound].var()),
            unseen,
            tuple(map(estimate.is_smooth, range(len(factors)))),
        )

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
        added = [v[column] for v, column in zip(self.unseen, rows.T, strict=True)]
        variance, units = self.remote_variance + np.sum(added, axis=0), self.scale.units_at(rows)
        return np.array([self.tensor.entries(rows) * units, variance * units**2])

    def units_in(self, box: Box) -> Array:
        """Return the unit of each entry of a box, in a shape that broadcasts to it."""
        units, mode = self.scale.units, self.scale.mode
        return (units if len(units) == 1 else units[box[mode]]).reshape(
            -1, *[1] * (len(box) - 1 - mode)
        )

    def box_moment(self, number: int, box: Box) -> Array:
        """Return a box of means, or for number 1 of variances."""
        if number == 0:
            return self.tensor[box] * self.units_in(box)
        added = np.meshgrid(
            *(v[cut] for v, cut in zip(self.unseen, box, strict=True)), indexing="ij", sparse=True
        )
        return (self.variance + sum(added)) * self.units_in(box) ** 2
