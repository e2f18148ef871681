"""Set operations on the rows of coordinate tables."""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .types import Array, Shape

_Item = TypeVar("_Item")


def row_keys(rows: Array, shape: Shape) -> Array:
    """Return one key for each row. Keys sort as the rows do, for a tensor of any size."""
    if math.prod(shape) >= 2**63:
        return _long_keys(rows, shape)
    keys = rows[:, 0].astype(np.int64)
    for mode in range(1, len(shape)):
        keys *= shape[mode]
        keys += rows[:, mode]
    return keys


def _long_keys(rows: Array, shape: Shape) -> Array:
    """Return strings of big-endian words, each the key of as many modes as it can hold."""
    ends = [0]
    for mode in range(1, len(shape)):
        if math.prod(shape[ends[-1] : mode + 1]) >= 2**63:
            ends.append(mode)
    words = np.empty((len(rows), len(ends)), dtype=">u8")
    for word, (start, stop) in enumerate(zip(ends, [*ends[1:], len(shape)], strict=True)):
        words[:, word] = row_keys(rows[:, start:stop], shape[start:stop])
    return words.view(f"S{8 * len(ends)}").ravel()


def find_keys(sorted_keys: Array, keys: Array) -> Array:
    """Return the position of each key in ``sorted_keys``, or -1."""
    if len(sorted_keys) == 0:
        return np.full(len(keys), -1)
    positions = np.minimum(np.searchsorted(sorted_keys, keys), len(sorted_keys) - 1)
    return np.where(sorted_keys[positions] == keys, positions, -1)


def without(items: tuple[_Item, ...], mode: int) -> tuple[_Item, ...]:
    """Return ``items`` less the one for ``mode``."""
    return items[:mode] + items[mode + 1 :]


def extent(rows: Array) -> Shape:
    """Return the smallest shape that holds the rows."""
    return tuple(int(column.max()) + 1 for column in rows.T)


def group_rows(labels: Array) -> list[Array]:
    """Return the positions of each distinct label, in increasing order of label."""
    if len(labels) == 0:
        return []
    order = np.argsort(labels, kind="stable")
    ordered = labels[order]
    return np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1)


def distinct_entries(
    rows: Array, values: Array, weights: Array | None, shape: Shape
) -> tuple[Array, Array, Array | None]:
    """Return each row once and in order, with the weighted mean of its values and their weight."""
    keys = row_keys(rows, shape)
    if (keys[1:] > keys[:-1]).all():
        return rows, values, weights
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    if len(first) == len(rows):
        return rows[first], values[first], None if weights is None else weights[first]
    weights = np.ones(len(rows)) if weights is None else weights
    totals = np.bincount(inverse, weights)
    # Halves cannot overflow, and equal values keep their mean to the last bit.
    changes = (values / 2 - values[first][inverse] / 2) * (weights / totals[inverse])
    return rows[first], values[first] + 2 * np.bincount(inverse, changes), totals


@dataclass(frozen=True, eq=False)
class Repeats:
    """For each distinct row, how often it was measured, and the standard deviation of that."""

    counts: Array
    scatter: Array

    @classmethod
    def of(
        cls, rows: Array, values: Array, weights: Array | None, shape: Shape, means: Array
    ) -> "Repeats | None":
        """Take a table and the ``means`` that ``distinct_entries`` gave for it."""
        if len(means) == len(rows):
            return None
        inverse = np.unique(row_keys(rows, shape), return_inverse=True)[1]
        counts, halves = np.bincount(inverse), values / 2 - means[inverse] / 2
        largest = np.full(len(means), 1e-300)  # by which squares are kept from overflowing
        np.maximum.at(largest, inverse, np.abs(halves))
        weights = np.ones(len(rows)) if weights is None else weights
        shares = weights / np.bincount(inverse, weights)[inverse]
        squares = np.bincount(inverse, shares * (halves / largest[inverse]) ** 2)
        return cls(counts, 2 * largest * np.sqrt(squares * counts / np.maximum(counts - 1, 1)))

    def __getitem__(self, key: Array) -> "Repeats":
        return Repeats(self.counts[key], self.scatter[key])


def compact(rows: Array, shape: Shape) -> tuple[Array, tuple[Array, ...]]:
    """Renumber the indices of each mode so that none is unused. Return those in use as well."""
    used = tuple(
        np.flatnonzero(np.bincount(column)) if p <= len(rows) else np.unique(column)
        for column, p in zip(rows.T, shape, strict=True)
    )
    if tuple(len(indices) for indices in used) == shape:
        return rows, used
    columns = [np.searchsorted(u, column) for u, column in zip(used, rows.T, strict=True)]
    return np.column_stack(columns), used


def unknown_rows(shape: Shape, known: Array, count: int, rng: np.random.Generator) -> Array:
    """Return up to ``count`` distinct random rows that are not ``known``."""
    size, taken = math.prod(shape), row_keys(known, shape)
    if size <= 2 * (len(known) + count):
        keys = rng.permutation(np.flatnonzero(np.bincount(taken, minlength=size) == 0))[:count]
        return np.column_stack(np.unravel_index(keys, shape))
    rows = rng.integers(shape, size=(3 * count + 20, len(shape)))
    keys, first = np.unique(row_keys(rows, shape), return_index=True)
    return rows[np.sort(first[~np.isin(keys, taken)])[:count]]


def stratified(length: int, count: int, rng: np.random.Generator) -> Array:
    """Return one random number in each of ``count`` equal stretches of those below ``length``.

    Equal steps would cover them as well, but would meet a cycle of that length at one phase only.
    """
    (step, rest), numbers = divmod(length, count), np.arange(count + 1)
    edges = numbers * step + numbers * rest // count
    return rng.integers(edges[:-1], edges[1:])


def thinned(count: int, most: int) -> Array:
    """Return at most ``most`` sorted numbers below ``count``, the same at every call."""
    return np.arange(count) if count <= most else stratified(count, most, np.random.default_rng(0))
