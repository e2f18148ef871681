"""``cross-sklearn fill`` on a sheet of runs."""

import argparse
import math

import numpy as np

from .._base.atomic import atomic_path
from .._base.files import file_ending
from .._base.memory import memory_limit
from .._base.progress import counted, stage
from .._base.rows import row_keys
from .._sheets.numbers import is_percent_format
from .._sheets.roles import ADDED
from .._sheets.runs import Runs, check_combinations
from .._sheets.writing import (
    WORKSHEET_ROWS,
    Output,
    as_numbers_of,
    check_sheet_ending,
    typed,
    write_table,
)
from ..plotting import plot_residuals
from .common import check_output, progress_on_terminal
from .sheet_fits import LISTED, SheetFit
from .sheets import describe_factors, empty_figure, read_sheet, rounded, save_figure

_BYTES_PER_ROW = 800  # for each column of results
_STATUS = ("estimated", "measured", "suspect")


def fill_runs(arguments: argparse.Namespace) -> int:
    """Write every combination with its estimate."""
    output, picture = arguments.output, arguments.plot
    check_sheet_ending(output)
    check_output(output, arguments.force, arguments.input)
    figure = empty_figure(arguments, arguments.input, output)
    runs = read_sheet(arguments)
    most = memory_limit() // _BYTES_PER_ROW // len(runs.results)
    check_combinations(runs.factors, most, "this machine's memory")
    if file_ending(output) == ".xlsx":
        check_combinations(runs.factors, WORKSHEET_ROWS - len(runs.rows), "a worksheet")
    fits = [SheetFit.of(runs, results, arguments) for results in runs.results]
    with progress_on_terminal():
        with stage(0.7):
            columns = _filled_columns(runs, fits)
        with atomic_path(output) as scratch:
            write_table(scratch, columns, runs.sheet, runs.mark)
    print(f"{arguments.input} -> {output}: {describe_factors(runs)}")
    for fit in fits:
        _print_summary(fit)
    if figure is not None:
        ax, fit = plot_residuals(fits[0].model, ax=figure.subplots()), fits[0]
        ax.set_xlabel(f"{fit.results.name}, as the other runs predict it", parse_math=False)
        ax.set_ylabel(f"{fit.results.name}, as measured", parse_math=False)
        handles, labels = ax.get_legend_handles_labels()
        ax.legend(handles, [label.replace("outliers", "suspect") for label in labels])
        for k in np.flatnonzero(fit.suspect)[:LISTED]:
            spot = fit.expected[k], fit.results.values[k]
            ax.annotate(f"  line {fit.results.typed.lines[k]}", spot, fontsize=8)
        save_figure(figure, picture)
    return 0


def _print_summary(fit: SheetFit) -> None:
    known, suspects = fit.results.known, fit.suspect.sum()
    blank = int(np.sum(~known)) - fit.results.n_codes
    estimated = math.prod(fit.runs.levels.shape) - len(fit.posterior.data.entries)
    print(
        f"{fit.results.name}: {known.sum() - suspects:,} measured, {suspects:,} suspect, "
        f"{estimated:,} estimated" + f" ({blank:,} left blank in the input)" * bool(blank)
    )
    fit.print_accuracy()
    fit.print_suspects()


def _filled_columns(runs: Runs, fits: list[SheetFit]) -> list[Output]:
    """Return a row for each run that has a result or a note, and for each other combination."""
    shape, noted = runs.levels.shape, [[cell != "" for cell in c.cells] for c in runs.others]
    kept = np.flatnonzero(np.any([fit.results.known for fit in fits] + noted, axis=0))
    keys = row_keys(runs.rows[kept], shape)
    keys = np.append(keys, np.setdiff1d(np.arange(math.prod(shape)), keys))
    order = np.argsort(keys, kind="stable")
    rows = np.column_stack(np.unravel_index(keys[order], shape))
    # The run behind each row, or one past the last.
    source = np.append(kept, len(runs.rows)).take(order, mode="clip")
    columns, each = list(map(Output.of_factor, runs.factors, rows.T)), np.arange(len(rows))
    for fit in counted(fits, len(fits)):
        results, names = fit.results, _added_names(runs, fit.results.name)
        with stage(0.2):
            mean = fit.posterior.estimate.mean(rows)
        std = fit.posterior.std(rows)
        values = as_numbers_of(results.typed, results.values)
        usual = results.typed.usual_format
        fine = "0.00%" if is_percent_format(usual) else None
        columns += [
            Output(results.name, [*values, None], source, results.typed, usual),
            Output(names[0], rounded(mean, std, results.values), each, number_format=fine),
            Output(names[1], [float(f"{value:.4g}") for value in std], each, number_format=fine),
            Output(names[2], _STATUS, np.append(results.known + 1 * fit.suspect, 0)[source]),
        ]
    for other in runs.others:
        name = other.name
        while name in [column.name for column in columns]:
            name += " (input)"
        columns.append(Output(name, [*typed(other, runs.mark), None], source, other))
    return columns


def _added_names(runs: Runs, results: str) -> list[str]:
    if len(runs.results) > 1:
        return [f"{results} {name}" for name in ADDED]
    return [f"fit {name}" if {results, *runs.levels} & set(ADDED) else name for name in ADDED]
