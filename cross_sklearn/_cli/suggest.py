"""``cross-sklearn suggest``."""

import argparse

import numpy as np

from .._base.checks import as_generator
from .._estimators.next_runs import next_rows, sign_of
from .._inference import optimisation
from .._sheets.writing import check_sheet_ending
from .common import bounds_by_name, check_output, complain, progress_on_terminal, two_digits
from .sheet_fits import SheetFit
from .sheets import describe_factors, read_sheet, write_runs

_BEST = 5  # estimates that are printed
_AIMS = {
    "error": "to improve the estimates of {} most",
    "max": "in search of the highest {}",
    "min": "in search of the lowest {}",
}


def run_suggest(arguments: argparse.Namespace) -> int:
    """Write the runs to do next, for the first column of results. None is in the sheet yet."""
    if arguments.maximize and arguments.minimize:
        raise ValueError("Give --maximize or --minimize, not both.")
    goal = "max" if arguments.maximize else "min" if arguments.minimize else "error"
    check_sheet_ending(arguments.output)
    check_output(arguments.output, arguments.force, arguments.input)
    runs, rng = read_sheet(arguments, needed=1), as_generator(arguments.seed)
    names = [results.name for results in runs.results]
    fit = SheetFit.of(runs, runs.results[0], bounds_by_name(arguments.bounds, names)[0], arguments)
    with progress_on_terminal():
        rows = next_rows(fit.posterior, runs.rows[runs.planned], arguments.n, goal, rng)
    if len(rows) < arguments.n:
        complain("note", f"only {len(rows):,} combinations are not in the sheet yet.")
    formats = {results.name: results.typed.usual_format for results in runs.results}
    write_runs(arguments.output, runs.factors, rows, formats, runs.mark)
    print(f"{arguments.output}: {len(rows):,} runs to do next, {_AIMS[goal].format(names[0])}")
    print(f"factors: {describe_factors(runs)}")
    fit.print_accuracy()
    if goal != "error":
        _print_best(fit, sign_of(goal), rng)
    fit.print_suspects()
    return 0


def _print_best(fit: SheetFit, sign: float, rng: np.random.Generator) -> None:
    """Print the best run that is not suspect, and the best estimates with their bars."""
    sound = np.flatnonzero(fit.results.known & ~fit.suspect)
    print(
        f"best run so far: {fit.describe_run(sound[np.argmax(sign * fit.results.values[sound])])}"
    )
    known = fit.runs.rows[fit.results.known]
    rows = optimisation.best_estimates(fit.posterior, known, _BEST, sign, rng)
    print(f"best estimates of {fit.results.name}, with the standard deviation of a new run:")
    figures = fit.posterior.estimate.mean(rows), fit.posterior.std(rows)
    for row, mean, std in zip(rows, *figures, strict=True):
        print(f"  {mean:.4g} ± {two_digits(std)} {fit.describe_levels(row)}")
