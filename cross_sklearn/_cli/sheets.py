"""What the commands on sheets share."""

import argparse
import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._base.files import file_ending
from .._base.types import Array
from .._tables.meanings import Factor
from .._tables.runs import Options, Runs, read_runs
from .._tables.writing import Output, write_sheet
from .common import complain


def read_sheet(arguments: argparse.Namespace, needed: int | None = None) -> Runs:
    """Read the input as the flags say. The first ``needed`` results, or all, must not be blank."""
    flags = {field.name: getattr(arguments, field.name) for field in dataclasses.fields(Options)}
    path = arguments.input
    runs = read_runs(path, Options(**flags), lambda text: complain("note", f"{path}: {text}"))
    for results in runs.results[:needed]:
        if not results.known.any():
            raise ValueError(f"{path} has no results yet in column {results.name!r}. Type them in.")
    return runs


def describe_factors(runs: Runs) -> str:
    """Name the columns that were taken as factors, each with its number of levels."""
    return " by ".join(f"{factor.name} ({len(factor.labels):,})" for factor in runs.factors)


def separator_for(runs: Runs, arguments: argparse.Namespace) -> str | None:
    """Return the input's separator, but no tab for a .csv, which a spreadsheet would not split."""
    turned = file_ending(arguments.output) == ".csv" != file_ending(arguments.input)
    return None if turned and runs.separator == "\t" else runs.separator


def factor_columns(factors: Sequence[Factor], rows: Array) -> list[Output]:
    """Return the labels of some rows."""
    pairs = zip(factors, rows.T, strict=True)
    return [Output(factor.name, factor.labels, codes, factor.spellings) for factor, codes in pairs]


def write_runs(
    path: Path,
    factors: Sequence[Factor],
    rows: Array,
    values: Sequence[str],
    separator: str | None,
    mark: str,
) -> None:
    """Write runs, with an empty column for each of their results."""
    blanks = [Output(name, [None], np.zeros(len(rows), dtype=np.int64)) for name in values]
    write_sheet(path, [*factor_columns(factors, rows), *blanks], separator, mark)
