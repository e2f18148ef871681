"""Writing Zarr: a labelled result as a group that xarray opens, and a plain one as one array."""

import base64
import contextlib
import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.atomic import atomic_path
from ..._base.extras import require
from ..._base.progress import counted
from .contents import Contents, Variable, plain_value
from .members import has_two_axes
from .zarr_stores import lies_in_group, node_type


def is_group(target: Path, contents: Contents) -> bool:
    """Tell whether the output is a group. One result in a group that exists is an array of that."""
    if len(contents.results) != 1:
        return True
    if lies_in_group(target):
        return False
    if contents.groups and any(contents.the_result.dims):
        return True
    return sum(has_two_axes(variable.shape) for variable in contents.variables.values()) > 1


def is_replaced_whole(folder: Path, contents: Contents) -> bool:
    """Tell whether a group holds nothing but arrays that the output has too."""

    def is_covered(entry: Path) -> bool:
        if entry.is_file():
            return entry.name in ("zarr.json", ".zgroup", ".zattrs", ".zmetadata")
        if node_type(entry) == "array":
            return entry.relative_to(folder).as_posix() in contents.variables
        return node_type(entry) == "group" and all(map(is_covered, entry.iterdir()))

    return is_group(folder, contents) and is_covered(folder)


def write_zarr(contents: Contents, scratch: Path, target: Path) -> list[str]:
    """Write a group, or one array. Return notes on what had to be left out."""
    if is_group(target, contents):
        return _write_group(scratch, contents, _version_for(target))
    named = contents.with_named_dims() if lies_in_group(target) else contents
    _write_array(scratch, named.the_result, _version_for(target))
    return []


def _write_group(path: Path, contents: Contents, version: int) -> list[str]:
    zarr, contents, notes = require("zarr", "zarr"), contents.with_named_dims(), []
    root = zarr.open_group(str(path), mode="w", zarr_format=version)
    for name, attrs in contents.groups.items():
        (root.require_group(name) if name else root).attrs.update(_plain(attrs))
    for key, variable in counted(contents.variables.items(), len(contents.variables)):
        if variable.dtype.kind == "V":
            notes.append(f"{key} is left out, since Zarr has no such type.")
        else:
            _write_array(path, variable, version, key)
    _consolidate(path)
    return notes


def _write_array(path: Path, variable: Variable, version: int, name: str | None = None) -> None:
    """Write one array, with its dimensions and its fill value where xarray looks for them."""
    variable, options = variable.as_text(), dict[str, Any]()
    dtype, attrs = variable.dtype.newbyteorder("="), _plain(variable.attrs)
    fill = attrs.pop("_FillValue", None) if dtype.kind in "iuf" else None
    if version == 2:
        attrs |= {"_ARRAY_DIMENSIONS": list(variable.dims)} if all(variable.dims) else {}
        options["fill_value"] = fill
        options["config"] = {"write_empty_chunks": fill is None}  # or they would be undefined
    else:
        options["dimension_names"] = [dim or None for dim in variable.dims] or None
        if "zarr" in variable.storage:
            options["compressors"] = variable.storage["zarr"]
        if fill is not None:
            as_text = base64.b64encode(struct.pack("<d", fill)).decode()
            attrs["_FillValue"] = as_text if dtype.kind == "f" else int(fill)
    options |= {"name": name, "shape": variable.shape, "chunks": variable.chunks or "auto"}
    options |= {"dtype": str if dtype.kind == "U" else dtype, "attributes": attrs}
    array = require("zarr", "zarr").create_array(str(path), zarr_format=version, **options)
    for box, slab in variable.slabs(array.chunks):
        array[box] = slab


def _version_for(target: Path) -> int:
    """Return the version of Zarr's format: that of the group that is written into, or else 3."""
    return 2 if (target.absolute().parent / ".zgroup").is_file() else 3


def join_group(target: Path, contents: Contents) -> list[str]:
    """Give the group around a new node the companions that it lacks, and renew its index."""
    folder, notes = target.absolute().parent, []
    group = require("zarr", "zarr").open_group(str(folder), mode="r", use_consolidated=False)
    companions = Contents() if is_group(target, contents) else contents.around(contents.results)
    for name, variable in companions.with_named_dims().variables.items():
        if variable.result_of is not None:
            continue
        if not (folder / name).exists():
            with atomic_path(folder / name) as scratch:
                _write_array(scratch, variable, _version_for(target))
        elif not _is_same(group.get(name), variable.as_text()):
            notes.append(f"the group keeps its own {name}, which differs from the input's.")
    if require("zarr", "zarr").open_group(str(folder), mode="r").metadata.consolidated_metadata:
        _consolidate(folder)
    return notes


def _is_same(array: Any, variable: Variable) -> bool:
    if getattr(array, "shape", None) != variable.shape:
        return False
    if array.attrs.get("units") != variable.attrs.get("units"):
        return False
    with contextlib.suppress(TypeError):
        can_be_nan = variable.dtype.kind == "f"
        return all(np.array_equal(array[b], part, can_be_nan) for b, part in variable.slabs())
    return False


def _consolidate(path: Path) -> None:
    """List all metadata in one file, where xarray looks first."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        require("zarr", "zarr").consolidate_metadata(str(path))


def _plain(attrs: dict[str, Any]) -> dict[str, Any]:
    return {key: plain_value(value) for key, value in attrs.items()}
