"""A sheet: its cells as they were saved, and its columns as a fit sees them."""

import datetime
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from .._base.labels import describe_label
from .._base.types import Array
from .._base.warn import and_more

TOP = 200  # rows among which the header and the separator are looked for
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")

Notify = Callable[[str], object]
#: A line's number, and its cells. An empty cell is "".
Row = tuple[int, list[Any]]
#: A cell's line, and its column from 0.
Place = tuple[int, int]
#: New cells by their columns: under (line, 0) for that line, and (line, k) for rows added after it.
Edits = dict[tuple[int, int], dict[int, Any]]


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


@dataclass(frozen=True)
class Header:
    """What is known of the header: one ``name`` in it, and that it has at least so many."""

    name: str | None
    fewest: int

    @classmethod
    def naming(cls, flag: str, fewest: int) -> "Header":
        """Take the name from a flag, unless that is a column's number, which any row may hold."""
        return cls(None if flag.isdecimal() or not flag else flag, fewest)

    def is_named_in(self, cells: list[Any]) -> bool:
        """Tell whether a row has the name, and enough others."""
        is_full = self.name is not None and count_filled(cells) >= self.fewest
        return is_full and folded(self.name) in map(folded, cells)

    def rows_from(self, rows: list[Row]) -> list[Row]:
        """Return the rows that hold anything, from the header on."""
        rows = [row for row in rows if count_filled(row[1])]
        counts = [count_filled(cells) for _, cells in rows[:TOP]]
        usual = Counter(counts).most_common(1)[0][0] if counts else 0
        # A header can lack the name of a column of row numbers.
        full = [k for k, count in enumerate(counts) if count >= max(usual - 1, self.fewest)]
        named = [k for k in (*full, *range(len(counts))) if self.is_named_in(rows[k][1])]
        return rows[(named or full or [0])[0] :]


@dataclass(eq=False, kw_only=True)
class Sheet:
    """The ``rows`` of a file that hold anything, from the header on. Each kind has a subclass.

    ``notify`` is told of all that is left out or merged. Where cells are text, they have a
    ``separator`` and an ``encoding``. A workbook has number ``formats``, an ``epoch`` for its
    serial dates, ``formulas``, and ``merged`` places that repeat the cell above.
    """

    rows: list[Row]
    options: Options
    notify: Notify
    path: Path = Path()
    separator: str | None = None
    encoding: str = "utf-8"
    formats: Mapping[Place, str] = field(default_factory=dict)
    epoch: datetime.datetime = datetime.datetime(1899, 12, 30)
    formulas: frozenset[Place] = frozenset()
    merged: frozenset[Place] = frozenset()

    #: Whether its strings are names as they stand, which are neither tidied nor read as numbers.
    has_exact_strings = False

    def patch(self, scratch: Path, edits: Edits, mark: str) -> None:
        """Write a copy of the file in which nothing but these cells and rows is new."""
        raise NotImplementedError

    def check_end(self, line: int) -> None:
        """Refuse a file that breaks off in the last line that is used."""

    @property
    def header(self) -> list[Any]:
        """The first row."""
        return self.rows[0][1]

    @cached_property
    def by_line(self) -> dict[int, list[Any]]:
        """The cells of each line."""
        return dict(self.rows)

    @cached_property
    def columns(self) -> list["Column"]:
        """The columns that hold anything, less the rows that repeat the header after a restart."""
        if not (rows := [row for row in self.rows[1:] if row[1] != self.rows[0][1]]):
            raise ValueError("it has no rows under a header.")
        names, lines = [" ".join(str(tidied(c)).split()) for c in self.header], [n for n, _ in rows]
        used, columns = {k for _, row in self.rows for k, cell in enumerate(row) if cell != ""}, []
        for k in sorted(used | {k for k, name in enumerate(names) if name}):
            raw = [row[k] if k < len(row) else "" for _, row in rows]
            texts = () if self.has_exact_strings else {c for c in raw if isinstance(c, str)}
            clean = {text: tidied(text) for text in texts}
            cells = [clean.get(x, x) if isinstance(x, str) else tidied(x) for x in raw]
            columns.append(Column(names[k] if k < len(names) else "", cells, lines, self, k))
            for cell in filter(None, cells if self.separator and k >= len(names) else ()):
                raise columns[-1].fault(cell, BEYOND_THE_HEADER)
        return columns


