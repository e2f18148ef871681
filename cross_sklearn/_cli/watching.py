"""What the values that were read show: their range, and whether they are an atlas of labels."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .._base.checks import as_numbers
from .._base.types import Array
from .._io.sources.arrays import MappedSource
from .._io.sources.base import Source
from .._io.sources.selection import Selection
from .._tensor.windows import Box

_SAMPLE = 100_000  # pairs of neighbours in each block and along each axis, about
_AGREEMENT = 0.5  # beyond chance. Neighbours in a scan reach a tenth, and in an atlas over 0.8
_FEWEST_PAIRS = 20


class WatchedSource(MappedSource):
    """A source that takes note of the values that are read from it.

    An atlas shows in how often an entry equals its neighbour. Only entries that are next to each
    other in the tensor are compared, so the share means the same whichever entries are read.
    """

    def __init__(self, source: Source) -> None:
        super().__init__(source, self._note_range)
        self._low, self._high, self._whole = math.inf, -math.inf, True
        self._pairs = self._equal = self._by_chance = 0.0

    def _read(self, selections: Sequence[Selection]) -> list[Array]:
        blocks = super()._read(selections)
        for selection, block in zip(selections, blocks, strict=True):
            steps = [np.abs(np.diff(table, axis=0)).sum(axis=1) for table in selection.tables]
            self._count_pairs(block, [np.flatnonzero(step == 1) for step in steps])
        return blocks

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        for block in super()._read_boxes(boxes):
            self._count_pairs(block, [np.arange(length - 1) for length in block.shape])
            yield block

    def _note_range(self, block: Array) -> Array:
        values = as_numbers(block, "The tensor")
        values = values[np.isfinite(values)].astype(float)
        if len(values):
            self._low, self._high = min(self._low, values.min()), max(self._high, values.max())
            self._whole = self._whole and bool(np.all(values == np.rint(values)))
        return block

    def _count_pairs(self, block: Array, starts: Sequence[Array]) -> None:
        """Count equal neighbours. ``starts[axis]`` lists the slices that the next one adjoins."""
        for axis, first in enumerate(starts):
            if not self._whole or len(first) == 0:
                continue
            slices = np.moveaxis(block, axis, 0)
            first = first[:: 1 + len(first) * math.prod(slices.shape[1:]) // _SAMPLE]
            pairs = np.column_stack([slices[first].ravel(), slices[first + 1].ravel()])
            pairs = pairs[np.isfinite(pairs).all(axis=1)]
            if len(pairs):
                # The most frequent value may be a background, which repeats in any image.
                labels, counts = np.unique(pairs, return_counts=True)
                pairs = pairs[np.all(pairs != labels[counts.argmax()], axis=1)]
                shares = np.unique(pairs, return_counts=True)[1] / max(pairs.size, 1)
                self._pairs += len(pairs)
                self._equal += np.sum(pairs[:, 0] == pairs[:, 1])
                self._by_chance += len(pairs) * np.sum(shares**2)

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest value."""
        return (float(self._low), float(self._high)) if self._low <= self._high else (0.0, 0.0)

    def saw_atlas(self) -> bool:
        """Tell whether the values are whole numbers that stay the same over regions."""
        excess, room = self._equal - self._by_chance, self._pairs - self._by_chance
        return self._whole and room > _FEWEST_PAIRS and excess > _AGREEMENT * room
