"""What the data frames of pandas and Polars share.

A frame is a matrix of values, or a table with a column for each mode. To ``fill``, it is its
columns of numbers at the times of its rows. Those of dates, text or categories come back as they
were.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.checks import as_numbers
from ..._base.labels import is_missing, key_of, plain_labels
from ..._base.levels import LARGEST_EXACT
from ..._base.types import Array
from ..._base.warn import warn
from ..._domains.declared import Description
from ..axis import Axis, names_among
from ..sources.base import Source
from ..times import Key, timed_axis
from .arrays import open_source
from .base import Column, Container
from .dask_arrays import DaskArray


class Frame(Container):
    """What the two libraries share."""

    def open(self, name: str | None = None) -> Source:
        """Return the frame as a matrix of values."""
        columns = zip(self.column_names(), self.columns(), strict=True)
        if others := [key for key, column in columns if not self._holds_numbers(column)]:
            raise TypeError(
                f"A data frame is taken as a matrix of values here, but the columns {others} are "
                "not numbers. Move them to the index, or fit a table with CrossTensorCompleter."
            )
        return open_source(as_numbers(self.data, "The tensor"), name)

    def column_names(self) -> list[Any]:
        return list(self.data.columns)

    def _in_own_order(self, columns: dict[Any, Column]) -> dict[Any, Column]:
        names = self.column_names()
        return {name: columns[name] for name in names} if set(names) == set(columns) else columns

    @cached_property
    def _numbers(self) -> dict[int, Array]:
        """The columns of numbers as floats, but for ids of more digits than those hold."""
        columns = {k: c for k, c in enumerate(self.columns()) if self._holds_numbers(c)}
        numbers = {k: as_numbers(column.to_numpy(), "The data") for k, column in columns.items()}
        long = [k for k, x in numbers.items() if np.any(abs(x.astype(float)) >= LARGEST_EXACT)]
        ids = [k for k in long if any(isinstance(cell, int) for cell in columns[k].to_list())]
        return {k: values.astype(float) for k, values in numbers.items() if k not in ids}

    @cached_property
    def _rows(self) -> tuple[Axis, tuple[int, ...]]:
        others = [c for k, c in enumerate(self.columns()) if k not in self._numbers]
        keys = [(column.name, getattr(column, "array", column)) for column in others]
        plain, index = self._index()
        return timed_axis(plain, index + keys, list(self._numbers.values()))

    @cached_property
    def readings(self) -> list[int]:
        """Which columns ``fill`` takes: those of numbers that do not name the rows' groups."""
        return [k for n, k in enumerate(self._numbers) if n not in self._rows[1]]

    def _holds_numbers(self, column: Any) -> bool:
        raise NotImplementedError

    def _index(self) -> tuple[Axis, list[Key]]:
        """Return the rows as they lie without any dates, and the keys of their index."""
        return Axis(np.arange(float(len(self.data))), title="row"), []

    def values(self) -> Source:
        """Return the matrix of the columns that hold numbers."""
        if not self._numbers:
            raise TypeError(
                f"None of the columns {self.column_names()} holds numbers, so there is nothing to "
                "fill. Convert those that should."
            )
        for column in filter(_is_numbers_as_text, self.columns()):
            warn(f"Column {column.name!r} is text, so its gaps stay. Convert it to fill them.")
        return open_source(np.column_stack([self._numbers[k] for k in self.readings]))

    def quantities(self) -> list[Description]:
        """Return the names of the columns that hold numbers. Truth values are flags."""
        names, kinds = self.column_names(), [str(c.dtype).lower() for c in self.columns()]
        return [(names[k], {"flag_values": (0, 1) * ("bool" in kinds[k])}) for k in self.readings]

    def axes(self, source: Source) -> list[Axis]:
        """Return the rows and the columns, of which the first that has times lies at those."""
        names, rows = [name for name, _ in self.quantities()], self._rows[0]
        places = np.array([x if isinstance(x, int | float) else np.nan for x in names], float)
        if len(set(places[np.isfinite(places)])) < len(names):
            places = np.arange(float(len(names)))
        columns = Axis(places, names=names_among(names), labels=names, title="column")
        if not rows.is_dated and len(names) > 1:
            columns = timed_axis(columns, [("column", np.fromiter(names, object))])[0]
        if columns.is_dated and rows.labels is not None:
            rows = replace(rows, names=names_among(list(rows.labels)))
        return [rows, columns]

    def align(self, mask: Container) -> Any:
        """Match a frame or a series by its names. What it does not name is False."""
        other, names = mask.data, self.column_names()
        given = mask.column_names() if isinstance(mask, Frame) else []
        if given == names or given != list(range(len(given))) or set(given) & set(names):
            if given == names:
                columns = [mask.columns()[k] for k in self.readings]
            elif faults := list(Counter(given) - Counter(set(names))):
                raise ValueError(f"where has the columns {faults} twice, or the data lacks them.")
            else:
                columns = [other[name] if name in given else None for name, _ in self.quantities()]
            blank = np.zeros(len(other), dtype=bool)
            parts = [blank if column is None else flags_of(column) for column in columns]
            return self._by_row(other, np.column_stack(parts))
        flags = self._unnamed(mask)
        return flags[..., self.readings] if flags.shape[-1:] == (len(names),) else flags

    def rebuild(self, values: Array, are_bars: bool) -> Any:
        """Return the frame with other values or bars. Truth values without gaps stay."""
        new, columns = dict(zip(self.readings, values.T, strict=True)), self.columns()
        changed = [k for k in new if are_bars or np.asarray(columns[k]).dtype != bool]
        return self._with_columns({k: new[k] for k in changed})

    def _with_columns(self, new: dict[int, Array]) -> Any:
        """Return a copy with floats in the columns of these numbers."""
        raise NotImplementedError

    def _unnamed(self, mask: Container) -> Any:
        return mask.as_mask() if isinstance(mask, DaskArray) else flags_of(mask.as_mask())

    def _by_row(self, other: Any, flags: Array) -> Array:
        """Return the rows of a mask in the order of this frame's."""
        return flags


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
    known = [cell for cell in cells if isinstance(cell, str)][:100]
    digits = sum(cell.lstrip("+-").replace(",", "").replace(".", "").isdecimal() for cell in known)
    return 2 * digits > len(known)


def converted(series: Any, convert: Callable[[Any], Any], dtype: Any) -> Any:
    """Return the series in the type that the user's table had, if that loses nothing."""
    try:
        typed = series if dtype is None else convert(dtype)
    except Exception:  # each library has errors of its own for a label that a type cannot hold
        return series
    same = list(map(key_of, plain_labels(typed))) == list(map(key_of, plain_labels(series)))
    return typed if same else series
