"""The cells of a sheet as it was saved, and which row is its header."""

import datetime
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

TOP = 200  # rows among which the header and the separator are looked for
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")

Row = tuple[int, list[Any]]
Notify = Callable[[str], object]
#: A cell's line number, and its column from 0.
Place = tuple[int, int]


@dataclass(frozen=True, eq=False)
class Cells:
    """The rows that hold anything, from the header on, each with its line number.

    A cell is "" if it is empty. In a text file every cell is text, and its type has to be guessed.
    Such a file has a ``separator``, and its whole ``text`` with the byte-order ``mark`` and the
    ``encoding`` of that.

    A workbook has the ``tab`` that was read, its number ``formats`` but for General, and the
    ``epoch`` of its serial dates. ``merged`` are the places that repeat a cell merged over them.

    A Parquet file has its Arrow ``table``, whose row k is line k + 2, and the names of the columns
    that pandas takes for its ``index``.
    """

    rows: list[Row]
    kind: Literal["text", "workbook", "parquet"] = "text"
    separator: str | None = None
    text: str = ""
    mark: bytes = b""
    encoding: str = "utf-8"
    tab: str = ""
    formats: Mapping[Place, str] = field(default_factory=dict)
    epoch: datetime.datetime = datetime.datetime(1899, 12, 30)
    merged: frozenset[Place] = frozenset()
    table: Any = None
    index: tuple[str, ...] = ()

    @cached_property
    def by_line(self) -> dict[int, list[Any]]:
        """The cells of each line."""
        return dict(self.rows)

    @property
    def header(self) -> list[Any]:
        """The first row, with a blank over the row names if R wrote those."""
        (_, header), *rows = self.rows
        longer = all(len(row) == len(header) + 1 and row[-1] != "" for _, row in rows)
        return ["", *header] if longer and len({row[0] for _, row in rows}) == len(rows) else header

    @property
    def usual_mark(self) -> str | None:
        """Between commas, a point is a decimal point unless some number shows otherwise."""
        return "plain" if self.separator in (",", None) else None

    def encoded(self, text: str) -> bytes:
        """Return other text as the file would hold it."""
        return self.mark + text.encode(self.encoding)


def tidy(text: str) -> str:
    """Return text without stray spaces and invisible marks."""
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).strip()


def folded(text: Any) -> str:
    """Return what is the same for spellings that differ only in case and spaces."""
    return "".join(tidy(str(text)).casefold().split())


def count_filled(cells: list[Any]) -> int:
    """Return the number of cells that hold anything."""
    return sum(not isinstance(cell, str) or bool(tidy(cell)) for cell in cells)


@dataclass(frozen=True)
class Header:
    """What is known of the header: one ``name`` in it, and that it has at least so many."""

    name: str | None
    fewest: int

    def is_named_in(self, cells: list[Any]) -> bool:
        """Tell whether a row has the name, and enough others."""
        is_full = self.name is not None and count_filled(cells) >= self.fewest
        return is_full and folded(self.name) in map(folded, cells)

    def rows_from(self, rows: list[Row]) -> list[Row]:
        """Return the rows that hold anything, from the header on."""
        rows = [row for row in rows if count_filled(row[1])]
        top = [cells for _, cells in rows[:TOP]]
        usual = Counter(map(count_filled, top)).most_common(1)[0][0] if top else 0
        # A header can lack the name of a column of row numbers.
        full = [
            k for k, cells in enumerate(top) if count_filled(cells) >= max(usual - 1, self.fewest)
        ]
        named = [k for k in full if self.is_named_in(top[k])]
        named = named or [k for k, cells in enumerate(top) if self.is_named_in(cells)]
        return rows[(named or full or [0])[0] :]
