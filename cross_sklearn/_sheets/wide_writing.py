"""Writing a wide sheet back with new values in some cells, and with the rows that it lacked.

Text that is written as the same kind of text is changed only there. So it keeps its separator,
quotes, line ends and encoding, and the lines above its header.
"""

import io
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from .._base.files import atomic_path, file_ending
from .._base.types import Array
from .absent_rows import AbsentRows
from .cells import Notify
from .series import WideSheet
from .spellings import escaped, is_number, plain_numbers, spelt_number, unit_of_number
from .wide_workbooks import patch_workbook
from .writing import Output, write_sheet

#: For some columns, a value for each row and then for each absent one. NaN leaves a cell as it is.
NewValues = Mapping[int, Array]


def write_wide(
    path: Path, source: Path, sheet: WideSheet, absent: AbsentRows, new: NewValues, notify: Notify
) -> None:
    """Write the sheet that was read from ``source``, whole or not at all."""
    cells, ending = sheet.cells, file_ending(path)
    if cells.kind == "workbook" and ending == ".xlsx":
        patch_workbook(path, source, sheet, absent, new, notify)
    elif cells.kind == "text" and ending == file_ending(source):
        with atomic_path(path) as scratch:
            scratch.write_bytes(cells.encoded(_patched(sheet, absent, new)))
    else:
        columns = _columns(sheet, absent, new, typed=ending in (".xlsx", ".parquet"))
        index = [columns[k].name for k in range(len(cells.index))]
        write_sheet(
            path,
            columns,
            None if cells.separator == "\t" else cells.separator,
            sheet.decimal,
            index,
        )
        if cells.rows[0][0] > 1 or len(cells.rows) > len(sheet.times) + 1:
            notify("a file of another kind holds only the header and the rows that have a time.")


def _columns(sheet: WideSheet, absent: AbsentRows, new: NewValues, typed: bool) -> list[Output]:
    """Return the rows that have a time. If they are to be ``typed``, text becomes what it means."""
    count, added = len(sheet.times), len(absent.times)
    columns: list[Output] = []
    order = np.argsort(np.append(np.arange(count), absent.after), kind="stable")
    for number, column in enumerate(sheet.columns):
        if not (column.name or number in sheet.index or column.counts.keys() - {""}):
            continue  # the margin of a table
        cells, lines = [*column.cells, *[""] * added], [*column.lines, *[0] * added]
        if number in sheet.index:
            cells[count:] = [row[sheet.index.index(number)] for row in absent.cells]
        values = [None if cell == "" else cell for cell in cells]
        if number in sheet.series:
            values[:count] = [None if x != x else x for x in sheet.series[number].tolist()]
        elif (
            sheet.cells.kind == "text" and sheet.index == [number] and (typed or not sheet.is_dated)
        ):
            values = [*sheet.times, *absent.times]
        elif sheet.cells.kind == "text" and typed:
            values = plain_numbers(cells, sheet.decimal)
        for row in np.flatnonzero(~np.isnan(new[number])).tolist() if number in new else ():
            values[row], cells[row], lines[row] = float(new[number][row]), None, 0
        name = column.name or " " * number
        while name in [other.name for other in columns]:
            name += " "
        is_as_read = sheet.cells.kind != "text" and number not in sheet.series
        origin = replace(column, cells=cells, lines=lines)
        columns.append(Output(name, values, order, origin, are_guesses=is_as_read))
    return columns


def _patched(sheet: WideSheet, absent: AbsentRows, new: NewValues) -> str:
    text, separator = sheet.cells.text, sheet.cells.separator
    assert separator is not None
    field = re.compile(rf' *(?:"(?:[^"]|"")*")?[^{re.escape(separator)}\r\n]*')
    starts = [0, *accumulate(map(len, io.StringIO(text, newline="")))]
    line_end = (re.search(r"\r\n?|\n", text) or ["\n"])[0]
    rows = {line: row for row, line in enumerate(sheet.columns[0].lines)}
    added, count = defaultdict(list), len(sheet.times)
    for number, row in enumerate(absent.after.tolist()):
        added[row].append(number)
    signs = {number: _percent_sign(sheet.columns[number].cells) for number in new}

    def quoted(cell: str) -> str:
        return '"' + cell.replace('"', '""') + '"' if separator in cell or '"' in cell else cell

    def fill_in(fields: list[str], row: int) -> list[str]:
        for number, values in new.items():
            if not np.isnan(values[row]):
                fields += [""] * (number + 1 - len(fields))
                fields[number] = quoted(
                    spelt_number(float(values[row]), sheet.decimal) + signs[number]
                )
        return fields

    parts, done = [], 0
    for line, cells in sheet.cells.rows:
        fields: list[str] = []
        at = starts[line - 1]
        parts.append(text[done:at])
        for cell in cells:
            found = field.match(text, at + bool(fields))
            assert found is not None
            fields.append(quoted(escaped(cell)) if _would_run(cell) else found[0])
            at = done = found.end()
        parts.append(separator.join(fill_in(fields, rows[line]) if line in rows else fields))
        for number in added.get(rows.get(line), ()):
            fields = ['""' * (separator == " ")] * len(sheet.columns)
            for column, cell in zip(sheet.index, absent.cells[number], strict=True):
                fields[column] = quoted(cell)
            parts.append(line_end + separator.join(fill_in(fields, count + number)))
    return "".join([*parts, text[done:]])


def _would_run(cell: str) -> bool:
    """Tell text that a spreadsheet would take for a formula."""
    if not cell.startswith(("=", "+", "-", "@")) or escaped(cell) == cell:
        return False
    return not (is_number(cell) or re.fullmatch(r'="[^"]*"', cell))


def _percent_sign(cells: list[Any]) -> str:
    signs = [unit_of_number(cell) == "%" for cell in cells[:1000] if is_number(cell)]
    return "%" * (2 * sum(signs) > len(signs))
