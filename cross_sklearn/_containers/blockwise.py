"""Work on an array that goes block by block, so that it can run where the blocks are."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

from .._base.types import Array, Shape
from .._tensor.evaluate import tile_shape, tiles
from .._tensor.tucker import SLAB_SIZE

Result = TypeVar("Result")

#: A function of a block's values (float64, NaN for gaps), its mask, and its first coordinates.
BlockFunction = Callable[[Array, Array, Shape], Result]


class Blockwise(Protocol):
    """An array and a mask of the same shape, cut into blocks."""

    shape: Shape
    #: Whether the values are on this machine, so that a function may return all of them.
    in_memory: bool

    def collect(self, function: BlockFunction[Result]) -> list[Result]:
        """Return the function's result for each block."""

    def map(self, function: BlockFunction[Array]) -> Any:
        """Return the array whose blocks are the function's results."""

    def narrowed(self, axis: int, allows: Callable[[Array], Array]) -> "Blockwise":
        """Return the same values, masked also by a function of blocks that hold a whole axis."""


class InMemory:
    """A NumPy array. The blocks only bound the size of temporary arrays."""

    in_memory = True

    def __init__(self, values: Array, mask: Array) -> None:
        self.shape: Shape = values.shape
        self._values, self._mask = values, np.broadcast_to(mask, values.shape)
        self._boxes = list(tiles(self.shape, tile_shape(self.shape, SLAB_SIZE)))

    def collect(self, function: BlockFunction[Result]) -> list[Result]:
        """Return the function's result for each block."""
        return [self._apply(function, box) for box in self._boxes]

    def map(self, function: BlockFunction[Array]) -> Array:
        """Return the array whose blocks are the function's results."""
        result = np.empty(self.shape)
        for box in self._boxes:
            result[box] = self._apply(function, box)
        return result

    def narrowed(self, axis: int, allows: Callable[[Array], Array]) -> "InMemory":
        """Return the same values, masked also by a function of them."""
        return InMemory(self._values, self._mask & allows(self._values))

    def _apply(self, function: BlockFunction[Result], box: tuple[slice, ...]) -> Result:
        return function(self._values[box], self._mask[box], tuple(cut.start for cut in box))
