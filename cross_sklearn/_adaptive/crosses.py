"""Growing a cross: each round picks a body from the fibers read, then more fibers from that body.

The early bodies are small, and serve to find good fibers. The last one takes what is planned.
"""

import math

from .._base.types import Shape
from .._models.covariance import SMALL_GRID
from .._sampling.strategies import spread_evenly
from .error_curves import LearntCurve, SpatialCurve, decays_slowly, is_image, is_smooth
from .planning import Budget, plan_decaying, plan_low_rank, share_fibers, shrunk_to
from .reading import Reading

MOST_ROUNDS = 12  # fibers have grown 60,000 times by then
_FIRST_BODY, _FIRST_FIBERS = 5, 3  # the least that can show a rank of 2, and that it is no more
_GROWTH = 2.5  # of the fibers from round to round
_PILOT = 0.025  # share of the reads for a body that a later one replaces, or for an image's fibers
_PILOT_FIBERS = 0.7  # share of the planned fibers to read before the last body is chosen
_KEPT_BODY = 0.12  # share of the reads from which a body is extended, and not replaced
_SLOW_NEED = 0.4  # fibers for each body index where smoothness does part of the work. Else it is 1

Curve = LearntCurve | SpatialCurve


def start_cross(reading: Reading, limit: int, final: bool) -> None:
    """Read a small, even body, and its best fibers for as long as they are not an image's.

    A grid cannot be reused by a larger one, so it is read only if the limit is ``final``. Gaps
    in a small tensor are better avoided by single entries.
    """
    shape = reading.shape
    room = min(max(_PILOT * limit, 3.0 ** len(shape)), (limit - sum(shape)) / 4)
    body = shrunk_to(tuple(min(_FIRST_BODY, p) for p in shape), room, (1,) * len(shape))
    # About a quarter of a step off centre, no slice is the mirror image of another.
    offsets = reading.rng.choice([0.25, 0.75], len(shape)) + reading.rng.uniform(
        -0.1, 0.1, len(shape)
    )
    reading.read_body(tuple(map(spread_evenly, shape, body, offsets)))
    budget = reading.budget(limit, keep_body=True)
    for count in (1, _FIRST_FIBERS, _FIRST_FIBERS - 1):
        fibers = budget.fibers_for(body, [count] * len(shape))
        share = _PILOT if reading.image else 0.3
        if count == 1 or budget.cost(body, fibers) <= share * budget.reads:
            # Where the body covers a mode, its fibers are free.
            reading.read_fibers(reading.best_fibers(tuple(g or _FIRST_FIBERS for g in fibers)))
            wanted = final and not (reading.has_gaps() and math.prod(shape) <= SMALL_GRID)
            reading.image = wanted and is_image(reading.cross.body, reading.cross.arms)


def grow_cross(reading: Reading, limit: int, number: int) -> bool:
    """Run round ``number`` on the way to ``limit`` reads. Tell whether it was the last."""
    size, evidence = reading.cross.body.size, reading.evidence
    keep = size > min(_KEPT_BODY * limit, limit - reading.source.n_reads)
    budget = reading.budget(limit, keep)
    if budget.reads < 1:
        return True
    body, curves = _plan(reading, budget)
    pilot = _pilot_fibers(reading, budget, body, limit)
    worthwhile = 1.5 if evidence.slow else 1.2  # on a steep spectrum, every fiber counts
    grows = any(n > worthwhile * g for n, g in zip(pilot, budget.fibers, strict=True))
    last = number >= MOST_ROUNDS or not (grows or evidence.clean)
    if not last:
        body = _pilot_body(reading, budget, body, pilot, limit)
    if last or reading.outdated or math.prod(body) > 2 * size:
        parts = zip(curves, body, reading.cross.indices, strict=True)
        reading.read_body(tuple(c.choose(m, old if keep else old[:0]) for c, m, old in parts))
    budget, body = reading.budget(limit, keep_body=True), reading.cross.body.shape
    ranks, clean = reading.evidence.ranks, reading.evidence.clean
    fibers = share_fibers(budget, body, ranks or body)
    # What looks exact gets only the fibers that it needs, and is then put to the test.
    last = last and not (clean and number < MOST_ROUNDS // 2)
    if not last:
        enough = [rank + 1 for rank in ranks] if clean and ranks else pilot
        fibers = budget.fibers_for(body, list(map(min, fibers, enough)))
    reading.read_fibers(reading.best_fibers(fibers))
    return last


def _plan(reading: Reading, budget: Budget) -> tuple[Shape, list[Curve]]:
    """Return the last round's body as things stand: that with the least predicted error."""
    whole, cross, evidence = reading.source.n_reads + budget.reads, reading.cross, reading.evidence
    even, curves, needs = shrunk_to(reading.shape, whole, budget.smallest_body()), [], []
    for mode, (arm, side) in enumerate(zip(cross.arms, even, strict=True)):
        likely, most = min(side, max(whole // len(arm) // len(even), 2)), max(4 * side, 8)
        spatial = evidence.spatial[mode]
        curves.append(
            SpatialCurve(arm, side, most, cross.roughness(mode))
            if spatial
            else LearntCurve(arm, likely, most)
        )
        needs.append(0 if spatial else _SLOW_NEED if decays_slowly(arm) and is_smooth(arm) else 1)
    if evidence.ranks is not None:
        return plan_low_rank(budget, evidence.ranks), curves
    return plan_decaying(budget, [curve.errors for curve in curves], needs), curves


def _pilot_fibers(reading: Reading, budget: Budget, body: Shape, limit: int) -> list[float]:
    """Return the fibers to have after one more round, if that is not the last."""
    # Plans from few fibers are erratic, so at first all modes grow alike.
    least = min((_PILOT if all(reading.evidence.spatial) else 0.3) * limit / sum(budget.shape), 8)
    planned = share_fibers(budget, body, reading.evidence.ranks or body)
    planned = budget.fibers if all(reading.evidence.spatial) else planned
    sizes = zip(budget.fibers, planned, reading.cross.body.shape, budget.shape, strict=True)
    return [
        g if m == p else max(min(_GROWTH * g, max(_PILOT_FIBERS * n, least)), g)
        for g, n, m, p in sizes
    ]


def _pilot_body(
    reading: Reading, budget: Budget, planned: Shape, fibers: list[float], limit: int
) -> Shape:
    """Return a body wide enough to show the rank of so many fibers, as far as that is cheap."""
    ranks, wide = (
        reading.evidence.ranks,
        tuple(min(math.ceil(max(fibers)) + 2, p) for p in budget.shape),
    )
    wide = tuple(map(min, wide, planned)) if ranks else wide
    room = max(_PILOT * limit, min(4.0 ** len(wide), 0.15 * budget.reads))
    if ranks or max(fibers) < 10:
        room = max(room, 0.1 * limit)
    return shrunk_to(wide, min(room, budget.reads), budget.smallest_body())
