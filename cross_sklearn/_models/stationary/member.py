"""The processes of all series of a table, on one scale."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from ..._base.rows import group_rows
from ..._base.types import Array
from ..._statistics.candidate_scales import scales_by_quantity
from ..._statistics.draws import Draws
from ..._statistics.scale import Scale
from .drivers import driven_parts
from .process import Process, learn_process
from .season import Season
from .table import SeriesTable, Table
from .trend import straight_trend


@dataclass(frozen=True, eq=False)
class Member:
    """A process for each group of series, on one scale and about a ``season``, if there is one.

    It may use the entries of its ``mask``. A process takes its readings as equally precise, and
    ``weights`` holds the harmonic mean of each series' weights. If each series is alone about its
    drivers, ``undriven`` has the fraction of its variance that those leave. The methods take the
    numbers of series, and places on the grid.
    """

    scale: Scale
    groups: Sequence[Array]
    mask: Array
    season: Season | None = None
    undriven: Array | None = None
    processes: Sequence[Process] = ()
    weights: Array = field(default_factory=lambda: np.ones(1))

    def learnt(self, table: Table, used: Array, steps: int) -> "Member":
        """Take steps of learning on the entries ``used``, from its processes if it has any."""
        used, processes = used & self.mask, []
        values = self._standardised(table)
        for group, start in itertools.zip_longest(self.groups, self.processes):
            guess, gaps = table.on_grid(group, values, used)
            guess = table.extended(guess, gaps) if start is None else guess
            processes.append(
                learn_process(table.grid, guess, gaps, steps, start, None, self.undriven is None)
            )
        sums = (np.bincount(table.series, x) + 1e-9 for x in (used, used / table.entries.weights))
        return replace(self, processes=processes, weights=np.divide(*sums))

    def alone(self, table: SeriesTable, used: Array, period: int | None, steps: int) -> "Member":
        """Return the member with each series alone, about its season and its drivers.

        The drivers are the other series of its group, as this member fills them.
        """
        used, processes, nodes = used & self.mask, [], table.clock.unrolled[:, None]
        season = Season.of(table, self._standardised(table), used, period) if period else None
        member = replace(self, season=season)
        values, left = member._standardised(table), np.ones(table.count)
        for group, own in zip(self.groups, self.processes, strict=True):
            mean, spread = member._season_at(group[:, None], nodes)
            driven, left[group] = driven_parts(
                (own.filled + own.trend - mean) / spread, own.gaps, table.clock.span
            )
            # What the drivers leave is guessed by straight lines again.
            for part, at in zip(driven, (table.readings[series] for series in group), strict=True):
                values[at] -= part[table.nodes[at]]
            guess, gaps = table.on_grid(group, values, used)
            trend = driven + straight_trend(table.grid, guess)
            processes.append(
                learn_process(table.grid, guess + driven, gaps, steps, None, trend, False)
            )
        return replace(member, processes=processes, undriven=left)

    def _standardised(self, table: Table) -> Array:
        mean, spread = self._season_at(table.series, table.places)
        return (self.scale.take(table.series).forward(table.entries.values) - mean) / spread

    def _season_at(self, series: Array, places: Array) -> Array:
        return np.array([0.0, 1.0]) if self.season is None else self.season.at(series, places)

    @cached_property
    def homes(self) -> Array:
        """For each series, the number of its group, and its row there."""
        homes = np.zeros((len(self.scale.units), 2), dtype=np.int64)
        for number, group in enumerate(self.groups):
            homes[group, 0], homes[group, 1] = number, np.arange(len(group))
        return homes

    def _evaluate(
        self, method: Callable[..., Array | Sequence[Array]], series: Array, places: Array
    ) -> Array:
        """Call a method of ``Process`` for each group, and return its values in the given order."""
        numbers, rows = self.homes[series].T
        parts = group_rows(numbers)
        results = np.hstack(
            [method(self.processes[numbers[p[0]]], rows[p], places[p]) for p in parts]
        )
        results[..., np.concatenate(parts)] = results.copy()
        return results

    def variances(self, series: Array, places: Array) -> Array:
        """Return the variances of the mean and of the noise, on the scale."""
        both = self._evaluate(
            lambda process, rows, at: (process.variance(rows, at), process.uncertainty.noise[rows]),
            series,
            places,
        )
        return both * self._season_at(series, places)[1] ** 2

    def errors(self, series: Array, places: Array, draws: Draws) -> Array:
        """Return draws of the errors of new measurements, of which only the correlations count."""
        return self._evaluate(partial(Process.errors, draws=draws), series, places)

    def leave_one_out(self, series: Array, places: Array) -> tuple[Array, Array]:
        """Return the mean and variance of measurements as the others predict them, on the scale."""
        mean, variance = self._evaluate(Process.leave_one_out, series, places)
        centre, spread = self._season_at(series, places)
        return centre + spread * mean, spread**2 * variance

    def variances_of_values(self, series: Array, places: Array) -> Array:
        """Return the same for the values themselves, with the noise at weight 1."""
        total = (parts := self.variances(series, places)).sum(axis=0)
        mean = 0 * total if self.scale.is_linear else self._mean(series, places, total)
        parts[1] *= self.weights[series]
        return parts / total * self.scale.take(series).variance_backward(mean, total)

    def mean(self, series: Array, places: Array) -> Array:
        """Return the mean of the values."""
        variance = np.zeros(len(series))  # which only a root or a logarithm needs
        if (bent := np.broadcast_to(self.scale.take(series).powers != 1, len(series))).any():
            variance[bent] = self.variances(series[bent], places[bent]).sum(axis=0)
        return self._mean(series, places, variance)

    def _mean(self, series: Array, places: Array, variance: Array | float) -> Array:
        centre, spread = self._season_at(series, places)
        scaled = centre + spread * self._evaluate(Process.mean, series, places)
        return self.scale.take(series).backward(scaled, variance)


def scales_of(table: Table, inliers: Array) -> list[Scale]:
    """Return the scales that suit some entries, the most compressed one last."""
    return scales_by_quantity(table.series[inliers], table.entries.values[inliers], table.count)
