"""Writing results out as a dense file, with as much of their input's contents as it can hold."""

import math
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.disk import DiskArray
from ..._base.files import atomic_path, file_ending
from ..._base.progress import stage
from ..._base.types import Array
from ..._base.warn import listed
from ..._tensor.tucker import TuckerTensor
from ..._tensor.windows import boxes_of, shape_of
from ..cf.decoding import PACKING, without
from ..cf.encoding import Encoding, Extent, as_floats, as_original
from .contents import Contents, Variable
from .writers import images, zarr_stores
from .writers.common import the_result
from .writers.netcdf import write_netcdf
from .zarr_stores import lies_in_group

Values = TuckerTensor | Array | DiskArray
Limits = tuple[float, float]

#: For each ending that can be written, what its format holds of a packing.
ENDINGS = {
    ".npy": (),
    **dict.fromkeys((".nii", ".nii.gz"), ("scale_factor",)),
    ".zarr": ("scale_factor", "_FillValue"),
    ".nc": ("scale_factor", "_FillValue", "default fill"),
    **dict.fromkeys((".tif", ".tiff"), ("_FillValue",)),
}


def check_dense_ending(path: Path) -> None:
    """Refuse a format that cannot be written."""
    if file_ending(path) not in ENDINGS:
        raise ValueError(f"Cannot write {path}: its ending is none of {', '.join(ENDINGS)}.")


def holds_several(path: Path) -> bool:
    """Tell whether a file's format can hold more than one array."""
    return file_ending(path) in (".nc", ".zarr")


def write_dense(
    path: Path,
    contents: Contents,
    values: Mapping[str, Values],
    dtype: str | None,
    limits: Limits | None = None,
) -> tuple[dict[str, np.dtype[Any]], list[str]]:
    """Write a file in the format that its ending names, whole or not at all.

    Each result among the ``contents`` gets the ``values`` that it is the result of, cut to any
    ``limits``. ``dtype`` is a type of float or "original". By default it is float32 for a variable
    that was stored so, and else float64. Returns the types, and notes on all that is not kept.
    """
    check_dense_ending(path)
    variables, kinds, notes = dict(contents.variables), {}, []
    for key in contents.results:
        origin = str(variables[key].result_of)
        with stage(0.1):
            encoding = _encoding(variables[key], values[origin], dtype, file_ending(path), limits)
        variables[key] = _encoded(variables[key], values[origin], encoding, limits)
        kinds[origin] = encoding.packing.dtype
        notes += [f"{key}: " * (len(values) > 1) + encoding.note] * bool(encoding.note)
    contents = replace(contents, variables=variables)
    with atomic_path(path) as scratch:
        size = sum(math.prod(values[key].shape) * kind.itemsize for key, kind in kinds.items())
        if size > (free := shutil.disk_usage(scratch.parent).free):
            raise ValueError(
                f"Cannot write {path}: it takes {size // 10**6:,} MB, and the disk has "
                f"{free // 10**6:,} MB free."
            )
        notes += _write(scratch, path, contents)
    if _joins_a_group(path):
        is_group = zarr_stores.is_group(path, contents)
        notes += zarr_stores.join_group(path, {} if is_group else _companions(contents))
    return kinds, notes + _describe_losses(path, contents)


def _encoding(
    variable: Variable, values: Values, dtype: str | None, ending: str, limits: Limits | None
) -> Encoding:
    def extent() -> Extent:
        if limits is not None:
            return Extent(*limits)
        return Extent.of(values[box] for box in boxes_of(values.shape))

    source = variable.packing
    if dtype == "original":
        return as_original(source, extent(), ENDINGS[ending])
    has_range = source.valid != (None, None) or "actual_range" in source.attrs
    kind = dtype or ("float32" if source.is_single_precision else "float64")
    return Encoding(as_floats(source, kind, extent() if has_range else None))


def _encoded(
    variable: Variable, values: Values, encoding: Encoding, limits: Limits | None
) -> Variable:
    """Return a variable that reads as the values. A series is among those as a column."""

    def read(box: Any) -> Array:
        block = values[box] if limits is None else np.clip(values[box], *limits)
        return encoding(block).reshape(shape_of(box))

    return replace(variable, packing=encoding.packing, read=read)


def _write(scratch: Path, path: Path, contents: Contents) -> list[str]:
    ending = file_ending(path)
    if ending == ".nc":
        return write_netcdf(scratch, contents)
    if ending == ".zarr" and zarr_stores.is_group(path, contents):
        return zarr_stores.write_group(scratch, contents, zarr_stores.version_for(path))
    if ending == ".zarr":
        named = contents.with_named_dims() if _joins_a_group(path) else contents
        zarr_stores.write_array(scratch, the_result(named), zarr_stores.version_for(path))
    elif ending == ".npy":
        images.write_npy(scratch, the_result(contents))
    elif ending.startswith(".tif"):
        images.write_tiff(scratch, the_result(contents))
    else:
        images.write_nifti(scratch, the_result(contents))
    return []


def _joins_a_group(path: Path) -> bool:
    return file_ending(path) == ".zarr" and lies_in_group(path)


def _companions(contents: Contents) -> dict[str, Variable]:
    around = contents.around(contents.results).with_named_dims()
    return {key: v for key, v in around.variables.items() if key not in around.results}


def _describe_losses(path: Path, contents: Contents) -> list[str]:
    """Name what the input had and the output lacks."""
    ending, results = file_ending(path), [contents.variables[key] for key in contents.results]
    lost, hint = list(contents.unread), ""
    if not (ending == ".nc" or (ending == ".zarr" and zarr_stores.is_group(path, contents))):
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
        lost, hint = (
            found + lost,
            " A .nc file keeps names, variables and attributes." * bool(found),
        )
    if any(result.nifti_header for result in results) and not ending.startswith(".nii"):
        lost.append("the image's header, with its position and voxel sizes")
    if any(map(_has_place_or_scale, results)) and not ending.startswith(".tif"):
        lost.append("the TIFF's place, scale and metadata")
    return [f"it does not hold {'; '.join(lost)}.{hint}"] if lost else []


def _has_place_or_scale(variable: Variable) -> bool:
    tiff = variable.tiff
    has_notes = bool(tiff.get("metadata", {}).keys() - {"axes"})
    return has_notes or "extratags" in tiff or list(tiff.get("resolution", (1, 1))) != [1, 1]
