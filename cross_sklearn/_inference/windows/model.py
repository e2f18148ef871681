"""What a large array's windows share, and the estimate of one window given that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._base.types import Array, Shape
from ..._statistics.entries import Positions
from ..._statistics.observations import Observations
from ..._statistics.splitters import FEWEST_VALIDATED
from ..._tensor.windows import Box, Windows, box_of, corner_of
from ..posterior import Posterior
from ..review import Suspects
from ..series_fitting import fit_array
from .kriging import Pilot, Window, fit_window
from .prior import Prior
from .trend import Trend


@dataclass(frozen=True, eq=False)
class WindowModel:
    """A trend, a prior and some pilots, for the values over ``unit``. It holds no entries.

    If the array ``is_table``, of series or samples, each window gets all the models of a small one.
    """

    unit: float
    trend: Trend
    windows: Windows
    positions: Positions
    is_table: bool
    prior: Prior
    pilots: Sequence[Pilot] = ()

    @property
    def split_modes(self) -> list[int]:
        """The modes that had to be cut although they have no order, but for a table's rows."""
        shape, counts = self.windows.shape, self.windows.counts
        cut = (
            t for t, ordered in enumerate(self.trend.is_ordered) if counts[t] > 1 and not ordered
        )
        return [t for t in cut if not (self.is_table and t == np.argmax(shape))]

    def moments(
        self, values: Array, wanted: Array, corner: Shape, needs_variance: bool
    ) -> tuple[Array, Suspects | None]:
        """Return the mean and variance of measurements at a window's ``wanted`` entries.

        Also return the outliers of its tile, or None if it has too few entries for a fit.
        """
        box, values = box_of(corner, values.shape), values / self.unit
        if np.count_nonzero(~np.isnan(values)) < FEWEST_VALIDATED:
            return self.trend.alone(np.argwhere(wanted) + corner), None
        if self.is_table:
            moments, suspects = self._table_moments(
                values, np.argwhere(wanted), box, needs_variance
            )
        else:
            window = Window.of(self.prior, values, box, self.positions_in(box))
            model, calibration = fit_window(window, self.pilots, not self.split_modes)
            moments = window.moments(model, np.flatnonzero(wanted), needs_variance)
            moments[1] *= calibration
            if (shares := self.trend.remoteness(~np.isnan(values))[wanted]).any():
                rows, far = np.argwhere(wanted) + corner, shares > 0
                change, shares = self.trend.alone(rows[far]) - moments[:, far], shares[far]
                change[1] += (1 - shares) * change[0] ** 2  # as in any mixture of two laws
                moments[:, far] += shares * change
            suspects = window.suspects(model, values)
        position = self.windows.tiles_of(np.array([corner]))
        own = (self.windows.tiles_of(suspects.rows) == position).all(axis=1)
        return moments, suspects.subset(own).times(self.unit)

    def positions_in(self, box: Box) -> Positions:
        """Return the positions of a box's levels."""
        pairs = zip(self.positions, box, strict=True)
        return tuple(None if places is None else places[cut] for places, cut in pairs)

    def table_fit(self, values: Array, box: Box) -> Posterior:
        """Fit the values of a box as a small array."""
        known, positions = ~np.isnan(values), self.positions_in(box)
        return fit_array(
            Observations.of(np.argwhere(known), values[known], known.shape, None, positions)
        )

    def _table_moments(
        self, values: Array, rows: Array, box: Box, needs_variance: bool
    ) -> tuple[Array, Suspects]:
        """Return moments from that fit. A series that has data only elsewhere gets the trend."""
        fit, corner = self.table_fit(values, box), corner_of(box)
        std = fit.std(rows) if needs_variance else np.zeros(len(rows))
        moments, absent = (
            np.array([fit.estimate.mean(rows), std**2]),
            fit.data.axes.to_local(rows) < 0,
        )
        for mode, unseen in enumerate(self.trend.unseen):
            absent[:, mode] &= (unseen[box[mode]] == 0)[rows[:, mode]] & (
                mode != fit.estimate.time_mode
            )
        far = absent.any(axis=1)
        moments[:, far] = self.trend.alone(rows[far] + corner)
        suspects = Suspects.in_fit(fit)
        return moments, replace(suspects, rows=suspects.rows + corner)
