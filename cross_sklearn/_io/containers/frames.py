"""pandas and Polars data frames: a matrix of values, or a table with a column for each mode."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.checks import as_numbers
from ..._base.extras import comes_from, require
from ..._base.labels import key_of, plain_labels
from ..sources.base import Source
from .arrays import open_source
from .base import Column, Container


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


class PandasFrame(Frame):
    """A frame of pandas."""

    @staticmethod
    def handles(data: Any) -> bool:
        """Tell whether this adapter is the one for an object."""
        return comes_from(data, "pandas") and hasattr(data, "columns")

    def columns(self) -> list[Any]:
        """Return each column as a series."""
        return [column for _, column in self.data.items()]

    def factorize(self, column: Any) -> Column:
        """Find the distinct labels of one of the columns."""
        if column.dtype == "category":
            return Column(column.cat.codes.to_numpy(), plain_labels(column.cat.categories), True)
        codes, labels = column.factorize()
        return Column(codes, plain_labels(labels))

    def without_rows(self) -> Any:
        """Return the columns and their types with no data."""
        return self.data.iloc[:0].copy()

    def rebuild_table(self, columns: dict[Any, Column]) -> Any:
        """Return a frame like this one that holds other labels."""
        pandas, typed = require("pandas", "tables"), {}
        for name, column in self._in_own_order(columns).items():
            series = pandas.Series(column.labels).take(column.codes).reset_index(drop=True)
            typed[name] = _converted(series, series.astype, self.data.dtypes.get(name))
        return pandas.DataFrame(typed)


class PolarsFrame(Frame):
    """A frame of Polars."""

    @staticmethod
    def handles(data: Any) -> bool:
        """Tell whether this adapter is the one for an object."""
        return comes_from(data, "polars") and hasattr(data, "get_columns")

    def columns(self) -> list[Any]:
        """Return each column as a series."""
        return self.data.get_columns()

    def factorize(self, column: Any) -> Column:
        """Find the distinct labels of one of the columns."""
        labels, declared = column.unique().sort(), type(column.dtype).__name__ == "Enum"
        numbers = list(range(len(labels)))
        codes = column.replace_strict(labels, numbers) if len(labels) else column
        if getattr(labels.dtype, "time_unit", None) == "ns" and (labels.cast(int) % 1000).max():
            labels = labels.to_numpy()  # as Python's own times they would lose the nanoseconds
        return Column(codes.to_numpy().astype(np.int64), plain_labels(labels), declared)

    def without_rows(self) -> Any:
        """Return the columns and their types with no data."""
        return self.data.clear()

    def rebuild_table(self, columns: dict[Any, Column]) -> Any:
        """Return a frame like this one that holds other labels."""
        polars, typed = require("polars", "tables"), []
        for name, column in self._in_own_order(columns).items():
            series = polars.Series(name, _of_one_type(column.labels), strict=False).gather(
                column.codes
            )
            typed.append(_converted(series, series.cast, self.data.schema.get(name)))
        return polars.DataFrame(typed)


def _of_one_type(labels: list[Any]) -> Any:
    """Return times as NumPy's if some of them are, which is how nanoseconds are kept."""
    fine = next((x for x in labels if isinstance(x, np.datetime64 | np.timedelta64)), None)
    return labels if fine is None else np.array(labels, f"{fine.dtype.kind}8[ns]")


def _is_numeric(column: Any) -> bool:
    try:
        as_numbers(column, "A column")
    except (TypeError, ValueError):
        return np.iscomplexobj(np.asarray(column))  # complex numbers have a message of their own
    return True


def _converted(series: Any, convert: Callable[[Any], Any], dtype: Any) -> Any:
    """Return the series in the type that the user's table had, if that loses nothing."""
    try:
        typed = series if dtype is None else convert(dtype)
    except Exception:  # each library has errors of its own for a label that a type cannot hold
        return series
    same = list(map(key_of, plain_labels(typed))) == list(map(key_of, plain_labels(series)))
    return typed if same else series
