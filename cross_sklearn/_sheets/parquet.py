"""The cells of a Parquet file, and writing columns with the types that they had."""

import contextlib
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any

from .._base.extras import require
from .._base.files import reading
from .._base.labels import is_missing, plain_labels
from .._base.levels import LARGEST_EXACT
from .._base.types import Array
from .cells import Cells


def read_parquet(path: Path) -> Cells:
    """Read every column. Those of pandas' index come first, but for mere row numbers."""
    arrow = require("pyarrow", "tables")
    with contextlib.suppress(ImportError):  # it makes Arrow know pandas' periods and intervals
        require("pandas.core.arrays.arrow.extension_types", "tables")
    require("pandas", "tables")
    with reading(path, "a Parquet file"):
        table = require("pyarrow.parquet", "tables").read_table(path)
        frame = table.to_pandas(integer_object_nulls=True)
        stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
        index = []
        for k, name in enumerate(stored if len(stored) == frame.index.nlevels else ()):
            labels = frame.index.get_level_values(k)
            if labels.name is not None or labels.dtype.kind in "Mm":
                column = table[name] if isinstance(name, str) else arrow.array(labels)
                index.append((str(labels.name or ""), column, labels))
        others = [k for k, name in enumerate(table.column_names) if name not in stored]
        columns = [
            (str(name), table.column(k), labels)
            for k, (name, labels) in zip(others, frame.items(), strict=True)
        ]
    names, arrays, series = zip(*index, *columns, strict=True) if index or columns else ((), (), ())
    rows = [list(map(_as_cell, row)) for row in zip(*map(plain_labels, series), strict=True)]
    return Cells(
        list(enumerate([list(names), *rows], 1)),
        "parquet",
        table=arrow.table(list(arrays), names=list(names)),
        index=tuple(name for name, *_ in index),
    )


def _as_cell(value: Any) -> Any:
    if not isinstance(value, Hashable):  # a list or a struct, which can only come along
        return str(value)
    return "" if is_missing(value) and "inf" not in str(value) else value


def take_rows(column: Any, rows: Array) -> Any:
    """Return some rows of an Arrow column, and a null for each negative one."""
    if str(column.type).endswith("_view"):  # Arrow cannot take from views of strings or bytes
        column = column.cast(f"large_{str(column.type).removesuffix('_view')}")
    return column.take(require("pyarrow", "tables").array(rows, mask=rows < 0))


def arrow_column(values: Sequence[Any], like: Any = None) -> Any:
    """Return values of one kind as an Arrow array, in the type ``like`` if that loses nothing."""
    arrow = require("pyarrow", "tables")
    try:
        array = arrow.array(values)
    except (OverflowError, arrow.ArrowException):
        return arrow.array([None if value is None else str(value) for value in values])
    if like is None:
        return array.cast("float64") if array.null_count == len(array) else array
    try:
        typed = array.cast(like)
        return typed if like == "float32" or typed.cast(array.type).equals(array) else array
    except arrow.ArrowException:
        return array


def write_parquet(path: Path, columns: dict[str, Any], index: Sequence[str] = ()) -> None:
    """Write Arrow arrays, and tell pandas its ``index`` and any long integers among nulls."""
    arrow = require("pyarrow", "tables")
    table = arrow.table(columns)
    # Without that, pandas reads whole numbers with nulls as floats, which have only 53 bits.
    long = {
        name: "UInt64" if c.type == "uint64" else "Int64"
        for name, c in columns.items()
        if _is_long(c)
    }
    if long or index:
        empty = table.slice(0, 0).to_pandas().astype(long)
        if index:
            empty = empty.set_index(list(index)).rename_axis(
                [name.strip() or None for name in index]
            )
        schema = arrow.Schema.from_pandas(empty, preserve_index=bool(index))
        # pandas has names of its own for the levels of an index that has none.
        fields = dict(zip(index, schema.pandas_metadata["index_columns"], strict=True))
        table = table.rename_columns([fields.get(name, name) for name in columns])
        table = table.replace_schema_metadata(schema.metadata)
    require("pyarrow.parquet", "tables").write_table(table, path)


def _is_long(column: Any) -> bool:
    if column.type not in ("int64", "uint64") or not column.null_count:
        return False
    ends = require("pyarrow.compute", "tables").min_max(column).as_py().values()
    return any(abs(end or 0) > LARGEST_EXACT for end in ends)
