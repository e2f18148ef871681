"""Sources for arrays in memory and for the array types of other libraries."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from .._base.checks import check_values
from .._base.extras import require
from .._base.files import reading
from .._base.types import Array, Shape
from .._tensor.tucker import TuckerTensor
from .base import Box, Source, Summand, TableSource, TiledSource
from .selection import Selection

_ZARR_BYTES = 2**26  # of chunks in flight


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
        super().__init__(array.shape, array.dtype, label)
        self._array, self._grain = array, chunks

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        return (np.asanyarray(self._array[box]) for box in boxes)


def mapped_dataset(dataset: Any) -> Array | None:
    """Return a memory map of an h5py dataset that is one plain stretch of a file open to read.

    h5py itself takes only one index list, so it would have to read whole slabs.
    """
    h5py, file = require("h5py", "hdf5"), dataset.file
    plain = dataset.chunks is None and dataset.dtype.kind in "iuf" and not dataset.external
    if not plain or dataset.is_virtual or (file.mode, file.driver) != ("r", "sec2"):
        return None
    same_type = dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
    if not same_type or not 0 < dataset.id.get_storage_size() == dataset.nbytes:
        return None
    with open(file.id.get_vfd_handle(), "rb", closefd=False) as stream:
        return np.memmap(stream, dataset.dtype, "r", dataset.id.get_offset(), dataset.shape)


class ZarrSource(TableSource):
    """A Zarr array. Its own coordinate selection decodes each chunk that is hit once."""

    def __init__(self, array: Any, path: str | None = None) -> None:
        super().__init__(array.shape, array.dtype, path or "The tensor")
        self._array, self._path, self._grain = array, path, tuple(array.chunks)

    def _guard(self) -> AbstractContextManager[None]:
        return reading(self._path, "a Zarr array") if self._path else nullcontext()

    def _read_rows(self, rows: Array) -> Array:
        # Zarr decodes several chunks at a time, and holds each more than once.
        config, size = require("zarr", "zarr").config, math.prod(self._array.chunks)
        most = max(_ZARR_BYTES // (size * self._array.dtype.itemsize), 1)
        limit = {"async.concurrency": min(most, config.get("async.concurrency") or most)}
        with self._guard(), config.set(limit):
            return self._array.get_coordinate_selection(tuple(rows.T))

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        with self._guard():
            yield from (self._array[box] for box in boxes)


class DaskSource(TableSource):
    """A Dask array. Entries are picked, and sums are taken, where the chunks are."""

    def __init__(self, array: Any) -> None:
        if np.isnan(array.shape).any():
            raise ValueError("The Dask array has unknown chunk sizes. Call compute_chunk_sizes().")
        super().__init__(array.shape, array.dtype)
        self._array, self._grain = array, array.chunksize

    def _read_rows(self, rows: Array) -> Array:
        array = self._array.map_blocks(_fill_masked, meta=np.empty((0,) * self.ndim))
        return array.vindex[tuple(rows.T)].compute()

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


def _fill_masked(chunk: Array) -> Array:
    return chunk.astype(np.float64).filled(np.nan) if np.ma.isMaskedArray(chunk) else chunk  # type: ignore[attr-defined]


def _chunk_totals(summand: Summand, chunk: Array, box: Box, shapes: Sequence[Shape]) -> list[Array]:
    totals = [np.zeros(shape) for shape in shapes]
    for k, rows, term in summand(check_values(chunk, "The tensor", allow_nan=True), box):
        totals[k][rows] += term
    return totals


def _add_totals(parts: Sequence[list[Array]]) -> list[Array]:
    return [np.sum(terms, axis=0) for terms in zip(*parts, strict=True)]
