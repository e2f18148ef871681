"""The rows that a wide sheet lacks, with their times spelt as the sheet spells them."""

import datetime
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.extras import require
from .._base.labels import as_moment
from .._base.types import Array
from .series import WideSheet
from .spellings import is_number, parse_date, spelt_number

_MOST_ADDED = 100  # for each row that is there


@dataclass(frozen=True, eq=False)
class AbsentRows:
    """Their ``times``, the sheet's row that each comes ``after``, and the cells of its index."""

    times: list[Any]
    after: Array
    cells: list[list[Any]]

    @classmethod
    def of(cls, sheet: WideSheet, step: float | None) -> "AbsentRows":
        """Return a row for every ``step`` within each pause, in seconds if the times are dates."""
        if step is None:
            return cls([], np.zeros(0, dtype=np.int64), [])
        positions = sheet.positions
        order = np.argsort(positions, kind="stable")
        pauses = np.diff(positions[order])
        if 3 * np.count_nonzero(pauses == 0) > len(pauses):
            raise ValueError(
                "--every needs one row for each time, but many times are repeated. If the clock "
                "has a column of its own, give --index for that too."
            )
        counts = np.maximum(np.rint(pauses / step) - 1, 0)
        if counts.sum() > _MOST_ADDED * len(order):
            longest = order[pauses.argmax() + 1]
            raise ValueError(
                f"--every would add {counts.sum():,.0f} rows to {len(order):,}, which is more than "
                f"{_MOST_ADDED} times as many. Give a longer step, or check the time in line "
                f"{sheet.columns[0].lines[longest]}, which ends the longest pause."
            )
        falls, times, after = positions[0] > positions[-1], [], []
        for k in np.flatnonzero(counts).tolist():
            start, steps = sheet.times[order[k]], range(1, int(counts[k]) + 1)
            unit = datetime.timedelta(seconds=step) if sheet.is_dated else step
            times += [as_moment(start) + n * unit for n in (steps[::-1] if falls else steps)]
            after += [order[k + falls]] * len(steps)
        spellers = [_speller(sheet, column) for column in sheet.index]
        cells = [
            [spell(time, row) for spell in spellers] for time, row in zip(times, after, strict=True)
        ]
        return cls(times, np.array(after, dtype=np.int64), cells)


def _speller(sheet: WideSheet, column: int) -> Callable[[Any, int], Any]:
    """Return what spells a time as the cell of an index column does in a given row."""
    cells, patterns = sheet.columns[column].cells, {}

    def spell(time: Any, row: int) -> Any:
        cell, is_text = cells[row], isinstance(cells[row], str)
        if isinstance(time, datetime.datetime) and is_number(cell):
            if len(digits := str(cell)) >= 8 and digits.isdecimal():  # as in 20240131
                return type(cell)(time.strftime("%Y%m%d%H%M%S")[: len(digits)])
            time = (time - sheet.cells.epoch) / datetime.timedelta(days=1)
        if isinstance(time, float):
            number = float(f"{time:.15g}")
            return spelt_number(number, sheet.decimal) if is_text else number
        if isinstance(time, datetime.timedelta):
            if isinstance(cell, datetime.timedelta):
                return time
            time = datetime.datetime(2000, 1, 1) + time
        if isinstance(parse_date(cell, "dmy"), datetime.time):
            short = is_text and cell.count(":") == 1 and not time.second
            return time.time().isoformat("minutes" if short else "auto") if is_text else time.time()
        if len(sheet.index) > 1:
            time = datetime.datetime.combine(time.date(), datetime.time())
        if not is_text:
            return time
        if row not in patterns:
            patterns[row] = _pattern(cell, sheet.times[row])
        text = time.strftime(patterns[row])
        if re.search(r"[+-]\d\d:\d\d$", cell):
            text = re.sub(r"([+-]\d\d)(\d\d)$", r"\1:\2", text)
        text = text.replace("+0000", "Z") if cell.endswith("Z") else text
        is_whole = "%S" in patterns[row] or not time.second
        is_whole &= "%M" in patterns[row] or time.time() == datetime.time()
        is_whole &= "%f" in patterns[row] or not time.microsecond
        return text if is_whole else time.isoformat(" ")

    return spell


def _pattern(cell: str, time: datetime.datetime) -> str:
    """Return the format in which a cell spells the day of this time."""
    guess = require("pandas.tseries.api", "tables").guess_datetime_format
    # With the year in two digits there is no guess, so it is made for one of four.
    longer = re.sub(r"^(\d\d?([-/.])\d\d?\2)\d\d(?!\d)", rf"\g<1>{time.year}", cell)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # that the other order fits better
        found = [guess(longer, dayfirst=first) for first in (False, True)]
    if re.match(r"\d\d?\.", cell):
        found.reverse()
    for pattern in filter(None, found):
        if datetime.datetime.strptime(longer, pattern).date() == time.date():
            return pattern if longer == cell else pattern.replace("%Y", "%y")
    return "%Y-%m-%d %H:%M:%S%z"
