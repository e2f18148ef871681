"""The model for series, as the blend sees it.

It is a weighted mean of straight lines across the gaps, and of the process on each of up to three
scales: the values, and for skewed series their square roots and logarithms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base.progress import counted, stage
from ..._base.rows import group_rows, without
from ..._base.types import Array
from ..._statistics.entries import Entries
from ..._statistics.stacking import best_shares
from ..._tensor.decompose import hosvd
from ..._tensor.tucker import TuckerTensor
from .member import Member, scales_of
from .process import STEPS, Process
from .spikes import find_spikes
from .table import SeriesTable
from .validation import coverage_factor, effective_count

_REFIT_STEPS = 3


@dataclass(frozen=True, eq=False)
class SeriesModel:
    """A fit to the entries of a ``table`` that are ``used``.

    The ``shares`` belong to the ``members``, and what they leave to the straight lines. The first
    member gives the variances. ``optimism`` is the factor on those that validation calls for at
    times without any data.
    """

    table: SeriesTable
    used: Array
    outliers: Array
    members: Sequence[Member]
    shares: Array
    optimism: float = 1.0

    def refit(self, entries: Entries) -> "SeriesModel":
        """Return the fit to the same rows under other weights."""
        table, used = self.table, (entries.weights > 0) & ~self.outliers
        members = [
            Member.learnt(table, used, old.scale, old.groups, _REFIT_STEPS, old.processes)
            for old in self.members
        ]
        return replace(self, used=used, members=members)

    def lines_at(self, series: Array, places: Array) -> Array:
        """Return the values on straight lines between the readings."""
        table, values = self.table, np.zeros(len(series))
        for part in group_rows(series):
            at = table.readings[series[part[0]]]
            if len(at := at[self.used[at]]):
                values[part] = np.interp(places[part], table.places[at], table.entries.values[at])
        return values

    def mean_at(self, series: Array, places: Array) -> Array:
        """Return the posterior mean of series, at any places on the clock."""
        values = (1 - self.shares.sum()) * self.lines_at(series, places)
        for share, member in zip(self.shares, self.members, strict=True):
            values += share * member.mean(series, places) if share and len(series) else 0
        return values

    def variances_at(self, series: Array, places: Array) -> Array:
        """Return two rows: the variance of that mean, and that of the noise."""
        if len(series) == 0:
            return np.zeros((2, 0))
        member, rows = self.members[0], series[:, None]
        mean = np.zeros(len(series)) if member.scale.is_linear else member.mean(series, places)
        parts = member.variances(series, places)
        return (
            parts / (total := parts.sum(axis=0)) * member.scale.variance_backward(rows, mean, total)
        )

    def _located(self, rows: Array) -> tuple[Array, Array]:
        return self.table.series_of(rows), self.table.places_of(rows)

    @cached_property
    def tensor(self) -> TuckerTensor:
        """The posterior mean, at the times that have data."""
        table, shape = self.table, self.table.entries.shape
        places = table.time_places
        dense = np.empty((table.count, len(places)))
        for group in self.members[0].groups:
            means = self.mean_at(group.repeat(len(places)), np.tile(places, len(group)))
            dense[group] = means.reshape(len(group), -1)
        dense = dense.reshape(*without(shape, table.mode), -1)
        return TuckerTensor(*hosvd(np.moveaxis(dense, -1, table.mode)))

    def left_out(self) -> tuple[Array, Array]:
        """Return the mean and variance of each measurement, as the others predict it."""
        scale, rows = self.members[0].scale, self.table.series[:, None]
        mean, variance = self.members[0].ask(Process.left_out, self.table.series, self.table.places)
        mean = scale.backward(rows, mean)
        return mean, scale.variance_backward(rows, mean, variance)

    def mean(self, rows: Array) -> Array:
        """Return the posterior mean of entries."""
        return self.mean_at(*self._located(rows))

    def variances(self, rows: Array) -> Array:
        """Return ``variances_at`` for entries."""
        return self.variances_at(*self._located(rows))

    def variance(self, rows: Array) -> Array:
        """Return the posterior variance of entries, without their noise."""
        return self.variances(rows)[0]

    def noise_variance(self, rows: Array) -> Array:
        """Return the noise variance of measurements of weight 1."""
        return self.variances(rows)[1]

    def covariance(self, rows: Array) -> Array:
        """Return the posterior covariance of entries, up to their scales."""
        (series, places), member = self._located(rows), self.members[0]
        matrix, (numbers, local) = np.zeros((len(rows), len(rows))), member.homes[series].T
        for part in group_rows(numbers):
            process = member.processes[numbers[part[0]]]
            nodes = process.nodes(places[part])
            matrix[np.ix_(part, part)] = process.uncertainty.correlation(local[part], nodes)
        return matrix


def fit_series(table: SeriesTable, held_out: Array) -> SeriesModel:
    """Learn from the entries that are not held out, and weight the members on those that are."""
    entries = table.entries
    outliers = find_spikes(table)
    scales, used = scales_of(table, ~outliers), ~held_out & ~outliers
    groups = table.groups(scales[-1].forward(table.series[:, None], entries.values) * ~outliers)
    with stage(0.7):
        members = [
            Member.learnt(table, used, s, groups, STEPS) for s in counted(scales, len(scales))
        ]
    model = SeriesModel(table, used, outliers, members[:1], np.zeros(1))
    if not (scored := held_out & ~outliers).any():
        return model
    at, values = (table.series[scored], table.places[scored]), entries.values[scored]
    means = [model.lines_at(*at)] + [member.mean(*at) for member in members]
    errors = (values - np.array(means)) / scales[0].units[at[0]]
    shares = best_shares(errors, effective_count(table, scored, errors))[1:]
    kept = np.argsort(-shares, kind="stable")[: max(np.count_nonzero(shares), 1)]
    model = replace(model, members=[members[k] for k in kept], shares=shares[kept])
    if (empty := scored & ~np.isin(table.places, table.places[used])).any():
        scored = empty
    rows = entries.rows[scored]
    ratios = (entries.values[scored] - model.mean(rows)) ** 2 / model.variances(rows).sum(axis=0)
    return replace(model, optimism=coverage_factor(table, scored, ratios))
