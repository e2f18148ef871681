"""What ``infer`` returns: an estimate, its error bars, the noise and the outliers."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._domains.quantities import UNKNOWN, Domains
from .._statistics.axes import Points
from .._statistics.calibration import has_skill
from .._statistics.draws import Draws
from .._statistics.residuals import SAMPLE
from .._statistics.scale import Scale
from .._statistics.splitters import FEWEST_VALIDATED
from .blend import Blend
from .calibrated import Calibrated
from .estimate import Estimate
from .observations import Observations


class Summary(NamedTuple):
    """Random entries of the tensor, in units of ``scale.unit``.

    For each, its number among the known entries or -1, its estimate, the mean and variance of a
    measurement of it, and the part of that variance which is noise.
    """

    numbers: Array
    estimate: Array
    mean: Array
    variance: Array
    noise: Array


@dataclass(frozen=True, eq=False)
class Posterior:
    """A stacked ``estimate`` with empirically calibrated variances, worked out on demand.

    An estimate that is not the blend's own mean, as under given ranks or the paper's algorithms,
    has bars that include its distance from that. A fit ``is_reduced`` if the tensor's size ruled
    out a model that it may have needed. ``rows`` and ``places`` are as in ``Points``.
    """

    data: Observations
    calibrated: Calibrated
    estimate: Estimate
    is_reduced: bool = field(default=False, kw_only=True)

    @property
    def blend(self) -> Blend:
        """The models, on the scale of the data."""
        return self.calibrated.blend

    def within(self, domains: Domains) -> "Posterior":
        """Return the posterior whose estimate keeps to just these domains."""
        return replace(self, estimate=replace(self.estimate, domains=domains))

    @cached_property
    def _unrolled(self) -> Estimate:
        """The estimate in the terms of the data, in which angles lie on a line."""
        return replace(self.estimate, domains=self.estimate.domains.on_a_line)

    @cached_property
    def outliers(self) -> Array:
        """A mask of the entries that the models left out, and that no repeats confirm."""
        measured, left_out = self.estimate.measured, self.blend.outliers
        return left_out if measured is None else left_out & ~self.data.marked(measured[0])

    def expected_values(self) -> Array:
        """Return what the other entries predict for each of the entries."""
        return self.data.scale.at(self.data.entries.rows).backward(self.blend.leave_one_out[0])

    def _moments(self, at: Points) -> tuple[Array, Array, Array]:
        """Return the blend's calibrated moments, with the variances that confirmed repeats have."""
        mean, variance, noise = self.calibrated.predict(at)
        if self.estimate.measured is not None:  # the mean of two or more repeats
            kept = self.estimate.among_measured(at.rows) >= 0
            levels = self.data.entries.values[self.data.locate(at.rows[kept])]
            noise[kept] = np.maximum(noise[kept], self.calibrated.repeat_noise.variance(levels))
            variance[kept] = noise[kept] / 2
        return mean, variance, noise

    def std(self, rows: Array, places: Array | None = None) -> Array:
        """Return the standard deviation of new measurements of weight 1, noise included."""
        mean, variance, noise = self._moments(at := Points(self.data.axes, rows, places))
        scale = self.data.scale.at(at.nearest)
        std = scale.units * np.sqrt(variance + noise * self.data.weight)
        if self.estimate.predictor is self.blend and not self.estimate.domains.has_classes:
            return std
        return np.hypot(std, self._unrolled.mean(rows, places) - scale.backward(mean))

    def errors(self, at: Points, draws: Draws) -> Array:
        """Return standard normal draws that go together as the errors of new measurements do.

        The distance of another estimate from the blend's mean is one error for all points.
        """
        errors, plain = self.blend.errors(at, draws), self.within(UNKNOWN)
        if self.estimate.predictor is self.blend:
            return errors
        own = self.data.scale.at(at.nearest).backward(self.blend.predict(at, False).mean)
        distance = own - plain.estimate.mean(at.rows, at.places)
        part = np.clip(distance / (plain.std(at.rows, at.places) + 1e-300), -1, 1)
        return np.sqrt(1 - part**2) * errors + part * draws.white(1)

    def sample(self, rows: Array, places: Array | None, draws: Draws) -> Array:
        """Return draws of new measurements, about the estimate and with its error bars."""
        plain = self.within(UNKNOWN)
        errors = self.errors(Points(self.data.axes, rows, places), draws)
        mean, domains = plain.estimate.mean(rows, places), self.estimate.domains
        return domains.drawn(rows[:, domains.mode], mean, plain.std(rows, places), errors)

    @cached_property
    def summary(self) -> Summary:
        """The random entries from which the figures of the whole tensor come."""
        data, shape = self.data, self.data.axes.shape
        at = Points(data.axes, np.random.default_rng(0).integers(shape, size=(SAMPLE, len(shape))))
        (mean, variance, noise), scale = self._moments(at), data.scale.relative.at(at.nearest)
        estimate = self._unrolled.mean(at.rows) / data.scale.unit
        centre = estimate if self.estimate.predictor is self.blend else scale.backward(mean)
        variance = (
            (variance + noise) * scale.units**2 * self.calibrated.calibration.common.mse_ratio
        )
        return Summary(data.locate(at.rows), estimate, centre, variance, noise * scale.units**2)

    @property
    def noise_std(self) -> float:
        """The typical standard deviation of the noise, at weight 1."""
        return self.data.scale.unit * math.sqrt(np.mean(self.summary.noise) * self.data.weight)

    @property
    def score(self) -> float:
        """The R² to expect on entries that were not measured, or on repeats if there are none."""
        numbers, estimate, centre, variance, _ = self.summary
        squares = (variance + (estimate - centre) ** 2)[
            numbers < 0 if numbers.min() < 0 else slice(None)
        ]
        error = float(np.mean(squares))
        return (
            1.0 if self.blend.is_exact else 1 - error / (float(np.var(estimate)) + error + 1e-100)
        )

    @property
    def error(self) -> float:
        """The relative error over the whole tensor, noise included."""
        numbers, estimate, centre, variance, _ = self.summary
        known = (numbers >= 0) & ~self.outliers[numbers]
        given = Scale.single(self.data.scale.unit).forward(self.data.given.values[numbers])
        truth, variance = np.where(known, given, centre), variance * ~known
        size = np.mean(truth**2 + variance)
        return (
            math.sqrt(np.mean((truth - estimate) ** 2 + variance) / size) if size > 1e-50 else 0.0
        )

    def has_skill(self) -> bool:
        """Tell whether the fit predicts entries that it had not seen better than a mean does."""
        entries, (numbers, mean, _) = self.data.entries, self.calibrated.out_of_sample(False)
        values, errors = entries.values[numbers], entries.values[numbers] - mean
        inliers = ~self.blend.outliers[numbers] & (
            len(entries) >= FEWEST_VALIDATED or self.blend.leaves_white_noise
        )
        return (
            self.blend.is_exact
            or not np.ptp(entries.values)
            or has_skill(values[inliers], errors[inliers])
        )
