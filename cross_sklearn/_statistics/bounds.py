"""The least and the greatest value that each quantity can have, as given or as its data shows."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._base.rows import group_rows
from .._base.types import Array

_PILE = 3  # an end is a bound if it is so many times as common as each of the values beside it


@dataclass(frozen=True, eq=False)
class Bounds:
    """A row of ``ends``, low and high, for each slice of ``mode``, or one row for all.

    A row of NaN was not given, and is for the data to decide.
    """

    ends: Array
    mode: int = 0

    @classmethod
    def of(cls, pairs: list[Any], mode: int = 0) -> "Bounds":
        """Check what a user gave for each quantity: None, or a pair."""
        return cls(np.array([_checked(pair) for pair in pairs]), mode)

    @classmethod
    def by_name(cls, given: Any, names: list[Any]) -> "Bounds":
        """Check a pair for all columns, or a dict of pairs for some of those ``names``."""
        if not isinstance(given, Mapping):
            return cls.of([given])
        if unknown := [name for name in given if name not in names]:
            known = (
                f"has only {names}" if names else "has no named columns or variable. Give a pair"
            )
            raise ValueError(f"bounds names {unknown}, but the data {known}.")
        return cls.of([given.get(name) for name in names] or [None], mode=1)

    @classmethod
    def of_variables(cls, given: Any, names: dict[Any, list[Any]]) -> dict[Any, "Bounds"]:
        """Do that for each variable, given its columns' names. Of several, a dict names some."""
        if len(names) == 1 or not isinstance(given, Mapping):
            return {variable: cls.by_name(given, columns) for variable, columns in names.items()}
        return dict(
            zip(names, map(cls, cls.by_name(given, list(names)).ends[:, None]), strict=True)
        )

    @property
    def any(self) -> bool:
        """Whether there is a bound at all."""
        return bool(np.isfinite(self.ends).any())

    def at(self, indices: Array) -> tuple[Array, Array]:
        """Return the ends for some indices of ``mode``. A negative index gets the widest."""
        ends = np.where(np.isnan(self.ends), [-np.inf, np.inf], self.ends)
        if len(ends) > 1:
            ends = np.vstack([ends, [ends[:, 0].min(), ends[:, 1].max()]])
            ends = ends[np.maximum(indices, -1)]
        return ends[..., 0], ends[..., 1]

    def clip(self, rows: Array, values: Array) -> Array:
        """Return the values of some entries, moved within the bounds."""
        return np.clip(values, *self.at(np.asarray(rows[:, self.mode], np.int64)))

    def clip_block(self, block: Array, start: int = 0) -> Array:
        """Do the same for an array that begins at the index ``start`` of ``mode``."""
        indices = np.arange(start, start + block.shape[self.mode])
        return np.clip(block, *self.at(indices.reshape(-1, *[1] * (block.ndim - 1 - self.mode))))

    def completed(
        self, rows: Array, values: Array, quantities: tuple[int, int] | None, piles: bool
    ) -> "Bounds":
        """Return these bounds, and where none were given, those that the known values show.

        That is zero if none is negative, and with ``piles`` an end at which they pile up.
        ``quantities`` is the mode whose slices are in different units, and its length.
        """
        ends, mode = self.ends.copy(), self.mode
        if len(ends) == 1 and quantities is not None:
            ends, mode = ends.repeat(quantities[1], axis=0), quantities[0]
        if quantities is None or quantities[0] != mode:
            ends[np.isnan(ends[:, 0])] = _inferred(values, piles)
            return Bounds(ends, mode)
        for group in group_rows(rows[:, mode]):
            if np.isnan(ends[index := rows[group[0], mode], 0]):
                ends[index] = _inferred(values[group], piles)
        return Bounds(ends, mode)


#: No bound is given. It clips nothing, until it is ``completed``.
NOT_GIVEN = Bounds(np.full((1, 2), np.nan))


def _checked(pair: Any) -> tuple[float, float]:
    if pair is None:
        return np.nan, np.nan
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


def _inferred(values: Array, piles: bool) -> tuple[float, float]:
    low, high = -np.inf if np.any(values < 0) else 0.0, np.inf
    distinct, counts = np.unique(values, return_counts=True)
    if piles and len(distinct) == 1 and counts[0] >= _PILE:
        return distinct[0], distinct[0]
    if piles and len(distinct) > 1:
        # Rounded values tie everywhere, so an end is compared with the three values next to it.
        between = counts[1:-1]
        low = distinct[0] if counts[0] >= _PILE * between[:3].max(initial=1) else low
        high = distinct[-1] if counts[-1] >= _PILE * between[-3:].max(initial=1) else high
    return low, high
