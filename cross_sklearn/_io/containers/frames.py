"""What the data frames of pandas and Polars share.

A frame is a matrix of values, or a table with a column for each mode. To ``fill``, it is its
columns of numbers at the times of its rows. Those of dates, text or categories come back as they
were.
"""

import re
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.checks import as_numbers
from ..._base.labels import is_missing, key_of, plain_labels
from ..._base.levels import LARGEST_EXACT
from ..._base.types import Array
from ..._base.warn import warn
from ..axis import Axis, names_among, seconds_of
from ..sources.base import Source
from .arrays import open_source
from .base import Column, Container
from .dask_arrays import DaskArray

_SPARSEST_PANEL = 4  # combinations of a time and a group, for each row
_MOST_REPEATS = 3  # rows for each time, on average. From here on they are samples of their own


class Frame(Container):
    """What the two libraries share."""

    def open(self, name: str | None = None) -> Source:
        """Return the frame as a matrix of values."""
        try:
            values = as_numbers(self.data, "The tensor")
        except (TypeError, ValueError):
            columns = zip(self.column_names(), self.columns(), strict=True)
            if others := [key for key, column in columns if not _is_numeric(column)]:
                raise TypeError(
                    f"A data frame is taken as a matrix of values here, but the columns {others} "
                    "are not numbers. Move them to the index, or fit a table of labels with "
                    "CrossTensorCompleter."
                ) from None
            raise
        return open_source(values, name)

    def column_names(self) -> list[Any]:
        """Return the names of the columns."""
        return list(self.data.columns)

    def _in_own_order(self, columns: dict[Any, Column]) -> dict[Any, Column]:
        names = self.column_names()
        return {name: columns[name] for name in names} if set(names) == set(columns) else columns

    @cached_property
    def _numeric(self) -> list[int]:
        return [k for k, column in enumerate(self.columns()) if self._holds_numbers(column)]

    @property
    def _others(self) -> list[Any]:
        return [column for k, column in enumerate(self.columns()) if k not in self._numeric]

    def _holds_numbers(self, column: Any) -> bool:
        raise NotImplementedError

    def _times(self, column: Any) -> Array | None:
        """Return a column as NumPy's dates or durations, if it holds those."""
        raise NotImplementedError

    def _keys(self) -> list[Any]:
        """Return the columns that may say what a row is: its time, and its group."""
        return self._others

    def _row_positions(self) -> Array:
        """Return where the rows lie if they have no dates."""
        return np.arange(float(len(self.data)))

    def _row_names(self, times: Any) -> dict[str, Any]:
        """Return the ``title`` and ``labels`` of the rows, given any column of their times."""
        raise NotImplementedError

    def values(self) -> Source:
        """Return the matrix of the columns that hold numbers."""
        if not self._numeric:
            raise TypeError(
                f"None of the columns {self.column_names()} holds numbers, so there is nothing to "
                "fill. Convert those that should."
            )
        for column in filter(_is_numbers_as_text, self._others):
            warn(f"Column {column.name!r} is text, so its gaps stay. Convert it to fill them.")
        columns = self.columns()
        parts = [as_numbers(columns[k].to_numpy(), "The data") for k in self._numeric]
        return open_source(np.column_stack(parts))

    def quantity_names(self) -> list[Any]:
        """Return the names of the columns that hold numbers."""
        names = self.column_names()
        return [names[k] for k in self._numeric]

    def axes(self, source: Source) -> list[Axis]:
        """Return the rows, at their times if they have any, and the columns."""
        names = self.quantity_names()
        places = np.array(
            [name if isinstance(name, int | float) else np.nan for name in names], float
        )
        places = places if are_distinct(places) else np.arange(float(len(names)))
        return [self._rows(), Axis(places, names=names_among(names), labels=names, title="column")]

    def _rows(self) -> Axis:
        keys = self._keys()
        found = list(map(self._times, keys))
        dated = [(key, times) for key, times in zip(keys, found, strict=True) if times is not None]
        for key, times in dated:
            if not np.isnat(times).any():
                rest = [k for k, other in zip(keys, found, strict=True) if other is None]
                seconds = seconds_of(times)
                return Axis(seconds, True, self._groups(seconds, rest), **self._row_names(key))
        for key, times in dated[:1]:
            warn(
                f"Row {np.isnat(times).argmax()} has no time in {key.name or 'the index'!r}, so "
                "the rows were taken as evenly spaced. Give it one, or leave it out."
            )
        positions = self._row_positions()
        if not dated and np.array_equal(positions, np.arange(len(positions))):
            _warn_of_dates_as_text(keys)
        return Axis(positions, **self._row_names(None))

    def _groups(self, seconds: Array, keys: list[Any]) -> Array | None:
        """Return numbers that tell apart the rows of one time, unless those are mere repeats.

        They come from the first columns of labels that do so, or else they count the rows.
        """
        times = np.unique(seconds, return_inverse=True)[1]
        count, groups = int(times.max()) + 1, np.zeros(len(times), dtype=np.int64)
        most, distinct = _SPARSEST_PANEL * len(times) // count, count
        for key in keys if count < len(times) else ():
            try:
                codes = self.factorize(key).codes + 1
            except Exception:  # each library has errors of its own for cells that are no labels
                continue
            finer = np.unique(groups * (int(codes.max()) + 1) + codes, return_inverse=True)[1]
            pairs = len(np.unique(finer * count + times))
            if finer.max() < most and pairs > 1.5 * distinct:
                groups, distinct = finer, pairs
        if distinct == count and len(times) >= _MOST_REPEATS * count:
            order = np.argsort(times, kind="stable")
            groups[order] = np.arange(len(times)) - np.searchsorted(times[order], times[order])
        return groups if groups.any() else None

    def align(self, mask: Container) -> Any:
        """Match a frame or a series by its names. What it does not name is False."""
        other, names = mask.data, self.column_names()
        if isinstance(mask, Frame) and not set(given := mask.column_names()).isdisjoint(names):
            if given == names:
                columns = [mask.columns()[k] for k in self._numeric]
            elif faults := list(Counter(given) - Counter(set(names))):
                raise ValueError(f"where has the columns {faults} twice, or the data lacks them.")
            else:
                columns = [other[name] if name in given else None for name in self.quantity_names()]
            blank = np.zeros(len(other), dtype=bool)
            parts = [blank if column is None else flags_of(column) for column in columns]
            return self._by_row(other, np.column_stack(parts))
        flags = self._unnamed(mask)
        return flags[..., self._numeric] if flags.shape[-1:] == (len(names),) else flags

    def rebuild(self, values: Array, are_bars: bool) -> Any:
        """Return a frame like this one with other values or their bars in the columns of numbers.

        A column without gaps stays as it is if floats would not do: one of truth values, or of
        whole numbers beyond 2**53.
        """
        columns, pairs = self.columns(), zip(self._numeric, values.T, strict=True)
        return self._with_columns(
            {k: v for k, v in pairs if are_bars or not _needs_own_type(columns[k])}
        )

    def _with_columns(self, new: dict[int, Array]) -> Any:
        """Return a copy with floats in the columns of these numbers."""
        raise NotImplementedError

    def _unnamed(self, mask: Container) -> Any:
        return mask.as_mask() if isinstance(mask, DaskArray) else flags_of(mask.as_mask())

    def _by_row(self, other: Any, flags: Array) -> Array:
        """Return the rows of a mask in the order of this frame's."""
        return flags


