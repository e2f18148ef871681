"""The low-rank part of a dense, noisy body."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.types import Array, Shape
from ..._tensor.algebra import multi_product, project, tucker_dof, unfold
from ..._tensor.decompose import attainable
from ..._tensor.spectra import left_singular, noise_edge, noise_margin, signal_rank

_SWEEPS = 2


@dataclass(frozen=True)
class Denoised:
    """A body as a core in orthonormal bases, plus white noise of a standard deviation."""

    core: Array
    bases: tuple[Array, ...]
    fitted: Array
    noise: float


def denoise(body: Array, arms: Sequence[Array]) -> Denoised:
    """Find the ranks and the noise level, and fit by higher-order orthogonal iteration.

    The arms only lend evidence: where the body is small, they show rank and noise more clearly.
    """
    order = range(body.ndim)
    spectra = [left_singular(unfold(body, mode)) for mode in order]
    views = [
        (values, (m, body.size // m)) for (_, values), m in zip(spectra, body.shape, strict=True)
    ]
    views += [(left_singular(arm)[1], arm.shape) for arm in arms]
    noise = _noise_level(views)
    counts = [_count_above(values, shape, noise) for values, shape in views]
    evident = [max(counts[mode :: body.ndim]) if arms else counts[mode] for mode in order]
    limits = [len(values) for _, values in spectra]
    ranks = [min(max(count, 1), limit) for count, limit in zip(evident, limits, strict=True)]
    bases = [vectors[:, :rank] for (vectors, _), rank in zip(spectra, ranks, strict=True)]
    for _ in range(_SWEEPS):
        if all(rank >= len(values) for rank, (_, values) in zip(ranks, spectra, strict=True)):
            break
        for mode in order:
            # Projecting the other modes removes most of the noise, and weaker signal shows.
            lines = unfold(project(body, bases, skip=mode), mode)
            vectors, values = left_singular(lines)
            if len(values) == 0:  # among equal singular values, the bases can miss each other
                continue
            rank = max(_count_above(values, lines.shape, noise), evident[mode], 1)
            ranks[mode] = min(rank, limits[mode], len(values))
            bases[mode] = vectors[:, : ranks[mode]]
    bases = [basis[:, :rank] for basis, rank in zip(bases, attainable(ranks), strict=True)]
    core = project(body, bases)
    # The best rank-one fit to white noise has a weight of about the sum of the modes' roots.
    chance = noise * (sum(math.sqrt(m) for m in body.shape) + 1)
    if core.size == 1 and abs(core.item()) < chance and sum(count > 0 for count in counts) < 2:
        core = np.zeros_like(core)
    fitted = multi_product(core, bases)
    freedom = body.size - tucker_dof(body.shape, core.shape)
    if freedom > body.size / 4:
        noise = float(np.linalg.norm((body - fitted).ravel())) / math.sqrt(freedom)
    return Denoised(core, tuple(bases), fitted, noise)


def _noise_level(views: Sequence[tuple[Array, Shape]]) -> float:
    """Pool the noise levels behind the signal in several spectra.

    Signal left in a tail can only raise a level, as in a mode of full rank. So the levels that are
    clearly above another one are left out.
    """
    found = [(signal_rank(values, shape), shape) for values, shape in views]
    levels = np.array([noise for (_, noise), _ in found])
    freedom = np.array([(rows - rank) * (columns - rank) for (rank, _), (rows, columns) in found])
    margin = noise_margin(freedom)
    plausible = levels <= (levels * margin).min() * margin
    return math.sqrt(np.average(levels[plausible] ** 2, weights=freedom[plausible]))


def _count_above(values: Array, shape: Shape, noise: float) -> int:
    before = np.arange(len(values)) - 1  # an index to spare, since the bases bend to the noise
    clear = values > noise * noise_edge(shape[0] - before, shape[1] - before)
    return len(values) if clear.all() else int(clear.argmin())
