"""The fit to one column of a sheet's results, and what is printed about it."""

import warnings
from argparse import Namespace
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from .._base.extras import require
from .._base.naming import Naming
from .._base.types import Array
from .._estimators.completer import CrossTensorCompleter
from .._estimators.fitted import fitted_of
from .._inference.finishing import with_domains
from .._inference.posterior import Posterior
from .._io.tables.labels import decode
from .._sheets.runs import Results, Runs
from .common import describe_error_estimate, printed_warnings, progress_on_terminal, two_digits

LISTED = 20  # suspect rows that are printed
_SAMPLE = 500  # random combinations, whose median error bar is printed


def fit_runs(
    runs: Runs, results: Results, rows: Array, values: Array
) -> tuple[CrossTensorCompleter, Posterior]:
    """Fit some of the results. In a sheet, the bounds that they show hold for an exact fit too."""
    model = CrossTensorCompleter(method="refined", levels=runs.levels, bounds=results.bounds)
    y = require("pandas", "tables").Series(values, name=results.name)
    fitted = fitted_of(model.fit(decode(rows, runs.levels, None), y))
    return model, with_domains(fitted.posterior, fitted.result.recovery.declared)


@dataclass(frozen=True, eq=False)
class SheetFit:
    """A model of ``results``. For each run it has the value ``expected`` and a flag ``suspect``."""

    runs: Runs
    results: Results
    model: CrossTensorCompleter
    posterior: Posterior
    expected: Array
    suspect: Array

    @classmethod
    def of(cls, runs: Runs, results: Results, arguments: Namespace) -> Self:
        """Fit the runs that have a result."""
        known, column = results.known, results.name if len(runs.results) > 1 else None
        with printed_warnings(arguments.input, column), progress_on_terminal():
            warnings.filterwarnings("ignore", ".*see outliers_")  # they are listed by their lines
            model, posterior = fit_runs(runs, results, runs.rows[known], results.values[known])
        expected, suspect = np.full(len(known), np.nan), np.zeros(len(known), dtype=bool)
        _, expected[known], suspect[known] = fitted_of(model).left_out
        return cls(runs, results, model, posterior, expected, suspect)

    def describe_run(self, number: int) -> str:
        """Give the line, the levels and the result of a run."""
        typed, labels = self.results.typed, self.naming.entry(self.runs.rows[number])
        return f"line {typed.lines[number]} {labels}: {typed.name} is {typed.cells[number]}"

    @cached_property
    def naming(self) -> Naming:
        """How to name a combination: each factor with its level."""
        return Naming.of(self.runs.levels)

    def print_accuracy(self) -> None:
        """Say how far the estimates are likely to be off, and how much of that is noise."""
        name, shape = self.results.name, self.runs.levels.shape
        sample = np.random.default_rng(0).integers(shape, size=(_SAMPLE, len(shape)))
        bar, noise = map(two_digits, (np.median(self.posterior.std(sample)), self.model.noise_))
        print(describe_error_estimate(self.model.error_estimate_, name))
        print(f"typical error bar {bar} and noise {noise}, as standard deviations of {name}")

    def print_suspects(self) -> None:
        """List the worst of the results that were left out."""
        if count := self.results.n_codes:
            print(f"{count:,} results are codes such as -999, and were taken as gaps")
        at = np.flatnonzero(self.suspect)
        worst = np.argsort(-np.abs(self.results.values - self.expected)[at], kind="stable")
        for k in at[worst[:LISTED]]:
            print(f"suspect: {self.describe_run(k)}, where {self.expected[k]:.4g} was expected")
        if len(at) > LISTED:
            print(f"suspect: {len(at) - LISTED:,} more rows, which fill marks in the column status")
