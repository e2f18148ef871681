"""What the cells of a column mean. Where that is not certain, an error names the flag."""

import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.labels import describe_label, key_of, quantity
from .._base.types import Array
from .cells import Notify, folded
from .spellings import (
    GAP_WORDS,
    is_date,
    is_spreadsheet_error,
    parse_date,
    parse_number,
    unit_of_number,
)

_WAYS = ((".", "dmy"), (",", "mdy"))
_RARE = 0.1  # a spelling is rare under this share of a label's usual count, or in two rows at most


@dataclass(frozen=True, eq=False)
class RawColumn:
    """A header, and the tidied cells under it with their line numbers."""

    name: str
    cells: list[Any]
    lines: Sequence[int]

    @cached_property
    def counts(self) -> Counter[Any]:
        """How often each cell occurs."""
        return Counter(self.cells)

    def __getitem__(self, numbers: Array) -> "RawColumn":
        at = numbers.tolist()
        return RawColumn(self.name, [self.cells[k] for k in at], [self.lines[k] for k in at])

    def fault(self, cell: Any, text: str) -> ValueError:
        """Return an error at the first place of a cell."""
        line = self.lines[self.cells.index(cell)]
        return ValueError(f"line {line}, column {self.name!r}: {describe_label(cell)} {text}")


@dataclass(frozen=True, eq=False)
class Factor:
    """Sorted levels, the usual spelling of each, and the level of each row."""

    name: str
    labels: list[Any]
    spellings: list[Any]
    codes: Array


def decimal_mark(columns: Sequence[RawColumn]) -> str | None:
    """Return the mark that the sheet's numbers show, if they agree on one."""
    marks = set()
    for column in columns:
        texts = [c for c in column.counts if isinstance(c, str) and folded(c) not in GAP_WORDS]
        sound = [mark for mark in ".," if all(parse_number(c, mark) is not None for c in texts)]
        marks |= set(sound) if len(sound) == 1 else set()
    return marks.pop() if len(marks) == 1 else None


def _readings(
    cells: list[Any], parse: Callable[[Any, str], Any], ways: Sequence[str]
) -> list[dict[Any, Any]]:
    """Return the different ways in which all of the cells can be read."""
    found = [{cell: parse(cell, way) for cell in cells} for way in ways]
    found = [values for values in found if None not in values.values()]
    return found[:1] if len(found) == 2 and found[0] == found[1] else found


def _numbers(
    column: RawColumn, cells: list[Any], mark: str | None, usual: str | None
) -> dict[Any, float] | None:
    """Read numbers under the given ``mark``, or under either, of which ``usual`` breaks a tie."""
    found = _readings(cells, parse_number, mark or ".,")
    if len(found) < 2:
        return found[0] if found else None
    cell = next(cell for cell in cells if found[0][cell] != found[1][cell])
    if usual == "plain" and not any("," in str(cell) for cell in cells):
        return found[0]
    if usual in (".", ","):
        return found[usual == ","]
    raise column.fault(
        cell,
        f"could be {found[0][cell]:g} or {found[1][cell]:g}. Name the decimal mark with "
        "--decimal . or --decimal ,",
    )


def read_results(
    column: RawColumn, mark: str | None, usual: str | None, missing: Sequence[str]
) -> Array:
    """Return a number for each row, with NaN for gaps."""
    gaps = GAP_WORDS | set(map(folded, missing))
    cells = [cell for cell in column.counts if folded(cell) not in gaps]
    if (values := _numbers(column, cells, mark, usual)) is None:
        failures = [[c for c in cells if parse_number(c, way) is None] for way in mark or ".,"]
        cell = min(failures, key=len)[0]
        if any(parse_number(cell, way) is not None for way in ".,"):
            raise column.fault(
                cell, "has another decimal mark than the rest. Correct it, or --decimal."
            )
        flag = f"--missing {str(cell)!r}"
        raise column.fault(cell, f"is no number. Correct it, or count it as a gap with {flag}.")
    units = Counter(unit_of_number(cell) for cell in cells if values[cell])
    if len(units) > 1 and ("%" in units or len(units.keys() - {""}) > 1):
        cell = next(
            c for c in cells if values[c] and unit_of_number(c) == units.most_common()[-1][0]
        )
        raise column.fault(cell, "has another unit than the rest. Write all results alike.")
    return np.array([values.get(cell, np.nan) for cell in column.cells])


