"""Writing a sheet that a spreadsheet opens rightly, and in which text stays text."""

import csv
import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._base.extras import require
from .._base.files import atomic_path, file_ending
from .._base.labels import quantity
from .._base.progress import counted
from .._base.types import Array
from .spellings import escaped, spelt_number

WRITTEN_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")
WORKSHEET_ROWS = 2**20 - 1


@dataclass(frozen=True, eq=False)
class Output:
    """A column: its distinct values, None among them for a blank, and which of them each row has.

    A text file shows a value's spelling, where that is a string.
    """

    name: str
    values: Sequence[Any]
    codes: Array
    spellings: Sequence[Any] | None = None


def check_sheet_ending(path: Path) -> None:
    """Refuse a format that cannot be written."""
    if file_ending(path) not in WRITTEN_ENDINGS:
        raise ValueError(f"Cannot write {path}: a sheet ends in {', '.join(WRITTEN_ENDINGS)}.")


def write_sheet(path: Path, columns: Sequence[Output], separator: str | None, mark: str) -> None:
    """Write the columns whole or not at all. A text file gets this separator and decimal mark."""
    ending = file_ending(path)
    if ending == ".tsv" or separator in (None, " "):
        separator = "\t" if ending != ".csv" else ";" if mark == "," else ","
    with atomic_path(path) as scratch:
        if ending == ".xlsx":
            _write_workbook(scratch, columns)
        elif ending == ".parquet":
            require("pyarrow", "tables")
            pandas = require("pandas", "tables")
            series = {
                c.name: pandas.Series(_of_one_type(c.values)).take(c.codes).array for c in columns
            }
            pandas.DataFrame(series).to_parquet(scratch, index=False)
        else:
            _write_text(scratch, columns, separator or ",", mark)


def _of_one_type(values: Sequence[Any]) -> Sequence[Any]:
    """Return values as text if they mix kinds, which a Parquet column cannot hold."""
    if len({quantity(value)[0] for value in values if value is not None}) < 2:
        return values
    return [None if value is None else str(value) for value in values]


def _write_text(path: Path, columns: Sequence[Output], separator: str, mark: str) -> None:
    header = [escaped(column.name) for column in columns]
    texts = [_texts(column, mark) for column in columns]
    # Without a byte-order mark, spreadsheets take other letters than ASCII for a code page's.
    plain = all(text.isascii() for part in (header, *texts) for text in part)
    with path.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as stream:
        writer = csv.writer(stream, delimiter=separator)
        writer.writerow(header)
        cells = [map(part.__getitem__, c.codes) for part, c in zip(texts, columns, strict=True)]
        writer.writerows(zip(*cells, strict=True))


def _texts(column: Output, mark: str) -> list[str]:
    """Spell a column's values. Dates lose their clock only if it is midnight in all of them."""
    values = column.values
    moments = (value for value in values if isinstance(value, datetime.datetime))
    if all(str(moment).endswith(" 00:00:00") for moment in moments):
        values = [v.date() if isinstance(v, datetime.datetime) else v for v in values]
    return [_text(*pair, mark) for pair in zip(values, column.spellings or values, strict=True)]


def _text(value: Any, spelling: Any, mark: str) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return escaped(value)
    if isinstance(spelling, str):
        return spelling
    if isinstance(value, int | float):
        return spelt_number(value, mark)
    return str(value)


def _write_workbook(path: Path, columns: Sequence[Output]) -> None:
    openpyxl = require("openpyxl", "tables")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("runs")
    sheet.freeze_panes = "A2"
    for k, column in enumerate(columns, 1):
        width = max(len(str(value)) for value in (column.name, *column.values[:100]))
        sheet.column_dimensions[openpyxl.utils.get_column_letter(k)].width = min(width, 40) + 3

    def cell(value: Any) -> Any:
        if isinstance(value, datetime.datetime):
            midnight = value.time() == datetime.time()
            value = value.isoformat() if value.tzinfo else value.date() if midnight else value
        if not isinstance(value, str):
            return value
        text = openpyxl.cell.WriteOnlyCell(
            sheet, openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.sub(" ", value)
        )
        text.data_type = "s"  # or what starts with = would be a formula
        text.quotePrefix = escaped(value) != value
        return text

    sheet.append([cell(column.name) for column in columns])
    rows = zip(*(map(c.values.__getitem__, c.codes) for c in columns), strict=True)
    for row in counted(rows, len(columns[0].codes)):
        sheet.append(list(map(cell, row)))
    book.save(path)
