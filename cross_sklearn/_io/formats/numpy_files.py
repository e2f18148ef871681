"""NumPy's own files."""

import functools
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..._base.files import reading
from ..._base.memory import check_fits
from ..._base.types import Array, Shape
from ..._tensor.windows import Box
from ..sources.arrays import ArraySource
from .contents import Contents, Variable


def read_header(stream: IO[bytes]) -> tuple[Shape, bool, Any]:
    """Return the shape of a ``.npy``, whether it is in Fortran order, and its dtype."""
    header = np.lib.format
    short = header.read_magic(stream) == (1, 0)
    return (header.read_array_header_1_0 if short else header.read_array_header_2_0)(stream)


class _NpySource(ArraySource):
    """A memory map. Each box has a map of its own, since pages count as memory while it lasts."""

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        for box in boxes:
            with reading(self._label, "a NumPy array"):
                block = np.array(np.lib.format.open_memmap(self._label, mode="r")[box])
            yield block


def read_npy(path: Path) -> Contents:
    """Describe the one array."""
    with reading(path, "a NumPy array"):
        array = np.lib.format.open_memmap(path, mode="r")
    return Contents({"": Variable.of(array, source=lambda: _NpySource(array, str(path)))})


def write_npy(contents: Contents, scratch: Path, _: Path) -> None:
    """Write the bare numbers."""
    variable = contents.the_result
    with scratch.open("wb") as stream:
        header = {"descr": variable.dtype.str, "fortran_order": False, "shape": variable.shape}
        np.lib.format.write_array_header_1_0(stream, header)
        stream.writelines(slab.tobytes() for _, slab in variable.slabs())


def is_saved_object(path: Path) -> bool:
    """Tell a file that this package saved from a plain ``.npz``. A damaged one counts as saved."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {"format.npy", "format_version.npy"} <= set(archive.namelist())
    except (OSError, zipfile.BadZipFile):
        return True


def read_npz(path: Path) -> Contents:
    """Describe the arrays from their headers."""
    variables, pickled = {}, []
    with reading(path, "a NumPy archive"), zipfile.ZipFile(path) as archive:
        for entry in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(entry) as stream:
                (shape, _, dtype), key = read_header(stream), entry.removesuffix(".npy")
            if dtype.hasobject:
                pickled.append(f"the pickled array {key}")
            else:
                load = functools.partial(_load, path, key, shape, dtype.itemsize)
                variables[key] = Variable.loaded_by(load, shape, dtype, path)
    if is_saved_object(path):
        raise ValueError(
            f"{path} was saved by cross-sklearn, and is no plain array. Open it with load(), or "
            "write it out with the command expand."
        )
    return Contents(variables, unread=tuple(pickled))


def _load(path: Path, key: str, shape: Shape, itemsize: int) -> Array:
    check_fits(shape, itemsize, f"The array in {path}", "Save it as .npy, which is read in parts.")
    with reading(path, "a NumPy archive"), np.load(path) as archive:
        return archive[key]
