"""``cross-sklearn evaluate``, which takes whatever ``fill`` does and writes only a picture."""

import argparse
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from .._base.disk import scratch_arrays
from .._base.warn import CrossWarning
from .._evaluate import evaluate
from .._filling.alternatives import alternatives_for
from .._filling.report import Evaluation, Misses, in_rounds
from .._inference.observations import Observations
from .._inference.plan import LARGEST_PIECE
from .._io.containers.files import WholeFile
from .._sheets.runs import Results, Runs
from .._statistics.splitters import keeping_every_slice, shaped_like_gaps
from ..plotting import plot_evaluation
from .common import printed_warnings, progress_on_terminal
from .fill import ARRAYS, SERIES, kind_of_input
from .fill_arrays import options_for_file
from .fill_series import options_for_series, read_series
from .sheet_fits import fit_runs
from .sheets import empty_figure, read_sheet, save_figure


def run_evaluate(arguments: argparse.Namespace) -> int:
    """Print how well hidden values are filled."""
    kind, figure = kind_of_input(arguments), empty_figure(arguments, arguments.input)
    test = {ARRAYS: _test_arrays, SERIES: _test_series}.get(kind, _test_runs)
    with printed_warnings(arguments.input), progress_on_terminal():
        report = test(arguments)
    print(f"{arguments.input}: {report}")
    if figure is not None:
        axes = plot_evaluation(report, ax=figure.subplots(1, 2))
        figure.set_size_inches(9, 2.2 + 0.16 * len(axes[0].patches))
        save_figure(figure, arguments.plot)
    return 0


def _test_arrays(arguments: argparse.Namespace) -> Evaluation:
    with scratch_arrays(Path(tempfile.gettempdir())) as scratch:
        file = WholeFile(arguments.input, arguments.name, scratch, LARGEST_PIECE, arguments.where)
        return evaluate(file, **options_for_file(arguments, file))


def _test_series(arguments: argparse.Namespace) -> Evaluation:
    series = read_series(arguments)
    return evaluate(series.frame, **options_for_series(arguments, series))


def _test_runs(arguments: argparse.Namespace) -> Evaluation:
    runs, rng = read_sheet(arguments), np.random.default_rng(arguments.seed)
    rounds = (in_rounds(x.known.sum(), partial(_round, runs, x, rng)) for x in runs.results)
    return Evaluation.of([misses for found in rounds for misses in found])


def _round(runs: Runs, results: Results, rng: np.random.Generator) -> Iterator[Misses]:
    """Hide some combinations with all their repeats, and predict them as ``fill`` would."""
    rows, values, levels = runs.rows[results.known], results.values[results.known], runs.levels
    data = Observations.of_repeats(rows, values, levels.shape, levels.positions)
    held = shaped_like_gaps(data.entries, seed=int(rng.integers(2**62)))
    if (hidden := keeping_every_slice(data.entries, held)[data.locate(rows)]).any():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CrossWarning)
            posterior = fit_runs(runs, results, rows[~hidden], values[~hidden])[1]
        found = np.array([posterior.estimate.mean(rows[hidden]), posterior.std(rows[hidden])])
        known, truth = ((rows[mask], values[mask]) for mask in (~hidden, hidden))
        domain = posterior.estimate.domains.each[0]
        yield Misses.of(results.name, domain, alternatives_for(data.entries), known, truth, found)
