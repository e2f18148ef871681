"""From a problem to its completion, under any method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.types import Shape
from .._blocks.kriging import solve_kriging
from .._blocks.spikes import has_many_spikes, has_spike
from .._blocks.white import fit_if_low_rank, leaves_no_doubt
from .._models.choice import SCREENING_RANK, fit_blend, sole, white_fit
from .._models.entries import Positions
from .._models.estimate import Estimate, Frame, framed
from .._models.held_out import at_random
from .._models.low_rank import LowRankModel
from .._models.posterior import Posterior, posterior_of
from .._paper import noisy
from .._paper.diagnostics import Diagnostics, diagnose
from .._paper.noiseless import solve_noiseless
from .._sampling.blocks import Blocks, from_slots, slot_values
from .._sampling.problem import Problem
from .._sources.selection import all_rows
from .._tensor.algebra import unit_of
from .._tensor.spectra import left_singular
from .._tensor.tucker import TuckerTensor, capped
from .on_cross import OnCross

METHODS = ("noisy", "noiseless", "refined")


@dataclass(frozen=True, eq=False)
class Recovery:
    """What all methods share for one problem. Each part is worked out when it is first needed."""

    problem: Problem
    caps: Shape
    positions: Positions | None

    def estimate(self, tensor: TuckerTensor, unit: float) -> Estimate:
        """Place a tensor that was found from the blocks."""
        return Estimate(
            tensor, Frame(self.problem.shape, self.problem.used, unit, 1, self.positions)
        )

    @cached_property
    def closed_form(self) -> Estimate | None:
        """The refined estimate of projections, or of a whole cross with only white noise left."""
        blocks, entries = self.problem.blocks, self.problem.entries
        if blocks is None or blocks.has_gaps():
            return None
        if entries is not None and self.problem.layout is not None:
            uneven = entries[2] is not None and np.ptp(entries[2]) > 0
            if uneven or len(entries[1]) > self.problem.layout.offsets[-1]:
                return None
        blocks = blocks.in_units_of(unit := unit_of(blocks.peak()))
        fit = fit_if_low_rank(blocks)
        if not blocks.projected and (fit is None or not leaves_no_doubt(blocks, fit)):
            return None
        # The caps come last, or what they cut off would pass for noise.
        tensor = solve_kriging(blocks) if fit is None else fit.tensor
        return self.estimate(tensor, unit)

    @cached_property
    def posterior(self) -> Posterior:
        """The refined method's answer."""
        problem = self.problem
        rows, values, weights = problem.known()
        entries, frame = framed(rows, values, problem.shape, weights, self.positions)
        if self.closed_form is not None:
            choice = sole(entries, LowRankModel.of(entries, self.closed_form.seen_in(frame)))
        elif problem.layout is None or problem.blocks is None:
            choice = fit_blend(entries, self.caps)
        else:
            cross = OnCross(entries, problem.layout, problem.blocks.in_units_of(frame.unit))
            choice = cross.choice(self.caps)
        return posterior_of(choice, frame, self.caps)

    @cached_property
    def screening(self) -> Posterior:
        """A quick fit that finds gross values, unless the full one is at hand."""
        if "posterior" in vars(self):
            return self.posterior
        rows, values, weights = self.problem.known()
        entries, frame = framed(rows, values, self.problem.shape, weights, self.positions)
        caps = (SCREENING_RANK,) * len(entries.shape)
        first, white = white_fit(entries, caps, at_random(entries), smooth=True)
        return posterior_of(sole(entries, white or first.refit(entries)), frame, entries.shape)

    def refined(self) -> Estimate:
        """Return the refined method's mean, by the quickest way."""
        if self.closed_form is None:
            return self.posterior.estimate
        return Estimate(capped(self.closed_form.inner, self.caps), self.closed_form.frame)

    @cached_property
    def filled(self) -> Blocks:
        """The blocks, with the refined method's entries in their gaps."""
        blocks, layout = self.problem.blocks, self.problem.layout
        if blocks is None:
            raise ValueError("The fitted entries form no cross, so there is none to diagnose.")
        if layout is None or not blocks.has_gaps():
            return blocks
        values, posterior = slot_values(layout, blocks), self.posterior
        gaps = np.isnan(values)
        found = posterior.choice.blend.tensor.entries(all_rows(layout.selections())[gaps])
        values[gaps] = found * posterior.frame.unit
        return from_slots(layout, np.arange(len(values)), values)


@dataclass(frozen=True, eq=False)
class Completion:
    """An estimate, and the thresholds λ_t, which are None without a cross.

    ``screened`` says that it is worth asking the posterior for outliers.
    """

    recovery: Recovery
    estimate: Estimate
    lambdas: tuple[float, ...] | None
    by_paper: bool
    screened: bool

    @cached_property
    def posterior(self) -> Posterior:
        """The uncertainty of this very estimate."""
        posterior = self.recovery.posterior
        return posterior.describing(self.estimate) if self.by_paper else posterior

    def diagnose(self, advice: Sequence[str]) -> Diagnostics:
        """Estimate Theorem 2's quantities. ``advice`` comes before that on the sizes."""
        blocks, ranks = self.recovery.filled, self.estimate.inner.ranks
        blocks = blocks.in_units_of(unit := unit_of(blocks.peak()))
        fit = fit_if_low_rank(blocks)
        signal = ranks if fit is None else fit.tensor.ranks
        report = diagnose(blocks, unit, self.lambdas or (), ranks, signal)
        return replace(report, advice=(*advice, *report.advice))


def complete(
    recovery: Recovery, method: str, multipliers: Sequence[Sequence[float]]
) -> list[Completion]:
    """Return one completion for each set of multipliers. Equal ones share their estimate."""
    given, caps = recovery.problem.blocks, recovery.caps
    if given is None:
        return [Completion(recovery, recovery.refined(), None, False, True)] * len(multipliers)
    lambdas = [noisy.thresholds(given.shape, given.body.shape, c) for c in multipliers]
    if method == "refined":
        estimate, screened = recovery.refined(), recovery.closed_form is None
        return [Completion(recovery, estimate, limits, False, screened) for limits in lambdas]
    # The paper's methods need no scaling, which costs a copy, until squares could overflow.
    unit = 1.0 if 1e-50 < given.peak() < 1e50 else unit_of(given.peak())
    blocks = recovery.filled.in_units_of(unit)
    if method == "noisy":
        rotation = noisy.rotate(blocks)
        ranks, spectra = (
            [noisy.trim(rotation, limits, caps) for limits in lambdas],
            rotation.spectra,
        )
        found = {r: recovery.estimate(noisy.expand(rotation, r), unit) for r in set(ranks)}
        estimates = [found[r] for r in ranks]
    else:
        estimates = [recovery.estimate(solve_noiseless(blocks, caps), unit)] * len(lambdas)
        spectra = tuple(left_singular(matrix) for matrix in blocks.matrices())
    screened = given.has_gaps() or (
        not blocks.projected
        and (
            has_spike(blocks.body, blocks.arms, spectra)
            or has_many_spikes(blocks.body, spectra[0][0])
        )
    )
    pairs = zip(estimates, lambdas, strict=True)
    return [Completion(recovery, estimate, limits, True, screened) for estimate, limits in pairs]
