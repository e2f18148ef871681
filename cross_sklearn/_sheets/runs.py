"""A sheet seen as runs: its factors, its results and its other columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.levels import Levels
from .._base.types import Array
from .._base.warn import and_more
from .._domains.codes import Codes
from .._domains.declared import Declared
from .._io.dates import is_date
from .factors import Factor, read_factor
from .numbers import GAP_WORDS, Marks, as_results, as_shown, is_number, read_results
from .reading import opened_sheet
from .roles import Roles, assign_roles, check_guessed_factors, example_of_factors
from .sheet import BEYOND_THE_HEADER, Column, Header, Notify, Options, Sheet, find_column, folded

_SUMMARIES = frozenset(
    "total totals grandtotal subtotal sum mean average avg median max maximum min minimum "  # noqa: SIM905
    "sd std stdev stddev count".split()
)


@dataclass(frozen=True, eq=False)
class Results:
    """A column of results as typed, and as numbers with NaN for gaps, with any given ``bounds``."""

    typed: Column
    values: Array
    bounds: Any = None
    n_codes: int = 0

    def within(self, bounds: Any) -> "Results":
        """Return the results with these bounds, and with gaps for their codes."""
        codes = Codes.among(self.values, Declared.of(bounds))
        return Results(self.typed, codes.removed(self.values), bounds, codes.count)

    @property
    def name(self) -> str:
        """The header."""
        return self.typed.name

    @property
    def known(self) -> Array:
        """Whether each run has a result."""
        return ~np.isnan(self.values)


@dataclass(frozen=True, eq=False)
class Runs:
    """The factors, the results, the other columns, and the decimal ``mark`` to write.

    A row is a ``planned`` run, done or not, unless ``fill`` wrote it only to hold an estimate.
    """

    sheet: Sheet
    factors: list[Factor]
    results: list[Results]
    others: list[Column]
    planned: Array
    mark: str

    @classmethod
    def of(cls, sheet: Sheet) -> "Runs":
        """Find the runs among a sheet's rows, and the roles of its columns."""
        kept = _complete_rows(roles := assign_roles(_named_columns(sheet), sheet), sheet.notify)
        sheet.check_end(roles.factors[0].lines[kept[-1]])
        typed = [as_results(column[kept]) for column in roles.results]
        labels = [as_shown(column[kept]) for column in roles.factors]
        marks = Marks.of([*typed, *labels])
        results = [Results(column, read_results(column, marks)) for column in typed]
        factors = [read_factor(column, marks) for column in labels]
        if roles.guessed:
            check_guessed_factors(factors)
        planned = np.ones(len(kept), dtype=bool)
        if roles.status is not None:
            planned = results[0].known | [cell != "estimated" for cell in roles.status[kept].cells]
        others, mark = [c[kept] for c in roles.others], Marks.of(typed).shown or marks.written
        return cls(sheet, factors, results, others, planned, mark)

    @property
    def rows(self) -> Array:
        """The position of each run."""
        return np.column_stack([factor.codes for factor in self.factors])

    @property
    def levels(self) -> Levels:
        """The factors' levels, among which names have no order."""
        levels = Levels({factor.name: factor.labels for factor in self.factors})
        levels.unordered = frozenset(f.name for f in self.factors if isinstance(f.labels[0], str))
        return levels


def read_runs(path: Path, options: Options, notify: Notify) -> Runs:
    """Read a sheet. ``notify`` is told of all that was left out or merged, unless it is refused."""
    notes, header = list[str](), Header.naming(next(iter(options.value), ""), 3)
    with opened_sheet(path, header, options, notes.append) as sheet:
        runs = Runs.of(sheet)
    for text in notes:
        notify(text)
    return runs


def read_allowed(path: Path, runs: Runs, notify: Notify) -> list[Factor]:
    """Read the factors of some runs from another sheet, which may have more levels and columns."""
    options, factors = replace(runs.sheet.options, sheet=None), []
    with opened_sheet(path, Header(runs.factors[0].name, 2), options, notify) as sheet:
        columns = [find_column(sheet.columns, f.name, "Each factor") for f in runs.factors]
        kept, marks = _complete_rows(Roles([], columns, [], None, False), notify), Marks.of(columns)
        for column, own in zip(columns, runs.factors, strict=True):
            factor = read_factor(as_shown(column[kept]), marks)
            known = dict(zip(own.usual.cells, own.labels, strict=True))
            labels = list(map(known.get, factor.usual.cells, factor.labels))
            for k in np.flatnonzero(Levels({0: own.labels}).find(0, labels) < 0)[:1]:
                column.remark(factor.usual.cells[k], "is in no run yet, and counts as a new level.")
            factors.append(Factor(labels, replace(factor.usual, name=own.name), factor.codes))
    return factors


