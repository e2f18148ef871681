"""Higher-order singular value decompositions."""

import math
from collections.abc import Sequence

import numpy as np

from .._base.checks import check_ranks
from .._base.types import Array, Shape
from .algebra import mode_product, multi_product, peak, unfold, unit_of
from .spectra import left_singular


def orthonormalize(core: Array, factors: Sequence[Array]) -> tuple[Array, list[Array]]:
    """Return the same Tucker tensor with orthonormal factors."""
    pairs = [np.linalg.qr(factor) for factor in factors]
    return multi_product(core, [r for _, r in pairs]), [q for q, _ in pairs]


def hosvd(tensor: Array, ranks: Shape | None = None, tol: float = 0.0) -> tuple[Array, list[Array]]:
    """Return the sequentially truncated HOSVD: a core and orthonormal factors.

    The relative error is at most ``tol``, unless ``ranks`` cut deeper.
    """
    unit = unit_of(peak(tensor))
    core = tensor / unit
    allowance = (tol * float(np.linalg.norm(core.ravel()))) ** 2
    factors = []
    for mode in range(tensor.ndim):
        vectors, values = left_singular(unfold(core, mode))
        tails = np.append(np.cumsum(values[::-1] ** 2)[::-1], 0.0)
        rank = int(np.count_nonzero(tails > allowance / (tensor.ndim - mode)))
        rank = min(max(rank, 1), len(values), ranks[mode] if ranks else rank + 1)
        allowance = max(allowance - tails[rank], 0.0)
        factors.append(vectors[:, :rank])
        core = mode_product(core, factors[-1].T, mode)
    return core * unit, factors


def attainable(ranks: Sequence[int]) -> Shape:
    """Lower ranks until none passes the product of the others, as in every real tensor."""
    total = math.prod(ranks)
    return tuple(min(rank, total // rank) if total else 0 for rank in ranks)


def check_attainable(rank: int | Sequence[int], shape: Shape) -> Shape:
    """Return one rank for each mode, which some tensor of this shape must have."""
    ranks = check_ranks(rank, len(shape))
    if attainable([min(pair) for pair in zip(ranks, shape, strict=True)]) != ranks:
        raise ValueError(
            f"No tensor of shape {shape} has rank {ranks}: a rank can pass neither its axis's "
            "length nor the product of the other ranks."
        )
    return ranks
