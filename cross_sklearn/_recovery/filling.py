"""Fitting the known entries of an array, or a sample of them, and filling it block by block."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import check_values
from .._base.extras import require
from .._base.rows import distinct_entries, group_rows
from .._base.types import Array, Shape
from .._models.cautions import Naming, warn_of_empty_slices, warn_of_outliers, warn_of_weak_fit
from .._models.choice import fit_blend
from .._models.entries import MODEST_SIZE, Positions, thinned
from .._models.estimate import framed
from .._models.posterior import Posterior, posterior_of
from .._tensor.evaluate import tile_shape, tiles
from .._tensor.tucker import SLAB_SIZE

_SAMPLE = 2**19  # known entries from which a large or lazy array is fitted
_OTHER_UNITS = 30.0  # slices whose spreads differ so many times are taken for different quantities
_MOST_QUANTITIES = 32  # in a mode of a tensor. A matrix may have any number


@dataclass(frozen=True, eq=False)
class _Units(Naming):
    """A unit for each slice of one mode, as for columns in metres and in dollars."""

    axis: int
    sizes: Array

    def value(self, row: Array, value: float) -> float:
        return value * self.sizes[row[self.axis]]


@dataclass(frozen=True, eq=False)
class Filler:
    """A fit to an array's known entries, and the lowest value that it may fill in."""

    posterior: Posterior
    units: _Units
    lowest: float

    def std(self, rows: Array) -> Array:
        """Return the standard deviation of new measurements."""
        return self.posterior.std(rows) * self.units.sizes[rows[:, self.units.axis]]

    def block(self, values: Array, where: Array, corner: Sequence[int], std: bool) -> Array:
        """Return a block with its wanted gaps filled, or its standard deviations."""
        box = tuple(slice(c, c + p) for c, p in zip(corner, values.shape, strict=True))
        gaps, axis = np.isnan(values), self.units.axis
        sizes = self.units.sizes[box[axis]].reshape(-1, *(1,) * (values.ndim - 1 - axis))
        if std:
            result, shown = np.full(values.shape, np.nan), ~gaps | where
            result[shown] = self.std(np.argwhere(shown) + corner)
            return result
        guess = np.maximum(self.posterior.estimate.tensor[box] * sizes, self.lowest)
        return np.where(gaps & where, guess, values)


def _fit(
    known: tuple[Array, Array],
    shape: Shape,
    wanted: list[Array],
    positions: Positions | None,
    report: Callable[[], object],
) -> Filler:
    """Fit sorted entries, and warn of what is doubtful at the ``wanted`` indices."""
    rows, values = known
    if len(values) == 0:
        raise ValueError("No entry is known, so there is nothing to fill the gaps from.")
    units = _find_units(rows, values, shape)
    entries, frame = framed(rows, values / units.sizes[rows[:, units.axis]], shape, None, positions)
    posterior = posterior_of(fit_blend(entries, shape, report=report), frame, shape)
    warn_of_empty_slices(posterior.estimate, units, wanted, "Check that this is wanted.")
    warn_of_outliers(posterior, units, "Such values are kept, but do not sway the gaps.")
    warn_of_weak_fit(posterior)
    signed = np.any(values[~posterior.outliers] < 0)
    return Filler(posterior, units, -np.inf if signed else 0.0)


def _find_units(rows: Array, values: Array, shape: Shape) -> _Units:
    """Return the slices' spreads in the mode where they differ most, if that is by a lot."""
    sample = thinned(len(values), 50_000)
    best, units = _OTHER_UNITS, _Units(0, np.ones(shape[0]))
    for mode, length in enumerate(shape):
        if (
            length > max(_MOST_QUANTITIES, min(shape) * (len(shape) == 2))
            or len(sample) < 20 * length
        ):
            continue
        spreads, column = np.zeros(length), rows[sample, mode]
        for group in group_rows(column):
            low, high = np.quantile(values[sample[group]] / 2, [0.1, 0.9])
            spreads[column[group[0]]] = high - low
        if spreads.any() and (ratio := spreads.max() / spreads[spreads > 0].min()) > best:
            sizes = np.where(spreads > 0, spreads / spreads.max(), 1.0)
            best, units = ratio, _Units(mode, np.maximum(sizes, 1e-12))
    return units


