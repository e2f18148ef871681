"""The answer that everything above the models sees: a tensor, error bars, noise and outliers."""

import math
from functools import cached_property

import numpy as np

from .._base.types import Array, Shape
from .._tensor.tucker import capped
from .choice import Choice
from .estimate import Estimate, Frame, in_blocks
from .noise import Noise, fit_noise

_SAMPLE = 4000  # entries over which the whole tensor is averaged
_PRIOR_ROWS = 10  # the model's own variance counts as much as so many held-out entries


class Posterior:
    """An estimate with its uncertainty, which is worked out when it is asked for.

    ``places`` are as in :class:`Estimate`.
    """

    def __init__(self, choice: Choice, estimate: Estimate) -> None:
        """Where the estimate is not the blend's own mean, its bars include the distance to that."""
        self.choice, self.estimate, self.frame = choice, estimate, estimate.frame
        self.shape = estimate.frame.shape

    def describing(self, other: Estimate) -> "Posterior":
        """Return the posterior around another estimate from the same entries."""
        return Posterior(self.choice, Estimate(other.seen_in(self.frame), self.frame))

    def std(self, rows: Array, places: Array | None = None) -> Array:
        """Return the standard deviation of new measurements of weight 1, noise included."""
        return self.frame.unit * np.sqrt(in_blocks(self._variance, rows, places))

    def _variance(self, rows: Array, places: Array | None) -> Array:
        signal, noise = self.variances(rows, places)
        return signal + noise * self.frame.weight

    def variances(
        self, rows: Array, places: Array | None = None, calibrated: bool = True
    ) -> tuple[Array, Array]:
        """Return the variance of the mean's error, and that of the noise, in the models' units."""
        local, blend = self.nearest(rows, places), self.choice.blend
        mean, noise = blend.tensor.entries(local), blend.mean_of(lambda model: model.noise(local))
        signal = blend.mean_of(lambda model: model.variance(local))
        if calibrated:
            (law, trust), total = self._calibration, signal + noise + 1e-60
            factor = (law.variance(mean, total) / total) ** trust
            signal, noise = signal * factor, noise * factor
        if self.estimate.inner is not blend.tensor:
            signal += (self.estimate.inner.entries(local) - mean) ** 2
        if self.estimate.inner.shape != self.shape or places is not None:
            signal += self.estimate.added_variance(rows, places)
        return signal, noise

    def nearest(self, rows: Array, places: Array | None = None) -> Array:
        """Return rows as the models number them. An index without data becomes the next one."""
        local = np.empty_like(rows)
        for mode, used in enumerate(self.frame.used):
            local[:, mode] = np.searchsorted(used, rows[:, mode])
            known = self.choice.entries.positions[mode]
            if places is not None and known is not None:
                new, order = rows[:, mode] < 0, np.argsort(known)
                after = np.searchsorted(known[order], places[new, mode])
                local[new, mode] = order.take(after, mode="clip")
        return np.minimum(local, np.subtract(self.estimate.inner.shape, 1))

    @cached_property
    def _judged(self) -> tuple[Array, Array, Array]:
        """Values, means and variances of measurements that the predicting fit had not seen."""
        choice, entries = self.choice, self.choice.entries
        if choice.white or len(choice.held) == 0:
            return entries.values, *choice.blend.models[0].left_out()
        rows, trial = entries.rows[choice.held], choice.trial
        noise = trial.mean_of(lambda model: model.noise(rows)) / entries.weights[choice.held]
        variance = trial.mean_of(lambda model: model.variance(rows)) + noise + 1e-60
        return entries.values[choice.held], trial.tensor.entries(rows), variance

    @cached_property
    def _calibration(self) -> tuple[Noise, float]:
        """The law of those errors, and the exponent that says how far to trust it."""
        count = len(self._judged[0])
        return fit_noise(*self._judged), count / (count + _PRIOR_ROWS)

    @cached_property
    def _sample(self) -> Array:
        return np.random.default_rng(0).integers(self.shape, size=(_SAMPLE, len(self.shape)))

    @cached_property
    def noise(self) -> float:
        """The typical standard deviation of the noise, at weight 1."""
        variance = np.mean(self.variances(self._sample)[1]) * self.frame.weight
        return self.frame.unit * math.sqrt(variance)

    @cached_property
    def error(self) -> float:
        """The relative Hilbert-Schmidt error over the whole tensor, noise included."""
        rows, entries, (law, trust) = self._sample, self.choice.entries, self._calibration
        mean, squares = self.estimate.inner_mean(rows, None), np.add(*self.variances(rows))
        # The bars suit a 95% interval. With heavy tails, the mean square is more than theirs.
        values, guesses, variances = self._judged
        sound = ~law.outliers(values, guesses, variances)
        seen = np.sum((values - guesses)[sound] ** 2) + 1e-100
        ratio = seen / (np.sum(law.variance(guesses, variances)[sound]) + 1e-100)
        squares *= ratio ** (0 if self.choice.white else trust)
        at = self.locate(rows)
        known = (at >= 0) & ~self.outliers[at]
        squares[known] = (entries.values[at[known]] - mean[known]) ** 2
        size = np.mean(np.where(known, entries.values[at] ** 2, mean**2 + squares))
        return math.sqrt(np.mean(squares) / size) if size > 1e-50 else 0.0

    def locate(self, rows: Array) -> Array:
        """Return the number of each row among the entries, or -1."""
        local = self.frame.local(rows)
        return np.where(
            (local < 0).any(axis=1), -1, self.choice.entries.locate(np.maximum(local, 0))
        )

    @property
    def outliers(self) -> Array:
        """For each of the entries, whether it was set aside."""
        return self.choice.blend.models[0].outliers

    def left_out(self) -> Array:
        """Return each of the entries as the others predict it."""
        return self.frame.unit * self.choice.blend.models[0].left_out()[0]

    def predicts(self) -> bool:
        """Tell whether held-out entries are predicted closely, or clearly better than by a mean."""
        choice, entries = self.choice, self.choice.entries
        held = choice.held[~self.outliers[choice.held]]
        if len(held) == 0:
            return choice.white or not np.ptp(entries.values)
        values = entries.values[held]
        return explains(values, values - choice.trial.tensor.entries(entries.rows[held]))


def posterior_of(choice: Choice, frame: Frame, caps: Shape) -> Posterior:
    """Return the posterior around the blend's mean, cut to the highest ranks allowed."""
    return Posterior(choice, Estimate(capped(choice.blend.tensor, caps), frame))


def explains(values: Array, residuals: Array, small: float = 1e-6) -> bool:
    """Tell whether residuals are clearly smaller than a constant's, or small for the values."""
    left, spread = np.linalg.norm(residuals), np.linalg.norm(values - values.mean())
    return bool(left <= max(0.9 * spread, small * np.linalg.norm(values)))
