"""Learning the spectrum of a few series with gaps, by stochastic expectation-maximisation.

Each step estimates the spectrum from series without gaps, and then draws the gaps anew under it.
The first step starts from straight lines across the gaps.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...._base.types import Array
from .clock import Clock
from .solver import solve_gaps
from .spectrum import Spectrum, estimate_spectrum
from .variance import Uncertainty

#: Steps of learning from the start.
STEPS = 6
_AVERAGED = 3  # last draws, from which the final spectrum is estimated
_ENDS = 0.05  # of the record, between whose means at both ends the trend runs


@dataclass(frozen=True, eq=False)
class Process:
    """A row for each series, with a column for each node of the ``clock``.

    A value is the series' trend, which is its slope times the place, plus a stationary part.
    ``filled`` holds that part with its posterior mean at the ``gaps``, and ``draw`` with a draw.
    """

    clock: Clock
    gaps: Array
    slopes: Array
    spectrum: Spectrum
    filled: Array
    draw: Array

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """What gives its variances."""
        return Uncertainty(self.spectrum, self.gaps)

    @cached_property
    def _pull(self) -> Array:
        """The error of each known value as the others predict it, over the variance of that."""
        return np.where(self.gaps, 0, self.spectrum.precision_times(self.filled))

    @cached_property
    def _signal(self) -> Array:
        return self.filled - self.uncertainty.noise[:, None] * self._pull

    def mean(self, series: Array, places: Array) -> Array:
        """Return the posterior mean without the noise, on straight lines between the nodes."""
        before = np.floor(places).astype(np.int64)
        left, right = self._signal[series, before], self._signal[series, before + 1]
        return left + (right - left) * (places - before) + self.slopes[series] * places

    def variance(self, series: Array, places: Array) -> Array:
        """Return the variance of that mean."""
        nodes, noise = self.nodes(places), self.uncertainty.noise[series]
        total = self.uncertainty.left_out(series, nodes)
        signal = np.maximum(total - noise, total / 10)
        return np.where(self.gaps[series, nodes], signal, signal * noise / (signal + noise))

    def left_out(self, series: Array, places: Array) -> tuple[Array, Array]:
        """Return the mean and variance of measurements, as the other nodes predict them."""
        nodes = self.nodes(places)
        variance = self.uncertainty.left_out(series, nodes)
        mean = self.filled[series, nodes] - variance * self._pull[series, nodes]
        return mean + self.slopes[series] * places, variance

    def nodes(self, places: Array) -> Array:
        """Return the nearest nodes."""
        return np.rint(places).astype(np.int64) % self.clock.length


def learn_process(
    clock: Clock, lines: Array, gaps: Array, steps: int, start: Process | None = None
) -> Process:
    """Take steps of learning. ``lines`` holds the series with straight lines across their gaps."""
    rng, places = np.random.default_rng(steps), clock.unrolled
    slopes = _slopes(clock, lines) if start is None else start.slopes
    known = lines - slopes[:, None] * places
    draws = [_closed(clock, known) if start is None else np.where(gaps, start.draw, known)]
    for _ in range(steps):
        spectrum = estimate_spectrum(draws[-1:])
        # Only the filled series show the trend of one that starts late or ends early.
        change = _slopes(clock, draws[-1])
        slopes, ramps = slopes + change, _closed(clock, change[:, None] * places)
        draws = [draw - ramps for draw in draws[1 - _AVERAGED :]]
        draws.append(solve_gaps(spectrum, draws[-1], gaps, rng))
    spectrum = estimate_spectrum(draws)
    filled = solve_gaps(spectrum, np.mean(draws, axis=0), gaps)
    return Process(clock, gaps, slopes, spectrum, filled, draws[-1])


def _slopes(clock: Clock, series: Array) -> Array:
    """Return the slopes without which the series end at the level at which they start."""
    span = round(clock.nodes[-1]) + 1
    width = max(int(_ENDS * span), 1)
    rise = series[:, span - width : span].mean(axis=1) - series[:, :width].mean(axis=1)
    return rise / max(span - width, 1)


def _closed(clock: Clock, series: Array) -> Array:
    """Return the series with a straight line across the padding, from their end to their start."""
    last, closed = round(clock.nodes[-1]), series.copy()
    shares = np.linspace(0, 1, clock.length - last + 1)[:-1]
    closed[:, last:] = series[:, last, None] * (1 - shares) + series[:, :1] * shares
    return closed
