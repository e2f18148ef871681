"""Writing a new table that a spreadsheet opens rightly, and in which text stays text."""

import csv
import datetime
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from .._base.extras import require
from .._base.files import file_ending
from .._base.labels import as_moment, quantity
from .._base.progress import counted
from .._base.types import Array
from .._io.dates import is_date
from .factors import Factor
from .numbers import is_limit, is_number, parse_number, spelt_number
from .parquet import ParquetSheet, taken, write_parquet
from .reading import SHEET_ENDINGS
from .sheet import Column, Sheet, escaped
from .workbooks import WorkbookSheet

WORKSHEET_ROWS = 2**20 - 1


@dataclass(frozen=True, eq=False)
class Output:
    """A column: its distinct values, None among them for a blank, and which of them each row has.

    The first values stand for the cells of an input column, their ``origin``. A file of the same
    kind gets those very cells: their spelling, their number format, or their Arrow type. Other
    values of a workbook get the ``number_format``.
    """

    name: str
    values: Sequence[Any]
    codes: Array
    origin: Column | None = None
    number_format: str | None = None

    @classmethod
    def of_factor(cls, factor: Factor, codes: Array) -> "Output":
        """Return some levels. Text gets a type only if every cell is plainly a number or a day."""
        usual = factor.usual
        if not usual.sheet.separator:
            return cls(factor.name, typed(usual, "."), codes, usual)
        is_plain = all(map(_is_plain, usual.cells))
        return cls(factor.name, factor.labels if is_plain else usual.cells, codes, usual)

    def cells(self, kind: type[Sheet]) -> list[tuple[Any, Any, int]]:
        """Return each value with its cell or None, and its line if the input is of a kind, or 0."""
        origin, blank = self.origin, [None] * len(self.values)
        lines = origin.lines if origin and isinstance(origin.sheet, kind) else []
        cells = [*(origin.cells if origin else []), *blank]
        return list(zip(self.values, cells, [*lines, *[0] * len(blank)], strict=False))


def typed(column: Column, mark: str) -> list[Any]:
    """Return the values of a column that only comes along. Text that is a number as such is one."""

    def value(cell: Any, line: int) -> Any:
        if not column.sheet.separator:
            return column.as_read(line) if cell in ("TRUE", "FALSE") else cell
        number = parse_number(cell, mark)
        decimals = len(cell.partition(mark)[2])
        if number is None or len(cell) > 15 or f"{number:.{decimals}f}" != cell.replace(mark, "."):
            return cell
        return number if mark in cell else int(number)

    pairs = zip(column.cells, column.lines, strict=True)
    return [None if cell == "" else value(cell, line) for cell, line in pairs]


def as_numbers_of(column: Column, values: Array) -> list[Any]:
    """Return the values of a column of results, in which a limit stays as it was written."""
    pairs = zip(column.cells, values.tolist(), strict=True)
    return [None if math.isnan(x) else cell if is_limit(cell) else x for cell, x in pairs]


def _is_plain(cell: str) -> bool:
    """Tell text that can be nothing but a number or a day, and so may get that type.

    A ratio such as 1:10, a code such as (1) or 1E5, and a month such as Mar-24 are not.
    """
    if is_number(cell):
        return not re.search(r"[^-\d\s.,'\u2019e+E]|^\+|-$|^-?0\d|E\d", cell)
    has_three_parts = len(re.findall(r"[^\W_]+", cell)) >= 3
    return has_three_parts and bool(re.search(r"\d{4}", cell)) and is_date(cell)


def check_sheet_ending(path: Path, copied: Path | None = None) -> None:
    """Refuse a format that cannot be written. Only a ``copied`` workbook has macros."""
    endings = [e for e in SHEET_ENDINGS if e != ".xlsm" or e == file_ending(copied or "")]
    if file_ending(path) not in endings:
        raise ValueError(f"Cannot write {path}: a sheet ends in {', '.join(endings)}.")


def write_table(scratch: Path, columns: Sequence[Output], source: Sheet, mark: str) -> None:
    """Write the kind of file that the ending names. Text keeps its separator and code page."""
    ending, separator, names = file_ending(scratch), source.separator, list[str]()
    for column in columns:  # a name that is taken gets spaces after it, as a reader will drop them
        spaced = (column.name + " " * k for k in range(len(columns)))
        names.append(next(name for name in spaced if name not in names))
    if ending == ".xlsx":
        return _write_workbook(scratch, columns)
    if ending == ".parquet":
        return write_parquet(scratch, dict(zip(names, map(_as_arrow, columns), strict=True)))
    # A spreadsheet would not split a .csv at tabs.
    is_turned = separator == "\t" and ending == ".csv" != file_ending(source.path)
    if ending == ".tsv" or separator in (None, " ") or is_turned:
        separator = "\t" if ending not in (".csv", ".dat") else ";" if mark == "," else ","
    header, texts = list(map(escaped, names)), [_texts(column, mark) for column in columns]
    # Without a byte-order mark, spreadsheets take other letters than ASCII for a code page's.
    plain = all(text.isascii() for part in (header, *texts) for text in part)
    marked = "utf-8" if plain else "utf-8-sig"
    encoding = marked if source.encoding.startswith(("utf", "ascii")) else source.encoding
    with scratch.open("w", encoding=encoding, newline="") as stream:
        cells = [map(part.__getitem__, c.codes) for part, c in zip(texts, columns, strict=True)]
        (writer := csv.writer(stream, delimiter=str(separator))).writerow(header)
        return writer.writerows(zip(*cells, strict=True))


