"""Filling an array: in one piece if it is small, and else window by window."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._base.memory import batches
from .._base.progress import counted, stage
from .._base.rows import find_keys, row_keys
from .._base.types import Array, Shape
from .._base.warn import concerning
from .._domains.quantities import UNKNOWN, Domains
from .._inference.infer import infer
from .._inference.plan import choose_plan, is_one_piece
from .._inference.posterior import Posterior
from .._inference.review import report, review, values_beyond
from .._inference.windows.model import Request
from .._io.axis import Axis, time_axis
from .._io.blocks.blockwise import Blockwise, Filled
from .._io.registry import Opened
from .arrangement import Arrangement
from .channels import Channels
from .counting import Counts, known_entries
from .long_gaps import without_long_gaps
from .never_seen import never_seen, time_of_maps
from .scarce_quantities import ScarceQuantities
from .survey import Survey
from .windowed import ADVICE, fill_by_windows


@dataclass(frozen=True, eq=False)
class Gappy:
    """An array without its codes, whose mask has the gaps to fill. Some places stay ``empty``."""

    blocks: Blockwise
    axes: Sequence[Axis]
    declared: Domains
    survey: Survey
    empty: int

    @classmethod
    def of(
        cls, blocks: Blockwise, axes: Sequence[Axis], declared: Domains, has_mask: bool
    ) -> "Gappy":
        """Look at the array. Without a mask of the user's, what was never there is no gap."""
        survey, empty = Survey.of(blocks, axes, declared), 0
        blocks = survey.without_codes(blocks)
        if not has_mask and (time := time_of_maps(axes)) is not None:
            land = never_seen(blocks.count_known(time), blocks.shape[time])
            blocks, empty = blocks.with_parts(mask=np.expand_dims(~land, time)), int(land.sum())
        return cls(blocks, axes, declared, survey, empty)

    @classmethod
    def each(
        cls, opened: Opened, where: Any, bounds: Any, max_gap: Any, n_jobs: int | None
    ) -> Iterator[tuple[Any, "Gappy"]]:
        """Yield each variable with its name. The arguments are those of ``fill``."""
        columns = {name: variable.quantities() for name, variable in opened.variables.items()}
        declared = Domains.of_variables(bounds, columns)
        for name in counted(columns, len(columns)):
            with concerning(None if len(columns) == 1 else name), stage(0.04):
                blocks, axes = opened.read(name, where, n_jobs)
                gappy = cls.of(blocks, axes, declared[name], where is not None)
                blocks = without_long_gaps(gappy.blocks, axes, max_gap)
            yield name, replace(gappy, blocks=blocks)

    def filled(self, request: Request, rng: np.random.Generator) -> Filled:
        """Fill the gaps that the mask allows, or draw them, and warn of what is doubtful."""
        with stage(0.01):
            counts = Counts.of(blocks := self.blocks, self.declared)
        self.survey.codes.report()
        if counts.beyond:
            whole = Arrangement.of(self.axes)
            given, rows = whole.placed_domains(self.declared), whole.placed(counts.beyond_rows)
            report(values_beyond(given, rows, counts.beyond_values, whole.naming, counts.beyond))
        if not request.bars and not counts.gaps:
            arrays = [blocks.map(lambda values, *_: values) for _ in range(max(request.n_draws, 1))]
        else:
            channels = Channels(self.survey.domains, self.axes, self.survey.time)
            coded, axes, domains = channels.encoded(blocks)
            own = counts if coded is blocks else Counts.of(coded, UNKNOWN)
            arrays = _fill(coded, axes, own, request, rng, domains)
            groups = [[array] for array in arrays] if request.n_draws else [arrays]
            arrays = [array for group in groups for array in channels.decoded(blocks, group)]
        return Filled(arrays, counts.gaps, self.survey.codes.count, self.empty)


def _fill(
    blocks: Blockwise,
    axes: Sequence[Axis],
    counts: Counts,
    request: Request,
    rng: np.random.Generator,
    domains: Domains,
) -> list[Any]:
    """Return the filled array of plain numbers and any error bars, or else draws of it."""
    if not counts.known:
        raise ValueError("No entry is known, so there is nothing to fill the gaps from.")
    is_ordered, is_sorted = [a.names is None for a in axes], all(a.is_sorted for a in axes)
    if not is_one_piece(blocks.shape, is_ordered, blocks.in_memory, is_sorted):
        return fill_by_windows(blocks, axes, counts, request, rng, domains)
    with stage(0.6 if request.needs_variance else 0.97):
        filler = _fit_whole(blocks, Arrangement.of(axes), counts, domains)
    if request.n_draws:
        return filler.drawn(blocks, request)
    with stage(0.8):
        filler.prepare(request.bars)
    bars = [blocks.map(partial(filler.error_bars, request))] if request.bars else []
    return [blocks.map(filler.filled), *bars]


