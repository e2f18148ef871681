"""Opening files by their ending."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from .._base.extras import require
from .._base.files import existing, reading
from .._base.types import Array, FilePath
from .arrays import ArraySource, ZarrSource, mapped_dataset
from .base import Box, Source, TiledSource
from .naming import pick_array
from .nifti import image_source

_MATLAB_NUMBERS = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
NIFTI_ENDINGS = (".nii", ".nii.gz")


def file_ending(path: FilePath) -> str:
    """Return the ending in lower case, counting ``.nii.gz`` as one."""
    return ".nii.gz" if Path(path).name.lower().endswith(".nii.gz") else Path(path).suffix.lower()


def open_file(path: FilePath, name: str | None) -> Source:
    """Return the source for the array ``name`` of a file, or for its only array."""
    file, ending = existing(path), file_ending(path)
    if ending in _CONTAINERS:
        return _CONTAINERS[ending](file, name)
    if ending not in (".npy", *NIFTI_ENDINGS):
        known = ", ".join([".npy", *NIFTI_ENDINGS, *_CONTAINERS])
        raise ValueError(f"Cannot read {path}: the ending {ending!r} is none of {known}.")
    if name is not None:
        raise ValueError(f"{path} holds a single array with no name, so leave out {name!r}.")
    if ending in NIFTI_ENDINGS:
        return image_source(load_image(file).dataobj)
    with reading(file, "a NumPy array"):
        array = np.lib.format.open_memmap(file, mode="r")
    return ArraySource(array, str(file))


def load_image(path: FilePath) -> Any:
    """Return a nibabel image, of which only the header has been read."""
    with reading(path, "a NIfTI image"):
        return require("nibabel", "nifti").load(path)


class Hdf5Source(TiledSource):
    """A dataset in an HDF5 file, which is open only during a pass. MATLAB's are transposed."""

    def __init__(self, path: Path, dataset: Any, matlab: bool) -> None:
        way = -1 if matlab else 1
        super().__init__(dataset.shape[::way], dataset.dtype, str(path))
        self._path, self._name, self._fortran = path.resolve(), dataset.name, matlab
        self._grain = dataset.chunks and dataset.chunks[::way]

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        h5py = require("h5py", "hdf5")
        with reading(self._label, "an HDF5 file"), h5py.File(self._path, "r") as file:
            dataset = file[self._name]
            for box in boxes:
                yield dataset[box[::-1]].T if self._fortran else dataset[box]


def _open_hdf5(path: Path, name: str | None, matlab: bool = False) -> Source:
    h5py = require("h5py", "hdf5")
    shapes = {}

    def note(key: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and not key.startswith("#"):
            text = item.attrs.get("MATLAB_class") == b"char"
            if item.dtype.kind in "biufcV" and not text:
                shapes[key] = item.shape[::-1] if matlab else item.shape

    with reading(path, "an HDF5 file"):
        file = h5py.File(path, "r")
    with file:
        with reading(path, "an HDF5 file"):
            file.visititems(note)
        dataset = file[pick_array(shapes, name, path)]
        with reading(path, "an HDF5 file"):
            mapped = mapped_dataset(dataset)
        if mapped is None:
            return Hdf5Source(path, dataset, matlab)
        return ArraySource(mapped.T if matlab else mapped, str(path))


def _open_matlab(path: Path, name: str | None) -> Source:
    with reading(path, "a MATLAB file"):
        is_hdf5 = scipy.io.matlab.matfile_version(str(path))[0] == 2
        listing = [] if is_hdf5 else scipy.io.whosmat(str(path))
    if is_hdf5:
        return _open_hdf5(path, name, matlab=True)
    shapes = {key: shape for key, shape, kind in listing if kind in _MATLAB_NUMBERS}
    key = pick_array(shapes, name, path)
    with reading(path, "a MATLAB file"):
        array = scipy.io.loadmat(str(path), variable_names=[key])[key]
    return ArraySource(array, str(path))


def _open_zarr(path: Path, name: str | None) -> Source:
    zarr = require("zarr", "zarr")
    with reading(path, "a Zarr store"):
        node = zarr.open(str(path), mode="r")
        is_group = isinstance(node, zarr.Group)
        members = dict(node.members(max_depth=None)) if is_group else {}
    if is_group or name is not None:
        shapes = {key: item.shape for key, item in members.items() if isinstance(item, zarr.Array)}
        node = members[pick_array(shapes, name, path)]
    return ZarrSource(node, str(path))


_CONTAINERS: dict[str, Any] = {
    ".zarr": _open_zarr,
    ".h5": _open_hdf5,
    ".hdf5": _open_hdf5,
    ".mat": _open_matlab,
}
