"""Which members the stationary model learns, and how held-out entries weight them.

Series get the process on their values, if they are skewed also on their roots and logarithms, and
under uneven weights also on the precise readings alone. In one more member each series is alone
with its drivers. So a series leans on the others only as far as its held-out outages bear out.

A field is dearer, and gets one member: on the scale on which the rough guess does best.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._base.progress import counted
from ..._base.rows import group_rows
from ..._base.types import Array
from ..._statistics.calibration import calibrate
from ..._statistics.scale import Scale
from ..._statistics.stacking import best_prediction, stack
from ..base import Task
from .member import Member, scales_of
from .model import StationaryModel
from .outages import run_numbers, shaped_like_outages
from .season import find_period
from .spikes import find_spikes, from_medians
from .table import FieldTable, SeriesTable, Table

_STEPS, _FIELD_STEPS, _ALONE_STEPS = 6, 3, 2  # of learning
_UNCALIBRATED = calibrate(np.empty(0), np.empty(0), np.empty(0))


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
    masks = [precise] if precise.all() else [precise, np.ones_like(precise)]
    options = counted(itertools.product(masks, scales), len(masks) * len(scales))
    members = [Member(scale, groups, mask).learnt(table, used, _STEPS) for mask, scale in options]
    if period or table.count > 1:
        members.insert(0, members[-len(scales)].alone(table, used, period, _ALONE_STEPS))
    model = _weighted(table, outliers, used, members, scored, scales[0])
    return _calibrated(model, scored & blackouts if (scored & blackouts).any() else scored)


def _fit_field(task: Task) -> StationaryModel:
    table, entries = FieldTable(task.entries, task.ordered_modes), task.entries
    gross = from_medians(table, entries.values)[2]
    used, scales = ~(task.held_out | gross), scales_of(table, ~gross)
    if len(scales) > 1 and len(at := task.scored):
        guesses = []
        for scale in scales:
            z = scale.take(table.series).forward(entries.values)
            guess = table.guesses(z, used, table.series[at], table.places[at])
            guesses.append(scale.take(table.series[at]).backward(guess))
        scales = [scales[best_prediction(entries.subset(at), guesses)]]
    member = Member(scales[0], [np.arange(table.count)], np.ones_like(used))
    members, weights = [member.learnt(table, used, _FIELD_STEPS)], np.ones((1, table.count))
    model = StationaryModel(entries, gross, table, used, members, weights, _UNCALIBRATED)
    return model if entries.axes.all_used else _calibrated(model, task.held_out & ~gross)


def _weighted(
    table: Table,
    outliers: Array,
    used: Array,
    members: Sequence[Member],
    scored: Array,
    linear: Scale,
) -> StationaryModel:
    """Stack the members for all series together, and then for each, with that as its default."""
    weights = np.zeros((len(members), table.count))
    if scored.any():
        at, part = (table.series[scored], table.places[scored]), table.entries.subset(scored)
        means = [table.guesses(table.entries.values, used, *at), *(m.mean(*at) for m in members)]
        errors = (part.values - np.array(means)) * np.sqrt(part.weights) / linear.units[at[0]]
        common = stack(errors, runs := run_numbers(table, scored)[scored])
        weights += common[1:, None]
        for own in group_rows(at[0]) if table.count > 1 else ():
            groups = np.unique(runs[own], return_inverse=True)[1]
            found = stack(np.vstack([errors[:, own], common @ errors[:, own]]), groups)
            weights[:, at[0][own[0]]] = (found[:-1] + found[-1] * common)[1:]
    order = np.argsort(-weights.sum(axis=1), kind="stable")
    whole = next(k for k in order if members[k].mask.all())
    kept = [k for k in order if weights[k].any() or k in (order[0], whole)]
    parts = table, used, [members[k] for k in kept], weights[kept], _UNCALIBRATED
    return StationaryModel(table.entries, outliers, *parts)


def _calibrated(model: StationaryModel, scored: Array) -> StationaryModel:
    """Return the model with the calibration that some held-out entries give."""
    if not scored.any():
        return model
    part, runs = model.entries.subset(scored), run_numbers(model.table, scored)[scored]
    signal, noise = model.variances(part.rows)
    moments = model.mean(part.rows), signal + noise / part.weights
    return replace(model, calibration=calibrate(part.values, *moments, runs))
