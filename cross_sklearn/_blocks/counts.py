"""Noise that grows with the signal, as in counts: scale the slices until it is white."""

import functools
from dataclasses import replace

import numpy as np

from .._base.rows import without
from .._base.types import Array
from .._sampling.blocks import Blocks
from .._tensor.algebra import unfold
from .._tensor.tucker import TuckerTensor
from .low_rank import LowRankFit, solve_low_rank


def could_be_counts(blocks: Blocks) -> bool:
    """Tell whether these are entries, none of them negative."""
    return not blocks.projected and all(part.min() >= 0 for part in (blocks.body, *blocks.arms))


def solve_counts(blocks: Blocks) -> LowRankFit:
    """Fit the low-rank model with a variance that is the product of the slices' means."""
    body = blocks.body
    inner = tuple(_root_share(unfold(body, mode).mean(axis=1)) for mode in range(body.ndim))
    scales, arms = [], []
    for mode, arm in enumerate(blocks.arms):
        across = _outer(without(inner, mode)).ravel()[blocks.columns[mode]]
        means = arm.sum(axis=1) / (across**2).sum() / body.mean()
        # A few fibers give only a rough mean, so it is drawn towards the overall one.
        scales.append(blocks.embed(mode, np.sqrt(0.8 * means + 0.2), inner[mode]))
        arms.append(arm / scales[-1][:, None] / across)
    fit = solve_low_rank(replace(blocks, body=body / _outer(inner), arms=tuple(arms)))
    factors = [f * scale[:, None] for f, scale in zip(fit.tensor.factors, scales, strict=True)]
    return replace(fit, tensor=TuckerTensor(fit.tensor.core, factors))


def _root_share(means: Array) -> Array:
    return np.sqrt(np.maximum(means / means.mean(), 0.01))


def _outer(vectors: tuple[Array, ...]) -> Array:
    return functools.reduce(np.multiply.outer, vectors)
