"""Writing the formats that hold a single array: NumPy's, TIFF and NIfTI."""

from pathlib import Path

import numpy as np

from ...._base.extras import require
from ..contents import Variable
from .common import slabs_of

_NIFTI1_LONGEST_MODE, _NIFTI_MOST_MODES, _NIFTI2_HEADER_SIZE = 32767, 7, 540
_GDAL_NODATA = 42113


def write_npy(path: Path, variable: Variable) -> None:
    """Write the bare numbers."""
    with path.open("wb") as stream:
        header = {"descr": variable.dtype.str, "fortran_order": False, "shape": variable.shape}
        np.lib.format.write_array_header_1_0(stream, header)
        stream.writelines(slab.tobytes() for _, slab in slabs_of(variable))


def write_tiff(path: Path, variable: Variable) -> None:
    """Write page by page, with a TIFF input's axes, place and scale."""
    options, shape = dict(variable.tiff), variable.shape
    if len(shape) < 2:
        raise ValueError("A TIFF holds images, and this array has one axis. Write .nc or .npy.")
    axes = options.get("metadata", {}).get("axes", "")
    layout = "contig" if axes.endswith("S") else "separate" if axes[-3:-2] == "S" else None
    is_colour = layout == "contig" and shape[-1] in (3, 4)
    options = {"photometric": "rgb" if is_colour else "minisblack"} | options
    options["imagej"] = options.get("imagej", False) and variable.dtype.char in "BHhf"
    tags, fills = options.get("extratags", []), variable.packing.fills
    if fills or (tags and variable.dtype.kind == "f"):
        options["extratags"] = [
            *tags,
            (_GDAL_NODATA, "s", 0, repr(fills[0].item()) if fills else "nan", True),
        ]
    lead = len(shape) - (3 if layout else 2)
    page = tuple(slice(0, length) for length in shape[lead:])
    boxes = ((*(slice(k, k + 1) for k in at), *page) for at in np.ndindex(shape[:lead]))
    require("tifffile", "tiff").imwrite(
        path,
        (variable.read(box).reshape(shape[lead:]) for box in boxes),
        shape=shape,
        dtype=variable.dtype,
        planarconfig=layout,
        **options,
    )


def write_nifti(path: Path, variable: Variable) -> None:
    """Write slab by slab, under the header and the extensions of an image input."""
    nibabel, old, shape = require("nibabel", "nifti"), variable.nifti_header or None, variable.shape
    if len(shape) > _NIFTI_MOST_MODES:
        raise ValueError(f"NIfTI holds at most 7 axes, not {len(shape)}. Write .npy or .zarr.")
    wide = len(old) == _NIFTI2_HEADER_SIZE if old else max(shape) > _NIFTI1_LONGEST_MODE
    header = (nibabel.Nifti2Header if wide else nibabel.Nifti1Header)(old)
    if not old:
        header.set_data_shape(shape)
        header.set_sform(np.eye(4), code="aligned")
    header.extensions += [nibabel.nifti1.Nifti1Extension(*e) for e in variable.nifti_extensions]
    header.set_data_dtype({"?": "u1", "e": "f4"}.get(variable.dtype.char, variable.dtype))
    header.set_slope_inter(*variable.packing.scaling)
    header.set_data_offset(header.single_vox_offset + header.extensions.get_sizeondisk())
    with require("nibabel.openers", "nifti").ImageOpener(str(path), "wb") as stream:
        header.write_to(stream)
        stream.write(bytes(header.get_data_offset() - stream.tell()))
        for _, slab in slabs_of(variable, fortran=True):
            stream.write(slab.astype(header.get_data_dtype(), copy=False).tobytes("F"))
