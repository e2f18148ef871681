"""A mean and a spread for each phase of a cycle, such as each hour of the week.

    z_j(t) = (value − mean_j(phase of t)) / spread_j(phase of t)

The period is the one whose cycles predict each other best. Each harmonic of a series' profile is
kept as far as it stands out from the differences between the cycles.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from ..._base.rows import thinned
from ..._base.types import Array
from .clock import Clock
from .power import running_mean
from .table import GROUP, SeriesTable
from .trend import closed, straight_trend

_FEWEST_CYCLES, _MOST_CYCLES = 4, 50  # in the record, and among which a period is judged
_CLEAR = 5.0  # standard errors of the correlation between cycles
_NOISE = 2.0  # times its variance, under which the square of a harmonic counts as none
_QUIETEST = 0.1  # of the mean spread
_ROUNDS = 3  # in which the profile and the level that it rides on are fitted in turn


@dataclass(frozen=True, eq=False)
class Season:
    """``profiles`` has the means and the spreads, each with a row for each series."""

    clock: Clock
    profiles: Array

    @classmethod
    def of(cls, table: SeriesTable, values: Array, used: Array, period: int) -> "Season":
        """Fit the values that are ``used``."""
        ticks = np.rint(table.clock.ticks_at(table.places[:, 0])).astype(np.int64)
        profiles = np.stack([np.zeros((table.count, period)), np.ones((table.count, period))])
        for series, at in enumerate(table.readings):
            if len(at := at[used[at]]) and np.ptp(ticks[at]) >= (_FEWEST_CYCLES - 1) * period:
                profiles[:, series] = _profiles(values[at], table.nodes[at], ticks[at], period)
        return cls(table.clock, profiles)

    def at(self, series: Array, places: Array) -> Array:
        """Return two rows: the mean and the spread."""
        ticks, period = self.clock.ticks_at(places[:, 0]), self.profiles.shape[2]
        before = np.floor(ticks).astype(np.int64)
        left, right = (self.profiles[:, series, k % period] for k in (before, before + 1))
        return left + (right - left) * (ticks - before)


def find_period(table: SeriesTable, values: Array, used: Array) -> int | None:
    """Return the number of steps after which the series repeat, if they clearly do.

    Among k cycles of whitened series that correlate by s, the mean of the others explains
    s² / (s + (1 − s) / (k − 1)) of each. So a week wins over a day only if its days differ.
    """
    span = table.clock.span
    if not table.clock.is_even or span < 2 * _FEWEST_CYCLES:
        return None
    lines = table.on_grid(thinned(table.count, GROUP), values, used)[0]
    power = np.abs(fft.rfft(closed(table.grid, lines - straight_trend(table.grid, lines)))) ** 2
    power[:, 0] = power[:, 1]
    ratios = (power + 1e-12) / np.exp(running_mean(np.log(power + 1e-12), 0.5, 24))
    lagged = fft.irfft(
        np.mean(ratios / ratios.mean(axis=1, keepdims=True), axis=0), table.grid.size
    )
    periods = np.arange(2, span // _FEWEST_CYCLES + 1)
    lags = np.outer(periods, np.arange(1, _MOST_CYCLES))
    weights = np.maximum(1 - 2 * lags / span, 0)
    weights /= weights.sum(axis=1, keepdims=True)
    shared = np.sum(weights * lagged.take(lags, mode="clip"), axis=1)
    shared *= shared > _CLEAR * np.linalg.norm(weights, axis=1) / np.sqrt(span)
    explained = shared**2 / (shared + (1 - shared) / (span / periods - 1))
    return int(periods[explained.argmax()]) if explained.max() > 0 else None


def _profiles(values: Array, nodes: Array, ticks: Array, period: int) -> tuple[Array, Array]:
    """Return the mean and the spread of one series at each phase, about 0 and about 1."""
    (cycles, phases), mean = np.divmod(ticks, period), np.zeros(period)
    cycles = np.unique(cycles, return_inverse=True)[1]
    counts = uniform_filter1d(np.bincount(nodes).astype(float), period, mode="constant")[nodes]
    for _ in range(_ROUNDS):
        sums = uniform_filter1d(np.bincount(nodes, values - mean[phases]), period, mode="constant")
        mean = _shrunk_profile(values - sums[nodes] / counts, cycles, phases, period)
    sizes = np.abs((rest := values - mean[phases]) - rest.mean())
    spread = 1 + _shrunk_profile(sizes / (sizes.mean() + 1e-12) - 1, cycles, phases, period)
    return mean, np.maximum(spread, _QUIETEST)


def _shrunk_profile(values: Array, cycles: Array, phases: Array, period: int) -> Array:
    """Return the mean at each phase, less the harmonics that the cycles do not agree on."""
    counts = np.bincount(phases, minlength=period)
    seen, sums = np.flatnonzero(counts), np.bincount(phases, values, period)
    means = np.interp(np.arange(period), seen, sums[seen] / counts[seen], period=period)
    parts = np.zeros((cycles.max() + 1, period))
    parts[cycles, phases] = (values - means[phases]) / np.maximum(counts[phases] - 1, 1e-3)
    parts[cycles, phases] += (counts[phases] == 1) * values
    noise = uniform_filter1d(np.sum(np.abs(fft.rfft(parts)) ** 2, axis=0), 3)
    harmonics = fft.rfft(means - means.mean())
    kept = np.maximum(1 - _NOISE * noise / (np.abs(harmonics) ** 2 + 1e-300), 0)
    return fft.irfft(harmonics * kept, period)
