"""The passes over an array that come before a fit: counting its entries, and collecting them."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._base.progress import stage
from .._base.types import Array, Shape
from .._base.warn import warn
from .._domains.quantities import UNKNOWN, Domains
from .._io.blocks.blockwise import Blockwise

_MIXERS = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9)  # as in SplitMix64


@dataclass(frozen=True, eq=False)
class Counts:
    """The numbers of ``known`` entries and of wanted ``gaps``, and each mode's indices with either.

    So many known values lie ``beyond`` the bounds. The worst of each block have these rows.
    """

    known: int
    gaps: int
    with_data: list[Array]
    with_gaps: list[Array]
    beyond: int
    beyond_rows: Array
    beyond_values: Array

    @classmethod
    def of(cls, blocks: Blockwise, bounds: Domains) -> "Counts":
        """Count in one pass."""
        counts, corners, marks, rows, values = zip(
            *blocks.collect(partial(_count, bounds)), strict=True
        )
        found = [np.zeros((2, length), dtype=bool) for length in blocks.shape]
        for corner, block in zip(corners, marks, strict=True):
            for whole, start, part in zip(found, corner, block, strict=True):
                whole[:, start : start + part.shape[1]] |= part
        known, gaps, beyond = np.sum(counts, axis=0).tolist()
        with_data, with_gaps = ([np.flatnonzero(whole[k]) for whole in found] for k in range(2))
        return cls(known, gaps, with_data, with_gaps, beyond, np.vstack(rows), np.hstack(values))


def _count(
    bounds: Domains, values: Array, where: Array, corner: Shape
) -> tuple[list[int], Shape, list[Array], Array, Array]:
    gaps, modes = np.isnan(values), set(range(values.ndim))
    kinds = ~gaps, gaps & where
    marks = [np.array([kind.any(axis=tuple(modes - {t})) for kind in kinds]) for t in sorted(modes)]
    beyond, worst = 0, np.empty((0, values.ndim), dtype=np.int64)
    if bounds.narrows:
        excess = np.nan_to_num(
            np.abs(bounds.project_block(values, corner[bounds.mode]) / 2 - values / 2)
        )
        if beyond := int(np.count_nonzero(excess)):
            worst = np.array([np.unravel_index(excess.argmax(), excess.shape)])
    counts = [*(int(np.count_nonzero(kind)) for kind in kinds), beyond]
    return counts, corner, marks, worst + corner, values[tuple(worst.T)]


@stage(0.01)
def is_worth_filling(blocks: Blockwise, needs_std: bool) -> bool:
    """Tell whether one of several variables needs a fit, and warn if it has nothing to fit."""
    if (counts := Counts.of(blocks, UNKNOWN)).gaps and not counts.known:
        warn("No entry is known, so it stays as it is.")
    return bool(counts.known and (counts.gaps or needs_std))


def known_entries(blocks: Blockwise, fraction: float = 1.0, seed: int = 0) -> tuple[Array, Array]:
    """Return the rows and values of a random fraction of the known entries, in C order.

    An entry is drawn by a hash of its place, so the sample does not depend on the blocks.
    """
    parts = blocks.collect(partial(_sample, blocks.shape, fraction, seed))
    keys, values = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(keys, kind="stable")
    return np.column_stack(np.unravel_index(keys[order], blocks.shape)), values[order]


def _sample(
    shape: Shape, fraction: float, seed: int, values: Array, where: Array, corner: Shape
) -> tuple[Array, Array]:
    known, keys = ~np.isnan(values), np.zeros((), np.int64)
    for mode, (start, length) in enumerate(zip(corner, values.shape, strict=True)):
        keys = np.add.outer(keys, np.arange(start, start + length) * math.prod(shape[mode + 1 :]))
    keys, values = keys[known], values[known]
    if fraction >= 1:
        return keys, values
    hashes = (keys.view(np.uint64) + np.uint64(seed)) * _MIXERS[0]
    hashes = (hashes ^ (hashes >> np.uint64(31))) * _MIXERS[1]
    keep = hashes < np.uint64(fraction * 2.0**64)
    return keys[keep], values[keep]
