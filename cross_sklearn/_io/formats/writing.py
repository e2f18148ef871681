"""Writing results out as a dense file, with as much of their input's contents as it can hold."""

import math
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.atomic import atomic_paths
from ..._base.files import file_ending, writing
from ..._base.progress import counted, stage
from ..._base.types import Array
from ..._base.warn import listed
from ..._tensor.windows import boxes_of, shape_of
from ..cf.decoding import PACKING, without
from ..cf.encoding import Encoding, Extent, as_floats, as_original
from .contents import Contents, Variable
from .table import format_to_write
from .zarr_stores import lies_in_group
from .zarr_writing import is_group, join_group

Values = Any  # an array, or anything with a shape that gives boxes of itself


def encoded(
    path: Path,
    contents: Contents,
    values: Mapping[str, Values],
    dtype: str | None,
    limits: Extent | None = None,
    default: str | None = None,
) -> tuple[Contents, list[str]]:
    """Return the contents of an output as they will be stored, and notes on what that changes.

    Each result gets the ``values`` that it is the result of, cut to any ``limits``. ``dtype`` is a
    type of float or "original". Without it or a ``default``, it is float32 for a variable that was
    stored so, and else float64.
    """
    variables, notes, holds = dict(contents.variables), [], format_to_write(path).holds
    if not dtype and ".tif" in file_ending(path) and contents.the_result.tiff.get("imagej"):
        dtype = "float32"  # ImageJ has no wider type
    for key in contents.results:
        own = values[str(variables[key].result_of)]
        with stage(0.1):
            encoding = _encoding(variables[key], own, dtype or default, holds, limits)
        variables[key] = _encoded(variables[key], own, encoding, limits)
        if encoding.note:
            notes.append(f"{path}: " + f"{key}: " * (len(values) > 1) + encoding.note)
    return replace(contents, variables=variables), notes


def write_arrays(outputs: Mapping[Path, Contents]) -> list[str]:
    """Write all files whole or none at all, and return notes on all that they do not keep."""
    notes = {}
    with atomic_paths(list(outputs)) as scratches:
        for path, scratch in counted(zip(outputs, scratches, strict=True), len(outputs)):
            contents = outputs[path]
            results = (contents.variables[key] for key in contents.results)
            size = sum(math.prod(result.shape) * result.dtype.itemsize for result in results)
            if size > (free := shutil.disk_usage(scratch.parent).free):
                raise ValueError(
                    f"Cannot write {path}: it takes {size // 10**6:,} MB, and the disk has "
                    f"{free // 10**6:,} MB free."
                )
            write: Any = format_to_write(path).write
            with writing(path):
                notes[path] = write(contents, scratch, path) or []
            notes[path] += _describe_losses(path, contents)
    for path in filter(_joins_a_group, outputs):
        notes[path] += join_group(path, outputs[path])
    return [f"{path}: {text}" for path, texts in notes.items() for text in texts]


def _encoding(
    variable: Variable, values: Values, dtype: str | None, holds: Any, limits: Extent | None
) -> Encoding:
    def extent() -> Extent:
        return limits or Extent.of(values[box] for box in boxes_of(values.shape))

    source = variable.packing
    if dtype == "original":
        return as_original(source, extent(), holds)
    has_range = source.valid != (None, None) or "actual_range" in source.attrs
    kind = dtype or ("float32" if source.is_single_precision else "float64")
    return Encoding(as_floats(source, kind, extent() if has_range else None))


def _encoded(
    variable: Variable, values: Values, encoding: Encoding, limits: Extent | None
) -> Variable:
    """Return a variable that reads as the values. A series is among those as a column."""

    def read(box: Any) -> Array:
        block = values[box] if limits is None else np.clip(values[box], limits.low, limits.high)
        return encoding(block).reshape(shape_of(box))

    return replace(variable, packing=encoding.packing, read=read)


def _joins_a_group(path: Path) -> bool:
    return file_ending(path) == ".zarr" and lies_in_group(path)


def _describe_losses(path: Path, contents: Contents) -> list[str]:
    """Name what the input had and the output lacks."""
    ending, results = file_ending(path), [contents.variables[key] for key in contents.results]
    lost, hint = list(contents.unread), ""
    if not (ending == ".nc" or (ending == ".zarr" and is_group(path, contents))):
        kept = {*contents.results, *(contents.companions(contents.results) * _joins_a_group(path))}
        others = [key for key in contents.variables if key not in kept]
        attrs = [key for group in contents.groups.values() for key in group]
        attrs += without(results[0].attrs, PACKING) if ending != ".zarr" else []
        dims = [dim for dim in results[0].dims if dim and ending != ".zarr"]
        parts = {
            "the names of the dimensions": dims,
            "the coordinates and variables": others,
            "the attributes": attrs,
        }
        found = [f"{what} ({listed(names)})" for what, names in parts.items() if names]
        lost[:0], hint = found, " A .nc file keeps names, variables and attributes." * bool(found)
    if any(result.nifti_header for result in results) and not ending.startswith(".nii"):
        lost.append("the image's header, with its position and voxel sizes")
    if any(map(_has_place_or_scale, results)) and not ending.startswith(".tif"):
        lost.append("the TIFF's place, scale and metadata")
    return [f"it does not hold {'; '.join(lost)}.{hint}"] if lost else []


def _has_place_or_scale(variable: Variable) -> bool:
    tiff = variable.tiff
    has_notes = bool(tiff.get("metadata", {}).keys() - {"axes"})
    return has_notes or "extratags" in tiff or list(tiff.get("resolution", (1, 1))) != [1, 1]
