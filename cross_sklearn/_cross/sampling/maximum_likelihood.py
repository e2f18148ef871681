"""The cross that best explains a table with gaps and rows off it.

The model: an entry is present with one probability on the cross, and a lower one off it. Body
indices and fibers are chosen in turn to raise its likelihood, each at a price for naming it.
"""

import math

import numpy as np

from ..._base.rows import row_keys, without
from ..._base.types import Array, Shape
from .layout import Layout

_SWEEPS = 8
#: A cross of which less is measured is mostly gaps, and better treated as scattered entries.
LEAST_COVERAGE = 1 / 3
_FEW_OFF = 0.1  # but it is still found, if no more than this fraction of the rows lies off it
_LEAST_CONTRAST = 2.0  # how much denser the cross must be than the rest
_LEAST_EVIDENCE = 3.0  # the logarithm of the odds against chance


def maximum_likelihood_cross(rows: Array, shape: Shape) -> Layout | None:
    """Return the cross in distinct rows that use every index, or None if none stands out."""
    inside = [_fuller_slices(np.bincount(column)) for column in rows.T]
    layout, evidence = _Search(rows, shape, inside).run()
    return layout if evidence > _LEAST_EVIDENCE else None


def _fuller_slices(counts: Array) -> Array:
    """Split the slices in two by the logarithm of their counts, as Otsu's threshold does."""
    levels = np.sort(np.log(counts + 1.0))
    if levels[0] == levels[-1]:
        return np.ones(len(counts), dtype=bool)
    lower = np.arange(1, len(levels))
    between = np.cumsum(levels - levels.mean())[:-1] ** 2 / (lower * lower[::-1])
    between[levels[:-1] == levels[1:]] = -1
    return counts > round(math.exp(levels[between.argmax()]) - 1)


