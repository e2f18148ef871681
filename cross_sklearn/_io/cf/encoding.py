"""From computed values to a type and attributes under which they read back as the same numbers.

What an input declared may not hold for its completion: an estimate can pass the valid range or the
range of the packed integers, or meet a fill value. So each of those is checked against the values.
"""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.types import Array
from ..._tensor.tucker import cast
from .decoding import DEFAULT_FILLS, FILLS, PACKING, SCALING, VALID, Packing, packing_of, without

#: What error bars share with their values: the unit, and where the entries lie.
_SHARED_WITH_BARS = ("units", "coordinates", "grid_mapping", "cell_measures")


@dataclass(frozen=True)
class Extent:
    """The lowest and the highest of some values, and whether gaps are among them."""

    low: float
    high: float
    has_gaps: bool = False

    @classmethod
    def of(cls, blocks: Iterable[Array]) -> "Extent":
        """Look at every block once."""
        low, high, has_gaps = np.inf, -np.inf, False
        for block in blocks:
            low = np.fmin.reduce(block, None, initial=low)
            high = np.fmax.reduce(block, None, initial=high)
            has_gaps = has_gaps or bool(np.isnan(block).any())
        return cls(float(low), float(high), has_gaps) if low <= high else cls(0.0, 0.0, has_gaps)


@dataclass(frozen=True, eq=False)
class Encoding:
    """How values are written, and a ``note`` if that is not quite what was asked for."""

    packing: Packing
    note: str = ""

    def __call__(self, block: Array) -> Array:
        """Return a block as it is stored."""
        dtype, fills, (scale, offset) = self.packing.dtype, self.packing.fills, self.packing.scaling
        if dtype.kind == "b":
            return block > 0.5
        if dtype.kind == "f":
            return cast(np.where(np.isnan(block), fills[0], block) if fills else block, dtype)
        gaps = np.isnan(block)
        info, whole = np.iinfo(dtype), np.rint((np.where(gaps, offset, block) - offset) / scale)
        whole = np.clip(whole, info.min, np.floor(np.nextafter(info.max + 1.0, 0))).astype(dtype)
        for fill in sorted(fills, key=lambda fill: -abs(int(fill))):
            # A value must not turn into a gap, so it takes the next number towards the middle.
            whole[whole == fill] = int(fill) + (1 if fill <= 0 else -1)
        return np.where(gaps, fills[0], whole) if fills else whole


def as_floats(source: Packing, dtype: Any, extent: Extent | None) -> Packing:
    """Return plain floats with NaN for gaps. Ranges are widened, or dropped without an extent."""
    kind = np.dtype(dtype)
    attrs = without(source.attrs, (*PACKING, *VALID, "actual_range"))
    if extent is not None:
        attrs |= _ranges(source.attrs, source.valid_values, (extent.low, extent.high), kind)
        attrs |= _actual_range(source, extent, kind)
    return Packing(kind, attrs)


def as_original(source: Packing, extent: Extent, holds: tuple[str, ...]) -> Encoding:
    """Return the input's own type, for a format that ``holds`` some of the packing's attributes."""
    kind, is_scaled = source.number_type, source.scaling != (1, 0)
    floats = as_floats(source, kind if kind.kind == "f" else np.result_type(kind, "f4"), extent)
    if kind.kind == "f":
        low, high = kind.type(extent.low), kind.type(extent.high)
        is_free = not any(low <= fill <= high for fill in source.fills)
        if is_scaled or not is_free or "_FillValue" not in holds:
            return Encoding(floats)
        return Encoding(replace(floats, attrs={**floats.attrs, **packing_of(source.attrs, FILLS)}))
    if is_scaled and "scale_factor" not in holds:
        return Encoding(floats, f"the format has no scale, so the type is {floats.dtype}.")
    no_mark = Encoding(floats, f"no {kind} is left to mark a gap, so the type is {floats.dtype}.")
    if extent.has_gaps and (kind.kind == "b" or "_FillValue" not in holds):
        return no_mark
    if kind.kind == "b":
        return Encoding(Packing(kind, floats.attrs))
    return _as_integers(source, extent, "default fill" in holds) or no_mark


