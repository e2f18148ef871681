"""Overlapping windows that cover an array, and the weights that join their results smoothly."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._base.progress import counted
from .._base.types import Array, Shape
from .evaluate import tile_shape, tiles
from .tucker import SLAB_SIZE

Box = tuple[slice, ...]
_OVERLAP = 8  # neighbours share one index in so many
_LEAST_OVERLAP = 6  # or so many, as long as that is at most a quarter


@dataclass(frozen=True, eq=False)
class Windows:
    """Boxes that all have the same ``lengths``. Along mode t they begin at ``starts[t]``.

    A window's position is its number along each mode. An index lies in one window or in two.
    """

    shape: Shape
    lengths: Shape
    starts: tuple[Shape, ...]

    @classmethod
    def of(cls, shape: Shape, longest: Sequence[int]) -> "Windows":
        """Return the fewest and smallest windows that are no longer than ``longest``."""
        lengths, starts = [], []
        for size, most in zip(shape, longest, strict=True):
            overlap = max(most // _OVERLAP, min(_LEAST_OVERLAP, most // 4)) if most < size else 0
            count = math.ceil((size - overlap) / (most - overlap))
            lengths.append(length := math.ceil((size - overlap) / count) + overlap)
            starts.append(tuple(k * (size - length) // max(count - 1, 1) for k in range(count)))
        return cls(shape, tuple(lengths), tuple(starts))

    @property
    def counts(self) -> Shape:
        """The number of windows along each mode."""
        return tuple(map(len, self.starts))

    def positions(self) -> list[Shape]:
        """List every window."""
        return list(itertools.product(*map(range, self.counts)))

    def box(self, position: Shape) -> Box:
        """Return the slices of a window."""
        triples = zip(self.starts, position, self.lengths, strict=True)
        return tuple(slice(starts[k], starts[k] + length) for starts, k, length in triples)

    def tiles_of(self, rows: Array) -> Array:
        """Return for each entry the position of the last window that holds it.

        The entries that have the same one make up a tile. Tiles do not overlap.
        """
        pairs = zip(self.starts, rows.T, strict=True)
        return np.column_stack([np.searchsorted(s, column, "right") - 1 for s, column in pairs])

    def weights(self, position: Shape) -> Array:
        """Return a window's weight at each of its entries. It fades linearly across an overlap."""
        weights = []
        for starts, k, length in zip(self.starts, position, self.lengths, strict=True):
            middles = np.arange(length) + 0.5
            depths = [
                np.maximum(length / 2 - np.abs(middles + starts[k] - start - length / 2), 0)
                for start in (starts[k], *starts[max(k - 1, 0) : k], *starts[k + 1 : k + 2])
            ]
            weights.append(depths[0] / sum(depths))
        return np.asarray(math.prod(np.ix_(*weights)))


def corner_of(box: Box) -> Shape:
    """Return the first coordinates of a box."""
    return tuple(cut.start for cut in box)


def shape_of(box: Box) -> Shape:
    """Return the lengths of a box."""
    return tuple(cut.stop - cut.start for cut in box)


def box_of(corner: Shape, shape: Shape) -> Box:
    """Return the box of a shape that begins at a corner."""
    return tuple(slice(start, start + length) for start, length in zip(corner, shape, strict=True))


def boxes_of(shape: Shape, grain: Shape | None = None, fortran: bool = False) -> Iterator[Box]:
    """Yield boxes of bounded size that cover an array, each in whole chunks of the ``grain``."""
    if 0 in shape:
        return iter(())
    boxes = list(tiles(shape, tile_shape(shape, SLAB_SIZE, grain, fortran), fortran))
    return counted(boxes, len(boxes))


def count_known(shape: Shape, blocks: Iterable[tuple[Box, Array]], axis: int) -> Array:
    """Return how many values are not NaN in each fiber along an axis, given an array's blocks."""
    counts = np.zeros(np.delete(shape, axis), np.int64)
    for box, block in blocks:
        counts[box[:axis] + box[axis + 1 :]] += np.sum(~np.isnan(block), axis=axis)
    return counts


def common_part(first: Box, second: Box) -> tuple[Box, Box]:
    """Return where two boxes meet, counted from the corner of the first and of the second."""
    ends = [
        (max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True)
    ]

    def within(box: Box) -> Box:
        pairs = zip(ends, corner_of(box), strict=True)
        return tuple(slice(low - start, max(low, high) - start) for (low, high), start in pairs)

    return within(first), within(second)
