"""Sources for arrays in memory and for the array types of other libraries."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._base.types import Array, Shape
from ..._tensor.tucker import TuckerTensor
from ..._tensor.windows import Box
from ..cf.decoding import Packing
from .base import Source, TableSource, TiledSource
from .selection import Selection

BoxReader = Callable[[Iterable[Box]], Iterator[Array]]


class ArraySource(Source):
    """A NumPy array, masked array or memory map."""

    def __init__(self, array: Array, label: str = "The tensor") -> None:
        super().__init__(array.shape, array.dtype, label)
        self._array = array
        self._fortran = array.flags.f_contiguous and not array.flags.c_contiguous

    def _read(self, selections: Sequence[Selection]) -> list[Array]:
        return [self._array[selection.index()] for selection in selections]

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        return slices_of(self._array, boxes)


class TuckerSource(TableSource):
    """A Tucker tensor, never expanded as a whole."""

    def __init__(self, tensor: TuckerTensor) -> None:
        super().__init__(tensor.shape)
        self._tensor = tensor

    def _read_rows(self, rows: Array) -> Array:
        return self._tensor.entries(rows)

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        return (self._tensor[box] for box in boxes)


class BoxSource(TiledSource):
    """An array of which ``read`` yields boxes. A file is open only meanwhile."""

    def __init__(self, read: BoxReader, like: Any, grain: Any, file: object = None) -> None:
        super().__init__(like.shape, getattr(like, "dtype", float), str(file or "The tensor"))
        self._reader, self._grain, self._decodes = read, grain, bool(grain or file)

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        return self._reader(boxes)


def sliced(array: Any, chunks: Shape | None = None) -> Source:
    """Return the source of anything with ``shape``, ``dtype`` and slicing."""
    return BoxSource(partial(slices_of, array), array, chunks)


def slices_of(array: Any, boxes: Iterable[Box]) -> Iterator[Array]:
    """Yield some boxes of an array."""
    return (np.asanyarray(array[box]) for box in boxes)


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


def decoded(source: Source, packing: Packing) -> Source:
    """Return a source of stored numbers as one of values, with NaN for gaps."""
    return MappedSource(source, packing.decode) if packing.changes_values else source
