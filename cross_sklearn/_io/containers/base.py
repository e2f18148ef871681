"""The adapter for NumPy arrays, open files and sources, from which the other adapters derive."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.labels import plain_labels
from ..._base.memory import check_fits
from ..._base.types import Array
from ..._domains.declared import Description, describe
from ..axis import Axis, axes_of_levels
from ..blocks.blockwise import Blockwise, Filled
from ..blocks.local import LocalBlocks
from ..sources.base import Source, read_whole, source_levels
from .arrays import holds_tensor, open_source


@dataclass(frozen=True, eq=False)
class Column:
    """A column of labels: row k holds ``labels[codes[k]]``.

    The labels are ``declared`` if the column's type sets their order, as a categorical one does.
    """

    codes: Array
    labels: list[Any]
    declared: bool = False


class Container:
    """An object of the user's, seen as a tensor of values or as a table of labels."""

    def __init__(self, data: Any) -> None:
        self.data = data

    @staticmethod
    def handles(data: Any) -> bool:
        """Tell whether this adapter is the one for an object."""
        return True

    # As a tensor

    def is_tensor(self) -> bool:
        """Tell a tensor from a table of coordinates, which has two axes."""
        return holds_tensor(self.data)

    def open(self, name: str | None = None) -> Source:
        """Return the values and axes. ``name`` picks an array where the object holds several."""
        return open_source(self.data, name)

    def variables(self) -> dict[Any, "Container"]:
        """Return what is filled on its own: each variable by its name, or the whole under None."""
        return {None: self}

    def mask_for(self, name: Any, where: Any) -> Any:
        """Return the share of a user's mask that applies to one of the variables."""
        return where

    def join(self, results: dict[Any, Filled], layer: int) -> Any:
        """Return an object like this one from the rebuilt variables, or at layer 1 their bars."""
        return results[None].arrays[layer]

    # As one of those variables

    def values(self) -> Source:
        """Return the numbers that may be filled."""
        return self.open()

    def holds_floats(self) -> bool:
        """Tell measurements from whole numbers, which beside other variables may be a mask."""
        return True

    def quantities(self) -> list[Description]:
        """Return the name and attributes of what each column holds, or of the whole."""
        return [describe(self.data)]

    def axes(self, source: Source) -> list[Axis]:
        """Return the positions and labels along each axis of the values that ``values`` gave."""
        return axes_of_levels(source.shape, source_levels(source))

    def blockwise(self, source: Source, mask: Any, n_jobs: int | None) -> Blockwise:
        """Return the values that ``values`` gave, and a mask, for work that goes block by block."""
        advice = (
            "Pass a Dask array, which stays lazy, as xarray.open_dataset(path, chunks={}) gives. "
            "Or use the command cross-sklearn fill, which streams a file."
        )
        check_fits(source.shape, 24, "The filled array", advice)
        return LocalBlocks(read_whole(source), np.asarray(mask), n_jobs=n_jobs)

    def rebuild(self, values: Any, are_bars: bool) -> Any:
        """Return an object like this one that holds other values or their error bars."""
        values = as_floats(values, self.data.dtype if hasattr(self.data, "shape") else None)
        if not isinstance(self.data, np.ma.MaskedArray):
            return values
        kept = self.data.fill_value if self.data.dtype == values.dtype else None
        return np.ma.array(values, mask=np.isnan(values), fill_value=kept)

    def align(self, mask: "Container") -> Any:
        """Return another object as a mask whose axes are in the order of this one's."""
        return mask.as_mask()

    def as_mask(self) -> Any:
        """Return the object as a plain array, in which masked entries are False."""
        return np.ma.filled(np.ma.asarray(self.data), False)

    # As a table

    def column_names(self) -> list[Any] | None:
        """Return the names of the columns, if they have any."""
        return None

    def columns(self) -> list[Any]:
        """Return each column in the library's own type. What is not 2-D has none."""
        table = np.asarray(self.data)
        if table.dtype.kind in "US" and isinstance(self.data, list | tuple):
            table = np.array(self.data, dtype=object)  # or numbers beside names would become text
        return list(table.T) if table.ndim == 2 else []

    def factorize(self, column: Any) -> Column:
        """Find the distinct labels of one of the columns."""
        if column.dtype != object:
            labels, codes = np.unique(column, return_inverse=True)
            return Column(codes, plain_labels(labels))
        seen: dict[Any, int] = {}
        codes = np.fromiter((seen.setdefault(label, len(seen)) for label in column), np.int64)
        return Column(codes, plain_labels(seen))

    def without_rows(self) -> Any:
        """Return the columns and their types with no data, or None if they have no names."""
        return None

    def rebuild_table(self, columns: dict[Any, Column]) -> Any:
        """Return a table like this one that holds other labels."""
        parts = [np.fromiter(c.labels, object)[c.codes] for c in columns.values()]
        numeric = all(isinstance(c.labels[0], int | float) for c in columns.values())
        table = np.column_stack(parts)
        return np.array(table.tolist()) if numeric and len(table) else table


def as_floats(values: Any, dtype: Any) -> Any:
    """Return float64 values in ``dtype`` if that is a floating-point type, without overflow."""
    if getattr(dtype, "kind", "") != "f" or dtype == values.dtype:
        return values
    largest = float(np.finfo(f"f{min(dtype.itemsize, 8)}").max)
    return values.clip(-largest, largest).astype(dtype)
