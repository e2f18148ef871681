"""What the commands on sheets share."""

import argparse
import dataclasses
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .._base.atomic import atomic_path
from .._base.extras import require
from .._base.types import Array
from .._sheets.factors import Factor
from .._sheets.numbers import LARGEST_FRACTION, is_percent_format
from .._sheets.runs import Results, Runs, read_runs
from .._sheets.sheet import Column, Notify, Options
from .._sheets.writing import Output, write_table
from .common import bounds_by_name, check_output, complain


def options_of(arguments: argparse.Namespace) -> Options:
    """Return the flags that settle how a sheet is read."""
    return Options(*(getattr(arguments, flag.name) for flag in dataclasses.fields(Options)))


def notifier(path: Path) -> Notify:
    """Return what prints each note on a sheet, once."""
    return cache(lambda text: complain("note", f"{path}: {text}"))


def empty_figure(arguments: argparse.Namespace, *others: Path) -> Any:
    """Return a figure if ``--plot`` asks for one, which may not overwrite the ``others``."""
    if (picture := arguments.plot) is None:
        return None
    check_output(picture, arguments.force, *others)
    figure = require("matplotlib.figure", "plot").Figure((5.5, 5), layout="constrained")
    if picture.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise ValueError(f"--plot {picture} must end in .png, .svg or .pdf.")
    return figure


def save_figure(figure: Any, path: Path) -> None:
    """Write that figure, whole or not at all."""
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=120)


def read_sheet(arguments: argparse.Namespace, needed: int | None = None) -> Runs:
    """Read the input as the flags say. The first ``needed`` results, or all, must not be blank."""
    path = arguments.input
    runs = read_runs(path, options_of(arguments), notifier(path))
    for results in runs.results[:needed]:
        if not results.known.any():
            raise ValueError(f"{path} has no results yet in column {results.name!r}. Type them in.")
    pairs = [(results.typed, results.values) for results in runs.results]
    return replace(runs, results=[*map(Results.within, runs.results, bounds_of(arguments, pairs))])


def bounds_of(
    arguments: argparse.Namespace, columns: Collection[tuple[Column, Array]]
) -> list[Any]:
    """Return the ``--bounds`` of some columns. One in percent format holds fractions of 1."""
    bounds = bounds_by_name(arguments.bounds, [column.name for column, _ in columns])
    for k, (column, values) in enumerate(columns):
        if is_percent_format(column.usual_format) and not np.any((values < 0) | (values > 1)):
            if any(abs(end or 0) >= LARGEST_FRACTION for end in bounds[k] or ()):
                raise ValueError(
                    f"Column {column.name!r} is in percent format, and stores 85% as 0.85. "
                    "--bounds is in that unit too: for 0% to 100%, give 0:1."
                )
            bounds[k] = bounds[k] or (0, 1)
    return bounds


def describe_factors(runs: Runs) -> str:
    """Name the columns that were taken as factors, each with its number of levels."""
    counts = [(factor.name, len(factor.labels)) for factor in runs.factors]
    return " by ".join(f"{name} ({count:,} level{'s' * (count > 1)})" for name, count in counts)


def write_runs(
    path: Path, factors: Sequence[Factor], rows: Array, values: Mapping[str, str | None], mark: str
) -> None:
    """Write runs, with an empty column for each of their results, in its number format."""
    columns, codes = list(map(Output.of_factor, factors, rows.T)), np.zeros(len(rows), dtype=int)
    columns += [Output(name, [None], codes, number_format=shown) for name, shown in values.items()]
    with atomic_path(path) as scratch:
        write_table(scratch, columns, factors[0].usual.sheet, mark)


def rounded(mean: Array, std: Array, known: Array) -> list[float]:
    """Keep the digits down to a thousandth of the usual error bar, and all of a ``known`` value."""
    with np.errstate(all="ignore"):
        needed = np.nan_to_num(np.ceil(np.log10(np.abs(mean) / std)))
    digits = int(np.clip(np.median(needed) + 4, 6, 12)) if len(mean) else 0
    return np.where(np.isin(mean, known), mean, [float(f"{x:.{digits}g}") for x in mean]).tolist()
