"""The dimensions and coordinates of a labelled array, as levels."""

import importlib.util
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from ..._base.extras import require
from ..._base.labels import is_missing, key_of, plain_labels
from ..._base.levels import Levels
from ..._base.types import Shape
from .contents import Contents, Variable


def levels_of(dims: Sequence[Any], shape: Shape, indexes: Mapping[Any, Any]) -> Levels | None:
    """Return the dimensions and coordinates. Where those are absent or repeat, positions stand."""
    levels = Levels()
    for name, length in zip(dims, shape, strict=True):
        labels = plain_labels(indexes[name]) if name in indexes else []
        sound = not any(map(is_missing, labels)) and len(set(map(key_of, labels))) == length
        levels[name] = labels if sound and len(labels) == length else list(range(length))
    levels.implicit = True
    return levels if len(levels) == len(shape) else None


def levels_in(contents: Contents, path: str) -> Levels | None:
    """Return the levels of a file's variable, if xarray is there to decode its coordinates."""
    variable, indexes = contents.variables[path], {}
    if not (variable.dims and all(variable.dims) and importlib.util.find_spec("xarray")):
        return None
    for dim in variable.dims:
        if (found := contents.find(dim, path)) is not None:
            coordinate = contents.variables[found]
            if coordinate.dims[:1] == (dim,) and len(coordinate.dims) <= 1 + (
                coordinate.dtype == "S1"
            ):
                indexes[dim] = _decoded(dim, coordinate)
    return levels_of(variable.dims, variable.shape, indexes)


def _decoded(name: str, coordinate: Variable) -> Any:
    """Return a coordinate's labels. Times that xarray cannot decode stay numbers."""
    xarray, values = require("xarray", "xarray"), coordinate.whole()
    values = values.astype(object) if values.dtype.kind == "T" else values
    stored = xarray.Dataset({f"{name} ": (coordinate.dims, values, coordinate.attrs)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xarray.SerializationWarning)
        try:
            return xarray.decode_cf(stored, decode_timedelta=False)[f"{name} "].to_numpy()
        except (ValueError, OverflowError, ImportError):
            return xarray.decode_cf(stored, decode_times=False)[f"{name} "].to_numpy()
