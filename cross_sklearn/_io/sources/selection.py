"""Which entries to read."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.rows import extent, group_rows, row_keys
from ..._base.types import Array, Shape


@dataclass(frozen=True)
class Selection:
    """Every combination of one row from each of some coordinate tables.

    Table k holds coordinates on the modes ``modes[k]`` and becomes axis k of the values read.
    Grids, bundles of fibers and lists of entries all have this form, and none needs a coordinate
    for each entry until a source asks for that.
    """

    modes: tuple[tuple[int, ...], ...]
    tables: tuple[Array, ...]

    @classmethod
    def grid(cls, indices: Sequence[Array]) -> "Selection":
        """Select the product of one index list for each mode."""
        return cls(tuple((t,) for t in range(len(indices))), tuple(i[:, None] for i in indices))

    @classmethod
    def fibers(cls, mode: int, indices: Array, coordinates: Array) -> "Selection":
        """Select ``indices`` along ``mode`` at each row of ``coordinates`` on the other modes."""
        others = tuple(t for t in range(coordinates.shape[1] + 1) if t != mode)
        return cls(((mode,), others), (indices[:, None], coordinates))

    @classmethod
    def points(cls, rows: Array) -> "Selection":
        """Select single entries."""
        return cls((tuple(range(rows.shape[1])),), (rows,))

    @property
    def shape(self) -> Shape:
        """The shape of the values."""
        return tuple(len(table) for table in self.tables)

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    def index(self) -> tuple[Array, ...]:
        """Return one index array for each mode. Together they broadcast to ``shape``."""
        index = {}
        for axis, (modes, table) in enumerate(zip(self.modes, self.tables, strict=True)):
            along = [len(table) if k == axis else 1 for k in range(len(self.tables))]
            index.update({mode: table[:, k].reshape(along) for k, mode in enumerate(modes)})
        return tuple(index[mode] for mode in range(len(index)))

    def rows(self) -> Array:
        """Return the coordinates of every entry, in C order of ``shape``."""
        index = self.index()
        rows = np.empty((*self.shape, len(index)), dtype=np.int64)
        for mode, column in enumerate(index):
            rows[..., mode] = column
        return rows.reshape(-1, len(index))

    def split(self, tile: Shape) -> Iterator[tuple[Shape, tuple[Array, ...], "Selection"]]:
        """Yield each tile that is hit, where its values belong, and its part in its own frame."""
        if self.size == 0:
            return
        groups = []
        for modes, table in zip(self.modes, self.tables, strict=True):
            cells, local = np.divmod(table, [tile[mode] for mode in modes])
            members = group_rows(row_keys(cells, extent(cells)))
            groups.append([(cells[rows[0]].tolist(), rows, local[rows]) for rows in members])
        order = np.argsort([mode for modes in self.modes for mode in modes]).tolist()
        for parts in itertools.product(*groups):
            position = [k for cell, _, _ in parts for k in cell]
            yield (
                tuple(position[k] for k in order),
                tuple(rows for _, rows, _ in parts),
                Selection(self.modes, tuple(local for _, _, local in parts)),
            )


def all_rows(selections: Sequence[Selection]) -> Array:
    """Return the coordinates of several selections as one table."""
    return np.concatenate([selection.rows() for selection in selections])


def share_out(values: Array, selections: Sequence[Selection]) -> list[Array]:
    """Cut the values of ``all_rows(selections)`` into one array for each selection."""
    parts = np.split(values, np.cumsum([selection.size for selection in selections])[:-1])
    return [part.reshape(s.shape) for part, s in zip(parts, selections, strict=True)]
