"""Blockwise work as Dask tasks, which run on the array's own scheduler or cluster."""

import itertools
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._base.checks import check_values
from ..._base.extras import require
from ..._base.types import Array, Shape
from ..._tensor.windows import Box, Windows, box_of, boxes_of, common_part, corner_of
from .blockwise import BlockFunction, BoxTask, Result, WindowWork, weighted_results


class Chunks:
    """A Dask array and a mask. A function travels to each worker once, with all that it holds."""

    in_memory = False

    def __init__(self, array: Any, mask: Any) -> None:
        self._dask, self._lazy = require("dask", "dask"), require("dask.array", "dask")
        self.shape: Shape = array.shape
        self._array, self.mask = array, self._lazy.asarray(mask)

    def collect(self, function: BlockFunction[Result]) -> list[Result]:
        """Return the function's result for each slab of each chunk."""
        shared, apply = self._dask.delayed(function, traverse=False), self._dask.delayed(_collected)
        starts = [np.cumsum((0, *sizes[:-1])).tolist() for sizes in self._array.chunks]
        chunks = (x.to_delayed().ravel() for x in (self._array, self._mask(self._array.chunks)))
        parts = zip(*chunks, itertools.product(*starts), strict=True)
        return list(itertools.chain(*self._dask.compute(*(apply(shared, *part) for part in parts))))

    def map(self, function: BlockFunction[Array]) -> Any:
        """Return the lazy array whose chunks are the function's results."""
        shared, mask = self._dask.delayed(function, traverse=False), self._mask(self._array.chunks)
        return self._lazy.map_blocks(_mapped, self._array, mask, shared, meta=self._meta(float))

    def along(
        self, axis: int, function: Any, *others: Any, length: int | None = None, dtype: Any = float
    ) -> Any:
        values = self._array.map_blocks(_checked, meta=self._meta(float))
        values = values.rechunk({t: -1 if t == axis else "auto" for t in range(values.ndim)})
        arguments, modes = [], list(range(values.ndim))
        for k, part in enumerate((values, self._mask(values.chunks), *others)):
            own = [*modes[:axis], -1 - k, *modes[axis + 1 :]][: part.ndim]
            chunks = (*values.chunks[:axis], -1, *values.chunks[axis + 1 :])[: part.ndim]
            arguments += [part.rechunk(chunks), own]
        new = {axis: length or self.shape[axis]} if length or axis in modes else {}
        modes = sorted({*modes, *new})
        options = {"new_axes": new, "concatenate": True, "meta": np.empty((0,) * len(modes), dtype)}
        result = self._lazy.blockwise(function, modes, *arguments, **options)
        return result.rechunk(self._array.chunks) if result.shape == self.shape else result

    def with_parts(self, values: Any = None, mask: Any = None) -> "Chunks":
        return Chunks(self._array if values is None else values, True if mask is None else mask)

    def count_known(self, axis: int) -> Array:
        return (~np.isnan(self._plain())).sum(axis=axis).compute()

    def run(self, tasks: Sequence[BoxTask]) -> list[Any]:
        call, plain = self._dask.delayed(_called), self._plain()
        shared = partial(self._dask.delayed, traverse=False)
        calls = (call(shared(function), plain[box], corner_of(box)) for function, box in tasks)
        return list(self._dask.compute(*calls))

    def join(self, work: WindowWork) -> tuple[list[Any], None]:
        """Return the lazy arrays of some work, in the chunks of the input.

        The input is cut into the windows' tiles. A window needs its own tile and the next ones, and
        a tile of the result needs its own window and those before it.
        """
        windows, token = work.windows, uuid.uuid4().hex
        ends = zip(windows.starts, self.shape, strict=True)
        chunks = tuple(tuple(np.diff([*starts, length]).tolist()) for starts, length in ends)
        values, mask = self._plain().rechunk(chunks, method="tasks"), self._mask(chunks)
        shared = self._dask.delayed(work, traverse=False)
        solved, joined, graph = f"fill-window-{token}", f"fill-tile-{token}", {}
        for at in windows.positions():
            after, before = _beside(windows, at, 1), _beside(windows, at, -1)
            inputs: Any = [[(part.name, *other) for other in after] for part in (values, mask)]
            graph[solved, *at] = (partial(_window, at), shared.key, *inputs)
            inputs = [[(solved, *other) for other in before], (values.name, *at), (mask.name, *at)]
            graph[joined, 0, *at] = (partial(_tile, at), shared.key, *inputs)
        layers = require("dask.highlevelgraph", "dask").HighLevelGraph
        graph = layers.from_collections(joined, graph, [values, mask, shared])
        meta = self._meta(float)[None]
        stacked = self._lazy.Array(graph, joined, ((work.depth,), *chunks), meta=meta)
        return [layer.rechunk(self._array.chunks, method="tasks") for layer in stacked], None

    def _plain(self) -> Any:
        """Return the array with NaN for masked entries, since joining chunks can drop a mask."""
        dtype = np.promote_types(self._array.dtype, np.float32)
        return self._array.map_blocks(_with_nan, dtype, meta=self._meta(dtype))

    def _mask(self, chunks: tuple[Shape, ...]) -> Any:
        """Return the mask in these chunks. It is cut first, since to broadcast costs nothing."""
        mask = self.mask[(None,) * (len(self.shape) - self.mask.ndim)]
        own = tuple(sizes if mask.shape[t] > 1 else (1,) for t, sizes in enumerate(chunks))
        return self._lazy.broadcast_to(mask.rechunk(own, method="tasks"), self.shape, chunks)

    def _meta(self, dtype: Any) -> Array:
        return np.empty((0,) * len(self.shape), dtype)


