"""Racing the families on a part of a large field, so that only the useful ones get the whole."""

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
from .fitting import fit_families
from .plan import Family

_SMALLEST, _LARGEST, _PARTS = 2**14, 2**15, 8  # the entries of the part, between which it is 1/8
_TRIES, _FEWEST_SCORED = 12, 200  # boxes, and the held-out entries that the best one must have
_WORTH = 0.95  # of the error, to which one more family must lower it


def finalists(families: Sequence[Family], task: Task) -> Sequence[Family]:
    """Return the family that is best on a part, and each further one that clearly adds to it."""
    if (part := _part_of(task)) is None:
        return families
    with stage(0.15):
        models = fit_families(families, part)
    if any((model.adequate_fit or model).is_exact for model in models.values()):
        return families  # which says little of the rest
    means = [model.predict(part.points, False).mean for model in models.values()]
    errors, least = inlier_errors(part.entries.subset(part.scored), means), math.inf
    chosen: list[int] = []
    while others := [k for k in range(len(errors)) if k not in chosen]:
        sizes = [np.linalg.norm(stack(own := errors[[k, *chosen]]) @ own) for k in others]
        if min(sizes) >= _WORTH * least:
            break
        least, chosen = float(min(sizes)), [*chosen, others[int(np.argmin(sizes))]]
    kept = [list(models)[k] for k in chosen]
    # One that replaces another works on a scale that the families before it have to find.
    return families if any(f.replaces for f in kept) else [f for f in families if f in kept]


def _part_of(task: Task) -> Task | None:
    """Return the task on a box in which much varies. The longest axes are cut first."""
    entries, size = task.entries, np.clip(task.entries.size // _PARTS, _SMALLEST, _LARGEST)
    if len(task.ordered_modes) < 2 or entries.size <= 2 * size:
        return None
    shape, axes = np.array(entries.shape), np.array(task.ordered_modes)
    while math.prod(shape) > size:
        shape[axes[shape[axes].argmax()]] -= 1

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
