"""From what the user holds to what a solver takes: known entries, and the blocks of a cross."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._base.memory import check_fits
from ..._base.rows import Repeats, compact, distinct_entries, extent, row_keys
from ..._base.types import Array, Shape
from ..._io.sources.base import Source, listed_entries, slabs
from .base_design import layout_of
from .blocks import Blocks, from_slots, known_slots, slot_values
from .design import CrossDesign, find_design
from .finding import exact_cross
from .layout import Layout
from .maximum_likelihood import LEAST_COVERAGE

_NEARLY_WHOLE = 0.9  # a table that holds this fraction of a tensor, mostly as a body, is no cross

Known = tuple[Array, Array, Array | None]


@dataclass(frozen=True)
class Table:
    """Checked entries, and the design if it is known. With ``flagged``, rows off it are ignored."""

    rows: Array
    values: Array
    shape: Shape | None = None
    design: CrossDesign | None = None
    flagged: bool = False
    weights: Array | None = None

    def subset(self, keep: Array) -> "Table":
        """Return some of the rows."""
        weights = None if self.weights is None else self.weights[keep]
        return replace(self, rows=self.rows[keep], values=self.values[keep], weights=weights)


@dataclass(frozen=True)
class Problem:
    """The entries to fit, and their blocks if they hold a cross.

    ``layout`` and ``blocks`` have only the indices ``used``, which are those with data. They are
    also smaller than ``design`` for one of the paper's folds. ``n_off`` entries lie off the cross.
    """

    shape: Shape
    used: tuple[Array, ...]
    blocks: Blocks | None
    design: CrossDesign | None = None
    layout: Layout | None = None
    entries: Known | None = None
    n_off: int = 0
    repeats: Repeats | None = None

    @property
    def has_entries(self) -> bool:
        """Whether entries were measured, and not projections."""
        return self.entries is not None or self.layout is not None

    @property
    def is_mostly_gaps(self) -> bool:
        """Whether there is a cross, of which too little was measured to say much of the rest."""
        if self.layout is None or self.blocks is None or not self.blocks.has_gaps():
            return False
        return bool(np.mean(~np.isnan(slot_values(self.layout, self.blocks))) < LEAST_COVERAGE)

    def known(self) -> Known:
        """Return the distinct, sorted rows with their values and weights."""
        if self.entries is not None:
            return self.entries
        if self.layout is None or self.blocks is None:
            raise AttributeError(
                "Projections are no entries, so they give no error bars, outliers or suggestions. "
                "Use CrossSampler for those, or diagnose() for the noise level."
            )
        return distinct_entries(*known_slots(self.layout, self.blocks), None, self.shape)


def blocks_problem(blocks: Blocks, design: CrossDesign | None) -> Problem:
    """Return the problem of blocks without gaps. Projections have no design."""
    used = tuple(np.arange(length) for length in blocks.shape)
    own = replace(blocks)  # what the fit caches stays off the caller's measurements
    return Problem(blocks.shape, used, own, design, layout_of(design) if design else None)


def table_problem(table: Table, off_cross: bool, needs_cross: bool = False) -> Problem:
    """Find the cross in a table if need be. Entries off it are kept only with ``off_cross``.

    One that is found to be mostly gaps counts only for a method that ``needs_cross``.
    """
    if len(table.rows) == 0:
        raise ValueError("There is nothing to fit: no entry was measured.")
    shape = table.shape or extent(table.rows)
    check_fits((sum(shape),), 32, f"The factors for shape {shape}", "Check X and shape=.")
    table = table if table.weights is None else table.subset(table.weights > 0)
    rows, values, weights = distinct_entries(table.rows, table.values, table.weights, shape)
    repeats = Repeats.of(table.rows, table.values, table.weights, shape, values)
    design, n_off = table.design or find_design(rows, shape), 0
    if design and not (
        table.design or needs_cross or len(rows) >= LEAST_COVERAGE * design.n_entries
    ):
        design = None
    layout = None if design is None else layout_of(design)
    if table.design is None and layout is not None and _is_nearly_whole(layout, len(rows)):
        layout = None
    if layout is not None and not (on := layout.locate(rows) >= 0).all():
        if not on.any():
            raise ValueError(
                "No row of X lies on the design's cross. Measure design.indices(), or leave out "
                "the design or the sampler to fit the rows as they are."
            )
        n_off = 0 if table.flagged else int(np.count_nonzero(~on))
        if table.flagged or not off_cross:
            rows, values, weights = rows[on], values[on], None if weights is None else weights[on]
            repeats = repeats and repeats[on]
    local, used = compact(rows, shape)
    layout, blocks = layout and layout.on_indices(used), None
    if layout is not None:
        blocks = _blocks(layout, local, values)
        if table.design is not None and blocks.has_gaps():
            smaller = exact_cross(local[layout.locate(local) >= 0], layout.shape)
            if smaller is not None:
                layout, blocks = smaller, _blocks(smaller, local, values)
    return Problem(shape, used, blocks, design, layout, (rows, values, weights), n_off, repeats)


def _is_nearly_whole(layout: Layout, count: int) -> bool:
    size = math.prod(layout.shape)
    return size > count > _NEARLY_WHOLE * size and 2 * layout.offsets[1] > size


def _blocks(layout: Layout, rows: Array, values: Array) -> Blocks:
    slots = layout.locate(rows)
    return from_slots(layout, slots[slots >= 0], values[slots >= 0])


def known_entries(source: Source) -> tuple[Array, Array]:
    """Return the coordinates and values of all entries of a tensor that are not gaps."""
    if (listed := listed_entries(source)) is not None:
        return listed
    advice = "To read only a cross of it, put a CrossSampler before the completer."
    check_fits(source.shape, 1, "Reading the whole tensor", advice)
    rows, values, count = [], [], 0
    for box, slab in slabs(source):
        known = ~np.isnan(slab)
        count += int(known.sum())
        check_fits((count, source.ndim + 1), 32, "The table of the tensor's entries", advice)
        rows.append(np.argwhere(known) + np.array([cut.start for cut in box]))
        values.append(slab[known])
    table = np.concatenate(rows)
    order = np.argsort(row_keys(table, source.shape), kind="stable")
    return table[order], np.concatenate(values)[order]