def _warn_of_dates_as_text(keys: list[Any]) -> None:
    for key in keys:
        first = next(iter(key), None)
        if isinstance(first, str) and re.match(r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}\b", first):
            warn(
                f"The dates in {key.name or 'the index'!r} are text, such as {first!r}, so the "
                "rows were taken as evenly spaced. Convert them, as with pandas.to_datetime."
            )
            return


def _needs_own_type(column: Any) -> bool:
    cells = np.asarray(column)  # with gaps it has floats or objects
    if cells.dtype.kind in "iu":
        return max(int(cells.max()), -int(cells.min())) > LARGEST_EXACT
    return cells.dtype.kind == "b"


def are_distinct(places: Array) -> bool:
    """Tell whether numbers can be the places along an axis."""
    return bool(np.isfinite(places).all()) and len(np.unique(places)) == len(places)


def flags_of(column: Any) -> Array:
    """Return a mask as an array, in which what is missing is False."""
    flags = np.asarray(column)
    if flags.dtype == object:
        cells = [False if is_missing(cell) else cell for cell in flags.ravel()]
        return np.array(cells).reshape(flags.shape)
    return flags


def _is_numbers_as_text(column: Any) -> bool:
    """Tell whether a column of text has gaps, and is mostly numbers."""
    cells = np.asarray(column)
    if cells.dtype != object or not any(map(is_missing, cells)):
        return False
    known = [str(cell) for cell in cells if not is_missing(cell)][:100]
    digits = sum(cell.lstrip("+-").replace(",", "").replace(".", "").isdecimal() for cell in known)
    return 2 * digits > len(known)


def _is_numeric(column: Any) -> bool:
    try:
        as_numbers(column, "A column")
    except (TypeError, ValueError):
        return np.iscomplexobj(np.asarray(column))  # complex numbers have a message of their own
    return True


def converted(series: Any, convert: Callable[[Any], Any], dtype: Any) -> Any:
    """Return the series in the type that the user's table had, if that loses nothing."""
    try:
        typed = series if dtype is None else convert(dtype)
    except Exception:  # each library has errors of its own for a label that a type cannot hold
        return series
    same = list(map(key_of, plain_labels(typed))) == list(map(key_of, plain_labels(series)))
    return typed if same else series
