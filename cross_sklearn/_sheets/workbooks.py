"""Sheets in Excel workbooks. Their cells are streamed, so an empty stretch costs nothing."""

import warnings
import zipfile
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._base.extras import require
from .._base.files import reading
from .sheet import Edits, Header, Notify, Options, Place, Row, Sheet, count_filled, folded
from .workbook_xml import Package, merged_ranges, patch_workbook, place_of


@dataclass(eq=False, kw_only=True)
class WorkbookSheet(Sheet):
    """The worksheet named ``tab``."""

    tab: str

    def patch(self, scratch: Path, edits: Edits, mark: str) -> None:
        patch_workbook(self, self.tab, scratch, edits)


def read_workbook(path: Path, header: Header, options: Options, notify: Notify) -> WorkbookSheet:
    """Read the worksheet of ``--sheet``, or else the one that holds the table."""
    load = require("openpyxl", "tables").load_workbook
    with (
        reading(path, "a workbook"),
        warnings.catch_warnings(action="ignore", category=UserWarning),  # of unknown styles
        path.open("rb") as stream,
        closing(load(stream, read_only=True, data_only=True)) as book,
    ):
        names = [page.title for page in book.worksheets]
        wanted = [n for n in names if options.sheet is None or folded(n) == folded(options.sheet)]
        cells = {name: _cells(book[name]) for name in wanted}
    tabs = {name: header.rows_from(list(rows.items())) for name, (rows, _) in cells.items()}
    chosen = [name for name, rows in tabs.items() if rows and header.is_named_in(rows[0][1])]
    filled = [name for name, rows in tabs.items() if len(rows) > 1] or wanted[:1]
    chosen = chosen or [name for name in filled if not _is_prose(tabs[name])] or filled
    if len(chosen) != 1:
        raise ValueError(f"it has the worksheets {names}. Choose one with --sheet.")
    (rows, formats), merged = cells[chosen[0]], set()
    with zipfile.ZipFile(path) as archive:
        page = (package := Package(archive))[package.worksheet(chosen[0])]
    for _, (left, top, _, bottom) in merged_ranges(page):
        for line in (n for n in range(top + 1, min(bottom, max(rows, default=0)) + 1) if n in rows):
            if left <= len(rows.get(top, ())):
                rows[line] += [""] * (left - len(rows[line]))
                rows[line][left - 1] = rows[top][left - 1]
                formats[line, left - 1] = formats.get((top, left - 1))
                merged.add((line, left - 1))
    formulas = [formula.getparent() for formula in page.iterfind("{*}sheetData/*/*/{*}f")]
    for cell in (c for c in formulas if not c.findtext("{*}v") and c.get("t") != "str"):
        raise ValueError(
            f"cell {cell.get('r')}: the formula has no stored result. Open the workbook in a "
            "spreadsheet program, and save it."
        )
    about: dict[str, Any] = {"tab": chosen[0], "formats": formats, "epoch": book.epoch}
    about |= {"formulas": frozenset(map(place_of, formulas)), "merged": frozenset(merged)}
    found = header.rows_from(list(rows.items()))
    return WorkbookSheet(rows=found, options=options, notify=notify, path=path, **about)


def _cells(page: Any) -> tuple[dict[int, list[Any]], dict[Place, Any]]:
    """Return the rows that hold anything, and the number formats in those but for General."""
    page.reset_dimensions()  # or each row would be as wide as the farthest styled cell
    rows, formats = {}, dict[Place, Any]()
    for line, row in enumerate(page.iter_rows(), 1):
        if filled := [k for k, cell in enumerate(row) if cell.value is not None]:
            rows[line] = ["" if c.value is None else c.value for c in row[: filled[-1] + 1]]
            shown = ((k, cell.number_format) for k, cell in enumerate(row))
            formats |= {(line, k): form for k, form in shown if form not in (None, "General")}
    return rows, formats


def _is_prose(rows: list[Row]) -> bool:
    """Tell whether these are lines of text, as on a "Read me" worksheet, and no table."""
    return all(count_filled(row) == 1 and all(isinstance(c, str) for c in row) for _, row in rows)
