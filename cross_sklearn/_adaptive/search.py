"""The loop of ``compress``: read, fit, probe, and stop."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .._recovery.from_reads import Answer, closed_forms, interpolations, last_fit, scattered_fit
from .crosses import grow_cross, start_cross
from .grids import read_coarse_grid, refine_grid
from .probing import MOST_PROBES, Probes
from .reading import Reading
from .singles import is_few_runs, outgrew_cross, read_singles

_EXACT = 1e-12  # an estimated error under this ends the reading, for a tensor of exact rank
_ROUNDING = 4e-15  # and this for any other
_FIRST_FIBERS = 10  # the first budget on the way to a tolerance is worth so many in each mode
_GROWTH = 1.6  # of the budget on that way
MISS = 0.01  # the chance of missing a feature, of the size below, before a goal counts as met
FEATURE = 0.005  # as a share of the tensor


@dataclass(frozen=True)
class Outcome:
    """The answer and its relative error. ``n_probes`` even probes vouch for a goal that was met."""

    answer: Answer
    error: float
    predicts: bool
    stalled: bool
    n_probes: int | None
    probes: Array


def search(reading: Reading, budget: int, tol: float | None) -> Outcome | None:
    """Read until the goal is met or the budget is spent. Return None if that takes every entry."""
    size, probes, answer = math.prod(reading.shape), Probes(reading), None
    allowed = budget if tol is None else min(_FIRST_FIBERS * sum(reading.shape), budget)
    errors: list[float] = []
    rounds = itertools.count()
    while allowed < size:
        spent = _read(reading, probes, answer, allowed, budget, next(rounds))
        if not (spent or reading.evidence.clean or reading.scattered):
            continue
        reads = probes.reserve(allowed) * (2 if spent else 0.1)
        answer = _fit(reading, probes, answer, min(math.ceil(reads), _left(reading, budget)))
        goal = max(tol or 0, _EXACT if reading.cross.ends_sharply() else _ROUNDING)
        if probes.relative_error(answer) <= goal:
            _probe_for_features(reading, probes, answer, budget)
            if probes.relative_error(answer) <= goal:
                return _outcome(probes, answer, stalled=True, met=True)
        if spent:
            errors.append(probes.relative_error(answer))
            stalled = _stalled(errors, reading.evidence.ranks is not None)
            if stalled or allowed == budget:
                held, judge = probes.rows[probes.fresh()], probes.relative_error
                answer = last_fit(
                    reading.reads(), reading.survey, answer, held, judge, reading.image
                )
                return _outcome(probes, answer, stalled, met=judge(answer) <= goal)
            allowed = min(math.ceil(max(allowed, reading.source.n_reads) * _GROWTH), budget)
            rounds = itertools.count()
        if reading.evidence.clean and not reading.scattered:
            _follow_worst_probe(reading, probes, answer, allowed)
    return None


def _left(reading: Reading, budget: int) -> int:
    return budget - reading.source.n_reads


def _read(
    reading: Reading, probes: Probes, answer: Answer | None, allowed: int, budget: int, number: int
) -> bool:
    """Read one round of a cross, a grid or single entries. Tell whether that spends ``allowed``."""

    def limit() -> int:
        return allowed - probes.reserve(allowed)

    if reading.source.n_reads == 0:
        reading.scattered = is_few_runs(reading, budget - 2)
        if not reading.scattered:
            start_cross(reading, limit(), allowed == budget)
    if reading.scattered or (allowed == budget and outgrew_cross(reading, limit())):
        reading.scattered, reading.image = True, False
        return read_singles(reading, answer.posterior if answer else None, limit())
    if reading.image and (fine := read_coarse_grid(reading, limit())):
        refine_grid(reading, fine, limit())
        return True
    reading.image = False
    return grow_cross(reading, limit(), number)


def _fit(reading: Reading, probes: Probes, last: Answer | None, reads: int) -> Answer:
    """Fit what was read, draw more probes, and return the answer that they favour."""
    evidence = reading.evidence
    ranks = None if reading.scattered else evidence.ranks
    if reading.scattered:
        answers = [scattered_fit(reading.reads(), probes.rows[probes.fresh()])]
    elif reading.image:
        answers = closed_forms(reading.survey, ranks, evidence.spatial) if ranks else []
        answers += interpolations(reading.survey)
    else:
        answers = closed_forms(reading.survey, ranks, evidence.spatial) + ([last] if last else [])
    white = ranks is not None and not evidence.clean
    probes.draw(reads, None if white else answers[0].tensor)
    errors = np.nan_to_num([probes.relative_error(answer) for answer in answers])
    # The fit at the settled ranks is the simplest, so it wins unless it is clearly worse.
    allowed = max(1.1 * errors.min(), _EXACT / 10 * reading.cross.ends_sharply())
    return answers[2 if ranks and errors[2] <= allowed else int(errors.argmin())]


def _probe_for_features(reading: Reading, probes: Probes, answer: Answer, budget: int) -> None:
    """Probe evenly for small features, then where errors are likely, lest luck end the search."""
    needed = math.ceil(math.log(MISS) / math.log1p(-FEATURE)) - probes.n_even
    left = _left(reading, budget)
    probes.draw(needed if needed <= left else left // 4, None)
    more = min(reading.source.n_reads // (2 if reading.evidence.slow else 20), MOST_PROBES // 2)
    probes.draw(min(more, _left(reading, budget) // 2), answer.tensor)


def _follow_worst_probe(reading: Reading, probes: Probes, answer: Answer, allowed: int) -> None:
    """React to a cross that looked exact and was not."""
    room = _left(reading, allowed) > 2 * sum(reading.shape) + probes.reserve(allowed)
    if room and probes.relative_error(answer) > 1e3 * _EXACT:
        reading.refute(probes.rows[np.abs(probes.residuals(answer)).argmax()])
        probes.discard()
    else:
        reading.refute(None)


def _outcome(probes: Probes, answer: Answer, stalled: bool, met: bool) -> Outcome:
    error = probes.relative_error(answer)
    return Outcome(
        answer,
        error,
        met or probes.predicts(answer),
        stalled,
        probes.n_even if met else None,
        probes.rows[probes.fresh()],
    )


def _stalled(errors: list[float], white: bool) -> bool:
    """Tell whether the error has levelled off. That takes longer to see without white noise."""
    steps = 2 if white else 5
    return len(errors) > steps and not min(errors[-steps:]) < 0.96 * min(errors[:-steps])
