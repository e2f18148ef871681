"""From the numbers that a file stores to values, with NaN for gaps.

xarray applies the fill values, the sign, the scale and the offset. It leaves two kinds of gap that
netCDF4 masks, and those are added here: values outside the valid range, and the default fill value
of a NetCDF variable that declares none.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.extras import require
from ..._base.types import Array

FILLS = ("_FillValue", "missing_value")
SCALING = ("scale_factor", "add_offset")
#: Attributes that say how values are stored.
PACKING = (*FILLS, *SCALING, "_Unsigned")
VALID = ("valid_range", "valid_min", "valid_max")

#: What NetCDF puts where nothing was written. Bytes have no such value to spare.
DEFAULT_FILLS = {
    **dict.fromkeys(("f4", "f8"), 9.969209968386869e36),
    **{"i2": -(2**15) + 1, "i4": -(2**31) + 1, "i8": -(2**63) + 2},
    **{"u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2},
}


def packing_of(attrs: Mapping[str, Any], keys: tuple[str, ...] = PACKING) -> dict[str, Any]:
    """Return the attributes that change values. HDF5 keeps a single number as an array."""
    found = {key: attrs[key] for key in keys if attrs.get(key) is not None}
    found = {k: v.decode() if isinstance(v, bytes) else v for k, v in found.items()}
    found = {k: np.ravel(v)[0] if np.size(v) == 1 else np.ravel(v) for k, v in found.items()}
    return {k: v for k, v in found.items() if not (isinstance(v, np.floating) and np.isnan(v))}


@dataclass(frozen=True, eq=False)
class Packing:
    """The type in which a variable is stored, and its attributes."""

    dtype: np.dtype[Any]
    attrs: Mapping[str, Any]
    is_netcdf: bool = False

    @cached_property
    def scaling(self) -> tuple[float, float]:
        """The factor and the offset that turn stored numbers into values."""
        found = packing_of(self.attrs, SCALING)
        return float(found.get("scale_factor", 1)), float(found.get("add_offset", 0))

    @property
    def holds_floats(self) -> bool:
        """Whether the values are measurements, and not whole numbers that may be a mask."""
        return self.dtype.kind == "f" or self.scaling != (1, 0)

    @property
    def is_single_precision(self) -> bool:
        """Whether the values are stored as plain float32, which then suits a result too."""
        return self.dtype.name == "float32" and self.scaling == (1, 0)

    @cached_property
    def number_type(self) -> np.dtype[Any]:
        """The type of the stored numbers, with the sign that ``_Unsigned`` gives them."""
        unsigned = str(packing_of(self.attrs).get("_Unsigned")).lower()
        kind = {"true": "u", "false": "i"}.get(unsigned) if self.dtype.kind in "iu" else None
        return np.dtype(f"{kind or self.dtype.kind}{self.dtype.itemsize}")

    @cached_property
    def fills(self) -> list[Any]:
        """The stored numbers that are declared to stand for a gap."""
        found = packing_of(self.attrs, FILLS).values()
        marks = (self._as_stored(fill) for fills in found for fill in np.ravel(fills))
        return [mark for mark in marks if mark is not None]

    @cached_property
    def valid(self) -> tuple[Any, Any]:
        """The lowest and the highest valid stored number, with None for an open end.

        The range is of the stored numbers. Some reanalyses give it for the values instead, which
        shows in floats that the packed integers could stand for. Such a range is not used.
        """
        found = packing_of(self.attrs, VALID)
        ends = np.ravel(found.get("valid_range", ())).tolist()
        ends = ends if len(ends) == 2 else [found.get("valid_min"), found.get("valid_max")]
        given = [end for end in ends if isinstance(end, float | np.floating)]
        if given and self.dtype.kind in "iu" and self.scaling != (1, 0):
            (scale, offset), info = self.scaling, np.iinfo(self.number_type)
            if all(info.min - 1 <= (end - offset) / scale <= info.max + 1 for end in given):
                return None, None
        return self._as_stored(ends[0]), self._as_stored(ends[1])

    def _as_stored(self, value: Any) -> Any:
        """Return an attribute in the stored type, or None if that cannot hold it."""
        if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf" or np.isnan(value):
            return None
        with np.errstate(all="ignore"):
            stored = np.asarray(value).astype(self.dtype.newbyteorder("="))
        # A float32 never equals the float64 -999.9, which is meant all the same.
        is_held = self.dtype.kind == "f" or value in (stored, stored.view(self.number_type))
        return stored.view(self.number_type)[()] if is_held else None

    @cached_property
    def _overlooked(self) -> list[Any]:
        """The stored numbers that stand for a gap, and that xarray may take for values."""
        # The default for floats is no plausible value, so it is a gap even beside a declared one.
        is_used = self.attrs.get("_FillValue") is None or self.dtype.kind == "f"
        default = self._as_stored(DEFAULT_FILLS.get(self.dtype.str[1:]))
        found = [default] if self.is_netcdf and is_used and default is not None else []
        # Under _Unsigned, xarray gives the sign to _FillValue and not to missing_value.
        return found + self.fills * (self.number_type.kind != self.dtype.kind)

    @property
    def masks(self) -> bool:
        """Whether ``mask`` can find a gap."""
        return self.valid != (None, None) or bool(self._overlooked)

    @property
    def changes_values(self) -> bool:
        """Whether ``decode`` can give other values than those that are stored."""
        return bool(self.fills) or self._packs or self.masks

    @property
    def _packs(self) -> bool:
        return self.scaling != (1, 0) or self.number_type.kind != self.dtype.kind

    def decode(self, block: Array) -> Array:
        """Return the values of a block of stored numbers."""
        if self.fills or self._packs:
            numbers = block.astype(self.dtype.newbyteorder("=")).view(self.number_type)
            block = self._by_xarray(numbers, self.fills)
        return self.mask(block)

    def mask(self, values: Array) -> Array:
        """Return values that xarray has decoded, with NaN at the gaps that it does not know."""
        if not self.masks:
            return values
        low, high = self.valid_values
        gaps = (values < low) | (values > high)
        for mark in self._overlooked_values:
            gaps |= values == mark
        return np.where(gaps, np.nan, values) if gaps.any() else values

    @cached_property
    def valid_values(self) -> tuple[float, float]:
        """The lowest and the highest valid value, rounded as the values are, or infinite."""
        low, high = self.valid[:: -1 if self.scaling[0] < 0 else 1]
        return (
            -np.inf if low is None else self._by_xarray(np.array([low]), [])[0],
            np.inf if high is None else self._by_xarray(np.array([high]), [])[0],
        )

    @cached_property
    def _overlooked_values(self) -> Array:
        return self._by_xarray(np.array(self._overlooked, self.number_type), [])

    def _by_xarray(self, numbers: Array, fills: list[Any]) -> Array:
        attrs = packing_of(self.attrs, SCALING) | ({"missing_value": fills} if fills else {})
        if not attrs:
            return numbers
        xarray = require("xarray", "xarray")
        stored = xarray.Dataset({"values": ("entry", numbers.ravel(), attrs)})
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*multiple fill values")
            return xarray.decode_cf(stored)["values"].to_numpy().reshape(numbers.shape)

    def unscaled(self) -> "Packing":
        """Return the packing that finds the same gaps, and leaves the numbers in stored units."""
        dropped = SCALING + VALID * (self.valid == (None, None))
        dropped += ("actual_range",) * (self.scaling != (1, 0))
        return replace(self, attrs=without(self.attrs, dropped))


def without(attrs: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    """Return a copy of some attributes that lacks the given ones."""
    return {key: value for key, value in attrs.items() if key not in keys}
