"""The one place that asks what kind of object holds the data."""

from typing import Any

from .._base.levels import check_levels
from .._tensor.tucker import TuckerTensor
from .containers.base import Container
from .containers.dask_arrays import DaskArray
from .containers.datasets import XarrayDataset
from .containers.frame_values import PandasValues, PolarsValues
from .containers.frames import PandasFrame, PolarsFrame
from .containers.long_series import LongSeries
from .containers.one_series import OneSeries
from .containers.xarrays import XarrayArray
from .sources.aligned import aligned
from .sources.base import Source, source_levels, with_levels

_ADAPTERS = (PandasFrame, LongSeries, PolarsFrame, XarrayDataset, XarrayArray, DaskArray, Container)


def container_of(data: Any) -> Container:
    """Return an object in the first adapter that handles it."""
    return next(adapter for adapter in _ADAPTERS if adapter.handles(data))(data)


def container_to_fill(data: Any) -> Container:
    """Do the same for ``fill``, which also takes one series, and frames with dates or text."""
    adapters = (OneSeries, PandasValues, PolarsValues, *_ADAPTERS)
    return next(adapter for adapter in adapters if adapter.handles(data))(data)


def as_source(obj: Any, *, name: str | None = None) -> Source:
    """Wrap an array, a file or a lazy array as a tensor whose entries are read on demand.

    The samplers and :func:`compress` call this themselves. Call it to pass a matrix, which an
    estimator would take for a table of coordinates, or to name one of a file's arrays.

    Parameters
    ----------
    obj : array-like, path or lazy array
        A NumPy array, masked array or memory map; an h5py dataset; a Zarr, Dask or xarray array;
        a nibabel image; a :class:`FunctionTensor` or :class:`TuckerTensor`; an open file or group;
        or the path of a NumPy, NetCDF, HDF5, Zarr, MATLAB or TIFF file or of a nibabel image. Also
        a pandas series with a MultiIndex, or a SciPy sparse array, whose stored entries are the
        known ones, zeros too. Those two are never made dense.
    name : str, optional
        The array to take from a file, group or dataset that holds several.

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
    return container_of(obj).open(name)


def paired_sources(first: Any, second: Any) -> tuple[Source, Source]:
    """Open two tensors to compare, the second in the order of the first if both have labels."""
    one, other = (
        with_levels(as_source(x), check_levels(x.levels))
        if isinstance(x, TuckerTensor)
        else as_source(x)
        for x in (first, second)
    )
    return one, aligned(other, source_levels(one))


def is_tensor(obj: Any) -> bool:
    """Tell a tensor from a table of coordinates, which has two axes."""
    return container_of(obj).is_tensor()
