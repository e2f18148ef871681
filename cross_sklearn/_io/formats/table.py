"""The formats of files of arrays, by their endings."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from ..._base.files import existing, file_ending
from ..._base.types import FilePath
from .contents import Contents
from .hdf5 import read_hdf5
from .matlab import read_matlab
from .netcdf import read_netcdf, write_netcdf
from .nifti import read_image, write_nifti
from .numpy_files import read_npy, read_npz, write_npy
from .tiff import read_tiff, write_tiff
from .zarr_stores import node_type, read_zarr
from .zarr_writing import write_zarr


class Format(NamedTuple):
    """``write`` takes the contents, a scratch path and the target, and may return notes.

    ``holds`` says what the format has of a packing. A ``labelled`` one has several variables with
    their coordinates.
    """

    read: Callable[[Path], Contents]
    write: Callable[[Contents, Path, Path], list[str] | None] | None = None
    holds: tuple[str, ...] = ()
    labelled: bool = False


_BY_ENDINGS = {
    ".npy": Format(read_npy, write_npy),
    ".npz": Format(read_npz),
    ".nii .nii.gz": Format(read_image, write_nifti, ("scale_factor",)),
    ".nii.bz2 .nii.zst .hdr .hdr.gz .img .img.gz .mgz .mgh": Format(read_image),
    ".mnc .mnc.gz .par .rec .head .brik .brik.gz": Format(read_image),
    ".zarr": Format(read_zarr, write_zarr, ("scale_factor", "_FillValue"), True),
    ".h5 .hdf5 .he5 .nxs": Format(read_hdf5),
    ".mat": Format(read_matlab),
    ".nc": Format(read_netcdf, write_netcdf, ("scale_factor", "_FillValue", "default fill"), True),
    ".nc4 .cdf": Format(read_netcdf, labelled=True),
    ".tif .tiff": Format(read_tiff, write_tiff, ("_FillValue",)),
}
FORMATS = {ending: found for endings, found in _BY_ENDINGS.items() for ending in endings.split()}


def format_to_read(path: FilePath) -> Format:
    """Return the format of a file that exists."""
    ending = ".zarr" if node_type(existing(path)) else file_ending(path)
    if ending not in FORMATS:
        raise ValueError(
            f"Cannot read {path}: the ending {ending!r} is none of {', '.join(FORMATS)}. Read a "
            "sheet with pandas first, or give it to the command cross-sklearn fill."
        )
    return FORMATS[ending]


def format_to_write(path: Path) -> Format:
    """Return the format that an output's ending names."""
    written = [ending for ending, found in FORMATS.items() if found.write]
    if file_ending(path) not in written:
        raise ValueError(f"Cannot write {path}: its ending is none of {', '.join(written)}.")
    return FORMATS[file_ending(path)]
