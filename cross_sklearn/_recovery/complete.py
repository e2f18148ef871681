"""From a problem to its completion, under any method."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.types import Array, Shape
from .._blocks.kriging import solve_kriging
from .._blocks.white_noise import fit_if_low_rank, is_conclusive
from .._models import (
    MOST_QUANTITIES,
    NOT_GIVEN,
    Bounds,
    Estimate,
    Observations,
    Positions,
    Posterior,
    SeriesTable,
    fit_with_series,
    fitting,
    may_hold_outliers,
    with_windows,
)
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
    bounds: Bounds = NOT_GIVEN

    def estimate(self, tensor: TuckerTensor, unit: float) -> Estimate:
        """Place a tensor that was found from the blocks, in units of ``unit``."""
        return Estimate.of(tensor, unit, self.problem.shape, self.problem.used, self.positions)

    @cached_property
    def closed_form(self) -> Estimate | None:
        """The refined estimate of projections, or of a whole cross with only white noise left."""
        blocks, entries = self.problem.blocks, self.problem.entries
        if blocks is None or blocks.has_gaps() or self._series is not None:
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
        tensor = solve_kriging(blocks) if fit is None else fit.tensor
        return self.estimate(tensor, unit)

    @cached_property
    def _data(self) -> Observations:
        rows, values, weights = self.problem.known()
        shape, repeats = self.problem.shape, self.problem.repeats
        return Observations.of(rows, values, shape, weights, self.positions, repeats)

    @cached_property
    def _series(self) -> SeriesTable | None:
        """The entries as series, unless ranks were asked for or they were sampled as a cross.

        Series that share their gaps form a cross by chance, which is then most of their table.
        """
        problem = self.problem
        if problem.entries is None or np.any(np.less(self.caps, problem.shape)):
            return None
        shape = tuple(map(len, problem.used))
        is_thin = len(shape) == 2 and min(shape) <= MOST_QUANTITIES
        is_dense = 2 * len(problem.entries[1]) >= math.prod(shape)
        return SeriesTable.of(self._data) if problem.blocks is None or is_thin or is_dense else None

    @cached_property
    def posterior(self) -> Posterior:
        """The refined method's estimate, with its uncertainty."""
        data, layout, blocks = self._data, self.problem.layout, self.problem.blocks
        is_capped = bool(np.any(np.less(self.caps, self.problem.shape)))
        if (found := self.closed_form) is not None:
            tensor = data.local_tensor(found.local, found.scale.unit)
            fit = fitting.low_rank_as_given(data, self.caps, tensor)
        elif self._series is not None:
            fit = fit_with_series(data, self._series)
        elif layout is None or blocks is None:
            fit = fitting.fit_blend(data, self.caps, as_tensor=is_capped)
            fit = fit if is_capped else with_windows(fit)
        else:
            fit = OnCross(data, layout, blocks.in_units_of(data.scale.unit)).posterior(self.caps)
        # Bounds that were only seen must not spoil an exact fit, or pass the ranks asked for.
        whole_cross = blocks is not None and not blocks.has_gaps() and self._series is None
        fit = fit if is_capped else fit.true_to_repeats()
        return fit.within(self.bounds, shown=not (whole_cross or is_capped or fit.is_exact))

    @cached_property
    def robust_fit(self) -> Posterior:
        """A fit that names the outliers: the full one if it is at hand, and else a quick one."""
        return self.posterior if "posterior" in vars(self) else fitting.quick_low_rank(self._data)

    def refined(self) -> Estimate:
        """Return the refined method's mean, by the quickest way."""
        if (found := self.closed_form) is None:
            return self.posterior.estimate
        estimate = self.estimate(capped(found.local, self.caps), found.scale.unit)
        return replace(estimate, bounds=self.bounds)

    @cached_property
    def filled(self) -> Blocks:
        """The blocks, with the refined method's entries in their gaps."""
        blocks, layout = self.problem.blocks, self.problem.layout
        if blocks is None:
            raise ValueError("The fitted entries form no cross, so there is none to diagnose.")
        if layout is None or not blocks.has_gaps():
            return blocks
        values = slot_values(layout, blocks)
        gaps, uncapped = np.isnan(values), self.posterior.blend
        rows = all_rows(layout.selections())[gaps]
        values[gaps] = self.posterior.data.scale.backward(rows, uncapped.mean(rows))
        return from_slots(layout, np.arange(len(values)), values)


@dataclass(frozen=True, eq=False)
class Completion:
    """An estimate, and the thresholds λ_t, which are None without a cross.

    ``may_have_outliers`` says that it is worth asking a robust fit for them.
    """

    recovery: Recovery
    estimate: Estimate
    lambdas: tuple[float, ...] | None
    by_paper: bool
    may_have_outliers: bool

    @cached_property
    def posterior(self) -> Posterior:
        """The uncertainty of this very estimate."""
        posterior = self.recovery.posterior
        return posterior.around(self.estimate) if self.by_paper else posterior

    def diagnose(self, advice: Sequence[str]) -> Diagnostics:
        """Estimate Theorem 2's quantities. ``advice`` comes before that on the sizes."""
        blocks, ranks = self.recovery.filled, self.estimate.ranks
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
        estimate, doubtful = recovery.refined(), recovery.closed_form is None
        return [Completion(recovery, estimate, limits, False, doubtful) for limits in lambdas]
    # The paper's methods need no scaling, which costs a copy, until squares could overflow.
    unit = 1.0 if 1e-50 < given.peak() < 1e50 else unit_of(given.peak())
    blocks = recovery.filled.in_units_of(unit)
    if method == "noisy":
        rotation = noisy.rotate(blocks)
        ranks = [noisy.trim(rotation, limits, caps) for limits in lambdas]
        spectra = rotation.spectra
        found = {r: recovery.estimate(noisy.expand(rotation, r), unit) for r in set(ranks)}
        estimates = [found[r] for r in ranks]
    else:
        estimates = [recovery.estimate(solve_noiseless(blocks, caps), unit)] * len(lambdas)
        spectra = tuple(left_singular(matrix) for matrix in blocks.matrices())
    doubtful = given.has_gaps() or (not blocks.projected and _may_hold_outliers(blocks, spectra))
    pairs = zip(estimates, lambdas, strict=True)
    return [Completion(recovery, estimate, limits, True, doubtful) for estimate, limits in pairs]


def _may_hold_outliers(blocks: Blocks, spectra: Sequence[tuple[Array, Array]]) -> bool:
    """Look at the body and the arms, given the spectra of ``blocks.matrices()``."""
    order = blocks.body.ndim
    return may_hold_outliers(blocks.body, spectra[:order]) or any(
        may_hold_outliers(arm, [spectrum])
        for arm, spectrum in zip(blocks.arms, spectra[order:], strict=True)
    )
