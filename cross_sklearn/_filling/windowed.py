"""Filling a large array: a trend from a sample, and then overlapping windows, wherever they run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.naming import Naming
from .._base.progress import stage
from .._base.types import Array, Shape
from .._base.warn import warn
from .._containers.axis import Axis
from .._containers.blockwise import Blockwise
from .._inference import review
from .._inference.missing_codes import warn_of_missing_codes
from .._inference.windows.learning import TREND_SAMPLE, Learnt, fit_trend, learn_windows
from .._inference.windows.model import WindowModel
from .._inference.windows.polish import polished_trend
from .._inference.windows.trend import Trend
from .._statistics.bounds import Bounds
from .._statistics.observations import Observations
from .._tensor.windows import Windows, box_of
from .arrangement import Arrangement
from .counting import Census, known_entries

EMPTY_SLICES = "Check that this is wanted."
KEPT_OUTLIERS = "Such values stay as they are, and are not used to fill the gaps."
_LEARNING = 4e6  # entries that are filled in the time that the trend and the pilots take


def fill_by_windows(
    blocks: Blockwise,
    axes: Sequence[Axis],
    census: Census,
    needs_std: bool,
    rng: np.random.Generator,
    bounds: Bounds,
) -> list[Any]:
    """Return the filled array, and its error bars if they are needed. Warn of what is doubtful."""
    arrangement, share = Arrangement.as_it_stands(axes), TREND_SAMPLE / census.known
    naming, positions = arrangement.naming, arrangement.positions
    with stage(_LEARNING / (_LEARNING + math.prod(blocks.shape))):
        with stage(0.1):
            rows, values = known_entries(blocks, share, int(rng.integers(2**62)))
        with stage(0.4):
            fit = fit_trend(Observations.of(rows, values, blocks.shape, None, positions))
        wanted = census.with_gaps if census.gaps else None
        learnt = learn_windows(fit, census.known, wanted, blocks.run, needs_std)
    warn_of_missing_codes(rows, values, naming, 1 if len(axes) == 2 else None, fit)
    empty = [np.setdiff1d(*pair) for pair in zip(census.with_gaps, census.with_data, strict=True)]
    if learnt.model.is_table and learnt.model.trend.is_ordered[time := np.argmax(blocks.shape)]:
        empty[time] = empty[time][:0]  # the model for series fills empty times
    review.warn_of_empty_slices(fit.estimate, naming, empty, EMPTY_SLICES)
    bounds = fit.within(bounds).estimate.bounds
    sees_all = list(map(len, fit.data.axes.used)) == list(map(len, census.with_data))
    if learnt.suffices and sees_all:
        review.warn_of_outliers(fit, naming, KEPT_OUTLIERS)
        review.warn_of_weak_fit(fit)
        trend = polished_trend(learnt.model.trend, fit, share, blocks.collect)
        filler = _FromTrend(fit.data.scale.unit, trend, bounds)
        return [blocks.map(partial(filler.block, layer)) for layer in range(1 + needs_std)]
    warn_of_weak_windows(learnt, naming)
    if not all(axis.is_sorted for axis in axes):
        warn(
            "The times repeat or are out of order, and an array this large is filled in the order "
            "that it has. That is less accurate. Sort it by time, with each time once."
        )
    arrays, notes = blocks.join(_FromWindows(learnt.model, bounds, 1 + needs_std))
    notes = [suspects.summary() for suspects in learnt.suspects] if notes is None else notes
    review.warn_of_suspects([note for note in notes if note is not None], naming, KEPT_OUTLIERS)
    if count := notes.count(None):
        warn(
            f"There is next to no known value in {count:,} regions (windows), each of shape "
            f"{learnt.model.windows.lengths}. Their gaps come from a rough fit to the whole array, "
            "and have wide error bars. To leave such a region empty, as land may be, pass where=, "
            "or --where on the command line."
        )
    return arrays


def warn_of_weak_windows(learnt: Learnt, naming: Naming) -> None:
    """Warn if the pilots predicted nothing, or if a mode had to be cut that has no order."""
    if not learnt.predicts:
        warn(review.NO_BETTER_THAN_THE_MEAN)
    if modes := learnt.model.split_modes:
        warn(
            f"Neighbours are not alike along {' or '.join(map(naming.axis, modes))}, and the "
            "data is too large for one fit. It was split there, and only a rough fit ties the "
            "parts together, which is a weaker model. It helps to sort that axis by similarity."
        )


@dataclass(frozen=True, eq=False)
class _FromWindows:
    """The work on each window: a mean for the wanted gaps, and at ``depth`` 2 a variance too."""

    model: WindowModel
    bounds: Bounds
    depth: int

    @property
    def windows(self) -> Windows:
        """The windows."""
        return self.model.windows

    def selected(self, values: Array, mask: Array) -> Array:
        """Mark the entries of a block that need results."""
        return np.isnan(values) & mask if self.depth == 1 else ~np.isnan(values) | mask

    def solve(self, values: Array, selected: Array, corner: Shape) -> tuple[Array, Any]:
        """Return the results, and a summary of the outliers, or None for a window without data."""
        moments, suspects = self.model.moments(values, selected, corner, self.depth > 1)
        return moments[: self.depth], suspects and suspects.summary()

    def finish(self, layer: int, means: Array, values: Array, mask: Array, corner: Shape) -> Array:
        """Return a block of the filled array, or of the error bars."""
        return _finished(self.model.unit, self.bounds, layer, means, values, mask, corner)


@dataclass(frozen=True, eq=False)
class _FromTrend:
    """A trend that leaves only white noise, and so needs no windows."""

    unit: float
    trend: Trend
    bounds: Bounds

    def block(self, layer: int, values: Array, mask: Array, corner: Shape) -> Array:
        """Return a block of the filled array, or of the error bars."""
        moment = self.trend.box_moment(layer, box_of(corner, values.shape))
        return _finished(self.unit, self.bounds, layer, moment, values, mask, corner)


def _finished(
    unit: float,
    bounds: Bounds,
    layer: int,
    moment: Array,
    values: Array,
    mask: Array,
    corner: Shape,
) -> Array:
    """Return a block that is filled with means, or for layer 1 the error bars from variances."""
    gaps = np.isnan(values)
    if layer:
        return np.where(gaps & ~mask, np.nan, unit * np.sqrt(moment))
    return np.where(gaps & mask, bounds.clip_block(unit * moment, corner[bounds.mode]), values)
