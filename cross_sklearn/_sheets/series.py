"""A wide sheet: a row for each time, and a column for each series."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.labels import describe_label, distance_from
from .._base.types import Array
from .._base.warn import and_more
from .cells import Cells, Notify, folded
from .meanings import decimal_mark, read_dates, read_results, serial_dates
from .opening import read_cells
from .raw_columns import RawColumn, column_names, tidied
from .runs import Options, located_errors
from .spellings import GAP_WORDS, is_date, is_number

_MOST_NOTES = 5  # rows without a time under the header, such as units, and at the end
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d([0-5]\d){0,2})?")


@dataclass(frozen=True, eq=False)
class WideSheet:
    """All ``columns`` in the rows that have a time. Other fields name a column by its number.

    ``times`` holds the dates or the numbers that the ``index`` columns stand for, and ``series``
    the values of each column of readings, with NaN for gaps.
    """

    cells: Cells
    columns: list[RawColumn]
    index: list[int]
    times: list[Any]
    series: dict[int, Array]
    decimal: str

    @property
    def is_dated(self) -> bool:
        """Whether the times are dates or durations, and not plain numbers."""
        return not isinstance(self.times[0], float)

    @property
    def positions(self) -> Array:
        """The times as numbers, which for dates are seconds."""
        return np.array([distance_from(0, time) for time in self.times])


def read_wide(
    path: Path, index: Sequence[str], options: Options, notify: Notify, needs_dates: bool = False
) -> WideSheet:
    """Read a sheet whose times are in the columns ``index``. ``options.value`` picks the series.

    If a flag ``needs_dates``, times that are all numbers such as 45292.5 are a spreadsheet's dates.
    """
    cells = read_cells(path, index[0], options.encoding, options.sheet, notify, fewest=2)
    with located_errors(path):
        columns = _all_columns(cells)
        numbers = [_number_of(name, columns, "--index") for name in index]
        stamps = _joined([columns[k] for k in numbers])
        kept = _timed_rows(stamps, columns, notify)
        columns = [column[kept] for column in columns]
        chosen = [_number_of(name, columns, "--value") for name in options.value]
        gaps = GAP_WORDS | set(map(folded, options.missing))
        readings = chosen or [k for k, c in enumerate(columns) if _holds_readings(c, gaps)]
        if not (readings := [k for k in readings if k not in numbers]):
            raise ValueError("no column beside the index holds numbers, so nothing can be filled.")
        for k in readings:
            columns[k] = columns[k].unmerged(notify).as_shown(notify)
        shown = options.decimal or decimal_mark([columns[k] for k in readings])
        usual = shown or cells.usual_mark
        series = {
            k: read_results(columns[k], options.decimal, usual, options.missing) for k in readings
        }
        times = _times(stamps[kept], options, usual, needs_dates, notify)
    return WideSheet(cells, columns, numbers, times, series, shown or ".,"[cells.separator == ";"])


def _all_columns(cells: Cells) -> list[RawColumn]:
    """Return every column, without the rows that repeat the header, as a logger's restart does."""
    rows = [row for row in cells.rows[1:] if row[1] != cells.rows[0][1]]
    if not rows:
        raise ValueError("it has no rows under a header.")
    names, lines = column_names(cells.header), [line for line, _ in rows]
    for line, row in rows:
        if any(tidied(cell) != "" for cell in row[len(names) :]):
            raise ValueError(
                f"line {line} has more cells than the header. Put quotes around a cell that holds "
                "the separator."
            )
    return [RawColumn.of(cells, k, name, lines) for k, name in enumerate(names)]


def _number_of(name: str, columns: list[RawColumn], flag: str) -> int:
    names = [column.name for column in columns]
    found = [k for k, other in enumerate(names) if other == name]
    found = found or [k for k, other in enumerate(names) if folded(other) == folded(name)]
    if not found and name.isdecimal() and 0 < int(name) <= len(names):
        return int(name) - 1
    if len(found) != 1:
        raise ValueError(
            f"{flag} {name!r} must name one of the columns {names}, or give its number from 1."
        )
    return found[0]


