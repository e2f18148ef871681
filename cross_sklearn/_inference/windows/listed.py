"""Windows for listed entries whose tensor is too large for one Gaussian process.

The tiling is that of a large array. But a window is solved only when an entry in it is first asked
for, so memory follows the entries.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.memory import check_fits
from ..._base.progress import counted
from ..._base.rows import group_rows, row_keys, thinned
from ..._base.types import Array, Shape
from ..._base.warn import warn
from ..._models.base import Moments, Predictor
from ..._statistics.axes import Axes, Points
from ..._statistics.candidate_scales import robust_rms
from ..._statistics.draws import Draws
from ..._statistics.entries import MODEST_SIZE
from ..._statistics.scale import Scale
from ..._tensor.decompose import hosvd
from ..._tensor.tucker import TuckerTensor, rescaled
from ..._tensor.windows import Box, corner_of, shape_of
from ..observations import Observations
from ..plan import lacks_gaussian_process, suits_windows
from ..posterior import Posterior, Summary
from .learning import TREND_SAMPLE, learn_tiling
from .model import Request, Tiling


def with_windows(fit: Posterior) -> Posterior:
    """Return the posterior with windows as its estimate, if it lacks a model that they make up for.

    They must predict the held-out entries in the pilot windows better. Without such entries, as in
    a table of series, they are kept untested. Where they cannot be tried, it is marked as reduced.
    """
    data, axes = fit.data, fit.data.axes
    if fit.blend.is_exact or not lacks_gaussian_process(data.entries):
        return fit
    if not suits_windows(data.entries):
        return replace(fit, is_reduced=not fit.blend.leaves_white_noise)
    known, few = _Known(data.rows(), data.given.values), thinned(len(data.given), TREND_SAMPLE)
    sample = Observations.of(known.rows[few], known.values[few], axes.shape, None, axes.positions)
    if (learnt := learn_tiling(sample, len(data.given), None, known.run, True)).suffices:
        return fit
    (numbers, mean, _), tiling, ratio = fit.calibrated.out_of_sample(False), learnt.tiling, 1.0
    inside = np.any([_within(known.rows[numbers], box) for box in learnt.pilot_boxes], axis=0)
    if learnt.pilot_boxes and inside.any():
        units = data.scale.at(data.entries.rows[numbers]).units / tiling.unit
        ratio = (
            learnt.error / robust_rms(((data.entries.values[numbers] - mean) * units)[inside])[0]
        )
    if ratio > 1:
        return fit
    tiled = Tiled(tiling, known, fit)
    estimate = replace(fit.estimate, predictor=tiled, scale=Scale.single(tiling.unit))
    return TiledPosterior(
        data, fit.calibrated, estimate, tiled, ratio, is_reduced=bool(tiling.split_modes)
    )


@dataclass(frozen=True, eq=False)
class _Known:
    """The sorted rows of the known entries, and their values."""

    rows: Array
    values: Array

    def dense(self, box: Box) -> Array:
        """Return a box of the tensor, with NaN for gaps."""
        first = slice(*np.searchsorted(self.rows[:, 0], [box[0].start, box[0].stop]))
        inside, block = _within(self.rows[first], box), np.full(shape_of(box), np.nan)
        block[tuple((self.rows[first][inside] - corner_of(box)).T)] = self.values[first][inside]
        return block

    def run(self, tasks: Sequence[tuple[Callable[[Array, Shape], Any], Box]]) -> list[Any]:
        """Apply each function to its box."""
        return [function(self.dense(box), corner_of(box)) for function, box in tasks]


def _within(rows: Array, box: Box) -> Array:
    return np.all((rows >= corner_of(box)) & (rows < [cut.stop for cut in box]), axis=1)


@dataclass(frozen=True, eq=False)
class Tiled(Predictor):
    """The windows' values over the tiling's unit. New labels come from the ``whole`` fit."""

    tiling: Tiling
    known: _Known
    whole: Posterior
    _solved: dict[Shape, Array] = field(default_factory=dict)

    @property
    def axes(self) -> Axes:
        """The levels."""
        return self.whole.data.axes

    def is_smooth(self, mode: int) -> bool:
        """Tell whether neighbouring levels of a mode are alike."""
        return self.whole.blend.is_smooth(mode)

    def predict(self, at: Points, variance: bool) -> Moments:
        """Return the mean, and if it is asked for, the whole variance of a measurement."""
        sums, rows = np.zeros((1 + variance, len(at))), at.rows
        if (beyond := (rows < 0).any(axis=1)).any():
            query = rows[beyond], at[beyond].places
            sums[0, beyond] = self.whole.estimate.mean(*query) / self.tiling.unit
            sums[1:, beyond] = (self.whole.std(*query) / self.tiling.unit) ** 2 if variance else 0
        for position, numbers, keys in self._by_window(rows):
            sums[:, numbers] += self._weighted(position, variance)[: len(sums), keys]
        return Moments(*sums)

    def errors(self, at: Points, draws: Draws) -> Array:
        """Return standard normal draws that go together as the errors do."""
        sums = np.zeros((draws.number, len(at)))
        if (beyond := (at.rows < 0).any(axis=1)).any():
            sums[:, beyond] = self.whole.errors(at[beyond], draws)
        request = Request(False, draws.number, int(draws.rng.integers(2**62)))
        for position, numbers, keys in self._by_window(at.rows):
            sums[:, numbers] += self._solve(position, request)[2:, keys]
        return sums

    def _by_window(self, rows: Array) -> Iterator[tuple[Shape, Array, Array]]:
        """Yield each window that holds some of the rows, their numbers, and their keys in it."""
        windows = self.tiling.windows
        tiles, parts = windows.tiles_of(np.maximum(rows, 0)), dict[Shape, list[Array]]()
        for group in group_rows(row_keys(tiles, windows.counts)):
            for near in itertools.product(*({k, max(k - 1, 0)} for k in tiles[group[0]].tolist())):
                if len(inside := group[_within(rows[group], windows.box(near))]):
                    parts.setdefault(near, []).append(inside)
        for position, groups in counted(sorted(parts.items()), len(parts)):
            numbers, corner = np.concatenate(groups), corner_of(windows.box(position))
            yield position, numbers, row_keys(rows[numbers] - corner, windows.lengths)

    def to_array(self) -> Array:
        """Return the mean of every entry."""
        windows = self.tiling.windows
        check_fits(windows.shape, 16, "The dense tensor", "Use predict for some entries.")
        whole = np.zeros(windows.shape)
        for position in windows.positions():
            whole[windows.box(position)] += self._weighted(position, False)[0].reshape(
                windows.lengths
            )
        return whole

    @cached_property
    def tensor(self) -> TuckerTensor:
        """The same, or beyond a modest size the low-rank form that the whole fit has."""
        if math.prod(self.axes.shape) <= MODEST_SIZE:
            return TuckerTensor(*hosvd(self.to_array()))
        warn(
            "The fit is made of windows, and a tensor this large holds only a low-rank form of "
            "it, which is less accurate. Use predict or reconstruct for the fit itself."
        )
        unit = self.whole.estimate.scale.unit / self.tiling.unit
        return rescaled(self.whole.estimate.relative_tensor, unit)

    def _weighted(self, position: Shape, variance: bool) -> Array:
        """Return a window's weighted moments. Those of the first few windows are kept."""
        if len(found := self._solved.get(position, np.empty(0))) > variance:
            return found
        found = self._solve(position, Request(variance))[: 1 + variance]
        if position in self._solved or len(self._solved) * found.shape[1] < MODEST_SIZE:
            self._solved[position] = found
        return found

    def _solve(self, position: Shape, request: Request) -> Array:
        windows = self.tiling.windows
        values = self.known.dense(box := windows.box(position))
        found, _ = self.tiling.moments(values, np.ones(values.shape, bool), corner_of(box), request)
        return found * windows.weights(position).ravel()


@dataclass(frozen=True, eq=False)
class TiledPosterior(Posterior):
    """A posterior around ``tiled``, whose error is ``ratio`` times that of its whole fit."""

    tiled: Tiled
    ratio: float

    def std(self, rows: Array, places: Array | None = None) -> Array:
        """Return the standard deviation of new measurements, noise included."""
        variance = self.tiled.predict(Points(self.data.axes, rows, places), True).variance
        return self.estimate.scale.unit * np.sqrt(variance)

    def errors(self, at: Points, draws: Draws) -> Array:
        """Return standard normal draws that go together as the errors of new measurements do."""
        return self.tiled.errors(at, draws)

    @cached_property
    def summary(self) -> Summary:
        """That of the whole fit at the windows' error, since a sample would solve every window."""
        found, factor = self.tiled.whole.summary, self.ratio**2
        return found._replace(variance=factor * found.variance, noise=factor * found.noise)
