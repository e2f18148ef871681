"""Decoding a compressed or chunked file once, for a reader that makes many passes."""

import math
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from .arrays import ArraySource
from .base import Source, read_whole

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
    order: Any = "F" if source._fortran else "C"
    with tempfile.TemporaryFile() as file:
        mapped = partial(np.memmap, file, float, "w+", 0, source.shape, order)
        copy = np.empty(source.shape, order=order) if size <= _IN_MEMORY else mapped()
        yield ArraySource(read_whole(source, lambda *_: copy), source._label)
