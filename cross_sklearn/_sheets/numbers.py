"""Numbers as people write them, and the numbers of a column. What is unclear names its flag."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from .._base.levels import LARGEST_EXACT
from .._base.types import Array
from .sheet import Column, folded

#: What stands for a result that is missing, in lower case and without spaces.
GAP_WORDS = frozenset(
    ["", *"- -- – — ? . na n/a n.a. #n/a #na <na> nan null none nil missing \\n".split()]  # noqa: RUF001, SIM905
)
#: Among percentages, plain numbers that are all under this may be fractions, such as 0.85.
LARGEST_FRACTION = 2
#: The full-width signs of East Asian keyboards, and the dashes that stand for a minus.
AS_ASCII = {code + 0xFEE0: code for code in range(0x21, 0x7F)} | {0x2212: 0x2D, 0x2013: 0x2D}

_THOUSANDS = ".,' \u00a0\u202f\u2009\u2019"
_UNITS = re.compile(r"[%$€£¥₹]|USD|EUR|GBP|CHF")
_PERCENT = re.compile(r"%|per ?cent|pct", re.IGNORECASE)
_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')  # in a number format


def parse_number(cell: Any, mark: str) -> float | None:
    """Return a cell's finite number under a decimal mark, or None. A long integer stays exact."""
    if not isinstance(cell, str):
        sound = isinstance(cell, int | float | Decimal) and not isinstance(cell, bool)
        return float(cell) if sound and math.isfinite(cell) else None
    text, sign = _UNITS.sub("", cell.translate(AS_ASCII)).removeprefix("'").strip(), 1
    if text[:1] + text[-1:] == "()" or "-" in (text[:1], text[-1:]):  # as in (7.25) and 7.25-
        text, sign = text.strip("()- "), -1
    whole, point, fraction = text.partition(mark)
    first, *groups = whole.split(next((c for c in whole if c in _THOUSANDS), " "))
    if groups and not (len(groups[-1]) == 3 and first[:1] not in "0" and len(first) <= 3):
        return None
    try:
        number = float(digits := "".join([first, *groups, point and ".", fraction]))
    except ValueError:
        return None
    if not math.isfinite(number) or "_" in digits or not all(g[1:].isdecimal() for g in groups):
        return None
    return sign * (int(digits) if number >= LARGEST_EXACT and digits.isdecimal() else number)


def is_number(cell: Any) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return any(parse_number(cell, mark) is not None for mark in ".,")


def parse_reading(cell: Any, mark: str) -> float | None:
    """Return a number. An upper limit such as <0.25 counts as its half, and another as itself."""
    if not is_limit(cell):
        return parse_number(cell, mark)
    number = parse_number(cell[1:].removeprefix("="), mark)
    return number / 2 if number and number > 0 and cell[0] in "<≤" else number


def is_limit(cell: Any) -> bool:
    """Tell a result such as <0.25, of which only a limit is known."""
    return isinstance(cell, str) and cell[:1] in ("<", "≤", ">", "≥")


def is_reading(cell: Any) -> bool:
    """Tell whether a cell is a number or a limit under either decimal mark."""
    return any(parse_reading(cell, mark) is not None for mark in ".,")


def spelt_number(number: float | Decimal, mark: str) -> str:
    """Return the shortest text that is this number, under a decimal mark."""
    return str(number).removesuffix(".0" * isinstance(number, float)).replace(".", mark)


def unit_of_number(cell: Any) -> str:
    """Return the percent or currency sign of a cell, if it has one."""
    return "".join(_UNITS.findall(cell)) if isinstance(cell, str) else ""


def is_percent_format(number_format: str | None) -> bool:
    """Tell whether a format shows a hundred times the stored number, with a percent sign."""
    return "%" in _LITERALS.sub("", number_format or "")


class Marks(NamedTuple):
    """The decimal mark that a flag or a sheet's numbers show, if any, and the one to write."""

    shown: str | None
    written: str

    @classmethod
    def of(cls, columns: Sequence[Column]) -> "Marks":
        """Take the mark on which some columns agree."""
        sheet, marks = columns[0].sheet, set[str]()
        for column in columns:
            texts = [c for c in column.counts if isinstance(c, str) and folded(c) not in GAP_WORDS]
            sound = [m for m in ".," if all(parse_reading(c, m) is not None for c in texts)]
            marks.update(sound * (len(sound) == 1))
        shown = sheet.options.decimal or (marks.pop() if len(marks) == 1 else None)
        return cls(shown, shown or ".,"[sheet.separator == ";"])


