"""The columns of a table, and whether they hold labels or positions."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.labels import is_missing, key_of
from ..containers.base import Column
from ..registry import container_of


@dataclass(frozen=True, eq=False)
class Columns:
    """A table. ``empty`` is a data frame of its kind with no rows, if it was a data frame."""

    columns: list[Column]
    names: list[Any] | None
    empty: Any = None

    def __len__(self) -> int:
        return len(self.columns[0].codes)

    def __getitem__(self, key: Any) -> "Columns":
        return replace(self, columns=[replace(c, codes=c.codes[key]) for c in self.columns])


def kind_of_table(X: Any) -> str:
    """Return "positions" for whole numbers from 0, "numbers" for other numbers, or "labels".

    Numbers that are declared as categories are no positions. What is no table of labels at all
    counts as positions, whose checks will name the fault.
    """
    whole = True
    for series in () if np.ma.is_masked(X) else container_of(X).columns():
        sample = np.asarray(series[:1] if isinstance(series, np.ndarray) else series.head(1))
        if sample.dtype.kind in "MmUS" or any(isinstance(value, str) for value in sample.tolist()):
            return "labels"
        values = np.asarray(series)
        if values.dtype == object:
            if not all(key_of(v)[0] == "number" or is_missing(v) for v in values if v == v):  # type: ignore[index]
                return "labels"
            values = np.array([np.nan if is_missing(v) else v for v in values], dtype=float)
        if values.dtype.kind == "c" or (values.dtype.kind == "f" and not np.isfinite(values).all()):
            return "positions"
        whole = whole and str(series.dtype) != "category"
        if whole and len(values):
            whole = values.min() >= 0 and (values.dtype.kind != "f" or not np.any(values % 1))
    return "positions" if whole else "numbers"


def read_columns(X: Any) -> Columns:
    """Return the labels of a table, none of which may be missing."""
    table = container_of(X)
    series, names = table.columns(), table.column_names()
    if not series:
        raise ValueError(
            "X must be a 2-D table with one column for each factor. Reshape your data, for one "
            "entry with X.reshape(1, -1)."
        )
    if names is not None and len(set(names)) < len(names):
        raise ValueError(f"X has several columns of the same name: {names}.")
    columns = [table.factorize(column) for column in series]
    for number, column in enumerate(columns):
        gaps = [k for k, label in enumerate(column.labels) if is_missing(label)]
        if len(rows := np.flatnonzero(np.isin(column.codes, gaps) if gaps else column.codes < 0)):
            raise ValueError(
                f"Column {number if names is None else names[number]!r} of X has no label (NaN, "
                f"None or infinity) in row {rows[0]}. Leave out such rows. If X is a matrix of "
                "values with gaps, use fill(X)."
            )
    return Columns(columns, names, table.without_rows())
