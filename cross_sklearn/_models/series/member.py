"""The processes of all series of a table, on one scale."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.rows import group_rows
from ..._base.types import Array
from ..._statistics.scale import Scale, scales_by_quantity
from .process import Process, learn_process
from .table import SeriesTable


@dataclass(frozen=True, eq=False)
class Member:
    """A process for each group of series, on one scale. Its methods take series and places."""

    scale: Scale
    groups: Sequence[Array]
    processes: Sequence[Process]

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
        values = scale.forward(table.series[:, None], table.entries.values)
        processes = [
            learn_process(table.clock, *table.on_grid(group, values, used), steps, start)
            for group, start in zip(groups, starts or [None] * len(groups), strict=True)
        ]
        return cls(scale, groups, processes)

    @cached_property
    def homes(self) -> Array:
        """For each series, the number of its group, and its row there."""
        homes = np.zeros((len(self.scale.units), 2), dtype=np.int64)
        for number, group in enumerate(self.groups):
            homes[group, 0], homes[group, 1] = number, np.arange(len(group))
        return homes

    def ask(
        self, question: Callable[..., Array | Sequence[Array]], series: Array, places: Array
    ) -> Array:
        """Put a question to each group's process, and return the answers in the order asked."""
        numbers, rows = self.homes[series].T
        parts = group_rows(numbers)
        answers = np.hstack(
            [question(self.processes[numbers[p[0]]], rows[p], places[p]) for p in parts]
        )
        answers[..., np.concatenate(parts)] = answers.copy()
        return answers

    def variances(self, series: Array, places: Array) -> Array:
        """Return the variances of the mean and of the noise, on the scale."""
        return self.ask(
            lambda process, rows, at: (process.variance(rows, at), process.uncertainty.noise[rows]),
            series,
            places,
        )

    def mean(self, series: Array, places: Array) -> Array:
        """Return the mean of the values."""
        variance = 0.0 if self.scale.is_linear else self.variances(series, places).sum(axis=0)
        return self.scale.backward(
            series[:, None], self.ask(Process.mean, series, places), variance
        )


def scales_of(table: SeriesTable, sound: Array) -> list[Scale]:
    """Return the scales that suit the entries ``sound``, the most compressed one last."""
    return scales_by_quantity(table.series[sound], table.entries.values[sound], table.count)
