"""What the reads of ``compress`` show of their source: its codes, its gaps and its domain."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .._base.checks import as_numbers
from .._base.rows import thinned
from .._base.types import Array
from .._domains.codes import Codes, Tally
from .._domains.declared import Declared
from .._domains.evidence import settle_domain
from .._domains.kinds import Domain
from .._io.sources.arrays import MappedSource
from .._io.sources.base import Source
from .._io.sources.selection import Selection
from .._tensor.windows import Box

_SAMPLE = 2**14  # entries that are kept of each block


class WatchedSource(MappedSource):
    """A source whose codes are gaps, as far as the values read until then show them."""

    def __init__(self, source: Source) -> None:
        super().__init__(source, self._watch)
        self._tally, self._pairs = Tally.of(np.empty((0, 1))), [np.empty((2, 0))]
        self._low, self._high, self.has_gaps = np.inf, -np.inf, False

    @property
    def codes(self) -> Codes:
        """The codes so far."""
        return self._tally.codes([])

    def _watch(self, block: Array) -> Array:
        if (block := as_numbers(block, self._label)).size == 0 or np.isinf(block).any():
            return block  # which its reader refuses
        self._tally += Tally.of((block := block.astype(float, copy=False)).reshape(-1, 1))
        if (codes := self.codes).count:
            block = codes.removed(block)
        self._low = np.fmin.reduce(block, None, initial=self._low)
        self._high = np.fmax.reduce(block, None, initial=self._high)
        self.has_gaps |= bool(np.isnan(block).any())
        return block

    def _read(self, selections: Sequence[Selection]) -> list[Array]:
        blocks = super()._read(selections)
        for selection, block in zip(selections, blocks, strict=True):
            self._keep(block.ravel(), np.abs(np.diff(selection.rows(), axis=0)).sum(axis=1) == 1)
        return blocks

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        for block in super()._read_boxes(boxes):
            self._keep(block.ravel(), np.arange(1, block.size) % block.shape[-1] > 0)
            yield block

    def _keep(self, values: Array, adjoins: Array) -> None:
        """Keep some values, each with the next one if that is its neighbour in the tensor."""
        at = thinned(len(adjoins), _SAMPLE)
        self._pairs.append(np.array([values[at], np.where(adjoins[at], values[at + 1], np.nan)]))

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest value."""
        return (float(self._low), float(self._high)) if self._low <= self._high else (0.0, 0.0)

    def domain(self, declared: Declared) -> Domain:
        """Return the classes or the interval that the values show."""
        before, after = np.hstack(self._pairs)
        values, both = np.append(before[~np.isnan(before)], self.limits), ~np.isnan(before + after)
        return settle_domain(declared, values, (before[both], after[both]))
