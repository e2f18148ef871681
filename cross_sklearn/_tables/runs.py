"""A sheet of runs: which columns are factors, and which holds the results."""

import csv
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.levels import Levels
from .._base.types import Array
from .cells import Cells, Notify, folded, read_cells, tidy
from .meanings import Factor, RawColumn, decimal_mark, read_factor, read_results
from .spellings import GAP_WORDS, unescaped

#: The columns that a filled sheet adds.
ADDED = ("estimate", "std", "status")
_TOTALS = ("total", "totals", "grandtotal", "subtotal", "sum", "mean", "average")
_FEW_ROWS = 12  # in fewer, a factor's labels need not repeat


@dataclass(frozen=True)
class Options:
    """The flags that settle how a sheet is read."""

    value: str | None = None
    factors: Sequence[str] = ()
    missing: Sequence[str] = ()
    decimal: str | None = None
    dates: str | None = None
    encoding: str | None = None
    sheet: str | None = None


@dataclass(frozen=True, eq=False)
class Runs:
    """The factors, the results as typed and as numbers with NaN for gaps, and the dialect."""

    factors: list[Factor]
    typed: RawColumn
    values: Array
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
    cells = read_cells(path, options.value, options.encoding, options.sheet, notify)
    try:
        return _runs(cells, options, notify)
    except ValueError as error:
        raise ValueError(
            f"{path}{', ' if str(error).startswith('line') else ': '}{error}"
        ) from None


def _runs(cells: Cells, options: Options, notify: Notify) -> Runs:
    columns = _columns(cells, bool(options.factors), notify)
    results, factors = _chosen(columns, options, notify)
    results, *factors = _complete_rows(results, factors, notify)
    for column in factors:
        if len(column.counts) == len(column.cells) > _FEW_ROWS:
            raise ValueError(
                f"every row has another label in column {column.name!r}, so it is no factor. Name "
                "the factors with --factors."
            )
    # Between commas, a point is a decimal point unless some number shows otherwise.
    shown = options.decimal or decimal_mark([results, *factors])
    usual = shown or ("plain" if cells.separator in (",", None) else None)
    values = read_results(results, options.decimal, usual, options.missing)
    parsed = [read_factor(f, options.decimal, usual, options.dates, notify) for f in factors]
    mark = options.decimal or decimal_mark([results]) or shown
    return Runs(parsed, results, values, cells.separator, mark or ".,"[cells.separator == ";"])


def _tidied(cell: Any) -> Any:
    if isinstance(cell, bool):
        return str(cell).upper()
    return unescaped(tidy(cell)) if isinstance(cell, str) else cell


def _columns(cells: Cells, chosen: bool, notify: Notify) -> list[RawColumn]:
    """Return the columns that have a header, without the rows that repeat it."""
    if len(cells.rows) < 2:
        raise ValueError("it has no rows under a header.")
    (_, header), *rows = cells.rows
    longer = all(len(row) == len(header) + 1 and row[-1] != "" for _, row in rows)
    if longer and len({row[0] for _, row in rows}) == len(rows):
        header = ["", *header]  # R writes no header over its row names
    names = [" ".join(str(_tidied(cell)).split()) for cell in header]
    rows = [row for row in rows if row[1] != header]
    width, lines = max(len(row) for _, row in cells.rows), [line for line, _ in rows]
    last, columns = max(k for k, name in enumerate(names) if name), []
    for k in range(width):
        raw = [row[k] if k < len(row) else "" for _, row in rows]
        tidied = {cell: _tidied(cell) for cell in set(raw) if isinstance(cell, str)}
        name = names[k] if k < len(names) else ""
        column = RawColumn(
            name or f"number {k + 1}",
            [tidied.get(c) if isinstance(c, str) else _tidied(c) for c in raw],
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


def _find(columns: list[RawColumn], name: str, flag: str) -> RawColumn:
    found = [column for column in columns if column.name == name]
    found = found or [column for column in columns if folded(column.name) == folded(name)]
    if len(found) != 1:
        count, names = "several columns" if found else "no column", [c.name for c in columns]
        raise ValueError(f"it has {count} {name!r} for {flag}. Its columns are {names}.")
    return found[0]


def _chosen(
    columns: list[RawColumn], options: Options, notify: Notify
) -> tuple[RawColumn, list[RawColumn]]:
    """Return the column of results, and those of the factors."""
    names = [column.name for column in columns]
    if tuple(names[-3:]) == ADDED and options.value not in ADDED:
        columns = columns[:-3]  # a filled sheet can be read again
    wanted = [
        n
        for text in options.factors
        for n in ([text] if text in names else next(csv.reader([text])))
    ]
    factors = [_find(columns, name, "--factors") for name in wanted]
    if options.value is not None:
        results = _find(columns, options.value, "--value")
    else:
        others = [column for column in columns if column not in factors]
        varied = [c for c in others if 2 * len(c.counts) > len(c.cells) - c.counts[""]]
        if len(others) != 1 and len(varied) != 1:
            raise ValueError(f"name the column of results with --value. Its columns are {names}.")
        results = (others if len(others) == 1 else varied)[0]
        notify(f"the results are taken from column {results.name!r}.")
    for column in () if factors else [c for c in columns if c is not results]:
        if set(column.counts) == {""}:
            notify(f"column {column.name!r} is empty, and was left out.")
        else:
            factors.append(column)
    distinct = {_find(columns, column.name, "a factor").name for column in factors} - {results.name}
    if len(distinct) < max(len(factors), 2):
        raise ValueError(
            f"it needs two or more factors beside the results. Its columns are {names}."
        )
    return results, factors


def _complete_rows(results: RawColumn, factors: list[RawColumn], notify: Notify) -> list[RawColumn]:
    """Leave out the rows that lack a label. Only a total may have a result."""
    lacking = np.any([[cell == "" for cell in column.cells] for column in factors], axis=0)
    for k in np.flatnonzero(lacking).tolist():
        is_total = any(folded(column.cells[k]).rstrip(":") in _TOTALS for column in factors)
        if folded(results.cells[k]) not in GAP_WORDS and not is_total:
            name = next(column.name for column in factors if column.cells[k] == "")
            raise ValueError(
                f"line {results.lines[k]}, column {name!r}: the label is missing. Fill it in, or "
                "delete the row. If the column is no factor, name the factors with --factors."
            )
    if lacking.any():
        first, count = results.lines[int(lacking.argmax())], int(lacking.sum())
        more = f" and {count - 1:,} more" * (count > 1)
        notify(f"line {first}{more}: a label is missing, so this is no run, and was left out.")
    if lacking.all():
        raise ValueError("no row has all its labels. Name the factors with --factors.")
    kept = np.flatnonzero(~lacking).tolist()
    lines = [results.lines[k] for k in kept]
    return [RawColumn(c.name, [c.cells[k] for k in kept], lines) for c in (results, *factors)]


def check_combinations(factors: Sequence[Factor], most: int, where: str) -> None:
    """Refuse more combinations than fit, naming the column with the most levels."""
    if (count := math.prod(len(factor.labels) for factor in factors)) > most:
        widest = max(factors, key=lambda factor: len(factor.labels))
        raise ValueError(
            f"The factors have {count:,} combinations, too many for {where}. Column "
            f"{widest.name!r} has {len(widest.labels):,} levels: if it is no factor, name the "
            "others with --factors."
        )