def _as_integers(source: Packing, extent: Extent, has_default: bool) -> Encoding | None:
    """Return the input's integers, packed anew if need be, or None if no fill value is free."""
    kind, fills, note = source.number_type, source.fills, ""
    info, default = np.iinfo(kind), DEFAULT_FILLS.get(kind.str[1:]) if has_default else None
    attrs = without(source.attrs, ("_Unsigned", *FILLS, *VALID, "actual_range"))
    ends, valid = _stored_ends(extent, *source.scaling), source.valid
    if ends[0] < info.min or ends[1] > info.max:
        if source.scaling == (1, 0):
            note = (
                f"the values go from {extent.low:.6g} to {extent.high:.6g}, and were cut to the "
                f"range of {kind}. To keep them, pass --dtype float32."
            )
        else:
            fills = fills or [info.min]
            scaling = _wider_scaling(source, extent, fills)
            attrs |= dict(zip(SCALING, map(np.float64, scaling), strict=True))
            ends = valid = _stored_ends(extent, *scaling)
            note = f"scale_factor and add_offset were set anew, so that {kind} holds every value."
        ends = max(ends[0], info.min), min(ends[1], info.max)
    needs_fill = extent.has_gaps or (default is not None and ends[0] <= default <= ends[1])
    if needs_fill and not fills:
        fills = [end for end in (info.min, info.max) if not ends[0] <= end <= ends[1]][:1]
        if not fills:
            return None
    if fills and (needs_fill or "_FillValue" in source.attrs):
        attrs["_FillValue"] = kind.type(fills[0])
    if "missing_value" in source.attrs and fills:
        marks = fills[1:] if "_FillValue" in source.attrs else fills
        attrs["missing_value"] = np.array(marks or fills, kind).squeeze()[()]
    low, high = ends
    ends = low - (low in fills and low > 0), high + (high in fills and high <= 0)
    if source.valid != (None, None):
        limits = -np.inf if valid[0] is None else valid[0], np.inf if valid[1] is None else valid[1]
        attrs |= _ranges(source.attrs, limits, ends, kind)
    return Encoding(Packing(kind, attrs | _actual_range(source, extent, np.dtype(float))), note)


def _stored_ends(extent: Extent, scale: float, offset: float) -> tuple[int, int]:
    low, high = sorted(round((end - offset) / scale) for end in (extent.low, extent.high))
    return low, high


def _wider_scaling(source: Packing, extent: Extent, fills: list[Any]) -> tuple[float, float]:
    """Return a scale and offset that put the values in the longest stretch without a fill value.

    Where it can, the scale stays and the offset moves by whole steps, so known values stay exact.
    """
    info, (scale, offset) = np.iinfo(source.number_type), source.scaling
    walls = sorted([info.min - 1, *map(int, fills), info.max + 1])
    first, last = max(itertools.pairwise(walls), key=lambda pair: pair[1] - pair[0])
    step = max(abs(scale), (extent.high - extent.low) / (last - first - 4))
    middle = (extent.low + extent.high) / 2 - step * (first + last) / 2
    return step, offset + step * round((middle - offset) / step)


def _ranges(attrs: Mapping[str, Any], valid: Any, ends: Any, kind: np.dtype[Any]) -> dict[str, Any]:
    """Return the valid range in the input's form, wide enough for values between the ``ends``."""
    low, high = min(valid[0], ends[0]), max(valid[1], ends[1])
    if "valid_range" in attrs and np.isfinite([float(low), float(high)]).all():
        return {"valid_range": np.array([low, high], kind)}
    pairs = {"valid_min": low, "valid_max": high}.items()
    return {key: kind.type(end) for key, end in pairs if np.isfinite(float(end))}


def _actual_range(source: Packing, extent: Extent, kind: np.dtype[Any]) -> dict[str, Any]:
    is_given = "actual_range" in source.attrs
    return {"actual_range": np.array([extent.low, extent.high], kind)} if is_given else {}


def attrs_of_error_bars(attrs: Mapping[str, Any], name: Any) -> dict[str, Any]:
    """Return the attributes of the standard deviation of a variable that has the given ones."""
    own = {key: attrs[key] for key in _SHARED_WITH_BARS if key in attrs}
    title = attrs.get("long_name") or name or "the value"
    own["long_name"] = f"standard deviation of a new measurement of {title}"
    if len(words := str(attrs.get("standard_name", "")).split()) == 1:
        own["standard_name"] = f"{words[0]} standard_error"
    return own
