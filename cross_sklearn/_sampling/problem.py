"""From what the user holds to what a solver takes: the blocks of a cross, and loose entries."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.memory import check_fits
from .._base.rows import extent, merge_repeats, row_keys
from .._base.types import Array, Shape
from .._sources.base import Source, slabs
from .blocks import Blocks, from_slots
from .design import CrossDesign, find_design, layout_of
from .finding import exact_cross
from .layout import Layout


@dataclass(frozen=True)
class Table:
    """Checked entries, and the design if it is known. With ``flagged``, rows off it are ignored."""

    rows: Array
    values: Array
    shape: Shape | None = None
    design: CrossDesign | None = None
    flagged: bool = False

    def subset(self, keep: Array) -> "Table":
        """Return some of the rows."""
        return replace(self, rows=self.rows[keep], values=self.values[keep])


@dataclass(frozen=True)
class Problem:
    """Blocks if there is a cross, and the distinct, sorted entries that are not on it.

    ``layout`` describes the blocks. It is smaller than ``design`` for one of the paper's folds.
    """

    shape: Shape
    blocks: Blocks | None
    design: CrossDesign | None = None
    layout: Layout | None = None
    loose: tuple[Array, Array] | None = None


def table_problem(table: Table) -> Problem:
    """Sort a table's rows into blocks and loose entries, finding the design if need be."""
    rows, values = table.rows, table.values
    if len(rows) == 0:
        raise ValueError("There is nothing to fit: no entry was measured.")
    shape = table.shape or extent(rows)
    check_fits((sum(shape),), 32, f"The factors for shape {shape}", "Check X and shape=.")
    design = table.design or find_design(rows, shape)
    if design is None:
        return Problem(shape, None, loose=_sorted(rows, values, shape))
    layout = layout_of(design)
    slots = layout.locate(rows)
    on, loose = slots >= 0, None
    if not on.all():
        loose = None if table.flagged else _sorted(rows[~on], values[~on], shape)
        rows, values, slots = rows[on], values[on], slots[on]
    if len(rows) == 0:
        raise ValueError(
            "No row of X lies on the design's cross. Measure design.indices(), or leave out the "
            "design or the sampler to fit the rows as they are."
        )
    blocks = from_slots(layout, slots, values)
    if table.design is not None and blocks.has_gaps():
        smaller = exact_cross(merge_repeats(rows, values, shape)[0], shape)
        if smaller is not None:
            layout, blocks = smaller, from_slots(smaller, smaller.locate(rows), values)
    return Problem(shape, blocks, design, layout, loose)


def known_entries(source: Source) -> tuple[Array, Array]:
    """Return the coordinates and values of all entries of a tensor that are not gaps."""
    advice = "To read only a cross of it, put a CrossSampler before the completer."
    check_fits(source.shape, 1, "Reading the whole tensor", advice)
    rows, values, count = [], [], 0
    for box, slab in slabs(source):
        known = ~np.isnan(slab)
        count += int(known.sum())
        check_fits((count, source.ndim + 1), 32, "The table of the tensor's entries", advice)
        rows.append(np.argwhere(known) + np.array([cut.start for cut in box]))
        values.append(slab[known])
    return np.concatenate(rows), np.concatenate(values)


def _sorted(rows: Array, values: Array, shape: Shape) -> tuple[Array, Array]:
    rows, values = merge_repeats(rows, values, shape)
    order = np.argsort(row_keys(rows, shape))
    return rows[order], values[order]
