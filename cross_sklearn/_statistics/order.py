"""What the known values say of the order of a mode: whether it matters, and whether it closes."""

import numpy as np

from .._base.rows import thinned
from .._base.types import Array
from .entries import Entries

_SAMPLE, _FEWEST_PAIRS, _FARTHEST = 20_000, 20, 4
_ALIKE = 0.75  # neighbours differ by less than so many times as much as any two levels do
_SEAM = 1.5  # the two ends of a circle differ by at most so many times as much as other levels do


def is_smooth_along(entries: Entries, mode: int) -> bool:
    """Tell whether neighbouring levels of a mode are more alike than any two are."""
    if entries.positions[mode] is None:
        return False
    numbers = thinned(len(entries), _SAMPLE)
    # In a regular pattern of gaps, the nearest known neighbour may be further off.
    differences = (_difference(entries, mode, numbers, step) for step in range(1, _FARTHEST + 1))
    nearest = next((size for size in differences if not np.isnan(size)), np.nan)
    return nearest < _ALIKE * _usual(entries, mode, numbers)


def period_of(entries: Entries, mode: int) -> float | None:
    """Return the length of a turn, if the last level leads on to the first as longitudes do.

    The levels with data at its two ends must be as alike as others that are as far apart. And they
    must be more alike than any two, unless the levels make 360 degrees.
    """
    used, numbers = entries.axes.used[mode], thinned(len(entries), _SAMPLE)
    places = entries.axes.positions_of(mode, np.arange(entries.axes.shape[mode]))
    if places is None or len(used) < 3 or np.ptp(steps := np.diff(places)) > 0.01 * abs(steps[0]):
        return None
    seam = _difference(entries, mode, np.flatnonzero(entries.rows[:, mode] == 0), len(used) - 1)
    others = _difference(entries, mode, numbers, int(len(places) - used[-1] + used[0]))
    period = float(abs(steps.mean()) * len(places))
    is_close = abs(period - 360) < abs(steps[0]) / 2 or seam < _ALIKE * _usual(
        entries, mode, numbers
    )
    return period if is_close and not seam > _SEAM * others else None


def _usual(entries: Entries, mode: int, numbers: Array) -> float:
    """Return the mean absolute difference between two levels at random."""
    length, own = entries.shape[mode], entries.rows[numbers, mode]
    others = (own + np.random.default_rng(0).integers(1, max(length, 2), len(own))) % length
    return _difference(entries, mode, numbers, others - own)


def _difference(entries: Entries, mode: int, numbers: Array, steps: Array | int) -> float:
    """Return the mean absolute difference from the entries so many levels on, or NaN if few are."""
    rows = entries.rows[numbers]
    rows[:, mode] += steps
    inside = rows[:, mode] < entries.shape[mode]
    numbers, others = numbers[inside], entries.locate(rows[inside])
    sizes = np.abs(entries.values[numbers] / 4 - entries.values[others] / 4)[others >= 0]
    if len(sizes) < _FEWEST_PAIRS:
        return np.nan
    return float(np.sum(np.minimum(sizes, np.quantile(sizes, 0.98)) / len(sizes)))
