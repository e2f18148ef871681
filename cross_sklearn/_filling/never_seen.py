"""The places of a series of maps that never had a value, such as land in maps of the sea.

Clouds hide some places on every date by chance. Such a region is small, or it fades out: the places
at its rim were seen only once or twice. Land ends at a coast that was seen as often as any place.
"""

import re
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .._base.types import Array
from .._io.axis import Axis
from .._io.sources.base import Source, slabs
from .._tensor.windows import count_known

_TIME = re.compile(r"(.*_)?(t|time|times|date|day|week|month|year)(_.*)?", re.IGNORECASE)
_SPACE = re.compile(r".*(lat|lon|north|east|row|col).*|n?[xyij]c?([_\d].*)?", re.IGNORECASE)
_SHORTEST_SIDE = 16  # of a map whose axes are not named as such. A smaller grid may be of factors
_STEPS = 20  # towards the likeliest chance of a zero-truncated binomial
_CHANCE = 0.05  # that any region which only clouds have hidden is taken for land


def time_of_maps(axes: Sequence[Axis]) -> int | None:
    """Return the axis of time, if an array is a series of maps."""
    long = {k: axis for k, axis in enumerate(axes) if len(axis.positions) > 1 and not axis.names}
    dated = [k for k, axis in long.items() if axis.is_dated]
    named = [k for k, axis in long.items() if _TIME.fullmatch(axis.title or "")]
    sides = [axis for k, axis in long.items() if k not in (dated or named)[:1]]
    is_map = sum(bool(_SPACE.fullmatch(axis.title or "")) for axis in sides) >= 2
    is_wide = sum(len(axis.positions) >= _SHORTEST_SIDE for axis in sides) >= 2
    return next(iter(dated or named), None) if is_map or (dated and is_wide) else None


def never_seen(counts: Array, n_dates: int) -> Array:
    """Tell where chance cannot explain a count of 0, given on how many dates each place was seen.

    A place like those at a region's rim is missed on all dates with some probability. A region with
    a sharp edge has about as many independent places as it is wide, and one that fades has one.
    """
    regions, count = ndimage.label(counts == 0)
    if count == 0 or counts.max() < 2:  # a single map shows no more than its own gaps
        return np.zeros(counts.shape, dtype=bool)
    cross = ndimage.generate_binary_structure(counts.ndim, 1)
    rims = ndimage.grey_dilation(regions, footprint=cross)[counts > 0]
    seen, sizes = counts[counts > 0], np.bincount(regions.ravel())
    lengths = np.bincount(rims, minlength=count + 1)
    at_rim = np.bincount(rims, seen, count + 1) / np.maximum(lengths, 1)
    at_rim = np.where(lengths, np.minimum(at_rim, seen.mean()), seen.mean())
    places = np.where(2 * at_rim >= 1 + seen.mean(), np.sqrt(sizes), 1)
    clear = at_rim / n_dates
    for _ in range(_STEPS):  # the rim has only places that were seen, so it overstates that chance
        clear = at_rim / n_dates * (1 - (1 - clear) ** n_dates)
    is_land = len(seen) * (1 - clear) ** (n_dates * places) < _CHANCE
    return is_land[regions] & (counts == 0)


def never_seen_in(source: Source, time: int) -> Array:
    """Do that for a source, in one pass. The result has length 1 along the axis of time."""
    counts = count_known(source.shape, slabs(source), time)
    return np.expand_dims(never_seen(counts, source.shape[time]), time)
