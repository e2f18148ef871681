"""The runs of an experiment about which nothing is known yet, for the refined method."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.stats import qmc

from ..._base.rows import row_keys, unknown_rows
from ..._base.types import Array, Shape
from .base_design import layout_of
from .design import CrossDesign
from .layout import column_fibers
from .sizes import count_entries, resolve_sizes
from .strategies import choose_design

_PER_NAME = 6  # with fewer runs for each unordered level, only a cross ties them all together
_END_WEIGHT = 1.5  # an end has neighbours on one side only, so it gets more runs


def first_runs(
    shape: Shape, ordered: Sequence[bool], budget: int, rng: np.random.Generator
) -> Array:
    """Return at most ``budget`` distinct rows in random order, with every level in some row."""
    size, ones = math.prod(shape), (1,) * len(shape)
    if budget >= size:
        return rng.permutation(np.argwhere(np.ones(shape, dtype=bool)))
    names = sum(length for length, known in zip(shape, ordered, strict=True) if not known)
    parts = [_balanced(shape, ordered, budget, rng)]
    if count_entries(shape, ones, ones) <= budget < _PER_NAME * names and sum(ordered) < 2:
        parts.insert(0, _cross(shape, ordered, budget, rng))
    table = np.vstack(parts)
    first = np.unique(row_keys(table, shape), return_index=True)[1]
    rows = table[np.sort(first)[:budget]]
    # Where runs coincide, random ones take their places.
    return rng.permutation(np.vstack([rows, unknown_rows(shape, rows, budget - len(rows), rng)]))


def _cross(shape: Shape, ordered: Sequence[bool], budget: int, rng: np.random.Generator) -> Array:
    """Return a stratified cross whose body holds the ends of the ordered modes."""
    sizes = resolve_sizes(shape, None, None, budget)
    drawn = layout_of(choose_design("stratified", shape, sizes, rng, None)[0])
    body = tuple(
        np.array([0, *i[1:-1], p - 1]) if known and len(i) > 1 else i
        for p, i, known in zip(shape, drawn.body, ordered, strict=True)
    )
    fibers = [column_fibers(body, mode, columns) for mode, columns in enumerate(drawn.columns)]
    return CrossDesign(shape, body, fibers).indices()


def _balanced(
    shape: Shape, ordered: Sequence[bool], budget: int, rng: np.random.Generator
) -> Array:
    """Return a Halton sequence in which all levels of a mode occur about equally often."""
    points, rows = qmc.Halton(len(shape), seed=rng).random(budget), []
    for length, known, column in zip(shape, ordered, points.T, strict=True):
        weights = np.ones(length)
        weights[[0, -1]] = _END_WEIGHT if known else 1
        ends = np.round(np.cumsum(weights) / weights.sum() * (budget - length)) + np.arange(length)
        rows.append(np.searchsorted(ends, np.argsort(np.argsort(column))))
    return np.column_stack(rows)
