"""xarray's arrays, whose values may be in memory, in a file, or in a Dask array."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._base.extras import comes_from, require
from ..._base.labels import describe_label
from ..._base.types import Array
from ..axis import Axis
from ..blocks.blockwise import Blockwise
from ..blocks.dask_chunks import Chunks
from ..cf.decoding import Packing
from ..formats.coordinates import levels_of
from ..formats.netcdf import stored_chunks
from ..sources.arrays import ArraySource, MappedSource, sliced
from ..sources.base import Source, with_levels
from ..times import timed_axes
from .arrays import refuse_name
from .base import Container, as_floats
from .dask_arrays import DaskSource
from .xarray_packing import ArrayPacking

_SAME_PLACE = 0.01  # coordinates that differ by under this share of a step are one place


class XarrayArray(Container):
    """A DataArray or Variable. What is rebuilt keeps its name, coordinates and attributes."""

    @staticmethod
    def handles(data: Any) -> bool:
        return comes_from(data, "xarray") and hasattr(data, "shape")

    def open(self, name: str | None = None) -> Source:
        """Return the values, with the coordinates as levels. Those in a file stay there."""
        refuse_name(name)
        array, variable = self.data, getattr(self.data, "variable", self.data)
        in_file = "source" in array.encoding or "preferred_chunks" in array.encoding
        source: Source
        if array.chunks is not None:
            source = DaskSource(self._lazy_values)
        elif not in_file and isinstance(variable.data, np.ndarray):
            source = ArraySource(variable.data)
        else:
            source = sliced(variable, stored_chunks(array))
        if array.chunks is None and self._packing.hides_gaps:
            source = MappedSource(source, self._packing.decode)
        indexes = getattr(array, "indexes", {})
        return with_levels(source, levels_of(array.dims, array.shape, indexes))

    @cached_property
    def _packing(self) -> ArrayPacking:
        return ArrayPacking.of(self.data)

    @cached_property
    def _lazy_values(self) -> Any:
        if not self._packing.hides_gaps:
            return self.data.data
        decode = partial(_decoded, replace(self._packing, array=None))  # the workers need no array
        return self.data.data.map_blocks(decode, meta=np.empty((0,) * self.data.ndim))

    def holds_floats(self) -> bool:
        """Tell measurements from whole numbers, as they were stored."""
        encoding = self.data.encoding
        stored = np.dtype(encoding.get("dtype", self.data.dtype))
        return Packing(stored, self.data.attrs | encoding).holds_floats

    def axes(self, source: Source) -> list[Axis]:
        """Return the coordinates. Unlike levels, times may repeat."""
        coords = getattr(self.data, "coords", {})
        keys = {name: (c.dims[0], c.to_numpy()) for name, c in coords.items() if c.ndim == 1}
        return timed_axes(super().axes(source), self.data.dims, keys)

    def blockwise(self, source: Source, mask: Any, n_jobs: int | None) -> Blockwise:
        """Return the values in blocks, which are the chunks if Dask holds them."""
        if self.data.chunks is None:
            return super().blockwise(source, mask, n_jobs)
        return Chunks(self._lazy_values, mask)

    def rebuild(self, values: Any, are_bars: bool) -> Any:
        """Return an array over the same coordinates, which is written as its values are."""
        result, packing = self.data.copy(data=as_floats(values, self.data.dtype)), self._packing
        (packing.describe_error_bars if are_bars else packing.describe_values)(result)
        return result

    def align(self, mask: Container) -> Any:
        """Match a DataArray by its dimensions and coordinates. Where it has none, it is False."""
        data, other = self.data, mask.data
        if not (hasattr(data, "coords") and self.handles(other) and hasattr(other, "coords")):
            return super().align(mask)
        if not set(other.dims) <= set(data.dims):
            raise ValueError(f"where has the dimensions {other.dims}, but data has {data.dims}.")
        for dim in (dim for dim in other.indexes if dim in other.dims and dim in data.indexes):
            if (labels := _matched(dim, other.indexes[dim], data.indexes[dim])).dtype.kind == "f":
                other = other.assign_coords({dim: labels.to_numpy()})
        other = require("xarray", "xarray").align(data, other, join="left", fill_value=False)[1]
        return other.variable.set_dims(dict(data.sizes)).data


def _matched(dim: Any, of_mask: Any, of_data: Any) -> Any:
    """Return a mask's coordinate, in the data's numbers where they differ only by rounding.

    A mask of a smaller or a larger region is ordinary. One that only overlaps is refused, as is one
    with a single label, which is easily taken to hold for all.
    """
    kinds = {of_mask.dtype.kind, of_data.dtype.kind}
    if "f" in kinds and kinds <= set("fiu") and len(of_data) > 1:
        known = of_data.dropna().unique().sort_values().astype(float)
        reach = _SAME_PLACE * np.diff(known).min(initial=np.ptp(known))
        at = known.get_indexer(of_mask.astype(float), "nearest", tolerance=reach)
        if (snapped := of_mask.astype(float).where(at < 0, known[at])).is_unique:
            of_mask = snapped
    lacking = ~of_data.isin(of_mask)
    if lacking.any() and (len(of_mask) == 1 or not of_mask.isin(of_data).all()):
        raise ValueError(
            f"where lacks {lacking.sum():,} of the data's {len(of_data):,} values of {dim!r}, such "
            f"as {describe_label(of_data[lacking].tolist()[0])}. Give it the data's coordinates, "
            "as with reindex_like, or drop an axis of length 1 with squeeze(drop=True)."
        )
    return of_mask


def _decoded(packing: ArrayPacking, chunk: Array) -> Array:
    return packing.decode(chunk).astype(np.float64, copy=False)
