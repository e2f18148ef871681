"""A single label: its plain Python form, and the exact value by which it is sorted and matched."""

import datetime
import math
from collections.abc import Hashable
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from .extras import comes_from

_EPOCH = datetime.datetime(1970, 1, 1)
_JULIAN_DAY_OF_EPOCH = 2440588
_REAL_CALENDARS = ("standard", "proleptic_gregorian", "julian")
_MICROSECOND = datetime.timedelta(microseconds=1)
_SECOND = 10**9  # in nanoseconds


def plain_labels(labels: Any) -> list[Any]:
    """Return labels as Python objects. A float32 becomes the decimal that it prints as."""
    if str(getattr(labels, "dtype", "")).lower() == "float32":
        return [float(str(label)) for label in np.asarray(labels, np.float32)]
    plain = [_plain(label) for label in labels]
    if not any(isinstance(label, np.datetime64 | np.timedelta64) for label in plain):
        return plain
    # Some have nanoseconds. All stay NumPy's, whose times of that unit never equal Python's.
    types = {datetime.datetime: np.datetime64, datetime.timedelta: np.timedelta64}
    return [
        types[type(x)](x, "ns") if type(x) in types and not getattr(x, "tzinfo", None) else x
        for x in plain
    ]


def _plain(label: Any) -> Any:
    if isinstance(label, np.datetime64 | np.timedelta64):
        rounded = label.astype(f"{label.dtype.kind}8[us]")
        # Python's own times end at the microsecond.
        return rounded.item() if np.isnat(label) or rounded == label else label
    return label.item() if isinstance(label, np.generic) else label


def is_missing(label: Any) -> bool:
    """Tell None, NaN, NaT, pandas' NA and infinity."""
    absent = label is None or type(label).__name__ in ("NAType", "NaTType")
    return absent or (isinstance(label, float) and not math.isfinite(label))


def quantity(label: Any) -> tuple[str | None, Any]:
    """Return the kind of an ordered label and its exact value, or None and the label itself.

    The kinds are "number", "date", "time" and "duration". The dates of a climate model's calendar
    are a kind of their own, such as "date (noleap)". Times count in whole nanoseconds.
    """
    if isinstance(label, str):
        return None, label
    if isinstance(label, np.datetime64 | np.timedelta64):
        if not isinstance(label := _plain(label), np.generic):
            return quantity(label)
        count = int(label.astype(f"{label.dtype.kind}8[ns]").astype(np.int64))
        return "date" if label.dtype.kind == "M" else "duration", count
    if isinstance(label, Real | Decimal):
        return "number", _exact_number(label)
    if type(label).__name__ == "Period":
        label = label.to_timestamp()
    if isinstance(label, datetime.date):
        moment = as_moment(label)
        days = moment.toordinal() - _EPOCH.toordinal()
        return "date", _on_day(days, moment) - _nanoseconds(moment.utcoffset())
    if isinstance(label, datetime.time):
        return "time", _on_day(0, label)
    if isinstance(label, datetime.timedelta):
        return "duration", _nanoseconds(label)
    if comes_from(label, "cftime") and label.calendar:
        kind = "date" if label.calendar in _REAL_CALENDARS else f"date ({label.calendar})"
        return kind, _on_day(label.toordinal() - _JULIAN_DAY_OF_EPOCH, label)
    return None, label


def as_moment(time: Any) -> Any:
    """Return a day as its midnight, and anything else as it is."""
    is_day = isinstance(time, datetime.date) and not isinstance(time, datetime.datetime)
    return datetime.datetime.combine(time, datetime.time()) if is_day else time


def _exact_number(number: Any) -> int | float | Fraction:
    """Return an integer, a float, or for a decimal with more digits than a float has a fraction."""
    if not isinstance(number, int) and not math.isfinite(number):
        return float(number)
    if number == int(number):
        return int(number)
    is_longer = isinstance(number, Decimal) and Decimal(repr(float(number))) != number
    return Fraction(number) if is_longer else float(number)


def _on_day(days: int, clock: Any) -> int:
    seconds = ((days * 24 + clock.hour) * 60 + clock.minute) * 60 + clock.second
    return int(seconds * _SECOND + clock.microsecond * 1000 + getattr(clock, "nanosecond", 0))


def _nanoseconds(span: datetime.timedelta | None) -> int:
    if span is None:
        return 0
    whole = datetime.timedelta(span.days, span.seconds, span.microseconds) // _MICROSECOND
    return whole * 1000 + getattr(span, "nanoseconds", 0)


def is_dated(kind: str | None) -> bool:
    """Tell whether a kind of quantity is a date, of any calendar, or a duration."""
    return kind is not None and kind.startswith(("date", "duration"))


def distance_from(origin: Any, label: Any) -> float:
    """Return a label's value less another value of its kind, in seconds if it is a time."""
    kind, value = quantity(label)
    return float((value - origin) / (1 if kind == "number" else _SECOND))


def key_of(label: Any) -> Hashable:
    """Return what is equal for every spelling of a label, as for a date and its midnight."""
    if not isinstance(label, Hashable):
        raise TypeError(f"A label argument must be a string, a date or a number, got {label!r}.")
    return quantity(label)


def describe_label(label: Any) -> str:
    """Return a label as a message shows it."""
    return repr(label) if isinstance(label, str) else str(label).removesuffix(" 00:00:00")
