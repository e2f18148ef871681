"""Writing a workbook of series back with new values in some cells, and the rows that it lacked.

Everything else stays: the styles, the lines around the table, and the other worksheets.
"""

import bisect
import copy
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._base.extras import require
from .._base.files import atomic_path, existing
from .._base.types import Array
from .absent_rows import AbsentRows
from .cells import Notify
from .series import WideSheet
from .workbooks import formulas_in, load_workbook, set_cell

#: Folders and files of a workbook that openpyxl drops, or keeps only in part.
_FRAGILE = {"xl/charts/": "charts", "xl/media/": "pictures", "xl/vbaProject": "macros"}


def patch_workbook(
    path: Path,
    source: Path,
    sheet: WideSheet,
    absent: AbsentRows,
    new: Mapping[int, Array],
    notify: Notify,
) -> None:
    """Write a copy of ``source`` with the ``new`` values that are not NaN, whole or not at all."""
    book = _with_results(existing(source), sheet.cells.tab, bool(absent.times), notify)
    page, old = book[sheet.cells.tab], np.array(sheet.columns[0].lines)
    for merged in list(page.merged_cells.ranges):  # the rows under a merged reading were gaps
        is_reading = any(merged.min_col <= number + 1 <= merged.max_col for number in new)
        if is_reading and old[0] <= merged.min_row <= old[-1]:
            page.unmerge_cells(str(merged))
    above = old[absent.after]
    moved = _make_room(page, sorted(above.tolist()))
    # Absent rows that follow the same row are listed together, in their order.
    starts = {line: k for k, line in reversed(list(enumerate(above.tolist())))}
    added = [moved(line) + 1 + k - starts[line] for k, line in enumerate(above.tolist())]
    for line, model, times in zip(added, above.tolist(), absent.cells, strict=True):
        cells = dict(zip(sheet.index, times, strict=True))
        for number in range(len(sheet.columns)):
            cell, like = page.cell(line, number + 1), page.cell(moved(model), number + 1)
            if number in cells and type(cell).__name__ != "MergedCell":
                set_cell(cell, cells[number])
            for part in ("font", "border", "alignment", "number_format"):
                setattr(cell, part, copy.copy(getattr(like, part)))
    lines = [*map(moved, old.tolist()), *added]
    for number, values in new.items():
        usual = sheet.columns[number].usual_format or "General"
        for row in np.flatnonzero(~np.isnan(values)).tolist():
            page.cell(lines[row], number + 1, float(values[row])).number_format = usual
    with atomic_path(path) as scratch:
        book.save(scratch)


def _with_results(source: Path, tab: str, rows_move: bool, notify: Notify) -> Any:
    """Return a workbook in which results stand for the formulas that could not be kept.

    openpyxl writes a formula without its result, and does not follow rows that move. So only the
    other worksheets keep their formulas, and only if no row is added.
    """
    book, results = load_workbook(source, with_formulas=True), None
    for page in book.worksheets:
        if not (formulas := formulas_in(page)):
            continue
        if page.title != tab and not rows_move:
            notify(
                f"the formulas of worksheet {page.title!r} have no results until a spreadsheet "
                "program has saved the file."
            )
            continue
        if results is None:
            results = load_workbook(source, with_formulas=False)
        for cell in formulas:
            set_cell(cell, results[page.title][cell.coordinate].value)
        notify(f"the formulas of worksheet {page.title!r} were replaced by their old results.")
    with zipfile.ZipFile(source) as archive:
        found = [
            what
            for start, what in _FRAGILE.items()
            if any(n.startswith(start) for n in archive.namelist())
        ]
    if found:
        notify(f"the workbook's {' and '.join(found)} may be changed or lost.")
    return book


def _make_room(page: Any, above: list[int]) -> Callable[[int], int]:
    """Move the rows down for a new one under each of some lines. Return where a line goes."""

    def moved(line: int) -> int:
        return line + bisect.bisect_left(above, line)

    if not above:
        return moved
    area = require("openpyxl.worksheet.cell_range", "tables").CellRange
    merged, width, last = (
        [area(str(r)) for r in page.merged_cells.ranges],
        page.max_column,
        page.max_row,
    )
    for cells in merged:
        page.unmerge_cells(str(cells))
    for line in sorted(set(above), reverse=True):
        if line < last:
            page.move_range(area(None, 1, line + 1, width, last), rows=moved(line + 1) - line - 1)
        last = line

    def stretched(cells: Any) -> str:
        return str(
            area(None, cells.min_col, moved(cells.min_row), cells.max_col, moved(cells.max_row))
        )

    for cells in merged:
        page.merge_cells(stretched(cells))
    tables = list(page.tables.values())
    for part in [page.auto_filter, *tables, *(table.autoFilter for table in tables)]:
        if part is not None and part.ref and any(char.isdigit() for char in part.ref):
            part.ref = stretched(area(part.ref))
    return moved
