"""NIfTI files and other images that nibabel reads as one raw array."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .._base.extras import require
from .._base.files import reading
from .._base.types import Array
from .arrays import ArraySource, SlicedSource
from .base import Box, Source, TiledSource
from .selection import Selection


def image_source(image_data: Any) -> Source:
    """Return the source for an image's ``dataobj``."""
    if isinstance(image_data, np.ndarray):
        return ArraySource(image_data)
    if type(image_data) is require("nibabel.arrayproxy", "nifti").ArrayProxy:
        return NiftiSource(image_data)
    return SlicedSource(image_data)


class NiftiSource(TiledSource):
    """The array behind a nibabel proxy: mapped if it is plain, streamed if it is compressed.

    The proxy itself takes no index lists, and restarts a gzip stream for every slice.
    """

    def __init__(self, proxy: Any) -> None:
        path = proxy.file_like if isinstance(proxy.file_like, str | os.PathLike) else None
        super().__init__(proxy.shape, proxy.dtype, str(path or "The image"))
        self._proxy, self._fortran = proxy, proxy.order == "F"
        self._mapped: ArraySource | None = None
        if path is not None and str(path).lower().endswith((".nii", ".img")):
            with reading(path, "a NIfTI image"):
                raw = np.memmap(path, proxy.dtype, "r", proxy.offset, self.shape, proxy.order)
            self._mapped = ArraySource(raw)

    def _scaled(self, raw: Array) -> Array:
        slope, intercept = float(self._proxy.slope), float(self._proxy.inter)
        return raw if (slope, intercept) == (1, 0) else raw.astype(np.float64) * slope + intercept

    def _read(self, selections: Sequence[Selection]) -> list[Array]:
        if self._mapped is not None:
            return [self._scaled(raw) for raw in self._mapped._read(selections)]
        return [self._scaled(raw) for raw in self._gather(selections, self._stream)]

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        return map(self._scaled, self._stream(boxes))

    def _stream(self, boxes: Iterable[Box]) -> Iterator[Array]:
        """Yield raw boxes, each of which is one stretch of the file."""
        proxy = self._proxy
        opener = require("nibabel.openers", "nifti").ImageOpener
        with reading(self._label, "a NIfTI image"), opener(proxy.file_like) as stream:
            for box in boxes:
                shape = [cut.stop - cut.start for cut in box]
                corner = [cut.start for cut in box]
                start = int(np.ravel_multi_index(corner, self.shape, order=proxy.order))
                stream.seek(proxy.offset + start * proxy.dtype.itemsize)
                size = math.prod(shape) * proxy.dtype.itemsize
                data = stream.read(size)
                if len(data) < size:
                    raise EOFError("the data ends early")
                yield np.frombuffer(data, proxy.dtype).reshape(shape, order=proxy.order)
            stream.read(1)  # at the end of a gzip stream, this verifies the checksum
