"""Ways to choose a cross of given sizes."""

import math

import numpy as np

from ..._base.memory import check_fits
from ..._base.rows import row_keys, stratified, without
from ..._base.types import Array, Shape
from ..._io.sources.base import Source, read
from ..._io.sources.selection import Selection
from .base_design import layout_of
from .design import CrossDesign, find_design
from .folds import cross_within
from .layout import column_fibers
from .pivoting import informative_columns

STRATEGIES = ("stratified", "uniform", "adaptive")


def choose_design(
    strategy: str,
    shape: Shape,
    sizes: tuple[Shape, Shape],
    rng: np.random.Generator,
    source: Source | None,
) -> tuple[CrossDesign, Array | None]:
    """Return a design, and the body's values if choosing it needed them."""
    body_size, n_fibers = sizes
    check_fits(body_size, 8, "The body", "Choose a smaller body_size or budget.")
    pairs = list(zip(shape, body_size, strict=True))
    if strategy == "uniform":
        body = tuple(np.sort(rng.choice(p, m, replace=False)) for p, m in pairs)
    else:
        body = tuple(stratified(p, m, rng) for p, m in pairs)
    values = None
    if strategy == "adaptive":
        if source is None:
            raise ValueError(
                'strategy="adaptive" picks the fibers from the values of the body, so it needs a '
                'tensor, or y beside a table. To plan from the shape alone, use "stratified".'
            )
        (values,) = read(source, [Selection.grid(body)])
    fibers = []
    for mode, count in enumerate(n_fibers):
        others = without(body_size, mode)
        if values is not None:
            columns = informative_columns(values, mode, count, rng)
        elif strategy == "stratified":
            columns = _balanced_columns(others, count, rng)
        else:
            columns = rng.choice(math.prod(others), count, replace=False)
        fibers.append(column_fibers(body, mode, columns))
    return CrossDesign(shape, body, fibers), values


def suit_to_table(design: CrossDesign, rows: Array, rng: np.random.Generator) -> CrossDesign:
    """Return the design, or if it mostly misses a table that is itself a cross, one inside that."""
    if 2 * np.count_nonzero(design.contains(rows)) >= design.n_entries:
        return design
    found = find_design(rows, design.shape)
    if found is None:
        return design
    inside = cross_within(layout_of(found), (design.body_size, design.n_fibers), rng)
    return CrossDesign(design.shape, inside.body, inside.fibers)


def spread_evenly(length: int, count: int, offset: float = 0.5) -> Array:
    """Return indices at equal steps, by default in the middle of equal stretches of a mode.

    They can miss a cycle, so they serve only beside whole fibers, which would show it.
    """
    start = int(offset * length)
    return np.array([(k * length + start) // count for k in range(count)], dtype=np.int64)


def _balanced_columns(others: Shape, count: int, rng: np.random.Generator) -> Array:
    """Draw distinct fibers that use the body indices of each other mode about equally often."""
    places = [rng.permuted(np.tile(np.arange(m), (-(-count // m), 1)), axis=1) for m in others]
    table = np.column_stack([place.ravel()[:count] for place in places])
    columns = np.unique(row_keys(table, others))
    spare = rng.choice(math.prod(others), count, replace=False)
    return np.concatenate([columns, spare[~np.isin(spare, columns)]])[:count]
