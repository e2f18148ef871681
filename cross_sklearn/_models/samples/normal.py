"""A normal distribution of the rows of a table, learnt by expectation-maximisation despite gaps.

With Q the inverse covariance, the gaps g of a row x have the covariance Q_gg⁻¹ given the rest, and
the mean μ_g − Q_gg⁻¹·Q_gk·(x_k − μ_k). Rows with equally many gaps are solved together.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.types import Array
from ..._statistics.draws import Draws
from ..._statistics.solvers import inverses_of

_AT_ONCE = 1 << 21  # numbers in a stack of matrices
_RIDGES = 10.0 ** np.arange(-2, 5)
_FLOOR = 1e-6  # of the variance, in features of variance 1


@dataclass(frozen=True, eq=False)
class Normal:
    """The mean and covariance of a row. Tables have NaN for gaps."""

    mean: Array
    covariance: Array

    @cached_property
    def precision(self) -> Array:
        """Q."""
        return np.linalg.inv(self.covariance)

    def _stacks(self, gaps: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Yield rows with equally many gaps, the columns of those, and their blocks of Q."""
        counts = gaps.sum(axis=1)
        rows = np.argsort(counts, kind="stable")
        columns, row, cell = np.nonzero(gaps[rows])[1], np.count_nonzero(counts == 0), 0
        for count, left in enumerate(np.bincount(counts)[1:].tolist(), 1):
            for start in range(0, left, step := max(_AT_ONCE // count**2, 1)):
                size = min(step, left - start)
                part = columns[cell : cell + size * count].reshape(size, count)
                blocks = self.precision[part[..., None], part[:, None]]
                yield rows[row : row + size, None], part, blocks
                row, cell = row + size, cell + size * count

    def conditional(
        self, table: Array, centres: Array | None = None, scatter: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the table with its gaps filled, and their variances.

        ``centres`` holds a mean for each row, in place of the common one. Each row's conditional
        covariance is added to ``scatter``, if that is given.
        """
        gaps, centres = np.isnan(table), self.mean if centres is None else centres
        deviations, variances = np.where(gaps, 0, table - centres), np.zeros(table.shape)
        scores, width = deviations @ self.precision, table.shape[1]
        for rows, columns, blocks in self._stacks(gaps):
            covariances = inverses_of(blocks)
            # Rounding leaves Q not quite symmetric, so it is always applied from the same side.
            deviations[rows, columns] = -np.einsum("nji,nj->ni", covariances, scores[rows, columns])
            variances[rows, columns] = np.einsum("nii->ni", covariances)
            if scatter is not None:
                keys = (columns[..., None] * width + columns[:, None]).ravel()
                scatter += np.bincount(keys, covariances.ravel(), width**2).reshape(width, width)
        return deviations + centres, variances

    def errors(self, gaps: Array, draws: Draws) -> tuple[Array, Array]:
        """Return the variance of each gap given the rest of its row, and draws of the errors.

        Both have the gaps in C order.
        """
        numbers = np.cumsum(gaps).reshape(gaps.shape) - 1
        variances, errors = np.empty(count := int(gaps.sum())), draws.white(count)
        for rows, columns, blocks in self._stacks(gaps):
            roots, at = np.linalg.inv(np.linalg.cholesky(blocks)), numbers[rows, columns]
            variances[at] = np.einsum("nij,nij->nj", roots, roots)
            errors[:, at] = np.einsum("dni,nij->dnj", errors[:, at], roots)
        return variances, errors

    def leave_one_out(self, table: Array) -> tuple[Array, Array]:
        """Return the mean and variance of every cell, given the other known cells of its row."""
        gaps, (filled, variances) = np.isnan(table), self.conditional(table)
        # The precision of a known cell, once the gaps of its row are integrated out.
        own = np.tile(self.precision.diagonal(), (len(table), 1))
        for rows, columns, blocks in self._stacks(gaps):
            across = self.precision[columns]
            own[rows[:, 0]] -= np.sum(across * np.linalg.solve(blocks, across), axis=1)
        variances = np.where(gaps, variances, 1 / np.maximum(own, 1e-12))
        return filled - ~gaps * variances * ((filled - self.mean) @ self.precision), variances

    def moments(self, table: Array) -> "Normal":
        """Return the mean and covariance that the rows are expected to have."""
        scatter = np.zeros_like(self.covariance)
        filled = self.conditional(table, None, scatter)[0]
        deviations = filled - (mean := filled.mean(axis=0))
        return Normal(mean, (deviations.T @ deviations + scatter) / len(table))

    def extended(self, table: Array, further: Array) -> "Normal":
        """Add further features, each by a ridge regression on a whole table of the present ones.

        That is the factored likelihood of Little and Rubin's chapter 7, with leave-one-out errors.
        """
        count = further.shape[1]
        slopes, means, rests = np.zeros((len(self.mean), count)), np.zeros(count), np.ones(count)
        for k, column in enumerate(further.T):
            if np.count_nonzero(known := ~np.isnan(column)) > 2:
                slopes[:, k], means[k], rests[k] = _ridge(table[known] - self.mean, column[known])
        across = self.covariance @ slopes
        own = slopes.T @ across + np.diag(rests + _FLOOR)
        covariance = np.block([[self.covariance, across], [across.T, own]])
        return Normal(np.append(self.mean, means), covariance)

    def shrunk(self, amount: float) -> "Normal":
        """Move the covariance by an amount towards its diagonal."""
        diagonal = amount * (self.covariance.diagonal() + _FLOOR) + _FLOOR
        return Normal(self.mean, (1 - amount) * self.covariance + np.diag(diagonal))


def _ridge(X: Array, y: Array) -> tuple[Array, float, float]:
    """Return the slopes, the intercept and the error of the ridge that leave-one-out likes best."""
    left, values, right = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    kept, parts = values**2 / (values**2 + _RIDGES[:, None]), (y - y.mean()) @ left
    leverages = kept @ left.T**2 + 1 / len(y)
    errors = np.mean(((y - y.mean() - kept * parts @ left.T) / (1 - leverages)) ** 2, axis=1)
    slopes = values * parts / (values**2 + _RIDGES[errors.argmin()]) @ right
    return slopes, y.mean() - X.mean(axis=0) @ slopes, errors.min()
