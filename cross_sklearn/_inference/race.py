"""Racing the families on a part of large series or fields, to fit only the useful ones to all."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base.progress import stage
from .._base.rows import compact
from .._base.types import Array
from .._models.base import Task
from .._statistics.axes import Axes
from .._statistics.splitters import keeping_every_slice
from .._statistics.stacking import inlier_errors, stack
from .fitting import Models, doubts_of, fit_families
from .plan import Family

_SMALLEST, _LARGEST, _PARTS = 2**14, 2**15, 8  # the entries of the part, between which it is 1/8
_SHORTEST = 24  # levels that an axis keeps
_CHEAPER = 12, 4  # times smaller a part must be to repay its own fits: of series, and of a field
_TRIES, _FEWEST_SCORED = 12, 200  # boxes, and the held-out entries that the best one must have
_WORTH = 0.95  # of the error, to which one more family must lower it


def fit_finalists(families: Sequence[Family], task: Task) -> Models:
    """Fit the families that earn their time on a part, or all if there is no such part."""
    if not task.ordered_modes or (part := _part_of(task)) is None:
        return fit_families(families, task)
    with stage(0.15):
        models = _useful(fit_families(families, part), part)
    # An exact part says little of the rest. And a family that replaces another works on a scale
    # that those before it have to find.
    is_open = any((m.adequate_fit or m).is_exact or f.replaces for f, m in models.items())
    # A part can wrong the default. Series need it, and on a field it goes on while that is cheap.
    stays = len(task.ordered_modes) == 1 or task.entries.size <= _PARTS * _LARGEST
    kept = [*models, *[family for family in families if family.is_default][:stays]]
    return fit_families([family for family in families if is_open or family in kept], task)


def _useful(models: Models, task: Task) -> Models:
    if len(models) == 1 or len(task.scored) == 0:
        return models
    means = [model.predict(task.points, False).mean for model in models.values()]
    errors, least = inlier_errors(task.entries.subset(task.scored), means), math.inf
    errors = np.hstack([errors, np.diag(np.sqrt(errors.shape[1] * doubts_of(models, task)))])
    chosen: list[int] = []
    while others := [k for k in range(len(errors)) if k not in chosen]:
        sizes = [np.linalg.norm(stack(own := errors[[k, *chosen]]) @ own) for k in others]
        if min(sizes) >= _WORTH * least:
            break
        least, chosen = float(min(sizes)), [*chosen, others[int(np.argmin(sizes))]]
    return dict(list(models.items())[k] for k in reversed(chosen))  # the best is the default


def _part_of(task: Task) -> Task | None:
    """Return the task on a box in which much varies. The longest axes are cut first."""
    entries, size = task.entries, np.clip(task.entries.size // _PARTS, _SMALLEST, _LARGEST)
    shape, axes = np.array(entries.shape), np.array(task.ordered_modes, int)
    while math.prod(shape) > size and shape[axes].max() > _SHORTEST:
        shape[axes[shape[axes].argmax()]] -= max(shape[axes].max() // 50, 1)
    if _CHEAPER[len(axes) > 1] * math.prod(shape) > entries.size:
        return None

    def inside(rows: Array, corner: Array) -> Array:
        return np.all((rows >= corner) & (rows < corner + shape), axis=1)

    scored = entries.subset(task.scored)
    corners = np.random.default_rng(0).integers(
        entries.shape - shape + 1, size=(_TRIES, len(shape))
    )
    values = [scored.values[inside(scored.rows, corner)] for corner in corners]
    spreads = [len(x) * np.ptp(np.quantile(x, [0.1, 0.9])) if len(x) else 0 for x in values]
    numbers = np.flatnonzero(inside(entries.rows, corners[np.argmax(spreads)]))
    if task.held_out[numbers].sum() < _FEWEST_SCORED:
        return None
    rows, kept = compact(entries.rows[numbers], entries.shape)
    levels = map(np.take, entries.axes.used, kept)
    positions = tuple(map(entries.axes.positions_of, range(len(kept)), levels))
    part = replace(
        entries.subset(numbers), rows=rows, axes=Axes.whole(tuple(map(len, kept)), positions)
    )
    held_out = keeping_every_slice(part, task.held_out[numbers])
    return Task(part, held_out, ordered_modes=task.ordered_modes)
