"""Decoding a compressed or chunked file once, for a reader that makes many passes."""

import math
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..._base.checks import as_numbers
from .arrays import ArraySource
from .base import Source, raw_slabs

_IN_MEMORY = 2**24  # bytes
_LARGEST = 2**34  # bytes. Beyond this, passes that touch only some chunks are the cheaper way


@contextmanager
def decoded_once(source: Source, wanted: bool) -> Iterator[Source]:
    """Yield a plain copy of a source that needs decoding, if the temporary folder has room."""
    size = 8 * math.prod(source.shape)
    room = min(_LARGEST, shutil.disk_usage(tempfile.gettempdir()).free / 2)
    if not (wanted and source._decodes) or size > max(room, _IN_MEMORY):
        yield source
        return
    order = "F" if source._fortran else "C"
    with tempfile.TemporaryFile() as stream:
        copy = (
            np.empty(source.shape, order=order)  # type: ignore[call-overload]
            if size <= _IN_MEMORY
            else np.memmap(stream, float, "w+", shape=source.shape, order=order)  # type: ignore[call-overload]
        )
        for box, slab in raw_slabs(source):
            copy[box] = as_numbers(slab, source._label)
        yield ArraySource(copy, source._label)
