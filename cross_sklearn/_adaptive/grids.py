"""Reading an image: a regular grid, and then the points between, where that grid is roughest."""

import numpy as np

from .._base.types import Array
from .._blocks.skeleton import interpolated
from .._sampling.strategies import spread_evenly
from .._sources.selection import Selection
from .._tensor.algebra import multi_product, tucker_dof
from .error_curves import slices_agree
from .planning import even_grid
from .reading import Reading

_BACKGROUND = 0.1  # values within this share of the range from the lowest are taken as background
_LEAST_BACKGROUND = 0.2  # a dark tail of the values is no background
_MOST_BACKGROUND = 0.7  # beyond this, the coarse grid would be too coarse to find the edges


def read_coarse_grid(reading: Reading, limit: int) -> tuple[Array, ...] | None:
    """Make every other point of a fine grid the body. Return that, unless a cross does better.

    The fine grid is as large as the reads allow, if its background is read only on the coarse one.
    """
    pilot, order = reading.cross.body, len(reading.shape)
    flat = min(np.mean(pilot <= pilot.min() + _BACKGROUND * np.ptp(pilot)), _MOST_BACKGROUND)
    share = 1 - flat * (1 - 2.0**-order) * (flat > _LEAST_BACKGROUND)
    sides = even_grid(reading.shape, (limit - reading.source.n_reads) / share)
    fine = tuple(map(spread_evenly, reading.shape, sides))
    reading.read_body(tuple(i[len(i) % 2 if len(i) > 1 else 0 :: 2] for i in fine))
    ranks, body = reading.evidence.ranks, reading.cross.body
    # Half of the slices are judged, since a symmetric scan has each of them twice.
    halves = [np.array_split(body, 2, axis=mode)[0] for mode in range(order)]
    low_rank = any(map(slices_agree, halves, range(order)))
    low_rank |= ranks is not None and 4 * tucker_dof(body.shape, ranks) < body.size
    return None if low_rank else fine


def refine_grid(reading: Reading, fine: tuple[Array, ...], limit: int) -> None:
    """Make the fine grid the body: read where it is roughest, and interpolate the rest."""
    cross, unit = reading.cross, reading.survey.unit
    body = interpolated(cross.body, cross.indices, reading.shape, fine) * unit
    maps = [_linear(at, nodes) for at, nodes in zip(fine, cross.indices, strict=True)]
    slopes = [np.gradient(cross.body, axis=t) ** 2 for t, m in enumerate(cross.body.shape) if m > 1]
    spread = multi_product(cross.body**2 + sum(slopes) / 2, maps)
    spread -= multi_product(cross.body, maps) ** 2
    if reading.has_gaps():
        gaps = np.isnan(reading.read([Selection.grid(cross.indices)])[0])
        spread *= 1 - multi_product(gaps.astype(float), maps)
    spread[np.ix_(*map(np.searchsorted, fine, cross.indices))] = np.inf
    count = min(limit - reading.source.n_reads + cross.body.size, body.size)
    best = np.sort(np.argpartition(spread.ravel(), -count)[-count:])
    rows = np.column_stack(
        [i[k] for i, k in zip(fine, np.unravel_index(best, body.shape), strict=True)]
    )
    (values,) = reading.read([Selection.points(rows)])
    body.flat[best] = np.where(np.isnan(values), body.flat[best], values)
    reading.set_body(fine, body)


def _linear(places: Array, nodes: Array) -> Array:
    return np.transpose([np.interp(places, nodes, row) for row in np.eye(len(nodes))])
