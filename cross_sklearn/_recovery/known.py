"""A table of known entries, and the sums over it that least squares needs."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from .._base.types import Array, Shape
from .._tensor import evaluate
from .._tensor.algebra import unfold

_BLOCK_SIZE = 1 << 18  # numbers in a block of work
_SMALL_RANK = 8  # up to this, the outer products of all rows are cheaper than a loop over slices


class Known:
    """Distinct entries. Every sum over them runs in blocks, so memory grows only with the rows."""

    def __init__(self, rows: Array, values: Array, shape: Shape) -> None:
        self.rows, self.values, self.shape = rows, values, shape

    def __len__(self) -> int:
        return len(self.values)

    def subset(self, keep: Array) -> "Known":
        """Return some of the entries."""
        return Known(self.rows[keep], self.values[keep], self.shape)

    def joined(self, other: "Known") -> "Known":
        """Return these entries followed by the other's."""
        rows, values = np.concatenate([self.rows, other.rows]), np.append(self.values, other.values)
        return Known(rows, values, self.shape)

    def residuals(self, core: Array, factors: Sequence[Array]) -> Array:
        """Return the values less those of a Tucker tensor."""
        return self.values - evaluate.entries(core, factors, self.rows)

    def slice_equations(
        self, core: Array, factors: Sequence[Array], mode: int
    ) -> tuple[Array, Array]:
        """Return, for each row of a factor, the normal equations of its least-squares change."""
        length, rank = factors[mode].shape
        grams, pulls = np.zeros((length, rank, rank)), np.zeros((length, rank))
        weights = unfold(core, mode).T
        for part in _blocks(self._orders[mode], max(len(weights), rank * min(rank, _SMALL_RANK))):
            rows = self.rows[part]
            features = _row_products(factors, rows, skip=mode) @ weights
            fitted = np.einsum("nr,nr->n", features, factors[mode][rows[:, mode]])
            starts = np.flatnonzero(np.diff(rows[:, mode], prepend=-1))
            slices = rows[starts, mode]
            pulls[slices] += np.add.reduceat(
                features * (self.values[part] - fitted)[:, None], starts
            )
            if rank <= _SMALL_RANK:
                grams[slices] += np.add.reduceat(features[:, :, None] * features[:, None], starts)
            else:
                for index, group in zip(slices, np.split(features, starts[1:]), strict=True):
                    grams[index] += group.T @ group
        return grams, pulls

    def core_gram(self, factors: Sequence[Array], size: int) -> Array:
        """Return the Gram matrix of the map from a core of ``size`` numbers to the entries."""
        gram = np.zeros((size, size))
        for part in _blocks(np.arange(len(self)), size):
            features = _row_products(factors, self.rows[part])
            gram += features.T @ features
        return gram

    def core_pull(self, factors: Sequence[Array], residuals: Array) -> Array:
        """Apply the transpose of that map, and return a flat core."""
        width = int(np.prod([factor.shape[1] for factor in factors[1:]]))
        pull = np.zeros((factors[0].shape[1], width))
        for part in _blocks(np.arange(len(self)), width):
            rows = self.rows[part]
            pull += (factors[0][rows[:, 0]].T * residuals[part]) @ _row_products(factors, rows, 0)
        return pull.ravel()

    @cached_property
    def _orders(self) -> list[Array]:
        return [np.argsort(column, kind="stable") for column in self.rows.T]


def _blocks(positions: Array, width: int) -> Iterator[Array]:
    step = max(_BLOCK_SIZE // max(width, 1), 16)
    return (positions[start : start + step] for start in range(0, len(positions), step))


def _row_products(factors: Sequence[Array], rows: Array, skip: int | None = None) -> Array:
    """Return the Kronecker product of the factors' rows at each entry."""
    product = np.ones((1, len(rows)))
    for mode, factor in enumerate(factors):
        if mode != skip:
            part = np.ascontiguousarray(factor.take(rows[:, mode], axis=0).T)
            product = (product[:, None] * part).reshape(-1, len(rows))
    return product.T
