"""NIfTI files and other images that nibabel reads as one raw array."""

import functools
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.extras import require
from ..._base.files import reading
from ..._base.types import Array
from ..._tensor.windows import Box, corner_of, shape_of
from ..cf.decoding import Packing
from ..sources.arrays import ArraySource, SlicedSource
from ..sources.base import Source, TiledSource
from ..sources.selection import Selection
from .contents import Contents, Variable

_KIND = "an image that nibabel opens"
_NIFTI1_LONGEST_MODE, _NIFTI_MOST_MODES, _NIFTI2_HEADER_SIZE = 32767, 7, 540


def read_image(path: Path) -> Contents:
    """Describe an image's array. Its header becomes a NIfTI file's, which keeps any geometry."""
    with reading(path, _KIND):
        image = (nibabel := require("nibabel", "nifti")).load(path)
    proxy = image.dataobj
    header = getattr(image, "nifti_header", image.header)
    if isinstance(header, nibabel.Nifti1Header):
        header = header.copy()
        header["magic"] = header.single_magic
    else:
        header = nibabel.Nifti1Image(np.broadcast_to(np.uint8(0), image.shape), image.affine).header
        header.set_zooms(np.abs(image.header.get_zooms()))
    scaling = float(getattr(proxy, "slope", 1)), float(getattr(proxy, "inter", 0))
    plain = type(proxy) is nibabel.arrayproxy.ArrayProxy
    attrs = {} if scaling == (1, 0) else {"scale_factor": scaling[0], "add_offset": scaling[1]}
    stored = functools.cache(proxy.get_unscaled if plain else lambda: np.asarray(proxy))
    variable = Variable(
        image.shape,
        Packing(np.dtype(image.get_data_dtype().name if plain else "float32"), attrs),
        lambda box: stored()[box],
        source=functools.partial(image_source, proxy),
        nifti_header=header.binaryblock,
        nifti_extensions=tuple((e.get_code(), bytes(e.content)) for e in header.extensions),
    )
    return Contents({"": variable})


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
        self._file = proxy.file_like if path is None else os.path.abspath(path)
        self._mapped: ArraySource | None = None
        if path is not None and str(path).lower().endswith((".nii", ".img", ".mgh")):
            with reading(path, _KIND):
                raw = np.memmap(path, proxy.dtype, "r", proxy.offset, self.shape, proxy.order)
            self._mapped = ArraySource(raw)
        self._decodes = self._mapped is None

    def _scaled(self, raw: Array) -> Array:
        slope, intercept = float(self._proxy.slope), float(self._proxy.inter)
        return raw if (slope, intercept) == (1, 0) else raw.astype(np.float64) * slope + intercept

    def _read(self, selections: Sequence[Selection]) -> list[Array]:
        if self._mapped is not None:
            return [self._scaled(raw) for raw in self._mapped._read(selections)]
        return [self._scaled(raw) for raw in self._gather(selections, self._stream)]

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        if self._mapped is not None:
            return map(self._scaled, self._mapped._read_boxes(boxes))
        boxes = list(boxes)
        if all(map(self._is_one_stretch, boxes)):
            return map(self._scaled, self._stream(boxes))
        return super()._read_boxes(boxes)

    def _is_one_stretch(self, box: Box) -> bool:
        ends = [[cut.start, cut.stop - 1] for cut in box]
        first, last = np.ravel_multi_index(ends, self.shape, order=self._proxy.order)
        return bool(last - first + 1 == math.prod(shape_of(box)))

    def _stream(self, boxes: Iterable[Box]) -> Iterator[Array]:
        """Yield raw boxes, each of which is one stretch of the file."""
        proxy = self._proxy
        opener = require("nibabel.openers", "nifti").ImageOpener
        with reading(self._label, _KIND), opener(self._file) as stream:
            for box in boxes:
                shape, corner = shape_of(box), corner_of(box)
                start = int(np.ravel_multi_index(corner, self.shape, order=proxy.order))
                stream.seek(proxy.offset + start * proxy.dtype.itemsize)
                size = math.prod(shape) * proxy.dtype.itemsize
                data = stream.read(size)
                if len(data) < size:
                    raise EOFError("the data ends early")
                yield np.frombuffer(data, proxy.dtype).reshape(shape, order=proxy.order)
            stream.read(1)  # at the end of a gzip stream, this verifies the checksum


def write_nifti(contents: Contents, scratch: Path, target: Path) -> None:
    """Write slab by slab, under the header and the extensions of an image input."""
    variable = contents.the_result
    nibabel, old, shape = require("nibabel", "nifti"), variable.nifti_header or None, variable.shape
    if len(shape) > _NIFTI_MOST_MODES:
        raise ValueError(f"NIfTI holds at most 7 axes, not {len(shape)}. Write .npy or .zarr.")
    wide = len(old) == _NIFTI2_HEADER_SIZE if old else max(shape) > _NIFTI1_LONGEST_MODE
    header = (nibabel.Nifti2Header if wide else nibabel.Nifti1Header)(old)
    if not old:
        header.set_data_shape(shape)
        header.set_sform(np.eye(4), code="aligned")
    header.extensions += [nibabel.nifti1.Nifti1Extension(*e) for e in variable.nifti_extensions]
    header.set_data_dtype({"?": "u1", "e": "f4"}.get(variable.dtype.char, variable.dtype))
    header.set_slope_inter(*variable.packing.scaling)
    header.set_data_offset(header.single_vox_offset + header.extensions.get_sizeondisk())
    with require("nibabel.openers", "nifti").ImageOpener(str(scratch), "wb") as stream:
        header.write_to(stream)
        stream.write(bytes(header.get_data_offset() - stream.tell()))
        for _, slab in variable.slabs(fortran=True):
            stream.write(slab.astype(header.get_data_dtype(), copy=False).tobytes("F"))
