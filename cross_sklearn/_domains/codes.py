"""Numbers such as -999 that instruments write in place of a reading.

Several in a row back each other up and would pass for a real event, so the usual codes are looked
for by their value. One is a gap if it stands apart from the other values of its quantity.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .._base.warn import listed, warn
from .declared import Declared
from .kinds import Domain

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999)
_CODES = np.sort([*_NINES, *(-x for x in _NINES), -32768, -32767, 32767, 65535]).astype("f4")
_REPEATED, _FAR = 3, 5  # a positive code that is rarer than that must be so many ranges away


@dataclass(frozen=True, eq=False)
class Tally:
    """For each quantity, the ``counts`` of all usual codes, and the range of its other values."""

    counts: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, table: Array) -> "Tally":
        """Count in a table with a column for each quantity. A code would be among the extremes."""
        counts, extremes = np.zeros((table.shape[1], len(_CODES)), np.int64), _extremes(table)
        if (_numbers(extremes) >= 0).any():
            rows, columns = np.nonzero((numbers := _numbers(table)) >= 0)
            np.add.at(counts, (columns, numbers[rows, columns]), 1)
            extremes = _extremes(np.where(numbers < 0, table, np.nan))
        return cls(counts, *extremes)

    def __add__(self, other: "Tally") -> "Tally":
        low, high = np.fmin(self.low, other.low), np.fmax(self.high, other.high)
        return Tally(self.counts + other.counts, low, high)

    def placed(self, start: int, count: int) -> "Tally":
        """Return the tally of so many quantities, among which these begin at ``start``."""
        around = start, count - start - len(self.low)
        low, high = (np.pad(x, around, constant_values=np.nan) for x in (self.low, self.high))
        return Tally(np.pad(self.counts, (around, (0, 0))), low, high)

    def codes(self, declared: Sequence[Domain]) -> "Codes":
        """Return the codes that are gaps, whether they have occurred or not.

        Such a code is negative where no other value is. Or it is farther from the others than they
        are from each other, and twice as large. A value within bounds that are given for both
        ends is never a code.
        """
        low, high = self.low[:, None] / 2, self.high[:, None] / 2
        halves, is_negative = _CODES.astype(float) / 2, _CODES < 0
        needed = np.where(is_negative | (self.counts >= _REPEATED), 1, _FAR)
        is_far = np.maximum(low - halves, halves - high) / needed > high - low
        is_far &= np.abs(halves) / 2 > np.maximum(-low, high)
        is_gap = np.where(is_negative, is_far | ~(low < 0), is_far & (low < high))
        # A quantity that has nothing but a negative code keeps it, if the others reach that far.
        is_gap &= ~(np.isnan(low) & (np.fmin.reduce(self.low) <= _CODES / 2))
        for k, domain in enumerate(declared):
            if isinstance(domain, Declared) and domain.is_given:
                is_closed = domain.is_off or np.isfinite(domain.high - domain.low)
                is_gap[k] &= ~(is_closed & (domain.low <= _CODES) & (domain.high >= _CODES))
        return Codes(is_gap, self.counts * is_gap)


@dataclass(frozen=True, eq=False)
class Codes:
    """For each quantity and each usual code, whether it ``is_gap``, and its ``counts`` as one."""

    is_gap: Array
    counts: Array

    @classmethod
    def among(cls, values: Array, declared: Domain) -> "Codes":
        """Find those of a single quantity."""
        return Tally.of(values.reshape(-1, 1)).codes([declared])

    @property
    def count(self) -> int:
        """The number of values that are gaps."""
        return int(self.counts.sum())

    def marks(self, table: Array, start: int = 0) -> Array:
        """Tell the codes in an array with quantities, from ``start`` on, along its last axis."""
        numbers = _numbers(table)
        quantities = start + np.arange(table.shape[-1]) if len(self.is_gap) > 1 else 0
        return (numbers >= 0) & self.is_gap[quantities, numbers]

    def removed(self, table: Array, start: int = 0) -> Array:
        """Return such an array with NaN for them."""
        return np.where(self.marks(table, start), np.nan, table)

    def report(self) -> None:
        """Say how many values are gaps, if any are."""
        if self.count:
            codes = listed([f"{code:g}" for code in _CODES[self.counts.any(axis=0)]])
            start = "1 value is" if self.count == 1 else f"{self.count:,} values are"
            warn(
                f"{start} {codes}, far from all others. That is a usual code for a missing value, "
                "so it counts as a gap. If it is a reading, give bounds that hold it."
            )


def _extremes(table: Array) -> Array:
    return np.array([f.reduce(table, initial=np.nan) for f in (np.fmin, np.fmax)])


def _numbers(values: Array) -> Array:
    """Return the number of the code that each value is, in single precision, or −1."""
    single = np.clip(values, -1e30, 1e30).astype(np.float32)
    numbers = np.minimum(np.searchsorted(_CODES, single), len(_CODES) - 1)
    return np.where(_CODES[numbers] == single, numbers, -1)
