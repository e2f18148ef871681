"""What the cells of a column mean. Where that is not certain, an error names the flag."""

import datetime
import math
import re
import statistics
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.labels import describe_label, key_of, quantity
from .._base.levels import Levels, sorted_levels
from .._base.types import Array
from .cells import Notify, folded
from .raw_columns import LARGEST_FRACTION, RawColumn
from .spellings import (
    GAP_WORDS,
    is_date,
    is_number,
    is_spreadsheet_error,
    narrow,
    parse_date,
    parse_number,
    unit_of_number,
)

_WAYS = ((".", "dmy"), (",", "mdy"))
_PERCENT = re.compile(r"%|per ?cent|pct", re.IGNORECASE)
_RARE = 0.1  # a spelling is rare under this share of a label's usual count, or in two rows at most


@dataclass(frozen=True, eq=False)
class Factor:
    """Sorted levels, the ``usual`` cell of each, and the level of each row."""

    labels: list[Any]
    usual: RawColumn
    codes: Array

    @property
    def name(self) -> str:
        """The header."""
        return self.usual.name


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
    plain = [abs(values[cell]) for cell in cells if not unit_of_number(cell)]
    if _PERCENT.search(column.name) and max(plain, default=0) >= LARGEST_FRACTION:
        del units[""]  # the header gives them their unit
    if len(units) > 1 and ("%" in units or len(units.keys() - {""}) > 1):
        cell = next(
            c for c in cells if values[c] and unit_of_number(c) == units.most_common()[-1][0]
        )
        raise column.fault(cell, "has another unit than the rest. Write all results alike.")
    # A code such as -999 is the same number however it is written, as -999.0 or as -999,00.
    codes = {parse_number(text, ".") or parse_number(text, ",") for text in missing}
    values = {cell: number for cell, number in values.items() if number not in codes}
    return np.array([values.get(cell, np.nan) for cell in column.cells], dtype=float)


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
    meanings = _meanings(column, mark, usual, dates, notify)
    labels = list({key_of(label): label for label in meanings.values()}.values())
    labels = [quantity(x)[1] if isinstance(x, float) else x for x in labels]  # 2.0 is 2
    labels = sorted(labels) if isinstance(labels[0], str) else sorted_levels(labels)
    found = Levels({column.name: labels}).find(0, [meanings[cell] for cell in cells])
    index, spellings = dict(zip(cells, found.tolist(), strict=True)), dict[int, Any]()
    for cell, _ in sorted(column.counts.items(), key=lambda pair: (-pair[1], str(pair[0]))):
        if (usual_cell := spellings.setdefault(index[cell], cell)) != cell:
            notify(str(column.fault(cell, f"was taken as {describe_label(usual_cell)}.")))
    if not isinstance(labels[0], str):
        counts = np.bincount([index[cell] for cell in column.cells])
        lone = [cell for k, cell in spellings.items() if counts[k] == 1]
        _note_lone(column, lone, float(np.median(counts)), notify)
    first = {cell: k for k, cell in reversed(list(enumerate(column.cells)))}
    examples = column[np.array([first[spellings[k]] for k in range(len(labels))])]
    return Factor(labels, examples, np.array([index[cell] for cell in column.cells], np.int64))


def _meanings(
    column: RawColumn, mark: str | None, usual: str | None, dates: str | None, notify: Notify
) -> dict[Any, Any]:
    """Return the number, the date or the name that each cell of a factor is in the fit.

    Parquet's strings are names. So is a workbook's column of text, unless each cell spells another
    number or date, as where numbers were pasted as text.
    """
    cells, kind = list(column.counts), column.source.kind
    are_texts = [isinstance(cell, str) for cell in cells]
    if kind == "parquet" and all(are_texts):
        return {cell: cell for cell in cells}
    found: dict[Any, Any] | None = None
    if not any(are_texts) and all(map(is_number, cells)):
        return {cell: cell for cell in cells}
    # A zero in front marks a code, such as 007.
    if not any(re.match(r"0\d", cell) for cell in cells if isinstance(cell, str)):
        found = _numbers(column, cells, mark, usual)
    found = found or read_dates(column, dates, notify)
    if found and kind == "workbook" and all(are_texts) and len(set(found.values())) < len(cells):
        found = None
    return found or _names(column, notify)