@dataclass(frozen=True, eq=False)
class _Filler:
    """A fit to all of an array's known entries.

    Its methods take a block's values, a mask of the gaps to fill, and its first coordinates.
    """

    posterior: Posterior
    arrangement: Arrangement
    quantities: ScarceQuantities | None

    def filled(self, values: Array, where: Array, corner: Shape) -> Array:
        """Return the block with its wanted gaps filled."""
        result = values.copy()
        for keys, rows in self._batches(np.isnan(values) & where, corner):
            means = self.posterior.estimate.mean(rows)
            result.flat[keys] = self.quantities.means(rows, means) if self.quantities else means
        return result

    def error_bars(self, request: Request, values: Array, where: Array, corner: Shape) -> Array:
        """Return the standard deviation of new measurements, and NaN at gaps that stay."""
        result = np.full(values.shape, np.nan)
        for keys, rows in self._batches(request.selected(values, where), corner):
            std = self.posterior.std(rows)
            result.flat[keys] = self.quantities.bars(rows, std) if self.quantities else std
        return result

    def _batches(self, wanted: Array, corner: Shape) -> Iterator[tuple[Array, Array]]:
        """Yield the places of some wanted entries in their block, and their rows in the tensor."""
        keys = np.flatnonzero(wanted)
        for cut in counted(cuts := batches(len(keys), 4), len(cuts)):
            rows = np.column_stack(np.unravel_index(keys[cut], wanted.shape)) + corner
            yield keys[cut], self.arrangement.placed(rows)

    def drawn(self, blocks: Blockwise, request: Request) -> list[Any]:
        """Return draws of the filled array. The gaps of all blocks are drawn together."""
        rows = np.vstack(blocks.collect(_wanted_rows))
        keys, order = np.unique(row_keys(rows, blocks.shape), return_index=True)
        at = self.arrangement.placed(rows[order])
        draws = self.posterior.sample(at, None, request.draws_at(()))
        draws = draws if self.quantities is None else self.quantities.means(at, draws)
        return [blocks.map(partial(_with_values, blocks.shape, keys, draw)) for draw in draws]

    def prepare(self, needs_std: bool) -> None:
        """Work out what a posterior leaves for its first use, so that no worker's copy has to."""
        row = self.posterior.data.rows(slice(1))
        _ = self.posterior.std(row) if needs_std else self.posterior.estimate.mean(row)


def _wanted_rows(values: Array, where: Array, corner: Shape) -> Array:
    return np.argwhere(np.isnan(values) & where) + corner


def _with_values(
    shape: Shape, keys: Array, drawn: Array, values: Array, where: Array, corner: Shape
) -> Array:
    """Return a block whose wanted gaps have the values that were drawn for their keys."""
    result, own = values.copy(), row_keys(_wanted_rows(values, where, corner), shape)
    result[np.isnan(values) & where] = drawn[find_keys(keys, own)]
    return result


def _fit_whole(
    blocks: Blockwise, arrangement: Arrangement, counts: Counts, domains: Domains
) -> _Filler:
    """Fit all known entries, and warn of what is doubtful."""
    with stage(0.01):
        rows, values = known_entries(blocks)
    data = arrangement.observations(rows, values)
    data = replace(data, given=replace(data.given, land_mode=_land_mode(blocks, arrangement)))
    plan = choose_plan(data, n_wanted=math.prod(arrangement.shape))
    posterior = infer(data, plan, arrangement.placed_domains(domains))
    wanted, naming = arrangement.placed_indices(counts.with_gaps), arrangement.naming
    is_named = any(axis.names for axis in arrangement.axes)
    if (quantities := ScarceQuantities.of(data.given, posterior.blend, is_named)) is not None:
        wanted[quantities.mode] = quantities.warn(wanted[quantities.mode], naming)
    report(review(posterior, naming, wanted), **ADVICE)
    return _Filler(posterior, arrangement, quantities)


def _land_mode(blocks: Blockwise, arrangement: Arrangement) -> int | None:
    """Return the mode of time, if some places of a series of maps have neither data nor gaps."""
    if (
        len(arrangement.shape) < 3
        or (time := time_axis(arrangement.axes)) not in arrangement.origins
    ):
        return None
    marked = blocks.with_parts(blocks.map(lambda x, where, _: np.where(where, 0.0, x)))
    return None if marked.count_known(time).all() else arrangement.origins.index(time)
