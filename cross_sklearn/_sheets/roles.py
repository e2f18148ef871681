"""Which columns of a sheet hold results, which are factors, and which only come along."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.labels import quantity
from .factors import Factor
from .numbers import is_number
from .sheet import Column, Sheet, find_column, folded

#: The columns that a filled sheet adds after each column of results.
ADDED = ("estimate", "std", "status")
_FEW = 12  # among so few rows, or levels, nothing looks out of place
_MOSTLY = 0.8


@dataclass(frozen=True, eq=False)
class Roles:
    """The columns by their use. ``status`` is the first results' one, in a sheet that was filled.

    The factors are ``guessed`` if neither a flag nor such a sheet's layout has named them.
    """

    results: list[Column]
    factors: list[Column]
    others: list[Column]
    status: Column | None
    guessed: bool


def assign_roles(columns: list[Column], sheet: Sheet) -> Roles:
    """Follow ``--value`` and ``--factors``. Without the second, all other columns are factors."""
    values, flagged, notify = sheet.options.value, sheet.options.factors, sheet.notify
    names, added = [column.name for column in columns], _added_columns(columns, values)
    wanted = [n for x in flagged for n in ([x] if x in names else next(csv.reader([x])))]
    columns = [c for c in columns if not any(c in triple for triple in added.values())]
    factors = [find_column(columns, name, "--factors") for name in wanted]
    results = [find_column(columns, name, "--value") for name in values]
    if not results:
        results = list(added) or [_only_results([c for c in columns if c not in factors], names)]
        notify(f"the results are taken from column {', '.join(repr(c.name) for c in results)}.")
    if len(set(results)) < len(results):
        raise ValueError("--value names the same column twice.")
    before = columns[: columns.index(next(iter(added)))] if added else columns
    for column in () if factors else before:
        if column not in results and set(column.counts) == {""}:
            notify(f"column {column.name!r} is empty, and was left out.")
        elif column not in results:
            factors.append(column)
    distinct = {find_column(columns, column.name, "a factor") for column in factors} - set(results)
    if len(distinct) < max(len(factors), 2):
        raise ValueError(f"it needs two or more factors beside the results. It has {names}.")
    others = [c for c in columns if c not in (*factors, *results) and set(c.counts) != {""}]
    status = added.get(results[0], next(iter(added.values()), [None]))[-1]
    return Roles(results, [*map(_with_blanks, factors)], others, status, not (wanted or added))


def _with_blanks(column: Column) -> Column:
    """Blank the cells of a factor of numbers that a program wrote for a missing one."""
    marks = {cell for cell in column.counts if folded(cell) in ("na", "nan", "<na>", "null")}
    is_numeric = marks and all(map(is_number, column.counts.keys() - marks - {""}))
    return replace(column, cells=["" if is_numeric and x in marks else x for x in column.cells])


def _added_columns(columns: list[Column], values: Sequence[str]) -> dict[Column, list[Column]]:
    """Return each column of results that is followed by the three that ``fill`` adds."""
    found = {}
    for k, results in enumerate(columns):
        names = [column.name for column in columns[k + 1 : k + 4]]
        fits = any(names == [f"{p}{n}" for n in ADDED] for p in ("", "fit ", f"{results.name} "))
        if fits and not set(names) & set(values):
            found[results] = columns[k + 1 : k + 4]
    return found


def _only_results(columns: list[Column], names: list[str]) -> Column:
    varied = [c for c in columns if 2 * len(c.counts) > len(c.cells) - c.counts[""]]
    if len(columns) != 1 and len(varied) != 1:
        raise ValueError(
            "for an experiment, name the column of results with --value. For a log of sensors, "
            "name the column of times with --index. For separate samples, such as patients, use "
            f"CrossImputer in Python. Its columns are {names}."
        )
    return (columns if len(columns) == 1 else varied)[0]


def check_guessed_factors(factors: Sequence[Factor]) -> None:
    """Stop if a column looks like an id, the date of the run, or another result."""
    doubts = {f.name: text for f in factors if (text := _doubt(f, factors))}
    if doubts:
        reasons = " ".join(f"Column {name!r} {text}." for name, text in doubts.items())
        example = example_of_factors([f.name for f in factors if f.name not in doubts])
        raise ValueError(
            f"it is not clear which columns are factors. {reasons} Name the factors{example}. "
            "The other columns then come through as they are."
        )


def example_of_factors(names: Sequence[str]) -> str:
    """Return the end of a sentence that shows the flag for these columns, ready to be copied."""
    listed = ",".join(f'"{name}"' if re.search('[,"]', name) else name for name in names)
    return f", as in --factors {listed!r}" if len(names) > 1 else " with --factors"


def _doubt(factor: Factor, factors: Sequence[Factor]) -> str | None:
    """Say why a column may be no factor. A factor's levels repeat, and tell the runs apart."""
    count, levels, kind = len(factor.codes), len(factor.labels), quantity(factor.labels[0])[0]
    if count <= _FEW or levels == 1:
        return None
    if levels > _MOSTLY * count:
        return "has another label in nearly every row, like an id, a date or a result"
    every = np.column_stack([other.codes for other in factors])
    without = np.delete(every, factors.index(factor), axis=1)
    is_idle = len(np.unique(without, axis=0)) > _MOSTLY * len(np.unique(every, axis=0))
    if kind in ("date", "time") and is_idle:
        return "holds dates that are not needed to tell the runs apart, like the date of a run"
    if kind == "number" and levels > _FEW and (is_idle or 3 * levels > count):
        steps = np.diff(np.array(factor.labels, float))
        lone = np.count_nonzero(np.bincount(factor.codes) == 1)
        if lone >= 3 and np.ptp(steps) > steps.min() / 2:
            return f"has {levels:,} uneven values, {lone:,} of them only once, like a result"
    return None
