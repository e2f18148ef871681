"""Sources for arrays in memory and for the array types of other libraries."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .._base.checks import as_numbers, check_values
from .._base.extras import require
from .._base.types import Array, Shape
from .._tensor.tucker import TuckerTensor
from .base import Box, Source, Summand, TableSource, TiledSource
from .selection import Selection


class ArraySource(Source):
    """A NumPy array, masked array or memory map."""

    def __init__(self, array: Array, label: str = "The tensor") -> None:
        super().__init__(array.shape, array.dtype, label)
        self._array = array
        self._fortran = array.flags.f_contiguous and not array.flags.c_contiguous

    def _read(self, selections: Sequence[Selection]) -> list[Array]:
        return [self._array[selection.index()] for selection in selections]

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        return (self._array[box] for box in boxes)


class TuckerSource(TableSource):
    """A Tucker tensor, never expanded as a whole."""

    def __init__(self, tensor: TuckerTensor) -> None:
        super().__init__(tensor.shape)
        self._tensor = tensor

    def _read_rows(self, rows: Array) -> Array:
        return self._tensor.entries(rows)

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        return (self._tensor[box] for box in boxes)


class SlicedSource(TiledSource):
    """Anything with ``shape``, ``dtype`` and slicing, such as an h5py dataset."""

    def __init__(self, array: Any, chunks: Shape | None = None, label: str = "The tensor") -> None:
        super().__init__(array.shape, getattr(array, "dtype", float), label)
        self._array, self._grain, self._decodes = array, chunks, chunks is not None

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        return (np.asanyarray(self._array[box]) for box in boxes)


class MappedSource(Source):
    """Another source, with a function applied to every block that is read."""

    def __init__(self, source: Source, function: Callable[[Array], Array]) -> None:
        super().__init__(source.shape, label=source._label)
        self._source, self._function, self._levels = source, function, source._levels
        self._grain, self._fortran, self._decodes = source._grain, source._fortran, source._decodes

    def _read(self, selections: Sequence[Selection]) -> list[Array]:
        return [self._function(block) for block in self._source._read(selections)]

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        return map(self._function, self._source._read_boxes(boxes))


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
        terms = [
            delayed(_chunk_totals)(shared, chunk, box, tuple(shapes))
            for chunk, box in zip(
                self._array.to_delayed().ravel(), itertools.product(*cuts), strict=True
            )
        ]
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
