"""HDF5 files, MATLAB's among them, and h5py's objects."""

import contextlib
import functools
import importlib
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._base.extras import require
from .._base.files import UnreadableError, reading
from .._base.types import Array
from .arrays import ArraySource
from .base import Box, Source, TiledSource
from .description import Description
from .naming import Member, refusal
from .netcdf import describe_variable, open_dataset
from .packing import packing_of, unpacked
from .selection import Selection

_KIND = "an HDF5 file"
SPARSE = "{} in {} is sparse. Save it as full(...), or list its entries as X and y."
#: The way to a dataset from the root: names in groups, and positions in MATLAB's cells.
Route = tuple[str | tuple[int, ...], ...]


class Hdf5Source(TiledSource):
    """A dataset in a file, which is open only during a pass. MATLAB's are transposed."""

    def __init__(self, path: Path, route: Route, dataset: Any, matlab: bool) -> None:
        way = -1 if matlab else 1
        super().__init__(dataset.shape[::way], dataset.dtype, str(path))
        self._path, self._route, self._fortran = path, route, matlab
        self._grain, self._decodes = dataset.chunks and dataset.chunks[::way], bool(dataset.chunks)

    def _read(self, selections: Sequence[Selection]) -> list[Array]:
        if self._grain is None:  # a dataset in chunks cannot be mapped
            with reading(self._label, _KIND), _opened(self._path, self._route) as dataset:
                if (mapped := mapped_dataset(dataset)) is not None:
                    return ArraySource(mapped.T if self._fortran else mapped)._read(selections)
        return super()._read(selections)

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        with reading(self._label, _KIND), _opened(self._path, self._route) as dataset:
            check_filters(dataset, self._label)  # a worker process has yet to load them
            for box in boxes:
                yield dataset[box[::-1]].T if self._fortran else dataset[box]


@contextlib.contextmanager
def _opened(path: Path, route: Route) -> Iterator[Any]:
    with require("h5py", "hdf5").File(path, "r") as file:
        yield functools.reduce(_step, route, file)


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
    """Yield the numeric datasets and sparse matrices under a node, and None for a broken link."""
    h5py = require("h5py", "hdf5")
    if node is None or (isinstance(node, h5py.Group) and "MATLAB_sparse" in node.attrs):
        yield name, route, node
    elif isinstance(node, h5py.Group) and node not in above:
        for key in (key for key in node if not key.startswith("#")):
            longer = f"{name}{'.' if matlab else '/'}{key}" if name else key
            yield from walk(_linked(node, key), matlab, longer, (*route, key), (*above, node))
    elif not isinstance(node, h5py.Dataset) or not node.shape or node in above:
        return
    elif matlab and h5py.check_ref_dtype(node.dtype):
        for number, at in enumerate(np.ndindex(node.shape), 1):
            longer = f"{name}{{{number}}}"
            yield from walk(_step(node, at), matlab, longer, (*route, at), (*above, node))
    elif node.dtype.kind in "biufcV" and node.attrs.get("MATLAB_class") != b"char":
        yield name, route, node


def _linked(group: Any, key: str) -> Any:
    try:
        return group[key]
    except (KeyError, OSError, RuntimeError):
        return None


def hdf5_members(path: Path, matlab: bool = False) -> dict[str, Member]:
    """List a file's datasets, following its links."""
    members, h5py = {}, require("h5py", "hdf5")
    with reading(path, _KIND), h5py.File(path, "r") as file:
        for name, route, node in walk(file, matlab):
            if node is None:
                members[name] = Member(None, refusal(f"The link {name!r} in {path} leads nowhere."))
            elif isinstance(node, h5py.Group):
                members[name] = Member((), refusal(SPARSE.format(repr(name), path)), minor=True)
            else:
                members[name] = Member(
                    node.shape[::-1] if matlab else node.shape,
                    functools.partial(_open, path, route, matlab),
                    functools.partial(_describe, path, route),
                    (node.file.filename, h5py.h5o.get_info(node.id).addr),
                )
    return members


def _open(path: Path, route: Route, matlab: bool) -> Source:
    with _opened(path, route) as dataset:
        check_filters(dataset, path)
        return unpacked(Hdf5Source(path, route, dataset, matlab), dataset.dtype, dataset.attrs)


def _describe(path: Path, route: Route) -> Description:
    with _opened(path, route) as dataset:
        group, _, name = dataset.name.rpartition("/")
        attrs = {k: v for k, v in dataset.attrs.items() if np.asarray(v).dtype.kind in "biufSU"}
        attrs = {k: v for k, v in attrs.items() if not k.startswith(("_N", "MATLAB_", "DIMENSION"))}
        plain = Description(dataset.dtype.name, name, attrs=attrs | packing_of(dataset.attrs))
        if "DIMENSION_LIST" not in dataset.attrs:
            return plain
    with contextlib.suppress(ImportError, ValueError, OSError, KeyError):  # not all are NetCDF-4
        return describe_variable(functools.partial(open_dataset, path), group, name)
    return plain
