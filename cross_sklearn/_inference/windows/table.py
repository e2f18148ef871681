"""Windows for a table of entries whose tensor is too large for one Gaussian process.

A window is solved when an entry in it is first asked for, so memory follows the entries.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._base.progress import counted
from ..._base.rows import group_rows, row_keys, thinned
from ..._base.types import Array, Shape
from ..._models.factorial.model import MOST_RUNS
from ..._models.gaussian_process.model import solver_for
from ..._statistics.entries import MODEST_SIZE
from ..._statistics.observations import Observations
from ..._statistics.scale import robust_rms
from ..._tensor.windows import Box, corner_of, shape_of
from ..posterior import Posterior
from .learning import TREND_SAMPLE, fit_trend, learn_windows
from .model import WindowModel

_SPARSEST = 1000  # entries for each known one. The largest window then holds a few thousand
_EVEN = 2.0  # weights within this factor of the usual one hardly matter, and windows take none


def with_windows(fit: Posterior) -> Posterior:
    """Return the posterior with windows as its estimate, if it lacks a model that they make up for.

    They must predict the held-out entries in the pilot windows better. Without such entries, as in
    a table of series, they are kept untested. Where they cannot be tried, it is marked as reduced.
    """
    data, entries = fit.data, fit.data.entries
    if len(entries) <= MOST_RUNS or fit.is_exact or solver_for(entries, False) is not None:
        return fit
    is_even = np.quantile(np.abs(np.log(entries.weights)), 0.99) <= math.log(_EVEN)
    if math.prod(data.axes.shape) > _SPARSEST * len(entries) or not is_even:
        return replace(fit, is_reduced=not fit.leaves_white_noise)
    rows = data.axes.from_local(entries.rows)
    known = _Known(rows, data.scale.backward(entries.rows, entries.values))
    few, axes = thinned(len(rows), TREND_SAMPLE), data.axes
    sample = Observations.of(rows[few], known.values[few], axes.shape, None, axes.positions)
    learnt = learn_windows(fit_trend(sample), len(rows), None, known.run, True)
    if learnt.suffices:
        return fit
    # Both errors are those of held-out entries in the pilot windows.
    numbers, ratio = fit.validation.numbers, 1.0
    inside = np.any([_within(rows[numbers], box) for box in learnt.pilot_boxes], axis=0)
    if learnt.pilot_boxes and inside.any():
        blend = data.scale.backward(entries.rows[numbers], fit.validation.mean)
        misses = (known.values[numbers] - blend)[inside] / learnt.model.unit
        ratio = learnt.error / robust_rms(misses)[0]
    if ratio > 1:
        return fit
    windows = TableWindows(learnt.model, known, ratio)
    estimate = replace(fit.estimate, windows=windows)
    return replace(fit, estimate=estimate, is_reduced=bool(learnt.model.split_modes))


@dataclass(frozen=True, eq=False)
class _Known:
    """The sorted rows of the known entries, and their values."""

    rows: Array
    values: Array

    def dense(self, box: Box) -> Array:
        """Return a box of the tensor, with NaN for gaps."""
        first = slice(*np.searchsorted(self.rows[:, 0], [box[0].start, box[0].stop]))
        inside, block = (
            _within(self.rows[first], box),
            np.full(shape_of(box), np.nan),
        )
        block[tuple((self.rows[first][inside] - corner_of(box)).T)] = self.values[first][inside]
        return block

    def run(self, tasks: Sequence[tuple[Callable[[Array, Shape], Any], Box]]) -> list[Any]:
        """Apply each function to its box."""
        return [function(self.dense(box), corner_of(box)) for function, box in tasks]


def _within(rows: Array, box: Box) -> Array:
    return np.all((rows >= corner_of(box)) & (rows < [cut.stop for cut in box]), axis=1)


@dataclass(frozen=True, eq=False)
class TableWindows:
    """A model with the entries that it needs. Its error is ``error_ratio`` times the blend's."""

    model: WindowModel
    known: _Known
    error_ratio: float
    _solved: dict[Shape, Array] = field(default_factory=dict)

    def moments(self, rows: Array, needs_std: bool) -> Array:
        """Return a row of means, and if it is needed, one of standard deviations."""
        windows, sums = self.model.windows, np.zeros((1 + needs_std, len(rows)))
        tiles, parts = windows.tiles_of(rows), dict[Shape, list[Array]]()
        for group in group_rows(row_keys(tiles, windows.counts)) if len(rows) else ():
            for at in itertools.product(*({k, max(k - 1, 0)} for k in tiles[group[0]].tolist())):
                if len(inside := group[_within(rows[group], windows.box(at))]):
                    parts.setdefault(at, []).append(inside)
        for position, groups in counted(sorted(parts.items()), len(parts)):
            numbers = np.concatenate(groups)
            keys = row_keys(rows[numbers] - corner_of(windows.box(position)), windows.lengths)
            sums[:, numbers] += self._weighted(position, needs_std)[: len(sums), keys]
        sums[1:] = np.sqrt(sums[1:])
        return sums * self.model.unit

    def to_array(self) -> Array:
        """Return the mean of every entry."""
        windows = self.model.windows
        whole = np.zeros(windows.shape)
        for position in windows.positions():
            means = self._weighted(position, False)[0] * self.model.unit
            whole[windows.box(position)] += means.reshape(windows.lengths)
        return whole

    def _weighted(self, position: Shape, needs_std: bool) -> Array:
        """Return a window's weighted moments. Those of the first few windows are kept."""
        if len(found := self._solved.get(position, np.empty(0))) > needs_std:
            return found
        windows = self.model.windows
        values, corner = self.known.dense(box := windows.box(position)), corner_of(box)
        found = self.model.moments(values, np.ones(values.shape, bool), corner, needs_std)[0]
        found = found[: 1 + needs_std] * windows.weights(position).ravel()
        if position in self._solved or len(self._solved) * values.size < MODEST_SIZE:
            self._solved[position] = found
        return found
