"""Opening NumPy arrays, and the objects of the libraries that read files."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from ..._base.checks import as_numbers, check_values, is_integer
from ..._base.extras import comes_from
from ..._tensor.tucker import TuckerTensor
from ..cf.decoding import Packing
from ..formats.hdf5 import check_filters, hdf5_attrs, holds_numbers, mapped_dataset, walk
from ..formats.members import Member, members_of, pick_member
from ..formats.nifti import image_source
from ..formats.tiff import read_tiff
from ..formats.zarr_stores import ZarrSource, zarr_attrs
from ..sources.arrays import ArraySource, TuckerSource, decoded, sliced
from ..sources.base import Source
from ..sources.memo import KnownSource


def open_source(obj: Any, name: str | None = None) -> Source:
    """Return the source of an array, or the array ``name`` of an open file or group."""
    if _is_group(obj):
        members = _members(obj)
        return members[pick_member(members, name, f"The {type(obj).__name__}")].open()
    refuse_name(name)
    if isinstance(obj, Source):
        return obj
    if isinstance(obj, TuckerTensor):
        return TuckerSource(obj)
    if scipy.sparse.issparse(obj):
        return _sparse_source(obj)
    if comes_from(obj, "nibabel"):
        return image_source(getattr(obj, "dataobj", obj))
    if isinstance(obj, np.ndarray) and obj.dtype != object:
        return ArraySource(np.asarray(obj) if isinstance(obj, np.matrix) else obj)
    if isinstance(obj, list | tuple | np.ndarray):
        return ArraySource(as_numbers(obj, "The tensor"))
    return _lazy_source(obj)


def refuse_name(name: str | None) -> None:
    """Refuse the name of an array, where the object is a single array."""
    if name is not None:
        raise ValueError("name= picks an array from a file, group or dataset, so leave it out.")


def _is_group(obj: Any) -> bool:
    if comes_from(obj, "zarr") or comes_from(obj, "netCDF4"):
        return not hasattr(obj, "shape")
    if comes_from(obj, "tifffile"):
        return hasattr(obj, "series")
    return isinstance(obj, Mapping) and not isinstance(obj, dict)


def _members(holder: Any) -> dict[str, Member]:
    """List the arrays of a file or group that its own library has opened."""
    if comes_from(holder, "tifffile"):
        return members_of(read_tiff(Path(holder.filehandle.path)), holder)
    if comes_from(holder, "h5py"):
        arrays = {key: node for key, _, node in walk(holder) if node is None or holds_numbers(node)}
    elif comes_from(holder, "zarr"):
        arrays = dict(holder.members(max_depth=None))
    else:
        arrays = dict(getattr(holder, "variables", holder))
    members = {key: Member.dangling(key, "the group") for key in arrays if arrays[key] is None}
    for key, array in arrays.items():
        if getattr(getattr(array, "dtype", None), "kind", "O") in "biufc":
            identity = array.id if comes_from(array, "h5py") else None
            members[key] = Member(array.shape, functools.partial(open_source, array), identity)
    return members


def _sparse_source(array: Any) -> Source:
    """Return the stored entries, zeros too. One that is stored twice is their sum, as in SciPy."""
    stored = array.tocoo(copy=True)
    stored.sum_duplicates()
    values = check_values(stored.data, "The sparse array", allow_nan=True)
    return KnownSource(np.column_stack(stored.coords).astype(np.int64), values, array.shape)


def _lazy_source(obj: Any) -> Source:
    sliceable = all(hasattr(obj, part) for part in ("shape", "dtype", "__getitem__"))
    if not sliceable:
        raise TypeError(
            f"Cannot read a tensor from {type(obj).__name__}. Give an array or a file's "
            "path, or wrap a function as FunctionTensor(func, shape)."
        )
    if comes_from(obj, "zarr"):  # like h5py, it leaves the attributes unapplied
        return decoded(ZarrSource(obj), Packing(obj.dtype, zarr_attrs(obj)))
    if not isinstance(obj.dtype, np.dtype):
        return ArraySource(as_numbers(obj, "The tensor"))
    chunks = getattr(obj, "chunks", None)
    source = sliced(obj, tuple(chunks) if chunks and all(map(is_integer, chunks)) else None)
    if not (comes_from(obj, "h5py") and hasattr(obj, "file")):
        return source
    check_filters(obj, obj.file.filename)
    source = source if (mapped := mapped_dataset(obj)) is None else ArraySource(mapped)
    return decoded(source, Packing(obj.dtype, hdf5_attrs(obj)))


def holds_tensor(obj: Any) -> bool:
    """Tell a tensor from a table of coordinates, which has two axes."""
    if isinstance(obj, Source | TuckerTensor):
        return True
    if comes_from(obj, "nibabel") or _is_group(obj) or scipy.sparse.issparse(obj):
        return True
    if isinstance(obj, list | tuple):
        return len(obj) > 0 and np.ndim(obj[0]) >= 2
    return len(getattr(obj, "shape", ())) >= 3
