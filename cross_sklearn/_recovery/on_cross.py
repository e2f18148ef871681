"""What the shape of a cross adds to the models: entries to hold out, and a closed-form rival."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.types import Array, Shape
from .._blocks.kriging import solve_kriging
from .._blocks.low_rank import solve_low_rank
from .._blocks.white import fit_if_low_rank
from .._models.choice import Blend, Choice, fit_blend
from .._models.covariance import screened_block, solver_for
from .._models.entries import Entries
from .._models.given import GivenModel, nudged, slice_errors
from .._models.held_out import spare
from .._models.noise import find_outliers
from .._sampling.blocks import Blocks, assemble, from_slots, slot_values
from .._sampling.folds import sub_cross
from .._sampling.layout import Layout
from .._sources.selection import all_rows
from .._tensor.tucker import TuckerTensor

_HIDING = 0.002  # from this share on, outliers may hide a low rank
_DROPPED = 0.1  # the share of the body indices that is held out


@dataclass(frozen=True, eq=False)
class OnCross:
    """Entries, most of which lie in the blocks of a layout."""

    entries: Entries
    layout: Layout
    blocks: Blocks

    @cached_property
    def _slots(self) -> Array:
        return self.layout.locate(self.entries.rows)

    @cached_property
    def _smaller(self) -> Layout | None:
        return sub_cross(self.layout, _DROPPED, np.random.default_rng(0))

    @cached_property
    def held(self) -> Array | None:
        """The entries that a smaller cross leaves out, as in the paper's folds, if they are few."""
        if self._smaller is None:
            return None
        on, rng = self._slots >= 0, np.random.default_rng(0)
        dropped = self._smaller.locate(self.entries.rows) < 0
        held = spare(self.entries, np.where(on, dropped, rng.random(len(on)) < _DROPPED))
        return held if 0 < 2 * held.sum() < len(held) else None

    def choice(self, caps: Shape) -> Choice:
        """Blend the models. On a large, whole cross with no low rank, kriging alone is as good."""
        entries, held = self.entries, self.held
        whole = not self.blocks.has_gaps() and np.all(self._slots >= 0)
        if held is None or not whole or solver_for(entries, True) or fit_if_low_rank(self.blocks):
            return fit_blend(entries, caps, held, self.rival)
        trial = self.rival(held)
        if trial.outliers.mean() > _HIDING:
            return fit_blend(entries, caps, held, lambda _: trial)
        final, first = (Blend((1.0,), (model,)) for model in (trial.refit(entries), trial))
        return Choice(entries, final, first, np.flatnonzero(held), white=False)

    def rival(self, held: Array) -> GivenModel:
        """Solve the blocks without their gaps and outliers, and nudge to the other entries."""
        entries, layout, on = self.entries, self.layout, self._slots >= 0
        places = [
            None if x is None else x[i] for x, i in zip(entries.positions, layout.body, strict=True)
        ]
        body, body_expected, noise = screened_block(self.blocks.body, tuple(places))
        outer, outer_expected = [], []
        for mode, arm in enumerate(assemble(layout, body, self._outer_arms()).arms):
            outside = layout.outside(mode)
            found = (
                screened_block(arm, (entries.positions[mode], None)) if len(outside) else (arm, arm)
            )
            outer.append(found[0][outside])
            outer_expected.append(found[1][outside])
        blocks = assemble(layout, body, outer)
        values = slot_values(layout, blocks)
        expected = entries.values.copy()
        expected[on] = slot_values(layout, assemble(layout, body_expected, outer_expected))[
            self._slots[on]
        ]
        outliers = on & (values[self._slots] != entries.values)
        smaller = self._smaller if self.held is not None and self._smaller else layout
        slots = smaller.locate(all_rows(layout.selections()))
        white = fit_if_low_rank(blocks) is not None
        trial = _closed_form(white, from_slots(smaller, slots[slots >= 0], values[slots >= 0]))
        expected[~on] = trial.entries(entries.rows[~on])
        outliers |= find_outliers(entries, expected, 1 / entries.weights, ~on)
        trial = nudged(trial, entries.subset(~on & ~held & ~outliers))
        errors = slice_errors(trial, smaller.body, entries.subset(held & ~outliers))
        final = _Final(white, blocks, entries.subset(~on & ~outliers))
        return GivenModel(trial, final, outliers, expected, errors, noise)

    def _outer_arms(self) -> list[Array]:
        return [arm[self.layout.outside(mode)] for mode, arm in enumerate(self.blocks.arms)]


@dataclass(frozen=True, eq=False)
class _Final:
    white: bool
    blocks: Blocks
    off_cross: Entries

    def __call__(self) -> TuckerTensor:
        return nudged(_closed_form(self.white, self.blocks), self.off_cross)


def _closed_form(white: bool, blocks: Blocks) -> TuckerTensor:
    return solve_low_rank(blocks).tensor if white else solve_kriging(blocks)
