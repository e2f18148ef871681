"""Testing ``fill`` on the user's own array: known values are hidden like its gaps, and filled.

A large array is tested in a few boxes, of which each is a sample of where its gaps lie. The fit
still sees all of the array.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._base.progress import stage
from .._base.rows import find_keys, group_rows, row_keys, stratified, thinned
from .._base.types import Array, Shape
from .._base.warn import CrossWarning
from .._inference.observations import Observations
from .._inference.plan import LARGEST_PIECE
from .._inference.windows.model import Request
from .._io.axis import Axis
from .._io.blocks.blockwise import Blockwise
from .._statistics.splitters import shaped_like_gaps
from .._tensor.windows import Box, Windows, corner_of
from .alternatives import Alternative, alternatives_for
from .arrangement import Arrangement
from .filling import Gappy
from .report import Misses, in_rounds

_MOST_BOXES, _SPOTS = 3, 1000  # and the gaps of each block that say where boxes should lie


def misses_of(gappy: Gappy, names: Sequence[Any], rng: np.random.Generator) -> list[Misses]:
    """Hide, fill and compare. There is one of the ``names`` for each of the array's quantities."""
    with stage(0.03):
        parts = [_Part.of(gappy, box) for box in _boxes(gappy.blocks, rng)]
        parts = [part for part in parts if len(part.values)]
    gappy.survey.codes.report()

    def test() -> Iterator[Misses]:
        masks = [part.hidden(int(rng.integers(2**62))) for part in parts]
        shape = gappy.blocks.shape
        keys = [
            row_keys(part.rows[mask] + part.corner, shape)
            for part, mask in zip(parts, masks, strict=True)
        ]
        if len(everything := np.unique(np.concatenate(keys))):
            with stage(0.8):
                found = _filled_without(gappy, everything, rng)
            for part, mask, own in zip(parts, masks, keys, strict=True):
                yield from part.misses(mask, found[:, find_keys(everything, own)], names)

    return in_rounds(sum(len(part.values) for part in parts), test)


def _filled_without(gappy: Gappy, keys: Array, rng: np.random.Generator) -> Array:
    """Return two rows: the estimates and the bars of the entries that have these sorted keys."""
    blocks, shape = gappy.blocks, gappy.blocks.shape
    rest = blocks.map(partial(_without, shape, keys))
    mask = blocks.along(len(shape), _newly_missing, rest, dtype=bool)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CrossWarning)  # they would be about the gaps that were made
        gappy = replace(gappy, blocks=blocks.with_parts(rest, mask))
        arrays = gappy.filled(Request(bars=True, only_gaps=True), rng).arrays
    found = np.empty((2, len(keys)))
    for row, array in zip(found, arrays, strict=True):
        for numbers, values in blocks.with_parts(array).collect(partial(_taken, shape, keys)):
            row[numbers] = values
    return found


def _inside(shape: Shape, keys: Array, values: Array, corner: Shape) -> tuple[Array, Any]:
    """Return the numbers of the keys that lie in a block, and their index in it."""
    rows = np.column_stack(np.unravel_index(keys, shape)) - corner
    numbers = np.flatnonzero(np.all((rows >= 0) & (rows < values.shape), axis=1))
    return numbers, tuple(rows[numbers].T)


def _without(shape: Shape, keys: Array, values: Array, mask: Array, corner: Shape) -> Array:
    rest = values.copy()
    rest[_inside(shape, keys, values, corner)[1]] = np.nan
    return rest


def _taken(
    shape: Shape, keys: Array, values: Array, mask: Array, corner: Shape
) -> tuple[Array, Array]:
    numbers, index = _inside(shape, keys, values, corner)
    return numbers, values[index]


def _newly_missing(values: Array, mask: Array, rest: Array) -> Array:
    return np.isnan(rest) & ~np.isnan(values)


def _boxes(blocks: Blockwise, rng: np.random.Generator) -> list[Box]:
    """Return the whole of a small array, or else boxes near to cubes, around random gaps."""
    longest = max(blocks.shape)
    while math.prod(min(length, longest) for length in blocks.shape) > LARGEST_PIECE:
        longest = longest * 9 // 10
    windows = Windows.of(blocks.shape, [max(longest, 1)] * len(blocks.shape))
    if math.prod(windows.counts) == 1:
        return [windows.box(windows.positions()[0])]
    rows, weights = map(np.concatenate, zip(*blocks.collect(_spots), strict=True))
    order = np.argsort(row_keys(rows, blocks.shape))
    sums = np.cumsum(weights[order])
    picks = np.searchsorted(sums, stratified(2**30, _MOST_BOXES, rng) / 2**30 * sums[-1:].sum())
    tiles = windows.tiles_of(rows[order][picks[: len(rows)]])
    return [windows.box(tuple(tile)) for tile in np.unique(tiles, axis=0).tolist()]


