"""Fitting the known entries of an array, or a sample of them, and filling it block by block."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._base.rows import distinct_entries
from .._base.types import Array, Shape
from .._containers.blockwise import Blockwise
from .._models import (
    MODEST_SIZE,
    NOT_GIVEN,
    Bounds,
    Observations,
    Positions,
    Posterior,
    cautions,
    fitting,
)

_SAMPLE = 2**19  # known entries from which a large or lazy array is fitted


@dataclass(frozen=True, eq=False)
class Filler:
    """A fit to an array's known entries.

    Its methods take a block's values, a mask of the gaps to fill, and its first coordinates.
    """

    posterior: Posterior

    def filled(self, values: Array, where: Array, corner: Shape) -> Array:
        """Return the block with its wanted gaps filled."""
        box = tuple(slice(c, c + p) for c, p in zip(corner, values.shape, strict=True))
        estimate = self.posterior.estimate
        bounds = estimate.bounds
        estimates = bounds.clip_block(estimate.unbounded_tensor[box], corner[bounds.mode])
        return np.where(np.isnan(values) & where, estimates, values)

    def error_bars(self, values: Array, where: Array, corner: Shape) -> Array:
        """Return the standard deviation of new measurements, and NaN at gaps that stay."""
        result, shown = np.full(values.shape, np.nan), ~np.isnan(values) | where
        result[shown] = self.posterior.std(np.argwhere(shown) + corner)
        return result


def unchanged(values: Array, where: Array, corner: Shape) -> Array:
    """Return a block as it is."""
    return values


def fit_filler(
    blocks: Blockwise,
    positions: Positions | None,
    needs_std: bool,
    rng: np.random.Generator,
    report: Callable[[], object] = lambda: None,
    bounds: Bounds = NOT_GIVEN,
) -> Filler | None:
    """Fit the known entries, and warn of what is doubtful. Return None if no fit is needed.

    One pass over the blocks counts the known entries, and a second one collects them. Of a large
    or lazy array it collects a random sample, so that memory stays bounded.
    """
    shape, naming = blocks.shape, cautions.Naming()
    counts, indices, beyond = zip(*blocks.collect(partial(_count, bounds)), strict=True)
    rows, values = map(np.concatenate, zip(*beyond, strict=True))
    cautions.warn_of_values_beyond(bounds, rows, values, naming)
    wanted = [np.unique(np.concatenate(parts)) for parts in zip(*indices, strict=True)]
    if not needs_std and len(wanted[0]) == 0:
        return None
    if not any(counts):
        raise ValueError("No entry is known, so there is nothing to fill the gaps from.")
    share = 1.0 if blocks.in_memory and math.prod(shape) <= MODEST_SIZE else _SAMPLE / sum(counts)
    parts = blocks.collect(partial(_sample, share, int(rng.integers(2**31))))
    rows, values = (np.concatenate(column) for column in zip(*parts, strict=True))
    rows, values, _ = distinct_entries(rows, values, None, shape)
    data = Observations.of(rows, values, shape, positions=positions)
    posterior = fitting.fit_blend(data, shape, report=report).within(bounds)
    cautions.warn_of_empty_slices(posterior.estimate, naming, wanted, "Check that this is wanted.")
    cautions.warn_of_outliers(posterior, naming, "Such values are kept, but do not sway the gaps.")
    cautions.warn_of_weak_fit(posterior)
    # A posterior works out its parts on first use. Do that here, and not in each worker's copy.
    _ = posterior.estimate.unbounded_tensor, needs_std and posterior.std(rows[:1])
    return Filler(posterior)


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
