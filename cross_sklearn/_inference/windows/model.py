"""What a large array's windows share, and the estimate of one window given that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._base.types import Array, Shape
from ..._statistics.axes import Points, Positions
from ..._statistics.scale import Scale
from ..._statistics.splitters import FEWEST_VALIDATED
from ..._tensor.windows import Box, Windows, box_of, corner_of
from ..infer import infer
from ..observations import Observations
from ..plan import choose_plan
from ..posterior import Posterior
from ..review import Suspects
from .kriging import Pilot, Window, fit_window
from .prior import Prior
from .trend import Trend


@dataclass(frozen=True, eq=False)
class Tiling:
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
        box, known = box_of(corner, values.shape), ~np.isnan(values)
        rows = np.argwhere(wanted)
        if np.count_nonzero(known) < FEWEST_VALIDATED:
            return self.trend.alone(rows + corner), None
        if self.is_table:
            moments, suspects = self._table_moments(values, rows, box, needs_variance)
        else:
            window = self.window(values, box)
            pilot = min(
                self.pilots, key=lambda p: np.abs(p.profile - window.profile).sum(), default=None
            )
            model = fit_window(window, None if self.split_modes else pilot)
            moments = window.moments(model, np.flatnonzero(wanted), needs_variance)
            moments[1] *= pilot.calibration.factor(*moments) if pilot and needs_variance else 1
            if (far := (weights := self.trend.remoteness(known)[wanted]) > 0).any():
                change, weights = (
                    self.trend.alone(rows[far] + corner) - moments[:, far],
                    weights[far],
                )
                change[1] += (1 - weights) * change[0] ** 2  # as in any mixture of two laws
                moments[:, far] += weights * change
            suspects = window.suspects(model, values, self.unit)
        position = self.windows.tiles_of(np.array([corner]))
        return moments, suspects.subset(
            (self.windows.tiles_of(suspects.rows) == position).all(axis=1)
        )

    def window(self, values: Array, box: Box) -> Window:
        """Return the values of a box as its Gaussian process takes them."""
        scaled = Scale.single(self.unit).forward(values)
        return Window.of(self.prior, scaled, box, self.positions_in(box))

    def positions_in(self, box: Box) -> Positions:
        """Return the positions of a box's levels."""
        pairs = zip(self.positions, box, strict=True)
        return tuple(None if places is None else places[cut] for places, cut in pairs)

    def table_fit(self, values: Array, box: Box) -> Posterior:
        """Fit the values of a box as a small array."""
        known, positions = ~np.isnan(values), self.positions_in(box)
        data = Observations.of(np.argwhere(known), values[known], known.shape, None, positions)
        return infer(data, choose_plan(data, n_wanted=values.size))

    def _table_moments(
        self, values: Array, rows: Array, box: Box, needs_variance: bool
    ) -> tuple[Array, Suspects]:
        """Return moments from that fit. A series that has data only elsewhere gets the trend."""
        fit, corner = self.table_fit(values, box), corner_of(box)
        std = fit.std(rows) if needs_variance else np.zeros(len(rows))
        moments = (np.array([fit.estimate.mean(rows), std]) / self.unit) ** [[1], [2]]
        absent = Points(fit.data.axes, rows).local < 0
        for mode, unseen in enumerate(self.trend.unseen):
            absent[:, mode] &= (unseen[box[mode]] == 0)[rows[:, mode]] & (
                mode != fit.blend.time_mode
            )
        far = absent.any(axis=1)
        moments[:, far] = self.trend.alone(rows[far] + corner)
        suspects = Suspects.in_fit(fit)
        return moments, replace(suspects, rows=suspects.rows + corner)
