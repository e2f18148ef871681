"""Dask arrays, whose chunks are read and filled on their own scheduler or cluster."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..._base.checks import as_numbers, check_values
from ..._base.extras import require
from ..._base.types import Array, Shape
from ..._tensor.windows import Box
from ..blocks.blockwise import Blockwise
from ..blocks.dask_chunks import Chunks
from ..sources.base import Source, Summand, TableSource
from .arrays import refuse_name
from .base import Container


class DaskArray(Container):
    """What is rebuilt stays lazy, and has the same chunks."""

    @staticmethod
    def handles(data: Any) -> bool:
        return all(hasattr(data, part) for part in ("__dask_graph__", "chunks", "dtype"))

    def open(self, name: str | None = None) -> Source:
        refuse_name(name)
        return DaskSource(self.data)

    def blockwise(self, source: Source, mask: Any, n_jobs: int | None) -> Blockwise:
        """Return the chunks as the blocks. Dask has its own workers."""
        return Chunks(self.data, mask)

    def as_mask(self) -> Any:
        """Return the array, still lazy."""
        return self.data


class DaskSource(TableSource):
    """A Dask array. Entries are picked, and sums are taken, where the chunks are."""

    def __init__(self, array: Any) -> None:
        if np.isnan(array.shape).any():
            raise ValueError("The Dask array has unknown chunk sizes. Call compute_chunk_sizes().")
        super().__init__(array.shape, array.dtype)
        # Dask drops a mask when it joins chunks of which only some have one.
        array = array.map_blocks(_as_floats, meta=np.empty((0,) * self.ndim))
        self._array = array.rechunk(tuple(tuple(filter(None, sizes)) for sizes in array.chunks))
        self._grain = self._array.chunksize

    def _read_rows(self, rows: Array) -> Array:
        return self._array.vindex[tuple(rows.T)].compute()

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        return (self._array[box].compute() for box in boxes)

    def _reduce(self, summand: Summand, shapes: Sequence[Shape]) -> list[Array]:
        delayed = require("dask", "dask").delayed
        edges = [np.cumsum((0, *sizes)).tolist() for sizes in self._array.chunks]
        cuts = [[slice(*pair) for pair in itertools.pairwise(ends)] for ends in edges]
        shared = delayed(summand, traverse=False)
        parts = zip(self._array.to_delayed().ravel(), itertools.product(*cuts), strict=True)
        terms = [delayed(_chunk_totals)(shared, *part, tuple(shapes)) for part in parts]
        while len(terms) > 1:
            terms = [delayed(_add_totals)(terms[k : k + 8]) for k in range(0, len(terms), 8)]
        return terms[0].compute()


def _as_floats(chunk: Array) -> Array:
    return as_numbers(chunk, "The tensor").astype(np.float64, copy=False)


def _chunk_totals(summand: Summand, chunk: Array, box: Box, shapes: Sequence[Shape]) -> list[Array]:
    totals = [np.zeros(shape) for shape in shapes]
    for k, rows, term in summand(check_values(chunk, "The tensor", allow_nan=True), box):
        totals[k][rows] += term
    return totals


def _add_totals(parts: Sequence[list[Array]]) -> list[Array]:
    return [np.sum(terms, axis=0) for terms in zip(*parts, strict=True)]
