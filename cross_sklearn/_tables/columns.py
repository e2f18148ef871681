"""The columns of a pandas, Polars or NumPy table, and new tables of the same kind."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.extras import comes_from, require
from .._base.levels import is_missing, key_of, plain_labels
from .._base.types import Array


@dataclass(frozen=True, eq=False)
class Column:
    """Distinct labels, and which of them each row has. ``declared`` labels come in a set order."""

    codes: Array
    labels: list[Any]
    declared: bool = False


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


def is_frame(X: Any) -> bool:
    """Tell a pandas or Polars data frame."""
    return hasattr(X, "columns") and (comes_from(X, "pandas") or comes_from(X, "polars"))


def empty_like(X: Any) -> Any:
    """Return a data frame without its rows, and for any other table None."""
    if not is_frame(X):
        return None
    return X.iloc[:0].copy() if comes_from(X, "pandas") else X.clear()


def _series(X: Any) -> list[Any]:
    if is_frame(X):
        return [column for _, column in X.items()] if comes_from(X, "pandas") else X.get_columns()
    table = np.asarray(X)
    if table.dtype.kind in "US" and isinstance(X, list | tuple):
        table = np.array(X, dtype=object)  # or numbers beside names would turn into text
    return list(table.T) if table.ndim == 2 else []


def kind_of_table(X: Any) -> str:
    """Return "positions" for whole numbers from 0, "numbers" for other numbers, or "labels".

    What is no table of labels at all counts as positions, whose checks will name the fault.
    """
    whole = True
    for series in () if np.ma.is_masked(X) else _series(X):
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
        if whole and len(values):
            whole = values.min() >= 0 and (
                values.dtype.kind != "f" or (values == np.rint(values)).all()
            )
    return "positions" if whole else "numbers"


def read_columns(X: Any) -> Columns:
    """Return the labels of a table, none of which may be missing."""
    series, names = _series(X), list(X.columns) if is_frame(X) else None
    if not series:
        raise ValueError(
            "X must be a 2-D table with one column for each mode. Reshape your data, for one "
            "entry with X.reshape(1, -1)."
        )
    if names is not None and len(set(names)) < len(names):
        raise ValueError(f"X has several columns of the same name: {names}.")
    columns = [_factorized(column) for column in series]
    for number, column in enumerate(columns):
        gaps = [k for k, label in enumerate(column.labels) if is_missing(label)]
        if len(rows := np.flatnonzero(np.isin(column.codes, gaps) if gaps else column.codes < 0)):
            raise ValueError(
                f"Column {number if names is None else names[number]!r} of X has no label (NaN, "
                f"None or infinity) in row {rows[0]}. Leave out such rows. If X is a matrix of "
                "values with gaps, use fill(X)."
            )
    return Columns(columns, names, empty_like(X))


def _factorized(series: Any) -> Column:
    """Let the table's own library find the distinct labels, which is by far the quickest."""
    if comes_from(series, "pandas"):
        if series.dtype == "category":
            return Column(series.cat.codes.to_numpy(), plain_labels(series.cat.categories), True)
        codes, labels = series.factorize()
        return Column(codes, plain_labels(labels))
    if comes_from(series, "polars"):
        declared = hasattr(series.dtype, "categories") and type(series.dtype).__name__ == "Enum"
        labels = series.unique().sort()
        codes = series.replace_strict(labels, range(len(labels))) if len(labels) else series
        return Column(codes.to_numpy().astype(np.int64), plain_labels(labels), declared)
    if series.dtype != object:
        labels, codes = np.unique(series, return_inverse=True)
        return Column(codes, plain_labels(labels))
    seen: dict[Any, int] = {}
    codes = np.fromiter((seen.setdefault(label, len(seen)) for label in series), np.int64)
    return Column(codes, plain_labels(seen))


def make_table(columns: dict[Any, Column], empty: Any) -> Any:
    """Return a data frame with the columns and types of ``empty``, or without one an array."""
    if empty is None:
        parts = [np.fromiter(c.labels, object)[c.codes] for c in columns.values()]
        numeric = all(isinstance(c.labels[0], int | float) for c in columns.values())
        return (
            np.array(np.column_stack(parts).tolist())
            if numeric and len(parts[0])
            else np.column_stack(parts)
        )
    names = list(empty.columns) if set(empty.columns) == set(columns) else list(columns)
    if comes_from(empty, "polars"):
        polars = require("polars", "tables")
        series = [
            polars.Series(n, columns[n].labels, strict=False).gather(columns[n].codes)
            for n in names
        ]
        return polars.DataFrame([_typed(s, s.cast, empty.schema.get(s.name)) for s in series])
    pandas = require("pandas", "tables")
    named = {
        n: pandas.Series(columns[n].labels).take(columns[n].codes).reset_index(drop=True)
        for n in names
    }
    return pandas.DataFrame({n: _typed(s, s.astype, empty.dtypes.get(n)) for n, s in named.items()})


def _typed(series: Any, convert: Any, dtype: Any) -> Any:
    """Return the series in the type that the user's table had, if that loses nothing."""
    try:
        typed = series if dtype is None else convert(dtype)
    except Exception:  # each library has errors of its own for a label that a type cannot hold
        return series
    same = list(map(key_of, plain_labels(typed))) == list(map(key_of, plain_labels(series)))
    return typed if same else series
