"""The loop of ``compress``: read, fit, probe, and stop.

Three totals of reads recur. The *budget* is the most that the user allows. On the way to a
tolerance it is approached in stages, and the *allowance* is the total that a stage plans for. The
*limit* is the allowance less the reads that are set aside for probes.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from .choice import first_strategy, next_strategy
from .fits import Fit
from .probes import Probes
from .reads import Reads
from .strategy import Strategy

_EXACT = 1e-12  # an estimated error under this ends the reading, for a tensor of exact rank
_ROUNDING = 4e-15  # and this for a smooth function, which gains from reads to the last digit
_FIRST_FIBERS = 10  # the first allowance on the way to a tolerance is worth so many in each mode
_GROWTH = 1.6  # from one allowance to the next
_PROGRESS = 0.96  # an error that has not fallen to this fraction of the best has stood still


@dataclass(frozen=True)
class Outcome:
    """The estimate, the strategy that made it, and why the reading ended."""

    fit: Fit
    strategy: Strategy
    goal_met: bool
    stalled: bool = False


def search(reads: Reads, budget: int, tol: float | None) -> Outcome | None:
    """Read until the error is under ``tol``, is exact or stands still, or the budget is spent.

    Return None if that would take every entry.
    """
    probes, strategy, fit, errors = Probes(reads), None, None, []
    for allowance in _allowances(reads, budget, tol):
        strategy, spent = strategy or first_strategy(reads, probes, allowance, budget), False
        while not spent:
            strategy = next_strategy(strategy, allowance, budget)
            spent = strategy.read(strategy.limit(allowance), fit)
            if not (candidates := strategy.candidates(spent)):
                continue
            # Reads that were set aside go to probes once the allowance is spent, and a few before.
            count = math.ceil((allowance - strategy.limit(allowance)) * (2 if spent else 0.1))
            probes.draw(min(count, budget - reads.count), strategy.guide(candidates[0]))
            fit = probes.best(candidates)
            goal = max(tol or 0, _ROUNDING if strategy.gains_down_to_rounding() else _EXACT)
            if probes.error(fit) <= goal and probes.confirm(fit, goal, budget):
                return Outcome(fit, strategy, goal_met=True)
        assert fit is not None  # a strategy that has spent its allowance has a candidate
        errors.append(probes.error(fit))
        if (stalled := _stands_still(errors, strategy.patience())) or allowance == budget:
            fit = strategy.refine(fit)
            return Outcome(fit, strategy, probes.error(fit) <= goal, stalled)
    return None


def _allowances(reads: Reads, budget: int, tol: float | None) -> Iterator[int]:
    """Yield growing totals of reads to plan for, short of the whole tensor.

    Without a tolerance, the only one is the budget.
    """
    allowance = budget if tol is None else min(_FIRST_FIBERS * sum(reads.shape), budget)
    while allowance < math.prod(reads.shape):
        yield allowance
        allowance = min(math.ceil(max(allowance, reads.count) * _GROWTH), budget)


def _stands_still(errors: list[float], steps: int) -> bool:
    """Tell whether the last few allowances have hardly lowered the error."""
    return len(errors) > steps and not min(errors[-steps:]) < _PROGRESS * min(errors[:-steps])
