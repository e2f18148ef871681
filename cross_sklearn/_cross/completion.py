"""From a problem to its completion, under any method."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from .._base.types import Shape
from .._inference import fitting
from .._inference.estimate import Estimate
from .._inference.posterior import Posterior
from .._inference.series_fitting import fit_with_series
from .._inference.windows.table import with_windows
from .._models.series.table import SeriesTable
from .._statistics.bounds import NOT_GIVEN, Bounds
from .._statistics.entries import Positions
from .._statistics.observations import Observations
from .._statistics.scale import MOST_QUANTITIES
from .._tensor.algebra import unit_of
from .._tensor.tucker import TuckerTensor, capped, distance, rescaled
from . import algorithms
from .algorithms import solve_noiseless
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
        tensor = solve_shrunk(blocks).tensor if fit is None else fit.tensor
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

    def refined(self) -> Estimate:
        """Return the refined method's mean, by the quickest way."""
        if (found := self.closed_form) is None:
            return self.posterior.estimate
        estimate = self.estimate(capped(found.local, self.caps), found.scale.unit)
        return replace(estimate, bounds=self.bounds)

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

    ``method`` is the one that gave it: "auto", "noisy", "noiseless" or "refined".
    """

    recovery: Recovery
    estimate: Estimate
    lambdas: tuple[float, ...] | None
    method: str

    @cached_property
    def posterior(self) -> Posterior:
        """The uncertainty of this very estimate."""
        posterior = self.recovery.posterior
        return posterior if self.method == "refined" else posterior.around(self.estimate)

    @cached_property
    def score(self) -> float:
        """The R² to expect on entries that were not measured."""
        if self.method == "refined" and self.recovery.problem.has_entries:
            return self.posterior.score
        (fit, unit), own, own_unit = (
            self.recovery.shrunk,
            self.estimate.local,
            self.estimate.scale.unit,
        )
        if own is fit.tensor or self.method == "refined":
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
    """Return one completion for each candidate. Those with equal ranks share their estimate."""
    given, caps = recovery.problem.blocks, recovery.caps
    if given is None:
        return [Completion(recovery, recovery.refined(), None, "refined")] * len(candidates)

    @cache
    def rotation() -> algorithms.Rotation:
        return algorithms.rotate(recovery.filled.in_units_of(given.safe_unit()))

    @cache
    def expanded(ranks: Shape) -> Estimate:
        return recovery.estimate(algorithms.expand(rotation(), ranks), given.safe_unit())

    def solve(multipliers: Multipliers) -> Completion:
        papers = (algorithms.PAPER_MULTIPLIER,) * len(caps)
        lambdas = algorithms.thresholds(given.shape, given.body.shape, multipliers or papers)
        used = "auto" if method == "noisy" and multipliers is None else method
        if used == "noisy":
            estimate = expanded(algorithms.trim(rotation(), lambdas, caps))
        elif used == "noiseless":
            blocks = recovery.filled.in_units_of(unit := given.safe_unit())
            estimate = recovery.estimate(solve_noiseless(blocks, caps), unit)
        elif used == "auto" and not recovery.problem.is_mostly_gaps:
            fit, unit = recovery.shrunk
            estimate = recovery.estimate(capped(fit.tensor, caps), unit)
        else:
            estimate, used = recovery.refined(), "refined"
        return Completion(recovery, estimate, lambdas, used)

    return list(map(solve, candidates))
