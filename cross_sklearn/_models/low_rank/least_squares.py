"""Weighted alternating least squares, with a standard normal prior on the factors' rows."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..._base.types import Array, Shape
from ..._statistics.solvers import inverses_of
from ..._tensor.algebra import mode_product, multi_product, tucker_dof
from ..._tensor.products import row_products
from ..._tensor.tucker import TuckerTensor
from .normal_equations import SamplingOperator, slice_grams

_EXACT = 1e-28  # a mean squared residual this far under that of the values is rounding error
_PATIENT = 5  # sweeps, after which the tolerance has doubled
_DIRECT_WORK = 3e7  # beyond this many operations, the core is found by conjugate gradients


@dataclass(frozen=True, eq=False)
class TuckerFit:
    """A Tucker tensor, the rows that it is fitted to, and their weights."""

    sampling: SamplingOperator
    weights: Array
    core: Array
    factors: list[Array]

    @classmethod
    def of(cls, sampling: SamplingOperator, weights: Array, tensor: TuckerTensor) -> "TuckerFit":
        """Hold a tensor with factors of unit mean square, as the prior has them."""
        tensor, sizes = tensor.truncate(), np.sqrt(tensor.shape)
        factors = [factor * size for factor, size in zip(tensor.factors, sizes, strict=True)]
        return cls(sampling, weights, tensor.core / np.prod(sizes), factors)

    def reweighted(self, weights: Array) -> "TuckerFit":
        """Return the same tensor under other weights."""
        other = TuckerFit(self.sampling, weights, self.core, self.factors)
        vars(other)["residuals"] = self.residuals
        return other

    @property
    def tensor(self) -> TuckerTensor:
        """The tensor."""
        return TuckerTensor(self.core, self.factors)

    @cached_property
    def residuals(self) -> Array:
        """The values less the tensor's."""
        return self.sampling.entries.values - self.sampling.fitted(self.core, self.factors)

    @cached_property
    def squares(self) -> float:
        """The weighted sum of squared residuals."""
        return float(self.weights @ self.residuals**2)

    @cached_property
    def rounding(self) -> float:
        """What rounding error leaves of ``squares``."""
        return _EXACT * float(self.weights @ self.sampling.entries.values**2) + 1e-200

    @cached_property
    def variance(self) -> float:
        """The estimated noise variance at weight 1."""
        count = np.count_nonzero(self.weights)
        freedom = count - tucker_dof(self.sampling.shape, self.core.shape)
        return max(self.squares, self.rounding / 1e4) / max(freedom, count / 4)

    def inverse_grams(self, mode: int, features: Array, weights: Array | None = None) -> Array:
        """Return the posterior covariance of each row of a factor, over the noise variance."""
        unfolded = self.sampling.unfolded(self.weights, mode) if weights is None else weights
        grams = slice_grams(unfolded, features)
        damping = self.variance + 1e-13 * np.einsum("pii->p", grams)
        return inverses_of(grams + damping[:, None, None] * np.eye(features.shape[1]))


def alternate(fit: TuckerFit, sweeps: int = 200, tol: float = 1e-3) -> TuckerFit:
    """Solve for each factor and for the core in turn, which makes one sweep.

    It stops once a sweep lowers the sum of squared residuals by less than the fraction ``tol``,
    which grows with the sweeps, so that a crawl ends.
    """
    sampling, weights, exact = fit.sampling, fit.weights, fit.rounding
    if fit.core.size == 0 or fit.squares <= exact:
        return fit
    weighted = weights * sampling.entries.values
    unfolded = [
        [sampling.unfolded(v, t) for v in (weights, weighted)] for t in range(fit.core.ndim)
    ]
    for sweep in range(sweeps):
        core, factors, before = fit.core, list(fit.factors), fit.squares
        for mode, (counts, values) in enumerate(unfolded):
            features = sampling.features(core, factors, mode)
            inverses = fit.inverse_grams(mode, features, counts)
            factor = np.einsum("pij,pj->pi", inverses, values @ features)
            # One step of refinement removes the bias that the damping against rounding leaves.
            slack = 1e-13 * (counts @ np.einsum("fr,fr->f", features, features))
            factor += np.einsum("pij,pj->pi", inverses, slack[:, None] * factor)
            core, factors[mode] = _normalised(
                core, factor, fit.variance * inverses.sum(axis=0), mode
            )
        fit = with_best_core(TuckerFit(sampling, weights, core, factors), fit.variance)
        settled = sweep and abs(before - fit.squares) < tol * (1 + sweep / _PATIENT) * before
        if settled or fit.squares <= exact or 0.5 * before < fit.squares < 1e6 * exact:
            break
    return fit


def _normalised(core: Array, factor: Array, spread: Array, mode: int) -> tuple[Array, Array]:
    """Rescale a factor so that its rows, with their posterior spread, again suit the prior."""
    values, vectors = np.linalg.eigh((factor.T @ factor + spread) / len(factor))
    sizes = np.sqrt(np.maximum(values, 1e-12))
    return mode_product(core, (vectors * sizes).T, mode), factor @ (vectors / sizes)


def with_best_core(fit: TuckerFit, variance: float) -> TuckerFit:
    """Return the fit with the core that suits its factors, under a mild ridge penalty."""
    sampling, weights, core, factors = fit.sampling, fit.weights, fit.core, fit.factors
    energy = fit.rounding / _EXACT / weights.sum()
    ridge = variance * core.size / (energy + variance * core.size / 100)
    gradient = (sampling.adjoint(factors, weights * fit.residuals) - ridge * core).ravel()
    if len(weights) * core.size**2 <= _DIRECT_WORK:
        features = row_products(factors, sampling.rows) * np.sqrt(weights)[:, None]
        gram = features.T @ features
        gram += (ridge + 1e-14 * np.trace(gram) + 1e-200) * np.eye(core.size)
        change = np.linalg.solve(gram, gradient)
    else:
        inverses = core_inverses(fit)

        def curvature(step: Array) -> Array:
            fitted = sampling.fitted(step.reshape(core.shape), factors)
            return sampling.adjoint(factors, weights * fitted).ravel() + ridge * step

        def precondition(step: Array) -> Array:
            return multi_product(step.reshape(core.shape), inverses).ravel()

        system, guess = (
            LinearOperator((core.size,) * 2, f, dtype=np.float64) for f in (curvature, precondition)
        )
        change = cg(system, gradient, rtol=0.1, maxiter=4, M=guess)[0]
    return TuckerFit(sampling, weights, core + change.reshape(core.shape), factors)


def core_inverses(fit: TuckerFit) -> list[Array]:
    """Return matrices whose Kronecker product is near the inverse of the core's Gram matrix."""
    total, inverses = fit.weights.sum(), []
    for mode, factor in enumerate(fit.factors):
        gram = factor.T * (fit.sampling.entries.slice_sums(fit.weights, mode) / total) @ factor
        inverses.append(np.linalg.inv(gram + np.eye(len(gram)) / len(fit.weights)))
    return [inverses[0] / total, *inverses[1:]]


def affordable(shape: Shape, ranks: Shape, count: int) -> bool:
    """Tell whether sweeps at these ranks over so many entries are quick, or the ranks are small."""
    memory = max(length * rank**2 for length, rank in zip(shape, ranks, strict=True))
    return math.prod(ranks) <= np.clip(1e8 / count, 2**7, 2**12) and memory <= 2e7
