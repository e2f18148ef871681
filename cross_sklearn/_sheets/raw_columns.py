"""A column of a sheet: its cells as a fit sees them, and the way back to each as it was read."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from .._base.labels import describe_label
from .._base.types import Array
from .._base.warn import and_more
from .cells import Cells, Notify, tidy
from .spellings import is_number, parse_number, unescaped
from .workbooks import is_percent_format

#: Among percentages, plain numbers that are all under this may be fractions, such as 0.85.
LARGEST_FRACTION = 2


@dataclass(frozen=True, eq=False)
class RawColumn:
    """A header, and the tidied cells under it with their line numbers.

    It is the column ``number``, from 0, of the file ``source``.
    """

    name: str
    cells: list[Any]
    lines: Sequence[int]
    source: Cells = field(default_factory=lambda: Cells([]))
    number: int = 0

    @classmethod
    def of(cls, source: Cells, number: int, name: str, lines: Sequence[int]) -> "RawColumn":
        """Take a column's cells in some lines. Parquet's strings are exact, and stay untidied."""
        rows = map(source.by_line.__getitem__, lines)
        raw = [row[number] if number < len(row) else "" for row in rows]
        texts = {cell for cell in raw if isinstance(cell, str)}
        clean = {text: text if source.kind == "parquet" else tidied(text) for text in texts}
        cells = [clean[cell] if isinstance(cell, str) else tidied(cell) for cell in raw]
        return cls(name, cells, lines, source, number)

    @cached_property
    def counts(self) -> Counter[Any]:
        """How often each cell occurs."""
        return Counter(self.cells)

    def __getitem__(self, numbers: Array) -> "RawColumn":
        at = numbers.tolist()
        return replace(self, cells=[self.cells[k] for k in at], lines=[self.lines[k] for k in at])

    def as_read(self, line: int) -> Any:
        """Return the cell of a workbook or a Parquet file in some line, untidied."""
        return self.source.by_line[line][self.number]

    def number_format(self, line: int) -> str | None:
        """Return a workbook's number format in some line, unless it is General."""
        return self.source.formats.get((line, self.number))

    @cached_property
    def usual_format(self) -> str | None:
        """The most common number format among the numbers that are fitted as they are stored."""
        pairs = zip(self.cells, self.lines, strict=True) if self.source.formats else ()
        stored = [n for cell, n in pairs if _is_typed_number(cell) and cell == self.as_read(n)]
        return next(iter(Counter(map(self.number_format, stored)).most_common(1)), (None,))[0]

    def fault(self, cell: Any, text: str) -> ValueError:
        """Return an error at the first place of a cell."""
        line = self.lines[self.cells.index(cell)]
        return ValueError(f"line {line}, column {self.name!r}: {describe_label(cell)} {text}")

    def _at(self, rows: list[int]) -> str:
        return f"line {self.lines[rows[0]]}{and_more(len(rows), 1)}, column {self.name!r}"

    def unmerged(self, notify: Notify) -> "RawColumn":
        """Return results, of which one that is merged over several rows is in the first alone."""
        merged, cells = self.source.merged, list(self.cells)
        copies = [
            k
            for k, line in enumerate(self.lines)
            if (line, self.number) in merged and cells[k] != ""
        ]
        for k in copies:
            cells[k] = ""
        if copies:
            notify(
                f"{self._at(copies)}: the cell is merged with the one above. A merged result "
                "counts once, in its first row. If it holds for each, type it in each."
            )
        return replace(self, cells=cells) if copies else self

    def as_shown(self, notify: Notify) -> "RawColumn":
        """Return the column with a workbook's percent cells in the unit of its plain numbers.

        A cell that shows 68.2% stores 0.682. Among numbers such as 70 it counts as 68.2. Among
        fractions, and in a column of percent cells alone, it stays 0.682.
        """
        if not self.source.formats:
            return self
        pairs = list(enumerate(zip(self.cells, self.lines, strict=True)))
        percent = [
            k
            for k, (cell, n) in pairs
            if _is_typed_number(cell) and is_percent_format(self.number_format(n))
        ]
        if not any(self.cells[k] for k in percent):
            return self
        others = {self.cells[k] for k in set(range(len(pairs))).difference(percent)}
        plain = [
            abs(parse_number(c, ".") or parse_number(c, ",") or 0)
            for c in others
            if is_number(c) and "%" not in str(c)
        ]
        if not any(plain):
            return self
        cells, first = list(self.cells), self.cells[percent[0]]
        for k in percent if max(plain) >= LARGEST_FRACTION else ():
            cells[k] = float(f"{100 * cells[k]:.15g}")
        notify(
            f"{self._at(percent)}: {100 * first:.6g}% is in percent format among plain numbers, "
            f"and was taken as {cells[percent[0]]:.6g}."
        )
        return replace(self, cells=cells)


def _is_typed_number(cell: Any) -> bool:
    return isinstance(cell, int | float)


def tidied(cell: Any) -> Any:
    """Return a cell without stray spaces, or the marks that keep it text in a spreadsheet."""
    if isinstance(cell, bool):
        return str(cell).upper()
    return unescaped(tidy(cell)) if isinstance(cell, str) else cell


def column_names(header: list[Any]) -> list[str]:
    """Return the cells of a header as text on one line."""
    return [" ".join(str(tidied(cell)).split()) for cell in header]