def _named_columns(sheet: Sheet) -> list[Column]:
    """Return the columns that have a header. Refuse another that may be a factor."""
    named, is_guess = [c for c in sheet.columns if c.name], not sheet.options.factors
    for column in (c for c in sheet.columns if not c.name and set(c.counts) != {""}):
        first = next(c for c in column.cells if c != "")
        is_beyond = column.number > named[-1].number
        if is_guess and is_beyond and sheet.separator:
            raise column.fault(first, BEYOND_THE_HEADER)
        if is_guess and not is_beyond and len(column.counts) < len(column.cells) / 2:
            raise column.fault(first, "has no header. Give it one, or name the --factors.")
        sheet.notify(f"column {column.number + 1} has no header, and was left out.")
    return named


def _complete_rows(roles: Roles, notify: Notify) -> Array:
    """Return the rows that have every label. Of the rest, only a summary may have a result."""
    factors, lines = roles.factors, roles.factors[0].lines
    lacking = np.any([[cell == "" for cell in column.cells] for column in factors], axis=0)
    if lacking.all():
        raise ValueError("no row has all its labels. Name the factors with --factors.")
    end = _end_of_runs(factors, lacking)
    for k in np.flatnonzero(lacking[:end]).tolist():
        is_total = any(_is_summary(column.cells[k]) for column in factors)
        if not is_total and any(folded(c.cells[k]) not in GAP_WORDS for c in roles.results):
            name = next(column.name for column in factors if column.cells[k] == "")
            whole = [column.name for column in factors if "" not in column.counts]
            raise ValueError(
                f"line {lines[k]}, column {name!r}: the label is missing. If this column is no "
                f"factor, as with notes, name the factors{example_of_factors(whole)}. If it is "
                "one, fill the label in."
            )
    if len(left := np.flatnonzero(lacking[:end])):
        place = f"line {lines[left[0]]}{and_more(len(left), 1)}"
        notify(f"{place}: a label is missing, so this is no run, and was left out.")
    if end < len(lines):
        footer = f"line {lines[end]}{and_more(len(lines) - end, 1)}"
        notify(f"{footer}: this is a footer and no run, so it was left out.")
    return np.flatnonzero(~lacking[:end])


def _is_summary(cell: Any) -> bool:
    return folded(cell).rstrip(":.") in _SUMMARIES


def _end_of_runs(factors: Sequence[Column], lacking: Array) -> int:
    """Return the row at which a footer begins, such as a Mean and a Max under the runs.

    A footer's row has a caption: a word that is in no other row of its column. And it lacks half
    of its labels, or one below a blank line, or its caption is the name of a summary in a column of
    numbers, beside a sum, or below a blank line. A row with no label at all is a footer too.
    """
    lines, end = factors[0].lines, len(lacking)
    blanks = np.flatnonzero(np.diff(lines) > 1)
    after_blank = blanks[-1] + 1 if len(blanks) else end
    while end > 1:
        cells = [(column, column.cells[end - 1]) for column in factors]
        lone = [(column, x) for column, x in cells if x != "" and column.counts[x] == 1]
        captions = [(column, x) for column, x in lone if not (is_number(x) or is_date(x))]
        is_below = end > after_blank
        is_odd = is_below or len(lone) > 1
        is_named = any(_is_summary(x) and (is_odd or is_number(c.cells[0])) for c, x in captions)
        empty = np.mean([cell == "" for _, cell in cells])
        is_apart = empty >= 0.5 or (empty > 0 and is_below)
        if not (is_named or (captions and is_apart) or empty == 1):
            break
        end -= 1
    return end if not lacking[:end].all() else len(lacking)


def check_combinations(factors: Sequence[Factor], most: int, where: str) -> None:
    """Refuse more combinations than fit, naming the column with the most levels."""
    if (count := math.prod(len(factor.labels) for factor in factors)) > most:
        widest = max(factors, key=lambda factor: len(factor.labels))
        raise ValueError(
            f"The factors have {count:,} combinations, too many for {where}. Column "
            f"{widest.name!r} has {len(widest.labels):,} levels: if it is no factor, name the "
            "others with --factors."
        )
