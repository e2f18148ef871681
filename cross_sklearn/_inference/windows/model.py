"""What a large array's windows share, and the estimate of one window given that."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._base.rows import row_keys
from ..._base.types import Array, Shape
from ..._statistics.axes import Points, Positions
from ..._statistics.draws import Draws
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


class Request(NamedTuple):
    """What is wanted beside the mean: error ``bars``, or so many draws of the errors.

    Bars are for known values too, unless ``only_gaps`` are wanted. A box draws from a stream of its
    own, so the order of the work changes nothing.
    """

    bars: bool = False
    n_draws: int = 0
    seed: int = 0
    only_gaps: bool = False

    @property
    def needs_variance(self) -> bool:
        """Whether either is wanted."""
        return self.bars or self.n_draws > 0

    def selected(self, values: Array, mask: Array) -> Array:
        """Mark the entries of a block that need results, given a mask of the gaps to fill."""
        gaps = np.isnan(values)
        return ~gaps | mask if self.bars and not self.only_gaps else gaps & mask

    def draws_at(self, corner: Shape) -> Draws:
        """Return the draws of the box that begins at a corner."""
        return Draws(self.n_draws, np.random.default_rng([self.seed, *corner, 1]))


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
        self, values: Array, wanted: Array, corner: Shape, request: Request
    ) -> tuple[Array, Suspects | None]:
        """Return the mean and variance of measurements at a window's ``wanted`` entries.

        Further rows hold draws of their errors, whose weighted sum over the windows is standard
        normal. Also return the outliers of its tile, or None if it has too few entries for a fit.
        """
        box = box_of(corner, values.shape)
        rows = np.argwhere(wanted)
        position = self.windows.tiles_of(np.array([corner]))
        if np.count_nonzero(~np.isnan(values)) < FEWEST_VALIDATED:
            moments, suspects = self.trend.alone(rows + corner), None
            errors = partial(self.trend.errors, rows + corner, seed=request.seed, is_remote=True)
        else:
            method = self._table_moments if self.is_table else self._kriged_moments
            moments, errors, found = method(values, rows, box, request.needs_variance)
            suspects = found.subset((self.windows.tiles_of(found.rows) == position).all(axis=1))
        if request.n_draws:
            weights = self.windows.weights(tuple(position[0]))[wanted]
            moments = np.vstack([moments, errors(request.draws_at(corner)) / np.sqrt(weights)])
        return moments, suspects

    def _kriged_moments(
        self, values: Array, rows: Array, box: Box, needs_variance: bool
    ) -> tuple[Array, Any, Suspects]:
        """Return moments from the window's Gaussian process, which far from data is the trend."""
        window, keys = self.window(values, box), row_keys(rows, values.shape)
        pilot = min(
            self.pilots, key=lambda p: np.abs(p.profile - window.profile).sum(), default=None
        )
        model = fit_window(window, None if self.split_modes else pilot)
        moments = window.moments(model, keys, needs_variance)
        moments[1] *= pilot.calibration.factor(*moments) if pilot and needs_variance else 1
        if (far := (weights := self.trend.remoteness(~np.isnan(values))[tuple(rows.T)]) > 0).any():
            change = self.trend.alone(rows[far] + corner_of(box)) - moments[:, far]
            change[1] += (1 - weights[far]) * change[0] ** 2  # as in any mixture of two laws
            moments[:, far] += weights[far] * change
        errors = partial(Draws.standardised, errors=partial(model.local_errors, rows))
        return moments, errors, window.suspects(model, values, self.unit)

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
    ) -> tuple[Array, Any, Suspects]:
        """Return moments from that fit. A series that has data only elsewhere gets the trend."""
        fit, corner = self.table_fit(values, box), corner_of(box)
        std = fit.std(rows) if needs_variance else np.zeros(len(rows))
        moments = (np.array([fit.estimate.mean(rows), std]) / self.unit) ** [[1], [2]]
        absent = (at := Points(fit.data.axes, rows)).local < 0
        for mode, unseen in enumerate(self.trend.unseen):
            absent[:, mode] &= (unseen[box[mode]] == 0)[rows[:, mode]] & (
                mode != fit.blend.time_mode
            )
        far = absent.any(axis=1)
        moments[:, far] = self.trend.alone(rows[far] + corner)
        suspects = Suspects.in_fit(fit)
        return moments, partial(fit.errors, at), replace(suspects, rows=suspects.rows + corner)
