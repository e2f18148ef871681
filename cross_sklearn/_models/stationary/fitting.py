"""Which members the stationary model learns, and how held-out entries weight them.

Series get the process on their values, if they are skewed also on their roots and logarithms, and
under uneven weights also on the precise readings alone. In one more member each series is alone
with its drivers. So a series leans on the others only as far as its held-out outages bear out.

A field is dearer, and gets one member: on the scale on which the rough guess is likeliest.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._base.progress import counted
from ..._base.rows import group_rows
from ..._base.types import Array
from ..._statistics.scale import Scale
from ..._statistics.stacking import is_usually_nearer, stack
from ..base import Task
from .member import Member, scales_of
from .model import StationaryModel, Tested
from .outages import run_numbers, shaped_like_outages
from .season import find_period
from .spikes import find_spikes, from_medians
from .table import FieldTable, SeriesTable, Table

_STEPS, _FIELD_STEPS, _ALONE_STEPS = (3, 6), 2, 1  # of learning, for series the fewest and the most
_LEFT = 0.1  # the fraction of the way that the steps for series may leave undone
# Deep in a long gap, which nothing held out is like, the error of the spectrum's gains costs a few
# percent of a series' variance. So the default leans to drivers that leave less than this.
_TWIN = 0.08


def fit_stationary(task: Task) -> StationaryModel:
    """Learn the members on the training entries, and weight them on the held-out ones."""
    return _fit_series(task) if len(task.ordered_modes) == 1 else _fit_field(task)


def _fit_series(task: Task) -> StationaryModel:
    """It also holds out some times whole, on which no other family can be tested."""
    table = SeriesTable(task.entries, task.ordered_modes)
    blackouts, outliers = shaped_like_outages(table)[1], find_spikes(table)
    used, scored = ~(task.held_out | blackouts | outliers), (task.held_out | blackouts) & ~outliers
    scales, precise = scales_of(table, ~outliers), table.precise_readings()
    values = scales[-1].take(table.series).forward(task.entries.values)
    groups, period = table.groups(values * ~outliers), find_period(table, values, ~outliers)
    # A step closes only the known fraction of the distance to where learning ends.
    missing = np.clip(1 - used.sum() / (table.count * table.clock.span), 0.01, 0.99)
    steps = int(np.clip(np.ceil(np.log(_LEFT) / np.log(missing)), *_STEPS))
    masks = [precise] if precise.all() else [precise, np.ones_like(precise)]
    options = counted(itertools.product(masks, scales), len(masks) * len(scales))
    members = [Member(scale, groups, mask).learnt(table, used, steps) for mask, scale in options]
    errors = [_errors(table, scored, scales[0], member.mean) for member in members]
    if period or table.count > 1:
        whole = range(len(members) - len(scales), len(members))
        best = members[min(whole, key=lambda k: np.linalg.norm(errors[k]))]
        # For a single series it only adds the season, so there it is the default.
        members.insert(
            at := len(members) * (table.count == 1), best.alone(table, used, period, _ALONE_STEPS)
        )
        errors.insert(at, _errors(table, scored, scales[0], members[at].mean))
    lines = _errors(table, scored, scales[0], partial(table.guesses_on, scales[-1], used))
    weights = _weights(table, scored, np.array([lines, *errors]), members[0].undriven)
    # Its variances would take the drivers for known, so a member with drivers comes last.
    is_driven = np.array([table.count > 1 and member.undriven is not None for member in members])
    order = np.lexsort((-np.arange(len(members)) * scored.any(), -weights.sum(axis=1), is_driven))
    first_whole = next(k for k in order if members[k].mask.all())
    kept = [k for k in order if weights[k].any() or k in (order[0], first_whole)]
    parts = table, used, [members[k] for k in kept], weights[kept], scales[-1]
    model = StationaryModel(task.entries, outliers, *parts)
    return _calibrated(model, scored & blackouts if (scored & blackouts).any() else scored)


def _fit_field(task: Task) -> StationaryModel:
    table, entries = FieldTable(task.entries, task.ordered_modes), task.entries
    gross = from_medians(table, entries.values)[2]
    used, scales = ~(task.held_out | gross), scales_of(table, ~gross)
    if len(scales) > 1 and len(scored := task.scored[~gross[task.scored]]):
        scales.sort(key=lambda scale: _misfit(table, scale, used, scored))
    member = Member(scales[0], [np.arange(table.count)], np.ones_like(used))
    members, weights = [member.learnt(table, used, _FIELD_STEPS)], np.ones((1, table.count))
    model = StationaryModel(entries, gross, table, used, members, weights, scales[0])
    return _calibrated(model, task.held_out & ~gross)


def _misfit(table: Table, scale: Scale, used: Array, scored: Array) -> float:
    """Return minus the log-likelihood of the guess's errors, if they are normal on a scale."""
    series, values = table.series[scored], table.entries.values
    z = scale.take(table.series).forward(values)
    variance = np.mean((z[scored] - table.guesses(z, used, series, table.places[scored])) ** 2)
    return float(
        np.mean(np.log(scale.take(series).variance_backward(values[scored], variance) + 1e-300))
    )


def _errors(
    table: Table, scored: Array, linear: Scale, mean: Callable[[Array, Array], Array]
) -> Array:
    """Return the weighted errors of a function of series and places, in each series' unit."""
    part, series = table.entries.subset(scored), table.series[scored]
    errors = part.values - mean(series, table.places[scored]) if len(part) else part.values
    return errors * np.sqrt(part.weights) / linear.units[series]


def _weights(table: Table, scored: Array, errors: Array, undriven: Array | None) -> Array:
    """Stack the guess and the members for all series, and then for each, with that as its default.

    Return the members' weights. ``undriven`` is that of the first member.
    """
    if not scored.any():
        return np.zeros((len(errors) - 1, table.count))
    runs, series = run_numbers(table, scored)[scored], table.series[scored]
    weights = np.tile(stack(errors, runs)[:, None], table.count)
    if undriven is not None:
        trust = np.maximum(1 - undriven / _TWIN, 0)
        weights = (1 - trust) * weights + trust * np.eye(len(errors), 1, -1)
    for at in group_rows(series):
        own, groups = weights[:, series[at[0]]], np.unique(runs[at], return_inverse=True)[1]
        # Between floods a river recedes along a line, where a normal process allows for one more.
        if is_usually_nearer(errors[0, at], own @ errors[:, at], groups):
            own[:] = np.eye(1, len(own))
        elif table.count == 1:
            break
        found = stack(np.vstack([errors[:, at], own @ errors[:, at]]), groups)
        own[:] = found[:-1] + found[-1] * own
    return weights[1:]


def _calibrated(model: StationaryModel, scored: Array) -> StationaryModel:
    """Return the model that some held-out entries calibrate, once that is needed."""
    return replace(model, tested=Tested(model, scored)) if scored.any() else model
