"""HDF5 files, MATLAB's among them, and h5py's objects."""

import contextlib
import functools
import importlib
import os
import posixpath
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.extras import require
from ..._base.files import UnreadableError, reading
from ..._base.types import Array
from ..._tensor.windows import Box
from ..cf.decoding import Packing
from ..sources.arrays import ArraySource, decoded
from ..sources.base import TiledSource
from ..sources.selection import Selection
from .contents import Contents, Variable, as_string

_KIND = "an HDF5 file"
#: The way to a dataset from the root: names in groups, and positions in MATLAB's cells.
Route = tuple[str | tuple[int, ...], ...]


class _Dataset(TiledSource):
    """A dataset in a file, which is open only during a pass. MATLAB's are transposed."""

    def __init__(self, path: Path, route: Route, matlab: bool) -> None:
        with _opened(path, route) as dataset:
            shape, dtype, chunks = dataset.shape, dataset.dtype, dataset.chunks
        way = -1 if matlab else 1
        super().__init__(shape[::way], dtype, str(path))
        self._place, self._fortran = (path, route), matlab
        self._grain, self._decodes = chunks and chunks[::way], bool(chunks)

    def _read(self, selections: Sequence[Selection]) -> list[Array]:
        if self._grain is None:  # a dataset in chunks cannot be mapped
            with _opened(*self._place) as dataset:
                if (mapped := mapped_dataset(dataset)) is not None:
                    return ArraySource(mapped.T if self._fortran else mapped)._read(selections)
        return super()._read(selections)

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        with _opened(*self._place) as dataset:
            yield from (_box_of(dataset, self._fortran, box) for box in boxes)


def _box_of(dataset: Any, matlab: bool, box: Box) -> Array:
    return np.asarray(dataset[box[::-1]]).T if matlab else np.asarray(dataset[box])


@contextlib.contextmanager
def _opened(path: Path, route: Route) -> Iterator[Any]:
    with reading(path, _KIND), require("h5py", "hdf5").File(path, "r") as file:
        check_filters(dataset := functools.reduce(_step, route, file), path)
        yield dataset


def _step(node: Any, key: str | tuple[int, ...]) -> Any:
    return node[key] if isinstance(key, str) else node.file[node[key]]


def mapped_dataset(dataset: Any) -> Array | None:
    """Return a memory map of a dataset that is one plain stretch of a file open to read.

    h5py itself takes only one index list, so it would have to read whole slabs.
    """
    h5py, file = require("h5py", "hdf5"), dataset.file
    plain = dataset.chunks is None and dataset.dtype.kind in "iuf" and not dataset.external
    if not plain or dataset.is_virtual or (file.mode, file.driver) != ("r", "sec2"):
        return None
    same_type = dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
    if not same_type or not 0 < dataset.id.get_storage_size() == dataset.nbytes:
        return None
    # A map of h5py's own descriptor would keep its lock, so the file is opened anew.
    with contextlib.suppress(OSError), open(file.filename, "rb") as stream:
        offset = dataset.id.get_offset()
        if offset and os.path.sameopenfile(stream.fileno(), file.id.get_vfd_handle()):
            return np.memmap(stream, dataset.dtype, "r", offset, dataset.shape)
    return None


def check_filters(dataset: Any, label: object) -> None:
    """Load the plugins for a dataset's compression, or say which is missing."""
    available, layout = require("h5py", "hdf5").h5z.filter_avail, dataset.id.get_create_plist()
    for code, *_ in map(layout.get_filter, range(layout.get_nfilters())):
        if not available(code):
            with contextlib.suppress(ImportError):
                importlib.import_module("hdf5plugin")
        if not available(code):
            raise UnreadableError(
                f"Cannot read {label}: it is compressed with HDF5 filter {code}, which is not "
                "installed. Most filters come with: pip install hdf5plugin"
            )


def walk(
    node: Any, matlab: bool = False, name: str = "", route: Route = (), above: tuple[Any, ...] = ()
) -> Iterator[tuple[str, Route, Any]]:
    """Yield the datasets, sparse matrices and groups under a node, and None for a broken link."""
    h5py = require("h5py", "hdf5")
    if node is None or (isinstance(node, h5py.Group) and "MATLAB_sparse" in node.attrs):
        yield name, route, node
    elif isinstance(node, h5py.Group) and node not in above:
        yield name, route, node
        for key in (key for key in node if not key.startswith("#")):
            longer = f"{name}{'.' if matlab else '/'}{key}" if name else key
            yield from walk(_linked(node, key), matlab, longer, (*route, key), (*above, node))
    elif not isinstance(node, h5py.Dataset) or node.shape is None or node in above:
        return
    elif matlab and h5py.check_ref_dtype(node.dtype):
        for number, at in enumerate(np.ndindex(node.shape), 1):
            longer = f"{name}{{{number}}}"
            yield from walk(_step(node, at), matlab, longer, (*route, at), (*above, node))
    else:
        yield name, route, node


