"""A few leading directions and independent noise, under which everything has a closed form.

    z = Φ·u + e,    u ~ N(0, I),    e ~ N(0, D),    D diagonal.

Given z, the covariance of u is T·Tᵀ = (I + Φᵀ·D⁻¹·Φ)⁻¹. Woodbury's identity gives the rest.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.types import Array
from ..._statistics.solvers import inverse_root


@dataclass(frozen=True, eq=False)
class FactorModel:
    """The ``loadings`` Φ and the diagonal ``noise`` D, with a row for each of some entries."""

    loadings: Array
    noise: Array

    def __getitem__(self, entries: Array) -> "FactorModel":
        return FactorModel(self.loadings[entries], self.noise[entries])

    def louder(self, factor: float) -> "FactorModel":
        """Return the model with so many times the noise."""
        return FactorModel(self.loadings, self.noise * factor)

    @cached_property
    def root(self) -> Array:
        """T."""
        white = self.loadings / np.sqrt(self.noise)[:, None]
        return inverse_root(white.T @ white, np.ones(white.shape[1])).T

    @cached_property
    def _correction(self) -> Array:
        """The U with which the inverse covariance of z is D⁻¹ − U·Uᵀ."""
        return self.loadings @ self.root / self.noise[:, None]

    def solve(self, rows: Array) -> Array:
        """Multiply some rows by the inverse covariance of z."""
        return rows / self.noise - rows @ self._correction @ self._correction.T

    def leave_one_out(self, rows: Array) -> tuple[Array, Array]:
        """Return the error of each value as the rest of its row predicts it, and the variances."""
        precision = 1 / self.noise - np.einsum("ij,ij->i", self._correction, self._correction)
        return self.solve(rows) / precision, 1 / precision

    def variances(self, given: "FactorModel") -> Array:
        """Return the variance of each entry, once other entries are ``given``."""
        left = self.loadings @ given.root
        return np.einsum("ij,ij->i", left, left) + self.noise
