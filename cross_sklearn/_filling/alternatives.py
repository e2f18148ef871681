"""The plain ways to fill a gap, with which ``evaluate`` compares ``fill``.

Each takes the rows and values of one quantity's known entries, and the rows to estimate.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from .._base.rows import find_keys, row_keys
from .._base.types import Array, Shape
from .._statistics.entries import Entries
from .._statistics.order import is_smooth_along

Alternative = Callable[[Array, Array, Array], Array]

_HOUR, _DAY = 3600, 86400
_SWEEPS = 5  # of backfitting
_APART = 1e4  # steps that another index counts for, in a mode whose neighbours are not alike


def alternatives_for(
    entries: Entries, quantities: int | None = None, time: int | None = None, is_dated: bool = False
) -> dict[str, Alternative]:
    """Return those that suit some entries, given the modes of their quantities and of time."""
    shape, found = entries.axes.shape, dict[str, Alternative]()
    modes = [mode for mode, length in enumerate(shape) if length > 1 and mode != quantities]
    smooth = [mode for mode in modes if is_smooth_along(entries, mode)]
    if time in modes and (is_dated or time in smooth or (modes == [time] and quantities is None)):
        times = entries.axes.coordinates_of(time, np.arange(shape[time]))
        found["straight line"] = partial(_straight_line, shape, time, times)
        if is_dated and np.median(np.diff(times)) < _DAY / 2 and np.ptp(times) > 3 * _DAY:
            hours = (times % _DAY // _HOUR).astype(np.int64)
            found["mean of the hour"] = partial(_mean_of_like_times, shape, time, hours)
        if is_dated and len(modes) > 1:
            alike = np.zeros(len(times), np.int64)
            found["mean over time"] = partial(_mean_of_like_times, shape, time, alike)
    if len(smooth) > 1:
        steps = np.where(np.isin(np.arange(len(shape)), smooth), 1.0, _APART)
        found["nearest value"] = partial(_nearest_value, steps)
    if len(modes) > 1 and not is_dated:
        found["main effects"] = partial(_main_effects, shape)
    return found | {"mean": lambda rows, values, at: np.full(len(at), values.mean())}


def _with_time_last(shape: Shape, time: int, codes: Array, rows: Array) -> Array:
    """Return keys that sort by the fiber along time, and then by a code for each time."""
    others, length = np.delete(rows, time, axis=1), int(codes.max()) + 1
    return row_keys(
        np.column_stack([others, codes[rows[:, time]]]), (*np.delete(shape, time), length)
    )


def _straight_line(
    shape: Shape, time: int, times: Array, rows: Array, values: Array, at: Array
) -> Array:
    """Join the readings on both sides. Beyond the last one, stay level."""
    ranks = np.argsort(np.argsort(times))
    keys, wanted = (_with_time_last(shape, time, ranks, part) for part in (rows, at))
    order = np.argsort(keys)
    sides = order.take(np.searchsorted(keys[order], wanted) - np.array([[1], [0]]), mode="clip")
    is_own = keys[sides] // len(times) == wanted // len(times)
    weights = is_own / (np.abs(times[rows[sides, time]] - times[at[:, time]]) + 1e-100)
    total = weights.sum(axis=0)
    line = np.sum(weights / np.where(total, total, 1) * values[sides], axis=0)
    return np.where(total, line, values.mean())


def _mean_of_like_times(
    shape: Shape, time: int, codes: Array, rows: Array, values: Array, at: Array
) -> Array:
    """Take each place's mean over the times that have the same code."""
    keys, groups = np.unique(_with_time_last(shape, time, codes, rows), return_inverse=True)
    means = np.append(np.bincount(groups, values) / np.bincount(groups), values.mean())
    return means[find_keys(keys, _with_time_last(shape, time, codes, at))]


def _nearest_value(steps: Array, rows: Array, values: Array, at: Array) -> Array:
    return values[KDTree(rows * steps, balanced_tree=False).query(at * steps)[1]]


def _main_effects(shape: Shape, rows: Array, values: Array, at: Array) -> Array:
    """Add to the mean an effect for each index of each mode, fitted by least squares."""
    residuals, estimates = values - values.mean(), np.full(len(at), values.mean())
    for mode in list(range(len(shape))) * _SWEEPS:
        sums, counts = (np.bincount(rows[:, mode], x, shape[mode]) for x in (residuals, None))
        effects = sums / np.maximum(counts, 1)
        residuals, estimates = residuals - effects[rows[:, mode]], estimates + effects[at[:, mode]]
    return estimates
