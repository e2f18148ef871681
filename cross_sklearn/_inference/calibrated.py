"""A blend whose variances agree with its errors on unseen entries, and with repeats."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.types import Array
from .._statistics.axes import Points
from .._statistics.calibration import QuantityCalibration
from .._statistics.repeats import RepeatNoise, confirmed
from .blend import Blend
from .fitting import Validation


@dataclass(frozen=True, eq=False)
class Calibrated:
    """The ``blend`` of all entries, and its ``validation``. The rest is worked out on demand."""

    blend: Blend
    validation: Validation

    def out_of_sample(self, variance: bool) -> tuple[Array, Array, Array]:
        """Return the numbers of some entries, with the mean and variance of each without it.

        They are the held-out entries. If there are none, or the blend leaves only white noise,
        they are all entries, each as the others predict it.
        """
        if len(self.validation.numbers) and not self.blend.leaves_white_noise:
            return self.validation.numbers, *self.validation.predictions(variance)
        numbers = np.flatnonzero(~np.isnan((both := self.blend.leave_one_out)[0]))
        return numbers, both[0, numbers], both[1, numbers]

    @cached_property
    def calibration(self) -> QuantityCalibration:
        """The factor on the blend's variances."""
        (numbers, mean, variance), groups = self.out_of_sample(True), self.validation.groups
        kept = np.ones(len(numbers), bool) if groups is None else ~self.blend.outliers[numbers]
        groups = np.arange(len(numbers)) if groups is None else groups[numbers]
        parts = numbers[kept], mean[kept], variance[kept], groups[kept]
        return QuantityCalibration.of(self.validation.entries, *parts)

    @cached_property
    def repeat_noise(self) -> RepeatNoise:
        """The noise that repeats show, but for those that hold an outlier."""
        entries, outliers = self.validation.entries, self.blend.outliers
        if entries.repeats is not None and outliers.any():
            residuals = entries.values - self.blend.leave_one_out[0]
            entries = entries.subset(~outliers | confirmed(entries, residuals))
        return RepeatNoise.of(entries)

    def predict(self, at: Points) -> tuple[Array, Array, Array]:
        """Return the mean, the variance of its error, and the noise variance at weight 1."""
        mean, variance, noise, new_level = self.blend.predict(at, True)
        factor = self.calibration.factor(at.nearest, mean, np.add(variance, noise))
        factor = factor * (1 if self.blend.leaves_white_noise else self.validation.optimism)
        lack_of_fit, noise = self.repeat_noise.split(mean, factor * noise)
        # A single value says nothing of the spread, which is then taken to be as large as itself.
        new_level = new_level + (len(self.validation.entries) == 1)
        return mean, factor * variance + lack_of_fit + new_level, noise