def holds_numbers(node: Any) -> bool:
    """Tell a numeric dataset with axes from a group, a scalar and a text."""
    is_array = bool(getattr(node, "shape", None)) and node.dtype.kind in "biufcV"
    return is_array and node.attrs.get("MATLAB_class") != b"char"


def _linked(group: Any, key: str) -> Any:
    try:
        return group[key]
    except (KeyError, OSError, RuntimeError):
        return None


def read_hdf5(path: Path, matlab: bool = False) -> Contents:
    """Describe a file's datasets, following its links."""
    h5py, variables, groups, unlimited = require("h5py", "hdf5"), {}, dict[str, Any](), set()
    sparse, dangling = [], []
    with reading(path, _KIND), h5py.File(path, "r") as file:
        for name, route, node in walk(file, matlab):
            if node is None:
                dangling.append(name)
            elif "MATLAB_sparse" in node.attrs:
                sparse.append(name)
            elif isinstance(node, h5py.Group):
                groups |= {} if matlab else {name: hdf5_attrs(node)}
            elif not _is_mere_dimension(node):
                variables[name] = _variable(path, route, node, matlab)
                limits = zip(variables[name].dims, node.maxshape, strict=False)
                unlimited |= {dim for dim, most in limits if dim and most is None}
    return Contents(variables, groups, frozenset(unlimited), (), tuple(sparse), tuple(dangling))


def _read(path: Path, route: Route, matlab: bool, box: Box) -> Array:
    with _opened(path, route) as dataset:
        return _box_of(dataset, matlab, box)


def _is_mere_dimension(dataset: Any) -> bool:
    """Tell the empty dataset that stands for a NetCDF dimension without a coordinate."""
    return as_string(dataset.attrs.get("NAME", "")).startswith("This is a netCDF dimension")


def _variable(path: Path, route: Route, dataset: Any, matlab: bool) -> Variable:
    """Describe a dataset. Its axes are named by their dimension scales, or by their labels."""
    way, storage = -1 if matlab else 1, dict[str, Any]()
    name = posixpath.basename(dataset.name or "")
    scales = [_scale(dataset, axis) for axis in range(dataset.ndim)]
    dims = [posixpath.basename(scale) or dataset.dims[k].label for k, scale in enumerate(scales)]
    if dataset.is_scale and dataset.ndim == 1:
        dims = [name]
    if dataset.chunks:
        storage["chunks"] = dataset.chunks[::way]
    if dataset.compression:
        level = dataset.compression_opts if dataset.compression == "gzip" else 4
        storage["netcdf"] = {"compression": "zlib", "complevel": level, "shuffle": dataset.shuffle}
    packing = Packing(dataset.dtype, hdf5_attrs(dataset), "_NCProperties" in dataset.file.attrs)
    is_numeric = holds_numbers(dataset)
    return Variable(
        dataset.shape[::way],
        packing,
        functools.partial(_read, path, route, matlab),
        tuple(dims[::way]) if any(dims) else (),
        name if matlab else "",
        tuple(filter(None, scales)),
        storage,
        source=(lambda: decoded(_Dataset(path, route, matlab), packing)) if is_numeric else None,
        identity=(dataset.file.filename, require("h5py", "hdf5").h5o.get_info(dataset.id).addr),
    )


def _scale(dataset: Any, axis: int) -> str:
    """Return the path of the first dimension scale of an axis that is as long as it, or ""."""
    with contextlib.suppress(OSError, RuntimeError, KeyError, ValueError):  # a dangling reference
        for scale in dataset.dims[axis].values():
            if scale.shape == dataset.shape[axis : axis + 1] or _is_mere_dimension(scale):
                return scale.name or ""
    return ""


def hdf5_attrs(node: Any) -> dict[str, Any]:
    """Return the attributes of numbers and text, less the libraries' own bookkeeping."""
    own: tuple[str, ...] = ("_N", "_nc3", "MATLAB_", "DIMENSION_", "REFERENCE_LIST")
    own += ("CLASS", "NAME") * getattr(node, "is_scale", False)
    attrs: dict[str, Any] = {}
    for key in (key for key in node.attrs if not key.startswith(own)):
        with contextlib.suppress(OSError, TypeError):  # a type that NumPy lacks
            value = np.asarray(node.attrs[key])
            value = value.reshape(()) if value.size == 1 else value
            if value.dtype.kind in "biuf":
                attrs[key] = value.astype(value.dtype.newbyteorder("="))[()]
            elif all(isinstance(text, str | bytes) for text in value.flat):
                texts = list(map(as_string, value.flat))
                attrs[key] = texts if value.ndim else texts[0]
    return attrs
