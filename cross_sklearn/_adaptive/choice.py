"""Which strategy suits the data. This is the only module that knows all three.

- A **cross** is the rule. It is exact at a low rank, and the best for a smooth function.
- A **grid** is for an image, whose neighbouring entries are alike but whose slices are not.
- **Single entries** are for a budget too small for fibers, and for data of a modest size that has
  gaps or no low rank. They need the Gaussian process, which a large tensor cannot afford.
"""

import math

import numpy as np

from .._base.types import Array
from .._inference.plan import FEW_ENTRIES
from .._io.sources.selection import Selection
from .._statistics.entries import SMALL_GRID
from .._tensor.algebra import peak, tucker_dof, unit_of
from .cross.sampled import SampledCross
from .cross.strategy import PILOT_FRACTION, CrossStrategy, read_pilot_body, read_pilot_fibers
from .grid import GridStrategy
from .probes import LEAST_PROBES, Probes
from .reads import Reads
from .signs import has_cycle, is_image, is_noise_free, slices_agree, variance_left
from .singles import SinglesStrategy
from .strategy import Strategy

_STENCIL = 4  # entries in a row, the fewest that have a third difference
_DECIDING = 0.2  # the fraction of the budget after which a cross has shown what it can
_PILOT_FIBERS = (3, 2)  # 3 in each mode can confirm a rank of 2. If that is too dear, 2 are read
_PILOT_FIBERS_FRACTION = 0.3  # of the reads that are left, at most
_RANK_ONE_LEAVES = 0.2  # of the variance, at most, if one fiber in each mode is to do any good
_NOISE_IN_AN_IMAGE = 0.65  # of the variance, at most, since white noise counts twice in roughness


def first_strategy(reads: Reads, probes: Probes, allowance: int, budget: int) -> Strategy:
    """Read a small pilot sample, and return the strategy that it calls for."""
    if _read_and_test_for_singles(reads, budget - LEAST_PROBES):
        return SinglesStrategy(reads, probes)
    cross = CrossStrategy(reads, probes, SampledCross(reads))
    limit = cross.limit(allowance)
    read_pilot_body(cross.sampled, limit)
    if _is_too_small_a_cross(cross.sampled, budget):
        return SinglesStrategy(reads, probes)
    read_pilot_fibers(cross.sampled, 1, math.inf)
    for count in _PILOT_FIBERS:
        # A grid has no use for fibers, so an image gets more of them only if they are cheap.
        fraction = (
            PILOT_FRACTION if _is_for_a_grid(cross.sampled, limit) else _PILOT_FIBERS_FRACTION
        )
        read_pilot_fibers(cross.sampled, count, fraction * (limit - reads.count))
    if _is_for_a_grid(cross.sampled, limit):
        return GridStrategy(reads, probes, cross.sampled, allowance)
    return cross


def next_strategy(strategy: Strategy, allowance: int, budget: int) -> Strategy:
    """Return the strategy for the next round: the same, unless its reads speak against it."""
    reads, probes = strategy.reads, strategy.probes
    if isinstance(strategy, GridStrategy) and _has_low_rank(strategy.coarse):
        strategy = CrossStrategy(reads, probes, strategy.coarse)
    limit = strategy.limit(allowance)
    if (
        isinstance(strategy, CrossStrategy)
        and allowance == budget
        and _has_outgrown(strategy.sampled, limit)
    ):
        return SinglesStrategy(reads, probes)
    return strategy


def _read_and_test_for_singles(reads: Reads, limit: int) -> bool:
    """Tell whether so many reads hold no cross, or are few runs of a smooth function."""
    shape = np.array(reads.shape)
    cost, modes = _STENCIL * len(shape), np.flatnonzero(shape >= 2 * _STENCIL)
    if limit <= shape.sum() - len(shape):
        return True
    if limit < shape.sum() + cost:  # a stencil would leave too little for a cross
        return len(modes) > 0 and limit >= 4 * cost
    if limit > FEW_ENTRIES or len(modes) == 0 or not _read_and_test_stencil(reads, modes):
        return False
    # Noise can pass one stencil by chance, so if reads allow, one of two more must agree.
    return limit <= 20 * cost or any(_read_and_test_stencil(reads, modes) for _ in range(2))


def _read_and_test_stencil(reads: Reads, modes: Array) -> bool:
    """Read a stencil: a few entries along each mode from a random one.

    Tell whether it may be that of a smooth function. It may if all of its lines have gaps.
    """
    shape = np.array(reads.shape)
    strides = np.maximum(shape // 16, 1)
    corner = reads.rng.integers(np.maximum(shape - (_STENCIL - 1) * strides, 1))
    steps = np.arange(_STENCIL)[:, None, None] * np.diag(strides)[modes]
    (values,) = reads.read(Selection.points((corner + steps).reshape(-1, len(shape))))
    values = values.reshape(_STENCIL, -1)
    values = values[:, ~np.isnan(values).any(axis=0)] / unit_of(peak(values))
    return values.size == 0 or (bool(np.ptp(values)) and is_noise_free(values))


def _is_too_small_a_cross(pilot: SampledCross, budget: int) -> bool:
    """Tell whether the budget buys only a cross of rank 1, and the body shows more than that."""
    shape = pilot.reads.shape
    if budget >= min(2 * sum(shape), FEW_ENTRIES // 2):  # more would take ten times as long
        return False
    return variance_left(pilot.raw.body, (1,) * len(shape)) > _RANK_ONE_LEAVES


def _is_for_a_grid(pilot: SampledCross, limit: int) -> bool:
    """Tell whether it is an image, but not a small one with gaps, which single entries avoid.

    Nor may it have a cycle of up to two steps of the grid, which that would alias.
    """
    shape, arms = pilot.reads.shape, pilot.cleaned.arms
    if pilot.reads.has_gaps() and math.prod(shape) <= SMALL_GRID:
        return False
    step = math.exp((sum(map(math.log, shape)) - math.log(max(limit, 1))) / len(shape))
    return is_image(pilot.cleaned.body, arms) and not any(has_cycle(arm, 2 * step) for arm in arms)


def _has_low_rank(coarse: SampledCross) -> bool:
    """Tell whether the coarse grid of a supposed image shows a low rank after all."""
    body, ranks = coarse.cleaned.body, coarse.ranks
    few_parameters = ranks is not None and 4 * tucker_dof(body.shape, ranks) < body.size
    # Coarse steps make detail look like white noise, but fibers in so much noise would be rough.
    if ranks and few_parameters and variance_left(body, ranks) < _NOISE_IN_AN_IMAGE:
        return True
    # Half of the slices are judged, since a symmetric scan has each of them twice.
    halves = [np.array_split(body, 2, axis=mode)[0] for mode in range(body.ndim)]
    return any(map(slices_agree, halves, range(body.ndim)))


def _has_outgrown(cross: SampledCross, limit: int) -> bool:
    """Tell whether measured data of a modest size has shown no rank on a fifth of the reads."""
    reads = cross.reads
    if cross.ranks or math.prod(reads.shape) > SMALL_GRID or reads.count < _DECIDING * limit:
        return False
    return reads.has_gaps() or (cross.looks_like_measurements and limit > 4 * FEW_ENTRIES)
