"""``cross-sklearn suggest``."""

import argparse
from functools import partial

import numpy as np

from .._base.checks import as_generator
from .._base.levels import Levels
from .._base.types import Array
from .._estimators.next_runs import for_goal, next_rows, sign_of
from .._inference import optimisation
from .._inference.posterior import Posterior
from .._io.tables.columns import read_columns
from .._io.tables.labels import decode, encode
from .._sheets.factors import Factor
from .._sheets.runs import read_allowed
from .._sheets.writing import check_sheet_ending
from .common import check_output, complain, progress_on_terminal, two_digits
from .sheet_fits import SheetFit
from .sheets import describe_factors, notifier, read_sheet, write_runs

_BEST = 5  # estimates that are printed
_AIMS = {
    "error": "to improve the estimates of {} most",
    "max": "in search of the highest {}",
    "min": "in search of the lowest {}",
}


def run_suggest(arguments: argparse.Namespace) -> int:
    """Write the runs to do next, for the first column of results."""
    if arguments.maximize and arguments.minimize:
        raise ValueError("Give --maximize or --minimize, not both.")
    goal = "max" if arguments.maximize else "min" if arguments.minimize else "error"
    check_sheet_ending(arguments.output)
    inputs = filter(None, [arguments.input, arguments.among])
    check_output(arguments.output, arguments.force, *inputs)
    runs, rng = read_sheet(arguments, needed=1), as_generator(arguments.seed)
    allowed = arguments.among and read_allowed(arguments.among, runs, notifier(arguments.among))
    names = [results.name for results in runs.results]
    fit = SheetFit.of(runs, runs.results[0], arguments)
    with progress_on_terminal():
        posterior = for_goal(fit.posterior, goal)
        anywhere = partial(next_rows, posterior, rng=rng)
        choose = partial(_allowed_rows, fit, allowed) if allowed else anywhere
        # A run without a result is planned or has failed, unless the sheet lists every open run.
        rows = choose(runs.rows[runs.planned], arguments.n, goal)
        if not len(rows):
            rows = choose(runs.rows[runs.results[0].known], arguments.n, goal)
    if len(rows) < arguments.n:
        complain("note", f"only {len(rows):,} combinations are left to run.")
    formats = {results.name: results.typed.usual_format for results in runs.results}
    write_runs(arguments.output, allowed or runs.factors, rows, formats, runs.mark)
    print(f"{arguments.output}: {len(rows):,} runs to do next, {_AIMS[goal].format(names[0])}")
    print(f"factors: {describe_factors(runs)}")
    if posterior is fit.posterior:
        fit.print_accuracy()
    else:
        print("results that are far worse than all others count as merely poor")
    if goal != "error":
        _print_best(fit, posterior, sign_of(goal), rng)
    fit.print_suspects()
    return 0


def _allowed_rows(
    fit: SheetFit, allowed: list[Factor], taken: Array, count: int, goal: str
) -> Array:
    """Return the next runs among the ``allowed`` that are not ``taken``, in the levels of those."""
    levels = Levels({factor.name: factor.labels for factor in allowed})
    table = decode(np.column_stack([factor.codes for factor in allowed]), levels, None)
    done = set(map(tuple, taken.tolist()))
    rows = encode(read_columns(table), fit.runs.levels).rows
    is_open = [tuple(row) not in done for row in rows.tolist()]
    if not any(is_open):
        return taken[:0]
    return encode(read_columns(fit.model.suggest(count, goal, table[is_open])), levels).rows


def _print_best(fit: SheetFit, posterior: Posterior, sign: float, rng: np.random.Generator) -> None:
    """Print the best run that is not suspect, and a posterior's best estimates with their bars."""
    sound = np.flatnonzero(fit.results.known & ~fit.suspect)
    best = sound[np.argmax(sign * fit.results.values[sound])]
    print(f"best run so far: {fit.describe_run(best)}")
    known = fit.runs.rows[fit.results.known]
    rows = optimisation.best_estimates(posterior, known, _BEST, sign, rng)
    print(f"best estimates of {fit.results.name}, with the standard deviation of a new run:")
    figures = posterior.estimate.mean(rows), posterior.std(rows)
    for row, mean, std in zip(rows, *figures, strict=True):
        print(f"  {mean:.4g} ± {two_digits(std)} {fit.naming.entry(row)}")
