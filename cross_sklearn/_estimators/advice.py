"""Advice on a table whose columns may not be what the user takes them for."""

import numpy as np

from .._base.levels import Levels
from .._base.naming import Naming
from .._base.warn import warn
from .._cross.sampling.problem import Problem, Table

_FEW_LEVELS = 30  # so many names, each run once, may be the start of a screen
_FEW_ROWS = 0.01  # so few rows far beyond the others look like slips


def warn_of_ids(levels: Levels, table: Table) -> None:
    """Name the columns of text that have another label in nearly every row."""
    for name, kind, column in zip(levels, levels.kinds, table.rows.T, strict=True):
        if kind is None and (count := len(np.unique(column))) > max(0.8 * len(column), _FEW_LEVELS):
            warn(
                f"Column {name!r} has {count:,} labels in {len(column):,} rows, so it looks like "
                "an id, from which nothing can be learnt. If it is no factor, leave it out of X."
            )


def advice_on_positions(table: Table, problem: Problem) -> str:
    """Say why a table of positions may leave most of a mode empty, if it does."""
    for mode, (length, used) in enumerate(zip(problem.shape, problem.used, strict=True)):
        if 2 * len(used) >= length:
            continue
        column = table.rows[:, mode]
        indices = np.unique(column)
        steps = np.diff(indices, prepend=-1)
        beyond = np.flatnonzero(column >= indices[steps.argmax()])
        if len(beyond) <= max(_FEW_ROWS * len(column), 1) < len(column):
            entry = Naming().entry(table.rows[beyond[0]])
            return (
                f"Row {beyond[0]} of X, {entry}, lies far beyond "
                'the others: check it. If the numbers are labels, pass levels="auto".'
            )
        if 2 * len(indices) < indices[-1] + 1:
            return (
                "Whole numbers are read as positions that count from 0. If they are labels, such "
                'as years or degrees, pass levels="auto".'
            )
    return ""
