"""Finding the runs of gaps in time that are too long to be filled."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import check_count, is_integer
from .._base.extras import require
from .._base.types import Array
from .._io.axis import Axis, time_axis
from .._io.blocks.blockwise import Blockwise

_ROUNDING = 1e-6  # seconds, to which times are known


def without_long_gaps(blocks: Blockwise, axes: Sequence[Axis], max_gap: Any) -> Blockwise:
    """Return the blocks with the gaps masked that a user's ``max_gap`` leaves empty."""
    if max_gap is None:
        return blocks
    limit = GapLimit.of(max_gap, axes)
    return blocks.with_parts(mask=blocks.along(limit.number, limit.allows, dtype=bool))


@dataclass(frozen=True, eq=False)
class GapLimit:
    """At most ``longest`` missing steps along the axis ``number``, or so many seconds."""

    number: int
    axis: Axis
    longest: float
    in_seconds: bool

    @classmethod
    def of(cls, max_gap: Any, axes: Sequence[Axis]) -> "GapLimit":
        """Check what a user gave."""
        number = time_axis(axes)
        if is_integer(max_gap):
            return cls(number, axes[number], check_count(max_gap, "max_gap", least=0), False)
        longest = duration_in_seconds(max_gap, "max_gap", "a whole number of steps, or ")
        if not axes[number].is_dated:
            raise ValueError(
                f"max_gap={max_gap!r} is a duration, but the data has no times. Give it an index, "
                "a column or a coordinate of dates, or give a number of steps."
            )
        return cls(number, axes[number], longest + _ROUNDING, True)

    def allows(self, values: Array, mask: Array) -> Array:
        """Return the mask less the gaps of long runs, in a block with the whole axis of time."""
        gaps = np.moveaxis(np.isnan(values), self.number, 0)
        allowed = np.empty_like(gaps)
        for rows in self.axis.series:
            times, starts, codes = np.unique(self.axis.positions[rows], True, True)
            missing = np.logical_and.reduceat(gaps[rows], starts, axis=0)
            allowed[rows] = (self._lengths(missing, times) <= self.longest)[codes]
        return mask & np.moveaxis(allowed, 0, self.number)

    def _lengths(self, missing: Array, times: Array) -> Array:
        """Return the length of the run that each entry is in. At an end it counts to that end."""
        count = len(times)
        index = np.arange(count, dtype=np.int32).reshape(-1, *[1] * (missing.ndim - 1))
        before = np.maximum.accumulate(np.where(missing, -1, index), axis=0)
        after = np.minimum.accumulate(np.where(missing, count, index)[::-1], axis=0)[::-1]
        if self.in_seconds:
            return times.take(after, mode="clip") - times.take(before, mode="clip")
        return after - before - 1


def duration_in_seconds(value: Any, name: str, others: str = "") -> float:
    """Read a duration, such as "2h" or a timedelta, which must be positive."""
    wanted = f"{name} must be {others}a positive duration such as '2h' or '10min'"
    if not isinstance(value, str | datetime.timedelta | np.timedelta64):
        raise TypeError(f"{wanted}, got {value!r}.")
    try:
        span: Any = value
        if isinstance(value, str):
            # A bare number would pass for nanoseconds, and pandas has dropped some spellings.
            text = value.replace("H", "h") if value.strip("+-.0123456789 ") else "0"
            span = require("pandas", "tables").Timedelta(re.sub(r"(?<![a-z])d\b", "D", text))
        seconds = float(np.timedelta64(span, "us") / np.timedelta64(1, "s"))
    except (TypeError, ValueError):
        seconds = 0.0
    if not seconds > 0:
        raise ValueError(f"{wanted}, got {value!r}.")
    return seconds
