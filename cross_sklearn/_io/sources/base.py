"""What every source can do, and the two ways of doing it."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.checks import (
    as_numbers,
    check_coordinates,
    check_real_dtype,
    check_shape,
    check_values,
)
from ..._base.levels import Levels
from ..._base.types import Array, Seed, Shape
from ..._tensor.evaluate import tile_box, tile_shape, tiles
from ..._tensor.windows import Box
from .selection import Selection, all_rows, share_out

Summand = Callable[[Array, Box], list[tuple[int, slice, Array]]]

SLAB_SIZE = 1 << 21  # entries held at a time in a pass over a whole source


class Source(ABC):
    """A tensor whose entries are read on demand, as float64, with NaN for gaps.

    Users see ``shape``, ``ndim`` and ``entries``. The rest of the package goes through the
    functions of this module, so that the way of reading stays private.
    """

    _grain: Shape | None = None  # the unit of storage, where that is more than an entry
    _fortran = False  # whether the first mode varies fastest in storage
    _levels: Levels | None = None  # the coordinates, where the source has any
    _decodes = False  # whether a pass decodes whole chunks, or a whole stream, on this machine
    _known: tuple[Array, Array] | None = None  # the entries, where it is only a list of them
    _seed: int | None = None  # stands in for random_state=None, so that a run can be resumed

    def __init__(self, shape: Any, dtype: Any = np.float64, label: str = "The tensor") -> None:
        check_real_dtype(dtype, label)
        if np.iterable(shape) and (len(shape := tuple(shape)) < 2 or 0 in shape):
            raise ValueError(f"{label} has shape {shape}, but needs at least 2 axes, none empty.")
        self.shape = check_shape(shape)
        self._label = label

    @property
    def ndim(self) -> int:
        """The number of modes."""
        return len(self.shape)

    def entries(self, X: ArrayLike) -> Array:
        """Read single entries.

        Parameters
        ----------
        X : array-like of shape (n, d)
            0-based coordinates.

        Returns
        -------
        ndarray of shape (n,)
            The values, with NaN for gaps.
        """
        return read(self, [Selection.points(check_coordinates(X, self.shape))])[0]

    @abstractmethod
    def _read(self, selections: Sequence[Selection]) -> list[Array]:
        """Read all selections in one pass."""

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        """Yield dense boxes, which are asked for in the order of storage."""
        for box in boxes:
            yield self._read([Selection.grid([np.arange(s.start, s.stop) for s in box])])[0]

    def _reduce(self, summand: Summand, shapes: Sequence[Shape]) -> list[Array]:
        totals = [np.zeros(shape) for shape in shapes]
        for box, slab in slabs(self):
            for k, rows, term in summand(slab, box):
                totals[k][rows] += term
        return totals

    def _run(self) -> AbstractContextManager[None]:
        """Return a context for several passes that count as one run."""
        return nullcontext()

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape})"


class TableSource(Source):
    """A source that is best asked for one table of coordinates."""

    @abstractmethod
    def _read_rows(self, rows: Array) -> Array:
        """Return the values at a table that is not empty."""

    def _read(self, selections: Sequence[Selection]) -> list[Array]:
        rows = all_rows(selections)
        return share_out(self._read_rows(rows) if len(rows) else np.empty(0), selections)


class TiledSource(Source):
    """A source that gives only dense boxes. Each tile that is hit is read once, in file order."""

    def _read(self, selections: Sequence[Selection]) -> list[Array]:
        tile = self._grain or tile_shape(self.shape, SLAB_SIZE // 4, fortran=self._fortran)
        outputs = [np.empty(selection.shape) for selection in selections]
        work = defaultdict(list)
        for output, selection in zip(outputs, selections, strict=True):
            for position, target, part in selection.split(tile):
                work[position].append((output, target, part))
        positions = sorted(work, key=lambda position: position[:: -1 if self._fortran else 1])
        blocks = self._read_boxes(tile_box(position, tile, self.shape) for position in positions)
        for position, block in zip(positions, blocks, strict=True):
            for output, target, part in work[position]:
                output[np.ix_(*target)] = as_numbers(block[part.index()], self._label)
        return outputs


def read(source: Source, selections: Sequence[Selection]) -> list[Array]:
    """Return the checked values of each selection, from one pass over the source."""
    blocks = source._read(selections)
    return [check_values(block, source._label, allow_nan=True) for block in blocks]


def paired_slabs(first: Source, second: Source) -> Iterator[list[Array]]:
    """Yield the same checked slabs of two sources, in the order of one that needs decoding."""
    like = second if second._decodes and not first._decodes else first
    for (_, one), (_, other) in zip(slabs(first, like), slabs(second, like), strict=True):
        yield [one, other]


def slabs(source: Source, like: Source | None = None) -> Iterator[tuple[Box, Array]]:
    """Yield the whole source once, as checked slabs that suit it, or one ``like`` it."""
    grain, fortran = (like or source)._grain, (like or source)._fortran
    boxes = list(tiles(source.shape, tile_shape(source.shape, SLAB_SIZE, grain, fortran), fortran))
    for box, slab in zip(boxes, source._read_boxes(boxes), strict=True):
        yield box, check_values(slab, source._label, allow_nan=True)


def read_whole(source: Source, zeros: Callable[[Shape, Any], Any] = np.empty) -> Any:
    """Return all of a source in a new array, decoded once and in its own order."""
    whole = zeros(source.shape, float)
    for box, slab in slabs(source):
        whole[box] = slab
    return whole


def source_levels(source: Source | None) -> Levels | None:
    """Return the source's coordinates, if it has any."""
    return None if source is None else source._levels


def listed_entries(source: Source) -> tuple[Array, Array] | None:
    """Return the rows and values of a source that is only a list of them."""
    return source._known


def with_levels(source: Source, levels: Levels | None) -> Source:
    """Give a newly opened source its coordinates, and return it."""
    source._levels = levels
    return source


def reduce_slabs(source: Source, summand: Summand, shapes: Sequence[Shape]) -> list[Array]:
    """Sum terms over all slabs, where the data lies.

    ``summand(slab, box)`` lists ``(k, rows, term)``: add ``term`` to those rows of total ``k``.
    """
    return source._reduce(summand, shapes)


def one_run(source: Source) -> AbstractContextManager[None]:
    """Return a context at whose end the source reports its failures, once for all passes."""
    return source._run()


def seed_for(source: Source | None, random_state: Seed) -> Seed:
    """Return ``random_state``, or without one the seed that the source keeps for resuming."""
    return source._seed if random_state is None and source is not None else random_state
