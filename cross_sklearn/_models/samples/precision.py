"""The inverse of the covariance in ``tensor_normal.py``, for samples that have few gaps.

The product and the noise are diagonal in one basis, W = W_1 ⊗ ··· ⊗ W_d, and Woodbury's identity
adds the factors. With Q that inverse, the gaps g have the mean −Q_gg⁻¹·Q_gk·z_k. That system is
small and well conditioned, and needs nothing for each pattern of gaps.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy.linalg import eigh

from ..._base.types import Array
from ..._statistics.solvers import inverse_root, solve_rows
from ..._tensor.algebra import mode_products
from .summary import Summary


@dataclass(frozen=True, eq=False)
class Precision:
    """Q = W·(diag(``inverse``) − UᵀU)·Wᵀ, with U the ``correction`` and the W_t as ``bases``."""

    summary: Summary
    bases: dict[int, Array]
    inverse: Array
    correction: Array

    @classmethod
    def of(cls, summary: Summary, product: float, noise: float) -> "Precision":
        """Invert the covariance with these weights."""
        bases, values = {}, [np.ones(length) for length in summary.shape]
        for mode, matrix in summary.modes.items():
            values[mode], bases[mode] = eigh(matrix, np.diag(summary.noise[mode]))
        inverse = 1 / (product * reduce(np.multiply.outer, values).ravel() + noise)
        factors = mode_products(summary.factors, summary.shape, {t: W.T for t, W in bases.items()})
        factors = factors * np.sqrt((1 - product) * inverse)
        root = inverse_root(factors @ factors.T, np.ones(len(factors)))
        return cls(summary, bases, inverse, root @ factors * np.sqrt(inverse))

    def multiply(self, rows: Array) -> Array:
        """Multiply some rows by Q."""
        rows = mode_products(rows, self.summary.shape, {t: W.T for t, W in self.bases.items()})
        rows = rows * self.inverse - rows @ self.correction.T @ self.correction
        return mode_products(rows, self.summary.shape, self.bases)

    def filled(self, z: Array, tolerance: float) -> Array:
        """Return some rows with the mean in each gap."""
        gaps, known = np.isnan(z), np.nan_to_num(z)
        spread = gaps * reduce(np.multiply.outer, self.summary.noise).ravel()
        target = gaps * -self.multiply(known)
        return known + solve_rows(
            target, lambda x: gaps * self.multiply(x), spread.__mul__, tolerance
        )
