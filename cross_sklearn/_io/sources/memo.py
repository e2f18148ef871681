"""Remembering entries, so that none is paid for twice."""

import numpy as np

from ..._base.rows import distinct_entries, find_keys, row_keys
from ..._base.types import Array, Shape
from .base import Source, TableSource, read
from .selection import Selection


class Memo:
    """Values by coordinates."""

    def __init__(self, shape: Shape) -> None:
        self._shape = shape
        self._keys = row_keys(np.empty((0, len(shape)), dtype=np.int64), shape)
        self._values = np.empty(0)
        self._pending: list[tuple[Array, Array]] = []

    def __len__(self) -> int:
        return len(self._keys) + sum(len(keys) for keys, _ in self._pending)

    def add(self, rows: Array, values: Array) -> None:
        """Store distinct new rows."""
        self._pending.append((row_keys(rows, self._shape), values))

    def missing(self, rows: Array) -> Array:
        """Return the distinct rows that are not stored, sorted."""
        keys, first = np.unique(row_keys(rows, self._shape), return_index=True)
        return rows[first[self._find(keys) < 0]]

    def get(self, rows: Array) -> Array:
        """Return the values of some rows, with NaN for those not stored."""
        positions = self._find(row_keys(rows, self._shape))
        values = np.full(len(rows), np.nan)
        values[positions >= 0] = self._values[positions[positions >= 0]]
        return values

    def _find(self, keys: Array) -> Array:
        if self._pending:
            merged = np.concatenate([self._keys, *(new for new, _ in self._pending)])
            values = np.concatenate([self._values, *(new for _, new in self._pending)])
            order = np.argsort(merged, kind="stable")
            self._keys, self._values, self._pending = merged[order], values[order], []
        return find_keys(self._keys, keys)


class KnownSource(TableSource):
    """A table of entries, read as a tensor with gaps."""

    def __init__(self, rows: Array, values: Array, shape: Shape) -> None:
        super().__init__(shape)
        known = ~np.isnan(values)
        #: The distinct, sorted rows, and their values.
        self._known = distinct_entries(rows[known], values[known], None, self.shape)[:2]
        self._memo = Memo(self.shape)
        self._memo.add(*self._known)

    def _read_rows(self, rows: Array) -> Array:
        return self._memo.get(rows)


class RecordedSource(TableSource):
    """Another source, of which each entry is read once and counted."""

    def __init__(self, source: Source) -> None:
        super().__init__(source.shape)
        self._source, self._memo = source, Memo(source.shape)
        self._batches = [(np.empty((0, source.ndim), dtype=np.int64), np.empty(0))]

    @property
    def n_reads(self) -> int:
        """The number of distinct entries read."""
        return len(self._memo)

    def record(self) -> tuple[Array, Array]:
        """Return every entry that was read, in that order, with NaN for gaps."""
        rows, values = zip(*self._batches, strict=True)
        self._batches = [(np.concatenate(rows), np.concatenate(values))]
        return self._batches[0]

    def unread(self, rows: Array) -> Array:
        """Return the distinct entries that reading these would pay for."""
        return self._memo.missing(rows)

    def _read_rows(self, rows: Array) -> Array:
        new = self._memo.missing(rows)
        if len(new):
            self._batches.append((new, read(self._source, [Selection.points(new)])[0]))
            self._memo.add(*self._batches[-1])
        return self._memo.get(rows)