def _spots(values: Array, mask: Array, corner: Shape) -> tuple[Array, Array]:
    """Return some gaps of a block, each with the number that it stands for.

    Known entries follow with next to no weight, for an array without gaps.
    """
    kinds = np.flatnonzero(np.isnan(values) & mask), np.flatnonzero(~np.isnan(values))
    some = [keys[thinned(len(keys), _SPOTS)] for keys in kinds]
    weights = np.repeat([len(kinds[0]) / max(len(some[0]), 1), 1e-12], list(map(len, some)))
    return np.column_stack(np.unravel_index(np.concatenate(some), values.shape)) + corner, weights


@dataclass(frozen=True, eq=False)
class _Part:
    """The known ``rows`` and ``values`` of a box and its wanted ``gaps``, from its corner."""

    gappy: Gappy
    corner: Shape
    arrangement: Arrangement
    rows: Array
    values: Array
    gaps: Array

    @classmethod
    def of(cls, gappy: Gappy, box: Box) -> "_Part":
        rows, values = map(
            np.concatenate, zip(*gappy.blocks.collect(partial(_cut, box)), strict=True)
        )
        order = np.lexsort(rows.T[::-1])
        rows, values = rows[order], values[order]
        axes, known = list(map(_cut_axis, gappy.axes, box)), ~np.isnan(values)
        parts = rows[known], values[known], rows[~known]
        return cls(gappy, corner_of(box), Arrangement.of(axes), *parts)

    @cached_property
    def _data(self) -> Observations:
        return self.arrangement.observations(self.rows, self.values)

    def _mode_of(self, axis: int) -> int | None:
        origins = self.arrangement.origins
        return origins.index(axis) if axis in origins else None

    @property
    def _quantities(self) -> int | None:
        domains = self.gappy.survey.domains
        return self._mode_of(domains.mode) if len(domains.each) > 1 else None

    @cached_property
    def _alternatives(self) -> dict[str, Alternative]:
        time = self.gappy.survey.time
        is_dated = self.gappy.axes[time].is_dated
        return alternatives_for(self._data.entries, self._quantities, self._mode_of(time), is_dated)

    def hidden(self, seed: int) -> Array:
        """Return a mask of the known rows to hide. Repeats go together.

        A slice without data is a gap to copy too, so the splitter is given all levels.
        """
        entries, placed = self._data.given, self.arrangement.placed(self.rows)
        axes = entries.axes.whole(entries.axes.shape, entries.axes.positions)
        entries = replace(entries, rows=self._data.rows(), axes=axes)
        gaps = self.arrangement.placed(self.gaps)
        gaps = gaps[entries.locate(gaps) < 0]
        held = shaped_like_gaps(entries, seed=seed, gaps=gaps, fixed=self._quantities)
        return held[entries.locate(placed)]

    def misses(self, hidden: Array, found: Array, names: Sequence[Any]) -> Iterator[Misses]:
        """Compare the ``hidden`` rows with the estimates and bars ``found``, column by column."""
        domains, placed = self.gappy.survey.domains, self.arrangement.placed(self.rows)
        results = np.full((2, len(hidden)), np.nan)
        results[:, hidden] = found
        columns = np.column_stack([self.rows + self.corner, np.zeros(len(hidden), int)])[
            :, domains.mode
        ]
        for at in group_rows(columns):
            known, tested = at[~hidden[at]], at[~np.isnan(results[0, at])]
            if len(known) and len(tested):
                given, truth = ((placed[part], self.values[part]) for part in (known, tested))
                name, domain = names[columns[at[0]]], domains.each[columns[at[0]]]
                yield Misses.of(name, domain, self._alternatives, given, truth, results[:, tested])


def _cut(box: Box, values: Array, mask: Array, corner: Shape) -> tuple[Array, Array]:
    """Return the rows and values of a block that lie in a box, and are known or wanted."""
    own = tuple(
        slice(*np.maximum([c.start - k, c.stop - k], 0)) for c, k in zip(box, corner, strict=True)
    )
    kept = ~np.isnan(values[own]) | mask[own]
    return np.argwhere(kept) + np.maximum(np.subtract(corner, corner_of(box)), 0), values[own][kept]


def _cut_axis(axis: Axis, cut: slice) -> Axis:
    groups = None if axis.groups is None else axis.groups[cut]
    return Axis(axis.positions[cut], axis.is_dated, groups, axis.names and axis.names[cut])
