"""Algorithms 1 and 2 of Zhang (2019), "Cross: Efficient low-rank tensor completion".

Both multiply the body in each mode by an expanding matrix. Algorithm 1 takes arm·joint†.
Algorithm 2 guards against noise in three steps: rotate, trim, expand.

Write the arm as L·diag(σ)·Vᵀ, and let U be the left singular vectors of the unfolded body. The
paper's rotated arm is then A = L·diag(σ), and its rotated joint J = K·diag(σ) with K = Uᵀ·L[Ω].
So A_s·J_s⁻¹ = L_s·K_s⁻¹, and its test ‖A_s·J_s⁻¹‖ ≤ λ says that σ_min(K_s) ≥ 1/λ. That is an s×s
problem, free of p and of the data's scale.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf

from .._base.types import Array, Shape
from .._tensor.algebra import project
from .._tensor.spectra import RANK_TOLERANCE
from .._tensor.tucker import TuckerTensor
from .sampling.blocks import Blocks

#: The multiplier that the paper recommends.
PAPER_MULTIPLIER = 3.0
_CHOLESKY_RANGE = 1e3  # up to this λ, squaring K costs the test no more than 6 digits
_SMALL_BLOCK = 32


@dataclass(frozen=True)
class Rotation:
    """All that does not depend on λ. For each mode: U, L and K, up to the numerical rank."""

    body: Array
    body_bases: tuple[Array, ...]
    arm_bases: tuple[Array, ...]
    overlaps: tuple[Array, ...]


def solve_noiseless(blocks: Blocks, caps: Shape) -> TuckerTensor:
    """Return Algorithm 1's completion, each joint cut to its numerical rank or to its cap."""
    bases, factors = [], []
    for mode, arm in enumerate(blocks.arms):
        left, values, right = np.linalg.svd(blocks.joint(mode), full_matrices=False)
        rank = min(int(np.count_nonzero(values > RANK_TOLERANCE * values[0])), caps[mode])
        bases.append(left[:, :rank])
        factors.append(arm @ (right[:rank].T / values[:rank]))
    return TuckerTensor(project(blocks.body, bases), factors)


def thresholds(shape: Shape, body_size: Shape, multipliers: Sequence[float]) -> tuple[float, ...]:
    """Return λ_t = c_t·sqrt(p_t / m_t)."""
    return tuple(
        c * math.sqrt(p / m) for c, p, m in zip(multipliers, shape, body_size, strict=True)
    )


def rotate(blocks: Blocks) -> Rotation:
    """Take the singular vectors of the body and the arms."""
    parts, order = [], len(blocks.arms)
    spectra = blocks.spectra()
    for mode in range(order):
        body_basis, arm_basis = spectra[mode][0], spectra[order + mode][0]
        size = min(body_basis.shape[1], arm_basis.shape[1])
        body_basis, arm_basis = body_basis[:, :size], arm_basis[:, :size]
        parts.append((body_basis, arm_basis, body_basis.T @ blocks.restrict(mode, arm_basis)))
    body_bases, arm_bases, overlaps = zip(*parts, strict=True)
    return Rotation(blocks.body, body_bases, arm_bases, overlaps)


def trim(rotation: Rotation, lambdas: Sequence[float], caps: Shape) -> Shape:
    """Return for each mode the largest rank that passes the test, or 0."""
    return tuple(
        _largest_rank(overlap[:cap, :cap], limit)
        for overlap, limit, cap in zip(rotation.overlaps, lambdas, caps, strict=True)
    )


def expand(rotation: Rotation, ranks: Shape) -> TuckerTensor:
    """Return the completion at these ranks."""
    factors = [
        basis[:, :rank] @ np.linalg.inv(overlap[:rank, :rank])
        for basis, overlap, rank in zip(rotation.arm_bases, rotation.overlaps, ranks, strict=True)
    ]
    bases = [basis[:, :rank] for basis, rank in zip(rotation.body_bases, ranks, strict=True)]
    return TuckerTensor(project(rotation.body, bases), factors)


def _largest_rank(overlap: Array, limit: float) -> int:
    """Search from the top, since the test is not monotone in the rank."""
    if len(overlap) == 0:
        return 0
    least = min(max(1 / limit, RANK_TOLERANCE * float(np.abs(overlap).max())), 1e150)
    ranks = range(len(overlap), 0, -1)
    # The slack lets a tie pass, as when the body covers the mode and λ is 1.
    shift = least**2 * (1 - 1e-12) * np.eye(len(overlap))
    if least * _CHOLESKY_RANGE < 1:
        passing = (s for s in ranks if np.linalg.svd(overlap[:s, :s])[1][-1] >= least)
    elif len(overlap) <= _SMALL_BLOCK:
        # SciPy's call has little overhead, but on a large block its threads contend with NumPy's.
        grams = overlap[:, :, None] * overlap[:, None]
        grams[0] -= shift
        grams = (np.tri(len(grams)) @ grams.reshape(len(grams), -1)).reshape(grams.shape)
        passing = (s for s in ranks if dpotrf(grams[s - 1, :s, :s], 1, 0)[1] == 0)
    else:
        # A block with a short row or column has a small singular value, and needs no other test.
        squares = overlap**2
        short = np.minimum(np.cumsum(squares, axis=0).T, np.cumsum(squares, axis=1)) < shift[0, 0]
        blocks = ((s, overlap[:s, :s]) for s in ranks if not short[:s, s - 1].any())
        passing = (s for s, block in blocks if _is_definite(block.T @ block - shift[:s, :s]))
    return next(passing, 0)


def _is_definite(gram: Array) -> bool:
    try:
        np.linalg.cholesky(gram)
    except np.linalg.LinAlgError:
        return False
    return True
