"""The data frames of Polars."""

from typing import Any

import numpy as np

from ..._base.extras import comes_from, require
from ..._base.labels import plain_labels
from ..._base.types import Array
from .base import Column
from .frames import Frame, converted


class PolarsFrame(Frame):
    """What is rebuilt keeps each column's floating-point type, and has nulls for gaps."""

    @staticmethod
    def handles(data: Any) -> bool:
        return comes_from(data, "polars") and hasattr(data, "get_columns")

    def columns(self) -> list[Any]:
        return self.data.get_columns()

    def factorize(self, column: Any) -> Column:
        labels, declared = column.unique().sort(), type(column.dtype).__name__ == "Enum"
        numbers = list(range(len(labels)))
        codes = column.replace_strict(labels, numbers) if len(labels) else column
        if getattr(labels.dtype, "time_unit", None) == "ns" and (labels.cast(int) % 1000).max():
            labels = labels.to_numpy()  # as Python's own times they would lose the nanoseconds
        return Column(codes.to_numpy().astype(np.int64), plain_labels(labels), declared)

    def without_rows(self) -> Any:
        return self.data.clear()

    def rebuild_table(self, columns: dict[Any, Column]) -> Any:
        polars, typed = require("polars", "tables"), []
        for name, column in self._in_own_order(columns).items():
            labels = polars.Series(name, _of_one_type(column.labels), strict=False)
            series = labels.gather(column.codes)
            typed.append(converted(series, series.cast, self.data.schema.get(name)))
        return polars.DataFrame(typed)

    def _holds_numbers(self, column: Any) -> bool:
        return bool(column.dtype.is_numeric()) or str(column.dtype) in ("Boolean", "Null")

    def _with_columns(self, new: dict[int, Array]) -> Any:
        olds, news = self.columns(), []
        for k, column in new.items():
            series = type(old := olds[k])(old.name, column, nan_to_null=True)
            news.append(series.cast(old.dtype) if old.dtype.is_float() else series)
        return self.data.with_columns(news)


def _of_one_type(labels: list[Any]) -> Any:
    """Return times as NumPy's if some of them are, which is how nanoseconds are kept."""
    fine = next((x for x in labels if isinstance(x, np.datetime64 | np.timedelta64)), None)
    return labels if fine is None else np.array(labels, f"{fine.dtype.kind}8[ns]")
