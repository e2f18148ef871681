"""What has been read so far: whole fibers in each mode, and the latest body."""

import math

import numpy as np

from .._base.rows import merge_repeats, without
from .._base.types import Array, Shape
from .._recovery.gaps import fill
from .._recovery.known import Known
from .._sampling.layout import column_fibers, fiber_columns, through_body
from .._sampling.pivoting import best_columns
from .._sources.base import Source, read
from .._sources.memo import RecordedSource
from .._sources.selection import Selection, all_rows
from .._tensor.algebra import peak, unfold, unit_of
from .planning import Purse


class Reading:
    """Unlike in a design, fibers from earlier rounds need not pass through the present body.

    ``body`` and ``arms`` have their gaps filled, and are in units of ``unit``.
    """

    def __init__(self, source: Source, rng: np.random.Generator) -> None:
        self.source, self.shape, self.rng = RecordedSource(source), source.shape, rng
        order = len(self.shape)
        self.indices: tuple[Array, ...] = (np.empty(0, dtype=np.int64),) * order
        self.fibers = [np.empty((0, order - 1), dtype=np.int64)] * order
        self.unit, self._peak = 1.0, 0.0
        self.body, self.arms = np.empty((0,) * order), [np.empty((p, 0)) for p in self.shape]
        self._raw_arms = list(self.arms)
        self._blocks: list[tuple[Selection, Array]] = []

    def purse(self, limit: int, keep_body: bool) -> Purse:
        """Return what is left of ``limit`` reads, and what is owned."""
        body = self.body.shape if keep_body else (0,) * len(self.shape)
        return Purse(self.shape, limit - self.source.n_reads, tuple(map(len, self.fibers)), body)

    def read_body(self, indices: tuple[Array, ...]) -> None:
        """Replace the body."""
        (raw,) = self._read([Selection.grid(indices)])
        self.indices, self.body = indices, fill(raw / self.unit)

    def read_fibers(self, new: list[Array]) -> None:
        """Add fibers to each mode."""
        parts = [Selection.fibers(t, np.arange(p), new[t]) for t, p in enumerate(self.shape)]
        for mode, raw in enumerate(self._read(parts)):
            if raw.size:
                self.fibers[mode] = np.concatenate([self.fibers[mode], new[mode]])
                self._raw_arms[mode] = np.hstack([self._raw_arms[mode], raw])
                self.arms[mode] = fill(self._raw_arms[mode] / self.unit)

    def telling_fibers(self, counts: Shape) -> list[Array]:
        """Return the body's fibers that add most to those read, to make up these counts."""
        new = []
        for mode, count in enumerate(counts):
            columns = self.rng.permutation(self.spare_columns(mode))  # ties fall at random
            count = min(count - len(self.fibers[mode]), len(columns))
            if count > 0:
                old = self.arms[mode][self.indices[mode]]
                offered = np.hstack([old, unfold(self.body, mode)[:, columns]])
                columns = columns[best_columns(offered, count, old.shape[1]) - old.shape[1]]
            new.append(column_fibers(self.indices, mode, columns[: max(count, 0)]))
        return new

    def fibers_through(self, row: Array) -> list[Array]:
        """Return the fibers through an entry that have not been read."""
        lines = [np.delete(row, mode)[None] for mode in range(len(row))]
        pairs = zip(self.fibers, lines, strict=True)
        return [new[:0] if (old == new).all(axis=1).any() else new for old, new in pairs]

    def spare_columns(self, mode: int) -> Array:
        """Return the columns of the unfolded body that lie on no fiber."""
        lines = self.fibers[mode]
        inside = lines[through_body(lines, without(self.indices, mode))]
        everything = np.arange(math.prod(without(self.body.shape, mode)))
        return np.delete(everything, fiber_columns(self.indices, mode, inside))

    def known(self) -> Known:
        """Return every entry of the fibers and of all bodies so far, but for gaps."""
        rows = all_rows([selection for selection, _ in self._blocks])
        values = np.concatenate([raw.ravel() for _, raw in self._blocks]) / self.unit
        present = ~np.isnan(values)
        return Known(*merge_repeats(rows[present], values[present], self.shape), self.shape)

    def _read(self, selections: list[Selection]) -> list[Array]:
        blocks = read(self.source, selections)
        self._blocks += zip(selections, blocks, strict=True)
        self._peak = max(self._peak, *map(peak, blocks))
        if (unit := unit_of(self._peak)) != self.unit:
            # In two steps, since the ratio of two units can leave the range of a float.
            self.body, *self.arms = (part * self.unit / unit for part in (self.body, *self.arms))
            self.unit = unit
        return blocks
