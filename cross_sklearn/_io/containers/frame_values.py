"""A data frame as ``fill`` sees it: columns of numbers, with the times of its rows.

Columns of dates, text or categories are no part of the matrix, and come back as they were.
"""

import re
from collections import Counter
from decimal import Decimal
from functools import cached_property
from numbers import Number
from typing import Any

import numpy as np

from ..._base.checks import as_numbers
from ..._base.extras import comes_from, require
from ..._base.labels import is_missing
from ..._base.levels import LARGEST_EXACT
from ..._base.types import Array
from ..._base.warn import warn
from ..axis import Axis, names_among, seconds_of
from ..sources.base import Source
from .arrays import open_source
from .base import Container, as_floats
from .dask_arrays import DaskArray
from .frames import Frame, PandasFrame, PolarsFrame

_SPARSEST_PANEL = 4  # combinations of a time and a group, for each row
_MOST_REPEATS = 3  # rows for each time, on average. From here on they are samples of their own


class FrameValues(Frame):
    """What the two libraries share."""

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

    def open(self, name: str | None = None) -> Source:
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
        return open_source(np.column_stack(parts), name)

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
        places = places if _are_distinct(places) else np.arange(float(len(names)))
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
            parts = [blank if column is None else _flags(column) for column in columns]
            return self._by_row(other, np.column_stack(parts))
        flags = self._unnamed(mask)
        return flags[..., self._numeric] if flags.shape[-1:] == (len(names),) else flags

    def rebuild(self, values: Array) -> Any:
        """Return a frame like this one that holds other values.

        A column without gaps stays as it is if floats would not do: one of truth values, or of
        whole numbers beyond 2**53.
        """
        columns, pairs = self.columns(), zip(self._numeric, values.T, strict=True)
        return self._with_columns({k: new for k, new in pairs if not _needs_own_type(columns[k])})

    def rebuild_error_bars(self, values: Array) -> Any:
        """Return a frame like this one with error bars in each column of numbers."""
        return self._with_columns(dict(zip(self._numeric, values.T, strict=True)))

    def _with_columns(self, new: dict[int, Array]) -> Any:
        """Return a copy with floats in the columns of these numbers."""
        raise NotImplementedError

    def _unnamed(self, mask: Container) -> Any:
        return mask.as_mask() if isinstance(mask, DaskArray) else _flags(mask.as_mask())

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


class PandasValues(FrameValues, PandasFrame):
    """What is rebuilt keeps the index, the attributes and each column's floating-point type."""

    def _holds_numbers(self, column: Any) -> bool:
        if column.dtype != object:
            return bool(require("pandas", "tables").api.types.is_numeric_dtype(column.dtype))
        return all(isinstance(cell, Number | Decimal | np.bool_) for cell in column.dropna())

    def _times(self, column: Any) -> Array | None:
        pandas = require("pandas", "tables")
        kind = pandas.api.types.infer_dtype(column)
        if kind == "period":
            return pandas.PeriodIndex(column).to_timestamp().to_numpy()
        if kind in ("timedelta", "timedelta64"):
            return pandas.TimedeltaIndex(column).to_numpy()
        if kind in ("date", "datetime", "datetime64"):
            return (
                pandas.DatetimeIndex(pandas.to_datetime(column, utc=True))
                .tz_localize(None)
                .to_numpy()
            )
        if len(column) and all(comes_from(cell, "cftime") for cell in column):
            return np.array(list(column.to_numpy() - column.iloc[0]), "m8[us]")
        return None

    def _keys(self) -> list[Any]:
        index = self.data.index
        return [index.get_level_values(k).to_series() for k in range(index.nlevels)] + self._others

    def _row_positions(self) -> Array:
        """Return an index of numbers, unless it is the old row numbers of a reordered frame."""
        index, rows = self.data.index, super()._row_positions()
        if getattr(index.dtype, "kind", "") not in ("i", "u", "f"):
            return rows
        is_meant = (
            index.dtype.kind == "f" or index.name is not None or index.is_monotonic_increasing
        )
        places = index.to_numpy(float, na_value=np.nan)
        return places if is_meant and _are_distinct(places) else rows

    def _row_names(self, times: Any) -> dict[str, Any]:
        index = self.data.index
        if times is not None and times.is_unique:
            return {"title": str(times.name or "time"), "labels": times.array}
        return {"title": str(index.name or "row"), "labels": index}

    def _unnamed(self, mask: Container) -> Any:
        other, names = mask.data, self.column_names()
        if not hasattr(getattr(other, "index", None), "isin"):
            return super()._unnamed(mask)
        if other.ndim == 2:
            return self._by_row(other, _flags(other))
        if list(other.index) != names and other.index.isin(names).all():
            return _flags(other.reindex(names))
        is_for_rows = list(other.index) != names and (
            other.index.equals(self.data.index) or len(other) != len(names)
        )
        return self._by_row(other, _flags(other)[:, None]) if is_for_rows else _flags(other)

    def _by_row(self, other: Any, flags: Array) -> Array:
        index, own = getattr(other, "index", None), self.data.index
        if index is None or index.equals(own) or index.nlevels != own.nlevels:
            return flags
        if not own.isin(index).any():
            return flags
        if not index.is_unique:
            raise ValueError("where has repeated labels in its index. Give it the data's index.")
        return np.vstack([flags, np.zeros_like(flags[:1])])[index.get_indexer(own)]

    def _with_columns(self, new: dict[int, Array]) -> Any:
        data, columns = self.data, [column.array.copy() for column in self.columns()]
        for k, column in new.items():
            columns[k] = as_floats(
                require("pandas", "tables").Series(column), data.dtypes.iloc[k]
            ).array
        frame = type(data)(dict(enumerate(columns)))
        frame = frame.astype({k: data.dtypes.iloc[k] for k in frame if k not in new})
        frame.index, frame.columns, frame.attrs = data.index, data.columns, dict(data.attrs)
        return frame


class PolarsValues(FrameValues, PolarsFrame):
    """What is rebuilt keeps each column's floating-point type, and has nulls for gaps."""

    def _holds_numbers(self, column: Any) -> bool:
        return bool(column.dtype.is_numeric()) or str(column.dtype) in ("Boolean", "Null")

    def _row_names(self, times: Any) -> dict[str, Any]:
        if times is None or times.n_unique() < len(times):
            return {"title": "row"}
        return {"title": times.name or "time", "labels": times}

    def _times(self, column: Any) -> Array | None:
        is_time = type(column.dtype).__name__ in ("Date", "Datetime", "Duration")
        return column.to_numpy() if is_time else None

    def _with_columns(self, new: dict[int, Array]) -> Any:
        olds, news = self.columns(), []
        for k, column in new.items():
            series = type(old := olds[k])(old.name, column, nan_to_null=True)
            news.append(series.cast(old.dtype) if old.dtype.is_float() else series)
        return self.data.with_columns(news)


def _needs_own_type(column: Any) -> bool:
    cells = np.asarray(column)  # with gaps it has floats or objects
    if cells.dtype.kind in "iu":
        return max(int(cells.max()), -int(cells.min())) > LARGEST_EXACT
    return cells.dtype.kind == "b"


def _are_distinct(places: Array) -> bool:
    return bool(np.isfinite(places).all()) and len(np.unique(places)) == len(places)


def _flags(column: Any) -> Array:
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
