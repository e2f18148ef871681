"""What everything above the models sees of a fit: an estimate, error bars, noise and outliers."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base.types import Array, Shape
from ..._tensor.algebra import beats_the_mean
from ..._tensor.tucker import capped
from ..blend import Blend
from ..data.observations import Observations
from ..families.low_rank.model import LowRankModel
from ..noise.outliers import gross_errors
from ..noise.residuals import ResidualMixture, fit_mixture
from .estimate import Estimate, in_blocks

_SAMPLE = 4000  # entries over which the whole tensor is averaged
_PRIOR_ROWS = 10  # the models' own variance counts as much as so many validation entries


@dataclass(frozen=True, eq=False)
class Validation:
    """The numbers of some entries, and the blend as it was before it had seen them."""

    numbers: Array
    blend: Blend


@dataclass(frozen=True, eq=False)
class Posterior:
    """An estimate with its uncertainty, which is worked out when it is asked for.

    The variances of ``blend`` are calibrated on the errors of predictions that had not seen their
    entries. Those are the ``validation`` set's. If a low rank leaves only white noise, they are
    every entry's leave-one-out errors. Where the estimate is not the blend's own mean, its bars
    include the distance to that. ``places`` are as in :class:`Estimate`.
    """

    data: Observations
    blend: Blend
    validation: Validation
    estimate: Estimate
    leaves_white_noise: bool

    @classmethod
    def of(
        cls, data: Observations, blend: Blend, validation: Validation, caps: Shape, low_rank: bool
    ) -> "Posterior":
        """Return the posterior around the blend's mean, cut to the highest ranks allowed."""
        scale = data.scale.with_bounds_of(data.entries.values[~blend.models[0].outliers])
        estimate = Estimate(capped(blend.tensor, caps), data.axes, scale)
        return cls(data, blend, validation, estimate, low_rank)

    def around(self, other: Estimate) -> "Posterior":
        """Return the posterior around another estimate, in one unit, from the same entries."""
        local = self.data.local_tensor(other.local, other.scale.unit)
        return replace(self, estimate=Estimate(local, self.data.axes, self.estimate.scale))

    def std(self, rows: Array, places: Array | None = None) -> Array:
        """Return the standard deviation of new measurements of weight 1, noise included."""
        return self.data.scale.unit * np.sqrt(in_blocks(self._variance, rows, places))

    def _variance(self, rows: Array, places: Array | None) -> Array:
        signal, noise = self.variances(rows, places)
        return signal + noise * self.data.weight

    def variances(
        self, rows: Array, places: Array | None = None, calibrated: bool = True
    ) -> tuple[Array, Array]:
        """Return the variances of the mean's error and of the noise, in units of ``scale.unit``."""
        local, blend = self.to_local(rows, places), self.blend
        mean, noise = (
            blend.tensor.entries(local),
            blend.mean_of(lambda model: model.noise_variance(local)),
        )
        signal, units = (
            blend.mean_of(lambda model: model.variance(local)),
            self.relative_units(local),
        )
        if calibrated:
            (residuals, trust), total = self._calibration, signal + noise + 1e-60
            factor = (residuals.variance(mean, total) / total) ** trust
            signal, noise = signal * factor, noise * factor
        if self.estimate.local is not blend.tensor:
            signal += (self.estimate.local.entries(local) - mean) ** 2
        signal, noise = signal * units**2, noise * units**2
        if not self.data.axes.all_used or places is not None:
            signal += self.estimate.added_variance(rows, places, units)
        return signal, noise

    def relative_units(self, local: Array) -> Array:
        """Return the unit of the quantity at each local row, over the largest unit."""
        return self.data.scale.units_at(local) / self.data.scale.unit

    def to_local(self, rows: Array, places: Array | None = None) -> Array:
        """Return rows as the models number them. An index without data becomes the next one."""
        local = np.empty_like(rows)
        for mode, used in enumerate(self.data.axes.used):
            local[:, mode] = np.searchsorted(used, rows[:, mode])
            known = self.data.entries.positions[mode]
            if places is not None and known is not None:
                new, order = rows[:, mode] < 0, np.argsort(known)
                after = np.searchsorted(known[order], places[new, mode])
                local[new, mode] = order.take(after, mode="clip")
        return np.minimum(local, np.subtract(self.data.entries.shape, 1))

    @cached_property
    def _out_of_sample(self) -> tuple[Array, Array, Array]:
        """Values, and their means and variances under a fit that had not seen them."""
        entries, numbers, trial = self.data.entries, self.validation.numbers, self.validation.blend
        if self.leaves_white_noise or len(numbers) == 0:
            return entries.values, *self.blend.models[0].left_out()
        rows = entries.rows[numbers]
        noise = trial.mean_of(lambda model: model.noise_variance(rows)) / entries.weights[numbers]
        variance = trial.mean_of(lambda model: model.variance(rows)) + noise + 1e-60
        return entries.values[numbers], trial.tensor.entries(rows), variance

    @cached_property
    def _calibration(self) -> tuple[ResidualMixture, float]:
        """The distribution of those errors, and an exponent up to 1 for how far to trust it."""
        count = len(self._out_of_sample[0])
        return fit_mixture(*self._out_of_sample), count / (count + _PRIOR_ROWS)

    @cached_property
    def _sample(self) -> Array:
        shape = self.data.axes.shape
        return np.random.default_rng(0).integers(shape, size=(_SAMPLE, len(shape)))

    @cached_property
    def noise_std(self) -> float:
        """The typical standard deviation of the noise, at weight 1."""
        variance = np.mean(self.variances(self._sample)[1]) * self.data.weight
        return self.data.scale.unit * math.sqrt(variance)

    @cached_property
    def error(self) -> float:
        """The relative Hilbert-Schmidt error over the whole tensor, noise included."""
        rows, (residuals, trust) = self._sample, self._calibration
        mean, squares = self.estimate.relative_mean(rows, None), np.add(*self.variances(rows))
        if not self.leaves_white_noise:
            # The bars suit a 95% interval. With heavy tails, the mean square is more than theirs.
            values, guesses, variances = self._out_of_sample
            sound = ~gross_errors(residuals, values, guesses, variances)
            seen = np.sum((values - guesses)[sound] ** 2) + 1e-100
            expected = np.sum(residuals.variance(guesses, variances)[sound]) + 1e-100
            squares *= (seen / expected) ** trust
        at, entries = self.data.locate(rows), self.data.entries
        known = (at >= 0) & ~self.outliers[at]
        given = entries.values[at] * self.relative_units(entries.rows[at])
        squares[known] = (given - mean)[known] ** 2
        size = np.mean(np.where(known, given**2, mean**2 + squares))
        return math.sqrt(np.mean(squares) / size) if size > 1e-50 else 0.0

    @property
    def is_exact(self) -> bool:
        """Whether a low rank explains the entries with no noise at all."""
        model = self.blend.models[0]
        return self.leaves_white_noise and isinstance(model, LowRankModel) and model.is_exact()

    @property
    def outliers(self) -> Array:
        """For each of the entries, whether it was set aside."""
        return self.blend.models[0].outliers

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
        return self.validation.blend.tensor.entries(local) * self.relative_units(local)

    def predicts(self) -> bool:
        """Tell whether the validation set is predicted closely, or far better than by a mean."""
        entries, numbers = self.data.entries, self.validation.numbers
        numbers = numbers[~self.outliers[numbers]]
        if len(numbers) == 0:
            return self.leaves_white_noise or not np.ptp(entries.values)
        values, rows = entries.values[numbers], entries.rows[numbers]
        return beats_the_mean(values, values - self.validation.blend.tensor.entries(rows))
