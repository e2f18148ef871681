"""The strategy of single entries: first evenly spread, then where the models are least sure."""

import numpy as np
from scipy.stats import qmc

from .._base.rows import unknown_rows
from .._base.types import Array
from .._inference.infer import infer
from .._inference.plan import choose_plan
from .._inference.suggestions import most_informative
from .._io.sources.selection import Selection
from .._statistics.axes import Points
from .._statistics.splitters import keeping_every_slice, like_gaps, predefined
from .._tensor.tucker import zero_tensor
from .fits import Fit, FormulaFit, ModelFit
from .strategy import Strategy

_FIRST = 0.4  # the fraction of the budget that is read before there is a model to choose by
_GROWTH = 1.6  # of the reads, so that two more batches spend the rest
_CANDIDATES = 20_000  # random entries that stand for the tensor


class SinglesStrategy(Strategy):
    """Reads three batches or fewer, and fits the models after each."""

    def read(self, limit: int, fit: Fit | None) -> bool:
        """Read a batch, without entries that are likely to be gaps."""
        reads, done = self.reads, self.reads.count
        target = max(_GROWTH * done, _FIRST * limit)
        last = target * _GROWTH**0.5 > limit
        count = max(int(limit if last else target) - done, 0)
        known = reads.source.record()[0]
        rows = unknown_rows(reads.shape, known, max(_CANDIDATES, 4 * count), reads.rng)
        rows = rows[~reads.likely_gaps(rows)]
        if isinstance(fit, ModelFit):
            rows = rows[
                most_informative(fit.fitted, Points(fit.fitted.data.axes, rows), count, reads.rng)
            ]
        elif not reads.has_gaps():
            even = reads.source.unread(self._evenly_spread(count))
            rows = np.vstack([even, rows[~reads.among(rows, even)]])
        reads.read(Selection.points(rows[:count]))
        return last or reads.count == done

    def candidates(self, spent: bool) -> list[Fit]:
        """Return the blend of the models."""
        reads = self.reads
        if (data := reads.observations()) is None:
            nothing = reads.held_out[:0]
            return [FormulaFit(zero_tensor(reads.shape), 1.0, tuple(nothing.T), nothing)]
        held_out = data.marked(reads.held_out)
        more = next(like_gaps(data.entries)).held_out
        splitter = predefined(keeping_every_slice(data.entries, held_out | more))
        return [ModelFit(infer(data, choose_plan(data, reads.shape, splitter)), held_out)]

    def _evenly_spread(self, count: int) -> Array:
        """Return a Halton sequence, a little denser near the ends, where a fit is weakest."""
        shape = np.array(self.reads.shape)
        points = qmc.Halton(len(shape), seed=self.reads.rng).random(count)
        points = (points + (1 - np.cos(np.pi * points)) / 2) / 2
        return np.minimum(points * shape, shape - 1).astype(np.int64)
