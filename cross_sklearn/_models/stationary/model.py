"""The stationary family: a mean plus a Gaussian process over all ordered modes, with a spectrum.

    z_j(t) = trend_j(t) + x_j(t),    the Fourier coefficients of x at f ~ N(0, S(f)),

where z is series j on some scale, t is a time or a place in an image, and ``spectrum.py`` has the
form of S. It is learnt by stochastic expectation-maximisation, as in Guinness (2019), "Spectral
density estimation for random fields via periodic embeddings", Biometrika 106.

The model stacks a rough guess, such as straight lines across the gaps, with some *members*, which
``fitting.py`` chooses. Each series has its own weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base.types import Array
from ..._statistics.axes import Points
from ..._statistics.calibration import QuantityCalibration
from ..._statistics.draws import Draws
from ..._statistics.entries import Entries
from ..._statistics.order import is_smooth_along
from ..._statistics.scale import Scale
from ..base import Moments
from ..interpolated import Interpolated
from .member import Member
from .outages import run_numbers
from .spikes import spikes_among
from .table import Table

_REFIT_STEPS = 3  # for series. A field has hardly more to learn from a tenth more entries


@dataclass(frozen=True, eq=False)
class StationaryModel(Interpolated):
    """A fit to the entries of a ``table`` that are ``used``.

    ``weights`` has a row for each of the ``members``, and a column for each series. What they leave
    goes to the table's guess, on the ``guess_scale``. The first member gives the variances.
    What was ``tested`` calibrates the levels without any data.
    """

    table: Table
    used: Array
    members: Sequence[Member]
    weights: Array
    guess_scale: Scale
    tested: "Tested | None" = None

    @property
    def time_mode(self) -> int | None:
        """The mode of the times, if that is the only axis."""
        return self.table.modes[0] if len(self.table.modes) == 1 else None

    @property
    def learnt_scale(self) -> Scale | None:
        """The scale of the first member, if each series is a quantity."""
        mode = self.entries.quantities
        is_table = self.entries.is_matrix and self.time_mode is not None
        return replace(self.members[0].scale, mode=mode) if mode is not None and is_table else None

    def refit(self, entries: Entries) -> "StationaryModel":
        """Return the fit to the same rows under other weights."""
        used = (entries.weights > 0) & ~self.outliers
        steps = 0 if self.time_mode is None else _REFIT_STEPS
        members = [member.learnt(self.table, used, steps) for member in self.members]
        model = replace(self, used=used, members=members)
        # The spikes of series are known from the start. A field's may have been held out till now.
        return model.without_outliers(1) if self.time_mode is None else model

    def without(self, outliers: Array) -> "StationaryModel":
        """Solve again without these entries."""
        used = (self.used | self.outliers) & ~outliers
        members = [member.learnt(self.table, used, 0) for member in self.members]
        return replace(self, outliers=outliers, used=used, members=members)

    def is_smooth(self, mode: int) -> bool:
        """Tell whether neighbouring levels of a mode are alike."""
        if mode in self.table.modes:
            return mode == self.time_mode or is_smooth_along(self.entries, mode)
        return super().is_smooth(mode)

    def predict(self, at: Points, variance: bool) -> Moments:
        """Return the moments. At a new level of an axis they come from the process itself."""
        moments, empty = np.zeros((4, len(at))), at.new_only_in(*self.table.modes)
        if not empty.all():
            moments[:, ~empty] = np.broadcast_arrays(*super().predict(at[~empty], variance))
        if empty.any():
            series, places = self._on_grid(at[empty])
            moments[0, empty] = mean = self.mean_at(series, places)
        if variance and empty.any():
            signal, moments[2, empty] = both = self.variances_at(series, places)
            parts = at.nearest[empty], mean, both.sum(axis=0)
            moments[3, empty] = signal * (
                self.tested.calibration.factor(*parts) if self.tested else 1
            )
        return Moments(*moments)

    def errors(self, at: Points, draws: Draws) -> Array:
        """Return draws of the errors. A level that is new in another mode has no series."""
        own = (at.local >= 0).all(axis=1) | at.new_only_in(*self.table.modes)
        result = np.empty((draws.number, len(at)))
        if own.any():
            result[:, own] = self.members[0].errors(*self._on_grid(at[own]), draws)
        if not own.all():
            result[:, ~own] = super().errors(at[~own], draws)
        return result

    def _on_grid(self, at: Points) -> tuple[Array, Array]:
        """Return the series and the places of points, whose levels on the axes may be new."""
        pairs = zip(self.table.grid.clocks, self.table.modes, strict=True)
        places = np.column_stack([clock.place(at.coordinates[:, t]) for clock, t in pairs])
        return self.table.series_of(at.local), places

    def mean_at(self, series: Array, places: Array) -> Array:
        """Return the posterior mean of series, at any places on the grid."""
        values, rest = np.zeros(len(series)), (1 - self.weights.sum(axis=0)).round(9)[series]
        if len(at := np.flatnonzero(rest)):
            parts = self.guess_scale, self.used, series[at], places[at]
            values[at] = rest[at] * self.table.guesses_on(*parts)
        for weights, member in zip(self.weights, self.members, strict=True):
            if len(at := np.flatnonzero(weights[series])):
                values[at] += weights[series[at]] * member.mean(series[at], places[at])
        return values

    def variances_at(self, series: Array, places: Array) -> Array:
        """Return two rows: the variance of that mean, and that of the noise at weight 1."""
        both = self.members[0].variances_of_values(series, places)
        # Readings that a member leaves out hide the floor of its spectrum, which is the noise.
        whole = next(member for member in self.members if member.mask.all())
        if whole is not self.members[0]:
            both[1] = whole.variances_of_values(series, places)[1]
        return both

    def mean(self, rows: Array) -> Array:
        """Return the posterior mean of entries."""
        return self.mean_at(self.table.series_of(rows), self.table.places_of(rows))

    def variances(self, rows: Array) -> tuple[Array, Array]:
        """Return the variance of that mean's error, and the noise variance at weight 1."""
        return tuple(self.variances_at(self.table.series_of(rows), self.table.places_of(rows)))

    @cached_property
    def _leave_one_out(self) -> tuple[Array, Array]:
        return self.members[0].leave_one_out(self.table.series, self.table.places)

    @cached_property
    def suspects(self) -> Array:
        """The entries that it takes for outliers, judged on the scale of the first member."""
        values = self.members[0].scale.take(self.table.series).forward(self.entries.values)
        return spikes_among(self.table, values, *self._leave_one_out)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the mean and variance of each measurement, as the others predict it."""
        return self.members[0].scale.take(self.table.series).moments_backward(*self._leave_one_out)


@dataclass(frozen=True, eq=False)
class Tested:
    """A ``model``, and a mask of some entries that it has not seen."""

    model: StationaryModel
    scored: Array

    @cached_property
    def calibration(self) -> QuantityCalibration:
        """The factor on its variances that those entries ask for."""
        model, numbers = self.model, np.flatnonzero(self.scored)
        part, runs = model.entries.subset(numbers), run_numbers(model.table, self.scored)[numbers]
        signal, noise = model.variances(part.rows)
        moments = model.mean(part.rows), signal + noise / part.weights
        return QuantityCalibration.of(model.entries, numbers, *moments, runs)
