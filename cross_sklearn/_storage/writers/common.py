"""What the writers share."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._base.progress import counted
from ..._base.types import Array, Shape
from ..._sources.base import Box
from ..._sources.contents import Contents, Variable, as_string
from ..._tensor.evaluate import tile_shape, tiles
from ..._tensor.tucker import SLAB_SIZE


def boxes_of(shape: Shape, grain: Any = None, fortran: bool = False) -> Iterator[Box]:
    """Yield boxes of bounded size that cover an array, each in whole chunks of the ``grain``."""
    if 0 in shape:
        return iter(())
    boxes = list(tiles(shape, tile_shape(shape, SLAB_SIZE, grain, fortran), fortran))
    return counted(boxes, len(boxes))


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
