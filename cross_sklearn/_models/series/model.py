"""The family for series: a trend plus a stationary Gaussian process, with a learnt spectrum.

    z_j(t) = slope_j·t + x_j(t),    the Fourier coefficients of x at f ~ N(0, S(f)),

where z is series j on some scale, and ``spectrum.py`` has the form of S. It is learnt by stochastic
expectation-maximisation, as in Guinness (2019), "Spectral density estimation for random fields via
periodic embeddings", Biometrika 106.

The model stacks straight lines across the gaps with several *members*: the process on the values,
for skewed series also on their roots and logarithms, and under uneven weights also on the precise
readings alone.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._base.progress import counted
from ..._base.rows import group_rows
from ..._base.types import Array
from ..._statistics.axes import Points
from ..._statistics.calibration import Calibration, calibrate
from ..._statistics.entries import Entries
from ..._statistics.scale import Scale
from ..._statistics.stacking import stack
from ..base import Moments, Task
from ..interpolated import Interpolated
from .member import Member, scales_of
from .outages import run_numbers, shaped_like_outages
from .process import STEPS, Process
from .spikes import find_spikes
from .table import SeriesTable

_REFIT_STEPS = 3


@dataclass(frozen=True, eq=False)
class SeriesModel(Interpolated):
    """A fit to the entries of a ``table`` that are ``used``.

    Each of the ``members`` comes with a mask of the entries that it may use. The ``weights`` belong
    to them, and what those leave to the straight lines. The heaviest member is the first, and gives
    the variances. ``calibration`` is that of times without any data.
    """

    table: SeriesTable
    used: Array
    members: Sequence[tuple[Member, Array]]
    weights: Array
    calibration: Calibration

    @property
    def time_mode(self) -> int:
        """The mode of the times."""
        return self.table.mode

    @property
    def learnt_scale(self) -> Scale | None:
        """The scale of the heaviest member, if each series is a quantity."""
        mode, scale = self.entries.quantities, self.members[0][0].scale
        return replace(scale, mode=mode) if mode is not None and self.entries.is_matrix else None

    def refit(self, entries: Entries) -> "SeriesModel":
        """Return the fit to the same rows under other weights."""
        table, used = self.table, (entries.weights > 0) & ~self.outliers
        members = [
            (Member.learnt(table, used & mask, m.scale, m.groups, _REFIT_STEPS, m.processes), mask)
            for m, mask in self.members
        ]
        return replace(self, used=used, members=members)

    def is_smooth(self, mode: int) -> bool:
        """Tell whether neighbouring levels of a mode are alike, as times are."""
        return mode == self.time_mode or super().is_smooth(mode)

    def predict(self, at: Points, variance: bool) -> Moments:
        """Return the moments. At a time without data they come from the process itself."""
        moments, empty = np.zeros((4, len(at))), at.new_only_in(self.time_mode)
        if not empty.all():
            moments[:, ~empty] = np.broadcast_arrays(*super().predict(at[~empty], variance))
        series = self.table.series_of(at.local[empty])
        places = self.table.clock.place(at[empty].coordinates[:, self.time_mode])
        moments[0, empty] = mean = self.mean_at(series, places)
        if variance and empty.any():
            signal, moments[2, empty] = both = self.variances_at(series, places)
            moments[3, empty] = signal * self.calibration.factor(mean, both.sum(axis=0))
        return Moments(*moments)

    def mean_at(self, series: Array, places: Array) -> Array:
        """Return the posterior mean of series, at any places on the clock."""
        values = (1 - self.weights.sum()) * _lines(self.table, self.used, series, places)
        for weight, (member, _) in zip(self.weights, self.members, strict=True):
            values += weight * member.mean(series, places) if weight and len(series) else 0
        return values

    def variances_at(self, series: Array, places: Array) -> Array:
        """Return two rows: the variance of that mean, and that of the noise at weight 1."""
        heaviest = self.members[0][0]
        both = heaviest.variances_of_values(series, places)
        # Readings that a member leaves out hide the floor of its spectrum, which is the noise.
        whole = next(member for member, mask in self.members if mask.all())
        if whole is not heaviest:
            both[1] = whole.variances_of_values(series, places)[1]
        return both

    def mean(self, rows: Array) -> Array:
        """Return the posterior mean of entries."""
        return self.mean_at(self.table.series_of(rows), self.table.places_of(rows))

    def variances(self, rows: Array) -> tuple[Array, Array]:
        """Return the variance of that mean's error, and the noise variance at weight 1."""
        return tuple(self.variances_at(self.table.series_of(rows), self.table.places_of(rows)))

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the mean and variance of each measurement, as the others predict it."""
        member, series = self.members[0][0], self.table.series
        scaled = member.evaluate(Process.leave_one_out, series, self.table.places)
        return member.scale.take(series).moments_backward(*scaled)


def fit_series(task: Task) -> SeriesModel:
    """Learn the members on the training entries, and weight them on the held-out ones.

    It also holds out some times whole, on which no other family can be tested.
    """
    assert task.time_mode is not None
    table, entries = SeriesTable(task.entries, task.time_mode), task.entries
    blackouts, outliers = shaped_like_outages(table)[1], find_spikes(table)
    used, scored = ~(task.held_out | blackouts | outliers), (task.held_out | blackouts) & ~outliers
    scales, precise = scales_of(table, ~outliers), table.precise_readings()
    groups = table.groups(scales[-1].take(table.series).forward(entries.values) * ~outliers)
    masks = [precise] if precise.all() else [precise, np.ones_like(precise)]
    options = counted(itertools.product(masks, scales), len(masks) * len(scales))
    members = [(Member.learnt(table, used & m, s, groups, STEPS), m) for m, s in options]
    weights, runs = np.zeros(len(members)), run_numbers(table, scored)
    if scored.any():
        at, part = (table.series[scored], table.places[scored]), entries.subset(scored)
        means = [_lines(table, used, *at)] + [member.mean(*at) for member, _ in members]
        errors = (part.values - np.array(means)) * np.sqrt(part.weights) / scales[0].units[at[0]]
        weights = stack(errors, runs[scored])[1:]
    order = np.argsort(-weights, kind="stable")
    whole = next(k for k in order if members[k][1].all())
    kept = [k for k in order if weights[k] or k in (order[0], whole)]
    parts = entries, outliers, table, used, [members[k] for k in kept], weights[kept]
    model = SeriesModel(*parts, calibrate(*np.empty((3, 0))))
    if not (scored := scored & blackouts if (scored & blackouts).any() else scored).any():
        return model
    part = entries.subset(scored)
    signal, noise = model.variances(part.rows)
    moments = model.mean(part.rows), signal + noise / part.weights
    return replace(model, calibration=calibrate(part.values, *moments, runs[scored]))


def _lines(table: SeriesTable, used: Array, series: Array, places: Array) -> Array:
    """Return the values on straight lines between the readings ``used``."""
    values = np.zeros(len(series))
    for part in group_rows(series):
        at = table.readings[series[part[0]]]
        if len(at := at[used[at]]):
            values[part] = np.interp(places[part], table.places[at], table.entries.values[at])
    return values
