"""From what is declared of a quantity, and its known values, to its domain.

Evidence must be strong before it narrows a domain. ``Steps`` are pairs of readings that follow each
other, in time or else along the first axis. Without them, only the values themselves can speak.
"""

import math

import numpy as np

from .._base.types import Array
from .declared import Declared
from .kinds import Circle, Classes, Domain, Labels, Positive, Rising

#: The readings before, and those after.
Steps = tuple[Array, Array]
NO_STEPS = np.empty(0), np.empty(0)

_FEWEST_RISES = 30  # without a fall, which a series that wanders has once in 10⁹
_FEWEST_TURNS = 3  # through the cut of a circle
_MOST_CLASSES, _EACH_CLASS = 12, 10  # unless they last; and the values for each, on average
_RARE = 0.01  # of the values
_PILE = 3  # an end is a bound if it is so many times as common as each of the values beside it
_GLANCE = 1000  # values, which show at once that most quantities have no classes


def read_domain(declared: Domain, values: Array, steps: Steps = NO_STEPS) -> Domain:
    """Return a circle, a running total or classes, or else what was declared."""
    if not isinstance(declared, Declared) or declared.is_off or len(values) < 2:
        return declared
    found = circle_of(declared, values, steps) or _rising(declared, steps)
    return found or _classes(declared, values, steps) or declared


def settle_domain(
    domain: Domain, values: Array, steps: Steps = NO_STEPS, is_exact: bool = False
) -> Domain:
    """Return the classes or else the interval of what is only declared, and any other as it is.

    A fit that ``is_exact`` knows better than piles of equal values do.
    """
    if not isinstance(domain, Declared):
        return domain
    found = None if is_exact or len(values) == 0 else _classes(domain, values, steps)
    return found or _interval(domain, values, piles=not is_exact)


def circle_of(declared: Declared, values: Array, steps: Steps = NO_STEPS) -> Circle | None:
    """Return the circle of angles that span over half a turn, and are named so or wrap round.

    They wrap round if they come as close to both ends as a usual step is long, and their steps
    across the whole range outnumber those across half of it.
    """
    least, most = values.min(), values.max()
    are_radians = max(-least, most) <= math.tau + 0.01 and np.any(values % 1)  # and no weekdays
    period = math.tau if are_radians else 360.0
    low = 0.0 if least >= 0 else -period / 2
    slack = period / 500  # as when 2π is rounded
    is_inside = low - slack <= least and most <= low + period + slack and most - least > period / 2
    if declared.is_off or not is_inside or declared.high - declared.low < period - 1:
        return None
    turns = np.abs(steps[1] - steps[0]) / period
    across, halfway = np.sum(turns > 5 / 6), np.sum(np.abs(turns - 0.5) < 1 / 6)
    usual = np.mean(np.minimum(turns, np.abs(1 - turns))) if len(turns) else 0.0
    wraps = across >= max(_FEWEST_TURNS, 2 * halfway) and 1 - (most - least) / period <= 2 * usual
    return Circle(low, low + period) if declared.is_angle or wraps else None


def _rising(declared: Declared, steps: Steps) -> Rising | None:
    before, after = steps
    if np.any(after < before) or np.count_nonzero(after > before) < _FEWEST_RISES:
        return None
    if before.min() < declared.low or after.max() > declared.high:
        return None  # the user's bounds come first
    return Rising(declared.low, declared.high, declared)


def _classes(declared: Declared, values: Array, steps: Steps) -> Classes | None:
    """Return the classes that are declared, or whole numbers of which no other is to be expected.

    By Good and Turing, a new one is as likely as those that occurred once. Counts have no last
    class, which shows in a tail that tapers. Many values are classes only if they last from step to
    step, as in an atlas. Those that last have no order if they change by leaps, as chance would.
    """
    glance = values[:: len(values) // _GLANCE + 1]
    if declared.is_off or (glance % 1).any():
        return None
    is_few = len(np.unique(glance)) <= _MOST_CLASSES
    if not (declared.classes or is_few or len(steps[0])):
        return None
    members, counts = np.unique(values, return_counts=True)
    inside = members[(members >= declared.low) & (members <= declared.high)]
    if len(inside) < 2 or np.any(members % 1):
        return None
    before, after = (np.searchsorted(members, part) for part in steps)
    lasts, leaps = _lasts(before, after, counts), _leaps(before, after, counts)
    if declared.classes and np.isin(members, declared.classes).all():
        return (Labels if len(inside) > 2 and lasts else Classes).of(inside)
    is_closed = len(values) >= _EACH_CLASS * len(members) and np.mean(counts == 1) < 0.5
    is_closed &= np.count_nonzero(counts == 1) <= max(_RARE * len(values), 1)
    is_run = len(members) > 2 and members[-1] - members[0] < 2 * len(members)
    tapers = is_run and counts[-1] < max(_RARE * len(values), 3)
    if is_closed and lasts and leaps:
        return Labels.of(inside)
    is_set = (len(members) <= _MOST_CLASSES and not tapers) or (lasts and not is_few)
    return Classes.of(inside) if is_closed and is_set else None


def _lasts(before: Array, after: Array, counts: Array) -> bool:
    """Tell whether Cohen's κ of the steps is over a half.

    Among many values, the most frequent is left out: a background lasts in any image.
    """
    if len(counts) > _MOST_CLASSES:
        kept = (before != counts.argmax()) & (after != counts.argmax())
        before, after, counts = before[kept], after[kept], np.delete(counts, counts.argmax())
    chance = np.sum((counts / counts.sum()) ** 2)
    return len(before) >= 2 * _EACH_CLASS and bool(np.mean(before == after) > (1 + chance) / 2)


def _leaps(before: Array, after: Array, counts: Array) -> bool:
    """Tell whether a change skips at least half as many classes as between two random values."""
    skipped, shares = np.abs(after - before)[before != after] - 1, counts / counts.sum()
    below = np.cumsum(shares)
    chance = 2 * np.sum(below * (1 - below)) / (1 - np.sum(shares**2)) - 1
    return len(counts) > 2 and len(skipped) >= 5 and bool(skipped.mean() > chance / 2)


def _interval(declared: Declared, values: Array, piles: bool) -> Domain:
    """Return the given bounds, or else those that the values show.

    That is 0 if none is negative, 100 for percentages, and with ``piles`` any end of a pile.
    """
    if declared.is_given or len(values) == 0:
        return Domain(declared.low, declared.high)
    least, most = float(values.min()), float(values.max())
    low = 0.0 if least >= 0 else -math.inf
    high = 100.0 if declared.is_percent and least >= 0 and most <= 100 else math.inf
    enough = min(max(_RARE * len(values), _PILE), _EACH_CLASS)
    if piles and max(np.count_nonzero(values == end) for end in (least, most)) >= enough:
        # Rounded values tie everywhere, so an end is compared with the three values next to it.
        counts = np.unique(values, return_counts=True)[1]
        low = least if counts[0] >= max(enough, _PILE * counts[1:-1][:3].max(initial=0)) else low
        high = most if counts[-1] >= max(enough, _PILE * counts[1:-1][-3:].max(initial=0)) else high
    return Positive() if least > 0 and (low, high) == Positive().ends else Domain(low, high)
