"""The data frames of pandas."""

from dataclasses import replace
from decimal import Decimal
from numbers import Number
from typing import Any

import numpy as np

from ..._base.extras import comes_from, require
from ..._base.labels import plain_labels
from ..._base.types import Array
from ..axis import Axis
from ..times import Key, groups_of
from .base import Column, Container, as_floats
from .frames import Frame, converted, flags_of


class PandasFrame(Frame):
    """What is rebuilt keeps the index, the attributes and each column's floating-point type."""

    @staticmethod
    def handles(data: Any) -> bool:
        return comes_from(data, "pandas") and hasattr(data, "columns")

    def columns(self) -> list[Any]:
        return [column for _, column in self.data.items()]

    def factorize(self, column: Any) -> Column:
        if column.dtype == "category":
            return Column(column.cat.codes.to_numpy(), plain_labels(column.cat.categories), True)
        codes, labels = column.factorize()
        return Column(codes, plain_labels(labels))

    def without_rows(self) -> Any:
        return self.data.iloc[:0].copy()

    def rebuild_table(self, columns: dict[Any, Column]) -> Any:
        pandas, typed = require("pandas", "tables"), {}
        for name, column in self._in_own_order(columns).items():
            series = pandas.Series(column.labels).take(column.codes).reset_index(drop=True)
            typed[name] = converted(series, series.astype, self.data.dtypes.get(name))
        return pandas.DataFrame(typed)

    def _holds_numbers(self, column: Any) -> bool:
        if column.dtype != object:
            return bool(require("pandas", "tables").api.types.is_numeric_dtype(column.dtype))
        return all(isinstance(cell, Number | Decimal | np.bool_) for cell in column.dropna())

    def _index(self) -> tuple[Axis, list[Key]]:
        """Return the rows at an index of numbers, unless those are a reordered frame's old rows.

        In a MultiIndex that is the level of most numbers, and the others tell its groups apart.
        """
        index = self.data.index
        levels = [index.get_level_values(k) for k in range(index.nlevels)]
        keys = [(level.name, level.array) for level in levels]
        plain = Axis(np.arange(float(len(index))), title=str(index.name or "row"), labels=index)
        numeric = [level for level in levels if level.dtype.kind in "iuf" and not level.hasnans]
        for level in sorted(numeric, key=lambda level: level.nunique())[-1:]:
            places = level.to_numpy(float)
            groups = groups_of(places, keys)[0] if len(keys) > 1 else None
            is_meant = level.dtype.kind == "f" or level.name or level.is_monotonic_increasing
            pairs = np.column_stack([places, 0 * places if groups is None else groups])
            is_unique = len(np.unique(pairs, axis=0)) == len(pairs)
            if is_meant and is_unique and np.isfinite(places).all():
                plain = replace(plain, positions=places, groups=groups)
        return plain, keys

    def _unnamed(self, mask: Container) -> Any:
        other, names = mask.data, self.column_names()
        if not hasattr(getattr(other, "index", None), "isin"):
            return super()._unnamed(mask)
        if other.ndim == 2:
            return self._by_row(other, flags_of(other))
        if list(other.index) == names or other.index.isin(names).all():
            return flags_of(other if list(other.index) == names else other.reindex(names))
        is_for_rows = other.index.equals(self.data.index) or len(other) != len(names)
        return self._by_row(other, flags_of(other)[:, None]) if is_for_rows else flags_of(other)

    def _by_row(self, other: Any, flags: Array) -> Array:
        index, own = getattr(other, "index", None), self.data.index
        if index is None or index.equals(own):
            return flags
        is_shared = index.nlevels == own.nlevels and own.isin(index).any()
        if not is_shared and index.name is None and list(index) == list(range(len(own))):
            return flags
        if not (is_shared and index.is_unique):
            raise ValueError(
                "where has repeated labels, or none of the data's. Give it that index."
            )
        return np.vstack([flags, np.zeros_like(flags[:1])])[index.get_indexer(own)]

    def _with_columns(self, new: dict[int, Array]) -> Any:
        data, columns = self.data, [column.array.copy() for column in self.columns()]
        series = require("pandas", "tables").Series
        for k, column in new.items():
            columns[k] = as_floats(series(column), data.dtypes.iloc[k]).array
        frame = type(data)(dict(enumerate(columns)))
        frame = frame.astype({k: data.dtypes.iloc[k] for k in frame if k not in new})
        frame.index, frame.columns, frame.attrs = data.index, data.columns, dict(data.attrs)
        return frame
