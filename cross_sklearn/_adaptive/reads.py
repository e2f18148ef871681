"""The entries that ``compress`` has read so far. Each is paid for once."""

from collections.abc import Callable

import numpy as np

from .._base.rows import distinct_entries, find_keys, row_keys
from .._base.types import Array
from .._inference.observations import Observations
from .._io.sources.base import Source, read
from .._io.sources.memo import RecordedSource
from .._io.sources.selection import Selection
from .gaps import likely_gaps


class Reads:
    """A source, with a record of what was read from it. ``report`` is told of each new count.

    ``held_out`` lists the entries that were read only as probes. No closed form has used them, and
    the models take them as their validation set.
    """

    def __init__(
        self, source: Source, rng: np.random.Generator, report: Callable[[int], object]
    ) -> None:
        self.source, self.shape, self.rng = RecordedSource(source), source.shape, rng
        self.held_out = np.empty((0, source.ndim), dtype=np.int64)
        self._report = report

    @property
    def count(self) -> int:
        """The number of distinct entries read, gaps included."""
        return self.source.n_reads

    def read(self, *selections: Selection) -> list[Array]:
        """Return the values of some selections, to be fitted. A gap is NaN."""
        for selection in selections if len(self.held_out) else ():
            self.held_out = self.held_out[~self.among(self.held_out, selection.rows())]
        return self._values(selections)

    def read_probes(self, rows: Array) -> Array:
        """Return the values of some entries, and hold out those that are new."""
        self.held_out = np.vstack([self.held_out, self.source.unread(rows)])
        return self._values((Selection.points(rows),))[0]

    def _values(self, selections: tuple[Selection, ...]) -> list[Array]:
        blocks = read(self.source, list(selections))
        self._report(self.count)
        return blocks

    def among(self, rows: Array, others: Array) -> Array:
        """Tell which of some rows are also in another list."""
        return find_keys(np.sort(row_keys(others, self.shape)), row_keys(rows, self.shape)) >= 0

    def observations(self) -> Observations | None:
        """Return all that was read as the models take it, or None if it was only gaps."""
        rows, values = self.source.record()
        if not (known := ~np.isnan(values)).any():
            return None
        rows, values, _ = distinct_entries(rows[known], values[known], None, self.shape)
        return Observations.of(rows, values, self.shape)

    def has_gaps(self) -> bool:
        """Tell whether any entry was a gap."""
        return bool(np.isnan(self.source.record()[1]).any())

    def likely_gaps(self, rows: Array) -> Array:
        """Tell which rows lie on a fiber or in a slice that seems to be all gaps."""
        known, values = self.source.record()
        return likely_gaps(rows, known, np.isnan(values), self.shape)
