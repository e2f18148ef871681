"""Values that are packed under the CF conventions, which xarray decodes."""

import functools
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.extras import require
from .._base.types import Array
from .arrays import MappedSource
from .base import Source
from .description import PACKING


def packing_of(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes that change values. HDF5 keeps a single number as an array."""
    found = {key: attrs[key] for key in PACKING if attrs.get(key) is not None}
    found = {k: v.decode() if isinstance(v, bytes) else v for k, v in found.items()}
    found = {k: np.ravel(v)[0] if np.size(v) == 1 else np.ravel(v) for k, v in found.items()}
    return {k: v for k, v in found.items() if not (isinstance(v, np.floating) and np.isnan(v))}


def unpacked(source: Source, dtype: Any, attrs: Mapping[str, Any]) -> Source:
    """Return the source with its fill values as gaps, and its scale and offset applied."""
    if not (packing := packing_of(attrs)):
        return source
    require("xarray", "xarray")
    for key in packing.keys() & {"_FillValue", "missing_value"}:
        if np.dtype(dtype).kind == "f":  # a float32 never equals the float64 -999.9
            packing[key] = np.asarray(packing[key], dtype)[()]
    return MappedSource(source, functools.partial(_decode, np.dtype(dtype), packing))


def _decode(dtype: np.dtype[Any], packing: dict[str, Any], block: Array) -> Array:
    xarray = require("xarray", "xarray")
    stored = xarray.Dataset({"values": ("entry", block.astype(dtype).ravel(), packing)})
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*multiple fill values")
        return xarray.decode_cf(stored)["values"].to_numpy().reshape(block.shape)
