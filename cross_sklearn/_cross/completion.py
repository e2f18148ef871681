"""From a problem to its completion, under any method."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from .._base.types import Shape
from .._domains.evidence import settle_domain
from .._domains.quantities import UNKNOWN, Domains
from .._inference.estimate import Estimate
from .._inference.infer import infer
from .._inference.observations import Observations
from .._inference.plan import MOST_QUANTITIES, as_series, choose_plan, plan_around
from .._inference.posterior import Posterior
from .._inference.windows.listed import with_windows
from .._models.low_rank.model import LowRankModel
from .._statistics.axes import Axes, Positions
from .._tensor.algebra import unit_of
from .._tensor.tucker import TuckerTensor, capped, distance, rescaled
from . import algorithms
from .closed_forms.gross_errors import Repaired, repair
from .closed_forms.shrinkage import ShrunkFit, solve_shrunk
from .closed_forms.white_noise import fit_if_low_rank, is_conclusive
from .diagnostics import Diagnostics, diagnose
from .refined import OnCross
from .sampling.blocks import Blocks, from_slots, slot_values
from .sampling.problem import Problem

METHODS = ("noisy", "noiseless", "refined")

#: The multiplier c_t of each mode, or None for "auto".
Multipliers = tuple[float, ...] | None


@dataclass(frozen=True, eq=False)
class Recovery:
    """What all methods share for one problem. Each part is worked out when it is first needed."""

    problem: Problem
    caps: Shape
    positions: Positions | None
    declared: Domains = UNKNOWN

    @cached_property
    def axes(self) -> Axes:
        """The levels."""
        return Axes(self.problem.shape, self.problem.used, self.positions)

    @property
    def ranks(self) -> Shape | None:
        """The caps, or None if they cap nothing."""
        return self.caps if np.any(np.less(self.caps, self.problem.shape)) else None

    @cached_property
    def closed_form(self) -> tuple[TuckerTensor, float] | None:
        """The refined tensor and its unit: of projections, or of a whole cross in white noise."""
        blocks, entries = self.problem.blocks, self.problem.entries
        if blocks is None or blocks.has_gaps() or self._is_series:
            return None
        if entries is not None and self.problem.layout is not None:
            uneven = entries[2] is not None and np.ptp(entries[2]) > 0
            if uneven or len(entries[1]) > self.problem.layout.offsets[-1]:
                return None
        blocks = blocks.in_units_of(unit := unit_of(blocks.peak()))
        fit = fit_if_low_rank(blocks)
        if not blocks.projected and (fit is None or not is_conclusive(blocks, fit)):
            return None
        # The caps come last, or what they cut off would pass for noise.
        return solve_shrunk(blocks).tensor if fit is None else fit.tensor, unit

    @cached_property
    def _data(self) -> Observations:
        rows, values, weights = self.problem.known()
        shape, repeats = self.problem.shape, self.problem.repeats
        return Observations.of(rows, values, shape, weights, self.positions, repeats)

    @cached_property
    def _is_series(self) -> bool:
        """Whether the cross is series that share their gaps, and so form one by chance."""
        entries, shape = self.problem.entries, self.axes.local_shape
        if entries is None or self.ranks is not None:
            return False
        is_thin = len(shape) == 2 and min(shape) <= MOST_QUANTITIES
        is_dense = 2 * len(entries[1]) >= math.prod(shape)
        return (is_thin or is_dense) and as_series(self._data.entries) is not None

    @cached_property
    def posterior(self) -> Posterior:
        """The refined method's estimate, with its uncertainty."""
        data, layout, blocks = self._data, self.problem.layout, self.problem.blocks
        if layout is None or blocks is None or self._is_series:
            fit = infer(data, choose_plan(data, self.ranks), self.declared)
            fit = with_windows(fit) if self.ranks is None else fit
        else:
            if self.closed_form is None:
                plan = OnCross(data, layout, blocks.in_units_of(data.scale.unit)).plan(self.ranks)
            else:
                model = LowRankModel.of(data.entries, data.local_tensor(*self.closed_form))
                plan = plan_around(replace(model, is_adequate=True), ranks=self.ranks)
            fit = infer(data, plan, self.declared)
        return fit.within(self.declared) if fit.blend.is_exact else fit

    @cached_property
    def domains(self) -> Domains:
        """What the cross shows its values to be. Given ranks and an exact fit need no evidence."""
        layout, blocks = self.problem.layout, self.problem.blocks
        if layout is None or blocks is None or self.ranks or self.shrunk[0].score() == 1:
            return self.declared
        values = slot_values(layout, self.repaired.blocks)
        sound = values[values == slot_values(layout, blocks)]
        return Domains(tuple(settle_domain(domain, sound) for domain in self.declared.each))

    def refined(self) -> Estimate:
        """Return the refined method's mean, by the quickest way."""
        if self.closed_form is None:
            return self.posterior.estimate
        tensor, unit = self.closed_form
        return Estimate.of(capped(tensor, self.caps), unit, self.axes, self.domains)

    @cached_property
    def repaired(self) -> Repaired:
        """The blocks without their gaps and gross errors. Projections have neither."""
        blocks, layout = self.problem.blocks, self.problem.layout
        if blocks is None:
            raise ValueError("The fitted entries form no cross, so there is none to diagnose.")
        return Repaired(blocks, np.empty(0, np.int64)) if layout is None else repair(layout, blocks)

    @cached_property
    def filled(self) -> Blocks:
        """The blocks as the paper's algorithms take them: every measured value, and no gap."""
        blocks, layout = self.problem.blocks, self.problem.layout
        if blocks is not None and not blocks.has_gaps():
            return blocks
        repaired = self.repaired.blocks
        assert blocks is not None and layout is not None
        given, due = slot_values(layout, blocks), slot_values(layout, repaired)
        return from_slots(layout, np.arange(len(due)), np.where(np.isnan(given), due, given))

    @cached_property
    def shrunk(self) -> tuple[ShrunkFit, float]:
        """The fit for "auto", and the unit that it is in."""
        blocks = self.repaired.blocks
        return solve_shrunk(blocks.in_units_of(unit := blocks.safe_unit())), unit


