"""Zarr arrays and stores."""

import base64
import contextlib
import functools
import json
import math
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from .._base.extras import require
from .._base.files import reading
from .._base.types import Array
from .base import Box, Source, TableSource, with_levels
from .description import Description
from .naming import Member
from .netcdf import describe_variable, levels_of_array, open_dataset
from .packing import unpacked

_ZARR_BYTES = 2**26  # of chunks in flight
_NOT_XARRAY = (ImportError, KeyError, ValueError, OSError, TypeError)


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


def zarr_members(path: Path) -> dict[str, Member]:
    """List the array at a path, or those under a group."""
    zarr = require("zarr", "zarr")
    with reading(path, "a Zarr store"):
        node = zarr.open(str(path), mode="r")
        nodes = dict(node.members(max_depth=None)) if isinstance(node, zarr.Group) else {"": node}
    arrays = {key: item for key, item in nodes.items() if isinstance(item, zarr.Array)}
    named = [
        str(a.attrs.get(key, "")) for a in arrays.values() for key in ("bounds", "coordinates")
    ]
    return {
        key: Member(
            array.shape,
            functools.partial(_open, path / key, array),
            functools.partial(_describe, path / key, array),
            minor=key.rpartition("/")[2] in " ".join(named).split(),
        )
        for key, array in arrays.items()
    }


def _dims(array: Any) -> tuple[str, ...]:
    dims = array.attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None)
    return tuple(dims) if dims and all(dims) else ()


def _attrs(array: Any) -> dict[str, Any]:
    """Return the attributes, with the fill value from wherever xarray put it."""
    attrs = dict(array.attrs)
    if attrs.pop("_ARRAY_DIMENSIONS", None) is not None and array.fill_value is not None:
        attrs.setdefault("_FillValue", array.fill_value)
    if isinstance(fill := attrs.get("_FillValue"), str):
        try:
            attrs["_FillValue"] = float(fill)
        except ValueError:
            attrs["_FillValue"] = np.frombuffer(base64.b64decode(fill), "<f8")[0]
    return attrs


def _opener(path: Path) -> Any:
    return functools.partial(open_dataset, path.parent, engine="zarr", consolidated=False)


def _is_variable(path: Path, array: Any) -> bool:
    return bool(_dims(array)) and node_type(path.parent) == "group"


def _open(path: Path, array: Any) -> Source:
    source = unpacked(ZarrSource(array, str(path)), array.dtype, _attrs(array))
    if _is_variable(path, array):
        with contextlib.suppress(*_NOT_XARRAY):
            return with_levels(source, levels_of_array(_opener(path)()[path.name]))
    return source


def _describe(path: Path, array: Any) -> Description:
    if _is_variable(path, array):
        with contextlib.suppress(*_NOT_XARRAY):
            return describe_variable(_opener(path), None, path.name)
    return Description(array.dtype.name, path.stem, _dims(array), _attrs(array))
