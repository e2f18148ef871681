"""What everything above the models sees of a fit: an estimate, error bars, noise and outliers."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.types import Array, Shape
from .._models.factorial.model import FactorialModel
from .._models.low_rank.model import LowRankModel
from .._models.series.model import SeriesModel
from .._models.series.validation import coverage_factor
from .._statistics.bounds import Bounds
from .._statistics.observations import Observations
from .._statistics.outliers import gross_errors
from .._statistics.repeats import RepeatNoise, confirmed
from .._statistics.residuals import ResidualMixture, fit_mixture
from .._statistics.splitters import FEWEST_VALIDATED
from .._tensor.algebra import beats_the_mean
from .._tensor.tucker import capped, zero_tensor
from .blend import Blend, tensor_sum
from .cross_validation import Validation
from .estimate import Estimate

_REFUTED = 3.0  # standard errors of the mean of repeats, beyond which a fit is wrong there
_FEWEST_FOR_BOUNDS = 30  # values of a column, from which its bounds are its own
_SAMPLE = 4000  # entries over which the whole tensor is averaged
_PRIOR_ROWS = 10  # the models' own variance counts as much as so many validation entries


@dataclass(frozen=True, eq=False)
class Posterior:
    """An estimate with its uncertainty, which is worked out when it is asked for.

    The variances of ``blend`` are calibrated on the errors of predictions that had not seen their
    entries. Those are the ``validation`` set's. If a low rank leaves only white noise, they are
    every entry's leave-one-out errors. The noise is never less than repeats show. An estimate that
    is not the blend's own mean is ``off_centre``, and its bars include the distance to that.
    A fit ``is_reduced`` if the tensor's size ruled out a model that it may have needed.
    ``places`` are as in :class:`Estimate`.
    """

    data: Observations
    blend: Blend
    validation: Validation
    estimate: Estimate
    leaves_white_noise: bool
    off_centre: bool = False
    is_reduced: bool = False

    @classmethod
    def of(
        cls,
        data: Observations,
        blend: Blend,
        validation: Validation,
        caps: Shape,
        low_rank: bool,
        series: SeriesModel | None = None,
    ) -> "Posterior":
        """Return the posterior around the blend's mean, cut to the highest ranks allowed."""
        terms = [
            (s, m) for s, m in blend.terms if isinstance(m, FactorialModel) and not m.as_tensor
        ]
        if not terms:
            estimate = Estimate(capped(blend.tensor, caps), data.axes, data.scale, series=series)
            return cls(
                data, blend, validation, estimate, low_rank, estimate.local is not blend.tensor
            )
        ((share, factorial),) = terms
        tensors = [(s, model.tensor) for s, model in blend.terms if model is not factorial]
        local = tensor_sum(tensors) if tensors else zero_tensor(data.entries.shape)
        estimate = Estimate(local, data.axes, data.scale, factorial, share)
        return cls(data, blend, validation, estimate, low_rank)

    def around(self, other: Estimate) -> "Posterior":
        """Return the posterior around another estimate, in one unit, from the same entries."""
        local = self.data.local_tensor(other.local, other.scale.unit)
        estimate = Estimate(local, self.data.axes, self.data.scale)
        return replace(self, estimate=estimate, off_centre=True)

    def within(self, given: Bounds, shown: bool = True) -> "Posterior":
        """Return the posterior whose estimate keeps to bounds: given ones, or those ``shown``."""
        data, sound = self.data, self.data.entries.subset(~self.outliers)
        if shown:
            mode, values = self._mode_of_bounds(), data.scale.backward(sound.rows, sound.values)
            quantities = None if mode is None else (mode, data.axes.shape[mode])
            rows = data.axes.from_local(sound.rows)
            given = given.completed(rows, values, quantities, piles=not self.is_exact)
        return replace(self, estimate=replace(self.estimate, bounds=given))

    def _mode_of_bounds(self) -> int | None:
        """Return the mode whose slices each show their own bounds, as a table's columns do."""
        entries, time = self.data.entries, self.estimate.time_mode
        if len(self.data.scale.units) > 1:
            return self.data.scale.mode
        if len(entries.shape) != 2 or self.is_exact:
            return None
        mode = int(entries.shape[0] >= entries.shape[1]) if time is None else 1 - time
        if np.median(np.bincount(entries.rows[:, mode])) < _FEWEST_FOR_BOUNDS:
            return None
        return None if self.estimate.is_smooth(mode) else mode

    def true_to_repeats(self) -> "Posterior":
        """Return the posterior whose estimate is the mean of repeats, where they refute the fit.

        So a surprise that repeats confirm is no outlier, and yet it does not bend the models.
        """
        entries = self.data.entries
        if entries.repeats is None:
            return self
        repeated = entries.subset(again := entries.repeats.counts > 1)
        residuals = repeated.values - self.blend.mean(repeated.rows)
        variance = self._repeat_noise.variance(repeated.values) / repeated.weights
        far = (residuals**2 > _REFUTED**2 * variance) & (variance > 0)
        if not (refuted := confirmed(repeated, residuals) & (far | self.set_aside[again])).any():
            return self
        rows, values = repeated.rows[refuted], repeated.values[refuted]
        measured = self.data.axes.from_local(rows), values * self.relative_units(rows)
        return replace(self, estimate=replace(self.estimate, measured=measured))

    @cached_property
    def _repeat_noise(self) -> RepeatNoise:
        """The noise of the repeats, but for those that hold an outlier."""
        entries = self.data.entries
        if entries.repeats is not None and self.set_aside.any():
            residuals = entries.values - self.blend.models[0].left_out()[0]
            entries = entries.subset(~self.set_aside | confirmed(entries, residuals))
        return RepeatNoise.of(entries)

    def std(self, rows: Array, places: Array | None = None) -> Array:
        """Return the standard deviation of new measurements of weight 1, noise included."""
        return self.estimate.by_windows_or(self._relative_std, 1, rows, places)

    @property
    def _error_ratio(self) -> float:
        """The estimate's error on held-out entries, over the blend's."""
        return 1.0 if self.estimate.windows is None else self.estimate.windows.error_ratio

    def _relative_std(self, rows: Array, places: Array | None) -> Array:
        signal, noise = self.variances(rows, places)
        return np.sqrt(signal + noise * self.data.weight)

    def variances(
        self, rows: Array, places: Array | None = None, calibrated: bool = True
    ) -> tuple[Array, Array]:
        """Return the variances of the mean's error and of the noise, in units of ``scale.unit``."""
        if (empty := self.estimate.at_empty_times(rows, places)) is None:
            return self._blend_variances(rows, places, calibrated)
        parts, rest = np.empty((2, len(rows))), ~empty.among
        parts[:, empty.among] = empty.variances(calibrated)
        if rest.any():
            own = None if places is None else places[rest]
            parts[:, rest] = self._blend_variances(rows[rest], own, calibrated)
        return parts[0], parts[1]

    def _blend_variances(
        self, rows: Array, places: Array | None, calibrated: bool
    ) -> tuple[Array, Array]:
        local, estimate = self.data.axes.nearest(rows, places), self.estimate
        points = None if estimate.factorial is None else self.data.axes.points(rows, places)
        (mean, signal, noise), units = self.blend.moments(local, points), self.relative_units(local)
        if calibrated and isinstance(self.blend.models[0], SeriesModel):
            signal, noise = signal * self._series_factor, noise * self._series_factor
        elif calibrated:
            (residuals, trust), total = self._calibration, signal + noise + 1e-60
            factor = (residuals.variance(mean, total) / total) ** trust
            for share, model in self.blend.terms:
                factor *= model.optimism**share if isinstance(model, FactorialModel) else 1
            signal, noise = signal * factor, noise * factor
        noise = np.maximum(noise, self._repeat_noise.variance(mean))
        if estimate.measured is not None:  # the mean of two or more repeats
            kept = estimate.among_measured(rows) >= 0
            level = estimate.relative_mean(rows[kept], None) / self.relative_units(local[kept])
            noise[kept] = np.maximum(noise[kept], self._repeat_noise.variance(level))
            signal[kept] = noise[kept] / 2
        if self.off_centre:
            signal += (estimate.local.entries(local) - mean) ** 2
        signal, noise = signal * units**2, noise * units**2
        if not self.data.axes.all_used or places is not None:
            signal += estimate.extension.added_variance(rows, places, units)
        return signal, noise

    def relative_units(self, local: Array) -> Array:
        """Return the unit of the quantity at each local row, over the largest unit."""
        return self.data.scale.units_at(local) / self.data.scale.unit

    @cached_property
    def _out_of_sample(self) -> tuple[Array, Array, Array]:
        """Values, and their means and variances under a fit that had not seen them."""
        entries, validation = self.data.entries, self.validation
        if self.leaves_white_noise or len(validation.numbers) == 0:
            mean, variance = self.blend.models[0].left_out()
            judged = ~np.isnan(mean)
            return entries.values[judged], mean[judged], variance[judged]
        return entries.values[validation.numbers], validation.mean, validation.variance

    @cached_property
    def _calibration(self) -> tuple[ResidualMixture, float]:
        """The distribution of those errors, and an exponent up to 1 for how far to trust it."""
        count = len(self._out_of_sample[0])
        return fit_mixture(*self._out_of_sample), count / (count + _PRIOR_ROWS)

    @cached_property
    def _series_factor(self) -> float:
        """The calibration for series, whose large errors come in runs that are no outliers."""
        series, validation = self.estimate.series, self.validation
        if series is None or len(validation.numbers) == 0:
            return 1.0
        scored, (values, mean, variance) = np.zeros(len(series.used), bool), self._out_of_sample
        scored[validation.numbers] = True
        return coverage_factor(series.table, scored, (values - mean) ** 2 / variance)

    @cached_property
    def _sample(self) -> Array:
        shape = self.data.axes.shape
        return np.random.default_rng(0).integers(shape, size=(_SAMPLE, len(shape)))

    @cached_property
    def noise_std(self) -> float:
        """The typical standard deviation of the noise, at weight 1."""
        variance = np.mean(self.variances(self._sample)[1]) * self.data.weight
        return self.data.scale.unit * math.sqrt(variance) * self._error_ratio

    @cached_property
    def _expected(self) -> tuple[Array, Array]:
        """The estimate at a sample of entries, and its squared error on a new measurement there."""
        rows, (residuals, trust) = self._sample, self._calibration
        mean, squares = self.estimate.relative_mean(rows, None), np.add(*self.variances(rows))
        if not self.leaves_white_noise:
            # The bars suit a 95% interval. With heavy tails, the mean square is more than theirs.
            values, guesses, variances = self._out_of_sample
            sound = ~gross_errors(residuals, values, guesses, variances)
            seen = np.sum((values - guesses)[sound] ** 2) + 1e-100
            expected = np.sum(residuals.variance(guesses, variances)[sound]) + 1e-100
            squares *= (seen / expected) ** trust
        return mean, squares

    @cached_property
    def score(self) -> float:
        """The R² to expect on entries that were not measured, or on repeats if there are none."""
        (mean, squares), new = self._expected, self.data.locate(self._sample) < 0
        error = float(np.mean(squares[new] if new.any() else squares)) * self._error_ratio**2
        return 1.0 if self.is_exact else 1 - error / (float(np.var(mean)) + error + 1e-100)

    @cached_property
    def error(self) -> float:
        """The relative error over the whole tensor, noise included."""
        rows, mean, squares = self._sample, self._expected[0], self._expected[1].copy()
        at, entries = self.data.locate(rows), self.data.entries
        known = (at >= 0) & ~self.outliers[at]
        given = entries.values[at] * self.relative_units(entries.rows[at])
        squares[known] = (given - mean)[known] ** 2
        expected_squares = mean**2 + squares
        if self.off_centre:  # a poor estimate says nothing of the values' size, but the blend does
            local = self.data.axes.nearest(rows, None)
            centre = self.blend.mean(local) * self.relative_units(local)
            expected_squares = centre**2 + np.maximum(squares - (mean - centre) ** 2, 0)
        size = np.mean(np.where(known, given**2, expected_squares))
        return self._error_ratio * math.sqrt(np.mean(squares) / size) if size > 1e-50 else 0.0

    @property
    def is_exact(self) -> bool:
        """Whether a low rank explains the entries with no noise at all."""
        model = self.blend.models[0]
        return self.leaves_white_noise and isinstance(model, LowRankModel) and model.is_exact()

    @property
    def set_aside(self) -> Array:
        """For each of the entries, whether the leading model left it out."""
        return self.blend.models[0].outliers

    @cached_property
    def outliers(self) -> Array:
        """For each of the entries, whether it was set aside, and no repeats confirm it."""
        measured = self.estimate.measured
        return (
            self.set_aside if measured is None else self.set_aside & ~self.data.marked(measured[0])
        )

    def values_and_predictions(self) -> tuple[Array, Array]:
        """Return the value of each of the entries, and what the others predict for it."""
        entries, scale = self.data.entries, self.data.scale
        expected = self.blend.models[0].left_out()[0]
        return scale.backward(entries.rows, entries.values), scale.backward(entries.rows, expected)

    def unseen_mean(self, rows: Array) -> Array:
        """Return entries of the validation set as predicted without them, over ``scale.unit``."""
        local = self.data.axes.to_local(rows)
        if self.leaves_white_noise:
            return self.blend.models[0].left_out()[0][self.data.locate(rows)] * self.relative_units(
                local
            )
        return self.validation.blend.mean(local) * self.relative_units(local)

    def predicts(self) -> bool:
        """Tell whether the validation set is predicted closely, or far better than by a mean."""
        entries, numbers, leading = self.data.entries, self.validation.numbers, self.blend.models[0]
        if len(numbers):
            mean = self.validation.mean
        elif isinstance(leading, FactorialModel) and len(entries) >= FEWEST_VALIDATED:
            numbers = np.flatnonzero(~np.isnan(leading.left_out()[0]))
            mean = leading.left_out()[0][numbers]
        if len(numbers) == 0 or not (sound := ~self.set_aside[numbers]).any():
            return self.leaves_white_noise or not np.ptp(entries.values)
        values = entries.values[numbers[sound]]
        return beats_the_mean(values, values - mean[sound])
