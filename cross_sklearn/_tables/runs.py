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
from .cells import Cells, Notify, folded, read_cells, tidy
from .meanings import Factor, RawColumn, decimal_mark, read_factor, read_results
from .roles import Roles, assign_roles, check_guessed_factors
from .spellings import GAP_WORDS, unescaped

_TOTALS = ("total", "totals", "grandtotal", "subtotal", "sum", "mean", "average")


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


def tidied(cell: Any) -> Any:
    """Return a cell without stray spaces, or the marks that keep it text in a spreadsheet."""
    if isinstance(cell, bool):
        return str(cell).upper()
    return unescaped(tidy(cell)) if isinstance(cell, str) else cell


def column_names(header: list[Any]) -> list[str]:
    """Return the cells of a header as text on one line."""
    return [" ".join(str(tidied(cell)).split()) for cell in header]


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
        raw = [row[k] if k < len(row) else "" for _, row in rows]
        clean = {cell: tidied(cell) for cell in set(raw) if isinstance(cell, str)}
        name = names[k] if k < len(names) else ""
        column = RawColumn(
            name or f"number {k + 1}",
            [clean.get(c) if isinstance(c, str) else tidied(c) for c in raw],
            lines,
        )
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
    """Return the rows that have every label. Of the rest, only a total may have a result."""
    factors, lines = roles.factors, roles.factors[0].lines
    lacking = np.any([[cell == "" for cell in column.cells] for column in factors], axis=0)
    for k in np.flatnonzero(lacking).tolist():
        is_total = any(folded(column.cells[k]).rstrip(":") in _TOTALS for column in factors)
        if not is_total and any(folded(c.cells[k]) not in GAP_WORDS for c in roles.results):
            name = next(column.name for column in factors if column.cells[k] == "")
            raise ValueError(
                f"line {lines[k]}, column {name!r}: the label is missing. Fill it in, or "
                "delete the row. If the column is no factor, name the factors with --factors."
            )
    if lacking.any():
        first, count = lines[int(lacking.argmax())], int(lacking.sum())
        more = and_more(count, 1)
        notify(f"line {first}{more}: a label is missing, so this is no run, and was left out.")
    if lacking.all():
        raise ValueError("no row has all its labels. Name the factors with --factors.")
    return np.flatnonzero(~lacking)


def check_combinations(factors: Sequence[Factor], most: int, where: str) -> None:
    """Refuse more combinations than fit, naming the column with the most levels."""
    if (count := math.prod(len(factor.labels) for factor in factors)) > most:
        widest = max(factors, key=lambda factor: len(factor.labels))
        raise ValueError(
            f"The factors have {count:,} combinations, too many for {where}. Column "
            f"{widest.name!r} has {len(widest.labels):,} levels: if it is no factor, name the "
            "others with --factors."
        )
