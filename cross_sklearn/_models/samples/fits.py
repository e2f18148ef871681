"""Two ways to learn normal distributions from a scaled table with gaps, by how wide it is.

With at least as many rows as features, or few of either, the covariance is a matrix, learnt by
expectation-maximisation. Otherwise it is that of a cohort, whose cost grows only with the features.
"""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..._base.types import Array, Shape
from .batch import Batch
from .normal import Normal
from .tensor_normal import MIXTURES, ROUGHLY, TensorNormal

_NARROW = 100  # features whose covariance is a matrix, however few the rows
_STEPS, _FOLD_STEPS = 10, 2  # of expectation-maximisation: from the start, and for each fold
_SHRINKAGES = (0.02, 0.5)  # towards the diagonal, if there are as many rows as features
_SCARCE = 0.5  # of the rows that the commonest feature has. Ten steps then leave a thousandth


class Fit(Protocol):
    """What the rows of a table teach."""

    def without(self, rows: slice) -> "Fit":
        """Return the fit to the other rows."""

    def resumed(self, table: Array) -> "Fit":
        """Return the fit to a table that is much like its own."""

    def candidates(self) -> list[Normal] | list[TensorNormal]:
        """Return the distributions for held-out cells to weigh. The last is the default."""

    def filled(self, count: int) -> Array:
        """Return the first rows with their gaps filled."""


def fit_rows(table: Array, shape: Shape | None) -> Fit:
    """Learn from a table in which every column has a known cell. ``shape`` is that of a row."""
    if table.shape[1] > max(len(table), _NARROW):
        return _Wide(Batch.of(table, shape or table.shape[1:]).completed())
    return _Tall(table, _moments(table, _start(table), _STEPS), shape)


@dataclass(frozen=True, eq=False)
class _Wide:
    batch: Batch
    tolerance: float = TensorNormal.tolerance

    def without(self, rows: slice) -> "_Wide":
        return _Wide(self.batch.without(rows), ROUGHLY)

    def resumed(self, table: Array) -> Fit:
        return fit_rows(table, self.batch.shape)

    def candidates(self) -> list[TensorNormal]:
        summary = self.batch.summary()
        return [TensorNormal(summary, *mixture, self.tolerance) for mixture in MIXTURES]

    def filled(self, count: int) -> Array:
        return self.batch.filled[:count]


@dataclass(frozen=True, eq=False)
class _Tall:
    table: Array
    moments: Normal
    shape: Shape | None

    def without(self, rows: slice) -> "_Tall":
        return self.resumed(np.delete(self.table, rows, axis=0))

    def resumed(self, table: Array) -> "_Tall":
        return replace(self, table=table, moments=_moments(table, self.moments, _FOLD_STEPS))

    def candidates(self) -> list[Normal]:
        (count, width), found = self.table.shape, []
        if self.shape is not None:
            batch = Batch(self.table, self.filled(count), self.shape)
            found = [Normal(*model.moments()) for model in _Wide(batch).candidates()]
        found += [self.moments.shrunk(x * min(width / count, 1.0) ** 0.5) for x in _SHRINKAGES]
        return [*found, _with_prior(self.moments, count)]

    def filled(self, count: int) -> Array:
        return _with_prior(self.moments, len(self.table)).conditional(self.table[:count])[0]


def _start(table: Array) -> Normal:
    """Return where expectation-maximisation starts: near its end for features that few rows have.

    A step goes only the known fraction of the way, so those are regressed on the others instead.
    """
    counts = np.sum(~np.isnan(table), axis=0)
    order, width = np.argsort(-counts, kind="stable"), int(np.sum(counts >= _SCARCE * counts.max()))
    normal, table = Normal(np.zeros(width), np.eye(width)), table[:, order]
    if width < len(counts):
        normal = _moments(table[:, :width], normal, _STEPS)
        filled = _with_prior(normal, len(table)).conditional(table[:, :width])[0]
        normal = normal.extended(filled, table[:, width:])
    back = np.argsort(order)
    return Normal(normal.mean[back], normal.covariance[np.ix_(back, back)])


def _moments(table: Array, normal: Normal, steps: int) -> Normal:
    for _ in range(steps):
        normal = _with_prior(normal, len(table)).moments(table)
    return normal


def _with_prior(moments: Normal, count: int) -> Normal:
    """Shrink as one sample with independent features would, and one more for every ten of those."""
    return moments.shrunk(min((1 + len(moments.mean) / 10) / count, 0.5))
