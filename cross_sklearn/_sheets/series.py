"""A sheet seen as series: a row for each time, and a column for each series."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .._base.extras import require
from .._base.files import file_ending
from .._base.types import Array
from .._io.containers.pandas_frames import PandasFrame
from .._io.dates import is_date
from .numbers import Marks, as_results, is_number, is_reading, measured_cells, read_results
from .sheet import Column, Edits, Sheet, find_column
from .times import Times
from .writing import Output, as_numbers_of, typed, write_table

_MOST_NOTES = 5  # rows without a time under the header, such as units, and at the end


@dataclass(frozen=True, eq=False)
class Series:
    """All ``columns`` in the rows that have a time, and the values of those that hold ``readings``.

    ``absent`` lists the times that get a row too, each with the row that it comes after.
    """

    sheet: Sheet
    columns: list[Column]
    times: Times
    readings: dict[Column, Array]
    mark: str
    absent: Sequence[tuple[int, Any]] = ()

    @classmethod
    def of(cls, sheet: Sheet, index: Sequence[str], needs_dates: bool) -> "Series":
        """Take the times from the columns ``index``, and the readings from all or ``--value``."""
        kept = _timed_rows(find_column(sheet.columns, index[0], "--index"))
        columns = [column[kept] for column in sheet.columns]
        sheet.check_end(columns[0].lines[-1])
        stamps = [find_column(columns, name, "--index") for name in index]
        chosen = [find_column(columns, name, "--value") for name in sheet.options.value]
        if not chosen:
            chosen = [c for c in columns if c not in stamps and _holds_readings(c)]
            chosen = [column for column in chosen if not _is_computed(column)] or chosen
        if not (shown := {c: as_results(c) for c in chosen if c not in stamps}):
            raise ValueError("no column beside the index holds numbers, so nothing can be filled.")
        marks = Marks.of(list(shown.values()))
        readings = {column: read_results(column, marks) for column in shown.values()}
        times = Times.of(stamps, marks, needs_dates)
        series = cls(sheet, [shown.get(c, c) for c in columns], times, readings, marks.written)
        taken = PandasFrame(series.frame).readings  # not the numbers of stations
        readings = {column: readings[column] for k, column in enumerate(readings) if k in taken}
        return replace(series, readings=readings)

    @property
    def others(self) -> list[Column]:
        """The columns that only come along."""
        return [c for c in self.columns if c not in self.readings and c not in self.times.spellers]

    @cached_property
    def frame(self) -> Any:
        """The readings, and after them the other columns, which may tell rows apart."""
        pandas, blank = require("pandas", "tables"), np.full(len(self.absent), np.nan)
        times = [*self.times.values, *(time for _, time in self.absent)]
        index = pandas.to_datetime(times, utc=True) if getattr(times[0], "tzinfo", None) else times
        parts = [np.append(values, blank) for values in self.readings.values()]
        parts += [
            pandas.Categorical(pandas.Series([*c.cells, *blank], dtype=object).factorize()[0])
            for c in self.others
        ]
        index = pandas.Index(index, name=" ".join(column.name for column in self.times.spellers))
        names = [column.name for column in (*self.readings, *self.others)]
        return pandas.DataFrame(dict(enumerate(parts)), index).set_axis(names, axis=1)

    def write(self, scratch: Path, new: Array) -> None:
        """Write the sheet with the absent rows, and those values for ``frame`` that are not NaN."""
        lines, counts, edits = self.columns[0].lines, Counter[int](), Edits()
        keys = [(line, 0) for line in lines]
        for row, time in self.absent:
            counts[row] += 1
            keys.append((lines[row], counts[row]))
            edits[keys[-1]] = self.times.cells_for(time, row)
        for column, values in zip(self.readings, new.T, strict=True):
            for row in np.flatnonzero(~np.isnan(values)).tolist():
                edits.setdefault(keys[row], {})[column.number] = float(values[row])
        if file_ending(scratch) == file_ending(self.sheet.path):
            return self.sheet.patch(scratch, edits, self.mark)
        if self.sheet.rows[0][0] > 1 or len(self.sheet.rows) > len(lines) + 1:
            self.sheet.notify("a file of another kind holds only the header and the timed rows.")
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__))
        by_row = [edits.get(key, {}) for key in keys]
        outputs = [self._output(column, by_row, order) for column in self.columns]
        return write_table(scratch, outputs, self.sheet, self.mark)

    def _output(self, column: Column, edits: list[dict[int, Any]], order: Array) -> Output:
        """Return a column of a plain table, in which text is what it means."""
        blank = [None] * len(self.absent)
        cells, lines = [*column.cells, *blank], [*column.lines, *[0] * len(blank)]
        read = self.readings.get(column)
        values = (typed(column, self.mark) if read is None else as_numbers_of(column, read)) + blank
        for row, edit in enumerate(edits):
            if column.number in edit:
                values[row] = cells[row] = edit[column.number]
                lines[row] = 0
        if self.sheet.separator and list(self.times.spellers) == [column]:
            values = [*self.times.values, *(time for _, time in self.absent)]
        return Output(column.name, values, order, replace(column, cells=cells, lines=lines))


def _timed_rows(index: Column) -> Array:
    """Return the rows less the notes at both ends, and those that have no time and no number."""

    def is_time(k: int) -> bool:
        return is_number(index.cells[k]) or is_date(index.cells[k])

    def has_number(k: int) -> bool:
        return any(is_reading(column.cells[k]) for column in index.sheet.columns)

    count = len(index.cells)
    # A footer has any number of rows such as Mean and Max, with no digit where a time would be.
    has_digit = (k for k in reversed(range(count)) if re.search(r"\d", str(index.cells[k])))
    end = next(has_digit, count - 1)
    first = next(filter(is_time, range(count)[: _MOST_NOTES + 1]), 0)
    last = next(filter(is_time, range(end, -1, -1)[: _MOST_NOTES + 1]), count - 1)
    kept = [k for k in range(first, last + 1) if index.cells[k] != "" or has_number(k)]
    if not kept:
        raise ValueError(f"column {index.name!r} holds no times. Name another with --index.")
    if left := sorted(set(range(count)) - set(kept)):
        index.sheet.notify(f"{index.at(left)}: there is no time, so nothing was filled there.")
    return np.array(kept)


def _holds_readings(column: Column) -> bool:
    """Tell a column of mostly numbers from one of text, of codes such as 007, or of long ids."""
    cells = measured_cells(column)[:1000]
    if all(re.fullmatch(r"0\d+|-?\d{16,}", str(cell)) for cell in cells):
        return False
    return bool(column.name) and sum(column.counts[c] * (2 * is_reading(c) - 1) for c in cells) > 0


def _is_computed(column: Column) -> bool:
    """Tell a column of mostly formulas, whose results beside a gap are no readings."""
    formulas = column.sheet.formulas
    return 2 * sum((line, column.number) in formulas for line in column.lines) > len(column.lines)
