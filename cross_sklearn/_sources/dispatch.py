"""The one door for arrays, files and lazy arrays."""

import os
from typing import Any

import numpy as np
import scipy.sparse

from .._base.checks import as_numbers, is_integer
from .._base.types import Shape
from .._tensor.tucker import TuckerTensor
from .arrays import ArraySource, DaskSource, SlicedSource, TuckerSource, ZarrSource, mapped_dataset
from .base import Source
from .files import open_file
from .naming import pick_array
from .nifti import image_source


def as_source(obj: Any, *, name: str | None = None) -> Source:
    """Wrap an array, a file or a lazy array as a tensor whose entries are read on demand.

    The samplers and :func:`compress` call this themselves. Call it to pass a matrix, which an
    estimator would take for a table of coordinates, or to name one of a file's arrays.

    Parameters
    ----------
    obj : array-like, path or lazy array
        A NumPy array, masked array or memory map; an h5py dataset; a Zarr, Dask or xarray array;
        a nibabel image; a :class:`FunctionTensor` or :class:`TuckerTensor`; or the path of a
        ``.npy``, ``.nii``, ``.nii.gz``, ``.zarr``, ``.h5`` or ``.mat`` file.
    name : str, optional
        The array to take from a file or an xarray dataset that holds several.

    Returns
    -------
    source
        An object with ``shape``, ``ndim`` and ``entries(X)``. NaN and masked entries are gaps.

    Examples
    --------
    >>> from cross_sklearn import as_source
    >>> as_source([[1, 2], [3, 4]]).entries([[1, 0]])
    array([3.])
    """
    if isinstance(obj, str | os.PathLike):
        return open_file(obj, name)
    if _comes_from(obj, "xarray") and hasattr(obj, "data_vars"):
        arrays = {str(key): array for key, array in obj.data_vars.items()}
        obj = arrays[pick_array({k: a.shape for k, a in arrays.items()}, name, "The dataset")]
    elif name is not None:
        raise ValueError("name= picks an array from a file or an xarray dataset, so leave it out.")
    if isinstance(obj, Source):
        return obj
    if isinstance(obj, TuckerTensor):
        return TuckerSource(obj)
    if _comes_from(obj, "nibabel"):
        return image_source(getattr(obj, "dataobj", obj))
    if isinstance(obj, np.ndarray) and obj.dtype != object:
        return ArraySource(np.asarray(obj) if isinstance(obj, np.matrix) else obj)
    if isinstance(obj, list | tuple | np.ndarray) or _comes_from(obj, "pandas"):
        return ArraySource(as_numbers(obj, "The tensor"))
    return _lazy_source(obj)


def _lazy_source(obj: Any) -> Source:
    sliceable = all(hasattr(obj, part) for part in ("shape", "dtype", "__getitem__"))
    if not sliceable or scipy.sparse.issparse(obj):
        raise TypeError(
            f"Cannot read a tensor from {type(obj).__name__}. Give a dense array or a file's "
            "path, or wrap a function as FunctionTensor(func, shape)."
        )
    if _comes_from(obj, "xarray"):
        if obj.chunks is not None:
            return as_source(obj.data)
        stored = obj.encoding.get("preferred_chunks", {})
        return SlicedSource(obj.variable, _regular([stored.get(name) for name in obj.dims]))
    if hasattr(obj, "__dask_graph__"):
        return DaskSource(obj)
    if _comes_from(obj, "zarr"):
        return ZarrSource(obj)
    if (
        _comes_from(obj, "h5py")
        and hasattr(obj, "file")
        and (mapped := mapped_dataset(obj)) is not None
    ):
        return ArraySource(mapped)
    if not isinstance(obj.dtype, np.dtype):
        return ArraySource(as_numbers(obj, "The tensor"))
    return SlicedSource(obj, _regular(getattr(obj, "chunks", None)))


def _regular(chunks: Any) -> Shape | None:
    """Return the chunks if they have one size in each mode."""
    return tuple(chunks) if chunks and all(map(is_integer, chunks)) else None


def is_tensor(obj: Any) -> bool:
    """Tell a tensor from a table of coordinates, which has two axes."""
    if isinstance(obj, Source | TuckerTensor | str | os.PathLike):
        return True
    if _comes_from(obj, "nibabel") or hasattr(obj, "data_vars"):
        return True
    if isinstance(obj, list | tuple):
        return len(obj) > 0 and np.ndim(obj[0]) >= 2
    return len(getattr(obj, "shape", ())) >= 3


def _comes_from(obj: Any, package: str) -> bool:
    """Test the type without importing an optional package."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(obj).__mro__)
