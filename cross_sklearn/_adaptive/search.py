"""Reading to a budget, or until a tolerance is met."""

import math
from collections.abc import Callable

import numpy as np

from .._sources.base import Source
from .rounds import EXACT, Estimate, Rounds
from .whole import decompose_whole

_FIRST_FIBERS = 10  # the first budget on the way to a tolerance is worth so many in each mode
_GROWTH = 1.6  # of the budget on that way


def search(
    source: Source,
    budget: int,
    tol: float | None,
    rng: np.random.Generator,
    report: Callable[[int], None],
) -> tuple[Estimate, int, bool]:
    """Return the completion, the number of reads, and whether more reads had stopped helping."""
    size, rounds = math.prod(source.shape), Rounds(source, rng, report)
    allowed = budget if tol is None else min(_FIRST_FIBERS * sum(source.shape), budget)
    errors: list[float] = []
    while allowed < size:
        estimate = rounds.spend(allowed)
        if tol is not None and EXACT < estimate.error <= tol:
            estimate = rounds.recheck(estimate, budget)
        errors.append(estimate.error)
        stalled = rounds.exact or _stalled(errors, rounds.ranks is not None)
        if tol is None or estimate.error <= tol or stalled or allowed == budget:
            return estimate, rounds.reading.source.n_reads, stalled
        allowed = min(math.ceil(max(allowed, rounds.reading.source.n_reads) * _GROWTH), budget)
    estimate = decompose_whole(rounds.reading.source if errors else source, tol)
    report(size)
    return estimate, size, True


def _stalled(errors: list[float], white: bool) -> bool:
    """Tell whether the error has levelled off. That takes longer to see without white noise."""
    steps = 2 if white else 5
    return len(errors) > steps and not min(errors[-steps:]) < 0.96 * min(errors[:-steps])