def _checked(chunk: Array) -> Array:
    return check_values(chunk, "The data", allow_nan=True)


def _with_nan(chunk: Array, dtype: Any) -> Array:
    return np.ma.filled(chunk.astype(dtype, copy=False), np.nan)


def _called(function: Callable[[Array, Shape], Result], values: Array, corner: Shape) -> Result:
    return function(_checked(values), corner)


def _slabs(chunk: Array, mask: Array, corner: Shape) -> Any:
    """Yield the parts of a chunk that a block function takes, each after its box in the chunk."""
    for box in boxes_of(chunk.shape):
        yield box, (_checked(chunk[box]), mask[box], tuple(np.add(corner, corner_of(box)).tolist()))


def _collected(function: Any, chunk: Array, mask: Array, corner: Shape) -> list[Any]:
    return [function(*block) for _, block in _slabs(chunk, mask, corner)]


def _mapped(chunk: Array, mask: Array, function: Any, block_info: Any = None) -> Array:
    corner = tuple(start for start, _ in block_info[0]["array-location"])
    result = np.empty(chunk.shape)
    for box, block in _slabs(chunk, mask, corner):
        result[box] = function(*block)
    return result


def _beside(windows: Windows, position: Shape, step: int) -> list[Shape]:
    """List a position and those one step away along some modes, in C order."""
    pairs = zip(position, windows.counts, strict=True)
    return list(itertools.product(*(sorted({k, min(max(k + step, 0), n - 1)}) for k, n in pairs)))


def _window(position: Shape, work: WindowWork, tiles: list[Array], masks: list[Array]) -> Any:
    """Put a window together from tiles, and return its weighted results if it needs any."""
    windows = work.windows
    values, mask = np.empty(windows.lengths), np.empty(windows.lengths, bool)
    for other, tile, tile_mask in zip(_beside(windows, position, 1), tiles, masks, strict=True):
        box: Box = box_of(corner_of(windows.box(other)), tile.shape)
        here, there = common_part(windows.box(position), box)
        values[here], mask[here] = tile[there], tile_mask[there]
    selected = work.selected(values, mask)
    return weighted_results(work, position, values, selected)[0] if selected.any() else None


def _tile(position: Shape, work: WindowWork, results: list[Any], tile: Array, mask: Array) -> Array:
    """Add up the results of the windows that reach a tile, and finish it."""
    windows, sums = work.windows, np.zeros((work.depth, *tile.shape))
    corner = corner_of(windows.box(position))
    for other, layers in zip(_beside(windows, position, -1), results, strict=True):
        if layers is not None:
            here, there = common_part(box_of(corner, tile.shape), windows.box(other))
            sums[:, *here] += layers[:, *there]
    return work.finish(sums, _checked(tile), mask, corner)
