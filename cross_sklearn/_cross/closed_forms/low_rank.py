"""The model for a low-rank tensor in white noise: regress each arm on the denoised joint."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ..._base.types import Array
from ..._tensor.algebra import peak, unfold
from ..._tensor.spectra import RANK_TOLERANCE
from ..._tensor.tucker import TuckerTensor, zero_tensor
from ..sampling.blocks import Blocks
from .denoise import Denoised, denoise

_PRIOR_STEPS = 3
_SMOOTHING = 10.0 ** np.arange(0, 9)  # weights of the penalty on second differences
_FEWEST = 100  # residuals that can show heavy tails
_LEAST_SMOOTHED = 16  # a shorter mode cannot show that it is smooth


@dataclass(frozen=True)
class LowRankFit:
    """The completion, the denoised body, an arm's highest noise level, and the worst residual.

    ``tails`` is the root mean square of the body's residuals over their median size. ``clean``
    says that the blocks were found to have exactly these ranks, without noise.
    """

    tensor: TuckerTensor
    body: Denoised
    misfit: float
    worst: float = 0.0
    tails: float = 0.0
    clean: bool = False


def solve_low_rank(blocks: Blocks) -> LowRankFit:
    """Denoise the body, then find the factors from the arms."""
    body = denoise(blocks.body, blocks.arms)
    sizes = np.abs(blocks.body - body.fitted)
    typical = float(np.median(sizes)) * (sizes.size >= _FEWEST)
    tails = math.sqrt(np.mean(sizes**2)) / typical if typical else 0.0
    if not body.core.any():
        return LowRankFit(zero_tensor(blocks.shape), body, body.noise, tails=tails)
    factors, misfit, worst = [], 0.0, peak(sizes)
    for mode, (arm, basis) in enumerate(zip(blocks.arms, body.bases, strict=True)):
        joint = basis.T @ blocks.on_fibers(mode, unfold(body.fitted, mode))  # denoised
        factor, level, largest = _regress(arm, joint, len(basis), body.noise)
        factors.append(blocks.embed(mode, factor, basis))
        misfit, worst = max(misfit, level), max(worst, largest)
    return LowRankFit(TuckerTensor(body.core, factors), body, misfit, worst, tails)


def _regress(arm: Array, joint: Array, n_slices: int, noise: float) -> tuple[Array, float, float]:
    """Return the mean of rows f with ``arm ≈ f @ joint``, the noise, and the worst residual.

    The rows have a Gaussian prior. It starts as the spread of the body's own rows, the identity
    over their number, and is then learnt from the arm by a few steps of EM.
    """
    left, values, right = np.linalg.svd(joint, full_matrices=False)
    seen = int(np.count_nonzero(values > RANK_TOLERANCE * values[0]))
    left, values, right = left[:, :seen], values[:seen], right[:seen]
    scores = arm @ right.T
    residuals = arm - scores @ right
    if arm.shape[1] > seen:
        misfit = np.linalg.norm(residuals) / math.sqrt(len(arm) * (arm.shape[1] - seen))
        noise = max(noise, float(misfit))
    if seen and noise > RANK_TOLERANCE * values[0]:
        scores = noise * _shrink(scores / noise, values / noise, n_slices)
    return scores @ (left / values).T, noise, peak(residuals)


def _shrink(scores: Array, gains: Array, n_slices: int) -> Array:
    """Return the signal in rows with unit noise, at first expected to be like ``gains``."""
    identity = np.eye(len(gains))
    # The algebra is done on columns scaled to like sizes, or the weak ones would be lost.
    sizes = np.hypot(1, gains)
    scaled, noise = scores / sizes, identity / sizes**2
    moments = scaled.T @ scaled / len(scores)
    start = prior = identity * (gains / sizes) ** 2 / n_slices
    for _ in range(_PRIOR_STEPS):
        lost = np.linalg.solve(prior + noise, noise)
        learnt = (identity - lost).T @ moments @ (identity - lost) + noise - noise @ lost
        prior = (len(scores) * learnt + n_slices * start) / (len(scores) + n_slices)
    lost = np.linalg.solve(prior + noise, noise)
    shrunk = scores - scaled @ lost * sizes
    if len(scores) < _LEAST_SMOOTHED:
        return shrunk
    # Smoothing must clearly beat the best plain shrinkage, in a column that the body explains.
    count = len(scores)
    plain_risk = count * (2 - count / np.maximum((scores**2).sum(axis=0), count))
    smooth, risk = _smooth(scores)
    better = (risk < plain_risk - 2 * math.sqrt(count)) & (np.diag(lost) < 0.5)
    return np.where(better, smooth, shrunk)


def _smooth(columns: Array) -> tuple[Array, Array]:
    """Smooth each column with unit noise along its index. Return Stein's risk estimate as well."""
    waves = scipy.fft.dct(columns, axis=0, norm="ortho")
    roughness = (2 * np.sin(np.pi / 2 * np.arange(len(waves)) / len(waves))) ** 4
    filters = 1 / (1 + _SMOOTHING[:, None] * roughness)
    risks = (1 - filters) ** 2 @ waves**2 + 2 * filters.sum(axis=1, keepdims=True)
    smooth = scipy.fft.idct(waves * filters[risks.argmin(axis=0)].T, axis=0, norm="ortho")
    return smooth, risks.min(axis=0)
