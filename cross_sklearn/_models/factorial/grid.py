"""The factorial model's mean at every combination of levels, as a Tucker tensor.

Before the warp, that mean is a sum of outer products: for each run, one for each of the kernel's
two terms. On a grid of modest size it is worked out exactly. On a larger one, where
the warp is linear, each mode keeps only its leading directions.
"""

import math

import numpy as np

from ..._base.types import Array
from ..._tensor.products import sum_of_outer_products
from ..._tensor.tucker import TuckerTensor
from .kernel import FactorialKernel

_LARGEST_CORE = 2**22
_MOST_WORK = 1e10  # products in the sum, a second or two
_LONGEST_SLAB = 2000  # levels at a time
_FIBERS = 300  # from which the directions of a mode are found
_ROUNDING = 1e-13


class GridSum:
    """The sum Σ_i dual_i·k(·, points_i), at every combination of some ``levels`` of each factor."""

    def __init__(
        self, kernel: FactorialKernel, points: Array, dual: Array, levels: list[Array]
    ) -> None:
        self._kernel, self._levels = kernel, levels
        self._known, codes = zip(
            *(np.unique(x, return_inverse=True) for x in points.T), strict=True
        )
        rows = np.column_stack(codes)
        self._rows = np.vstack([rows, rows + list(map(len, self._known))])
        self._weights = np.append(kernel.size * dual, kernel.constant * dual)

    def _vectors(self, mode: int, wanted: Array) -> Array:
        """Return a column for each known level in the first term, and then in the second."""
        kernel, table = self._kernel, self._kernel.table(mode, wanted, self._known[mode])
        return np.hstack([table, 1 + kernel.mains[mode] / kernel.constant * table])

    def to_array(self) -> Array:
        """Return it exactly."""
        levels, slabs = self._levels, []
        mode = int(np.argmax(list(map(len, levels))))
        for part in np.array_split(levels[mode], len(levels[mode]) // _LONGEST_SLAB + 1):
            wanted = enumerate([*levels[:mode], part, *levels[mode + 1 :]])
            factors = [self._vectors(*pair).T for pair in wanted]
            slabs.append(sum_of_outer_products(factors, self._rows, self._weights))
        return np.concatenate(slabs, mode)

    def approximation(self, slope: float, offset: float) -> TuckerTensor:
        """Return the leading directions of ``slope`` times the sum, plus ``offset``."""
        columns = [self._vectors(*pair) for pair in enumerate(self._levels)]
        bases = _leading_bases(columns, self._rows, self._weights)
        factors = [part.T @ basis for part, basis in zip(columns, bases, strict=True)]
        core = sum_of_outer_products(factors, self._rows, self._weights) * slope
        core.flat[0] += offset * math.prod(basis[:, 0].sum() for basis in bases)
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
