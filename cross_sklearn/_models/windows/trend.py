"""The trend of a large array: a low-rank fit to a sample of its entries.

It carries what a window cannot see, such as the season, and it fills a window that has no data.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter, uniform_filter

from ..._base.types import Array
from ..._tensor.tucker import TuckerTensor
from ..._tensor.windows import Box
from ..data.observations import Observations
from ..data.scale import Scale, scales_by_quantity
from ..fitting import quick_low_rank
from ..posterior.posterior import Posterior

_SMOOTHING = 3.0  # indices. Over so many, the errors of a factor's rows average out
_REACH = 13  # indices, which is two of those to either side


@dataclass(frozen=True, eq=False)
class Trend:
    """A ``tensor`` of the numbers z that ``scale`` makes of the values, and its error variance.

    Far from data the error lies between that and the variance of z itself, and ``remote_variance``
    is their geometric mean. ``unseen`` holds, for each mode, the variance that each index adds for
    want of data.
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
            variance := float(np.mean(errors**2)),
            max(math.sqrt(variance * entries.values[sound].var()), variance),
            unseen,
            tuple(map(estimate.is_smooth, range(len(factors)))),
        )

    @classmethod
    def on_scale(cls, data: Observations, scale: Scale, is_ordered: tuple[bool, ...]) -> "Trend":
        """Fit a trend to the entries' roots or logarithms."""
        rows = data.axes.from_local(data.entries.rows)
        values = scale.forward(rows, data.entries.values)
        fit = quick_low_rank(
            Observations.of(rows, values, data.axes.shape, None, data.axes.positions)
        )
        found, unit = cls.of(fit), fit.data.scale.unit
        scale = Scale(scale.units * unit, scale.centres, 0, scale.powers, scale.floors)
        return replace(found, scale=scale, is_ordered=is_ordered)

    @cached_property
    def _smoothed(self) -> TuckerTensor:
        pairs = zip(self.tensor.factors, self.is_ordered, strict=True)
        factors = [
            gaussian_filter1d(f, _SMOOTHING, 0, mode="nearest") if o else f for f, o in pairs
        ]
        return TuckerTensor(self.tensor.core, factors)

    def remoteness(self, known: Array) -> Array:
        """Return 0 at the ``known`` entries of a box, and rise smoothly to 1 far from them all."""
        sizes = [_REACH if ordered else 1 for ordered in self.is_ordered]
        near = maximum_filter(known, sizes)
        return np.zeros(known.shape) if near.all() else uniform_filter(1.0 - near, sizes).clip(0)

    def prior_mean(self, box: Box, remoteness: Array) -> Array:
        """Return a box of the trend, smoothed along its ordered modes where there is data nearby.

        Its errors differ from slice to slice. Left in, they would make a smooth field look rough.
        Far from any data nothing could restore what smoothing takes, so there it fades out.
        """
        smooth = np.asarray(self._smoothed[box])
        return smooth + remoteness * (self.tensor[box] - smooth) if remoteness.any() else smooth

    def moments(self, rows: Array, z: Array, variance: Array) -> Array:
        """Return two rows, the mean and the variance of the values, given those of z."""
        mean = self.scale.backward(rows, z)
        return np.array([mean, self.scale.variance_backward(rows, mean, variance)])

    def alone(self, rows: Array) -> Array:
        """Return those moments from the trend alone, in a region without data."""
        added = [v[column] for v, column in zip(self.unseen, rows.T, strict=True)]
        return self.moments(
            rows, self.tensor.entries(rows), self.remote_variance + np.sum(added, axis=0)
        )

    def units_in(self, box: Box) -> Array:
        """Return the unit of each entry of a box, in a shape that broadcasts to it."""
        units, mode = self.scale.units, self.scale.mode
        return (units if len(units) == 1 else units[box[mode]]).reshape(
            -1, *[1] * (len(box) - 1 - mode)
        )

    def box_moment(self, number: int, box: Box) -> Array:
        """Return a box of means, or for number 1 of variances, where the scale only has units."""
        if number == 0:
            return self.tensor[box] * self.units_in(box)
        added = np.meshgrid(
            *(v[cut] for v, cut in zip(self.unseen, box, strict=True)), indexing="ij", sparse=True
        )
        return (self.variance + sum(added)) * self.units_in(box) ** 2


def other_scales(data: Observations) -> list[Scale]:
    """Return the roots and logarithms that are worth trying, if the entries are one quantity."""
    if len(data.scale.units) > 1:
        return []
    return scales_by_quantity(np.zeros(len(data.entries), np.int64), data.entries.values, 1)[1:]
