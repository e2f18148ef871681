"""The dimensions and coordinates of a labelled array, as levels."""

import importlib.util
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from ..._base.extras import require
from ..._base.labels import is_missing, key_of, plain_labels
from ..._base.levels import Levels
from ..._base.types import Array, Shape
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


def coordinates_in(contents: Contents, path: str) -> dict[str, tuple[str, Array]]:
    """Return the dimension and the labels of each one-axis coordinate of a file's variable.

    They may lie in a group above it, and only xarray can decode them.
    """
    variable, found = contents.variables[path], {}
    names = [*variable.dims, *str(variable.attrs.get("coordinates", "")).split()]
    for name in filter(None, names) if importlib.util.find_spec("xarray") else ():
        if (coordinate := contents.variables.get(contents.find(name, path) or "/")) is not None:
            dims = coordinate.dims[: len(coordinate.dims) - (coordinate.dtype == "S1")]
            if len(dims) == 1 and dims[0] in ([name] if name in variable.dims else variable.dims):
                found[name] = dims[0], _decoded(name, coordinate)
    return found


def levels_in(variable: Variable, coordinates: Mapping[str, tuple[str, Array]]) -> Levels | None:
    """Return the levels of a file's variable, if all its dimensions have names."""
    indexes = {name: labels for name, (_, labels) in coordinates.items()}
    is_named = variable.dims and all(variable.dims)
    return levels_of(variable.dims, variable.shape, indexes) if is_named else None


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
