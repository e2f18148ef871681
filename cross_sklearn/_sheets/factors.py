"""The levels of a column: numbers, dates, or else names."""

import re
import statistics
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.labels import describe_label, key_of, quantity
from .._base.levels import Levels, sorted_levels
from .._base.types import Array
from .._io.dates import is_date
from .numbers import AS_ASCII, Marks, is_number, numbers_of
from .sheet import Column, folded
from .times import dates_of

_RARE = 0.1  # a spelling is rare under this share of a label's usual count, or in two rows at most
#: What a spreadsheet shows for a formula that failed, in any language.
_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/]*[!?]|#(?:N/[ADB]|NV|Н/Д|GETTING_DATA)|#{3,}|Err:\d{3}")  # noqa: RUF001
#: In symbols, as of the elements, the capitals tell one thing from another.
_SYMBOLS = re.compile(r"(?:[^A-Za-z]|[A-Z][a-z]?)+")


@dataclass(frozen=True, eq=False)
class Factor:
    """Sorted levels, the ``usual`` cell of each, and the level of each row."""

    labels: list[Any]
    usual: Column
    codes: Array

    @property
    def name(self) -> str:
        """The header."""
        return self.usual.name


def read_factor(column: Column, marks: Marks) -> Factor:
    """Return the levels of a column."""
    cells = list(column.counts)
    for cell in (cell for cell in cells if _ERROR.fullmatch(str(cell))):
        raise column.fault(
            cell,
            "is a spreadsheet's error, and no level. Correct it, or delete the row. If the column "
            "is no factor, name the factors with --factors.",
        )
    meanings = _meanings(column, marks)
    labels = list({key_of(label): label for label in meanings.values()}.values())
    labels = [quantity(x)[1] if isinstance(x, float) else x for x in labels]  # 2.0 is 2
    labels = sorted(labels) if isinstance(labels[0], str) else sorted_levels(labels)
    found = Levels({column.name: labels}).find(0, [meanings[cell] for cell in cells])
    index, spellings = dict(zip(cells, found.tolist(), strict=True)), dict[int, Any]()
    for cell, _ in sorted(column.counts.items(), key=lambda pair: (-pair[1], str(pair[0]))):
        if (usual := spellings.setdefault(index[cell], cell)) != cell:
            column.remark(cell, f"was taken as {describe_label(usual)}.")
    codes = np.array([index[cell] for cell in column.cells], np.int64)
    if np.median(counts := np.bincount(codes)) >= 1 / _RARE / 2 and counts.min() == 1:
        text = "is in no other row. Check its spelling, since it counts as a level of its own."
        column.remark(spellings[int(counts.argmin())], text)
    first = {cell: k for k, cell in reversed(list(enumerate(column.cells)))}
    rows = np.array([first[spellings[k]] for k in range(len(labels))])
    return Factor(labels, column[rows], codes)


def _meanings(column: Column, marks: Marks) -> dict[Any, Any]:
    """Return the number, the date or the name that each cell of a factor is in the fit.

    A workbook's column of text holds names, unless each cell spells another number or date, as
    where numbers were pasted as text.
    """
    cells, sheet = list(column.counts), column.sheet
    texts = [cell for cell in cells if isinstance(cell, str)]
    if (sheet.has_exact_strings and texts == cells) or (not texts and all(map(is_number, cells))):
        return {cell: cell for cell in cells}
    has_codes = any(re.match(r"0\d", text) for text in texts)  # such as 007
    found = (None if has_codes else numbers_of(column, cells, marks)) or dates_of(column)
    if found and not sheet.separator and texts == cells and len(set(found.values())) < len(cells):
        found = None
    return found or _names(column)


def _names(column: Column) -> dict[Any, str]:
    """Map each cell to its text, or a rare spelling to that of the usual one."""
    groups, names = defaultdict(list), {}
    for cell, count in column.counts.most_common():
        groups[folded(cell).translate(AS_ASCII).removesuffix(".")].append((cell, count))
    typical = statistics.median(group[0][1] for group in groups.values())
    for (usual, most), *others in groups.values():
        names[usual] = str(usual)
        for cell, count in others:
            symbols = filter(_SYMBOLS.fullmatch, map(str, (cell, usual)))
            capitals = {re.sub("[^A-Z]", "", text) for text in symbols}
            rare = 2 * count <= most and count <= max(2, _RARE * min(most, typical))
            names[cell] = str(usual if rare and len(capitals) < 2 else cell)
            if names[cell] != names[usual]:
                column.remark(cell, f"and {usual!r} are both in use, and stay apart.")
    odd = [cell for cell in column.counts if not (is_number(cell) or is_date(cell))]
    kinds = ([c for c in column.counts if is_number(c) == way] for way in (True, False))
    odd = odd or min(kinds, key=len)
    if odd and 5 * sum(column.counts[cell] for cell in odd) < len(column.cells):
        text = "is no number or date like the rest, so the column counts as names without an order."
        column.remark(odd[0], text)
    return names
