"""What a file says about its array, so that a result can be written in kind."""

from dataclasses import dataclass, field
from typing import Any

from .._base.types import Array

#: Attributes that say how values are stored, under the CF conventions.
PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")


@dataclass(frozen=True, eq=False)
class Description:
    """All but the values. ``attrs`` includes any packing, and ``dtype`` is the type as stored.

    A coordinate is its dimensions, its values as stored, and its attributes. ``limits`` are the
    lowest and highest value that were read. ``tiff`` holds arguments for tifffile's writer.
    """

    dtype: str = "float64"
    name: str = "data"
    dims: tuple[str, ...] = ()
    attrs: dict[str, Any] = field(default_factory=dict)
    file_attrs: dict[str, Any] = field(default_factory=dict)
    coords: dict[str, tuple[tuple[str, ...], Array, dict[str, Any]]] = field(default_factory=dict)
    nifti_header: bytes = b""
    nifti_extensions: tuple[tuple[int, bytes], ...] = ()
    tiff: dict[str, Any] = field(default_factory=dict)
    limits: tuple[float, float] | None = None
