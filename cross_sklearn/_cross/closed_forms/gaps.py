"""Filling the gaps of a cross, which the formulas cannot have, in a few milliseconds.

The fibers of a block along one mode are taken as draws from a normal distribution. It is learnt by
expectation-maximisation, and a gap gets its mean given the rest of its fiber. The covariance has a
prior of white noise as large as what the fibers leave unexplained, so exact data stays exact.
"""

import statistics

import numpy as np

from ..._base.rows import thinned
from ..._base.types import Array
from ..._models.samples.normal import Normal
from ..._tensor.algebra import peak, unit_of
from ..sampling.blocks import Blocks, assemble
from ..sampling.layout import Layout

_MOST_STEPS = 200
_PROGRESS = 0.25  # a step must lower the noise by this, times the fraction known squared
_FIBERS_PER_INDEX = 12  # from so many the covariance is learnt
_FLOOR = 1e-12  # of the variance, to keep the covariance invertible


def fill_gaps(layout: Layout, blocks: Blocks) -> Blocks:
    """Fill the body, and then each arm given its joint."""
    if not blocks.has_gaps():
        return blocks
    body, outside = _filled(blocks.body), list(map(layout.outside, range(len(blocks.arms))))
    arms = assemble(
        layout, body, [arm[i] for arm, i in zip(blocks.arms, outside, strict=True)]
    ).arms
    return assemble(layout, body, [_filled(arm)[i] for arm, i in zip(arms, outside, strict=True)])


def _filled(block: Array) -> Array:
    """Average over the modes that have more fibers than indices, by inverse variance."""
    gaps = np.isnan(block)
    if gaps.all() or not gaps.any():
        return np.nan_to_num(block)
    centre = np.median(block[~gaps])
    unit, total, precision = unit_of(peak(block - centre)), np.zeros(block.shape), 0.0
    for mode in (t for t, length in enumerate(block.shape) if length**2 <= block.size):
        lines = np.moveaxis((block - centre) / unit, mode, -1)
        fibers = lines.reshape(-1, lines.shape[-1])
        mean, variance = (
            np.moveaxis(part.reshape(lines.shape), -1, mode)
            for part in _learn(fibers).conditional(fibers)
        )
        weight = 1 / np.maximum(variance, 1e-150)
        total, precision = total + weight * mean, precision + weight
    return np.where(gaps, centre + unit * (total / precision), block)


def _learn(fibers: Array) -> Normal:
    """Return the distribution of the rows, which are centred and have NaN for gaps."""
    width = fibers.shape[1]
    fibers = fibers[thinned(len(fibers), _FIBERS_PER_INDEX * max(width, 20))]
    known, values, identity = ~np.isnan(fibers), np.nan_to_num(fibers), np.eye(width)
    noise = float(np.sum(values**2)) / max(known.sum(), 1) + 1e-100
    # An index that is constant, as in the background of a scan, says nothing of the noise.
    varies = np.fmax.reduce(fibers) > np.fmin.reduce(fibers)
    normal, floor = Normal(np.zeros(width), noise * identity), _FLOOR * noise
    prior, gain = width / (width + len(fibers)), _PROGRESS * known.mean() ** 2
    for _ in range(_MOST_STEPS):
        found = normal.moments(fibers)
        covariance = (1 - prior) * found.covariance + (prior * noise + floor) * identity
        change, before = peak(covariance - normal.covariance), noise
        normal = Normal(found.mean, covariance)
        noise = 1 / statistics.median(normal.precision.diagonal()[varies].tolist() or [1 / noise])
        # Exact data is down to the floor when the gaps have only half their digits.
        if change < floor or 1000 * floor < noise > (1 - gain) * before:
            break
    return normal
