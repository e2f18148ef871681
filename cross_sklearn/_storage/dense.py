"""Writing a tensor out as a dense file, slab by slab."""

import json
import math
import shutil
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.disk import DiskArray
from .._base.extras import require
from .._base.files import atomic_path, file_ending
from .._base.progress import counted
from .._base.types import Array
from .._sources.description import Description
from .._tensor.evaluate import tile_shape, tiles
from .._tensor.tucker import SLAB_SIZE, TuckerTensor
from .encoding import Encoding, encoding_for
from .notes import plain_value

Values = TuckerTensor | Array | DiskArray
_NIFTI1_LONGEST_MODE, _NIFTI_MOST_MODES, _NIFTI2_HEADER_SIZE = 32767, 7, 540


def check_dense_ending(path: Path) -> None:
    """Refuse a format that cannot be written."""
    if file_ending(path) not in WRITERS:
        raise ValueError(f"Cannot write {path}: its ending is none of {', '.join(WRITERS)}.")


def write_dense(path: Path, values: Values, dtype: str, about: Description) -> np.dtype[Any]:
    """Write every entry in the format that the ending names, whole or not at all."""
    check_dense_ending(path)
    writer = WRITERS[file_ending(path)]
    encoding = encoding_for(dtype, about, can_scale=writer not in (_write_npy, _write_tiff))
    if writer in (_write_nifti, _write_netcdf) and encoding.dtype.char in "?e":
        encoding = replace(
            encoding,
            dtype=np.promote_types(encoding.dtype, "f4" if encoding.dtype.kind == "f" else "u1"),
        )
    with atomic_path(path) as scratch:
        size = math.prod(values.shape) * encoding.dtype.itemsize
        if size > (free := shutil.disk_usage(scratch.parent).free):
            raise ValueError(
                f"Cannot write {path}: it takes {size // 10**6:,} MB, and the disk has "
                f"{free // 10**6:,} MB free."
            )
        writer(scratch, values, encoding, about)
    return encoding.dtype


def _slabs(
    values: Values, encoding: Encoding, grain: Any = None, fortran: bool = False
) -> Iterator[tuple[Any, Array]]:
    boxes = list(tiles(values.shape, tile_shape(values.shape, SLAB_SIZE, grain, fortran), fortran))
    for box in counted(boxes, len(boxes)):
        yield box, encoding(values[box])


def _write_npy(path: Path, values: Values, encoding: Encoding, about: Description) -> None:
    with path.open("wb") as stream:
        header = {"descr": encoding.dtype.str, "fortran_order": False, "shape": values.shape}
        np.lib.format.write_array_header_1_0(stream, header)
        stream.writelines(slab.tobytes() for _, slab in _slabs(values, encoding))


def _write_zarr(path: Path, values: Values, encoding: Encoding, about: Description) -> None:
    array = require("zarr", "zarr").create_array(
        str(path),
        shape=values.shape,
        dtype=encoding.dtype,
        dimension_names=about.dims or None,
        attributes={key: plain_value(value) for key, value in encoding.attrs.items()},
    )
    for box, slab in _slabs(values, encoding, array.chunks):
        array[box] = slab


def _write_netcdf(path: Path, values: Values, encoding: Encoding, about: Description) -> None:
    xarray, netcdf = require("xarray", "netcdf"), require("netCDF4", "netcdf")
    levels = {} if about.dims else getattr(values, "levels", None) or {}
    dims = about.dims or tuple(map(str, levels)) or tuple(f"dim_{t}" for t in range(values.ndim))
    coords = {str(name): require("pandas", "netcdf").Index(x) for name, x in levels.items()}
    parts = {k: (d, v, _netcdf_attrs(attrs)) for k, (d, v, attrs) in about.coords.items()}
    unfilled = {k: {"_FillValue": None} for k, (*_, a) in parts.items() if "_FillValue" not in a}
    frame = xarray.Dataset(parts, coords, _netcdf_attrs(about.file_attrs))
    attrs, name = _netcdf_attrs(encoding.attrs), about.name + "_values" * (about.name in dims)
    try:
        frame.to_netcdf(path, engine="netcdf4", encoding=unfilled)
        with netcdf.Dataset(path, "a") as file:
            for dim, length in zip(dims, values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, length)
            fill = attrs.pop("_FillValue", False)
            variable = file.createVariable(name, encoding.dtype, dims, fill_value=fill)
            variable.set_auto_maskandscale(False)
            variable.setncatts(attrs)
            for box, slab in _slabs(values, encoding):
                variable[box] = slab
    except RuntimeError as error:  # the library's word for a full disk, among other things
        raise OSError(-1, f"{error}. The disk may be full") from error


def _netcdf_attrs(attrs: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes, with those that NetCDF has no type for as JSON."""

    def fitting(value: Any) -> Any:
        plain = plain_value(value)
        kinds = set(map(type, plain if isinstance(plain, list) else [plain]))
        return value if kinds <= {int, float} else plain if kinds == {str} else json.dumps(plain)

    return {key: fitting(value) for key, value in attrs.items()}


def _write_tiff(path: Path, values: Values, encoding: Encoding, about: Description) -> None:
    options = dict(about.tiff)
    axes = options.get("metadata", {}).get("axes", "")
    colour = axes.endswith("S") and values.shape[-1] in (3, 4)
    options["imagej"] = options.get("imagej", False) and encoding.dtype.char in "BHhf"
    lead = values.shape[: -3 if colour else -2]
    require("tifffile", "tiff").imwrite(
        path,
        (encoding(values[at]) for at in np.ndindex(lead)),
        shape=values.shape,
        dtype=encoding.dtype,
        photometric="rgb" if colour else "minisblack",
        **options,
    )


def _write_nifti(path: Path, values: Values, encoding: Encoding, about: Description) -> None:
    nibabel, old = require("nibabel", "nifti"), about.nifti_header or None
    if values.ndim > _NIFTI_MOST_MODES:
        raise ValueError(f"NIfTI holds at most 7 modes, not {values.ndim}. Write .npy or .zarr.")
    wide = len(old) == _NIFTI2_HEADER_SIZE if old else max(values.shape) > _NIFTI1_LONGEST_MODE
    header = (nibabel.Nifti2Header if wide else nibabel.Nifti1Header)(old)
    if not old:
        header.set_data_shape(values.shape)
        header.set_sform(np.eye(4), code="aligned")
    header.extensions += [nibabel.nifti1.Nifti1Extension(*e) for e in about.nifti_extensions]
    header.set_data_dtype(encoding.dtype)
    header.set_slope_inter(*encoding.scaling)
    header.set_data_offset(header.single_vox_offset + header.extensions.get_sizeondisk())
    with require("nibabel.openers", "nifti").ImageOpener(str(path), "wb") as stream:
        header.write_to(stream)
        stream.write(bytes(header.get_data_offset() - stream.tell()))
        for _, slab in _slabs(values, encoding, fortran=True):
            stream.write(slab.astype(header.get_data_dtype(), copy=False).tobytes("F"))


WRITERS: dict[str, Callable[[Path, Values, Encoding, Description], None]] = {
    ".npy": _write_npy,
    ".nii": _write_nifti,
    ".nii.gz": _write_nifti,
    ".zarr": _write_zarr,
    ".nc": _write_netcdf,
    ".tif": _write_tiff,
    ".tiff": _write_tiff,
}
