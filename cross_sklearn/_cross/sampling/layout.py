"""Index arithmetic of a cross: where each entry lies in the blocks and in the table."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..._base.memory import check_fits
from ..._base.rows import find_keys, row_keys, without
from ..._base.types import Array, Shape
from ..._io.sources.selection import Selection, all_rows

_ROWS_AT_ONCE = 1 << 16


class Layout:
    """A valid, sorted cross.

    Its entries are numbered: first the body, then the part of each arm outside the body, all in
    C order. That number is an entry's *slot*.
    """

    def __init__(self, shape: Shape, body: Sequence[Array], fibers: Sequence[Array]) -> None:
        self.shape, self.body, self.fibers = shape, tuple(body), tuple(fibers)
        self.body_size = tuple(len(indices) for indices in body)
        self.n_fibers = tuple(len(lines) for lines in fibers)
        sizes = zip(shape, self.body_size, self.n_fibers, strict=True)
        parts = [0, math.prod(self.body_size), *((p - m) * g for p, m, g in sizes)]
        #: The first slot of the body and of each arm, then the number of entries.
        self.offsets = tuple(itertools.accumulate(parts))
        #: For each mode, the fibers' columns in the unfolded body, in increasing order.
        self.columns = tuple(fiber_columns(self.body, t, f) for t, f in enumerate(fibers))

    def outside(self, mode: int) -> Array:
        """Return the indices of a mode that are not in the body."""
        return np.delete(np.arange(self.shape[mode]), self.body[mode])

    def check_fits(self, numbers_per_entry: int = 1) -> None:
        """Refuse a cross that memory cannot hold."""
        advice = "Choose a smaller body, fewer fibers or a smaller budget."
        check_fits((self.offsets[-1], numbers_per_entry), 8, "The cross", advice)

    def selections(self) -> list[Selection]:
        """Return the body, and each arm outside it."""
        self.check_fits()
        arms = [Selection.fibers(t, self.outside(t), f) for t, f in enumerate(self.fibers)]
        return [Selection.grid(self.body), *arms]

    def table_slots(self) -> Array:
        """Return the slot of each row of the table.

        Neighbouring slots land a golden-ratio step apart in the table. So every contiguous fold
        takes an even part of each fiber and slice, which a shuffle would do only on average.
        """
        count = self.offsets[-1]
        stride = round(count * (math.sqrt(5) - 1) / 2)
        while math.gcd(stride, count) != 1:
            stride += 1
        return np.arange(count, dtype=np.uint64) * pow(stride, -1, count) % count

    def table(self) -> Array:
        """Return the coordinates of all entries, in the order of ``table_slots``."""
        self.check_fits(2 * len(self.shape))
        return all_rows(self.selections()).take(self.table_slots().view(np.int64), axis=0)

    def on_indices(self, used: Sequence[Array]) -> "Layout | None":
        """Return the cross in the tensor of only these indices, or None if too little is left."""
        shape = tuple(len(indices) for indices in used)
        if shape == self.shape:
            return self
        body = [np.flatnonzero(np.isin(u, part)) for u, part in zip(used, self.body, strict=True)]
        fibers = []
        for mode, lines in enumerate(self.fibers):
            pairs = zip(without(tuple(used), mode), lines.T, strict=True)
            renumbered = np.column_stack([find_keys(indices, column) for indices, column in pairs])
            fibers.append(renumbered[(renumbered >= 0).all(axis=1)])
        return Layout(shape, body, fibers) if all(map(len, (*body, *fibers))) else None

    def locate(self, rows: Array) -> Array:
        """Return the slot of each row, or -1 off the cross."""
        slots = np.empty(len(rows), dtype=np.int64)
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            slots[start : start + _ROWS_AT_ONCE] = self._locate(rows[start : start + _ROWS_AT_ONCE])
        return slots

    def _locate(self, rows: Array) -> Array:
        places = np.empty(rows.shape[::-1], dtype=np.int64)
        outside = np.empty(places.shape, dtype=bool)
        for mode, indices in enumerate(self.body):
            places[mode] = np.searchsorted(indices, rows[:, mode])
            outside[mode] = indices.take(places[mode], mode="clip") != rows[:, mode]
        n_outside = outside.sum(axis=0, dtype=np.int16)
        slots = np.where(n_outside == 0, row_keys(places.T, self.body_size), -1)
        for mode, columns in enumerate(self.columns):
            on_arm = np.flatnonzero(outside[mode] & (n_outside == 1))
            others = np.delete(places[:, on_arm], mode, axis=0).T
            fiber = find_keys(columns, row_keys(others, without(self.body_size, mode)))
            row = rows[on_arm, mode] - places[mode, on_arm]
            slot = self.offsets[mode + 1] + row * len(columns) + fiber
            slots[on_arm] = np.where(fiber < 0, -1, slot)
        return slots


def fiber_columns(body: tuple[Array, ...], mode: int, fibers: Array) -> Array:
    """Return the columns of the unfolded body on which the fibers lie."""
    others = without(body, mode)
    places = [np.searchsorted(indices, c) for indices, c in zip(others, fibers.T, strict=True)]
    return row_keys(np.column_stack(places), tuple(len(indices) for indices in others))


def column_fibers(body: tuple[Array, ...], mode: int, columns: Array) -> Array:
    """Return the fibers that lie on these columns of the unfolded body."""
    others = without(body, mode)
    places = np.unravel_index(columns, [len(indices) for indices in others])
    return np.column_stack([indices[k] for indices, k in zip(others, places, strict=True)])


def through_body(fibers: Array, others: tuple[Array, ...]) -> Array:
    """Tell which fibers pass through the body, given its indices on the other modes."""
    hits = [np.isin(column, indices) for column, indices in zip(fibers.T, others, strict=True)]
    return np.logical_and.reduce(hits)
