"""An array in a scratch file, of which only the box in use takes memory."""

import math
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from .types import Array, Shape

#: What makes an array of zeros, given its shape and type.
Zeros = Callable[[Shape, Any], Any]

_MAPPED_BYTES = 2**24  # of the file at a time, or one slice of the first axis if that is more


class DiskArray:
    """Zeros at first, in an open file. A key is a tuple of slices, or to read, of integers too."""

    def __init__(self, file: IO[bytes], shape: Shape, dtype: Any) -> None:
        self.shape, self.ndim, self.dtype, self._file = shape, len(shape), np.dtype(dtype), file
        self._slice_bytes = math.prod(shape[1:]) * self.dtype.itemsize
        # The space is taken now, since a full disk under a memory map would kill the process.
        size = shape[0] * self._slice_bytes
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(file.fileno(), 0, size)
        else:
            steps = range(0, size, _MAPPED_BYTES)
            file.writelines(bytes(min(_MAPPED_BYTES, size - done)) for done in steps)
            file.flush()

    def __getitem__(self, key: tuple[Any, ...]) -> Array:
        first, *rest = key or (slice(None),)
        if not isinstance(first, slice):
            return self[(slice(first, first + 1), *rest)][0]
        return np.concatenate([np.array(part[(slice(None), *rest)]) for part in self._maps(first)])

    def __setitem__(self, key: tuple[slice, ...], block: Array) -> None:
        for part in self._maps(key[0]):
            part[(slice(None), *key[1:])], block = block[: len(part)], block[len(part) :]

    def _maps(self, cut: slice) -> Iterator[Array]:
        """Map some slices, a few at a time. The pages of a map count as memory while it lasts."""
        start, stop, _ = cut.indices(self.shape[0])
        step = max(_MAPPED_BYTES // self._slice_bytes, 1)
        for first in range(start, stop, step):
            shape = (min(step, stop - first), *self.shape[1:])
            yield np.memmap(self._file, self.dtype, "r+", first * self._slice_bytes, shape)


@contextmanager
def scratch_arrays(folder: Path) -> Iterator[Zeros]:
    """Yield a function that makes such arrays in a folder. They last as long as the block."""
    with ExitStack() as files:
        yield lambda *form: DiskArray(
            files.enter_context(tempfile.TemporaryFile(dir=folder)), *form
        )
