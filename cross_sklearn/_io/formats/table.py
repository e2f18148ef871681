"""The formats of files, by their endings."""

from collections.abc import Callable
from pathlib import Path

from ..._base.files import existing, file_ending
from ..._base.types import FilePath
from .hdf5 import hdf5_members
from .matlab import matlab_members
from .members import Member, pick_member
from .netcdf import netcdf_members
from .nifti import image_members
from .numpy_files import npy_members, npz_members
from .tiff import tiff_members
from .zarr_stores import node_type, zarr_members

#: For each format, its endings and the function that lists a file's arrays.
FORMATS: dict[str, Callable[[Path], dict[str, Member]]] = {
    ".npy": npy_members,
    ".npz": npz_members,
    ".nii .nii.gz .nii.bz2 .nii.zst .hdr .hdr.gz .img .img.gz .mgz .mgh": image_members,
    ".mnc .mnc.gz .par .rec .head .brik .brik.gz": image_members,
    ".zarr": zarr_members,
    ".h5 .hdf5 .he5 .nxs": hdf5_members,
    ".mat": matlab_members,
    ".nc .nc4 .cdf": netcdf_members,
    ".tif .tiff": tiff_members,
}
READERS = {ending: reader for endings, reader in FORMATS.items() for ending in endings.split()}


def list_arrays(path: FilePath) -> dict[str, Member]:
    """Return the numeric arrays of a file, by their names."""
    file = existing(path)
    ending = ".zarr" if node_type(file) else file_ending(file)
    if ending not in READERS:
        known = ", ".join(READERS)
        raise ValueError(
            f"Cannot read {path}: the ending {ending!r} is none of {known}. Read a sheet with "
            "pandas first, or give it to the command cross-sklearn fill."
        )
    return READERS[ending](file)


def find_array(path: FilePath, name: str | None) -> tuple[str, Member]:
    """Return the array ``name`` of a file, or its only array, with its name in the file."""
    members = list_arrays(path)
    key = pick_member(members, name, path)
    return key, members[key]
