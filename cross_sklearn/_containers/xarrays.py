"""xarray's arrays and datasets, whose values may be in memory, in a file, or in a Dask array."""

from functools import cached_property
from typing import Any

import numpy as np

from .._base.extras import comes_from, require
from .._sources.arrays import ArraySource, SlicedSource
from .._sources.base import Source, with_levels
from .._sources.naming import Member, pick_member
from .._sources.netcdf import dataset_members, levels_of_array, stored_chunks
from .._sources.opening import refuse_name
from .axis import Axis, seconds_of
from .base import Container, float_type
from .blockwise import Blockwise
from .dask_arrays import DaskSource
from .dask_chunks import Chunks


class XarrayArray(Container):
    """A DataArray or Variable. What is rebuilt keeps its name, coordinates and attributes."""

    @staticmethod
    def handles(data: Any) -> bool:
        """Tell whether this adapter is the one for an object."""
        return comes_from(data, "xarray") and hasattr(data, "shape")

    def open(self, name: str | None = None) -> Source:
        """Return the values, with the coordinates as levels. Those in a file stay there."""
        refuse_name(name)
        array, variable = self.data, getattr(self.data, "variable", self.data)
        in_file = "source" in array.encoding or "preferred_chunks" in array.encoding
        source: Source
        if array.chunks is not None:
            source = DaskSource(variable.data)
        elif not in_file and isinstance(variable.data, np.ndarray):
            source = ArraySource(variable.data)
        else:
            source = SlicedSource(variable, stored_chunks(array))
        return with_levels(source, levels_of_array(array))

    def quantity_names(self) -> list[Any]:
        """Return the array's name, if it has one."""
        return [] if (name := getattr(self.data, "name", None)) is None else [name]

    def axes(self, source: Source) -> list[Axis]:
        """Return the coordinates. Unlike levels, times may repeat."""
        axes, indexes = super().axes(source), getattr(self.data, "indexes", {})
        for k, name in enumerate(self.data.dims):
            times = np.asarray(indexes.get(name, ()))
            if times.dtype.kind in "Mm" and not np.isnat(times).any():
                axes[k] = Axis(seconds_of(times), is_dated=True)
        return axes

    def blockwise(self, source: Source, mask: Any, n_jobs: int | None) -> Blockwise:
        """Return the values in blocks, which are the chunks if Dask holds them."""
        if self.data.chunks is None:
            return super().blockwise(source, mask, n_jobs)
        return Chunks(self.data.data, mask)

    def rebuild(self, values: Any) -> Any:
        """Return an array like this one that holds other values."""
        return self.data.copy(data=values.astype(float_type(self.data.dtype), copy=False))

    def align(self, mask: Container) -> Any:
        """Match a DataArray by its dimensions and coordinates. Where it has none, it is False."""
        data, other = self.data, mask.data
        if not (hasattr(data, "coords") and self.handles(other) and hasattr(other, "coords")):
            return super().align(mask)
        if not set(other.dims) <= set(data.dims):
            raise ValueError(f"where has the dimensions {other.dims}, but data has {data.dims}.")
        other = require("xarray", "xarray").align(data, other, join="left", fill_value=False)[1]
        return other.variable.set_dims(dict(data.sizes)).data


class XarrayDataset(Container):
    """A Dataset stands for the one tensor among its variables. The others come back untouched."""

    @staticmethod
    def handles(data: Any) -> bool:
        """Tell whether this adapter is the one for an object."""
        return comes_from(data, "xarray") and hasattr(data, "data_vars")

    def open(self, name: str | None = None) -> Source:
        """Return the values of the variable ``name``, or of the only one that can be a tensor."""
        return self._members[self._pick(name)].open()

    def quantity_names(self) -> list[Any]:
        """Return the variable's name."""
        return self._variable.quantity_names()

    def axes(self, source: Source) -> list[Axis]:
        """Return the variable's coordinates."""
        return self._variable.axes(source)

    def blockwise(self, source: Source, mask: Any, n_jobs: int | None) -> Blockwise:
        """Return the variable's values in blocks."""
        return self._variable.blockwise(source, mask, n_jobs)

    def rebuild(self, values: Any) -> Any:
        """Return the dataset with other values in the variable."""
        return self.data.assign({self._pick(None): self._variable.rebuild(values)})

    def align(self, mask: Container) -> Any:
        """Match a mask to the variable."""
        return self._variable.align(mask)

    @cached_property
    def _members(self) -> dict[str, Member]:
        return dataset_members(self.data, lambda key: XarrayArray(self.data[key]).open())

    @property
    def _variable(self) -> XarrayArray:
        return XarrayArray(self.data[self._pick(None)])

    def _pick(self, name: str | None) -> str:
        return pick_member(self._members, name, f"The {type(self.data).__name__}")
