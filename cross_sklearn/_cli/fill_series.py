"""``cross-sklearn fill --index`` on a wide sheet of series."""

import argparse
import math
from typing import Any

import numpy as np

from .._base.extras import require
from .._base.files import atomic_path, file_ending
from .._base.types import Array
from .._fill import fill
from .._filling.long_gaps import duration_in_seconds
from .._sheets.absent_rows import AbsentRows
from .._sheets.series import WideSheet, read_wide
from .._sheets.spellings import is_number, parse_number
from .._sheets.wide_writing import write_wide
from .._sheets.writing import WORKSHEET_ROWS, check_sheet_ending
from .common import (
    bounds_by_name,
    check_output,
    complain,
    printed_warnings,
    progress_on_terminal,
    two_digits,
)
from .series_plot import draw_series
from .sheets import empty_figure, note_bounds_of_fractions, options_of, rounded

_LISTED = 12  # series whose figures are printed


def fill_wide(arguments: argparse.Namespace) -> int:
    """Write the sheet back with its gaps filled."""
    path, outputs = arguments.input, [arguments.output, *filter(None, [arguments.std])]
    for k, output in enumerate(outputs):
        check_sheet_ending(output)
        check_output(output, arguments.force, path, *outputs[:k])
    figure = empty_figure(arguments, path, *outputs)
    sheet = read_wide(
        path,
        arguments.index,
        options_of(arguments),
        lambda text: complain("note", f"{path}: {text}"),
        any(
            isinstance(flag, str) and not is_number(flag)
            for flag in (arguments.every, arguments.max_gap)
        ),
    )
    note_bounds_of_fractions(arguments, [sheet.columns[k] for k in sheet.series])
    absent = AbsentRows.of(sheet, _step(arguments.every, sheet))
    if len(sheet.times) + len(absent.times) > WORKSHEET_ROWS and ".xlsx" in map(
        file_ending, outputs
    ):
        raise ValueError("The rows are too many for a worksheet. Write .csv or .parquet.")
    frame, names = _frame(sheet, absent), [sheet.columns[k].name for k in sheet.series]
    bounds = dict(zip(names, bounds_by_name(arguments.bounds, names), strict=True))
    options = {"random_state": arguments.seed, "max_gap": arguments.max_gap}
    with printed_warnings(path), progress_on_terminal():
        results = fill(frame, return_std=True, bounds=bounds, **options)
    given, filled, std = (part.iloc[:, : len(names)].to_numpy() for part in (frame, *results))
    gaps, estimates = np.isnan(given), np.full(given.shape, np.nan)
    done = gaps & ~np.isnan(filled)
    estimates[done] = rounded(filled[done], std[done])
    bars = [np.vectorize(lambda value: float(f"{value:.4g}"))(std) for _ in outputs[1:]]
    for output, values in zip(outputs, [estimates, *bars], strict=True):
        notes: list[str] = []
        write_wide(
            output,
            path,
            sheet,
            absent,
            dict(zip(sheet.series, values.T, strict=True)),
            notes.append,
        )
        for text in notes:
            complain("note", f"{output}: {text}")
    _report(arguments, sheet, len(absent.times), gaps, done, std)
    if figure is not None:
        draw_series(figure, frame.index, names, given, filled, std)
        with atomic_path(arguments.plot) as scratch:
            figure.savefig(scratch, dpi=120)
    return 0


def _step(every: str | None, sheet: WideSheet) -> float | None:
    if every is None:
        return None
    number = parse_number(every, ".")
    if sheet.is_dated and number is not None:
        raise ValueError(f"--every {every} needs a unit, since the index holds dates: try 10min.")
    if sheet.is_dated:
        return duration_in_seconds(every, "--every")
    if number is None or not 0 < number < math.inf:
        raise ValueError(
            f"--every {every} must be a positive number, since the index has no dates."
        )
    return number


def _frame(sheet: WideSheet, absent: AbsentRows) -> Any:
    """Return the series, and after them the columns of labels, which may tell rows apart."""
    pandas, times = require("pandas", "tables"), [*sheet.times, *absent.times]
    if not sheet.is_dated:
        index = pandas.Index(times)
    elif hasattr(times[0], "total_seconds"):
        index = pandas.to_timedelta(times)
    else:
        index = pandas.to_datetime(times, utc=getattr(times[0], "tzinfo", None) is not None)
    blank, parts = np.full(len(absent.times), np.nan), {}
    for number, values in sheet.series.items():
        parts[number] = np.append(values, blank)
    for number, column in enumerate(sheet.columns):
        if number not in parts and number not in sheet.index:
            parts[number] = pandas.Categorical([*map(str, column.cells), *[""] * len(blank)])
    frame = pandas.DataFrame(
        parts, index.rename(" ".join(sheet.columns[k].name for k in sheet.index))
    )
    return frame.set_axis([sheet.columns[number].name for number in parts], axis=1)


def _report(
    arguments: argparse.Namespace,
    sheet: WideSheet,
    added: int,
    gaps: Array,
    done: Array,
    std: Array,
) -> None:
    parts = [f"{len(gaps):,} rows of {gaps.shape[1]:,} series", f"{done.sum():,} gaps filled"]
    parts += [f"{added:,} rows added"] * (arguments.every is not None)
    parts += [f"{left:,} gaps left empty"] if (left := np.sum(gaps & ~done)) else []
    print(f"{arguments.input} -> {arguments.output}: {', '.join(parts)}")
    names = [sheet.columns[k].name for k in sheet.series]
    changed = np.flatnonzero(done.any(axis=0))
    for k in changed[:_LISTED]:
        count, bar = done[:, k].sum(), two_digits(np.median(std[done[:, k], k]))
        print(f"{names[k]}: {count:,} filled, typically ± {bar} (one standard deviation)")
    if (more := len(changed) - _LISTED) > 0:
        print(f"and {more:,} more series")
    taken = {*sheet.series, *sheet.index}
    if others := [c.name for k, c in enumerate(sheet.columns) if k not in taken and c.name]:
        print(f"copied as they are: {', '.join(others)}")
