"""Numbers and dates as people write them."""

import datetime
import math
import re
from decimal import Decimal
from typing import Any

from .._base.extras import require
from .._base.levels import LARGEST_EXACT

#: What stands for a result that is missing, in lower case and without spaces.
GAP_WORDS = frozenset(
    ["", *"- -- – — ? . na n/a n.a. #n/a #na <na> nan null none nil missing \\n".split()]  # noqa: RUF001, SIM905
)
_SPACES = " \u00a0\u202f\u2009'\u2019"
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_UNITS = re.compile(r"[%$€£¥₹]|^(?:USD|EUR|GBP|CHF)|(?:USD|EUR|GBP|CHF)$")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:([{other}{_SPACES}])(?:\d{{2,3}}\1)*\d{{3}}))"
        rf"(?:\{mark}\d*)?|\{mark}\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/]*[!?]|#(?:N/[ADB]|NV|Н/Д|GETTING_DATA)|#{3,}|Err:\d{3}")  # noqa: RUF001
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?"
_TIME = rf"(?:(?:T|,? +)({_CLOCK}(?: ?(?:Z|UTC|[+-]\d\d:?\d\d))?))?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_TIME}", re.IGNORECASE)
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}|\d\d){_TIME}", re.IGNORECASE)
_MONTH_NAME = re.compile(
    r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", re.IGNORECASE
)


def is_spreadsheet_error(cell: Any) -> bool:
    """Tell what a spreadsheet shows for a formula that failed, in any language."""
    return isinstance(cell, str) and bool(_ERROR.fullmatch(cell))


def narrow(text: str) -> str:
    """Turn the full-width digits and signs of East Asian keyboards into ASCII."""
    return text.translate(_FULL_WIDTH)


def unit_of_number(cell: Any) -> str:
    """Return the percent or currency sign of a cell, if it has one."""
    return "".join(_UNITS.findall(cell)) if isinstance(cell, str) else ""


def parse_number(cell: Any, mark: str) -> float | None:
    """Return a cell's finite number under a decimal mark, or None. A long integer stays exact."""
    if not isinstance(cell, str):
        sound = isinstance(cell, int | float | Decimal) and not isinstance(cell, bool)
        return float(cell) if sound and math.isfinite(cell) else None
    text = re.sub("[\u2212\u2013]", "-", _UNITS.sub("", narrow(cell).removeprefix("'"))).strip()
    if negative := re.fullmatch(r"\((.+)\)|([^-]+)-|- +(.+)", text):
        text = "-" + "".join(filter(None, negative.groups())).strip()
    if not _NUMBER[mark].fullmatch(text):
        return None
    digits = re.sub(rf"[^\d{mark}eE+-]", "", text).replace(",", ".")
    if not math.isfinite(number := float(digits)):
        return None
    return (
        int(digits) if abs(number) >= LARGEST_EXACT and digits.lstrip("+-").isdecimal() else number
    )


def is_number(cell: Any) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return any(parse_number(cell, mark) is not None for mark in ".,")


def is_date(cell: Any) -> bool:
    """Tell whether a cell is a date or a time, with the day or the month first."""
    return any(parse_date(cell, order) is not None for order in ("dmy", "mdy"))


def is_plain(cell: str) -> bool:
    """Tell text that can be nothing but a number or a day, and so may get that type in a workbook.

    A ratio such as 1:10, a code such as (1) or 1E5, and a month such as Mar-24 are not.
    """
    if not re.search(r"[^-\d\s.,'\u2019e+E]|^\+|-$|^-?0\d|E\d", cell) and is_number(cell):
        return True
    is_day = bool(re.search(r"\d{4}", cell)) and len(re.findall(r"[^\W_]+", cell)) >= 3
    return is_day and is_date(cell)


def plain_numbers(cells: list[str], mark: str) -> list[Any]:
    """Return cells with None for a blank, and text that is a plain number as that number."""
    number = re.compile(rf"(?=.{{1,15}}$)-?(0|[1-9][0-9]*)(\{mark}[0-9]+)?")

    def typed(cell: str) -> Any:
        if found := number.fullmatch(cell):
            return float(cell.replace(",", ".")) if found[2] else int(cell)
        return cell or None

    return list(map(typed, cells))


def spelt_number(number: float, mark: str) -> str:
    """Return the shortest text that is this number, under a decimal mark."""
    return repr(number).removesuffix(".0").replace(".", mark)


def parse_date(cell: Any, order: str) -> Any:
    """Return the date or time that a cell is, or None. ``order`` is "dmy" or "mdy"."""
    if not isinstance(cell, str):
        return (
            cell if isinstance(cell, datetime.date | datetime.time | datetime.timedelta) else None
        )
    stamp, cell = require("pandas", "tables").Timestamp, narrow(cell)
    try:
        if re.fullmatch(_CLOCK, cell, re.IGNORECASE):
            return stamp(f"2000-01-01 {cell}").time()
        if found := re.fullmatch(r"(\d{4})[-/](\d\d)|(\d\d?)/(\d{4})", cell):
            return datetime.datetime(int(found[1] or found[4]), int(found[2] or found[3]), 1)
        if found := _YEAR_FIRST.fullmatch(cell):
            year, month, day, time = found.groups()
        elif found := _YEAR_LAST.fullmatch(cell):
            day, between, month, year, time = found.groups()
            # With dots the day comes first everywhere.
            day, month = (month, day) if order == "mdy" and between != "." else (day, month)
            year = year if len(year) == 4 else datetime.datetime.strptime(year, "%y").year
        elif re.fullmatch(r"[A-Za-z]{3}-\d\d", cell):
            return datetime.datetime.strptime(cell, "%b-%y")
        elif _MONTH_NAME.search(cell) and re.search(r"\d{4}|\d.*[- ]\d\d$", cell):
            return stamp(cell).to_pydatetime()
        else:
            return None
        date = datetime.date(int(year), int(month), int(day))
        return stamp(f"{date} {time or ''}").to_pydatetime()
    except (ValueError, OverflowError):
        return None


def escaped(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{text}" if _is_formula(text.lstrip("'")) else text


def unescaped(text: str) -> str:
    """Undo that, and the form ="007" that keeps zeros."""
    if quoted := re.fullmatch(r'="([^"]*)"', text):
        return quoted[1]
    return text[1:] if text.startswith("'") and _is_formula(text.lstrip("'")) else text


def _is_formula(text: str) -> bool:
    return text.startswith(("=", "+", "-", "@", "\t", "\r")) and bool(text.strip("+-"))
