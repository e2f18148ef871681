"""The dates of a column, the times of a log's rows, and the times that it lacks."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.extras import require
from .._base.labels import as_moment, describe_label, distance_from, quantity
from .._base.types import Array
from .._io.dates import UnclearDateError, is_date, read_dates, spelt_like
from .._io.times import with_missing_times
from .numbers import Marks, is_number, numbers_of, parse_number, spelt_number
from .sheet import Column
from .split_times import Speller, joined

_SERIAL_DAYS = 10_000, 100_000  # as a spreadsheet counts them, from 1927 to 2173
_MOST_ADDED = 100  # rows, for each row that is there
_DAY = datetime.timedelta(days=1)


def dates_of(column: Column) -> dict[Any, Any] | None:
    """Return the date or time of each cell, or None if they are not all of one such kind.

    Among dates, a number such as 45292 is a date that has lost its format.
    """
    serials = _serial_dates(column)
    rest = [cell for cell in column.counts if cell not in serials]
    if not (rest and all(map(is_date, rest))):
        return None
    try:
        texts = [cell for cell in rest if isinstance(cell, str)]
        dates = {c: c for c in rest} | read_dates(texts, column.sheet.options.dates) | serials
    except UnclearDateError as error:
        advice = "Name the order with --dates dmy, mdy or ymd, or correct the cell."
        raise column.fault(error.args[0], f"{error.args[1]} {advice}") from None
    if len({quantity(date)[0] for date in dates.values()}) > 1:
        return None
    for cell, date in list(serials.items())[:1]:
        column.remark(cell, f"stands among dates, and was taken as {describe_label(date)}.")
    return dates


def _serial_dates(column: Column) -> dict[Any, datetime.datetime]:
    days = {cell: parse_number(str(cell).replace(",", "."), ".") or 0 for cell in column.counts}
    convert, (low, high) = require("openpyxl.utils.datetime", "tables").from_excel, _SERIAL_DAYS
    return {cell: convert(n, column.sheet.epoch) for cell, n in days.items() if low <= n < high}


@dataclass(frozen=True, eq=False)
class Times:
    """The date, duration or number of each row, and its position, which for dates is in seconds.

    Each column that gives them has a speller.
    """

    values: list[Any]
    positions: Array
    spellers: dict[Column, Speller]

    @classmethod
    def of(cls, columns: Sequence[Column], marks: Marks, needs_dates: bool) -> "Times":
        """Read one column, or several that give the day and then the clock.

        If a flag ``needs_dates``, numbers such as 45292.5 are a spreadsheet's dates.
        """
        is_known = np.all([[cell != "" for cell in column.cells] for column in columns], axis=0)
        if not is_known.any():
            raise columns[-1].fault("", "is no time. Fill it in, or name another --index.")
        first, *others = (column[np.flatnonzero(is_known)] for column in columns)
        parts = [_read_column(first, marks, needs_dates or bool(others))]
        parts += [_read_column(column, marks, False) for column in others]
        values, spellers = joined(columns, *zip(*parts, strict=True))
        if len({getattr(time, "tzinfo", None) is None for time in values}) > 1:
            raise ValueError(f"in column {columns[0].name!r}, only some times have a time zone.")
        places = np.full(len(is_known), np.nan)
        places[is_known] = [distance_from(quantity(values[0])[1], time) for time in values]
        places = with_missing_times(places, lambda row: columns[0].at([row]))
        unit, known = 1.0 if isinstance(values[0], float) else _DAY / 86400, iter(values)
        pairs = zip(is_known, places.tolist(), strict=True)
        values = [next(known) if k else values[0] + x * unit for k, x in pairs]
        times = cls(values, places, dict(zip(columns, spellers, strict=True)))
        is_clock = isinstance(values[0], datetime.timedelta)
        for row in np.flatnonzero(np.diff(places) < -12 * 3600) if is_clock else ():
            raise ValueError(
                f"{columns[0].at([int(row) + 1])}: the clock passes midnight. Give the column of "
                "dates too, as in --index Date --index Time."
            )
        return times

    @property
    def is_dated(self) -> bool:
        """Whether they are dates or durations, and not plain numbers."""
        return not isinstance(self.values[0], float)

    def absent(self, step: float) -> list[tuple[int, Any]]:
        """Return a time for every ``step`` within each pause, with the row that it comes after."""
        order = np.argsort(positions := self.positions, kind="stable")
        pauses = np.diff(positions[order])
        if 3 * np.count_nonzero(pauses == 0) > len(pauses):
            raise ValueError(
                "--every needs one row for each time, but many times are repeated. If the clock "
                "has a column of its own, give --index for that too."
            )
        counts = np.maximum(np.rint(pauses / step) - 1, 0)
        if counts.sum() > _MOST_ADDED * len(order):
            raise ValueError(
                f"--every would add {counts.sum():,.0f} rows to {len(order):,}, which is more than "
                f"{_MOST_ADDED} times as many. Give a longer step, or check the time in "
                f"{next(iter(self.spellers)).at([order[pauses.argmax() + 1]])}, which ends the "
                "longest pause."
            )
        falls, found = bool(positions[0] > positions[-1]), []
        for k in np.flatnonzero(counts).tolist():
            start, end = (self.values[row] for row in order[k : k + 2])
            times = [_later(start, n * step, end) for n in range(1, int(counts[k]) + 1)]
            found += [(order[k + falls], time) for time in times[:: -1 if falls else 1]]
        return found

    def cells_for(self, time: Any, row: int) -> dict[int, Any]:
        """Return the cells that spell a time as those of some row do, by their columns."""
        while any(column.cells[row] == "" for column in self.spellers):
            row -= 1
        return {c.number: spell(c.cells[row], time) for c, spell in self.spellers.items()}


def _later(start: Any, distance: float, end: Any) -> Any:
    """Return a later time. Whole days between like clock times go by their zone's calendar."""
    if isinstance(start, float):
        return start + distance
    if getattr(start, "tzinfo", None) and not distance % 86400 and start.time() == end.time():
        return start + require("pandas", "tables").DateOffset(days=distance // 86400)
    return start + datetime.timedelta(seconds=distance)


def _read_column(column: Column, marks: Marks, needs_dates: bool) -> tuple[list[Any], Speller]:
    """Return moments, durations or numbers. A clock time is the duration since midnight."""
    meanings: Any = dates_of(column) or _compact_dates(column)
    if not meanings and needs_dates and len(serials := _serial_dates(column)) == len(column.counts):
        meanings, first = serials, column.cells[0]
        date = describe_label(serials[first])
        column.remark(first, f"was taken as a spreadsheet's date, {date}.")
    if not (meanings := meanings or numbers_of(column, list(column.counts), marks)):
        odd = (cell for cell in column.counts if not (is_date(cell) or is_number(cell)))
        text = "is no date or number like the rest. Correct it, or --index."
        raise column.fault(next(odd, column.cells[0]), text)

    def spell(cell: Any, time: Any) -> Any:
        meant = meanings[cell]
        if isinstance(meant, datetime.time) and not hasattr(time, "year"):
            time = datetime.datetime(2000, 1, 1) + time
        if hasattr(cell, "start_time"):  # a period
            return cell + round((time - cell.start_time) / (cell.end_time - cell.start_time))
        if not is_number(cell):
            if isinstance(cell, str):
                return spelt_like(cell, meant, time)
            return time.time() if isinstance(cell, datetime.time) else time
        if hasattr(time, "year") and len(str(cell)) >= 8 and str(cell).isdecimal():
            return type(cell)(f"{time:%Y%m%d%H%M%S}"[: len(str(cell))])
        number = (time - column.sheet.epoch) / _DAY if hasattr(time, "year") else time
        number = float(f"{number:.15g}")
        return spelt_number(number, marks.written) if isinstance(cell, str) else number

    values = {cell: _as_time(meant) for cell, meant in meanings.items()}
    return [values[cell] for cell in column.cells], spell


def _compact_dates(column: Column) -> dict[Any, datetime.datetime] | None:
    """Read days such as 20240131, which may go on to the hour, the minute and the second."""
    if any(len(c) not in (8, 10, 12, 14) or not "19" <= c < "21" for c in map(str, column.counts)):
        return None
    try:
        return {c: datetime.datetime.strptime(f"{c!s:0<14}", "%Y%m%d%H%M%S") for c in column.counts}
    except ValueError:
        return None


def _as_time(meant: Any) -> Any:
    if isinstance(meant, datetime.time):
        return datetime.timedelta(seconds=distance_from(0, meant))
    return float(meant) if is_number(meant) else as_moment(getattr(meant, "start_time", meant))
