"""Quantities with no known value, or just one, among others that are in different units.

The others say nothing of such a quantity's level or spread.
"""

from dataclasses import dataclass

import numpy as np

from .._base.naming import Naming
from .._base.types import Array
from .._base.warn import warn
from .._models.base import Predictor
from .._statistics.entries import Entries
from .._statistics.units import own_units


@dataclass(frozen=True, eq=False)
class ScarceQuantities:
    """For each slice of ``mode``, the number of its known entries, and their sum."""

    mode: int
    counts: Array
    sums: Array

    @classmethod
    def of(cls, entries: Entries, fit: Predictor, is_named: bool) -> "ScarceQuantities | None":
        """Find them among entries in the caller's units. A smooth mode holds a single quantity.

        Series that have names may always be different things, so one without a value is scarce too.
        """
        axes, counts = entries.axes, [np.bincount(column) for column in entries.rows.T]
        if axes.all_used and all(count.min() > 1 for count in counts):
            return None
        scales = own_units(entries)
        is_table = is_named and fit.time_mode is not None and len(counts) == 2
        mode = scales[0].mode if scales else int(fit.time_mode == 0)
        if not (scales or is_table) or fit.is_smooth(mode):
            return None
        totals = np.zeros((2, axes.shape[mode]))
        own = counts[mode] if scales else np.maximum(counts[mode], 2)
        totals[:, axes.used[mode]] = own, entries.slice_sums(entries.values, mode)
        return cls(mode, *totals) if totals[0].min() < 2 else None

    def means(self, rows: Array, means: Array) -> Array:
        """Return the estimates, with gaps where nothing is known, and else the single value."""
        counts, sums = self.counts[rows[:, self.mode]], self.sums[rows[:, self.mode]]
        return np.where(counts > 1, means, np.where(counts == 1, sums, np.nan))

    def bars(self, rows: Array, std: Array) -> Array:
        """Do the same for error bars. That of a single value is its own size, or 1 for a zero."""
        sizes = np.abs(self.means(rows, std))
        return np.where((self.counts[rows[:, self.mode]] == 1) & (sizes == 0), 1.0, sizes)

    def warn(self, wanted: Array, naming: Naming) -> Array:
        """Name those among some indices, and return the rest."""
        texts = (
            "There is no data at {}. The others may be in different units, so it stays empty.",
            "There is only one value at {}. The others are in different units, so it is repeated.",
        )
        for count, text in enumerate(texts):
            if len(found := wanted[self.counts[wanted] == count]):
                warn(text.format(naming.indices(self.mode, found, len(found))))
        return wanted[self.counts[wanted] > 1]