BEYOND_THE_HEADER = "stands beyond the header. Put quotes around a cell that holds the separator."


@dataclass(frozen=True, eq=False)
class Column:
    """The column ``number``, from 0, of a sheet: its header, and tidied cells with their lines.

    A cell that is not the sheet's has line 0.
    """

    name: str
    cells: list[Any]
    lines: Sequence[int]
    sheet: Sheet
    number: int = 0

    @cached_property
    def counts(self) -> Counter[Any]:
        """How often each cell occurs."""
        return Counter(self.cells)

    def __getitem__(self, numbers: Array) -> "Column":
        at = numbers.tolist()
        return replace(self, cells=[self.cells[k] for k in at], lines=[self.lines[k] for k in at])

    def as_read(self, line: int) -> Any:
        """Return the cell in some line, untidied."""
        return self.sheet.by_line[line][self.number]

    def number_format(self, line: int) -> str | None:
        """Return a workbook's number format in some line, unless it is General."""
        return self.sheet.formats.get((line, self.number))

    @cached_property
    def usual_format(self) -> str | None:
        """The most common number format among the numbers that are fitted as they are stored."""
        pairs = zip(self.cells, self.lines, strict=True) if self.sheet.formats else ()
        stored = [n for x, n in pairs if isinstance(x, int | float) and x == self.as_read(n)]
        return next(iter(Counter(map(self.number_format, stored)).most_common(1)), (None,))[0]

    def fault(self, cell: Any, text: str) -> ValueError:
        """Return an error at the first place of a cell."""
        return ValueError(f"{self.at([self.cells.index(cell)])}: {describe_label(cell)} {text}")

    def remark(self, cell: Any, text: str) -> None:
        """Give the same as a note."""
        self.sheet.notify(str(self.fault(cell, text)))

    def at(self, rows: Sequence[int]) -> str:
        """Name the place of some cells."""
        title = repr(self.name) if self.name else self.number + 1
        return f"line {self.lines[rows[0]]}{and_more(len(rows), 1)}, column {title}"


def find_column(columns: Sequence[Column], name: str, flag: str) -> Column:
    """Return the column that a flag names: exactly, but for case and spaces, or by number."""
    found = [column for column in columns if column.name == name]
    found = found or [column for column in columns if folded(column.name) == folded(name)]
    found = found or [column for column in columns if str(column.number + 1) == name]
    if len(found) != 1:
        raise ValueError(
            f"it has {'several columns' if found else 'no column'} {name!r}. {flag} must name one "
            f"of the columns {[column.name for column in columns]}, or give its number from 1."
        )
    return found[0]


def tidy(text: str) -> str:
    """Return text without stray spaces and invisible marks."""
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).strip()


def folded(text: Any) -> str:
    """Return what is the same for spellings that differ only in case and spaces."""
    return "".join(tidy(str(text)).casefold().split())


def count_filled(cells: list[Any]) -> int:
    """Return the number of cells that hold anything."""
    return sum(not isinstance(cell, str) or bool(cell and tidy(cell)) for cell in cells)


def tidied(cell: Any) -> Any:
    """Return a cell without stray spaces, or the marks that keep it text, as in '=1 and ="007"."""
    if not isinstance(cell, str):
        return str(cell).upper() if isinstance(cell, bool) else cell
    if (text := tidy(cell)).startswith('="') and text.endswith('"') and text.count('"') == 2:
        return text[2:-1]
    return text[1:] if text.startswith("'") and escaped(text[1:]) == text else text


def escaped(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    bare = text.lstrip("'")
    return f"'{text}" if bare.startswith(tuple("=+-@\t\r")) and bare.strip("+-") else text
