"""The factorial model's mean at every combination of levels, as a Tucker tensor.

Before the warp, that mean is a sum of outer products: for each run, one for each of the kernel's
two terms. On a grid of modest size it is worked out exactly, warp included. On a larger one, where
the warp is linear, each mode keeps only its leading directions.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._base.types import Array
from ..._tensor.decompose import hosvd
from ..._tensor.products import sum_of_outer_products
from ..._tensor.tucker import TuckerTensor
from .learning import Parameters

_LARGEST_CORE = 2**22
_MOST_WORK = 1e10  # products in the sum, a second or two
_LONGEST_SLAB = 2000  # levels at a time
_FIBERS = 300  # from which the directions of a mode are found
_ROUNDING = 1e-13


def on_grid(
    parameters: Parameters,
    points: Array,
    dual: Array,
    spread: float,
    levels: list[Array],
    largest_exact: int,
) -> TuckerTensor:
    """Return the mean of the values, whose warped mean is Σ_i dual_i·k(·, points_i)."""
    kernel, warp = parameters.kernel, parameters.warp
    known, codes = zip(*(np.unique(x, return_inverse=True) for x in points.T), strict=True)
    rows = np.vstack([np.column_stack(codes), np.column_stack(codes) + list(map(len, known))])
    weights = np.append(kernel.size * dual, kernel.constant * dual)

    def vectors(mode: int, wanted: Array) -> Array:
        """Return a column for each known level in the first term, and then in the second."""
        table = kernel.table(mode, wanted, known[mode])
        return np.hstack([table, 1 + kernel.mains[mode] / kernel.constant * table])

    def slab(wanted: Sequence[Array]) -> Array:
        factors = [vectors(mode, part).T for mode, part in enumerate(wanted)]
        return warp.mean(sum_of_outer_products(factors, rows, weights), spread)

    if math.prod(map(len, levels)) <= largest_exact:
        mode = int(np.argmax(list(map(len, levels))))
        parts = np.array_split(levels[mode], len(levels[mode]) // _LONGEST_SLAB + 1)
        slabs = [slab([*levels[:mode], part, *levels[mode + 1 :]]) for part in parts]
        return TuckerTensor(*hosvd(np.concatenate(slabs, mode)))
    columns = [vectors(mode, wanted) for mode, wanted in enumerate(levels)]
    bases = _leading_bases(columns, rows, weights)
    factors = [part.T @ basis for part, basis in zip(columns, bases, strict=True)]
    core = sum_of_outer_products(factors, rows, weights) * (warp.width * warp.unit)
    core.flat[0] += warp.backward(np.zeros(())) * math.prod(basis[:, 0].sum() for basis in bases)
    return TuckerTensor(core, bases)


def _leading_bases(columns: list[Array], rows: Array, weights: Array) -> list[Array]:
    """Return orthonormal bases for the modes, under which the core can be afforded.

    Each starts with a constant. Then come the leading singular vectors of random fibers, less their
    means. The weakest direction of all modes is given up first.
    """
    rng, bases, strengths = np.random.default_rng(0), [], []
    chosen = [rng.integers(len(part), size=_FIBERS) for part in columns]
    for mode, part in enumerate(columns):
        scaled = np.tile(weights, (_FIBERS, 1))
        for other in set(range(len(columns))) - {mode}:
            scaled *= columns[other][chosen[other]].take(rows[:, other], axis=1)
        fibers = part.take(rows[:, mode], axis=1) @ scaled.T
        vectors, values, _ = np.linalg.svd(fibers - fibers.mean(axis=0), full_matrices=False)
        count = np.count_nonzero(values[: len(part) - 1] > _ROUNDING * np.linalg.norm(fibers))
        bases.append(np.linalg.qr(np.column_stack([np.ones(len(part)), vectors[:, :count]]))[0])
        strengths.append([np.inf, *values[:count] / math.sqrt(len(part))])
    while math.prod(map(len, strengths)) > min(_LARGEST_CORE, _MOST_WORK / len(rows)):
        min(strengths, key=lambda kept: kept[-1]).pop()
    return [basis[:, : len(kept)] for basis, kept in zip(bases, strengths, strict=True)]
