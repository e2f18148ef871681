"""The factorial model's mean at every combination of levels, as a Tucker tensor.

Before the warp, that mean is a sum of outer products: one for each run, one for each main effect,
and a constant. On a grid of modest size it is exact, warp included. On a larger one, where the
warp is linear, each mode keeps only its leading directions.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...._base.types import Array
from ...._tensor.decompose import hosvd
from ...._tensor.tucker import TuckerTensor
from ...data.entries import MODEST_SIZE, thinned
from ..low_rank.normal_equations import sum_of_outer_products
from .learning import Parameters

_LARGEST_CORE = 2**22
_LONGEST_SLAB = 2000  # levels at a time
_MOST_DIRECTIONS = 300  # of one mode
_MOST_WORK = 5e9  # products in the sum, about a second


def on_grid(
    parameters: Parameters, points: Array, dual: Array, spread: float, levels: list[Array]
) -> TuckerTensor:
    """Return the mean of the values, whose warped mean is Σ_i dual_i·k(·, points_i)."""
    kernel, warp, order = parameters.kernel, parameters.warp, len(levels)
    known, codes = zip(*(np.unique(x, return_inverse=True) for x in points.T), strict=True)
    extra = np.add(list(map(len, known)), np.eye(order + 1, order, dtype=np.int64))
    rows = np.vstack([np.column_stack(codes), extra])
    weights = np.concatenate([kernel.size * dual, np.ones(order), [dual.sum()]])

    def vectors(mode: int, wanted: Array) -> Array:
        """Return a column for each known level, then a constant, and the main effect."""
        table = kernel.table(mode, wanted, known[mode])
        main = kernel.mains[mode] * table @ np.bincount(codes[mode], dual)
        return np.column_stack([table, np.ones(len(wanted)), main])

    def slab(wanted: Sequence[Array]) -> Array:
        factors = [vectors(mode, part).T for mode, part in enumerate(wanted)]
        return warp.mean(sum_of_outer_products(factors, rows, weights), spread)

    if math.prod(map(len, levels)) <= MODEST_SIZE:
        mode = int(np.argmax(list(map(len, levels))))
        parts = np.array_split(levels[mode], len(levels[mode]) // _LONGEST_SLAB + 1)
        slabs = [slab([*levels[:mode], part, *levels[mode + 1 :]]) for part in parts]
        return TuckerTensor(*hosvd(np.concatenate(slabs, mode)))
    columns = [vectors(mode, wanted) for mode, wanted in enumerate(levels)]
    bases = _bases(columns, min(_LARGEST_CORE, _MOST_WORK / len(rows)))
    weights *= warp.width * warp.unit
    weights[-1] += warp.backward(np.zeros(()))
    factors = [part.T @ basis for part, basis in zip(columns, bases, strict=True)]
    return TuckerTensor(sum_of_outer_products(factors, rows, weights), bases)


def _bases(columns: list[Array], most: float) -> list[Array]:
    """Return orthonormal bases for each mode's columns, for a core of at ``most`` so many numbers.

    The last two columns, the constant and the main effect, are the last to be given up.
    """
    bases, strengths = [], []
    for part in columns:
        first = np.linalg.qr(part[:, -2:])[0]
        rest = part[:, thinned(part.shape[1], _MOST_DIRECTIONS)]
        rest = rest - first @ (first.T @ rest)
        vectors, values, _ = np.linalg.svd(rest, full_matrices=False)
        shares = values[: len(part) - first.shape[1]] / np.linalg.norm(part[:, :-1])
        shares = shares[shares > 1e-15]
        bases.append(np.linalg.qr(np.hstack([first, vectors[:, : len(shares)]]))[0])
        strengths.append([np.inf, 1 + np.std(part[:, -1])][: first.shape[1]] + shares.tolist())
    while math.prod(map(len, strengths)) > most:
        min(strengths, key=lambda kept: kept[-1]).pop()
    return [basis[:, : len(kept)] for basis, kept in zip(bases, strengths, strict=True)]
