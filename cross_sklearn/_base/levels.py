"""The labels of each mode's indices, and where they lie."""

import datetime
import decimal
import math
from collections.abc import Hashable, Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from .types import Array, Shape

_EPOCH = datetime.datetime(1970, 1, 1)


class Levels(dict[Any, list[Any]]):
    """A dict from each mode's name to its labels. It is never changed once it is in use.

    ``implicit`` marks the coordinates of an xarray input, beside which plain positions still hold.
    ``unordered`` names the modes whose labels are merely sorted by their spelling.
    """

    implicit = False
    unordered: frozenset[Any] = frozenset()

    @property
    def shape(self) -> Shape:
        """The number of labels of each mode."""
        return tuple(map(len, self.values()))

    @cached_property
    def indices(self) -> list[dict[Hashable, int]]:
        """For each mode, the index of every label's key."""
        return [{key_of(label): k for k, label in enumerate(labels)} for labels in self.values()]

    @cached_property
    def kinds(self) -> list[str | None]:
        """For each mode, the kind of quantity that all its labels are, if there is one."""
        kinds = [{quantity(label)[0] for label in labels} for labels in self.values()]
        return [found.pop() if len(found) == 1 else None for found in kinds]

    @cached_property
    def positions(self) -> tuple[Array | None, ...]:
        """For each mode, the places of its levels: their values, or else their given order."""
        return tuple(
            np.array([float(quantity(label)[1]) for label in labels])
            if kind
            else None
            if name in self.unordered
            else np.arange(len(labels), dtype=float)
            for (name, labels), kind in zip(self.items(), self.kinds, strict=True)
        )


def check_levels(levels: Any, shape: Shape | None = None) -> Levels | None:
    """Return a checked copy of a dict of labels."""
    if levels is None:
        return None
    if not isinstance(levels, Mapping):
        raise TypeError(
            f"levels must be a dict from each mode's name to its labels, got {levels!r}."
        )
    checked = levels
    if not isinstance(checked, Levels):
        checked = Levels({name: _listed(name, labels) for name, labels in levels.items()})
        for (name, labels), index in zip(checked.items(), checked.indices, strict=True):
            if len(index) < len(labels) or any(map(is_missing, labels)):
                raise ValueError(f"The levels of {name!r} hold a repeated or missing label.")
    if len(checked) < 2:
        raise ValueError(f"A tensor needs at least 2 modes, but levels names {list(checked)}.")
    if shape is not None and checked.shape != shape:
        raise ValueError(f"The levels make the shape {checked.shape}, but {shape} was expected.")
    return checked


def _listed(name: Any, labels: Any) -> list[Any]:
    if isinstance(labels, str) or not np.iterable(labels) or not (listed := plain_labels(labels)):
        raise ValueError(f"The levels of {name!r} must be a list of labels, got {labels!r}.")
    return listed


def plain_labels(labels: Any) -> list[Any]:
    """Return labels as Python objects. A float32 becomes the decimal that it prints as."""
    if str(getattr(labels, "dtype", "")).lower() == "float32":
        return [float(str(label)) for label in np.asarray(labels, np.float32)]
    return [_plain(label) for label in labels]


def _plain(label: Any) -> Any:
    if isinstance(label, np.datetime64 | np.timedelta64):
        return label.astype(f"{label.dtype.kind}8[us]").item()
    return label.item() if isinstance(label, np.generic) else label


def is_missing(label: Any) -> bool:
    """Tell None, NaN, NaT, pandas' NA and infinity."""
    absent = label is None or type(label).__name__ in ("NAType", "NaTType")
    return absent or (isinstance(label, float) and not math.isfinite(label))


def quantity(label: Any) -> tuple[str | None, Any]:
    """Return the kind of an ordered label and its value, with times in seconds, or None and it."""
    if isinstance(label, str):
        return None, label
    if isinstance(label, Real | decimal.Decimal):
        # Twelve digits make 0.1 + 0.2 the level 0.3.
        return "number", int(label) if label % 1 == 0 else float(f"{float(label):.12g}")  # type: ignore[arg-type]
    if type(label).__name__ == "Period":
        label = label.to_timestamp()
    if isinstance(label, datetime.date):
        moment = (
            label if isinstance(label, datetime.datetime) else _EPOCH.combine(label, _EPOCH.time())
        )
        epoch = _EPOCH if moment.tzinfo is None else _EPOCH.replace(tzinfo=datetime.UTC)
        return "date", round((moment - epoch).total_seconds(), 6)
    if isinstance(label, datetime.time):
        return (
            "time",
            label.hour * 3600 + label.minute * 60 + label.second + label.microsecond / 1e6,
        )
    if isinstance(label, datetime.timedelta):
        return "duration", label.total_seconds()
    return None, label


def key_of(label: Any) -> Hashable:
    """Return what is equal for every spelling of a label, as for a date and its midnight."""
    if not isinstance(label, Hashable):
        raise TypeError(f"A label argument must be a string, a date or a number, got {label!r}.")
    return quantity(label)


def describe_label(label: Any) -> str:
    """Return a label as a message shows it."""
    return repr(label) if isinstance(label, str) else str(label).removesuffix(" 00:00:00")
