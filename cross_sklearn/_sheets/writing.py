"""Writing a sheet that a spreadsheet opens rightly, and in which text stays text."""

import csv
import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from .._base.extras import require
from .._base.files import atomic_path, file_ending
from .._base.labels import as_moment, quantity
from .._base.progress import counted
from .._base.types import Array
from .parquet import arrow_column, take_rows, write_parquet
from .raw_columns import RawColumn
from .spellings import escaped, is_plain, spelt_number
from .workbooks import set_cell

WRITTEN_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")
WORKSHEET_ROWS = 2**20 - 1


@dataclass(frozen=True, eq=False)
class Output:
    """A column: its distinct values, None among them for a blank, and which of them each row has.

    The first values stand for the cells of an input column, their ``origin``, but for those that
    have line 0 there. A file of the same kind gets those very cells: their spelling, their number
    format, or their Arrow type. Other values of a workbook get the ``number_format``.

    ``are_guesses`` says that the values were guessed from text in order to fit. A file with types
    gets those only if every cell is plainly a number or a day, and else gets the text.
    """

    name: str
    values: Sequence[Any]
    codes: Array
    origin: RawColumn | None = None
    number_format: str | None = None
    are_guesses: bool = False

    def lines_in(self, kind: str) -> list[int]:
        """Return the input's line of each value, or 0 if it is from no file of this kind."""
        lines = self.origin.lines if self.origin and self.origin.source.kind == kind else []
        return [*lines, *[0] * (len(self.values) - len(lines))]

    @property
    def spellings(self) -> list[Any]:
        """The input's cell for each value, or None."""
        cells = self.origin.cells if self.origin else []
        return [*cells, *[None] * (len(self.values) - len(cells))]

    @property
    def typed_values(self) -> list[Any]:
        """The values as a workbook or a Parquet file gets them."""
        values, origin = list(self.values), self.origin
        if origin is None:
            return values
        is_text = origin.source.kind == "text"
        pairs = list(zip(values, self.spellings, strict=True))
        guessed = (
            cell
            for value, cell in pairs
            if isinstance(cell, str) and not isinstance(value, str | None)
        )
        if self.are_guesses and not (is_text and all(map(is_plain, guessed))):
            values = [value if value is None or cell is None else cell for value, cell in pairs]
        for k, line in enumerate(() if is_text else origin.lines):
            if line and values[k] is not None and isinstance(cell := origin.as_read(line), bool):
                values[k] = cell
        return values


def check_sheet_ending(path: Path) -> None:
    """Refuse a format that cannot be written."""
    if file_ending(path) not in WRITTEN_ENDINGS:
        raise ValueError(f"Cannot write {path}: a sheet ends in {', '.join(WRITTEN_ENDINGS)}.")


def write_sheet(
    path: Path,
    columns: Sequence[Output],
    separator: str | None,
    mark: str,
    index: Sequence[str] = (),
) -> None:
    """Write the columns whole or not at all.

    A text file gets this separator and decimal mark. A Parquet file tells pandas its ``index``.
    """
    ending = file_ending(path)
    if ending == ".tsv" or separator in (None, " "):
        separator = "\t" if ending != ".csv" else ";" if mark == "," else ","
    with atomic_path(path) as scratch:
        if ending == ".xlsx":
            _write_workbook(scratch, columns)
        elif ending == ".parquet":
            write_parquet(scratch, {c.name: _as_arrow(c).take(c.codes) for c in columns}, index)
        else:
            _write_text(scratch, columns, separator or ",", mark)


def _as_arrow(column: Output) -> Any:
    """Return a column's distinct values: in the input's type, or as text if they mix kinds."""
    values, lines, like = column.typed_values, np.array(column.lines_in("parquet")), None
    if column.origin and column.origin.source.kind == "parquet":
        stored = column.origin.source.table.column(column.origin.number)
        if all(line or value is None for line, value in zip(lines, values, strict=True)):
            return take_rows(stored, lines - 2)
        like = stored.type if column.are_guesses or stored.type == "float32" else None
    known = [value for value in values if value is not None]
    if len({(quantity(value)[0], isinstance(value, bool)) for value in known}) > 1:
        texts = [
            cell if isinstance(cell, str) else str(value)
            for value, cell in zip(values, column.spellings, strict=True)
        ]
        values = [
            None if value is None else text for value, text in zip(values, texts, strict=True)
        ]
    elif any(isinstance(value, datetime.datetime) for value in known):
        values = list(map(as_moment, values))
    return arrow_column(values, like)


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
    return [_text(*pair, mark) for pair in zip(values, column.spellings, strict=True)]


def _text(value: Any, spelling: Any, mark: str) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return escaped(value)
    if isinstance(spelling, str):
        return spelling
    if isinstance(value, Decimal):
        return str(value).replace(".", mark)
    if isinstance(value, int | float):
        return spelt_number(value, mark)
    return str(value) if quantity(value)[0] else escaped(str(value))


def _write_workbook(path: Path, columns: Sequence[Output]) -> None:
    openpyxl = require("openpyxl", "tables")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("runs")
    sheet.freeze_panes = "A2"
    for k, column in enumerate(columns, 1):
        width = max(len(str(value)) for value in (column.name, *column.values[:100]))
        sheet.column_dimensions[openpyxl.utils.get_column_letter(k)].width = min(width, 40) + 3

    def cell(value: Any, number_format: str | None = None) -> Any:
        if number_format is None and (
            value is None or (isinstance(value, float) and math.isfinite(value))
        ):
            return value
        new = set_cell(openpyxl.cell.WriteOnlyCell(sheet), value)
        new.number_format = number_format or new.number_format
        return new

    sheet.append([cell(column.name) for column in columns])
    rows = zip(*(map(_formatted(c).__getitem__, c.codes) for c in columns), strict=True)
    for row in counted(rows, len(columns[0].codes)):
        sheet.append([cell(*pair) for pair in row])
    book.save(path)


def _formatted(column: Output) -> list[tuple[Any, str | None]]:
    """Return each of a column's distinct values with its number format."""
    origin, cells = column.origin, []
    triples = zip(column.typed_values, column.spellings, column.lines_in("workbook"), strict=True)
    for value, spelling, line in triples:
        if origin and line and spelling != "":
            cells.append((origin.as_read(line), origin.number_format(line)))
        elif isinstance(value, datetime.datetime) and str(value).endswith(" 00:00:00"):
            cells.append((value.date(), None))
        else:
            is_spelt = isinstance(value, int | float) and isinstance(spelling, str)
            cells.append((value, _format_of(spelling) if is_spelt else column.number_format))
    return cells


def _format_of(spelling: str) -> str | None:
    """Return the format that shows a number as it was typed, if that was as 1.10 or as 85%."""
    found = re.fullmatch(r"-?\d+(?:[.,](\d*0))?|-?\d+(?:[.,](\d+))? ?(%)", spelling)
    if not (found and any(found.groups())):
        return None
    return ("0." + "0" * len(found[1] or found[2] or "")).rstrip(".") + '"%"' * bool(found[3])
