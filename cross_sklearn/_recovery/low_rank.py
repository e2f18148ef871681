"""The model for a low-rank tensor in white noise: regress each arm on the denoised joint."""

import math

import numpy as np

from .._base.types import Array
from .._sampling.blocks import Blocks
from .._tensor.algebra import unfold
from .._tensor.spectra import RANK_TOLERANCE
from .._tensor.tucker import TuckerTensor
from .denoise import Denoised

_PRIOR_STEPS = 3


def regress_arms(blocks: Blocks, body: Denoised) -> tuple[TuckerTensor, list[float]]:
    """Return the completion, and the noise level that the regression saw in each arm."""
    factors, levels = [], []
    for mode, (arm, basis) in enumerate(zip(blocks.arms, body.bases, strict=True)):
        joint = basis.T @ blocks.on_fibers(mode, unfold(body.fitted, mode))
        factor, level = _regress(arm, joint, len(basis), body.noise)
        factors.append(blocks.embed(mode, factor, basis))
        levels.append(level)
    return TuckerTensor(body.core, factors), levels


def _regress(arm: Array, joint: Array, n_slices: int, noise: float) -> tuple[Array, float]:
    """Return the posterior mean of rows f with ``arm ≈ f @ joint``, and the noise level.

    The rows have a Gaussian prior. It starts as the spread of the body's own rows, the identity
    over their number, and is then learnt from the arm by a few steps of EM.
    """
    left, values, right = np.linalg.svd(joint, full_matrices=False)
    seen = int(np.count_nonzero(values > RANK_TOLERANCE * values[0]))
    left, values, right = left[:, :seen], values[:seen], right[:seen]
    scores = arm @ right.T
    if arm.shape[1] > seen:
        misfit = np.linalg.norm(arm - scores @ right) / math.sqrt(len(arm) * (arm.shape[1] - seen))
        noise = max(noise, float(misfit))
    plain = scores / values  # least squares, with errors of variance ``doubt``
    doubt = np.diag((noise / values) ** 2)
    moments = plain.T @ plain / len(arm)
    start = prior = np.eye(seen) / n_slices
    for _ in range(_PRIOR_STEPS):
        gain = np.linalg.solve(prior + doubt, prior)
        learnt = gain.T @ moments @ gain + prior - prior @ gain
        prior = (len(arm) * learnt + n_slices * start) / (len(arm) + n_slices)
    kept = np.eye(seen) - np.linalg.solve(prior + doubt, doubt)
    return plain @ (kept @ left.T), noise
