"""Times that are spread over several columns, such as a date and a clock, or year, day and hour."""

import datetime
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from .sheet import Column

#: What spells a time as a column does, given one of its cells.
Speller = Callable[[Any, Any], Any]

#: For each part of a time in numbers: its seconds, its first value, and what it stays under.
_PARTS = {
    "day": (86400, 1, 367),
    "hour": (3600, 0, 25),
    "minute": (60, 0, 60),
    "second": (1, 0, 61),
}
_ADVICE = "Give --index in the order of date and clock, or of year, day, hour and minute."


def joined(
    columns: Sequence[Column], parts: Sequence[list[Any]], spellers: Sequence[Speller]
) -> tuple[list[Any], list[Speller]]:
    """Return the times that the columns' values add up to, and their spellers for such times."""
    if len(columns) == 1:
        return parts[0], [*spellers]
    times, roles, first = list(parts[0]), ["hour", "minute", "second"], 1
    whole: list[Speller] = [lambda cell, time: spellers[0](cell, time - _since(time, "%Y%j"))]
    if isinstance(times[0], float) and all(1000 <= year < 3000 for year in times):
        first, roles = 1 + _holds_months(columns[1], parts[1:3]), ["day", *roles]
        months = parts[1] if first == 2 else [1] * len(times)
        times = [datetime.datetime(int(y), int(m), 1) for y, m in zip(times, months, strict=True)]
        whole = [lambda c, t: spellers[0](c, t.year), lambda c, t: spellers[1](c, t.month)][:first]
    if not hasattr(times[0], "year") or len(columns) - first > len(roles):
        raise ValueError(f"the columns {[c.name for c in columns]} make no time. {_ADVICE}")
    for k, role in zip(range(first, len(columns)), roles, strict=False):
        role = _role_of(columns[k], parts[k], role)
        steps = map(partial(_duration, role), parts[k])
        times = [time + step for time, step in zip(times, steps, strict=True)]
        start = "%Y" + "%m" * (first == 2) if role == "day" else "%Y%j"
        whole.append(partial(_spell, spellers[k], role, start, k == len(columns) - 1))
    return times, whole


def _holds_months(column: Column, parts: Sequence[list[Any]]) -> bool:
    """Tell the month from the day of the year. Within the first twelve days, only its name does."""
    if not set(parts[0]) <= set(range(1, 13)) or not set(parts[-1]) <= set(range(1, 32)):
        return False
    name = column.name.lower()
    if not (max(parts[-1]) > 24 or name.startswith("m") or {*name} & {*"dj"}):
        raise ValueError(f"column {column.name!r} could hold months or days. Name it month or day.")
    return max(parts[-1]) > 24 or name.startswith("m")


def _role_of(column: Column, values: list[Any], role: str) -> str:
    """Check which part of a time a column holds. Hours may be a clock, 1430, or part of a day."""
    if role == "hour" and isinstance(values[0], datetime.timedelta):
        return "clock"
    if isinstance(values[0], float):
        low, high = min(values), max(values)
        if role == "hour" and 0 <= low < high < 1:
            return "fraction"
        if _PARTS[role][1] <= low <= high < _PARTS[role][2]:
            return role
        if role == "hour" and low >= 0 and high <= 2400 and all(x % 100 < 60 for x in values):
            return "hhmm"
    raise ValueError(f"column {column.name!r} holds no {role}s. {_ADVICE}")


def _duration(role: str, value: Any) -> datetime.timedelta:
    if role == "hhmm":
        return datetime.timedelta(hours=value // 100, minutes=value % 100)
    seconds, first, _ = _PARTS.get(role, (86400, 0, 1))
    return value if role == "clock" else datetime.timedelta(seconds=(value - first) * seconds)


def _spell(speller: Speller, role: str, start: str, is_last: bool, cell: Any, time: Any) -> Any:
    """Spell one part of a time. The last part takes all that is left, as a fraction."""
    rest = _since(time, start)
    if role in ("clock", "hhmm"):
        return speller(cell, rest if role == "clock" else int(f"{time:%H%M}"))
    seconds, first, _ = _PARTS.get(role, (86400, 0, 1))
    count = rest.total_seconds() / seconds
    count = count % 60 if seconds <= 60 else count
    return speller(cell, first + (round(count, 9) if is_last else count // 1))


def _since(time: Any, start: str) -> datetime.timedelta:
    """Return the time since the start of the year, the month or the day, named by a format."""
    return time.replace(tzinfo=None) - datetime.datetime.strptime(time.strftime(start), start)
