"""What the writers share."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...._base.types import Array, Shape
from ...._tensor.windows import Box, boxes_of
from ..contents import Contents, Variable, as_string


def slabs_of(
    variable: Variable, grain: Any = None, fortran: bool = False
) -> Iterator[tuple[Box, Array]]:
    """Yield those boxes with their stored numbers."""
    return ((box, variable.read(box)) for box in boxes_of(variable.shape, grain, fortran))


def chunks_of(variable: Variable) -> Shape | None:
    """Return the input's chunks, none of them longer than its axis."""
    if not (chunks := variable.storage.get("chunks")):
        return None
    return tuple(max(min(pair), 1) for pair in zip(chunks, variable.shape, strict=True))


def the_result(contents: Contents) -> Variable:
    """Return the one result, for a format that holds a single array."""
    (path,) = contents.results
    return contents.variables[path]


def plain_value(value: Any) -> Any:
    """Return an attribute as Python's own numbers, text and lists."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple):
        return [plain_value(item) for item in value]
    return as_string(value) if isinstance(value, bytes) else value
