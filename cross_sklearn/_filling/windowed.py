"""Filling a large array: a trend from a sample, and then overlapping windows, wherever they run."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._base.progress import stage
from .._base.types import Array, Shape
from .._base.warn import warn
from .._domains.quantities import Domains
from .._inference.finishing import with_domains
from .._inference.observations import Observations
from .._inference.review import (
    NO_SKILL,
    Finding,
    empty_slices,
    outliers,
    report,
    review,
)
from .._inference.windows.learning import TREND_SAMPLE, Learnt, learn_tiling
from .._inference.windows.model import Request, Tiling
from .._inference.windows.polish import polished_trend
from .._inference.windows.trend import Trend
from .._io.axis import Axis
from .._io.blocks.blockwise import Blockwise
from .._tensor.windows import Windows, box_of
from .arrangement import Arrangement
from .counting import Counts, known_entries

#: What ``fill`` adds to the findings on each topic.
ADVICE = {
    "empty": "Check that this is wanted.",
    "outliers": "Such values stay as they are, and are not used to fill the gaps.",
}
_LEARNING = 4e6  # entries that are filled in the time that the trend and the pilots take


def fill_by_windows(
    blocks: Blockwise,
    axes: Sequence[Axis],
    counts: Counts,
    request: Request,
    rng: np.random.Generator,
    domains: Domains,
) -> list[Any]:
    """Return the filled array and any error bars, or else draws. Warn of what is doubtful."""
    for axis in (axis for axis in axes if axis.is_dated):
        steps = np.diff(axis.positions)
        if axis.groups is not None or (np.any(steps > 0) and np.any(steps < 0)):
            raise ValueError(
                "The times are out of order or belong to several stations, and an array this large "
                "cannot be rearranged. Sort it by time, with a column for each station."
            )
    arrangement, fraction = Arrangement.as_it_stands(axes), TREND_SAMPLE / counts.known
    naming, positions = arrangement.naming, arrangement.positions
    with stage(_LEARNING / (_LEARNING + math.prod(blocks.shape))):
        with stage(0.1):
            rows, values = known_entries(blocks, fraction, int(rng.integers(2**62)))
        sample = Observations.of(rows, values, blocks.shape, None, positions)
        wanted = counts.with_gaps if counts.gaps else None
        learnt = learn_tiling(sample, counts.known, wanted, blocks.run, request.needs_variance)
    tiling, fit = learnt.tiling, learnt.fit
    empty = list(map(np.setdiff1d, counts.with_gaps, counts.with_data))
    if tiling.is_table and tiling.trend.is_ordered[time := np.argmax(blocks.shape)]:
        empty[time] = empty[time][:0]  # the stationary model fills empty times
    work = _WindowWork(tiling, with_domains(fit, domains).estimate.domains, request)
    layers = range(2 if request.n_draws else 0, work.depth)
    if learnt.suffices and sample.axes.local_shape == tuple(map(len, counts.with_data)):
        report(review(fit, naming, empty), **ADVICE)
        trend = polished_trend(tiling.trend, fit, fraction, blocks.collect)
        return [blocks.map(partial(work.from_trend, trend, layer)) for layer in layers]
    report(empty_slices(fit.estimate, naming, empty), **ADVICE)
    report(_weaknesses(learnt, arrangement))
    arrays, notes = blocks.join(work)
    notes = [suspects.summary() for suspects in learnt.suspects] if notes is None else notes
    report(outliers([note for note in notes if note is not None], naming), **ADVICE)
    if count := notes.count(None):
        warn(
            f"There is next to no known value in {count:,} regions (windows), each of shape "
            f"{tiling.windows.lengths}. Their gaps come from a rough fit to the whole array, "
            "and have wide error bars. To leave such a region empty, pass where=, or --where."
        )
    return [arrays[layer] for layer in layers]


def _weaknesses(learnt: Learnt, arrangement: Arrangement) -> Iterator[Finding]:
    """Tell if the pilots predicted nothing, or the windows had to ignore how the data lies."""
    if not learnt.predicts:
        yield NO_SKILL
    if names := [arrangement.naming.axis(mode) for mode in learnt.tiling.split_modes]:
        yield Finding(
            f"Neighbours are not alike along {' or '.join(names)}, and the "
            "data is too large for one fit. It was split there, and only a rough fit ties the "
            "parts together, which is a weaker model. It helps to sort that axis by similarity."
        )


@dataclass(frozen=True, eq=False)
class _WindowWork:
    """The work on each window. Its layers are the mean, any variance, and any draws."""

    tiling: Tiling
    domains: Domains
    request: Request

    @property
    def windows(self) -> Windows:
        """The windows."""
        return self.tiling.windows

    @property
    def depth(self) -> int:
        """The number of layers."""
        return 1 + self.request.needs_variance + self.request.n_draws

    def selected(self, values: Array, mask: Array) -> Array:
        """Mark the entries of a block that need results."""
        return self.request.selected(values, mask)

    def solve(self, values: Array, selected: Array, corner: Shape) -> tuple[Array, Any]:
        """Return the results, and a summary of the outliers, or None for a window without data."""
        moments, suspects = self.tiling.moments(values, selected, corner, self.request)
        return moments[: self.depth], suspects and suspects.summary()

    def finish(self, means: Array, values: Array, mask: Array, corner: Shape) -> Array:
        """Return a block of the filled array, of the error bars, and of each draw."""
        gaps, unit, mode = np.isnan(values), self.tiling.unit, self.domains.mode
        result, wanted = np.array([values] * len(means)), gaps & mask
        result[0, wanted] = self.domains.project_block(unit * means[0], corner[mode])[wanted]
        result[1:2] = np.where(gaps & ~mask, np.nan, unit * np.sqrt(means[1:2]))
        if len(means) > 2:
            moments = (unit * means[0, wanted], result[1, wanted])
            indices = np.nonzero(wanted)[mode]
            result[2:, wanted] = self.domains.drawn(
                indices + corner[mode], *moments, means[2:, wanted]
            )
        return result

    def from_trend(
        self, trend: Trend, layer: int, values: Array, mask: Array, corner: Shape
    ) -> Array:
        """Return one of them from a trend that leaves only white noise, and so needs no windows."""
        box = box_of(corner, values.shape)
        means = np.array([trend.box_moment(min(k, 1), box) for k in range(min(layer, 2) + 1)])
        if layer > 1:
            request, wanted = Request(False, 1, self.request.seed + layer), np.isnan(values) & mask
            rows, draws = np.argwhere(wanted) + corner, request.draws_at(corner)
            means[2, wanted] = trend.errors(rows, draws, request.seed, False)[0]
        return self.finish(means, values, mask, corner)[-1]
