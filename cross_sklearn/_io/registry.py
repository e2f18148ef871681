"""The one place that asks what kind of object holds the data."""

from typing import Any

import numpy as np

from .._base.levels import check_levels
from .._base.types import Shape
from .._tensor.tucker import TuckerTensor
from .axis import Axis
from .blocks.blockwise import Blockwise, Filled
from .containers.base import Container
from .containers.dask_arrays import DaskArray
from .containers.datasets import XarrayDataset
from .containers.files import File
from .containers.long_series import LongSeries
from .containers.one_series import OneSeries
from .containers.pandas_frames import PandasFrame
from .containers.polars_frames import PolarsFrame
from .containers.xarrays import XarrayArray
from .sources.aligned import aligned
from .sources.base import Source, source_levels, with_levels

_ADAPTERS = (
    *(File, PandasFrame, LongSeries, PolarsFrame),
    *(XarrayDataset, XarrayArray, DaskArray, Container),
)


def container_of(data: Any) -> Container:
    """Return an object in the first adapter that handles it."""
    if isinstance(data, Container):
        return data
    return next(adapter for adapter in _ADAPTERS if adapter.handles(data))(data)


class Opened:
    """The variables of any object, to be read one by one, and the way back to one of its kind."""

    def __init__(self, data: Any) -> None:
        self._container = container_of(data)
        #: Each variable by its name, or the whole under None.
        self.variables = {
            name: OneSeries(part.data) if OneSeries.handles(part.data) else part
            for name, part in self._container.variables().items()
        }

    def read(self, name: Any, where: Any, n_jobs: int | None) -> tuple[Blockwise, list[Axis]]:
        """Return a variable's values with its share of the mask ``where``, and its axes."""
        source = (variable := self.variables[name]).values()
        given = True if where is None else self._container.mask_for(name, where)
        mask = _checked_mask(variable.align(container_of(given)), source.shape)
        return variable.blockwise(source, mask, n_jobs), variable.axes(source)

    def rebuild(self, results: dict[Any, Filled], with_bars: bool) -> Any:
        """Return an object like the data with these results, and if asked, one of error bars."""
        rebuilt = {
            name: x._replace(arrays=[*map(self.variables[name].rebuild, x.arrays, (False, True))])
            for name, x in results.items()
        }
        filled = self._container.join(rebuilt, 0)
        return (filled, self._container.join(rebuilt, 1)) if with_bars else filled


def _checked_mask(mask: Any, shape: Shape) -> Any:
    if mask.dtype != bool and not (mask.dtype.kind in "iuf" and ((mask == 0) | (mask == 1)).all()):
        raise TypeError(
            f"where must hold True and False, or 1 and 0, but has other values (or NaN) of dtype "
            f"{mask.dtype}. Make it a comparison, such as mask == 1."
        )
    try:
        np.broadcast_to(np.broadcast_to(True, mask.shape), shape)
    except ValueError:
        raise ValueError(
            f"where has shape {mask.shape}, which does not broadcast to the data's shape {shape}."
        ) from None
    return mask.astype(bool, copy=False)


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
    one, other = map(as_source, (first, second))
    for source, given in ((one, first), (other, second)):
        if isinstance(given, TuckerTensor):
            with_levels(source, check_levels(given.levels))
    return one, aligned(other, source_levels(one))


def is_tensor(obj: Any) -> bool:
    """Tell a tensor from a table of coordinates, which has two axes."""
    return container_of(obj).is_tensor()
