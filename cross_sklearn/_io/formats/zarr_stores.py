"""Zarr arrays and stores."""

import base64
import contextlib
import json
import math
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.extras import require
from ..._base.files import reading
from ..._base.types import Array
from ..._tensor.windows import Box
from ..cf.decoding import Packing
from ..sources.arrays import decoded
from ..sources.base import TableSource
from .contents import Contents, Variable

_ZARR_BYTES = 2**26  # of chunks in flight


class ZarrSource(TableSource):
    """A Zarr array. Its own coordinate selection decodes each chunk that is hit once."""

    _decodes = True

    def __init__(self, array: Any, path: str | None = None) -> None:
        super().__init__(array.shape, array.dtype, path or "The tensor")
        root = getattr(array.store, "root", None)
        if isinstance(root, Path) and not root.is_absolute() and root.exists():
            # After a change of folder, Zarr would take every chunk for one never written.
            array = require("zarr", "zarr").open_array(root.absolute(), path=array.path, mode="r")
        self._array, self._path, self._grain = array, path, tuple(array.chunks)

    def _guard(self) -> AbstractContextManager[None]:
        if self._path and not Path(self._path).exists():
            raise FileNotFoundError(f"Cannot read {self._path}: it was moved or deleted.")
        return reading(self._path, "a Zarr array") if self._path else nullcontext()

    def _read_rows(self, rows: Array) -> Array:
        # Zarr decodes several chunks at a time, and holds each more than once.
        config, size = require("zarr", "zarr").config, math.prod(self._array.chunks)
        most = max(_ZARR_BYTES // (size * self._array.dtype.itemsize), 1)
        limit = {"async.concurrency": min(most, config.get("async.concurrency") or most)}
        with self._guard(), config.set(limit):
            return self._array.get_coordinate_selection(tuple(rows.T))

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        with self._guard():
            yield from (self._array[box] for box in boxes)


def node_type(folder: Path) -> str | None:
    """Return "array" or "group" for a folder that is a node of a Zarr store."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        return str(json.loads((folder / "zarr.json").read_bytes())["node_type"])
    marks = {".zgroup": "group", ".zarray": "array"}
    return next((kind for mark, kind in marks.items() if (folder / mark).is_file()), None)


def lies_in_group(path: Path) -> bool:
    """Tell whether the folder around a path is a Zarr group."""
    return node_type(path.absolute().parent) == "group"


def read_zarr(path: Path) -> Contents:
    """Describe the array at a path, or those under a group."""
    zarr = require("zarr", "zarr")
    with reading(path, "a Zarr store"):
        if isinstance(node := zarr.open(str(path), mode="r"), zarr.Group):
            return _contents(path, {"": node} | dict(node.members(max_depth=None)))
        return _of_array(path, node)


def _contents(path: Path, nodes: dict[str, Any]) -> Contents:
    ordered = sorted(nodes.items())
    return Contents(
        {key: _variable(path / key, node) for key, node in ordered if hasattr(node, "shape")},
        {key: dict(node.attrs) for key, node in ordered if not hasattr(node, "shape")},
    )


def _of_array(path: Path, array: Any) -> Contents:
    """Return an array under the name "", with its companions if it is a variable of a group."""
    if not (_dims(array) and lies_in_group(path)):
        return Contents({"": replace(_variable(path, array), name=path.stem)})
    group = require("zarr", "zarr").open_group(str(path.parent), mode="r", use_consolidated=False)
    contents = _contents(path.parent, {"": group, **dict(group.arrays()), path.name: array})
    keys = contents.companions([path.name])
    others = {key: replace(contents.variables[key], source=None) for key in keys}
    own = replace(contents.variables[path.name], name=path.name)
    return replace(contents, variables={"": own} | others)


def _variable(path: Path, array: Any) -> Variable:
    def read(box: Box) -> Array:
        with reading(path, "a Zarr array"):
            return np.asarray(array[box])

    storage: dict[str, Any] = {"chunks": array.chunks} if array.ndim else {}
    if array.compressors:
        storage["netcdf"] = {"compression": "zlib"}
    if array.metadata.zarr_format == 3:
        storage["zarr"] = [codec.to_dict() for codec in array.compressors]
    packing = Packing(np.dtype(array.dtype), zarr_attrs(array))
    is_numeric = packing.dtype.kind in "biufc"
    source = (lambda: decoded(ZarrSource(array, str(path)), packing)) if is_numeric else None
    return Variable(array.shape, packing, read, _dims(array), storage=storage, source=source)


def _dims(array: Any) -> tuple[str, ...]:
    dims = array.attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
    return tuple(dims) if dims and all(dims) else ()


def zarr_attrs(array: Any) -> dict[str, Any]:
    """Return the attributes, with the fill value from wherever xarray put it."""
    attrs = dict(array.attrs)
    if attrs.pop("_ARRAY_DIMENSIONS", None) is not None and array.fill_value is not None:
        attrs.setdefault("_FillValue", array.fill_value)
    if isinstance(fill := attrs.get("_FillValue"), str) and array.dtype.kind in "iuf":
        try:
            attrs["_FillValue"] = float(fill)
        except ValueError:
            attrs["_FillValue"] = np.frombuffer(base64.b64decode(fill), "<f8")[0]
    return attrs
