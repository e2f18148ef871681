"""Levels as JSON. A label of a type that JSON lacks is a list that starts with its type."""

import contextlib
import datetime
import decimal
import zoneinfo
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.extras import comes_from, require
from ..._base.labels import plain_labels, quantity
from ..._base.levels import Levels, check_levels
from ..._base.types import Array
from .archive import to_json

_PARTS_OF_A_DATE = ("year", "month", "day", "hour", "minute", "second", "microsecond")


def label_arrays(levels: Any) -> dict[str, Array]:
    """Return the member that holds some levels, if there are any."""
    if (levels := check_levels(levels)) is None:
        return {}
    modes = [
        {"name": _pack(name), "labels": [*map(_pack, labels)], "sorted": name in levels.unordered}
        for name, labels in levels.items()
    ]
    return {"levels": to_json({"modes": modes, "implicit": levels.implicit})}


def levels_from_json(stored: dict[str, Any]) -> Levels | None:
    """Return the levels that such a member holds."""
    modes = {_unpack(mode["name"]): mode for mode in stored["modes"]}
    levels = check_levels({name: _unpack_mode(mode["labels"]) for name, mode in modes.items()})
    if levels is not None:
        levels.implicit = bool(stored["implicit"])
        levels.unordered = frozenset(name for name, mode in modes.items() if mode["sorted"])
    return levels


def _pack(label: Any) -> Any:
    (label,) = plain_labels([label])
    kind = type(label).__name__
    if isinstance(label, str | int | float):
        return label
    if isinstance(label, np.datetime64 | np.timedelta64):
        whole = label.astype(f"{label.dtype.kind}8[us]")
        return ["nanoseconds", _pack(whole), quantity(label)[1] % 1000, "numpy"]
    if isinstance(label, datetime.datetime):
        zone = getattr(label.tzinfo, "key", None) or getattr(label.tzinfo, "zone", None)
        return _with_nanoseconds(["datetime", datetime.datetime.isoformat(label), zone], label)
    if isinstance(label, datetime.date | datetime.time):
        return ["date" if isinstance(label, datetime.date) else "time", label.isoformat()]
    if isinstance(label, datetime.timedelta):
        return _with_nanoseconds(["duration", label.days, label.seconds, label.microseconds], label)
    if isinstance(label, decimal.Decimal):
        return ["decimal", str(label)]
    if isinstance(label, bytes):
        return ["bytes", label.hex()]
    if isinstance(label, tuple):
        return ["tuple", *map(_pack, label)]
    if kind == "Period" and hasattr(label, "freqstr"):
        return ["period", label.ordinal, label.freqstr]
    if kind == "Interval" and hasattr(label, "closed"):
        return ["interval", _pack(label.left), _pack(label.right), label.closed]
    if comes_from(label, "cftime"):
        parts = [getattr(label, part) for part in _PARTS_OF_A_DATE]
        return ["calendar", [kind, *parts], label.calendar, label.has_year_zero]
    raise TypeError(
        f"A label of type {kind} cannot be saved without a pickle: {label!r}. Use strings, numbers "
        "or dates as levels."
    )


def _with_nanoseconds(packed: list[Any], label: Any) -> list[Any]:
    rest = quantity(label)[1] % 1000
    return ["nanoseconds", packed, rest, "pandas"] if rest else packed


def _finer(packed: list[Any], nanoseconds: int, library: str) -> Any:
    whole, rest = _unpack(packed), np.timedelta64(nanoseconds, "ns")
    is_date = isinstance(whole, datetime.datetime)
    if library == "numpy":
        return (np.datetime64 if is_date else np.timedelta64)(whole) + rest
    pandas = require("pandas", "tables")
    return (pandas.Timestamp if is_date else pandas.Timedelta)(whole).as_unit("ns") + rest


def _moment(text: str, zone: str | None) -> datetime.datetime:
    moment = datetime.datetime.fromisoformat(text)
    return moment if zone is None else moment.astimezone(zoneinfo.ZoneInfo(zone))


def _interval(left: Any, right: Any, closed: str) -> Any:
    pandas = require("pandas", "tables")
    return pandas.Interval(*pandas.Index([_unpack(left), _unpack(right)]), closed)


def _calendar_date(
    date: list[Any], calendar: str | None = None, has_year_zero: bool | None = None
) -> Any:
    """Return a date of cftime. Each of its subclasses has a calendar of its own."""
    (kind, *parts), general = date, require("cftime", "netcdf").datetime
    if kind == general.__name__:
        calendar = "standard" if calendar is None else calendar
        return general(*parts, calendar=calendar, has_year_zero=has_year_zero)
    subclass = {c.__name__: c for c in general.__subclasses__()}[kind]
    return subclass(*parts, has_year_zero=has_year_zero)


def _unpack_mode(labels: list[Any]) -> list[Any]:
    """Return a mode's labels.

    Version 2 did not record the calendar of a plain ``cftime.datetime``. Such dates get the first
    calendar that has all of them.
    """
    if all(isinstance(label, list) and label[:2] == ["cftime", "datetime"] for label in labels):
        for calendar in ("standard", "360_day", "all_leap"):
            with contextlib.suppress(ValueError):
                return [_calendar_date(label[1:], calendar) for label in labels]
    return list(map(_unpack, labels))


_UNPACKERS: dict[str, Callable[..., Any]] = {
    "datetime": _moment,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "duration": datetime.timedelta,
    "decimal": decimal.Decimal,
    "bytes": bytes.fromhex,
    "tuple": lambda *parts: tuple(map(_unpack, parts)),
    "period": lambda ordinal, freq: require("pandas", "tables").Period(ordinal=ordinal, freq=freq),
    "interval": _interval,
    "cftime": lambda *date: _calendar_date(list(date)),
    "calendar": _calendar_date,
    "nanoseconds": _finer,
}


def _unpack(stored: Any) -> Any:
    return _UNPACKERS[stored[0]](*stored[1:]) if isinstance(stored, list) else stored
