"""Finding the times along an axis, and the groups that tell apart the rows of one time.

Frames, xarray objects, files and sheets all come here with their *keys*: the named labels that lie
along an axis, such as the levels of an index, columns, or coordinates.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base.labels import is_dated, is_missing, plain_labels, quantity
from .._base.types import Array
from .axis import Axis
from .dates import UnclearDateError, is_date, read_dates

Key = tuple[Any, Any]

_SPARSEST_PANEL = 4  # combinations of a time and a group, for each row
_MOST_REPEATS = 3  # rows for each time, on average. From here on they are samples of their own
_TOLD_APART = 0.95  # of the rows, by numbers that name the stations. A clock change repeats a few
_GLANCE = 20  # labels that show whether a key may hold times


def timed_axis(
    plain: Axis, keys: Sequence[Key], numbers: Sequence[Array] = ()
) -> tuple[Axis, tuple[int, ...]]:
    """Return an axis at the times of its first key that has any, or else the ``plain`` one.

    Also return which of some columns of ``numbers`` are no readings, but name the groups. Dates in
    text come last, and only count where the axis has no positions of its own.
    """
    are_text = [isinstance(next(iter(labels), None), str) for _, labels in keys]
    is_bare = np.array_equal(plain.positions, np.arange(len(plain.positions)))
    for k in (k for k in np.argsort(are_text, kind="stable") if is_bare or not are_text[k]):
        (name, labels), others = keys[k], [*keys[:k], *keys[k + 1 :]]
        if (seconds := _seconds(name, labels, is_dated)) is None:
            continue
        clocks = (_seconds(*key, lambda kind: kind == "time") for key in others)
        if not np.any(np.nan_to_num(seconds) % 86400):  # days, whose clock may stand beside them
            seconds = seconds + next((clock for clock in clocks if clock is not None), 0)
        seconds = with_missing_times(seconds, partial(_name_row, name))
        groups, used = groups_of(seconds, others, numbers)
        axis = replace(plain, positions=seconds, is_dated=True, groups=groups, names=None)
        if len(np.unique(seconds)) == len(seconds) and name != plain.title:
            axis = replace(axis, labels=plain_labels(labels), title=str(name or "time"))
        return axis, used
    return plain, ()


def _name_row(key: Any, row: int) -> str:
    return f"Row {row} of {key or 'the index'!r}"


def timed_axes(axes: list[Axis], dims: Sequence[Any], coordinates: Mapping[Any, Key]) -> list[Axis]:
    """Do that for an array with some ``coordinates``, each a dimension and the labels along it.

    Coordinates that are not named as their dimension count only if none of the others has times.
    """
    found = []
    for axis, dim in zip(axes, dims, strict=True):
        keys = [(name, labels) for name, (along, labels) in coordinates.items() if along == dim]
        found.append((axis, sorted(keys, key=lambda key: key[0] != dim), dim in coordinates))
    are_own = [indexed and timed_axis(axis, keys[:1])[0].is_dated for axis, keys, indexed in found]
    pairs = zip(found, are_own, strict=True)
    return [timed_axis(axis, keys * (own or not any(are_own)))[0] for (axis, keys, _), own in pairs]


def _seconds(name: Any, labels: Any, is_wanted: Callable[[Any], bool]) -> Array | None:
    """Return labels of a wanted kind as seconds, and NaN for the others, if those are the fewer."""
    values = np.asarray(labels, labels.dtype.base if getattr(labels.dtype, "tz", None) else None)
    if values.dtype.kind in "Mm" and is_wanted("date"):
        seconds = (values - values[np.isnat(values).argmin()]) / np.timedelta64(1, "s")
    elif values.dtype.kind in "OU" and any(map(is_date, values[:_GLANCE].tolist())):
        cells = values.tolist()
        times = {cell: cell for cell in cells if not is_missing(cell) and is_date(cell)}
        try:
            times |= read_dates([cell for cell in times if isinstance(cell, str)], None)
        except UnclearDateError as error:
            if not is_wanted("date"):
                return None
            raise ValueError(
                f"In {name or 'the index'!r}, {error.args[0]!r} {error.args[1]} Convert the dates, "
                "as with pandas.to_datetime."
            ) from None
        found = {cell: quantity(time) for cell, time in times.items()}
        exact = {cell: value for cell, (kind, value) in found.items() if is_wanted(kind)}
        origin = min(exact.values(), default=0)
        seconds = np.array([(exact.get(cell, np.nan) - origin) / 1e9 for cell in cells])
    else:
        return None
    return seconds - np.nanmin(seconds) if np.isnan(seconds).mean() <= 0.5 else None


def with_missing_times(times: Array, name_row: Callable[[int], str]) -> Array:
    """Give each row that has NaN the time that its place among sorted rows shows, or refuse."""
    rows, known = np.flatnonzero(np.isnan(times)), np.flatnonzero(~np.isnan(times))
    if not len(rows):
        return times
    # The two nearest rows: one on each side, or at an end the last two.
    after = np.clip(np.searchsorted(known, rows), 1, len(known) - 1)
    first, second = known[[after - 1, after]]
    ranks = np.unique(times[known], return_inverse=True)[1]
    is_unclear = abs(ranks[after] - ranks[after - 1]) > second - first
    if is_unclear.any() or len(known) <= len(rows):
        raise ValueError(
            f"{name_row(rows[is_unclear.argmax()])} has no time, and the rows around it do not "
            "show which it is. Give it one, or leave it out."
        )
    placed = times.copy()
    placed[rows] = times[first] + (times[second] - times[first]) * (rows - first) / (second - first)
    return placed


def groups_of(
    positions: Array, keys: Sequence[Key], numbers: Sequence[Array] = ()
) -> tuple[Array | None, tuple[int, ...]]:
    """Return numbers that tell apart the rows of one time, unless those are mere repeats.

    They come from the first keys that do so, then from one or two columns of whole ``numbers``,
    which are returned too. Or else they count the rows.
    """
    times = np.unique(positions, return_inverse=True)[1]
    count, size, groups = int(times.max()) + 1, len(times), np.zeros(len(times), dtype=np.int64)

    def refined(*columns: Array) -> tuple[Array, int]:
        stacked = np.column_stack([groups, *columns])
        finer = np.unique(stacked, axis=0, return_inverse=True)[1].ravel()
        is_dense = finer.max() < _SPARSEST_PANEL * size // count
        return finer, len(np.unique(finer * count + times)) if is_dense else 0

    distinct = count
    for _, labels in keys if count < size else ():
        seen: dict[str, int] = {}
        finer, pairs = refined(np.array([seen.setdefault(str(x), len(seen)) for x in labels]))
        if pairs > 1.5 * distinct:
            groups, distinct = finer, pairs
    numbers = numbers if distinct < _TOLD_APART * size else ()
    whole = [k for k, x in enumerate(numbers) if not np.any(x % 1) and refined(x)[1]][:_GLANCE]
    for used in (*zip(whole), *itertools.combinations(whole, 2)):
        finer, pairs = refined(*(numbers[k] for k in used))
        if pairs >= _TOLD_APART * size:
            return finer, used
    if distinct == count and size >= _MOST_REPEATS * count:
        order = np.argsort(times, kind="stable")
        groups[order] = np.arange(size) - np.searchsorted(times[order], times[order])
    return groups if groups.any() else None, ()
