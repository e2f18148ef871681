"""NIfTI files and other images that nibabel reads as one raw array."""

import math
import os
from collections.abc import Iterable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.extras import require
from ..._base.files import reading
from ..._base.types import Array
from ..._tensor.windows import Box, shape_of
from ..cf.decoding import Packing
from ..sources.arrays import ArraySource, MappedSource, sliced
from ..sources.base import Source, TiledSource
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
    stored = cache(proxy.get_unscaled if plain else lambda: np.asarray(proxy))
    variable = Variable(
        image.shape,
        Packing(np.dtype(image.get_data_dtype().name if plain else "float32"), attrs),
        lambda box: stored()[box],
        source=partial(image_source, proxy),
        nifti_header=header.binaryblock,
        nifti_extensions=tuple((e.get_code(), bytes(e.content)) for e in header.extensions),
    )
    return Contents({"": variable})


def image_source(proxy: Any) -> Source:
    """Return the source for an image's ``dataobj``: mapped if it is plain, and else streamed.

    A proxy itself takes no index lists, and restarts a gzip stream for every slice.
    """
    if type(proxy) is not require("nibabel.arrayproxy", "nifti").ArrayProxy:
        return ArraySource(proxy) if isinstance(proxy, np.ndarray) else sliced(proxy)
    path = proxy.file_like if isinstance(proxy.file_like, str | os.PathLike) else None
    source: Source = _StreamedImage(proxy, path)
    if str(path).lower().endswith((".nii", ".img", ".mgh")):
        with reading(path, _KIND):
            raw = np.memmap(str(path), proxy.dtype, "r", proxy.offset, proxy.shape, proxy.order)
        source = ArraySource(raw, str(path))
    scaling = float(proxy.slope), float(proxy.inter)
    return source if scaling == (1, 0) else MappedSource(source, partial(_scaled, *scaling))


def _scaled(slope: float, intercept: float, raw: Array) -> Array:
    return raw.astype(np.float64) * slope + intercept


class _StreamedImage(TiledSource):
    _decodes = True

    def __init__(self, proxy: Any, path: Any) -> None:
        super().__init__(proxy.shape, proxy.dtype, str(path or "The image"))
        self._proxy, self._fortran = proxy, proxy.order == "F"
        self._file = proxy.file_like if path is None else os.path.abspath(path)

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        """Stream the boxes if each is one stretch of the file, and else gather them from such."""
        proxy, boxes = self._proxy, list(boxes)
        corners = [[[cut.start, cut.stop - 1] for cut in box] for box in boxes]
        ends = [np.ravel_multi_index(pairs, self.shape, order=proxy.order) for pairs in corners]
        sizes = [math.prod(shape_of(box)) for box in boxes]
        if sizes != [last - first + 1 for first, last in ends]:
            yield from super()._read_boxes(boxes)
            return
        opener = require("nibabel.openers", "nifti").ImageOpener
        with reading(self._label, _KIND), opener(self._file) as stream:
            for box, (first, _), size in zip(boxes, ends, sizes, strict=True):
                stream.seek(proxy.offset + int(first) * proxy.dtype.itemsize)
                values = np.frombuffer(stream.read(size * proxy.dtype.itemsize), proxy.dtype, size)
                yield values.reshape(shape_of(box), order=proxy.order)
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