def _as_arrow(column: Output) -> Any:
    """Return a column in the input's type, else in its values', or as text if they mix."""
    arrow, cells, origin = require("pyarrow", "tables"), column.cells(ParquetSheet), column.origin
    if origin and isinstance(sheet := origin.sheet, ParquetSheet):
        lines = np.array([0 if value is None else line for value, _, line in cells])
        return taken(sheet.table[sheet.fields[origin.number]], lines, ()).take(column.codes)
    values = list(column.values)
    kinds = {(quantity(value)[0], isinstance(value, bool)) for value in values if value is not None}
    if any(isinstance(value, datetime.datetime) for value in values):
        values = list(map(as_moment, values))
    with suppress(OverflowError, arrow.ArrowException):
        if len(kinds) < 2:
            return arrow.array(values, None if kinds else "float64").take(column.codes)
    texts = [v if v is None else cell if isinstance(cell, str) else str(v) for v, cell, _ in cells]
    return arrow.array(texts).take(column.codes)


def _texts(column: Output, mark: str) -> list[str]:
    """Spell a column's values. Dates lose their clock only if it is midnight in all of them."""
    moments = (value for value in column.values if isinstance(value, datetime.datetime))
    are_days = all(str(moment).endswith(" 00:00:00") for moment in moments)

    def text(value: Any, cell: Any, _: int) -> str:
        if value is None:
            return ""
        if isinstance(cell, str) and cell:
            return cell if is_number(cell) and not isinstance(value, str) else escaped(cell)
        if isinstance(value, int | float | Decimal):
            return spelt_number(value, mark)
        spelt = str(value.date() if are_days and isinstance(value, datetime.datetime) else value)
        return spelt if quantity(value)[0] else escaped(spelt)

    return [text(*cell) for cell in column.cells(Sheet)]


def _write_workbook(path: Path, columns: Sequence[Output]) -> None:
    openpyxl = require("openpyxl", "tables")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("runs")
    sheet.freeze_panes = "A2"
    for k, column in enumerate(columns, 1):
        width = max(len(str(value)) for value in (column.name, *column.values[:100]))
        sheet.column_dimensions[openpyxl.utils.get_column_letter(k)].width = min(width, 40) + 3

    def cell(value: Any, number_format: str | None = None) -> Any:
        if not isinstance(value := _held(value), str) and number_format is None:
            return value
        if is_text := isinstance(value, str):
            value = openpyxl.cell.cell.ILLEGAL_CHARACTERS_RE.sub(" ", value)
        new = openpyxl.cell.WriteOnlyCell(sheet, value)
        if is_text:  # or what starts with = would be a formula
            new.data_type, new.quotePrefix = "s", escaped(value) != value
        new.number_format = number_format or new.number_format
        return new

    sheet.append([cell(column.name) for column in columns])
    rows = zip(*(map(_formatted(c).__getitem__, c.codes) for c in columns), strict=True)
    for row in counted(rows, len(columns[0].codes)):
        sheet.append([cell(*pair) for pair in row])
    book.save(path)


def _held(value: Any) -> Any:
    """A workbook has 15 digits, no time zones, no days before 1900, and whole milliseconds."""
    if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
        is_early = getattr(value, "year", 1900) < 1900
        if is_early or getattr(value, "tzinfo", None) or quantity(value)[1] % 10**6:
            return value.isoformat() if hasattr(value, "isoformat") else str(value)
        return value
    if isinstance(value, int | Decimal):
        return value if Decimal(f"{float(value):.15g}") == value else str(value)
    is_float = isinstance(value, float) and math.isfinite(value)
    return value if is_float or value is None else str(value)


def _formatted(column: Output) -> list[tuple[Any, str | None]]:
    """Return each of a column's distinct values with its number format."""
    origin, cells = column.origin, []
    for value, cell, line in column.cells(WorkbookSheet):
        if origin and line and cell != "":
            cells.append((origin.as_read(line), origin.number_format(line)))
        elif isinstance(value, datetime.datetime) and str(value).endswith(" 00:00:00"):
            cells.append((value.date(), None))
        else:
            is_spelt = isinstance(value, int | float) and isinstance(cell, str)
            cells.append((value, _format_of(cell) if is_spelt else column.number_format))
    return cells


def _format_of(spelling: str) -> str | None:
    """Return the format that shows a number as it was typed, if that was as 1.10 or as 85%."""
    digits = spelling.rstrip("% ").replace(",", ".").rpartition(".")
    decimals, is_percent = digits[2] * bool(digits[1]), spelling.endswith("%")
    if not (is_percent or (decimals.isdecimal() and decimals.endswith("0"))):
        return None
    return ("0." + "0" * len(decimals)).rstrip(".") + '"%"' * is_percent
