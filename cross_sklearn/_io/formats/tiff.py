"""TIFF stacks."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ..._base.extras import require
from ..._base.files import reading
from ..._base.memory import check_fits
from ..._base.types import Array, Shape
from ..._tensor.windows import Box, shape_of
from ..cf.decoding import Packing
from ..sources.arrays import ArraySource, BoxSource, decoded
from ..sources.base import Source
from .contents import Contents, Variable

_GDAL_NODATA = 42113
_CLASSIC_BYTES = 2**32 - 2**28  # of pixels, which leaves a classic TIFF room for its tags
_OF_THE_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack", "shape")
#: The tags that put an image on the Earth, by GeoTIFF and by GDAL.
_GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 42112, 50844)
_STATISTICS = re.compile(r'<Item name="STATISTICS_[^>]*>[^<]*</Item>\s*')


def read_tiff(path: Path) -> Contents:
    """Describe the series by number. Pages of one shape, written one by one, are a stack."""
    with _opened(path) as file:
        series, variables = file.series, {}
        alike = len({(s.shape, s.dtype) for s in series}) == 1 and len(series[0].pages) == 1
        if len(series) > 1 and alike and series[0].shape == series[0].keyframe.shape:
            found = {"": (list(range(len(series))), (len(series), *series[0].shape))}
        else:
            found = {str(k) * (len(series) > 1): ([k], s.shape) for k, s in enumerate(series)}
        for key, (numbers, shape) in found.items():
            first = series[numbers[0]]
            packing = Packing(first.dtype, _no_data(first.keyframe))
            variables[key] = replace(
                Variable.loaded_by(partial(_load, path, numbers, shape), shape, first.dtype, path),
                packing=packing,
                name="data" if len(found) == 1 else "",
                tiff=_writing_options(file, numbers),
                source=partial(_open, path, numbers, shape, packing),
            )
        unread = {
            "the OME metadata, but for the pixels' sizes and the channels' names": file.is_ome,
            "the levels of lower resolution": any(s.is_pyramidal for s in series),
        }
    return Contents(variables, unread=tuple(text for text, is_there in unread.items() if is_there))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    with reading(path, "a TIFF file"), require("tifffile", "tiff").TiffFile(path) as file:
        yield file


def _open(path: Path, numbers: list[int], shape: Shape, packing: Packing) -> Source:
    """Return some series, one after the other: mapped, else page by page, else in memory."""
    with _opened(path) as file:
        series = file.series[numbers[0]]
        page, count = series.keyframe, len(numbers) * len(series.pages)
        lead = shape[: -page.ndim]
        by_page = shape[-page.ndim :] == page.shape and math.prod(lead) == count
        by_page &= all(p is not None and p.parent is file for p in itertools.islice(series, count))
        if len(numbers) == 1 and series.dataoffset is not None:
            dtype = series.dtype.newbyteorder(file.byteorder)
            array = np.memmap(path, dtype, "r", series.dataoffset, shape)
        elif by_page:
            read, grain = partial(_read_pages, path, numbers, lead), (1,) * len(lead) + page.shape
            like = SimpleNamespace(shape=shape, dtype=page.dtype)
            return decoded(BoxSource(read, like, grain, path), packing)
        else:
            check_fits(shape, series.dtype.itemsize, "The stack", "Save it with one page a plane.")
            array = series.asarray()
    return decoded(ArraySource(array, str(path)), packing)


def _read_pages(
    path: Path, numbers: list[int], lead: Shape, boxes: Iterable[Box]
) -> Iterator[Array]:
    with _opened(path) as file:
        pages = [page for number in numbers for page in file.series[number].pages]
        order, split = np.arange(len(pages)).reshape(lead), len(lead)
        for box in boxes:
            parts = [pages[k].asarray()[box[split:]] for k in np.ravel(order[box[:split]])]
            yield np.reshape(parts, shape_of(box))


def _no_data(page: Any) -> dict[str, Any]:
    """Read GDAL's tag. tifffile's own ``nodata`` is 0 for a value at the end of its type."""
    text = page.tags.valueof(_GDAL_NODATA)
    return {} if text is None else {"_FillValue": float(text.replace(",", "."))}


def _load(path: Path, numbers: list[int], shape: Shape) -> Array:
    with _opened(path) as file:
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


def write_tiff(contents: Contents, scratch: Path, _: Path) -> None:
    """Write page by page, with a TIFF input's axes, place and scale."""
    variable = contents.the_result
    options, shape = dict(variable.tiff), variable.shape
    if len(shape) < 2:
        raise ValueError("A TIFF holds images, and this array has one axis. Write .nc or .npy.")
    axes = options.get("metadata", {}).get("axes", "")
    layout = "contig" if axes.endswith("S") else "separate" if axes[-3:-2] == "S" else None
    is_colour = layout == "contig" and shape[-1] in (3, 4)
    options = {"photometric": "rgb" if is_colour else "minisblack"} | options
    is_big = options["bigtiff"] = math.prod(shape) * variable.dtype.itemsize > _CLASSIC_BYTES
    options["imagej"] = options.get("imagej") and variable.dtype.char in "BHhf" and not is_big
    tags, fills = options.get("extratags", []), variable.packing.fills
    if fills or (tags and variable.dtype.kind == "f"):
        no_data = repr(fills[0].item()) if fills else "nan"
        options["extratags"] = [*tags, (_GDAL_NODATA, "s", 0, no_data, True)]
    lead = len(shape) - (3 if layout else 2)
    page = tuple(slice(0, length) for length in shape[lead:])
    boxes = ((*(slice(k, k + 1) for k in at), *page) for at in np.ndindex(shape[:lead]))
    pages = (variable.read(box).reshape(shape[lead:]) for box in boxes)
    options |= {"shape": shape, "dtype": variable.dtype, "planarconfig": layout}
    require("tifffile", "tiff").imwrite(scratch, pages, **options)
