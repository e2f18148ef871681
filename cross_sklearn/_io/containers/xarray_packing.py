"""How the CF conventions apply to a DataArray, which xarray may have decoded or not."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.types import Array
from ..cf.decoding import FILLS, PACKING, SCALING, VALID, Packing, packing_of, without
from ..cf.encoding import Extent, as_floats, as_original, attrs_of_error_bars
from ..formats.table import format_to_read

#: Keys of an ``encoding`` that round the values when they are written, or that suit only one type.
_LOSSY = ("least_significant_digit", "significant_digits", "quantize_mode", "filters")
_OF_THE_TYPE = ("dtype", "serializer", "fill_value", "rasterio_dtype")
_OF_OTHER_FORMATS = {"chunks", "compressor", "compressors", "rasterio_dtype"}


@dataclass(frozen=True, eq=False)
class ArrayPacking:
    """A DataArray's packing, in two parts.

    ``applied`` is what xarray has decoded, which it records in the ``encoding``. ``pending`` is
    what is still among the attributes. Values that are not yet scaled stay so, and keep their
    ``scale_factor``. After arithmetic the encoding is gone, and an array has neither part.
    """

    array: Any
    applied: Packing | None
    pending: Packing | None

    @classmethod
    def of(cls, array: Any) -> "ArrayPacking":
        """Look at the attributes and the encoding."""
        attrs, encoding = array.attrs, array.encoding
        is_netcdf = "dtype" in encoding and _OF_OTHER_FORMATS.isdisjoint(encoding)
        done = {key: encoding[key] for key in PACKING if key in encoding}
        if packing_of(attrs) and not packing_of(done):
            return cls(array, None, Packing(array.dtype, attrs, is_netcdf).unscaled())
        if "dtype" not in encoding:
            return cls(array, None, None)
        applied = Packing(np.dtype(encoding["dtype"]), without(attrs, PACKING) | done, is_netcdf)
        if _has_outdated_range(array, applied):
            applied = replace(applied, attrs=without(applied.attrs, VALID))
        fills = packing_of(attrs, FILLS)
        return cls(array, applied, Packing(array.dtype, fills) if fills else None)

    @property
    def hides_gaps(self) -> bool:
        """Whether the array may show some of its gaps as numbers."""
        is_pending = self.pending and self.pending.changes_values
        return bool(is_pending or (self.applied and self.applied.masks))

    def decode(self, block: Array) -> Array:
        """Return a block of the array with NaN at all its gaps."""
        block = block if self.pending is None else self.pending.decode(block)
        return block if self.applied is None else self.applied.mask(block)

    @property
    def _source(self) -> Packing:
        return self.applied or self.pending or Packing(self.array.dtype, self.array.attrs)

    def describe_values(self, result: Any) -> None:
        """Give a filled copy of the array the attributes and encoding that hold for its values."""
        source, attrs = self._source, self.array.attrs
        result.encoding = _plain_encoding(self.array.encoding, result.dtype)
        if not (source.fills or packing_of(attrs) or attrs.keys() & {*VALID, "actual_range"}):
            return
        # The values of a lazy array are not known yet, so no range can be vouched for.
        extent = Extent.of([result.data]) if result.chunks is None else None
        packing = as_floats(source, result.dtype, extent)
        if self.applied and extent and source.dtype == result.dtype:
            packing = as_original(source, extent, FILLS).packing
        result.encoding |= packing_of(packing.attrs, FILLS)
        outdated = set(packing_of(attrs)) - set(SCALING)
        still_true = {key: attrs[key] for key in PACKING if key in attrs and key not in outdated}
        new = without(packing.attrs, FILLS) | still_true
        result.attrs = {key: new[key] for key in [*attrs, *new] if key in new}

    def describe_error_bars(self, result: Any) -> None:
        """Do the same for a copy that holds error bars."""
        name, attrs = getattr(self.array, "name", None), self.array.attrs
        result.encoding = _plain_encoding(self.array.encoding, result.dtype)
        result.attrs = attrs_of_error_bars(attrs, name)
        result.attrs |= {k: abs(scale) for k, scale in packing_of(attrs, ("scale_factor",)).items()}
        if name is not None:
            result.name = f"{name}_std"


def _has_outdated_range(array: Any, packing: Packing) -> bool:
    """Tell whether arithmetic in place, which keeps the encoding, has left a valid range behind.

    Values outside the range are then none of the file's. If that is gone, they are most values.
    """
    if packing.valid == (None, None) or not getattr(array, "variable", array)._in_memory:
        return False
    values, (low, high) = array.to_numpy(), packing.valid_values
    if not len(outside := values[(values < low) | (values > high)]):
        return False
    path = Path(array.encoding.get("source") or "")
    try:
        stored = format_to_read(path).read(path.absolute()).variables.values()
    except (OSError, ValueError):
        return bool(2 * len(outside) > np.count_nonzero(~np.isnan(values)))
    for variable in (v for v in stored if v.packing.valid == packing.valid):
        unranged = replace(variable.packing, attrs=without(variable.attrs, VALID))
        for _, slab in variable.slabs():
            if not len(outside := outside[~np.isin(outside, unranged.decode(slab))]):
                return False
    return True


def _plain_encoding(encoding: dict[str, Any], dtype: Any) -> dict[str, Any]:
    """Return the chunks and the compression, with nothing that would change a value."""
    plain = without(encoding, (*PACKING, *_LOSSY, *_OF_THE_TYPE))
    return plain | ({"dtype": dtype} if "dtype" in encoding else {})
