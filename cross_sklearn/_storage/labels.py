"""Levels as JSON. A label of a type that JSON lacks is a list that starts with its type."""

import datetime
import decimal
import zoneinfo
from collections.abc import Callable
from typing import Any

from .._base.extras import comes_from, require
from .._base.levels import Levels, check_levels, plain_labels


def levels_to_json(levels: Levels) -> dict[str, Any]:
    """Return what ``json`` can write."""
    modes = [
        {
            "name": _pack(name),
            "labels": list(map(_pack, labels)),
            "sorted": name in levels.unordered,
        }
        for name, labels in levels.items()
    ]
    return {"modes": modes, "implicit": levels.implicit}


def levels_from_json(stored: dict[str, Any]) -> Levels | None:
    """Undo that."""
    modes = {_unpack(mode["name"]): mode for mode in stored["modes"]}
    levels = check_levels({name: list(map(_unpack, m["labels"])) for name, m in modes.items()})
    if levels is not None:
        levels.implicit = bool(stored["implicit"])
        levels.unordered = frozenset(name for name, mode in modes.items() if mode["sorted"])
    return levels


def _pack(label: Any) -> Any:
    (label,) = plain_labels([label])
    kind = type(label).__name__
    if isinstance(label, str | int | float):
        return label
    if isinstance(label, datetime.datetime):
        return ["datetime", datetime.datetime.isoformat(label), getattr(label.tzinfo, "key", None)]
    if isinstance(label, datetime.date | datetime.time):
        return ["date" if isinstance(label, datetime.date) else "time", label.isoformat()]
    if isinstance(label, datetime.timedelta):
        return ["duration", label.days, label.seconds, label.microseconds]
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
        return ["cftime", kind, *label.timetuple()[:6], label.microsecond]
    raise TypeError(
        f"A label of type {kind} cannot be saved without a pickle: {label!r}. Use strings, numbers "
        "or dates as levels."
    )


def _moment(text: str, zone: str | None) -> datetime.datetime:
    moment = datetime.datetime.fromisoformat(text)
    return moment if zone is None else moment.astimezone(zoneinfo.ZoneInfo(zone))


def _interval(left: Any, right: Any, closed: str) -> Any:
    pandas = require("pandas", "tables")
    return pandas.Interval(*pandas.Index([_unpack(left), _unpack(right)]), closed)


def _calendar_date(kind: str, *parts: int) -> Any:
    cftime = require("cftime", "netcdf")
    return {c.__name__: c for c in (cftime.datetime, *cftime.datetime.__subclasses__())}[kind](
        *parts
    )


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
    "cftime": _calendar_date,
}


def _unpack(stored: Any) -> Any:
    return _UNPACKERS[stored[0]](*stored[1:]) if isinstance(stored, list) else stored
