"""Samples that are held together, each of which is judged by what the others teach.

With more entries than samples, a sample explains itself. So its gaps are filled, and its errors are
measured, by a summary that leaves it out.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._base.types import Array, Shape
from .summary import Summary
from .tensor_normal import ROUGHLY, TensorNormal

#: With fewer, the others of a sample show no spread.
FEWEST_SAMPLES = 3
_FOLDS = 4
_LEFT, _MOST_SWEEPS = 0.03, 8  # a sweep leaves about the gaps' fraction of the error in them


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
        """Return the other samples. Their gaps are filled anew, or they would tell of these."""
        return Batch.of(np.delete(self.table, rows, axis=0), self.shape).completed(1)

    def summary(self) -> Summary:
        """Return the summary of these samples and the earlier ones."""
        own = Summary.of(self.filled, ~np.isnan(self.table), self.shape)
        return own if self.earlier is None else self.earlier + own

    def folds(self, anew: bool = True) -> Iterator[tuple[slice, Summary]]:
        """Yield each sample once, among some rows, with the summary of the others.

        Unless those are filled ``anew``, their gaps keep a trace of these rows.
        """
        if self.earlier is not None:
            yield slice(None), self.earlier
        elif len(self.table) >= FEWEST_SAMPLES:
            for rows in (np.s_[k::_FOLDS] for k in range(min(_FOLDS, len(self.table)))):
                yield rows, (self.without(rows) if anew else self._others(rows)).summary()

    def _others(self, rows: slice) -> "Batch":
        """Return the other samples, as they are filled now."""
        table, filled = (np.delete(part, rows, axis=0) for part in (self.table, self.filled))
        return Batch(table, filled, self.shape)

    def completed(self, most_sweeps: int = _MOST_SWEEPS) -> "Batch":
        """Return the batch with each gap at its mean given the rest of its sample."""
        batch, gaps = replace(self, filled=self.filled.copy()), np.isnan(self.table)
        gaps &= ~gaps.all(axis=0) if self.earlier is None else self.earlier.counts > 0
        sweeps = math.ceil(math.log(_LEFT, gaps.mean())) if gaps.any() else 0
        for _ in range(min(sweeps, most_sweeps if self.earlier is None else 1)):
            for rows, others in batch.folds(anew=False):
                wanted = np.arange(len(gaps))[rows][gaps[rows].any(axis=1)]
                model = TensorNormal(others, tolerance=ROUGHLY)
                means = model.conditional(self.table[wanted])[0]
                batch.filled[wanted] = np.where(gaps[wanted], means, batch.filled[wanted])
        return batch
