"""Held-out members, on which crosses and mixtures are compared."""

from dataclasses import dataclass

import numpy as np

from .._base.rows import thinned
from .._base.types import Array
from .._models.samples.batch import Batch
from .._models.samples.summary import Summary
from .._models.samples.tensor_normal import MIXTURES, ROUGHLY, TensorNormal

_SCORED = 40_000  # cells in all folds


@dataclass(frozen=True, eq=False)
class Fold:
    """A ``table`` of members, the ``summary`` of the others, and the flat ``cells`` to score."""

    table: Array
    summary: Summary
    cells: Array

    def off(self, entries: Array) -> "Fold":
        """Return the fold that scores only the cells off a cross."""
        is_read = np.isin(self.cells % self.table.shape[1], entries)
        return Fold(self.table, self.summary, self.cells[~is_read])

    def errors(self, entries: Array, mixture: tuple[float, float] = MIXTURES[-1]) -> Array:
        """Return the errors at the cells, when the members are completed from some entries."""
        means = TensorNormal(self.summary, *mixture, ROUGHLY).means(entries, self.table[:, entries])
        return means.take(self.cells) - self.table.take(self.cells)

    def squared_error(self, entries: Array) -> float:
        """Return their sum of squares off those entries, under the default mixture."""
        return float(np.sum(self.off(entries).errors(entries) ** 2))


def folds_of(batch: Batch) -> list[Fold]:
    """Hold each member of a batch out once."""
    folds = []
    for rows, others in batch.folds():
        cells = np.flatnonzero(~np.isnan(table := batch.table[rows]) & (others.counts > 0))
        most = _SCORED * len(table) // len(batch.table)
        folds.append(Fold(table, others, cells[thinned(len(cells), most)]))
    return folds
