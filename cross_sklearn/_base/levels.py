"""The labels of each mode's indices, and where they lie."""

import itertools
from collections.abc import Hashable, Mapping
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from .labels import distance_from, is_missing, key_of, plain_labels, quantity
from .types import Array, Shape

LARGEST_EXACT = 2**53  # among the whole numbers that a float holds
_ROUNDING = 1e-6  # a difference is mere rounding only under this share of the way to another level
_APART_IN_FLOAT32 = 0.01  # the same for single precision, which has half the digits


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
    def _origins(self) -> list[Any]:
        """Where each mode's places count from: 0, or its lowest level if floats would blur them."""
        origins = []
        for labels, kind in zip(self.values(), self.kinds, strict=True):
            values = [quantity(label)[1] for label in labels] if kind else [0]
            is_small = kind in ("number", None) and max(map(abs, values)) <= LARGEST_EXACT
            is_long = any(isinstance(value, Fraction) for value in values)
            origins.append(0 if is_small and not is_long else min(values))
        return origins

    @cached_property
    def positions(self) -> tuple[Array | None, ...]:
        """For each mode, the places of its levels: their values, or else their given order."""
        return tuple(
            _kept_apart(self.places(mode, labels), labels)
            if self.kinds[mode]
            else None
            if name in self.unordered
            else np.arange(len(labels), dtype=float)
            for mode, (name, labels) in enumerate(self.items())
        )

    def places(self, mode: int, labels: list[Any]) -> Array:
        """Return where any labels lie along a mode, and NaN for those of another kind."""
        kind, origin = self.kinds[mode], self._origins[mode]
        places = (distance_from(origin, x) if quantity(x)[0] == kind else np.nan for x in labels)
        return np.fromiter(places, float) if kind else np.full(len(labels), np.nan)

    def find(self, mode: int, labels: list[Any]) -> Array:
        """Return the index of each label in a mode, and -1 for one that is no level.

        A number also finds a level from which it differs only by rounding: it agrees with that to
        12 digits, and is a million times farther from every other level. Or one of the two has been
        through single precision, where they are the same fraction, and no other level is near.
        """
        found = np.array([self.indices[mode].get(key_of(x), -1) for x in labels], np.int64)
        if self.kinds[mode] != "number" or (found >= 0).all():
            return found
        places, known = self.places(mode, labels), np.asarray(self.positions[mode])
        order = np.argsort(known)
        padded = np.pad(known[order], 2, constant_values=(-np.inf, np.inf))
        near = np.searchsorted(padded[2:-2], places)[:, None] + np.arange(4)
        gaps = np.abs(padded[near] - places[:, None])
        nearest, (least, second) = gaps.argmin(axis=1), np.sort(gaps, axis=1)[:, :2].T
        level = padded[near[np.arange(len(near)), nearest]]
        is_single = _are_one_float32(places, level) & (least <= _APART_IN_FLOAT32 * second)
        is_rounded = least <= np.minimum(1e-11 * np.abs(places), _ROUNDING * second)
        is_level = (found < 0) & (is_rounded | is_single)
        found[is_level] = order[near[is_level, nearest[is_level]] - 2]
        return found


def _are_one_float32(first: Array, second: Array) -> Array:
    """Tell where one fraction is the other in single precision, widened or as it prints."""
    with np.errstate(over="ignore"):
        single, other = first.astype(np.float32), second.astype(np.float32)
    same = np.flatnonzero((single == other) & (np.rint(single) != single))
    forms = np.array([single[same], single[same].astype(str).astype(float)])
    found = np.zeros(len(first), dtype=bool)
    found[same] = ((forms == first[same]) | (forms == second[same])).any(axis=0)
    return found


def _kept_apart(places: Array, labels: list[Any]) -> Array:
    """Return the places of levels, of which those that round to one float take the next ones."""
    if len(np.unique(places)) < len(places):
        order = sorted(range(len(labels)), key=lambda k: quantity(labels[k])[1])
        for before, after in itertools.pairwise(order):
            places[after] = max(places[after], np.nextafter(places[before], np.inf))
    return places


def check_levels(levels: Any, shape: Shape | None = None) -> Levels | None:
    """Return a checked copy of a dict of labels."""
    if levels is None:
        return None
    if not isinstance(levels, Mapping):
        raise TypeError(
            f"levels must be a dict from each column's name to its labels, got {levels!r}."
        )
    checked = levels
    if not isinstance(checked, Levels):
        checked = Levels({name: _listed(name, labels) for name, labels in levels.items()})
        for (name, labels), index in zip(checked.items(), checked.indices, strict=True):
            if len(index) < len(labels) or any(map(is_missing, labels)):
                raise ValueError(f"The levels of {name!r} hold a repeated or missing label.")
    if len(checked) < 2:
        raise ValueError(f"At least 2 factors are needed, but levels names {list(checked)}.")
    if shape is not None and checked.shape != shape:
        raise ValueError(f"The levels make the shape {checked.shape}, but {shape} was expected.")
    return checked


def _listed(name: Any, labels: Any) -> list[Any]:
    if isinstance(labels, str) or not np.iterable(labels) or not (listed := plain_labels(labels)):
        raise ValueError(f"The levels of {name!r} must be a list of labels, got {labels!r}.")
    return listed


def sorted_levels(labels: list[Any]) -> list[Any]:
    """Return distinct labels of one ordered kind by their values.

    Floats that differ only by the rounding of a few sums, as 0.3 and 0.1 + 0.2 do, are one level.
    They agree to 14 digits, and lie far from all other levels. The shortest stands for them. So it
    does for a number and its widened single precision, which a join of two tables may hold.
    """
    labels = sorted(labels, key=lambda label: quantity(label)[1])
    if not all(isinstance(x, int | float) and abs(x) < LARGEST_EXACT for x in labels):
        return labels
    singles = {x: np.float32(x) for x in labels if x % 1}
    widened = {float(s) for x, s in singles.items() if float(s) != x == float(str(s)) and s % 1}
    labels = [x for x in labels if x not in widened]
    values = np.array(labels, dtype=float)
    steps = np.diff(values, prepend=-np.inf, append=np.inf)
    is_apart = (steps[:-1] > 1e-14 * np.abs(values)) | (steps[:-1] >= 1)
    kept = []
    for start, stop in itertools.pairwise([*np.flatnonzero(is_apart), len(labels)]):
        room, close = min(steps[start], steps[stop]), labels[start:stop]
        is_one = room < np.inf and close[-1] - close[0] <= _ROUNDING / 2 * room
        kept += [min(close, key=lambda number: len(repr(number)))] if is_one else close
    return kept
