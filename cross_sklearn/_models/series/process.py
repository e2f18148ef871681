"""Learning the spectrum of a few series with gaps, by stochastic expectation-maximisation.

Each step estimates the spectrum from series without gaps, and then draws the gaps anew under it.
The first step starts from straight lines across the gaps, and beyond the ends of a series from a
regression on the others.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.rows import thinned
from ..._base.types import Array
from .clock import Clock
from .solver import solve_gaps
from .spectrum import Spectrum, estimate_spectrum
from .variance import Uncertainty

#: Steps of learning from the start.
STEPS = 6
_AVERAGED = 3  # last draws, from which the final spectrum is estimated
_SAMPLE, _PENALTY = 2000, 0.05  # for the regression from which late series start: nodes, and ridge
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
    def _scores(self) -> Array:
        """The error of each known value as the others predict it, over the variance of that."""
        return np.where(self.gaps, 0, self.spectrum.precision_times(self.filled))

    @cached_property
    def _signal(self) -> Array:
        return self.filled - self.uncertainty.noise[:, None] * self._scores

    def mean(self, series: Array, places: Array) -> Array:
        """Return the posterior mean without the noise, on straight lines between the nodes."""
        before = np.floor(places).astype(np.int64)
        left, right = self._signal[series, before], self._signal[series, before + 1]
        return left + (right - left) * (places - before) + self.slopes[series] * places

    def variance(self, series: Array, places: Array) -> Array:
        """Return the variance of that mean."""
        nodes, noise = self.nodes(places), self.uncertainty.noise[series]
        total = self.uncertainty.leave_one_out(series, nodes)
        signal = np.maximum(total - noise, total / 10)
        return np.where(self.gaps[series, nodes], signal, signal * noise / (signal + noise))

    def leave_one_out(self, series: Array, places: Array) -> tuple[Array, Array]:
        """Return the mean and variance of measurements, as the other nodes predict them."""
        nodes = self.nodes(places)
        variance = self.uncertainty.leave_one_out(series, nodes)
        mean = self.filled[series, nodes] - variance * self._scores[series, nodes]
        return mean + self.slopes[series] * places, variance

    def nodes(self, places: Array) -> Array:
        """Return the nearest nodes."""
        return np.rint(places).astype(np.int64) % self.clock.length


def learn_process(
    clock: Clock, lines: Array, gaps: Array, steps: int, start: Process | None = None
) -> Process:
    """Take steps of learning. ``lines`` holds the series with straight lines across their gaps."""
    rng, places = np.random.default_rng(steps), clock.unrolled
    if start is None:
        slopes = _slopes(clock, lines := _extended(clock, lines, gaps))
        draws = [_closed(clock, lines - slopes[:, None] * places)]
    else:
        slopes = start.slopes
        draws = [np.where(gaps, start.draw, lines - slopes[:, None] * places)]
    for _ in range(steps):
        spectrum = estimate_spectrum(draws[-1:])
        draws = [*draws[1 - _AVERAGED :], solve_gaps(spectrum, draws[-1], gaps, rng)]
    spectrum = estimate_spectrum(draws)
    filled = solve_gaps(spectrum, np.mean(draws, axis=0), gaps)
    return Process(clock, gaps, slopes, spectrum, filled, draws[-1])


def _extended(clock: Clock, lines: Array, gaps: Array) -> Array:
    """Continue the series that start late or end early by a ridge regression on the others."""
    span, extended = round(clock.nodes[-1]) + 1, lines.copy()
    first, after = np.argmin(gaps, axis=1), span - np.argmin(gaps[:, span - 1 :: -1], axis=1)
    is_whole = np.maximum(first, span - after) <= _ENDS * span
    whole = lines[is_whole]
    for row in np.flatnonzero(~is_whole & (np.sum(~gaps, axis=1) > 2) & is_whole.any()):
        known, beyond = np.flatnonzero(~gaps[row]), np.r_[: first[row], after[row] : span]
        known = known[thinned(len(known), _SAMPLE)]
        others = whole - whole[:, known].mean(axis=1, keepdims=True)
        gram, values = others[:, known] @ others[:, known].T, lines[row, known]
        gram += np.eye(len(gram)) * (_PENALTY * gram.diagonal().mean() + 1e-12)
        weights = np.linalg.solve(gram, others[:, known] @ values)
        extended[row, beyond] = values.mean() + weights @ others[:, beyond]
    return extended


def _slopes(clock: Clock, series: Array) -> Array:
    """Return the slopes without which the series end at the level at which they start."""
    span = round(clock.nodes[-1]) + 1
    width = max(int(_ENDS * span), 1)
    rise = series[:, span - width : span].mean(axis=1) - series[:, :width].mean(axis=1)
    return rise / max(span - width, 1)


def _closed(clock: Clock, series: Array) -> Array:
    """Return the series with a straight line across the padding, from their end to their start."""
    last, closed = round(clock.nodes[-1]), series.copy()
    fractions = np.linspace(0, 1, clock.length - last + 1)[:-1]
    closed[:, last:] = series[:, last, None] * (1 - fractions) + series[:, :1] * fractions
    return closed