class _Search:
    def __init__(self, rows: Array, shape: Shape, inside: list[Array]) -> None:
        self.rows, self.shape, self.inside = rows, shape, inside
        self.outside = np.array(
            [~part[column] for part, column in zip(inside, rows.T, strict=True)]
        )
        self.size = math.prod(shape)
        self.n_on = int(np.count_nonzero(self.outside.sum(axis=0) <= 1))
        # The first guess: the body's density on the cross, and that of what no cross could hold.
        sizes = [int(part.sum()) for part in inside]
        near = math.prod(sizes) * (1 + sum(p / m - 1 for p, m in zip(shape, sizes, strict=True)))
        in_body = np.count_nonzero(~self.outside.any(axis=0))
        self._set_densities(in_body / math.prod(sizes), self.size - int(min(near, 1e300)))

    def run(self) -> tuple[Layout | None, float]:
        """Climb to a cross, and return it with its evidence."""
        for _ in range(_SWEEPS):
            before = np.concatenate(self.inside)
            layout = self.layout() if all(map(self.update, range(len(self.shape)))) else None
            if layout is None:
                return None, -math.inf
            if self.estimate(layout) and np.array_equal(before, np.concatenate(self.inside)):
                break
        assert layout is not None
        return layout, self.evidence(layout)

    def _set_densities(self, on: float, room_off: int) -> None:
        self.on = min(max(on, 0.05), 0.95)
        off = (len(self.rows) - self.n_on + 0.5) / min(max(room_off, 1), 10**300)
        self.off = min(off, self.on / _LEAST_CONTRAST)

    def _gain(self, present: Array | int, size: float) -> Array:
        """Return the log-likelihood gained by counting a set of entries as on the cross."""
        absent = math.log1p(-self.on) - math.log1p(-self.off)
        return np.asarray(present * math.log(self.on / self.off) + (size - present) * absent)

    def _lines(self, mode: int, free: int | None = None) -> tuple[Array, Array]:
        """Return a row on each line along ``mode``, and the gain of making that line a fiber.

        The lines are those through the body, but anywhere in the mode ``free``.
        """
        n_outside = self.outside.sum(axis=0, dtype=np.int16)
        if free is not None:
            n_outside -= self.outside[free]
        members = np.flatnonzero(self.outside[mode] & (n_outside == 1))
        keys = row_keys(np.delete(self.rows[members], mode, axis=1), without(self.shape, mode))
        _, first, counts = np.unique(keys, return_index=True, return_counts=True)
        n_lines = math.prod(int(part.sum()) for part in without(tuple(self.inside), mode))
        gain = self._gain(counts, int(np.sum(~self.inside[mode]))) - math.log(n_lines) / 2
        return self.rows[members[first]], gain

    def update(self, mode: int) -> bool:
        """Choose the body indices of one mode anew. Tell whether any are left."""
        lines, gains = self._lines(mode)
        others = without(self.shape, mode)
        fibers = row_keys(np.delete(lines[gains > 0], mode, axis=1), others)
        near = self.rows[~np.delete(self.outside, mode, axis=0).any(axis=0)]
        spare = near[~np.isin(row_keys(np.delete(near, mode, axis=1), others), fibers), mode]
        n_lines = math.prod(float(part.sum()) for part in without(tuple(self.inside), mode))
        gain = self._gain(np.bincount(spare, minlength=self.shape[mode]), n_lines - len(fibers))
        for other in without(tuple(range(len(self.shape))), mode):
            lines, gains = self._lines(other, free=mode)
            gain += np.bincount(lines[:, mode], np.maximum(gains, 0), self.shape[mode])
        self.inside[mode] = np.where(gain == 0, self.inside[mode], gain > 0)
        self.outside[mode] = ~self.inside[mode][self.rows[:, mode]]
        return bool(self.inside[mode].any())

    def layout(self) -> Layout | None:
        """Return the present body with its best fibers, if it has some in every mode."""
        body = tuple(np.flatnonzero(part) for part in self.inside)
        if math.prod(len(part) for part in body) > 20 * len(self.rows):
            return None
        fibers = []
        for mode, part in enumerate(self.inside):
            if part.all():
                grid = np.meshgrid(*without(body, mode), indexing="ij")
                fibers.append(np.column_stack([axis.ravel() for axis in grid]))
            else:
                lines, gains = self._lines(mode)
                fibers.append(np.delete(lines[gains > 0], mode, axis=1))
        return Layout(self.shape, body, fibers) if all(len(lines) for lines in fibers) else None

    def estimate(self, layout: Layout) -> bool:
        """Estimate the two densities anew. Tell whether the rows on the cross stayed as many."""
        before, self.n_on = self.n_on, int(np.count_nonzero(layout.locate(self.rows) >= 0))
        self._set_densities(self.n_on / layout.offsets[-1], self.size - layout.offsets[-1])
        return before == self.n_on

    def evidence(self, layout: Layout) -> float:
        """Return the log-odds of this cross against chance, its description paid for."""
        n_cross, n_off = layout.offsets[-1], len(self.rows) - self.n_on
        rest = n_off / max(self.size - n_cross, 1)
        least = LEAST_COVERAGE * (n_off > _FEW_OFF * len(self.rows))
        if self.n_on / n_cross < max(least, _LEAST_CONTRAST * rest):
            return -math.inf
        sizes = zip(self.shape, layout.body_size, layout.n_fibers, strict=True)
        lines = math.prod(layout.body_size)
        price = sum(_log_choose(p, m) + _log_choose(lines // m, g) for p, m, g in sizes)
        as_cross = _log_choose(n_cross, self.n_on) + _log_choose(self.size - n_cross, n_off)
        return _log_choose(self.size, len(self.rows)) - as_cross - price


def _log_choose(total: int, count: int) -> float:
    if total > 10**6 * max(count, 1):  # the difference of two huge logarithms would be lost
        return count * math.log(total) - math.lgamma(count + 1)
    return math.lgamma(total + 1) - math.lgamma(count + 1) - math.lgamma(total - count + 1)
