"""Which places of an array file are filled, as ``--where`` names them."""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.types import Array
from ..._base.warn import listed
from ..._tensor.windows import Box, boxes_of, shape_of
from ..axis import dims_to_reduce
from .contents import Contents, Variable


@dataclass(frozen=True, eq=False)
class Where:
    """A variable that marks the entries to fill: by equalling ``value``, or else by not being 0.

    Only its ``bits`` count, if a word of its ``flag_masks`` gives any.
    """

    path: str
    variable: Variable
    value: float | None = None
    bits: int | None = None

    @classmethod
    def of(cls, contents: Contents, flag: Any, beside: str, file: Path) -> "Where":
        """Check a name and a value or None. The name is first sought ``beside`` a variable."""
        name, value = flag
        if (path := contents.find(name, beside)) is None:
            same = [key for key in contents.variables if key.endswith(f"/{name}")]
            path = same[0] if len(same) == 1 else None
        if path is None or contents.variables[path].dtype.kind not in "biuf":
            names = listed([key for key in contents.variables if key]) or "no other"
            raise ValueError(f"--where {name}: {file} has no such numeric array. It has {names}.")
        variable = contents.variables[path]
        where = cls(path, variable, *(() if value is None else _meaning(value, variable, name)))
        if not any(where._marks(box).any() for box in boxes_of(variable.shape)):
            wanted = "other than 0" if value is None else f"equal to {value}"
            raise ValueError(f"--where {name}: no entry is {wanted}, so nothing would be filled.")
        return where

    def _marks(self, box: Box) -> Array:
        values = self.variable.packing.decode(np.asarray(self.variable.read(box))).astype(float)
        is_known = ~np.isnan(values)
        if self.bits is not None:
            values = np.nan_to_num(values).astype(np.int64) & self.bits
        if self.value is None:
            return is_known & (values != 0)
        rounding = 1e-7 * (not self.value.is_integer())
        return is_known & np.isclose(values, self.value, rtol=rounding, atol=0)

    def over(self, target: Variable, mask: Any) -> Any:
        """Return an empty ``mask`` of a variable's shape with these marks.

        Axes are matched by name, or else from the last. Along an axis that the variable lacks, one
        marked entry is enough.
        """
        own, order = self.variable, len(target.shape)
        axes: list[int | None] = list(range(order - len(own.shape), order))
        if own.dims and target.dims and all(own.dims + target.dims):
            absent_dims = dims_to_reduce(own.dims, target.dims)
            axes = [None if dim in absent_dims else target.dims.index(dim) for dim in own.dims]
        pairs = list(zip(axes, own.shape, strict=True))
        if any(t is not None and (t < 0 or p not in (1, target.shape[t])) for t, p in pairs):
            raise ValueError(
                f"--where {self.path} has shape {own.shape}, which does not broadcast to "
                f"{target.shape}."
            )
        shared = [t for t in axes if t is not None]
        for box in boxes_of(mask.shape):
            part = tuple(slice(0, p) if t is None or p == 1 else box[t] for t, p in pairs)
            marks = self._marks(part).any(axis=tuple(k for k, t in enumerate(axes) if t is None))
            absent = [t for t in range(len(box)) if t not in shared]
            marks = np.expand_dims(np.transpose(marks, np.argsort(shared)), absent)
            mask[box] = np.broadcast_to(marks, shape_of(box))
        return mask


def _meaning(text: str, variable: Variable, name: str) -> tuple[float | None, int | None]:
    """Read a number, or the value and the bits that a flag's attributes give for a word."""
    attrs, text = variable.attrs, text.removeprefix("=")  # as in land==0
    words = str(attrs.get("flag_meanings", "")).split()
    values, masks = (np.ravel(attrs.get(key, ())).tolist() for key in ("flag_values", "flag_masks"))
    meanings = dict(zip(words, itertools.zip_longest(map(float, values), masks), strict=False))
    if (word := text if text in meanings else text.lower()) in meanings:
        return meanings[word]
    try:
        return float({"true": 1, "false": 0}.get(word, text)), None
    except ValueError:
        others = f", or one of {', '.join(meanings)}" if meanings else ""
        raise ValueError(f"--where {name}={text}: give a number{others}.") from None
