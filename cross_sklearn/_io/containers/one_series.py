"""Data of one axis, which ``fill`` sees as a matrix of one column."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.checks import as_numbers
from ..._base.extras import comes_from
from ..._domains.declared import Description
from ..axis import Axis
from ..blocks.blockwise import Blockwise
from ..sources.base import Source
from .base import Container
from .dask_arrays import DaskArray
from .pandas_frames import PandasFrame
from .polars_frames import PolarsFrame
from .xarrays import XarrayArray


class OneSeries(Container):
    """A list, a 1-D array of NumPy, xarray or Dask, or a series of pandas or Polars."""

    def __init__(self, data: Any) -> None:
        super().__init__(data)
        self._matrix: Container
        #: The adapter of the data itself, or None if a frame of one column stands for it.
        self._own: Container | None = None
        if comes_from(data, "pandas"):
            self._matrix = PandasFrame(data.to_frame())
        elif comes_from(data, "polars"):
            self._matrix = PolarsFrame(data.to_frame())
        elif XarrayArray.handles(data):
            dims = (*data.dims, f"{data.dims[0]} ")
            wide = data.expand_dims(dims[1], 1) if hasattr(data, "coords") else data.set_dims(dims)
            self._matrix, self._own = XarrayArray(wide), XarrayArray(data)
        elif DaskArray.handles(data):
            self._matrix, self._own = DaskArray(data[:, None]), DaskArray(data)
        else:
            self._matrix = Container(as_numbers(data, "The data")[:, None])
            self._own = Container(data)

    @staticmethod
    def handles(data: Any) -> bool:
        if isinstance(data, list | tuple):
            return len(data) > 0 and np.ndim(data[0]) == 0
        return len(getattr(data, "shape", ())) == 1

    def values(self) -> Source:
        return self._matrix.values()

    def quantities(self) -> list[Description]:
        return self._matrix.quantities()

    def axes(self, source: Source) -> list[Axis]:
        """Return its axis, and one of length 1 that messages do not mention."""
        own, added = self._matrix.axes(source)
        return [own, replace(added, title="")]

    def blockwise(self, source: Source, mask: Any, n_jobs: int | None) -> Blockwise:
        return self._matrix.blockwise(source, mask, n_jobs)

    def align(self, mask: Container) -> Any:
        """Match a mask to the series, by its labels if both have any."""
        if self._own is None and hasattr(mask.data, "to_frame") and comes_from(mask.data, "pandas"):
            return self._matrix.align(PandasFrame(mask.data.to_frame(self.quantities()[0][0])))
        return (self._own or Container(self.data)).align(mask)[..., None]

    def rebuild(self, values: Any, are_bars: bool) -> Any:
        if self._own is not None:
            return self._own.rebuild(values[:, 0], are_bars)
        return self._matrix.rebuild(values, are_bars).pipe(_only_column).rename(self.data.name)

    def holds_floats(self) -> bool:
        return self._matrix.holds_floats()


def _only_column(frame: Any) -> Any:
    return frame.to_series() if comes_from(frame, "polars") else frame.iloc[:, 0]
