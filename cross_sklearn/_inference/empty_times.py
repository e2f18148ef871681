"""Entries at times without any data, which only the model of series can predict."""

from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .._models.series.model import SeriesModel
from .._statistics.observations import Axes
from .._statistics.scale import Scale


@dataclass(frozen=True, eq=False)
class EmptyTimes:
    """Such entries ``among`` some rows, each with its series, its place and its relative unit."""

    model: SeriesModel
    among: Array
    series: Array
    places: Array
    units: Array

    @classmethod
    def of(
        cls, model: SeriesModel, axes: Axes, scale: Scale, rows: Array, places: Array | None
    ) -> "EmptyTimes | None":
        """Pick them from the caller's rows. Their series must have data at other times."""
        table, local = model.table, axes.to_local(rows)
        among = (local[:, table.mode] < 0) & (np.count_nonzero(local < 0, axis=1) == 1)
        times = axes.points(rows, places)[:, table.mode]
        among &= ~np.isnan(times)
        if not among.any():
            return None
        local, units = local[among], scale.units_at(local[among]) / scale.unit
        return cls(model, among, table.series_of(local), table.clock.place(times[among]), units)

    def mean(self) -> Array:
        """Return their posterior means."""
        return self.model.mean_at(self.series, self.places) * self.units

    def variances(self, calibrated: bool) -> Array:
        """Return two rows: the variances of those means, and of the noise."""
        factor = self.model.optimism if calibrated else 1.0
        return self.model.variances_at(self.series, self.places) * factor * self.units**2
