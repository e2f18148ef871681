"""Filling the gaps of a cross, by iteratively reweighted least squares.

Each step finds the values for the gaps that put least energy where the unfoldings are weak. That
lowers the log-determinants of their Gram matrices, a smooth stand-in for rank which needs no rank
to be chosen and suits a decaying spectrum as well.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._base.types import Array
from .._sampling.blocks import Blocks
from .._tensor.algebra import mode_product, unfold
from .._tensor.spectra import left_singular

_STEPS, _LEAST_STEPS = 120, 10
_WORK = 5 * 10**9  # operations, after which a large block gets only the least steps
_INNER_STEPS = 12


def with_body(blocks: Blocks, body: Array) -> Blocks:
    """Return the blocks with a filled body, which fills their joints too."""
    arms = [
        blocks.embed(mode, arm, blocks.on_fibers(mode, unfold(body, mode)))
        for mode, arm in enumerate(blocks.arms)
    ]
    return replace(blocks, body=body, arms=tuple(arms))


def fill(tensor: Array) -> Array:
    """Return a tensor of entries near 1 in size with its NaN replaced."""
    gaps = np.flatnonzero(np.isnan(tensor))
    if len(gaps) == 0:
        return tensor
    filled = np.array(np.nan_to_num(tensor), order="C")
    if not filled.any():
        return filled
    modes = [t for t, p in enumerate(tensor.shape) if 1 < p <= tensor.size // p]
    work = _INNER_STEPS * tensor.size * sum(tensor.shape[mode] for mode in modes)
    # Slices of zeros, as in the background of a scan, say nothing of the noise.
    live = {mode: int(unfold(filled, mode).any(axis=1).sum()) for mode in modes}
    moved = 0.0
    for step in range(min(max(_WORK // max(work, 1), _LEAST_STEPS), _STEPS) if modes else 0):
        found = [
            _weight(unfold(filled, t), live[t], len(gaps) / len(modes), step, moved) for t in modes
        ]
        lowest = min(level for _, level, _ in found)
        weights = {t: w * (lowest / level) for t, (w, level, _) in zip(modes, found, strict=True)}
        change = _improve(filled, gaps, weights)
        filled.ravel()[gaps] += change
        moved, noise = math.sqrt(np.mean(change**2)), min(noise for _, _, noise in found)
        if step > 2 and moved < max(0.05 * noise, 1e-13):
            break
    return filled


def _weight(
    matrix: Array, rows: int, n_gaps: float, step: int, moved: float
) -> tuple[Array, float, float]:
    """Return an inverse covariance, the variance at which it levels off, and the noise level."""
    vectors, values = left_singular(matrix)
    columns = matrix.shape[1]
    # The tail that shows the noise must have more freedom than the gaps have to shrink it.
    heads = np.arange(rows - max(rows // 4, 1) + 1)
    head = int(heads[(rows - heads) * (columns - heads) >= 2 * n_gaps].max(initial=0))
    variance = (values[head:] ** 2).sum() / ((rows - head) * (columns - head))
    # Under this level all directions count alike. Against local minima it starts high, and falls
    # no faster than the filled values settle.
    level = max(2 * variance, 2 * moved**2, max(0.2**step, 1e-28) * values[0] ** 2 / columns)
    share = values**2 / (values**2 + level * columns)
    return np.eye(len(matrix)) - (vectors * share) @ vectors.T, level, math.sqrt(variance)


def _improve(tensor: Array, gaps: Array, weights: dict[int, Array]) -> Array:
    """Return the change of the gaps' values that lowers the weighted energy most."""

    def gradient(values: Array) -> Array:
        return np.sum([mode_product(values, w, t).take(gaps) for t, w in weights.items()], axis=0)

    def curvature(change: Array) -> Array:
        spread = np.zeros(tensor.size)
        spread[gaps] = change
        return gradient(spread.reshape(tensor.shape)) + 1e-10 * change

    operator = LinearOperator((len(gaps),) * 2, curvature, dtype=np.float64)
    return cg(operator, -gradient(tensor), rtol=1e-2, maxiter=_INNER_STEPS)[0]
