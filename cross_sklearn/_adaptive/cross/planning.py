"""Sharing a number of reads between the body and the arms, and among the modes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..._base.rows import without
from ..._base.types import Array, Shape

_LEAST_ARMS = 0.15  # fraction of the reads
_LOW_RANK_BODY = 0.15  # fraction of the reads
_LEAST_SIDE = 3  # a mode in which a few fibers look alike still gets so many body indices
_STEPS = (0.02, 0.2, 0.5, 1, 3)  # by which a side may grow at once, to get over a plateau


@dataclass(frozen=True)
class Costs:
    """What may be spent, and what is owned: fibers, and the body that a larger one would reuse."""

    shape: Shape
    reads: int
    fibers: Shape
    body: Shape

    def cost(self, body: Shape, fibers: Shape) -> int:
        """Return the most reads that it takes to grow to these sizes."""
        sizes = zip(self.shape, body, fibers, self.fibers, strict=True)
        arms = sum((p - m) * max(g - owned, 0) for p, m, g, owned in sizes)
        return math.prod(body) - math.prod(self.body) + arms

    def fibers_for(self, body: Shape, wanted: Sequence[float]) -> Shape:
        """Return the wanted numbers of fibers, as far as the body has any to offer."""
        return tuple(
            owned
            if body[t] == self.shape[t]
            else max(min(math.ceil(g), math.prod(without(body, t))), owned)
            for t, (g, owned) in enumerate(zip(wanted, self.fibers, strict=True))
        )

    def arms_owned(self) -> int:
        """Return the number of entries on the fibers read."""
        return sum(p * g for p, g in zip(self.shape, self.fibers, strict=True))

    def smallest_body(self) -> Shape:
        """Return the body from which every plan starts."""
        return tuple(max(m, 1) for m in self.body)


def plan_decaying(costs: Costs, errors: Sequence[Array], needs: Sequence[float]) -> Shape:
    """Return the body that lowers the sum of the modes' error curves most.

    Each mode gets ``needs`` fibers for each body index, and the arms get a least fraction.
    """
    owned = costs.arms_owned()

    def cost(body: Shape) -> float:
        wanted = [need * m for need, m in zip(needs, body, strict=True)]
        least = max(_LEAST_ARMS / (1 - _LEAST_ARMS) * math.prod(body) - owned, 0)
        return max(
            costs.cost(body, costs.fibers_for(body, wanted)),
            costs.cost(body, costs.fibers) + least,
        )

    # Where the curves are flat, a trace of a falling one keeps the body growing evenly.
    trace = 1e-30 * max(curve[0] for curve in errors) + 1e-300
    body, sunk = costs.smallest_body(), owned + math.prod(costs.body) + 1
    floor = tuple(
        max(m, min(_LEAST_SIDE, len(curve) - 1)) for m, curve in zip(body, errors, strict=True)
    )
    body = floor if cost(floor) <= costs.reads else body
    while True:
        spent, options = cost(body), []
        for mode, curve in enumerate(errors):
            now = body[mode]
            for size in {min(now + math.ceil(now * step), len(curve) - 1) for step in _STEPS}:
                larger = (*body[:mode], size, *body[mode + 1 :])
                if size > now and (price := cost(larger)) <= costs.reads:
                    gain = curve[now] - curve[size] + trace * (1 / now - 1 / size)
                    growth = math.log((price + sunk) / (spent + sunk))
                    options.append((gain / max(growth, 1e-9), larger))
        if not options:
            return body
        body = max(options)[1]


def plan_low_rank(costs: Costs, ranks: Shape) -> Shape:
    """Return a body a little larger than the ranks, with enough fibers to choose from."""
    whole = costs.reads + costs.arms_owned()

    def sized(spare: int) -> Shape:
        sizes = zip(ranks, costs.smallest_body(), costs.shape, strict=True)
        return tuple(min(max(r + spare, m), p) for r, m, p in sizes)

    def too_small(spare: int) -> bool:
        body = sized(spare)
        offered = costs.cost(body, costs.fibers_for(body, [math.prod(body)] * len(body)))
        return (
            spare < 2
            or math.prod(sized(spare + 1)) <= _LOW_RANK_BODY * whole
            or offered < 1.5 * costs.reads
        )

    spare = -max(ranks)
    while sized(spare) != costs.shape and too_small(spare):
        larger = sized(spare + 1)
        if (
            costs.cost(larger, costs.fibers_for(larger, list(map(min, ranks, larger))))
            > costs.reads
        ):
            break
        spare += 1
    return sized(spare)


def allot_fibers(costs: Costs, body: Shape, weights: Sequence[float]) -> Shape:
    """Return the most fibers that the reads buy, in proportion to the weights."""
    weights = [max(weight, 1) for weight in weights]  # a cross of zeros has rank 0

    def scaled(factor: float) -> Shape:
        return costs.fibers_for(body, [factor * weight for weight in weights])

    factor = _largest(lambda x: costs.cost(body, scaled(x)) <= costs.reads, float(costs.reads))
    fibers = scaled(factor)
    for mode in sorted(range(len(body)), key=lambda t: fibers[t] / weights[t]):
        more = costs.fibers_for(body, [g + (t == mode) for t, g in enumerate(fibers)])
        fibers = more if costs.cost(body, more) <= costs.reads else fibers
    return fibers


def shrunk_to(body: Shape, size: float, least: Shape) -> Shape:
    """Return a body of at most about ``size`` entries, its longest sides cut first."""

    def cut(side: float) -> Shape:
        return tuple(max(min(m, int(side)), low) for m, low in zip(body, least, strict=True))

    return cut(_largest(lambda side: math.prod(cut(side)) <= size, max(body) + 1.0))


def _largest(holds: Callable[[float], bool], high: float) -> float:
    """Return about the largest number up to ``high`` for which a monotone test holds."""
    low = 0.0
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low
