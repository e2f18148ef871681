"""Writing a Tucker tensor out as a dense file, slab by slab."""

import math
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._base.extras import require
from .._base.files import atomic_path
from .._sources.files import NIFTI_ENDINGS, file_ending
from .._tensor.evaluate import tile_shape, tiles
from .._tensor.tucker import SLAB_SIZE, TuckerTensor, cast

DENSE_ENDINGS = (".npy", *NIFTI_ENDINGS, ".zarr")
_NIFTI1_LONGEST_MODE, _NIFTI_MOST_MODES, _NIFTI2_HEADER_SIZE = 32767, 7, 540


def write_dense(path: Path, tensor: TuckerTensor, dtype: str, nifti_header: bytes | None) -> None:
    """Write every entry in the format that the ending names, whole or not at all."""
    ending, kind = file_ending(path), np.dtype(dtype)
    if ending not in DENSE_ENDINGS:
        raise ValueError(f"Cannot write {path}: its ending is none of {', '.join(DENSE_ENDINGS)}.")
    with atomic_path(path) as scratch:
        size, free = math.prod(tensor.shape) * kind.itemsize, shutil.disk_usage(scratch.parent).free
        if size > free:
            raise ValueError(
                f"Cannot write {path}: it takes {size // 10**6:,} MB, and the disk has "
                f"{free // 10**6:,} MB free."
            )
        if ending == ".zarr":
            create = require("zarr", "zarr").create_array
            tensor.to_array(out=create(str(scratch), shape=tensor.shape, dtype=kind))
        elif ending == ".npy":
            with scratch.open("wb") as stream:
                header = {"descr": kind.str, "fortran_order": False, "shape": tensor.shape}
                np.lib.format.write_array_header_1_0(stream, header)
                stream.writelines(_stretches(tensor, kind, fortran=False))
        else:
            _write_nifti(scratch, tensor, kind, nifti_header)


def _stretches(tensor: TuckerTensor, dtype: np.dtype[Any], fortran: bool) -> Iterator[bytes]:
    """Yield the bytes of the dense array in order."""
    for box in tiles(tensor.shape, tile_shape(tensor.shape, SLAB_SIZE, fortran=fortran), fortran):
        yield cast(tensor[box], dtype).tobytes("F" if fortran else "C")


def _write_nifti(path: Path, tensor: TuckerTensor, dtype: np.dtype[Any], old: bytes | None) -> None:
    nibabel = require("nibabel", "nifti")
    if tensor.ndim > _NIFTI_MOST_MODES:
        raise ValueError(f"NIfTI holds at most 7 modes, not {tensor.ndim}. Write .npy or .zarr.")
    wide = len(old) == _NIFTI2_HEADER_SIZE if old else max(tensor.shape) > _NIFTI1_LONGEST_MODE
    header = (nibabel.Nifti2Header if wide else nibabel.Nifti1Header)(old)
    if not old:
        header.set_data_shape(tensor.shape)
        header.set_sform(np.eye(4), code="aligned")
    header.set_data_dtype(dtype)
    header.set_slope_inter(1, 0)
    header.set_data_offset(header.single_vox_offset)
    with require("nibabel.openers", "nifti").ImageOpener(str(path), "wb") as stream:
        header.write_to(stream)
        stream.write(bytes(header.get_data_offset() - stream.tell()))
        for stretch in _stretches(tensor, header.get_data_dtype(), fortran=True):
            stream.write(stretch)