def _known(block: Array, corner: Sequence[int], share: float, seed: int) -> tuple[Array, Array]:
    """Return a random share of a block's known entries."""
    values = check_values(block, "The data", allow_nan=True)
    keep = ~np.isnan(values)
    if share < 1:
        keep &= np.random.default_rng([seed, *corner]).random(keep.shape, np.float32) < share
    return np.argwhere(keep) + np.array(corner), values[keep]


def _joined(parts: Sequence[tuple[Array, Array]], shape: Shape) -> tuple[Array, Array]:
    rows, values = (np.concatenate(column) for column in zip(*parts, strict=True))
    return distinct_entries(rows, values, None, shape)[:2]


def _slices_with(marks: Any) -> list[Any]:
    modes = range(marks.ndim)
    return [marks.any(axis=tuple(other for other in modes if other != mode)) for mode in modes]


def filled_with(
    values: Array,
    where: Array,
    positions: Positions | None,
    std: bool,
    rng: np.random.Generator,
    report: Callable[[], object],
) -> tuple[Filler | None, list[Array]]:
    """Return the fit, the array with its wanted gaps filled, and with ``std`` its error bars."""
    shape, gaps, where = values.shape, np.isnan(values), np.broadcast_to(where, values.shape)
    wanted = [np.flatnonzero(marks) for marks in _slices_with(gaps & where)]
    if not std and len(wanted[0]) == 0:
        return None, [values]
    boxes = list(tiles(shape, tile_shape(shape, SLAB_SIZE)))
    corners, seed = [[cut.start for cut in box] for box in boxes], int(rng.integers(2**31))
    share = 1.0 if values.size <= MODEST_SIZE else _SAMPLE / max(gaps.size - gaps.sum(), 1)
    parts = [_known(values[b], c, share, seed) for b, c in zip(boxes, corners, strict=True)]
    filler = _fit(_joined(parts, shape), shape, wanted, positions, report)
    results = [np.empty(shape) for _ in range(1 + std)]
    for (kind, result), (box, corner) in itertools.product(
        enumerate(results), zip(boxes, corners, strict=True)
    ):
        result[box] = filler.block(values[box], where[box], corner, bool(kind))
    return filler, results


def fill_lazily(
    array: Any,
    dtype: Any,
    where: Any,
    positions: Positions | None,
    std: bool,
    rng: np.random.Generator,
    report: Callable[[], object],
) -> list[Any]:
    """Do the same for a Dask array. Only counts and a bounded sample leave its workers."""
    dask, lazy = require("dask", "dask"), require("dask.array", "dask")
    meta, shape = np.empty((0,) * array.ndim, dtype), array.shape
    values = array.map_blocks(_plain_block, meta=meta.astype(float))
    where = lazy.broadcast_to(lazy.asarray(where), shape).rechunk(array.chunks)
    gaps = lazy.isnan(values)
    n_gaps, *marks = dask.compute(gaps.sum(), *_slices_with(gaps & where))
    if not std and not marks[0].any():
        return [values.astype(dtype)]
    share, seed = _SAMPLE / max(math.prod(shape) - n_gaps, 1), int(rng.integers(2**31))
    corners = itertools.product(*(np.cumsum((0, *sizes[:-1])).tolist() for sizes in array.chunks))
    chunks = zip(values.to_delayed().ravel(), corners, strict=True)
    parts = dask.compute(*(dask.delayed(_known)(*chunk, share, seed) for chunk in chunks))
    filler = _fit(_joined(parts, shape), shape, list(map(np.flatnonzero, marks)), positions, report)
    for kind in (False, True)[: 1 + std]:  # what is worked out on demand is so once, and here
        filler.block(np.full((1,) * len(shape), np.nan), np.array(True), [0] * len(shape), kind)
    shared = dask.delayed(filler, traverse=False)
    return [
        lazy.map_blocks(_filled_block, values, where, shared, kind, dtype, meta=meta)
        for kind in (False, True)[: 1 + std]
    ]


def _plain_block(block: Array) -> Array:
    return check_values(block, "The data", allow_nan=True)


def _filled_block(
    values: Array, where: Array, filler: Filler, std: bool, kind: Any, block_info: Any = None
) -> Array:
    if values.size == 0:
        return values.astype(kind)
    corner = [start for start, _ in block_info[0]["array-location"]]
    return filler.block(values, where, corner, std).astype(kind)