@dataclass(frozen=True, eq=False)
class Completion:
    """An estimate, and the thresholds λ_t, which are None without a cross.

    ``method`` is the one that gave it: "auto", "noisy", "noiseless" or "refined". All but the
    last give a tensor of the levels with data, which is ``local``, in the estimate's unit.
    """

    recovery: Recovery
    estimate: Estimate
    lambdas: tuple[float, ...] | None
    method: str
    local: TuckerTensor | None = None

    @cached_property
    def posterior(self) -> Posterior:
        """The uncertainty of this very estimate."""
        posterior = self.recovery.posterior
        return posterior if self.method == "refined" else replace(posterior, estimate=self.estimate)

    @cached_property
    def score(self) -> float:
        """The R² to expect on entries that were not measured."""
        if self.method == "refined" and self.recovery.problem.has_entries:
            return self.posterior.score
        (fit, unit), own, own_unit = self.recovery.shrunk, self.local, self.estimate.scale.unit
        if own is None or own is fit.tensor:
            return fit.score()
        return fit.score(distance(own, rescaled(fit.tensor, unit / own_unit)) * (own_unit / unit))

    def diagnose(self, advice: Sequence[str]) -> Diagnostics:
        """Estimate Theorem 2's quantities. ``advice`` comes before that on the sizes."""
        blocks, ranks, lambdas = self.recovery.filled, self.estimate.ranks, self.lambdas or ()
        blocks = blocks.in_units_of(unit := unit_of(blocks.peak()))
        if (fit := fit_if_low_rank(blocks)) is not None:
            signal = fit.tensor.ranks
        elif self.method == "auto":  # which keeps every direction
            signal = algorithms.trim(algorithms.rotate(blocks), lambdas, ranks)
        else:
            signal = ranks
        report = diagnose(blocks, unit, lambdas, ranks, signal)
        return replace(report, advice=(*advice, *report.advice))


def complete(
    recovery: Recovery, method: str, candidates: Sequence[Multipliers]
) -> list[Completion]:
    """Return one completion for each candidate. Those with equal ranks share their tensor."""
    given, caps = recovery.problem.blocks, recovery.caps
    if given is None:
        return [Completion(recovery, recovery.refined(), None, "refined")] * len(candidates)

    @cache
    def rotation() -> algorithms.Rotation:
        return algorithms.rotate(recovery.filled.in_units_of(given.safe_unit()))

    @cache
    def expanded(ranks: Shape) -> TuckerTensor:
        return algorithms.expand(rotation(), ranks)

    def solve(multipliers: Multipliers) -> Completion:
        papers, unit = (algorithms.PAPER_MULTIPLIER,) * len(caps), given.safe_unit()
        lambdas = algorithms.thresholds(given.shape, given.body.shape, multipliers or papers)
        used = "auto" if method == "noisy" and multipliers is None else method
        if used == "noisy":
            tensor = expanded(algorithms.trim(rotation(), lambdas, caps))
        elif used == "noiseless":
            tensor = algorithms.solve_noiseless(recovery.filled.in_units_of(unit), caps)
        elif used == "auto" and not recovery.problem.is_mostly_gaps:
            tensor, unit = capped(recovery.shrunk[0].tensor, caps), recovery.shrunk[1]
        else:
            return Completion(recovery, recovery.refined(), lambdas, "refined")
        # The paper's algorithms stay exactly as they are, unless the user has given bounds.
        domains = recovery.domains if used == "auto" else recovery.declared
        estimate = Estimate.of(tensor, unit, recovery.axes, domains)
        return Completion(recovery, estimate, lambdas, used, tensor)

    return list(map(solve, candidates))
