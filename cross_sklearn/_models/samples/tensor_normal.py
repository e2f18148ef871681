"""A normal distribution of samples with many entries, whose covariance is never written out.

    z ~ N(0, Σ),    Σ = (1 − a)·FᵀF + a·K_1 ⊗ ··· ⊗ K_d + b·N,

with z, F, the K_t and the diagonal noise N as in ``summary.py``. F has what the samples showed
together, and the product carries on where they were too few. Given the entries k, the mean of z is
Σ_·k·Σ_kk⁻¹·z_k. Samples with the same gaps share that solve. Variances come from the leading
directions of Σ alone.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..._base.memory import batches
from ..._base.types import Array
from ..._statistics.draws import Draws
from ..._statistics.solvers import solve_rows
from ..._tensor.algebra import mode_products
from .factor_model import FactorModel
from .precision import Precision
from .summary import Summary

#: The pairs of a and b among which held-out samples choose. The last is the default.
MIXTURES = ((0.8, 0.3), (0.1, 0.3), (0.8, 0.003), (0.003, 3e-4), (0.1, 0.02))
_RANK = 100  # leading directions, for variances and for the choice of a cross
_LOADINGS, _LEAST_RANK = 2**23, 16  # numbers in the loadings of many entries, which limit the rank
_MOSTLY_GAPS = 2 / 3  # beyond this fraction, a solve for the known entries is the quicker
_MOST_DIRECT = 2500  # entries whose covariance may be written out
#: The tolerance of conjugate gradients where the result only serves the fit.
ROUGHLY = 0.01


@dataclass(frozen=True, eq=False)
class TensorNormal:
    """Σ for a ``summary``, with the weight a of the ``product`` and the ``noise`` b."""

    summary: Summary
    product: float = MIXTURES[-1][0]
    noise: float = MIXTURES[-1][1]
    tolerance: float = 1e-6

    @cached_property
    def _noise(self) -> Array:
        return self.noise * reduce(np.multiply.outer, self.summary.noise).ravel()

    def covariance(self, entries: Array) -> Array:
        """Return Σ at some entries."""
        factors, modes = self.summary.factors[:, entries], self.summary.modes
        product = np.array(self.product)
        for mode, at in enumerate(np.unravel_index(entries, self.summary.shape)):
            product = product * (modes[mode][at][:, at] if mode in modes else at == at[:, None])
        return (1 - self.product) * factors.T @ factors + product + np.diag(self._noise[entries])

    def moments(self) -> tuple[Array, Array]:
        """Return the mean and the whole covariance of x, for a sample with few entries."""
        scale = self.summary.scale
        return self.summary.mean, self.covariance(np.arange(len(scale))) * scale * scale[:, None]

    def leading(self, entries: Array, rank: int = _RANK) -> FactorModel:
        """Return the leading directions at some entries, with the rest of Σ as noise."""
        (order, sizes, vectors), factors = self._spectrum, self.summary.factors[:, entries]
        places, order = np.unravel_index(entries, self.summary.shape), order[:rank]
        count = np.count_nonzero(order < len(factors))
        diagonal = np.full(len(entries), self.product)
        loadings, others = np.empty((len(entries), len(order))), order[order >= len(factors)]
        loadings[:, :count] = factors[:count].T * math.sqrt(1 - self.product)
        loadings[:, count:] = np.sqrt(sizes[others])
        for mode, index in enumerate(np.unravel_index(others - len(factors), self.summary.shape)):
            if mode in vectors:
                loadings[:, count:] *= vectors[mode][:, index][places[mode]]
                diagonal *= self.summary.modes[mode].diagonal()[places[mode]]
        rest = diagonal - np.sum(loadings[:, count:] ** 2, axis=1)
        rest += (1 - self.product) * np.einsum("ij,ij->j", factors[count:], factors[count:])
        return FactorModel(loadings, rest + self._noise[entries])

    @cached_property
    def _spectrum(self) -> tuple[Array, Array, dict[int, Array]]:
        """The largest of F's rows and the product's eigenvectors, in one numbering, by variance.

        Also return the variances, and each mode's eigenvectors. With a mode of independent indices,
        the product has no leading directions.
        """
        summary, pairs = self.summary, {t: np.linalg.eigh(K) for t, K in self.summary.modes.items()}
        sizes = (1 - self.product) * np.einsum("ij,ij->i", summary.factors, summary.factors)
        if len(pairs) == len(summary.shape):
            values = reduce(np.multiply.outer, [pairs[t][0] for t in range(len(pairs))])
            sizes = np.append(sizes, self.product * values)
        return np.argsort(-sizes)[:_RANK], sizes, {t: pair[1] for t, pair in pairs.items()}

    def means(self, entries: Array, values: Array) -> Array:
        """Return whole samples, without noise, given a row of values at some entries for each."""
        z = self.summary.deviations(entries, values)
        leading = self.leading(entries, rank_for(len(entries)))
        weights, factors = np.zeros(z.shape), self.summary.factors[:, entries]
        for rows, known in gap_patterns(z):
            cells = np.ix_(rows, known)
            weights[cells] = self._solve(
                entries[known], z[cells], leading[known], factors[:, known]
            )
        result = (1 - self.product) * (weights @ factors.T) @ self.summary.factors
        for cut, part in self._times_product(entries, weights):
            result[cut] += part
        result *= self.summary.scale
        return np.add(result, self.summary.mean, out=result)

    def conditional(self, table: Array, centres: Array | None = None) -> tuple[Array, Array]:
        """Fill the gaps of a table as ``Normal.conditional`` does, but leave their variances 0."""
        summary, entries = self.summary, np.arange(table.shape[1])
        shift = 0.0 if centres is None else centres - summary.mean
        z, means = summary.deviations(entries, table - shift), np.empty(table.shape)
        if (is_sparse := np.isnan(z).mean(axis=1) > _MOSTLY_GAPS).any():
            means[is_sparse] = self.means(entries, (table - shift)[is_sparse])
        if len(rows := np.flatnonzero(~is_sparse)):
            precision = Precision.of(summary, self.product, self.noise)
            for at in (rows[cut] for cut in _few_at_a_time(len(rows), len(entries))):
                means[at] = precision.filled(z[at], self.tolerance) * summary.scale + summary.mean
        return np.where(np.isnan(table), means + shift, table), np.zeros(table.shape)

    def errors(self, gaps: Array, draws: Draws) -> tuple[Array, Array]:
        """Do what ``Normal.errors`` does, under the leading directions."""
        model = self.leading(np.arange(gaps.shape[1]), rank_for(gaps.shape[1]))
        variances, errors = [], []
        for row in gaps:
            own, seen, scale = model[row], model[~row], self.summary.scale[row]
            shared = draws.white(len(seen.root)) @ seen.root.T @ own.loadings.T
            variances.append(own.variances(seen) * scale**2)
            errors.append(draws.with_noise(shared, own.noise) * scale)
        return np.concatenate(variances), np.hstack(errors)

    def variances(self, given: Array, level: float) -> Array:
        """Return the variance of z at every entry, with its noise, once some entries are given.

        All but the leading directions count ``level`` times.
        """
        seen, entries = self.leading(given).louder(level), np.arange(len(self.summary.mean))
        parts = (self.leading(entries[cut]).louder(level) for cut in batches(len(entries), 16))
        return np.concatenate([part.variances(seen) for part in parts])

    def _times_product(self, entries: Array, rows: Array) -> Iterator[tuple[slice, Array]]:
        """Multiply a·K_1 ⊗ ··· ⊗ K_d by rows that are zero but at some entries, a few at a time."""
        summary = self.summary
        for cut in _few_at_a_time(len(rows), len(summary.mean)):
            whole = np.zeros((len(rows[cut]), len(summary.mean)))
            whole[:, entries] = self.product * rows[cut]
            yield cut, mode_products(whole, summary.shape, summary.modes)

    def _solve(self, entries: Array, z: Array, leading: FactorModel, factors: Array) -> Array:
        """Return z·Σ_kk⁻¹: directly if that is less work than some 30 conjugate gradients."""
        step = (
            len(z)
            * len(self.summary.mean)
            * (len(factors) + sum(map(len, self.summary.modes.values())))
        )
        if 0 < len(entries) <= _MOST_DIRECT and len(entries) ** 3 <= 200 * step:
            return cho_solve(cho_factor(self.covariance(entries)), z.T).T

        noise = self._noise[entries]

        def multiply(rows: Array) -> Array:
            image = (1 - self.product) * (rows @ factors.T) @ factors + noise * rows
            for cut, part in self._times_product(entries, rows):
                image[cut] += part[:, entries]
            return image

        return solve_rows(z, multiply, leading.solve, self.tolerance)


def rank_for(count: int) -> int:
    """Return the usual number of leading directions, or fewer where the entries are very many."""
    return int(np.clip(_LOADINGS // max(count, 1), _LEAST_RANK, _RANK))


def gap_patterns(table: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the numbers of rows that have the same gaps, and of their known columns."""
    known, groups = ~np.isnan(table), dict[bytes, list[int]]()
    for number, row in enumerate(np.packbits(known, axis=1)):
        groups.setdefault(row.tobytes(), []).append(number)
    return ((np.array(rows), np.flatnonzero(known[rows[0]])) for rows in groups.values())


def _few_at_a_time(count: int, size: int) -> list[slice]:
    """Cut samples with so many entries into parts that the processor's cache holds, or singly."""
    step = max(2**18 // size, 1)
    return [slice(start, start + step) for start in range(0, count, step)]
