"""Work on an array that goes block by block, so that it can run where the blocks are."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ..._base.types import Array, Shape
from ..._tensor.windows import Box, Windows, corner_of

Result = TypeVar("Result")

#: A function of a block's values (float64, NaN for gaps), its mask, and its first coordinates.
BlockFunction = Callable[[Array, Array, Shape], Result]
#: A function of the values and the first coordinates of a box, with that box.
BoxTask = tuple[Callable[[Array, Shape], Any], Box]


class Filled(NamedTuple):
    """A filled array and perhaps its error bars, or else draws of it, and some counts.

    So many ``gaps`` were filled, so many values were ``codes``, and so many places stay ``empty``.
    """

    arrays: list[Any]
    gaps: int
    codes: int = 0
    empty: int = 0


class WindowWork(Protocol):
    """Work that gives ``depth`` numbers for some entries of each window."""

    @property
    def windows(self) -> Windows:
        """The windows."""

    @property
    def depth(self) -> int:
        """The number of results for an entry, and of the arrays that come of them."""

    def selected(self, values: Array, mask: Array) -> Array:
        """Mark the entries of a block that need results."""

    def solve(self, values: Array, selected: Array, corner: Shape) -> tuple[Array, Any]:
        """Return a row of each result for those entries of a window, and a small note."""

    def finish(self, means: Array, values: Array, mask: Array, corner: Shape) -> Array:
        """Return a block of each of the arrays, given the weighted means of the results."""


def weighted_results(
    work: WindowWork, position: Shape, values: Array, selected: Array
) -> tuple[Array, Any]:
    """Return what a window adds to the weighted means of each result, and its note."""
    results, note = work.solve(values, selected, corner_of(work.windows.box(position)))
    layers = np.zeros((work.depth, *values.shape))
    weights = work.windows.weights(position)[selected]
    for layer, result in zip(layers, results, strict=True):
        layer[selected] = result * weights
    return layers, note


class Blockwise(Protocol):
    """An array and a mask of the same shape, cut into blocks."""

    shape: Shape
    mask: Any
    #: Whether all the values are in this machine's memory already.
    in_memory: bool

    def collect(self, function: BlockFunction[Result]) -> list[Result]:
        """Return the function's result for each block."""

    def map(self, function: BlockFunction[Array]) -> Any:
        """Return the array whose blocks are the function's results."""

    def along(
        self, axis: int, function: Any, *others: Any, length: int | None = None, dtype: Any = float
    ) -> Any:
        """Return the array of ``function(values, mask, *others)`` on blocks that hold a whole axis.

        Along it, the others may have any length, and the result has ``length`` or the values'.
        It may be one past the last axis, which only those arrays have that need it.
        """

    def with_parts(self, values: Any = None, mask: Any = None) -> "Blockwise":
        """Return blocks of other values, whose mask is all True, or of another mask, or of both."""

    def count_known(self, axis: int) -> Array:
        """Return the number of known values in each fiber along an axis."""

    def run(self, tasks: Sequence[BoxTask]) -> list[Any]:
        """Return the result of each of a few tasks."""

    def join(self, work: WindowWork) -> tuple[list[Any], list[Any] | None]:
        """Return the arrays of some work, and the windows' notes, or None if they run later."""
