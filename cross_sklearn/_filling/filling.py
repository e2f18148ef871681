"""Filling an array: in one piece if it is small, and else window by window."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.progress import stage
from .._base.rows import Repeats, distinct_entries
from .._base.types import Array, Shape
from .._containers.blockwise import Blockwise
from .._inference import review
from .._inference.missing_codes import warn_of_missing_codes
from .._inference.posterior import Posterior
from .._inference.series_fitting import fit_array
from .._inference.windows.sizes import LARGEST_PIECE, is_table
from .._statistics.bounds import NOT_GIVEN, Bounds
from .._statistics.entries import MODEST_SIZE
from .._statistics.observations import Observations
from .._tensor.windows import box_of
from .arrangement import Arrangement
from .counting import Census, known_entries
from .poor_quantities import PoorQuantities
from .windowed import EMPTY_SLICES, KEPT_OUTLIERS, fill_by_windows


@dataclass(frozen=True, eq=False)
class Filled:
    """The filled array, its error bars if they were asked for, and the number of gaps filled.

    ``posterior`` is the fit, if there was one for the whole array.
    """

    arrays: list[Any]
    count: int
    posterior: Posterior | None = None


def fill_blocks(
    blocks: Blockwise,
    arrangement: Arrangement,
    needs_std: bool,
    rng: np.random.Generator,
    bounds: Bounds = NOT_GIVEN,
) -> Filled:
    """Fill the gaps that the blocks' mask allows, and warn of what is doubtful."""
    with stage(0.01):
        census = Census.of(blocks, bounds)
    placed, rows = arrangement.placed_bounds(bounds), arrangement.placed(census.beyond_rows)
    naming = arrangement.naming
    review.warn_of_values_beyond(placed, rows, census.beyond_values, naming, census.beyond)
    if not needs_std and not census.gaps:
        return Filled([blocks.map(_unchanged)], 0)
    if not census.known:
        raise ValueError("No entry is known, so there is nothing to fill the gaps from.")
    if not _is_one_piece(blocks, arrangement):
        arrays = fill_by_windows(blocks, arrangement.axes, census, needs_std, rng, bounds)
        return Filled(arrays, census.gaps)
    with stage(0.6 if needs_std else 0.97):
        filler = _fit_whole(blocks, arrangement, census, placed)
    with stage(0.8):
        filler.prepare(needs_std)
    functions = [filler.filled, filler.error_bars][: 1 + needs_std]
    return Filled([blocks.map(function) for function in functions], census.gaps, filler.posterior)


def _is_one_piece(blocks: Blockwise, arrangement: Arrangement) -> bool:
    """Tell whether an array is small, or of modest size, in memory, and better left uncut.

    A table is so because one series may be out for longer than a window. And windows cannot sort
    the times, or merge those that repeat.
    """
    size = math.prod(blocks.shape)
    if size <= LARGEST_PIECE or not (blocks.in_memory and size <= MODEST_SIZE):
        return size <= LARGEST_PIECE
    is_sorted = all(axis.is_sorted for axis in arrangement.axes)
    return not is_sorted or is_table(blocks.shape, [a.names is None for a in arrangement.axes])


def _unchanged(values: Array, where: Array, corner: Shape) -> Array:
    return values


@dataclass(frozen=True, eq=False)
class _Filler:
    """A fit to all of an array's known entries.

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
            block, bounds = estimate.unbounded_tensor[box_of(corner, values.shape)], estimate.bounds
            return np.where(wanted, bounds.clip_block(block, corner[bounds.mode]), values)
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

    def prepare(self, needs_std: bool) -> None:
        """Work out what a posterior leaves for its first use, so that no worker's copy has to."""
        estimate, data = self.posterior.estimate, self.posterior.data
        row = data.axes.from_local(data.entries.rows[:1])
        _ = estimate.unbounded_tensor if self._is_one_tensor else estimate.mean(row)
        _ = needs_std and self.posterior.std(row)


def _fit_whole(
    blocks: Blockwise, arrangement: Arrangement, census: Census, bounds: Bounds
) -> _Filler:
    """Fit all known entries, and warn of what is doubtful."""
    with stage(0.01):
        rows, values = known_entries(blocks)
    rows, shape = arrangement.placed(rows), arrangement.shape
    distinct, means, weights = distinct_entries(rows, values, None, shape)
    repeats = Repeats.of(rows, values, None, shape, means)
    data = Observations.of(distinct, means, shape, weights, arrangement.positions, repeats)
    posterior, wanted = fit_array(data).within(bounds), arrangement.placed_indices(census.with_gaps)
    naming = arrangement.naming
    if (quantities := PoorQuantities.of(data)) is not None:
        wanted[quantities.mode] = quantities.warn(wanted[quantities.mode], naming)
    review.warn_of_empty_slices(posterior.estimate, naming, wanted, EMPTY_SLICES)
    review.warn_of_outliers(posterior, naming, KEPT_OUTLIERS)
    columns = arrangement.origins.index(1) if len(arrangement.axes) == 2 else None
    warn_of_missing_codes(distinct, means, naming, columns, posterior)
    review.warn_of_weak_fit(posterior)
    return _Filler(posterior, arrangement, quantities)
