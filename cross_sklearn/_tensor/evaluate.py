"""Entries and slabs of a Tucker tensor, in bounded memory."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._base.rows import group_rows, row_keys
from .._base.types import Array, Shape
from .algebra import mode_product, multi_product

_TABLE_SIZE = 1 << 20  # numbers in a partly expanded core
_BLOCK_SIZE = 1 << 15  # numbers in a block of work, which then stays in the cache
_LARGE_SLICE = 256  # from this size of a core's slice, rows that share it are worth grouping


def entries(core: Array, factors: Sequence[Array], rows: Array) -> Array:
    """Return the entries at valid integer coordinates."""
    out = np.zeros(len(rows))
    if core.size == 0 or len(rows) == 0:
        return out
    if core.ndim > 2 and core[0].size >= _LARGE_SLICE:
        for group in group_rows(rows[:, 0]):
            section = np.tensordot(factors[0][rows[group[0], 0]], core, 1)
            out[group] = entries(section, factors[1:], rows[group, 1:])
        return out
    if core.ndim == 2 and core.size >= _BLOCK_SIZE:  # the core is applied once for each row in use
        used, local = np.unique(rows[:, 0], return_inverse=True)
        left, step = factors[0][used] @ core, max(_BLOCK_SIZE // core.shape[1], 64)
        for cut in (slice(start, start + step) for start in range(0, len(rows), step)):
            out[cut] = np.einsum("nr,nr->n", left[local[cut]], factors[1][rows[cut, 1]])
        return out
    # Expanding leading modes once is cheaper than contracting them for every row.
    table, done = core, 0
    while done < core.ndim - 1:
        size = table.size // core.shape[done] * len(factors[done])
        if size > min(_TABLE_SIZE, len(rows) * core.size // core.shape[0]):
            break
        table, done = mode_product(table, factors[done], done), done + 1
    expanded = table.shape[:done]
    table = table.reshape(math.prod(expanded) if done else len(core), -1)
    step = max(_BLOCK_SIZE // table.shape[1], 64)
    for start in range(0, len(rows), step):
        block = rows[start : start + step]
        if done:
            partial = table.take(row_keys(block[:, :done], expanded), axis=0)
        else:
            partial = factors[0].take(block[:, 0], axis=0) @ table
        for mode in range(max(done, 1), core.ndim - 1):
            partial = partial.reshape(len(block), core.shape[mode], -1)
            partial = np.einsum("nr,nrs->ns", factors[mode].take(block[:, mode], axis=0), partial)
        partial *= factors[-1].take(block[:, -1], axis=0)
        np.matmul(partial, np.ones(core.shape[-1]), out=out[start : start + step])
    return out


def tile_shape(shape: Shape, size: int, grain: Shape | None = None, fortran: bool = False) -> Shape:
    """Return a tile of about ``size`` entries, in whole ``grain``s, long where storage is."""
    tile = [min(g, p) for g, p in zip(grain or (1,) * len(shape), shape, strict=True)]
    for mode in range(len(shape)) if fortran else reversed(range(len(shape))):
        tile[mode] = min(shape[mode], tile[mode] * max(size // math.prod(tile), 1))
        if tile[mode] < shape[mode]:
            break
    return tuple(tile)


def tile_box(position: Sequence[int], tile: Shape, shape: Shape) -> tuple[slice, ...]:
    """Return the slices of the tile at ``position`` in the grid of tiles."""
    return tuple(
        slice(k * step, min((k + 1) * step, p))
        for k, step, p in zip(position, tile, shape, strict=True)
    )


def tiles(shape: Shape, tile: Shape, fortran: bool = False) -> Iterator[tuple[slice, ...]]:
    """Yield the slices of every tile, in the order of storage."""
    counts = [range(-(-p // step)) for p, step in zip(shape, tile, strict=True)]
    way = -1 if fortran else 1
    for position in itertools.product(*counts[::way]):
        yield tile_box(position[::way], tile, shape)


def expand_box(
    core: Array, factors: Sequence[Array], box: Sequence[slice], out: Array | None = None
) -> Array:
    """Return a box of the tensor. ``out``, if given, is C-contiguous and receives it."""
    parts = [factor[cut] for factor, cut in zip(factors, box, strict=True)]
    if out is None or core.size == 0:
        block = multi_product(core, parts)
        if out is not None:
            out[...] = block
        return block
    partial = multi_product(core, parts, skip=core.ndim - 1)
    np.matmul(partial.reshape(-1, core.shape[-1]), parts[-1].T, out=out.reshape(-1, out.shape[-1]))
    return out
