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


def read_sheet(arguments: argparse.Namespace) -> Runs:
    """Read the input as the flags say, and print the notices."""
    flags = {field.name: getattr(arguments, field.name) for field in dataclasses.fields(Options)}
    path = arguments.input
    runs = read_runs(path, Options(**flags), lambda text: complain("note", f"{path}: {text}"))
    if np.isnan(runs.values).all():
        raise ValueError(f"{path} has no results yet in column {runs.typed.name!r}. Type them in.")
    return runs


def separator_for(runs: Runs, arguments: argparse.Namespace) -> str | None:
    """Return the input's separator, but no tab for a .csv, which a spreadsheet would not split."""
    turned = file_ending(arguments.output) == ".csv" != file_ending(arguments.input)
    return None if turned and runs.separator == "\t" else runs.separator


def factor_columns(factors: Sequence[Factor], rows: Array) -> list[Output]:
    """Return the labels of some rows."""
    pairs = zip(factors, rows.T, strict=True)
    return [Output(factor.name, factor.labels, codes, factor.spellings) for factor, codes in pairs]


def write_runs(
    path: Path, factors: Sequence[Factor], rows: Array, value: str, separator: str | None, mark: str
) -> None:
    """Write runs, with an empty column for their results."""
    blank = Output(value, [None], np.zeros(len(rows), dtype=np.int64))
    write_sheet(path, [*factor_columns(factors, rows), blank], separator, mark)
