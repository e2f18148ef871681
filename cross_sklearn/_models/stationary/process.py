"""Learning the spectrum of a few series with gaps, by stochastic expectation-maximisation.

Each step estimates the spectrum from series without gaps, and then draws the gaps anew under it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.types import Array
from ..._statistics.draws import Draws
from .grid import Grid
from .solver import GapSolver, broad_part
from .spectrum import Spectrum, estimate_spectrum
from .trend import closed, straight_trend
from .variance import Uncertainty

_AVERAGED = 3  # last draws, from which the final spectrum is estimated, unless they are early ones
# The effort of the first solve of series and of a field, which a later fit goes on from, and that
# of one which only has to follow some changed entries.
_ROUGH, _RESUMED = (0.1, 0.6), 0.5


@dataclass(frozen=True, eq=False)
class Process:
    """A row for each series, with a column for each node of the ``grid``.

    A value is the series' ``trend`` plus a stationary part. ``filled`` holds that part with its
    posterior mean at the ``gaps``, and ``draw`` with a draw.
    """

    grid: Grid
    gaps: Array
    trend: Array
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
        noise = self.uncertainty.noise[:, None].astype(self.filled.dtype)
        return self.trend + self.filled - noise * self._scores

    def mean(self, series: Array, places: Array) -> Array:
        """Return the posterior mean without the noise."""
        return self.grid.between(self._signal, series, places)

    def variance(self, series: Array, places: Array) -> Array:
        """Return the variance of that mean."""
        nodes, noise = self.grid.nearest(places), self.uncertainty.noise[series]
        total = self.uncertainty.leave_one_out(series, nodes)
        signal = np.maximum(total - noise, total / 10)
        return np.where(self.gaps[series, nodes], signal, signal * noise / (signal + noise))

    def errors(self, series: Array, places: Array, draws: Draws) -> Array:
        """Return draws of the errors of new measurements. At a known node they are just noise."""
        solver, nodes = GapSolver(self.spectrum, self.gaps), self.grid.nearest(places)
        found = [solver.error(draws.rng)[series, nodes] for _ in range(draws.number)]
        return draws.with_noise(np.array(found), 1.0 * ~self.gaps[series, nodes])

    def leave_one_out(self, series: Array, places: Array) -> tuple[Array, Array]:
        """Return the mean and variance of measurements, as the other nodes predict them."""
        nodes, variance = self.grid.nearest(places), self.uncertainty.least[0, series]
        # In a field, too large a variance would make a known value look false.
        at = self.gaps[series, nodes] | (len(self.grid.shape) == 1)
        variance[at] = self.uncertainty.leave_one_out(series[at], nodes[at])
        mean = self.filled[series, nodes] - variance * self._scores[series, nodes]
        return mean + self.grid.between(self.trend, series, places), variance


def learn_process(
    grid: Grid,
    guess: Array,
    gaps: Array,
    steps: int,
    start: Process | None = None,
    trend: Array | None = None,
    are_linked: bool = True,
) -> Process:
    """Take steps of learning, from a rough ``guess`` at the gaps or from an earlier process.

    Without steps, a ``start`` keeps its spectrum. By default the trend is straight.
    """
    if start is not None:
        trend = start.trend
    elif trend is None:
        trend = straight_trend(grid, guess)
    trend = trend.astype(np.float32, copy=False)  # any trend will do, and this takes less memory
    rng, known = np.random.default_rng(steps), guess - trend
    if start is not None and steps == 0:
        filled = GapSolver(start.spectrum, gaps).mean(np.where(gaps, start.filled, known), _RESUMED)
        return Process(grid, gaps, trend, start.spectrum, filled, start.draw)
    draws = [closed(grid, known) if start is None else np.where(gaps, start.draw, known)]
    solver, delays = None, None if start is None else start.spectrum.delays
    for step in range(steps):
        spectrum = estimate_spectrum(draws[-1:], gaps, grid.shape, are_linked, delays)
        solver = GapSolver(spectrum, gaps, solver if start or step % 2 else None)
        draws, delays = [*draws[1 - _AVERAGED :], solver.draw(draws[-1], rng)], spectrum.delays
    draws = draws[-max(steps // 2, 1) :] if start is None else draws
    spectrum = estimate_spectrum(draws, gaps, grid.shape, are_linked)
    first = np.mean(draws, axis=0) if len(grid.shape) == 1 else broad_part(spectrum, known, gaps)
    filled = GapSolver(spectrum, gaps, solver if start else None).mean(
        first, 1.0 if start else _ROUGH[len(grid.shape) > 1]
    )
    return Process(grid, gaps, trend, spectrum, filled, draws[-1].astype(np.float32))
