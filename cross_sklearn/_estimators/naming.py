"""Messages in the words of the user's table."""

import numpy as np

from .._base.labels import describe_label
from .._base.levels import Levels
from .._base.warn import warn
from .._models import cautions
from .._sampling.problem import Problem, Table

_FEW_LEVELS = 30  # so many names, each run once, may be the start of a screen
_FEW_ROWS = 0.01  # so few rows far beyond the others look like slips


class LabelNaming(cautions.Naming):
    """Names modes and levels by their labels."""

    def __init__(self, levels: Levels) -> None:
        self._names, self._labels = list(levels), list(levels.values())

    def mode(self, mode: int) -> str:
        """Name a mode."""
        return repr(self._names[mode])

    def level(self, mode: int, index: int) -> str:
        """Name an index of a mode."""
        return describe_label(self._labels[mode][index])


def naming_for(levels: Levels | None) -> cautions.Naming:
    """Return how to name entries. Plain positions hold beside an xarray input's coordinates."""
    return cautions.Naming() if levels is None or levels.implicit else LabelNaming(levels)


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
            entry = cautions.Naming().entry(table.rows[beyond[0]])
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
