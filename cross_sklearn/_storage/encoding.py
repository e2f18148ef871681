"""From computed values to the type in which a file keeps them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.types import Array
from .._sources.description import PACKING, Description
from .._sources.packing import packing_of
from .._tensor.tucker import cast

_IN_STORED_UNITS = ("valid_range", "valid_min", "valid_max")


@dataclass(frozen=True, eq=False)
class Encoding:
    """A type, the range of the values, and the attributes to write, any packing among them."""

    dtype: np.dtype[Any]
    attrs: dict[str, Any] = field(default_factory=dict)
    limits: tuple[float, float] | None = None

    @property
    def scaling(self) -> tuple[float, float]:
        """The factor and the offset that turn stored numbers into values."""
        packing = packing_of(self.attrs)
        return float(packing.get("scale_factor", 1)), float(packing.get("add_offset", 0))

    def __call__(self, block: Array) -> Array:
        """Return a block as it is stored."""
        block = block if self.limits is None else np.clip(block, *self.limits)
        if (scaling := self.scaling) != (1, 0):
            block = (block - scaling[1]) / scaling[0]
        if self.dtype.kind in "fb":
            return block > 0.5 if self.dtype.kind == "b" else cast(block, self.dtype)
        info, packing = np.iinfo(self.dtype), packing_of(self.attrs)
        whole = np.clip(np.rint(block), info.min, np.floor(np.nextafter(info.max + 1.0, 0)))
        for key in ("_FillValue", "missing_value"):  # a value must not turn into a gap
            for fill in np.ravel(packing.get(key, ())):
                whole[whole == fill] += 1 if fill <= 0 else -1
        return whole.astype(self.dtype)


def encoding_for(choice: str, about: Description, can_scale: bool) -> Encoding:
    """Return a float type or the ``"original"`` one. That needs a format that holds its scale."""
    packing = packing_of(about.attrs)
    scaled = bool(packing.keys() - {"_FillValue", "missing_value"})
    limits = about.limits if choice == "original" else None
    if choice == "original" and not (scaled and ("_Unsigned" in packing or not can_scale)):
        return Encoding(np.dtype(about.dtype), about.attrs, limits)
    dropped = PACKING + _IN_STORED_UNITS * scaled
    attrs = {key: value for key, value in about.attrs.items() if key not in dropped}
    if choice == "original":
        choice = np.result_type(about.dtype, np.float32).name
    return Encoding(np.dtype(choice), attrs, limits)
