"""Testing whether a low-rank fit to a cross leaves only white noise, and so needs no blend."""

import math
from dataclasses import replace

import numpy as np

from ..._tensor.algebra import tucker_dof, unfold
from ..._tensor.spectra import left_singular, noise_edge, weakest
from ..sampling.blocks import Blocks
from .low_rank import LowRankFit, solve_low_rank

_CLEAN = 1e-7  # below this fraction of the signal, regression has run out of digits
_FARTHEST = 6.0  # standard deviations, which white noise passes once in 5·10⁸ entries
_HEAVY = 2.7  # it is 1.5 for normal noise, and 2 for Laplace's
_SPIKE = 0.5  # the leverage from which an entry decides its own fitted value


def fit_if_low_rank(blocks: Blocks) -> LowRankFit | None:
    """Return the low-rank model, if it leaves nothing but noise."""
    fit = solve_low_rank(blocks)
    if _is_clean(blocks, fit):
        return replace(fit, clean=True)
    return fit if not blocks.body.any() or _leaves_white_noise(blocks, fit) else None


def is_conclusive(blocks: Blocks, fit: LowRankFit) -> bool:
    """Tell whether such a fit shows no outlier, and no component that is only just visible."""
    body, size, clean = fit.body, blocks.body.shape, fit.clean
    if fit.tails > _HEAVY and not clean:
        return False
    if not body.core.any():
        return True
    leverages = [np.einsum("mr,mr->m", basis, basis).max() for basis in body.bases]
    # In clean data, a spike has a component wholly to itself.
    spike = math.prod(leverages) > (1 - _CLEAN if clean else _SPIKE)
    if spike and 2 * body.core.size < body.fitted.size:
        return False
    if clean:
        return True
    sizes = list(zip(body.core.shape, size, blocks.shape, strict=True))
    return (
        fit.worst <= _FARTHEST * body.noise
        and not any(r == m < p for r, m, p in sizes)
        and all(
            weakest(body.core, t) > 2 * body.noise * noise_edge(m, body.core.size // r)
            for t, (r, m, _) in enumerate(sizes)
        )
    )


def _is_clean(blocks: Blocks, fit: LowRankFit) -> bool:
    """Tell whether body, joints and arms agree on their ranks, with a slice or fiber to spare."""
    if fit.misfit > _CLEAN * np.linalg.norm(blocks.body.ravel()):
        return False
    spare = False
    for mode, arm in enumerate(blocks.arms):
        slices = unfold(blocks.body, mode)
        spectra = [left_singular(part)[1] for part in (slices, blocks.joint(mode))]
        if len(spectra[1]) == 0:
            return False
        rank = np.count_nonzero(spectra[0] > _CLEAN * spectra[0][0])
        if len(spectra[1]) < rank and len(arm) > len(slices):
            return False
        # Slices and fibers of zeros, as in the background of a scan, are no evidence.
        sizes = min(slices.any(axis=1).sum(), slices.any(axis=0).sum()), arm.any(axis=0).sum()
        spare |= bool(rank < max(sizes[0], min(sizes[1], arm.any(axis=1).sum())))
    return spare


def _leaves_white_noise(blocks: Blocks, fit: LowRankFit) -> bool:
    """Tell whether what the fit leaves, in the body and in the arms, looks like one white noise."""
    core, noise, size = fit.body.core, fit.body.noise, blocks.body.shape
    if fit.misfit <= 2 * noise and tucker_dof(size, core.shape) <= 0.6 * math.prod(size):
        return True
    if fit.misfit > 10 * noise or core.shape == size or not core.any():
        return False
    # Few slices are left to show the noise, so the signal must stand far above it.
    return all(
        weakest(core, mode) > 5 * noise * noise_edge(m, math.prod(size) // m)
        for mode, m in enumerate(size)
    )
