"""The cells of an Excel workbook, with their number formats."""

import datetime
import math
import re
import warnings
from decimal import Decimal
from pathlib import Path
from typing import Any

from .._base.extras import require
from .._base.files import reading
from .._base.labels import quantity
from .cells import Cells, Header, Place, Row, count_filled, folded
from .spellings import escaped

_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')  # in a number format


def load_workbook(path: Path, with_formulas: bool) -> Any:
    """Return a workbook with its formulas, or with their stored results in place of them."""
    load = require("openpyxl", "tables").load_workbook
    with reading(path, "a workbook"), warnings.catch_warnings(), path.open("rb") as stream:
        warnings.simplefilter("ignore", UserWarning)  # of styles that openpyxl cannot keep
        return load(stream, data_only=not with_formulas)


def formulas_in(sheet: Any) -> list[Any]:
    """Return the cells of a worksheet that hold a formula."""
    return [cell for row in sheet.iter_rows() for cell in row if cell.data_type == "f"]


def read_workbook(path: Path, header: Header, tab: str | None) -> Cells:
    """Read the worksheet ``tab``, or else the one that holds the table."""
    book = load_workbook(path, with_formulas=False)
    tabs = {s.title: header.rows_from(_worksheet_rows(s)) for s in book.worksheets}
    chosen = [name for name in tabs if tab is not None and folded(name) == folded(tab)]
    if tab is None:
        chosen = [name for name, rows in tabs.items() if rows and header.is_named_in(rows[0][1])]
        filled = [name for name, rows in tabs.items() if len(rows) > 1] or list(tabs)[:1]
        chosen = chosen or [name for name in filled if not _is_prose(tabs[name])] or filled
    if len(chosen) != 1:
        raise ValueError(f"{path} has the worksheets {list(tabs)}. Choose one with --sheet.")
    sheet = book[chosen[0]]
    for cell in formulas_in(load_workbook(path, with_formulas=True)[sheet.title]):
        if sheet[cell.coordinate].value is None and sheet[cell.coordinate].data_type == "n":
            raise ValueError(
                f"{path}, cell {cell.coordinate}: the formula has no stored result. Open the "
                "workbook in a spreadsheet program, and save it."
            )
    filled_cells = (cell for row in sheet.iter_rows() for cell in row if cell.value is not None)
    formats = {
        (c.row, c.column - 1): c.number_format for c in filled_cells if c.number_format != "General"
    }
    copies = _merged_copies(sheet)
    formats |= {place: formats[first] for place, first in copies.items() if first in formats}
    return Cells(
        tabs[sheet.title],
        "workbook",
        tab=sheet.title,
        formats=formats,
        epoch=book.epoch,
        merged=frozenset(copies),
    )


def _is_prose(rows: list[Row]) -> bool:
    """Tell whether these are lines of text, as on a "Read me" worksheet, and no table."""
    return all(
        count_filled(cells) == 1 and all(isinstance(cell, str) for cell in cells)
        for _, cells in rows
    )


def _worksheet_rows(sheet: Any) -> list[Row]:
    rows = [["" if cell is None else cell for cell in row] for row in sheet.values]
    for (line, column), (first, _) in _merged_copies(sheet).items():
        rows[line - 1][column] = rows[first - 1][column]
    return list(enumerate(rows, 1))


def _merged_copies(sheet: Any) -> dict[Place, Place]:
    """Map each place under a cell that is merged downwards to that cell."""
    return {
        (line, merged.min_col - 1): (merged.min_row, merged.min_col - 1)
        for merged in sheet.merged_cells.ranges
        for line in range(merged.min_row + 1, min(merged.max_row, sheet.max_row) + 1)
    }


def is_percent_format(number_format: str | None) -> bool:
    """Tell whether a format shows a hundred times the stored number, with a percent sign."""
    return "%" in _LITERALS.sub("", number_format or "")


def set_cell(cell: Any, value: Any) -> Any:
    """Give a cell a value, as text if a workbook would change it, and return the cell."""
    value = _held(value)
    if not isinstance(value, str):
        cell.value = value
        return cell
    cell.value = require("openpyxl.cell.cell", "tables").ILLEGAL_CHARACTERS_RE.sub(" ", value)
    cell.data_type = "s"  # or what starts with = would be a formula
    cell.quotePrefix = escaped(value) != value
    return cell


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
