"""What to measure next, in the terms of the table that was fitted."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import check_coordinates
from .._base.extras import require
from .._base.labels import key_of
from .._base.levels import Levels
from .._base.rows import extent, row_keys
from .._base.types import Array
from .._inference import optimisation, suggestions
from .._inference.posterior import Posterior
from .._io.tables.columns import Columns
from .._io.tables.labels import decode, encode, matched_columns
from .._statistics.axes import Points
from .fitted import Fitted

GOALS = ("error", "max", "min")


@dataclass(frozen=True, eq=False)
class Candidates:
    """Distinct combinations that may be run, and have not been.

    Their ``levels`` are those of the fit, followed by any new ones, whose positions are ``places``.
    """

    rows: Array
    places: Array
    levels: Levels | None

    @classmethod
    def of(cls, fitted: Fitted, table: Array | Columns) -> "Candidates":
        """Take a table of positions or labels."""
        shape, levels = fitted.result.estimate.axes.shape, fitted.given.levels
        if isinstance(table, Columns) and levels is not None:
            if len(table.columns) > len(levels):
                raise ValueError(f"It has more columns than the factors {list(levels)}.")
            places, levels = encode(table, levels).places, _extended(levels, table)
            rows = encode(table, levels).rows
        else:
            rows = check_coordinates(table, None)
            places = rows.astype(float)
        places = np.full(rows.shape, np.nan) if places is None else places
        known = _known(fitted)
        whole = extent(np.vstack([rows, np.subtract(shape, 1)]))
        keys, first = np.unique(row_keys(rows, whole), return_index=True)
        left = np.sort(first[~np.isin(keys, row_keys(known, whole))])
        if len(left) == 0:
            raise ValueError("Nothing is left in it: it has no row that is not measured yet.")
        return cls(rows[left], places[left], levels)


def next_runs(fitted: Fitted, count: int, goal: str, among: Candidates | None) -> Any:
    """Return the entries to measure next, as a table like the one that was fitted."""
    posterior, rng = for_goal(fitted.result.recovery.posterior, goal), np.random.default_rng(0)
    if among is None:
        rows = next_rows(posterior, _known(fitted), count, goal, rng)
        return _as_table(fitted, rows, fitted.given.levels)
    # The models know a level beyond the shape by a negative index, and by its place.
    beyond = among.rows >= posterior.data.axes.shape
    rows, places = np.where(beyond, -among.rows, among.rows), among.places if beyond.any() else None
    at = Points(posterior.data.axes, rows, places)
    if goal == "error":
        order = rng.permutation(len(at))[: max(suggestions.affordable_count(posterior), count)]
        picks = order[suggestions.most_informative(posterior, at[order], count, rng)]
    else:
        picks = optimisation.most_promising(posterior, at, count, sign_of(goal))
    return _as_table(fitted, among.rows[picks], among.levels)


def for_goal(posterior: Posterior, goal: str) -> Posterior:
    """Return the posterior by which runs are chosen. That may take another fit."""
    if goal == "error":
        return posterior
    return optimisation.with_failures_capped(posterior, sign_of(goal))


def next_rows(
    posterior: Posterior, known: Array, count: int, goal: str, rng: np.random.Generator
) -> Array:
    """Return the positions to measure next, among all that are not ``known``.

    The posterior is that which ``for_goal`` gives.
    """
    if goal == "error":
        return suggestions.suggest(posterior, count, known, rng)
    rows = optimisation.promising_rows(posterior, known, count, sign := sign_of(goal), rng)
    at = Points(posterior.data.axes, rows)
    return at.rows[optimisation.most_promising(posterior, at, count, sign)] if len(at) else at.rows


def sign_of(goal: str) -> float:
    """Return the factor that turns the best value into the largest."""
    return 1.0 if goal == "max" else -1.0


def _known(fitted: Fitted) -> Array:
    table = fitted.table
    return table.rows if table.weights is None else table.rows[table.weights > 0]


def _extended(levels: Levels, table: Columns) -> Levels:
    """Return the levels, each followed by the labels that only the table has."""
    longer = Levels()
    pairs = zip(levels.items(), matched_columns(table, levels), strict=True)
    for mode, ((name, labels), column) in enumerate(pairs):
        unknown = itertools.compress(column.labels, levels.find(mode, column.labels) < 0)
        new = {key_of(label): label for label in unknown}
        longer[name] = [*labels, *new.values()]
    return longer


def _as_table(fitted: Fitted, rows: Array, levels: Levels | None) -> Any:
    empty = fitted.given.empty
    if levels is None and empty is None:
        return rows
    if levels is None:
        lengths = rows.max(axis=0, initial=0) + 1
        levels = Levels({n: list(range(p)) for n, p in zip(empty.columns, lengths, strict=True)})
    elif empty is None and not fitted.given.array:
        empty = require("pandas", "tables").DataFrame()
    return decode(rows, levels, empty)