def _joined(columns: list[RawColumn]) -> RawColumn:
    """Return the one column of times that a column of dates and one of clock times make."""
    if len(columns) == 1:
        return columns[0]
    rows = zip(*(column.cells for column in columns), strict=True)
    cells = [" ".join(str(cell).removesuffix(" 00:00:00") for cell in row).strip() for row in rows]
    return replace(columns[0], name=" ".join(column.name for column in columns), cells=cells)


def _timed_rows(index: RawColumn, columns: list[RawColumn], notify: Notify) -> Array:
    """Return the rows less the notes at both ends, and those that have no time and no number."""

    def is_time(k: int) -> bool:
        cell = index.cells[k]
        return is_number(cell) or is_date(cell)

    def has_number(k: int) -> bool:
        return any(is_number(column.cells[k]) for column in columns)

    count = len(index.cells)
    # A footer has any number of rows such as Mean and Max, with no digit where a time would be.
    digits = (k for k in reversed(range(count)) if re.search(r"\d", str(index.cells[k])))
    top, end = (
        range(min(_MOST_NOTES + 1, count)),
        range(next(digits, count - 1), -1, -1)[: _MOST_NOTES + 1],
    )
    first, last = next(filter(is_time, top), 0), next(filter(is_time, end), count - 1)
    kept = [k for k in range(first, last + 1) if index.cells[k] != "" or has_number(k)]
    if left := sorted(set(range(count)) - set(kept)):
        more = and_more(len(left), 1)
        notify(f"line {index.lines[left[0]]}{more}: there is no time, so nothing was filled there.")
    if not kept:
        raise ValueError(f"column {index.name!r} holds no times. Name another with --index.")
    return np.array(kept)


def _holds_readings(column: RawColumn, gaps: frozenset[str]) -> bool:
    """Tell a column of mostly numbers from one of text, of codes such as 007, or of long ids."""
    cells = [cell for cell in list(column.counts)[:1000] if folded(cell) not in gaps]
    if not cells or all(isinstance(cell, str) and re.fullmatch(r"0\d+", cell) for cell in cells):
        return False
    if all(re.fullmatch(r"-?\d{16,}", str(cell)) for cell in cells):
        return False
    counts = [column.counts[cell] * (1 if is_number(cell) else -1) for cell in cells]
    return bool(column.name) and sum(counts) > 0


def _times(
    column: RawColumn, options: Options, usual: str | None, needs_dates: bool, notify: Notify
) -> list[Any]:
    if "" in column.counts:
        raise column.fault("", "is no time. Fill it in, or delete the row.")
    if all(map(is_number, column.counts)):
        if needs_dates and len(serials := serial_dates(column)) == len(column.counts):
            date = describe_label(serials[column.cells[0]])
            notify(
                str(column.fault(column.cells[0], f"was taken as a spreadsheet's date, {date}."))
            )
            return [serials[cell] for cell in column.cells]
        if not all(_COMPACT_DATE.fullmatch(str(cell)) for cell in column.counts):
            return read_results(column, options.decimal, usual, ()).tolist()
        return [
            datetime.datetime.strptime(f"{cell:0<14}", "%Y%m%d%H%M%S")
            for cell in map(str, column.cells)
        ]
    if (dates := read_dates(column, options.dates, notify)) is None:
        odd = (c for c in column.counts if not is_date(c))
        raise column.fault(
            next(odd, column.cells[0]),
            "is no date or number like the rest. Correct it, or --index.",
        )
    times = [dates[cell] for cell in column.cells]
    if not isinstance(times[0], datetime.time):
        if len({getattr(time, "tzinfo", None) is None for time in times}) > 1:
            raise ValueError(f"in column {column.name!r}, only some times have a time zone.")
        return times
    seconds = np.array([distance_from(0, time) for time in times])
    if len(back := np.flatnonzero(np.diff(seconds) < -12 * 3600)):
        raise ValueError(
            f"line {column.lines[back[0] + 1]}: the clock in column {column.name!r} passes "
            "midnight. Give the column of dates too, as in --index Date --index Time."
        )
    return [datetime.timedelta(seconds=value) for value in seconds.tolist()]
