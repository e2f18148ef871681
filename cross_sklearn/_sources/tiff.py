"""TIFF stacks."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._base.extras import require
from .._base.files import reading
from .._base.memory import check_fits
from .._base.types import Array, Shape
from .arrays import ArraySource
from .base import Box, Source, TiledSource
from .description import Description
from .naming import Member
from .packing import unpacked

_KIND = "a TIFF file"
_OF_THE_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack", "shape")


class TiffSource(TiledSource):
    """Some series of a file, one after the other, read page by page."""

    _decodes = True

    def __init__(self, path: Path, numbers: list[int], shape: Shape, page: Any) -> None:
        super().__init__(shape, page.dtype, str(path))
        self._path, self._numbers, self._lead = path, numbers, shape[: len(shape) - page.ndim]
        self._grain = (1,) * len(self._lead) + page.shape

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        lead = len(self._lead)
        with reading(self._path, _KIND), _open_file(self._path) as file:
            pages = [page for number in self._numbers for page in file.series[number].pages]
            order = np.arange(len(pages)).reshape(self._lead)
            for box in boxes:
                parts = [pages[k].asarray()[box[lead:]] for k in np.ravel(order[box[:lead]])]
                yield np.reshape(parts, [cut.stop - cut.start for cut in box])


def _open_file(path: Path) -> Any:
    return require("tifffile", "tiff").TiffFile(path)


def tiff_members(path: Path) -> dict[str, Member]:
    """List the series by number. Pages of one shape that were written one by one are a stack."""
    with reading(path, _KIND), _open_file(path) as file:
        series = file.series
        alike = len({(s.shape, s.dtype) for s in series}) == 1 and len(series[0].pages) == 1
        if len(series) > 1 and alike and series[0].shape == series[0].keyframe.shape:
            found = {"": (list(range(len(series))), (len(series), *series[0].shape))}
        else:
            found = {str(k) * (len(series) > 1): ([k], s.shape) for k, s in enumerate(series)}
    return {
        key: Member(
            shape,
            functools.partial(_open, path, numbers, shape),
            functools.partial(_describe, path, numbers),
        )
        for key, (numbers, shape) in found.items()
    }


def _open(path: Path, numbers: list[int], shape: Shape) -> Source:
    with reading(path, _KIND), _open_file(path) as file:
        series, source = file.series[numbers[0]], None
        page, count = series.keyframe, len(numbers) * len(series.pages)
        by_page = shape[-page.ndim :] == page.shape and math.prod(shape[: -page.ndim]) == count
        by_page &= all(p is not None and p.parent is file for p in itertools.islice(series, count))
        if len(numbers) == 1 and series.dataoffset is not None:
            dtype = series.dtype.newbyteorder(file.byteorder)
            array = np.memmap(path, dtype, "r", series.dataoffset, shape)
        elif not by_page:
            check_fits(shape, series.dtype.itemsize, "The stack", "Save it with one page a plane.")
            array = series.asarray()
        else:
            source = TiffSource(path, numbers, shape, page)
        attrs = _no_data(page)
    return unpacked(source or ArraySource(array, str(path)), series.dtype, attrs)


def _no_data(page: Any) -> dict[str, Any]:
    return {"_FillValue": page.nodata} if "GDAL_NODATA" in page.tags else {}


def _describe(path: Path, numbers: list[int]) -> Description:
    with reading(path, _KIND), _open_file(path) as file:
        series = file.series[numbers[0]]
        page, axes = series.keyframe, "Q" * (len(numbers) > 1) + series.axes
        notes = file.imagej_metadata or (file.shaped_metadata or [{}])[0]
        notes = {k: v for k, v in notes.items() if isinstance(v, str | int | float)}
        tiff = {
            "imagej": file.is_imagej,
            "resolution": list(page.resolution),
            "resolutionunit": int(page.resolutionunit),
            "metadata": {k: v for k, v in notes.items() if k not in _OF_THE_LAYOUT}
            | {"axes": axes},
        }
        return Description(series.dtype.name, attrs=_no_data(page), tiff=tiff)
