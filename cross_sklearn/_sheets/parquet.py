"""Sheets in Parquet files, whose columns keep their types and what pandas noted of them."""

import json
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.extras import require
from .._base.files import reading
from .._base.labels import is_missing, plain_labels
from .._base.levels import LARGEST_EXACT
from .._base.types import Array
from .sheet import Edits, Header, Notify, Options, Sheet


@dataclass(eq=False, kw_only=True)
class ParquetSheet(Sheet):
    """Row k of the Arrow ``table`` is line k + 2. ``fields`` names the sheet's columns in it."""

    table: Any
    fields: list[str]

    has_exact_strings = True

    def patch(self, scratch: Path, edits: Edits, mark: str) -> None:
        keys = sorted({(row + 2, 0) for row in range(len(self.table))} | edits.keys())
        lines, columns = np.array([0 if count else line for line, count in keys]), {}
        for name in self.table.column_names:
            number = self.fields.index(name) if name in self.fields else -1
            new = [edits[key].get(number) if key in edits else None for key in keys]
            columns[name] = taken(self.table[name], lines, new)
        write_parquet(scratch, columns, self.table.schema)


def read_parquet(path: Path, header: Header, options: Options, notify: Notify) -> ParquetSheet:
    """Read every column. Those of pandas' index come first, but for mere row numbers."""
    arrow, pandas = require("pyarrow", "tables"), require("pandas", "tables")
    arrow.array(pandas.period_range("2000", periods=0))  # now Arrow knows pandas' own types
    with reading(path, "a Parquet file"):
        table = require("pyarrow.parquet", "tables").read_table(path)
        frame = table.to_pandas(integer_object_nulls=True)
        if isinstance(frame.index, pandas.RangeIndex) and frame.index.name is not None:
            table = arrow.Table.from_pandas(frame, preserve_index=True)  # only its ends were stored
    stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
    index = [f for f in stored if f in table.column_names]
    levels = {field: frame.index.get_level_values(k) for k, field in enumerate(index)}
    levels = {f: x for f, x in levels.items() if x.name is not None or x.dtype.kind not in "iu"}
    fields = [*levels, *(name for name in table.column_names if name not in index)]
    names = [str(labels.name or "") for labels in levels.values()] + list(map(str, frame.columns))
    columns = map(plain_labels, [*levels.values(), *(column for _, column in frame.items())])
    rows = [names, *(list(map(_as_cell, row)) for row in zip(*columns, strict=True))]
    about: dict[str, Any] = {"table": table, "fields": fields, "path": path}
    return ParquetSheet(rows=list(enumerate(rows, 1)), options=options, notify=notify, **about)


def _as_cell(value: Any) -> Any:
    if not isinstance(value, Hashable):  # a list or a struct, which can only come along
        return str(value)
    return "" if is_missing(value) and "inf" not in str(value) else value


def taken(stored: Any, lines: Array, new: Sequence[Any]) -> Any:
    """Return for each row its ``new`` value, else the stored one of its line, else a null.

    The column keeps its type, unless that cannot hold the new values.
    """
    arrow, rows = require("pyarrow", "tables"), lines - 2
    if str(stored.type).endswith("_view"):  # Arrow cannot take from views of strings or bytes
        stored = stored.cast(f"large_{str(stored.type).removesuffix('_view')}")
    if at := [k for k, value in enumerate(new) if value is not None]:
        added = arrow.array(require("pandas", "tables").Series([new[k] for k in at]))
        like = added.cast(stored.type, safe=False)
        if stored.type != "float32" and not like.cast(added.type).equals(added):
            stored, like = stored.cast(added.type, safe=False), added
        rows[at] = len(stored) + np.arange(len(at))
        stored = arrow.chunked_array([*stored.chunks, like])
    return stored.take(arrow.array(rows, mask=rows < 0))


def write_parquet(path: Path, columns: dict[str, Any], like: Any = None) -> None:
    """Write Arrow arrays, with what is still true of the metadata of a schema ``like`` theirs."""
    table = require("pyarrow", "tables").table(columns)
    metadata = dict((like and like.metadata) or {})
    notes = json.loads(metadata.get(b"pandas", '{"index_columns": [], "columns": []}'))
    entries = {entry["field_name"]: entry for entry in notes["columns"]}
    for name, column in columns.items():
        entry = {"name": name, "field_name": name, "metadata": None} | entries.get(name, {})
        if column.type in ("int64", "uint64") and column.null_count and _is_long(column):
            # Or pandas would read them as floats, which have only 53 bits.
            kind = "UInt64" if column.type == "uint64" else "Int64"
            entries[name] = entry | {"pandas_type": kind.lower(), "numpy_type": kind}
        elif name in entries and like.field(name).type != column.type == "float64":
            entries[name] = entry | {"pandas_type": "float64", "numpy_type": "float64"}
    if entries:
        metadata[b"pandas"] = json.dumps(notes | {"columns": list(entries.values())})
    require("pyarrow.parquet", "tables").write_table(table.replace_schema_metadata(metadata), path)


def _is_long(column: Any) -> bool:
    ends = require("pyarrow.compute", "tables").min_max(column).as_py().values()
    return any(abs(end or 0) > LARGEST_EXACT for end in ends)
