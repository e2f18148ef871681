"""The Gaussian process solved exactly, for few entries of a tensor of any size."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._base.memory import batches
from ..._base.types import Array
from ..._statistics.draws import Draws
from ..._statistics.entries import Entries
from ..._statistics.solvers import inverse_root
from ..._tensor.products import sum_of_outer_products
from .covariances import Covariance, Free

_LARGEST_CORE = 2**23  # with two more components in each mode, for the mean and for a blend


class ExactSolution:
    """The posterior from the inverse of C = K + noise, over the entries that have a weight."""

    least_noise = 1e-11  # C stays definite in double precision

    def __init__(
        self,
        entries: Entries,
        covariances: Sequence[Covariance],
        precisions: Array,
        last: object = None,
        effort: int = 1,
    ) -> None:
        """Solve. It needs no start, and no effort makes it closer."""
        self._entries, self._covariances, self._used = entries, covariances, precisions > 0
        self._rows, self._precisions = entries.rows[self._used], precisions[self._used]
        self._roots = [covariance.root for covariance in covariances]
        self._matrices = [root @ root.T for root in self._roots]
        self._half = inverse_root(self._between(self._rows, self._rows), 1 / self._precisions)
        self._dual = self._half.T @ (self._half @ entries.values[self._used])

    def _between(self, first: Array, second: Array, skip: int = -1) -> Array:
        product = np.ones((len(first), len(second)))
        for mode, matrix in enumerate(self._matrices):
            if mode != skip:
                product *= matrix.take(second[:, mode], axis=1).take(first[:, mode], axis=0)
        return product

    @cached_property
    def _inverse(self) -> Array:
        return self._half.T @ self._half

    def grams(self, mode: int) -> tuple[Array, Array]:
        """Return the Gram matrices seen and expected."""
        others = self._between(self._rows, self._rows, skip=mode)
        root = self._roots[mode][self._rows[:, mode]]
        scores = root * self._dual[:, None]
        seen = scores.T @ (others @ scores)
        others *= self._inverse
        expected = root.T @ (others @ root)
        if isinstance(self._covariances[mode], Free):
            return seen, expected
        return np.abs(seen.diagonal()), np.abs(expected.diagonal())

    def residual_squares(self) -> tuple[Array, Array]:
        """Return each entry's squared residual over its noise variance, seen and expected."""
        squares = np.zeros((2, len(self._used)))
        squares[:, self._used] = np.array([self._dual**2, self._inverse.diagonal()])
        squares[:, self._used] /= self._precisions
        return squares[0], squares[1]

    def leave_one_out(self, noise: Array) -> tuple[Array, Array]:
        """Return each entry's mean and variance given the others."""
        mean, variance, others = self._entries.values.copy(), noise.copy(), ~self._used
        variance[self._used] = 1 / np.einsum("ij,ij->j", self._half, self._half)
        mean[self._used] -= self._dual * variance[self._used]
        mean[others] = self._between(self._entries.rows[others], self._rows) @ self._dual
        variance[others] += self.variance(self._entries.rows[others])
        return mean, variance

    def mean(self) -> tuple[Array, list[Array]]:
        """Return the posterior mean as a core and factors, less its weakest directions if large."""
        fractions = [np.sum(root**2, axis=0) / np.sum(root**2) for root in self._roots]
        ranks = [len(fraction) for fraction in fractions]
        orders = [np.argsort(-fraction, kind="stable") for fraction in fractions]
        while math.prod(map(min, np.add(ranks, 2).tolist(), self._entries.shape)) > _LARGEST_CORE:
            parts = zip(fractions, orders, ranks, strict=True)
            losses = [
                fraction[order[r - 1]] * r if r > 1 else np.inf for fraction, order, r in parts
            ]
            ranks[int(np.argmin(losses))] -= 1
        factors = [f[:, order[:r]] for f, order, r in zip(self._roots, orders, ranks, strict=True)]
        return sum_of_outer_products(factors, self._rows, self._dual), factors

    def variance(self, rows: Array) -> Array:
        """Return the posterior variance of entries."""
        columns = zip(self._matrices, rows.T, strict=True)
        prior = np.prod([matrix.diagonal()[column] for matrix, column in columns], axis=0)
        variance = prior.copy()
        for cut in batches(len(rows), len(self._rows) // 4):
            seen = self._half @ self._between(self._rows, rows[cut])
            variance[cut] -= np.einsum("ij,ij->j", seen, seen)
        return np.maximum(variance, 1e-15 * prior)

    def errors(self, rows: Array, draws: Draws) -> Array:
        """Return draws of the error of the mean at some entries."""

        def covariance(numbers: Array) -> Array:
            seen = self._half @ self._between(self._rows, rows[numbers])
            return self._between(rows[numbers], rows[numbers]) - seen.T @ seen

        return np.sqrt(self.variance(rows)) * draws.correlated(covariance, len(rows))
