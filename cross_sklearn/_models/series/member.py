"""The processes of all series of a table, on one scale."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.rows import group_rows
from ..._base.types import Array
from ..._statistics.candidate_scales import scales_by_quantity
from ..._statistics.scale import Scale
from .process import Process, learn_process
from .table import SeriesTable


@dataclass(frozen=True, eq=False)
class Member:
    """A process for each group of series, on one scale, fitted to some of the entries.

    A process takes its readings as equally precise, and ``weights`` holds the harmonic mean of each
    series' weights. The methods take the numbers of series, and places on the clock.
    """

    scale: Scale
    groups: Sequence[Array]
    processes: Sequence[Process]
    weights: Array

    @classmethod
    def learnt(
        cls,
        table: SeriesTable,
        used: Array,
        scale: Scale,
        groups: Sequence[Array],
        steps: int,
        starts: Sequence[Process | None] | None = None,
    ) -> "Member":
        """Take so many steps of learning, from no start or from a process for each group."""
        values = scale.take(table.series).forward(table.entries.values)
        processes = [
            learn_process(table.clock, *table.on_grid(group, values, used), steps, start)
            for group, start in zip(groups, starts or [None] * len(groups), strict=True)
        ]
        sums = (np.bincount(table.series, x) + 1e-9 for x in (used, used / table.entries.weights))
        return cls(scale, groups, processes, np.divide(*sums))

    @cached_property
    def homes(self) -> Array:
        """For each series, the number of its group, and its row there."""
        homes = np.zeros((len(self.scale.units), 2), dtype=np.int64)
        for number, group in enumerate(self.groups):
            homes[group, 0], homes[group, 1] = number, np.arange(len(group))
        return homes

    def evaluate(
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
        return self.evaluate(
            lambda process, rows, at: (process.variance(rows, at), process.uncertainty.noise[rows]),
            series,
            places,
        )

    def variances_of_values(self, series: Array, places: Array) -> Array:
        """Return the same for the values themselves, with the noise at weight 1."""
        mean = np.zeros(len(series)) if self.scale.is_linear else self.mean(series, places)
        total = (parts := self.variances(series, places)).sum(axis=0)
        parts[1] *= self.weights[series]
        return parts / total * self.scale.take(series).variance_backward(mean, total)

    def mean(self, series: Array, places: Array) -> Array:
        """Return the mean of the values."""
        variance = 0.0 if self.scale.is_linear else self.variances(series, places).sum(axis=0)
        scaled = self.evaluate(Process.mean, series, places)
        return self.scale.take(series).backward(scaled, variance)


def scales_of(table: SeriesTable, inliers: Array) -> list[Scale]:
    """Return the scales that suit some entries, the most compressed one last."""
    return scales_by_quantity(table.series[inliers], table.entries.values[inliers], table.count)