def numbers_of(
    column: Column, cells: list[Any], marks: Marks, parse: Any = parse_number
) -> dict[Any, Any] | None:
    """Return the number of each of some cells, or None if no one mark reads them all."""
    ways = column.sheet.options.decimal or ".,"
    found = [{cell: parse(cell, mark) for cell in cells} for mark in ways]
    found = [numbers for numbers in found if None not in numbers.values()]
    if len(found) < 2 or found[0] == found[1]:
        return found[0] if found else None
    # Between commas, a point is a decimal point unless some number shows otherwise.
    is_plain = column.sheet.separator in (",", None) and not any("," in str(c) for c in cells)
    if marks.shown or is_plain:
        return found[marks.shown == ","]
    cell = next(cell for cell in cells if found[0][cell] != found[1][cell])
    advice = "Name the decimal mark with --decimal . or --decimal ,"
    raise column.fault(cell, f"could be {found[0][cell]:g} or {found[1][cell]:g}. {advice}")


def measured_cells(column: Column) -> list[Any]:
    """Return the distinct cells that are no gaps."""
    gaps = GAP_WORDS | set(map(folded, column.sheet.options.missing))
    return [cell for cell in column.counts if folded(cell) not in gaps]


def read_results(column: Column, marks: Marks) -> Array:
    """Return a number for each row, with NaN for gaps."""
    options, cells = column.sheet.options, measured_cells(column)
    if (values := numbers_of(column, cells, marks, parse_reading)) is None:
        ways = options.decimal or ".,"
        cell = min(([c for c in cells if parse_reading(c, m) is None] for m in ways), key=len)[0]
        if is_reading(cell):
            raise column.fault(cell, "has another decimal mark than the rest. Correct it.")
        flag = f"--missing {str(cell)!r}"
        if folded(cell).lstrip("+-") in ("inf", "infinity"):
            way = f"For a run that diverged, enter a very poor value. For a gap, pass {flag}."
            raise column.fault(cell, f"is infinite. {way}")
        raise column.fault(cell, f"is no number. Correct it, or count it as a gap with {flag}.")
    for cell in [cell for cell in cells if is_limit(cell)][:1]:
        column.remark(cell, f"is a limit. Such cells stay, and this counts as {values[cell]:g}.")
    units = Counter(unit_of_number(cell) for cell in cells if values[cell])
    plain = [abs(values[cell]) for cell in cells if not unit_of_number(cell)]
    if _PERCENT.search(column.name) and max(plain, default=0) >= LARGEST_FRACTION:
        del units[""]  # the header gives them their unit
    if len(units) > 1 and ("%" in units or len(units.keys() - {""}) > 1):
        rarest = units.most_common()[-1][0]
        cell = next(c for c in cells if values[c] and unit_of_number(c) == rarest)
        raise column.fault(cell, "has another unit than the rest. Write all results alike.")
    # A code such as -999 is the same number however it is written, as -999.0 or as -999,00.
    codes = {parse_number(text, ".") or parse_number(text, ",") for text in options.missing}
    values = {cell: number for cell, number in values.items() if number not in codes}
    return np.array([values.get(cell, np.nan) for cell in column.cells], dtype=float)


def as_results(column: Column) -> Column:
    """Return the cells as shown, of which one that is merged over several rows counts once."""
    merged, pairs = column.sheet.merged, enumerate(zip(column.cells, column.lines, strict=True))
    copies = [k for k, (cell, line) in pairs if (line, column.number) in merged and cell != ""]
    cells = list(column.cells)
    for k in copies:
        cells[k] = ""
    if copies:
        column.sheet.notify(
            f"{column.at(copies)}: the cell is merged with the one above. A merged result counts "
            "once, in its first row. If it holds for each, type it in each."
        )
    return as_shown(replace(column, cells=cells))


def as_shown(column: Column) -> Column:
    """Return a column with a workbook's percent cells in the unit of its plain numbers.

    A cell that shows 68.2% stores 0.682. Among numbers such as 70 it counts as 68.2. Among
    fractions, and in a column of percent cells alone, it stays 0.682.
    """
    if not column.sheet.formats:
        return column
    cells, percent, largest = list(column.cells), [], 0.0
    for k, (cell, line) in enumerate(zip(cells, column.lines, strict=True)):
        if isinstance(cell, int | float) and is_percent_format(column.number_format(line)):
            percent += [k] * bool(cell)
        elif "%" not in str(cell):
            largest = max(largest, abs(parse_number(cell, ".") or parse_number(cell, ",") or 0))
    if not (percent and largest):
        return column
    for k in percent if largest >= LARGEST_FRACTION else ():
        cells[k] = float(f"{100 * cells[k]:.15g}")
    column.sheet.notify(
        f"{column.at(percent)}: {100 * column.cells[percent[0]]:.6g}% is in percent format among "
        f"plain numbers, and was taken as {cells[percent[0]]:.6g}."
    )
    return replace(column, cells=cells)
