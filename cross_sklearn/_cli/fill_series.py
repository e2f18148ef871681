"""``cross-sklearn fill --index`` on a sheet of series."""

import argparse
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.atomic import atomic_paths
from .._base.files import file_ending, writing
from .._base.types import Array
from .._fill import fill
from .._filling.long_gaps import duration_in_seconds
from .._sheets.numbers import is_number, parse_number
from .._sheets.reading import opened_sheet
from .._sheets.series import Series
from .._sheets.sheet import Header
from .._sheets.writing import WORKSHEET_ROWS, check_sheet_ending
from .common import check_output, describe_gaps, printed_warnings, progress_on_terminal, two_digits
from .series_plot import draw_series
from .sheets import bounds_of, empty_figure, notifier, options_of, rounded, save_figure

_LISTED = 12  # series whose figures are printed


def fill_series(arguments: argparse.Namespace) -> int:
    """Write the sheet back with its gaps filled."""
    path, outputs = arguments.input, [arguments.output, *filter(None, [arguments.std])]
    for k, output in enumerate(outputs):
        check_sheet_ending(output, path)
        check_output(output, arguments.force, path, *outputs[:k])
    figure, series = empty_figure(arguments, path, *outputs), read_series(arguments)
    frame, names = series.frame, [column.name for column in series.readings]
    if len(frame) > WORKSHEET_ROWS and {".xlsx", ".xlsm"} & set(map(file_ending, outputs)):
        raise ValueError("The rows are too many for a worksheet. Write .csv or .parquet.")
    options = options_for_series(arguments, series)
    with printed_warnings(path), progress_on_terminal():
        results = fill(frame, return_std=True, **options)
    given, filled, std = (part.iloc[:, : len(names)].to_numpy() for part in (frame, *results))
    gaps = given != filled  # the blanks, and the codes
    done, estimates = gaps & ~np.isnan(filled), np.full(given.shape, np.nan)
    for k, rows in enumerate(done.T):
        estimates[rows, k] = rounded(filled[rows, k], std[rows, k], given[:, k])
    bars = [np.vectorize(lambda value: float(f"{value:.4g}"))(std) for _ in outputs[1:]]
    with atomic_paths(outputs) as scratches:
        for output, scratch, values in zip(outputs, scratches, [estimates, *bars], strict=True):
            with writing(output):
                series.write(scratch, values)
    _report(arguments, series, gaps, done, std, int(np.sum(gaps & ~np.isnan(given))))
    if figure is not None:
        draw_series(figure, frame.index, names, np.where(gaps, np.nan, given), filled, std)
        save_figure(figure, arguments.plot)
    return 0


def options_for_series(arguments: argparse.Namespace, series: Series) -> dict[str, Any]:
    """Return the arguments of ``fill`` that the flags stand for."""
    names, ends = [c.name for c in series.readings], bounds_of(arguments, series.readings.items())
    bounds = dict(zip(names, ends, strict=True))
    return {"random_state": arguments.seed, "max_gap": arguments.max_gap, "bounds": bounds}


def read_series(arguments: argparse.Namespace) -> Series:
    """Read the input as the flags say."""
    path, index, every = arguments.input, arguments.index, arguments.every
    needs_dates = any(isinstance(f, str) and not is_number(f) for f in (every, arguments.max_gap))
    header = Header.naming(index[0], 2)
    with opened_sheet(path, header, options_of(arguments), notifier(path)) as sheet:
        series = Series.of(sheet, index, needs_dates)
    if every is None:
        return series
    return replace(series, absent=series.times.absent(_step(every, series.times.is_dated)))


def _step(every: str, is_dated: bool) -> float:
    number = parse_number(every, ".")
    if is_dated and number is not None:
        raise ValueError(f"--every {every} needs a unit, since the index holds dates: try 10min.")
    if is_dated:
        return duration_in_seconds(every, "--every")
    if number is None or number <= 0:
        raise ValueError(f"--every {every} must be a positive number, as the index has no dates.")
    return number


def _report(
    arguments: Any, series: Series, gaps: Array, done: Array, std: Array, codes: int
) -> None:
    parts = [f"{len(gaps):,} rows of {gaps.shape[1]:,} series", describe_gaps(done.sum(), codes)]
    parts += [f"{len(series.absent):,} rows added"] * (arguments.every is not None)
    parts += [f"{left:,} gaps left empty"] if (left := np.sum(gaps & ~done)) else []
    print(f"{arguments.input} -> {arguments.output}: {', '.join(parts)}")
    names = [column.name for column in series.readings]
    changed = np.flatnonzero(done.any(axis=0))
    for k in changed[:_LISTED]:
        count, bar = done[:, k].sum(), two_digits(np.median(std[done[:, k], k]))
        print(f"{names[k]}: {count:,} filled, typically ± {bar} (one standard deviation)")
    if (more := len(changed) - _LISTED) > 0:
        print(f"and {more:,} more series")
    if others := [column.name for column in series.others if column.name]:
        print(f"copied as they are: {', '.join(others)}")
