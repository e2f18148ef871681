"""TIFF stacks."""

import functools
import itertools
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..._base.extras import require
from ..._base.files import reading
from ..._base.memory import check_fits
from ..._base.types import Array, Shape
from ..._tensor.windows import Box, shape_of
from ..cf.decoding import Packing
from ..sources.arrays import ArraySource, decoded
from ..sources.base import Source, TiledSource
from .contents import Contents, Variable
from .members import Member

_KIND = "a TIFF file"
_OF_THE_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack", "shape")
#: The tags that put an image on the Earth, by GeoTIFF and by GDAL.
_GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 42112, 50844)
_STATISTICS = re.compile(r'<Item name="STATISTICS_[^>]*>[^<]*</Item>\s*')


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
                yield np.reshape(parts, shape_of(box))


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
    contents = functools.partial(_contents, path, found)
    return {
        key: Member(shape, functools.partial(_open, path, numbers, shape), contents)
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
    return decoded(source or ArraySource(array, str(path)), Packing(series.dtype, attrs))


def _no_data(page: Any) -> dict[str, Any]:
    return {"_FillValue": page.nodata} if "GDAL_NODATA" in page.tags else {}


def _contents(path: Path, found: dict[str, tuple[list[int], Shape]]) -> Contents:
    with reading(path, _KIND), _open_file(path) as file:
        variables = {
            key: Variable.loaded_by(
                functools.partial(_load, path, numbers, shape),
                shape,
                Packing(file.series[numbers[0]].dtype, _no_data(file.series[numbers[0]].keyframe)),
                name="data" if len(found) == 1 else "",
                tiff=_writing_options(file, numbers),
            )
            for key, (numbers, shape) in found.items()
        }
        unread = {
            "the OME metadata, but for the pixels' sizes and the channels' names": file.is_ome,
            "the levels of lower resolution": any(s.is_pyramidal for s in file.series),
        }
    return Contents(variables, unread=tuple(text for text, is_there in unread.items() if is_there))


def _load(path: Path, numbers: list[int], shape: Shape) -> Array:
    with reading(path, _KIND), _open_file(path) as file:
        return np.reshape([file.series[number].asarray() for number in numbers], shape)


def _writing_options(file: Any, numbers: list[int]) -> dict[str, Any]:
    """Return the arguments with which tifffile writes an image of the same place and scale."""
    series = file.series[numbers[0]]
    page, axes = series.keyframe, "Q" * (len(numbers) > 1) + series.axes
    notes = file.imagej_metadata or (file.shaped_metadata or [{}])[0]
    notes = {k: v for k, v in notes.items() if isinstance(v, str | int | float)}
    notes = {k: v for k, v in notes.items() if k not in _OF_THE_LAYOUT}
    options = {
        "imagej": file.is_imagej,
        "resolution": list(page.resolution),
        "resolutionunit": int(page.resolutionunit),
        "metadata": notes | {"axes": axes},
    }
    if file.is_ome and len(numbers) == 1:
        sizes = _ome_sizes(file.ome_metadata, numbers[0])
        options |= {"ome": True, "imagej": False, "metadata": sizes | {"axes": axes}}
    if page.compression != 1:
        options["compression"] = "zlib"  # the one that needs no further package
    if page.samplesperpixel > 1:
        options["photometric"] = "rgb" if page.photometric in (2, 6) else "minisblack"
    if tags := [tag for tag in page.tags if tag.code in _GEO_TAGS]:
        options["extratags"] = [_geo_tag(tag) for tag in tags]
    return options


def _geo_tag(tag: Any) -> list[Any]:
    """Return a tag as the writer takes it, less GDAL's statistics, which a result outdates."""
    if isinstance(tag.value, str):
        return [tag.code, "s", 0, _STATISTICS.sub("", tag.value), True]
    numbers = np.ravel(tag.value).tolist()
    return [tag.code, int(tag.dtype), len(numbers), numbers, True]


def _ome_sizes(xml: str, number: int) -> dict[str, Any]:
    images = ElementTree.fromstring(xml).findall("{*}Image/{*}Pixels")
    if number >= len(images):
        return {}
    given = images[number].attrib.items()
    sizes: dict[str, Any] = {k: v for k, v in given if k.startswith(("PhysicalSize", "TimeIncr"))}
    names = [channel.get("Name") for channel in images[number].findall("{*}Channel")]
    return sizes | ({"Channel": {"Name": names}} if names and all(names) else {})