def read_factor(
    column: RawColumn, mark: str | None, usual: str | None, dates: str | None, notify: Notify
) -> Factor:
    """Return the levels of a column: numbers, dates, or else names."""
    cells = list(column.counts)
    if errors := list(filter(is_spreadsheet_error, cells)):
        raise column.fault(
            errors[0],
            "is a spreadsheet's error, and no level. Correct it, or delete the row. If the column "
            "is no factor, name the factors with --factors.",
        )
    meanings: dict[Any, Any] | None = None
    # A zero in front marks a code, such as 007.
    if not any(re.match(r"0\d", cell) for cell in cells if isinstance(cell, str)):
        meanings = _numbers(column, cells, mark, usual)
    meanings = meanings or read_dates(column, dates) or _names(column, notify)
    spellings: dict[Any, Any] = {}
    for cell, _ in sorted(column.counts.items(), key=lambda pair: (-pair[1], str(pair[0]))):
        usual_cell = spellings.setdefault(key_of(meanings[cell]), cell)
        if usual_cell != cell:
            notify(str(column.fault(cell, f"was taken as {describe_label(usual_cell)}.")))
    keys = sorted(spellings, key=lambda key: key[1])
    labels = [key[1] if key[0] in ("number", None) else meanings[spellings[key]] for key in keys]
    numbers = {key: k for k, key in enumerate(keys)}
    index = {cell: numbers[key_of(meanings[cell])] for cell in cells}
    codes = np.array([index[cell] for cell in column.cells], dtype=np.int64)
    return Factor(column.name, labels, [spellings[key] for key in keys], codes)


def read_dates(column: RawColumn, order: str | None) -> dict[Any, Any] | None:
    """Return the date or time of each cell, or None if they are not all of one such kind."""
    cells, ways = list(column.counts), [order] if order else ["dmy", "mdy"]
    if not is_date(cells[0]):
        return None
    found = _readings(cells, parse_date, ways)
    if len(found) > 1:
        cell = next(cell for cell in cells if found[0][cell] != found[1][cell])
        options = " or ".join(f"{values[cell]:%d %B %Y}" for values in found)
        raise column.fault(cell, f"could be {options}. Say which with --dates dmy or --dates mdy.")
    if not found and all(parse_date(c, "dmy") or parse_date(c, "mdy") for c in cells):
        cell = min(([c for c in cells if parse_date(c, way) is None] for way in ways), key=len)[0]
        raise column.fault(cell, "has day and month in another order. Correct it, or --dates.")
    return found[0] if found and len({quantity(x)[0] for x in found[0].values()}) == 1 else None


def _names(column: RawColumn, notify: Notify) -> dict[Any, str]:
    """Map each cell to its text, or a rare spelling to that of the usual one."""
    groups, names = defaultdict(list), {}
    for cell, count in column.counts.most_common():
        groups[folded(cell)].append((cell, count))
    typical = statistics.median(group[0][1] for group in groups.values())
    for (usual, most), *others in groups.values():
        names[usual] = str(usual)
        for cell, count in others:
            rare = 2 * count <= most and count <= max(2, _RARE * min(most, typical))
            names[cell] = str(usual if rare else cell)
            if names[cell] != names[usual]:
                notify(str(column.fault(cell, f"and {usual!r} are both in use, and stay apart.")))
    lone = [group[0][0] for group in groups.values() if len(group) == group[0][1] == 1]
    if lone and typical >= 1 / _RARE / 2:
        notify(str(column.fault(lone[0], "is in no other row. Check its spelling.")))
    odd = [c for c in column.counts if not any(_is_quantity(c, *way) for way in _WAYS)]
    if odd and 5 * sum(column.counts[cell] for cell in odd) < len(column.cells):
        text = "is no number or date like the rest, so the column counts as names without an order."
        notify(str(column.fault(odd[0], text)))
    return names


def _is_quantity(cell: Any, mark: str, order: str) -> bool:
    return parse_number(cell, mark) is not None or parse_date(cell, order) is not None