def serial_dates(column: RawColumn) -> dict[Any, datetime.datetime]:
    """Return the date of each cell that may be a spreadsheet's count of days, such as 45292.5."""
    # Five digits are the days from 1927 to 2173.
    cells = (cell for cell in column.counts if re.fullmatch(r"[1-9]\d{4}([.,]\d*)?", str(cell)))
    days = {cell: float(str(cell).replace(",", ".")) for cell in cells}
    return {cell: column.source.epoch + _to_the_clock(count) for cell, count in days.items()}


def _to_the_clock(days: float) -> datetime.timedelta:
    """Return the roundest time, down to a millisecond, that agrees with all digits of a count."""
    seconds, doubt = (
        days * 86400,
        86400 * 10.0 ** -max(len(f"{days:.15g}".partition(".")[2]), 3) / 2,
    )
    unit = next((u for u in (3600, 60, 1) if abs(math.remainder(seconds, u)) <= doubt), 1e-3)
    return datetime.timedelta(seconds=round(seconds / unit) * unit)


def read_dates(column: RawColumn, order: str | None, notify: Notify) -> dict[Any, Any] | None:
    """Return the date or time of each cell, or None if they are not all of one such kind.

    Among dates, a number such as 45292 is a date that has lost its format.
    """
    if not (is_date(column.cells[0]) or is_number(column.cells[0])):
        return None
    serials = serial_dates(column)
    if not (rest := [k for k, cell in enumerate(column.cells) if cell not in serials]):
        return None
    dates = _spelt_dates(column[np.array(rest)], order)
    if dates is None or (serials and quantity(next(iter(dates.values())))[0] != "date"):
        return None
    for cell, date in list(serials.items())[:1]:
        notify(
            str(column.fault(cell, f"stands among dates, and was taken as {describe_label(date)}."))
        )
    return dates | serials


def _spelt_dates(column: RawColumn, order: str | None) -> dict[Any, Any] | None:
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
        groups[narrow(folded(cell)).removesuffix(".")].append((cell, count))
    typical = statistics.median(group[0][1] for group in groups.values())
    for (usual, most), *others in groups.values():
        names[usual] = str(usual)
        for cell, count in others:
            rare = 2 * count <= most and count <= max(2, _RARE * min(most, typical))
            names[cell] = str(usual if rare else cell)
            if names[cell] != names[usual]:
                notify(str(column.fault(cell, f"and {usual!r} are both in use, and stay apart.")))
    lone = [group[0][0] for group in groups.values() if len(group) == group[0][1] == 1]
    _note_lone(column, lone, typical, notify)
    odd = [c for c in column.counts if not any(_is_quantity(c, *way) for way in _WAYS)]
    odd = odd or min(
        ([c for c in column.counts if is_number(c) == way] for way in (True, False)), key=len
    )
    if odd and 5 * sum(column.counts[cell] for cell in odd) < len(column.cells):
        text = "is no number or date like the rest, so the column counts as names without an order."
        notify(str(column.fault(odd[0], text)))
    return names


def _note_lone(column: RawColumn, lone: list[Any], typical: float, notify: Notify) -> None:
    """Name a level that occurs once, where the ``typical`` count is far higher: maybe a typo."""
    if lone and typical >= 1 / _RARE / 2:
        text = "is in no other row. Check its spelling, since it counts as a level of its own."
        notify(str(column.fault(lone[0], text)))


def _is_quantity(cell: Any, mark: str, order: str) -> bool:
    return parse_number(cell, mark) is not None or parse_date(cell, order) is not None
