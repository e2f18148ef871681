"""A sheet of runs: its factors, its results and its other columns."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.levels import Levels
from .._base.types import Array
from .._base.warn import and_more
from .cells import Cells, Notify, folded
from .meanings import Factor, decimal_mark, read_factor, read_results
from .opening import read_cells
from .raw_columns import RawColumn, column_names
from .roles import Roles, assign_roles, check_guessed_factors, example_of_factors
from .spellings import GAP_WORDS, is_date, is_number

_SUMMARIES = frozenset(
    "total totals grandtotal subtotal sum mean average avg median max maximum min minimum "  # noqa: SIM905
    "sd std stdev stddev count".split()
)


@dataclass(frozen=True)
class Options:
    """The flags that settle how a sheet is read."""

    value: Sequence[str] = ()
    factors: Sequence[str] = ()
    missing: Sequence[str] = ()
    decimal: str | None = None
    dates: str | None = None
    encoding: str | None = None
    sheet: str | None = None


@dataclass(frozen=True, eq=False)
class Results:
    """A column of results as typed, and as numbers with NaN for gaps."""

    typed: RawColumn
    values: Array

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
    """The factors, the results, the other columns, and the dialect.

    A row is a ``planned`` run, done or not, unless ``fill`` wrote it only to hold an estimate.
    """

    factors: list[Factor]
    results: list[Results]
    others: list[RawColumn]
    planned: Array
    separator: str | None
    decimal: str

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
    """Read a sheet. ``notify`` is told of everything that was left out or merged."""
    first = options.value[0] if options.value else None
    cells = read_cells(path, first, options.encoding, options.sheet, notify)
    with located_errors(path):
        return _runs(cells, options, notify)


@contextmanager
def located_errors(path: Path) -> Iterator[None]:
    """Put the path before the message of a ValueError."""
    try:
        yield
    except ValueError as error:
        raise ValueError(
            f"{path}{', ' if str(error).startswith('line') else ': '}{error}"
        ) from None


def _runs(cells: Cells, options: Options, notify: Notify) -> Runs:
    columns = _columns(cells, bool(options.factors), notify)
    roles = assign_roles(columns, options.value, options.factors, notify)
    kept = _complete_rows(roles, notify)
    typed, factors, others = (
        [column[kept] for column in part] for part in (roles.results, roles.factors, roles.others)
    )
    typed = [column.unmerged(notify).as_shown(notify) for column in typed]
    factors = [column.as_shown(notify) for column in factors]
    shown = options.decimal or decimal_mark([*typed, *factors])
    usual = shown or cells.usual_mark
    results = [Results(c, read_results(c, options.decimal, usual, options.missing)) for c in typed]
    notices: list[str] = []  # those on a column that proves to be no factor would only confuse
    parsed = [
        read_factor(f, options.decimal, usual, options.dates, notices.append) for f in factors
    ]
    if roles.guessed:
        check_guessed_factors(parsed)
    for text in notices:
        notify(text)
    planned = np.ones(len(kept), dtype=bool)
    if roles.status is not None:
        planned = results[0].known | [cell != "estimated" for cell in roles.status[kept].cells]
    mark = options.decimal or decimal_mark(typed) or shown or ".,"[cells.separator == ";"]
    return Runs(parsed, results, others, planned, cells.separator, mark)


def _columns(cells: Cells, chosen: bool, notify: Notify) -> list[RawColumn]:
    """Return the columns that have a header, without the rows that repeat it."""
    if len(cells.rows) < 2:
        raise ValueError("it has no rows under a header.")
    header, rows = cells.header, cells.rows[1:]
    names = column_names(header)
    rows = [row for row in rows if row[1] != header]
    width, lines = max(len(row) for _, row in cells.rows), [line for line, _ in rows]
    last, columns = max(k for k, name in enumerate(names) if name), []
    for k in range(width):
        name = names[k] if k < len(names) else ""
        column = RawColumn.of(cells, k, name or f"number {k + 1}", lines)
        first = next((cell for cell in column.cells if cell != ""), None)
        if name:
            columns.append(column)
        elif first is not None and k > last and cells.separator and (k >= len(names) or not chosen):
            raise column.fault(
                first,
                "stands beyond the header. Put quotes around a cell that holds the separator.",
            )
        elif first is not None and k < last and len(column.counts) < len(lines) / 2 and not chosen:
            raise column.fault(first, "has no header. Give it one, or name the --factors.")
        elif first is not None:
            notify(f"column {k + 1} has no header, and was left out.")
    return columns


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
        more = and_more(len(left), 1)
        notify(
            f"line {lines[left[0]]}{more}: a label is missing, so this is no run, and was left out."
        )
    if end < len(lines):
        more = and_more(len(lines) - end, 1)
        notify(f"line {lines[end]}{more}: this is a footer and no run, so it was left out.")
    return np.flatnonzero(~lacking[:end])


def _is_summary(cell: Any) -> bool:
    return folded(cell).rstrip(":.") in _SUMMARIES


def _end_of_runs(factors: Sequence[RawColumn], lacking: Array) -> int:
    """Return the row at which a footer begins, such as a Mean and a Max under the runs.

    A footer's row has a caption: a word that is in no other row of its column. And it lacks half
    of its labels, or one below a blank line, or its caption is the name of a summary in a column of
    numbers or below a blank line. A row with no label at all is a footer too.
    """
    lines, end = factors[0].lines, len(lacking)
    blanks = np.flatnonzero(np.diff(lines) > 1)
    after_blank = blanks[-1] + 1 if len(blanks) else end
    while end > 1:
        cells = [(column, column.cells[end - 1]) for column in factors]
        captions = [
            (c, x)
            for c, x in cells
            if x != "" and c.counts[x] == 1 and not (is_number(x) or is_date(x))
        ]
        is_named = any(
            _is_summary(x) and (end > after_blank or is_number(c.cells[0])) for c, x in captions
        )
        empty = np.mean([cell == "" for _, cell in cells])
        is_apart = empty >= 0.5 or (empty > 0 and end > after_blank)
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
