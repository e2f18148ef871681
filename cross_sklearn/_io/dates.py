"""Dates and clock times as text. dateutil reads each, and a whole column settles their order."""

import datetime
import functools
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from .._base.extras import require
from .._base.labels import distance_from, quantity

_ORDERS = ("dmy", "mdy", "ymd")
_FIELDS = {"d": "day", "m": "month", "y": "year"}
_NO_DAY = datetime.datetime(1, 1, 1)  # what dateutil puts for the parts that a text lacks
_LAST_SHORT_YEAR = 2068  # as in POSIX
_Dates = dict[str, Any]


class UnclearDateError(ValueError):
    """Its arguments are a text, and why it stops the column."""


def read_dates(texts: Collection[str], order: str | None) -> _Dates:
    """Return the date or clock time of each text that is one, all in one order of day and month."""
    readings = {
        way: {text: time for text in texts if (time := parse_time(text, way)) is not None}
        for way in _ORDERS
    }
    dates = [text for text in texts if any(text in found for found in readings.values())]
    allowed = [readings[order]] if order else _plausible(*readings.values())
    sound = [found for found in allowed if len(found) == len(dates)]
    if not sound:
        odd = next(text for text in dates if text not in max(allowed, key=len))
        raise UnclearDateError(odd, "has day and month in another order than the rest.")
    for text in dates:
        if len(options := dict.fromkeys(found[text] for found in sound)) > 1:
            spelt = " or ".join(f"{time:%d %B %Y}" for time in options)
            raise UnclearDateError(text, f"could be {spelt}.")
    return sound[0]


def _plausible(dmy: _Dates, mdy: _Dates, ymd: _Dates) -> list[_Dates]:
    """Return the readings to choose from. A short year is last, unless the dates speak against it.

    Read with the day first, a log of 23.05.03 and so on leaps a year each night. So the year comes
    first if the span is then far shorter and the steps are far more even. If it is only shorter,
    both readings stand.
    """
    usual = max(dmy, mdy, key=len)
    if ymd == usual or len(ymd) < len(usual):
        return [dmy, mdy]
    (span, slots), (usual_span, usual_slots) = map(_extent, (ymd, usual))
    if not usual or (2 * span < usual_span and 2 * slots < usual_slots):
        return [ymd]
    return [dmy, mdy, ymd] if 2 * span < usual_span and slots < 2 * usual_slots else [dmy, mdy]


def _extent(dates: _Dates) -> tuple[float, float]:
    """Return the span of some dates in seconds, and in their typical steps."""
    steps = np.diff(np.unique([distance_from(0, date) for date in dates.values()]))
    return (steps.sum(), steps.sum() / np.median(steps)) if len(steps) else (0.0, 0.0)


def is_date(cell: Any) -> bool:
    """Tell a date, a clock time or a duration, as such or as text in any order."""
    if isinstance(cell, str):
        return any(parse_time(cell, order) is not None for order in _ORDERS)
    return quantity(cell)[0] not in (None, "number")


def parse_time(text: str, order: str) -> Any:
    """Return the moment or the clock time that a text is, or None."""
    day, clock = _day_and_clock(text)
    time = _parse_clock(clock) if clock else datetime.time()
    if not day or time is None:
        return time if clock else None
    date = _parse_day(day.strip(" ,T"), order)
    return date and datetime.datetime.combine(date, time)


def _day_and_clock(text: str) -> tuple[str, str]:
    """Cut a text before its clock. A log has few distinct days and clocks, each read only once."""
    clock = re.match(r"(.*?)(\d+:.*)", text) or re.fullmatch(r"(\d+\W\d+\W\d+[ T])(\d\d?)", text)
    return (clock[1], clock[2]) if clock else (text, "")


@functools.lru_cache(2**17)
def _parse_clock(text: str) -> datetime.time | None:
    time = _parsed(text + ":00" * text.isdecimal())
    return time.timetz() if time and time.date() == _NO_DAY.date() else None


@functools.lru_cache(2**16)
def _parse_day(text: str, order: str) -> datetime.date | None:
    """Return a day, or a month's first. dateutil tries other orders too, so it is checked."""
    numbers, fields = _numbers_and_fields(text, order)
    # A month alone needs a year of four digits, but for a spreadsheet's Mar-24. 2024.1 is none.
    is_month = any(len(n) == 4 for n in numbers) or (text[:3].isalpha() and text[3:4] == "-")
    is_whole = "d" in fields or (is_month and {*text}.isdisjoint(".,"))
    if len(numbers) != len(fields) or not is_whole:
        return None
    first = {"dayfirst": fields[0] == "d", "yearfirst": fields[:2] == "ym"}
    date = _parsed("1 " * (fields == "y") + text, **first)
    if date is None or date.year < 1000 or _with_numbers(text, fields, date) != text:
        return None
    if "m" not in fields and f"{date:%b}".lower() not in text.lower():
        return None
    is_late = date.year > _LAST_SHORT_YEAR and len(numbers[fields.index("y")]) < 4
    return date.replace(year=date.year - 100 * is_late).date()


def _numbers_and_fields(day: str, order: str) -> tuple[list[str], str]:
    """Return the numbers in a day, and which of d, m and y they are under an order."""
    numbers, has_name = re.findall(r"\d+", day), any(map(str.isalpha, day.rstrip("T")))
    if numbers and len(numbers[0]) == 4:
        order = "ymd"
    elif has_name or (order == "mdy" and "." in day):  # with dots, the month is nowhere first
        order = "dmy"
    order = order.replace("m", "") if has_name else order
    return numbers, order.replace("d", "") if len(numbers) < len(order) else order


def _with_numbers(day: str, fields: str, date: datetime.date) -> str:
    """Put the numbers of a date in the places of a day's, with as many digits."""
    values = (getattr(date, _FIELDS[field]) for field in fields)
    return re.sub(r"\d+", lambda n: f"{next(values) % 100 ** -(-len(n[0]) // 2):0{len(n[0])}}", day)


def _parsed(text: str, **order: bool) -> datetime.datetime | None:
    def zone(name: str | None, offset: int | None) -> int | None:
        if name and offset is None:  # such as CST, which several zones share
            raise ValueError(name)
        return offset

    parse = require("dateutil.parser", "tables").parse
    try:
        return parse(text, default=_NO_DAY, tzinfos=zone, **order)
    except (ValueError, OverflowError):
        return None


def spelt_like(text: str, meant: Any, time: datetime.datetime) -> str:
    """Spell a time as a text spells what it ``meant``, or by ISO 8601 if that form fails."""
    order = next(w for w in _ORDERS if parse_time(text, w) == meant)
    day, clock = _day_and_clock(text)
    time = time.astimezone(meant.tzinfo) if time.tzinfo else time
    day = _with_numbers(day, _numbers_and_fields(day, order)[1], time)
    parts = iter(time.strftime("%I %M %S" if "M" in clock.upper() else "%H %M %S").split())
    head = clock[: len(clock) - len(clock.lstrip("0123456789:"))]
    spelt = day + re.sub(r"\d+", lambda _: next(parts), head) + clock[len(head) :]
    for name in ("%A", "%a", "%B", "%b", "%p"):
        spelt = spelt.replace(meant.strftime(name), time.strftime(name))
    wanted = time if day else time.timetz()
    return spelt if parse_time(spelt, order) == wanted else str(wanted)
