"""Fitting the known entries of an array, or a sample of them, and filling it block by block."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._base.rows import Repeats, distinct_entries
from .._base.types import Array, Shape
from .._containers.blockwise import Blockwise
from .._models import (
    MODEST_SIZE,
    NOT_GIVEN,
    Bounds,
    Observations,
    Posterior,
    SeriesTable,
    cautions,
    fit_with_series,
    fitting,
)
from .arrangement import Arrangement
from .poor_quantities import PoorQuantities

_SAMPLE = 2**19  # known entries from which a large or lazy array is fitted


@dataclass(frozen=True, eq=False)
class Filler:
    """A fit to an array's known entries.

    Its methods take a block's values, a mask of the gaps to fill, and its first coordinates.
    """

    posterior: Posterior
    arrangement: Arrangement
    quantities: PoorQuantities | None

    @property
    def _is_one_tensor(self) -> bool:
        """Whether a box of the estimate's tensor is the quickest way to a block."""
        plain = self.arrangement.is_plain and self.quantities is None
        return plain and self.posterior.estimate.series is None

    def filled(self, values: Array, where: Array, corner: Shape) -> Array:
        """Return the block with its wanted gaps filled."""
        estimate, wanted = self.posterior.estimate, np.isnan(values) & where
        if self._is_one_tensor:
            box = tuple(slice(c, c + p) for c, p in zip(corner, values.shape, strict=True))
            bounds = estimate.bounds
            estimates = bounds.clip_block(estimate.unbounded_tensor[box], corner[bounds.mode])
            return np.where(wanted, estimates, values)
        result, rows = values.copy(), self.arrangement.placed(np.argwhere(wanted) + corner)
        means = estimate.mean(rows)
        result[wanted] = means if self.quantities is None else self.quantities.means(rows, means)
        return result

    def error_bars(self, values: Array, where: Array, corner: Shape) -> Array:
        """Return the standard deviation of new measurements, and NaN at gaps that stay."""
        result, shown = np.full(values.shape, np.nan), ~np.isnan(values) | where
        std = self.posterior.std(rows := self.arrangement.placed(np.argwhere(shown) + corner))
        result[shown] = std if self.quantities is None else self.quantities.bars(rows, std)
        return result

    def prepared(self, row: Array, needs_std: bool) -> "Filler":
        """Work out what a posterior leaves for its first use, so that no worker's copy has to."""
        estimate = self.posterior.estimate
        _ = estimate.unbounded_tensor if self._is_one_tensor else estimate.mean(row)
        _ = needs_std and self.posterior.std(row)
        return self


def unchanged(values: Array, where: Array, corner: Shape) -> Array:
    """Return a block as it is."""
    return values


def fit_filler(
    blocks: Blockwise,
    arrangement: Arrangement,
    needs_std: bool,
    rng: np.random.Generator,
    report: Callable[[], object] = lambda: None,
    bounds: Bounds = NOT_GIVEN,
) -> Filler | None:
    """Fit the known entries, and warn of what is doubtful. Return None if no fit is needed.

    One pass over the blocks counts the known entries, and a second one collects them. Of a large
    or lazy array it collects a random sample, so that memory stays bounded.
    """
    counts, indices, beyond = zip(*blocks.collect(partial(_count, bounds)), strict=True)
    rows, values = map(np.concatenate, zip(*beyond, strict=True))
    shape, bounds = arrangement.shape, arrangement.placed_bounds(bounds)
    cautions.warn_of_values_beyond(bounds, arrangement.placed(rows), values, arrangement)
    wanted = arrangement.placed_indices(list(map(np.concatenate, zip(*indices, strict=True))))
    if not needs_std and len(wanted[0]) == 0:
        return None
    if not any(counts):
        raise ValueError("No entry is known, so there is nothing to fill the gaps from.")
    is_whole = blocks.in_memory and math.prod(blocks.shape) <= MODEST_SIZE
    share = 1.0 if is_whole else _SAMPLE / sum(counts)
    parts = blocks.collect(partial(_sample, share, int(rng.integers(2**31))))
    rows, values = (np.concatenate(column) for column in zip(*parts, strict=True))
    distinct, means, weights = distinct_entries(
        rows := arrangement.placed(rows), values, None, shape
    )
    repeats = Repeats.of(rows, values, None, shape, means)
    data = Observations.of(distinct, means, shape, weights, arrangement.positions, repeats)
    if (table := SeriesTable.of(data)) is None:
        posterior = fitting.fit_blend(data, shape, report=report).within(bounds)
    else:
        posterior = fit_with_series(data, table, report).within(bounds)
    if (quantities := PoorQuantities.of(data)) is not None:
        wanted[quantities.mode] = quantities.warn(wanted[quantities.mode], arrangement)
    advice, sequel = "Check that this is wanted.", "Such values are kept, but do not sway the gaps."
    cautions.warn_of_empty_slices(posterior.estimate, arrangement, wanted, advice)
    cautions.warn_of_outliers(posterior, arrangement, sequel)
    cautions.warn_of_weak_fit(posterior)
    return Filler(posterior, arrangement, quantities).prepared(distinct[:1], needs_std)


def _count(
    bounds: Bounds, values: Array, where: Array, corner: Shape
) -> tuple[int, list[Array], tuple[Array, Array]]:
    """Return the number of known entries, and for each mode the indices with a wanted gap.

    Also return the rows and values of the entries that lie beyond the bounds.
    """
    gaps, modes = np.isnan(values), range(values.ndim)
    wanted = gaps & where
    marks = (wanted.any(axis=tuple(other for other in modes if other != mode)) for mode in modes)
    indices = [np.flatnonzero(found) + start for found, start in zip(marks, corner, strict=True)]
    beyond = np.empty((0, values.ndim), dtype=np.int64)
    if bounds.any:
        beyond = np.argwhere(~gaps & (bounds.clip_block(values, corner[bounds.mode]) != values))
    count = values.size - int(np.count_nonzero(gaps))
    return count, indices, (beyond + np.array(corner), values[tuple(beyond.T)])


def _sample(
    share: float, seed: int, values: Array, where: Array, corner: Shape
) -> tuple[Array, Array]:
    """Return the rows and values of a random share of a block's known entries."""
    keep = ~np.isnan(values)
    if share < 1:
        keep &= np.random.default_rng([seed, *corner]).random(keep.shape, np.float32) < share
    return np.argwhere(keep) + np.array(corner), values[keep]
