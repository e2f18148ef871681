"""What is said of a quantity before its values are seen: bounds, its name, and attributes."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .kinds import Domain

#: A quantity's name, or None, and its attributes under the CF conventions.
Description = tuple[Any, Mapping[str, Any]]

_ANGLE = re.compile(
    r"(direction|richtung|azimuth|heading|\b(wd|wdir|dd|mwd|(wind|wave|current) ?dir))(?![a-z])"
)
_PERCENT = re.compile(r"%|per ?cent\b|\bpct\b")


@dataclass(frozen=True)
class Declared(Domain):
    """A domain that the values have yet to settle. Its ends are the user's, if it ``is_given``.

    ``classes`` are those that its type or its flags allow.
    """

    is_given: bool = False
    is_angle: bool = False
    is_percent: bool = False
    classes: tuple[float, ...] = ()

    @classmethod
    def of(cls, bounds: Any, description: Description = (None, {})) -> "Declared":
        """Check what a user gave, which is None or a pair, and read the description."""
        name, attrs = description
        texts = [name, attrs.get("standard_name"), attrs.get("long_name")]
        words = " ".join(text for text in texts if isinstance(text, str)).lower().replace("_", " ")
        units, flags = str(attrs.get("units", "")), np.ravel(attrs.get("flag_values", ()))
        return cls(
            *_checked(bounds),
            is_given=bounds is not None,
            is_angle=bool(_ANGLE.search(words)) and units[:3].lower() in ("", "deg", "rad", "°"),
            is_percent=bool(_PERCENT.search(units or words)),
            classes=tuple(flags.tolist()) if flags.dtype.kind in "iuf" else (),
        )

    @property
    def is_off(self) -> bool:
        """Whether the user asks for plain numbers, with ``(None, None)``."""
        return self.is_given and self.low == -math.inf and self.high == math.inf


def describe(data: Any) -> Description:
    """Return the name and attributes of a series or a DataArray."""
    attrs = getattr(data, "attrs", {})
    return getattr(data, "name", None), attrs if isinstance(attrs, Mapping) else {}


def _checked(pair: Any) -> tuple[float, float]:
    if pair is None:
        return -math.inf, math.inf
    ends = list(pair) if isinstance(pair, tuple | list | np.ndarray) and np.ndim(pair) else []
    if len(ends) != 2 or not all(end is None or isinstance(end, Real) for end in ends):
        raise TypeError(f"bounds must be (low, high), each a number or None, got {pair!r}.")
    low, high = (-np.inf if ends[0] is None else ends[0]), (np.inf if ends[1] is None else ends[1])
    if not low < high:
        raise ValueError(
            f"bounds must be (low, high) with low under high, got {pair!r}. For no bound at one "
            "end, give None."
        )
    return float(low), float(high)
