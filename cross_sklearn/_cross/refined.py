"""What the shape of a cross adds to the models: a splitter, and a closed form to blend in."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._base.types import Array, Shape
from .._inference.observations import Observations
from .._inference.plan import Plan, choose_plan
from .._io.sources.selection import all_rows
from .._models.base import Task
from .._models.closed_form import ClosedForm, with_error_bars
from .._models.gaussian_process.cleaning import clean_block
from .._statistics.splitters import keeping_every_slice, like_gaps, predefined
from .closed_forms.low_rank import solve_low_rank
from .closed_forms.shrinkage import solve_shrunk
from .closed_forms.white_noise import fit_if_low_rank
from .sampling.blocks import Blocks, assemble, from_slots, slot_values
from .sampling.folds import sub_cross
from .sampling.layout import Layout

# The fraction of the body indices, and of the entries off the cross, that is held out.
_DROPPED = 0.1
_MOSTLY = 2 / 3  # with less of the entries on the cross, the other models have enough to gain from


@dataclass(frozen=True, eq=False)
class OnCross:
    """Known entries, most of which lie in the blocks of a layout, in the same units."""

    data: Observations
    layout: Layout
    blocks: Blocks

    def plan(self, ranks: Shape | None) -> Plan:
        """Add the closed form to the families, and judge all by how they predict the whole cross
        from a smaller one.

        That is how the paper cross-validates. Where there is no smaller cross, or it would leave
        out half of the entries, the cross is treated as any other set of entries.
        """
        rows, rng = self.data.entries.rows, np.random.default_rng(0)
        if (smaller := sub_cross(self.layout, _DROPPED, rng)) is None:
            return choose_plan(self.data, ranks, like_gaps, n_wanted=self.data.entries.size)
        on_cross = self._slots >= 0
        dropped = np.where(on_cross, smaller.locate(rows) < 0, rng.random(len(rows)) < _DROPPED)
        held_out = keeping_every_slice(self.data.entries, dropped)
        if not 0 < 2 * held_out.sum() < len(held_out):
            return choose_plan(self.data, ranks, like_gaps, n_wanted=self.data.entries.size)
        whole = not self.blocks.has_gaps() and bool(on_cross.mean() > _MOSTLY)
        formula = partial(self._closed_form, smaller, held_out)
        may_stand_alone = whole and fit_if_low_rank(self.blocks) is None
        return choose_plan(self.data, ranks, predefined(held_out), formula, may_stand_alone)

    @cached_property
    def _slots(self) -> Array:
        """The place of each entry in the layout, or -1 off the cross."""
        return self.layout.locate(self.data.entries.rows)

    def _closed_form(self, smaller: Layout, held_out: Array) -> ClosedForm:
        """Solve the smaller cross and the whole one, both without their gaps and outliers."""
        entries, layout, on_cross = self.data.entries, self.layout, self._slots >= 0
        blocks, predicted, noise = self._cleaned()
        values, low_rank = slot_values(layout, blocks), fit_if_low_rank(blocks)
        slots = smaller.locate(all_rows(layout.selections()))
        part = from_slots(smaller, slots[slots >= 0], values[slots >= 0])
        if low_rank is None:
            trial, final = solve_shrunk(part).tensor, solve_shrunk(blocks).tensor
        else:
            trial, final = solve_low_rank(part).tensor, low_rank.tensor
        outliers = on_cross & (values[self._slots] != entries.values)
        expected = slot_values(layout, predicted)[self._slots]
        model = with_error_bars(
            Task(entries, held_out), trial, smaller.body, ~on_cross, outliers, expected, noise
        )
        return model.adjusted(~on_cross, held_out, final)

    def _cleaned(self) -> tuple[Blocks, Blocks, float]:
        """Return the cleaned blocks, each entry as the others predict it, and the noise."""
        layout, positions = self.layout, self.data.entries.positions
        places = [x if x is None else x[i] for x, i in zip(positions, layout.body, strict=True)]
        body = clean_block(self.blocks.body, tuple(places))
        given = [arm[layout.outside(mode)] for mode, arm in enumerate(self.blocks.arms)]
        values, expected = list(given), list(given)
        for mode, arm in enumerate(assemble(layout, body.values, given).arms):
            if len(outside := layout.outside(mode)):
                found = clean_block(arm, (positions[mode], None))
                values[mode], expected[mode] = found.values[outside], found.expected[outside]
        predicted = assemble(layout, body.expected, expected)
        return assemble(layout, body.values, values), predicted, body.noise
