"""``cross-sklearn fill`` on a sheet, and ``suggest``."""

import argparse
import math
import warnings

import numpy as np

from .._base.checks import as_generator
from .._base.extras import require
from .._base.files import atomic_path, file_ending
from .._base.levels import describe_label
from .._base.memory import memory_limit
from .._base.rows import row_keys
from .._base.types import Array
from .._estimators.completer import CrossTensorCompleter
from .._estimators.fitted import fitted_of
from .._models import suggestions
from .._tables.labels import decode
from .._tables.runs import ADDED, Runs, check_combinations
from .._tables.writing import WORKSHEET_ROWS, Output, check_sheet_ending, write_sheet
from ..plotting import plot_residuals
from .common import check_output, complain, printed_warnings
from .sheets import factor_columns, read_sheet, separator_for, write_runs

_BYTES_PER_ROW = 800
_LISTED = 20  # suspect rows that are printed
_STATUS = ("estimated", "measured", "suspect")


def fill_sheet(arguments: argparse.Namespace) -> int:
    """Write every combination with its estimate."""
    output, picture = arguments.output, arguments.plot
    check_sheet_ending(output)
    check_output(output, arguments.force, arguments.input)
    if picture is not None:
        check_output(picture, arguments.force, arguments.input, output)
        figure = require("matplotlib.figure", "plot").Figure((5.5, 5), layout="constrained")
        if picture.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
            raise ValueError(f"--plot {picture} must end in .png, .svg or .pdf.")
    runs = read_sheet(arguments)
    check_combinations(runs.factors, memory_limit() // _BYTES_PER_ROW, "this machine's memory")
    if file_ending(output) == ".xlsx":
        check_combinations(runs.factors, WORKSHEET_ROWS - len(runs.values), "a worksheet")
    model, known = _fit(runs, arguments), np.flatnonzero(~np.isnan(runs.values))
    _, expected, suspect = fitted_of(model).left_out
    columns, n_estimated = _filled_columns(runs, model, known, suspect)
    write_sheet(output, columns, separator_for(runs, arguments), runs.decimal)
    factors = " by ".join(f"{f.name} ({len(f.labels):,})" for f in runs.factors)
    print(f"{arguments.input} -> {output}: {factors}")
    print(
        f"{len(known) - suspect.sum():,} measured, "
        f"{suspect.sum():,} suspect, {n_estimated:,} estimated, {len(runs.values) - len(known):,} "
        f"blank; error estimate {model.error_estimate_:.3g}, noise {model.noise_:.3g}"
    )
    _list_suspects(runs, known[suspect], expected[suspect])
    if picture is not None:
        ax = plot_residuals(model, ax=figure.subplots())
        for k, guess in zip(known[suspect][:_LISTED], expected[suspect], strict=False):
            ax.annotate(f"  line {runs.typed.lines[k]}", (guess, runs.values[k]), fontsize=8)
        with atomic_path(picture) as scratch:
            figure.savefig(scratch, dpi=120)
    return 0


def run_suggest(arguments: argparse.Namespace) -> int:
    """Write the runs that would lower the error most. None of them is in the sheet yet."""
    check_sheet_ending(arguments.output)
    check_output(arguments.output, arguments.force, arguments.input)
    runs = read_sheet(arguments)
    model = _fit(runs, arguments)
    fitted, known = fitted_of(model), np.flatnonzero(~np.isnan(runs.values))
    rows = suggestions.suggest(
        fitted.posterior, arguments.n, runs.rows, as_generator(arguments.seed)
    )
    if len(rows) < arguments.n:
        complain("note", f"only {len(rows):,} combinations are not in the sheet yet.")
    dialect = separator_for(runs, arguments), runs.decimal
    write_runs(arguments.output, runs.factors, rows, runs.typed.name, *dialect)
    print(f"{arguments.output}: {len(rows):,} runs; error estimate now {model.error_estimate_:.3g}")
    _, expected, suspect = fitted.left_out
    _list_suspects(runs, known[suspect], expected[suspect])
    return 0


def _fit(runs: Runs, arguments: argparse.Namespace) -> CrossTensorCompleter:
    known, levels = ~np.isnan(runs.values), runs.levels
    with printed_warnings(arguments.input):
        warnings.filterwarnings("ignore", ".*see outliers_")  # they are listed by their lines
        model = CrossTensorCompleter(method="refined", levels=levels)
        return model.fit(decode(runs.rows[known], levels, None), runs.values[known])


def _filled_columns(
    runs: Runs, model: CrossTensorCompleter, known: Array, suspect: Array
) -> tuple[list[Output], int]:
    """Return a row for each result and for each other combination, and the number of the latter."""
    shape, posterior = runs.levels.shape, fitted_of(model).posterior
    measured = row_keys(runs.rows[known], shape)
    others = np.setdiff1d(np.arange(math.prod(shape)), measured)
    order = np.argsort(keys := np.append(measured, others), kind="stable")
    rows = np.column_stack(np.unravel_index(keys[order], shape))
    mean, std = posterior.estimate.scale.clip(posterior.estimate.mean(rows)), posterior.std(rows)
    typed = [runs.typed.cells[k] for k in known]
    each = np.arange(len(rows))
    taken = {runs.typed.name, *runs.levels}
    names = [f"fit {name}" if taken & set(ADDED) else name for name in ADDED]
    return [
        *factor_columns(runs.factors, rows),
        Output(
            runs.typed.name,
            [*runs.values[known].tolist(), None],
            np.minimum(order, len(known)),
            [*typed, None],
        ),
        Output(names[0], _rounded(mean, std), each),
        Output(names[1], [float(f"{value:.4g}") for value in std], each),
        Output(names[2], _STATUS, np.append(1 + suspect, np.zeros(len(others), int))[order]),
    ], len(others)


def _rounded(mean: Array, std: Array) -> list[float]:
    """Keep the digits down to a thousandth of the error bar."""
    with np.errstate(all="ignore"):
        digits = np.clip(np.nan_to_num(np.ceil(np.log10(np.abs(mean) / std))) + 4, 6, 12)
    return [float(f"{value:.{int(count)}g}") for value, count in zip(mean, digits, strict=True)]


def _list_suspects(runs: Runs, at: Array, expected: Array) -> None:
    worst = np.argsort(-np.abs(runs.values[at] - expected), kind="stable")
    for k, guess in zip(at[worst[:_LISTED]], expected[worst], strict=False):
        labels = ", ".join(describe_label(f.labels[f.codes[k]]) for f in runs.factors)
        given = f"{runs.typed.name} is {runs.typed.cells[k]}, where {guess:.4g} was expected"
        print(f"suspect: line {runs.typed.lines[k]} ({labels}): {given}")
    if len(at) > _LISTED:
        print(f"suspect: {len(at) - _LISTED:,} more rows, which fill marks in the column status")
