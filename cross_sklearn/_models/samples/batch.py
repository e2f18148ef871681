"""Samples that are held together, each of which is judged by what the others teach.

With more entries than samples, a sample explains itself. So its gaps are filled, and its errors are
measured, by a summary that leaves it out.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._base.types import Array, Shape
from .summary import Summary
from .tensor_normal import TensorNormal

#: With fewer, the others of a sample show no spread.
FEWEST_SAMPLES = 3
_FOLDS, _SWEEPS = 4, 3


@dataclass(frozen=True, eq=False)
class Batch:
    """A ``table`` with a row for each sample and NaN for gaps, and a ``filled`` copy.

    ``earlier`` is the summary of the batches before it, if there were any.
    """

    table: Array
    filled: Array
    shape: Shape
    earlier: Summary | None = None

    @classmethod
    def of(cls, table: Array, shape: Shape, earlier: Summary | None = None) -> "Batch":
        """Start with each entry's mean in its gaps."""
        means = np.nansum(table, axis=0) / np.maximum(np.sum(~np.isnan(table), axis=0), 1)
        return cls(table, np.where(np.isnan(table), means, table), shape, earlier)

    def without(self, rows: slice) -> "Batch":
        """Return the other samples."""
        table, filled = (np.delete(part, rows, axis=0) for part in (self.table, self.filled))
        return replace(self, table=table, filled=filled)

    def summary(self) -> Summary:
        """Return the summary of these samples and the earlier ones."""
        own = Summary.of(self.filled, ~np.isnan(self.table), self.shape)
        return own if self.earlier is None else self.earlier + own

    def folds(self) -> Iterator[tuple[slice, Summary]]:
        """Yield each sample once, among some rows, with a summary that has seen none of those."""
        if self.earlier is not None:
            yield slice(None), self.earlier
        elif len(self.table) >= FEWEST_SAMPLES:
            for fold in range(min(_FOLDS, len(self.table))):
                yield (rows := np.s_[fold::_FOLDS]), self.without(rows).summary()

    def completed(self) -> "Batch":
        """Return the batch with each gap at its mean given the rest of its sample."""
        batch, gaps = replace(self, filled=self.filled.copy()), np.isnan(self.table)
        gaps &= ~gaps.all(axis=0) if self.earlier is None else self.earlier.counts > 0
        for _ in range((_SWEEPS if self.earlier is None else 1) if gaps.any() else 0):
            for rows, others in batch.folds():
                wanted = np.arange(len(gaps))[rows][gaps[rows].any(axis=1)]
                means = TensorNormal(others).conditional(self.table[wanted])[0]
                batch.filled[wanted] = np.where(gaps[wanted], means, batch.filled[wanted])
        return batch
