"""The covariance of one mode, and its update.

The entries' covariance is the Kronecker product of one K for each mode. Write K = L·Lᵀ. A solver
reports two Gram matrices in the coordinates of L: ``seen``, of the posterior mean of the core, and
``expected``, what that would be on average if the model were true. The marginal likelihood is
highest where they agree. A step takes K to L·G·Lᵀ, with G·expected·G = seen, which is a step of
majorise-minimise.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft

from ..._base.types import Array
from ..._statistics.kernels import correlations, gaussian, matern, matern_spectrum

#: A longer mode gets a stationary covariance, since a free one costs the cube of the length.
LONGEST_FREE = 400
_QUICK = 100  # indices, up to which a mixture takes three steps for each of the covariance
_PRIOR_FIBERS = 0.1  # the prior is worth so many fibers for each index
_FLOOR = 1e-12  # of the largest eigenvalue
_SCALE_STEP = 3.0  # between neighbouring length scales. Mixtures cover those between
_STRIDE = 1.5  # steps are lengthened so. From 2 on, over-relaxation would no longer converge


def _length_scales(step: float, span: float) -> Array:
    """Return length scales from the usual step between levels up to their whole span."""
    count = min(max(math.ceil(math.log(span / step, _SCALE_STEP)), 1), 8)
    return step * _SCALE_STEP ** np.arange(count)


def _base_kernels(length: int, positions: Array | None, period: float | None) -> Array:
    """Return a constant, white noise, and for an ordered mode smooth kernels of several scales."""
    kernels = [np.ones((length, length)), np.eye(length)]
    if positions is not None and length > 2:
        step = float(np.median(np.diff(np.sort(positions))))
        span = min(float(np.ptp(positions)), 2 * length * step)
        if period is not None:  # as points on a circle in the complex plane, a chord apart
            positions = period / math.tau * np.exp(1j * math.tau * positions / period)
        kernels += [
            correlations(matern, positions, positions, scale)
            for scale in _length_scales(step, span)
        ]
        kernels += [correlations(gaussian, positions, positions, span / k) for k in (6, 2)]
    return np.array(kernels)


@dataclass(frozen=True, eq=False)
class Free:
    """Any covariance, drawn towards the mixture of base kernels with the highest likelihood.

    It is held in the basis that also makes the weights of the slices diagonal:
    W^½·K·W^½ = vectors·diag(values)·vectorsᵀ, and L = W^-½·vectors·diag(values)^½.
    """

    vectors: Array
    values: Array
    weights: Array
    bases: Array
    mixture: Array

    @cached_property
    def root(self) -> Array:
        """L."""
        return self.vectors * np.sqrt(self.values) / np.sqrt(self.weights)[:, None]

    @cached_property
    def whitener(self) -> Array:
        """The inverse of L."""
        return (self.vectors / np.sqrt(self.values)).T * np.sqrt(self.weights)

    @property
    def trace(self) -> float:
        """The summed variance."""
        return float(self.values @ (self.vectors**2).T @ (1 / self.weights))

    @property
    def matrix(self) -> Array:
        """K."""
        return self.root @ self.root.T

    def with_matrix(self, matrix: Array, weights: Array) -> "Free":
        """Return another covariance, in the basis for these weights."""
        values, vectors = np.linalg.eigh(matrix * np.sqrt(weights * weights[:, None]))
        values = np.maximum(values[::-1], _FLOOR * values[-1])
        return replace(self, vectors=vectors[:, ::-1], values=values, weights=weights)

    def updated(self, seen: Array, expected: Array, weights: Array) -> "Free":
        """Return the covariance of higher likelihood, given the Gram matrix and its expectation."""
        root, whitener, count = self.root, self.whitener, _PRIOR_FIBERS * len(self.values)
        mixture = _best_mixture(self.bases, self.mixture, root)
        seen = seen + count * whitener @ np.tensordot(mixture, self.bases, 1) @ whitener.T
        if expected.ndim == 1:
            half = np.sqrt(expected + count)
            step = _powers(half[:, None] * seen * half, 0.5)[0] / half[:, None] / half
        else:
            half, inverse = _powers(expected + count * np.eye(len(seen)), 0.5, -0.5)
            step = inverse @ _powers(half @ seen @ half, 0.5)[0] @ inverse
        # (G + G²) / 2 lengthens the step as the power 1.5 would, and takes no decomposition.
        moved = root @ step
        return replace(self.with_matrix(moved @ (root + moved).T / 2, weights), mixture=mixture)


def _powers(matrix: Array, *exponents: float) -> list[Array]:
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(values, _FLOOR * values[-1])
    return [(vectors * values**exponent) @ vectors.T for exponent in exponents]


def _best_mixture(bases: Array, mixture: Array, root: Array) -> Array:
    """Raise the likelihood of the mixture's weights, for draws with the covariance root·rootᵀ."""
    flat = bases.reshape(len(bases), -1)
    for _ in range(3 if len(root) <= _QUICK else 1):
        mixture = np.maximum(mixture, _FLOOR * len(root) * mixture.sum())
        inverse = np.linalg.inv(np.tensordot(mixture, bases, 1))
        half = inverse @ root
        seen, expected = flat @ (half @ half.T).ravel(), flat @ inverse.ravel()
        mixture = mixture * np.clip(seen / np.maximum(expected, 1e-100), 1e-4, 1e4) ** (_STRIDE / 2)
    return mixture


@dataclass(frozen=True, eq=False)
class Stationary:
    """A covariance that the cosine transform makes diagonal. Its spectrum ``values`` is learnt."""

    values: Array
    bases: Array
    mixture: Array

    @property
    def root(self) -> Array:
        """L, which only a solver for few entries can afford."""
        return cosines(np.diag(np.sqrt(self.values)), inverse=True).T

    @property
    def weights(self) -> Array:
        """The weights of the slices that its basis suits."""
        return np.ones(len(self.values))

    @property
    def trace(self) -> float:
        """The summed variance."""
        return float(self.values.sum())

    def updated(self, seen: Array, expected: Array, weights: Array) -> "Stationary":
        """Return the spectrum of higher likelihood, given the diagonals of those two matrices."""
        mixture = self.mixture
        for _ in range(10):
            spectrum = mixture @ self.bases
            ratios = self.bases @ (seen * self.values / spectrum**2)
            mixture = mixture * np.sqrt(
                (ratios + 1e-30) / (self.bases @ (expected / spectrum) + 1e-30)
            )
            mixture = np.maximum(mixture, _FLOOR * mixture.sum())
        # A frequency leaves the mixture as far as it shows more than chance would: a period.
        spectrum, count = mixture @ self.bases, 2 * math.log(len(seen))
        ratios = (seen + count * spectrum / self.values) / (expected + count)
        return Stationary(self.values * ratios ** (_STRIDE / 2), self.bases, mixture)


Covariance = Free | Stationary


def rescaled(covariance: Covariance, factor: float) -> Covariance:
    """Return the covariance times a number."""
    return replace(
        covariance, values=covariance.values * factor, mixture=covariance.mixture * factor
    )


def carried_over(covariance: Covariance, mirrored: bool) -> Covariance:
    """Return what other entries need of a covariance to start from it, which is not its bases.

    It may be ``mirrored``: the mean of itself and of the same with its indices in reverse order.
    """
    if isinstance(covariance, Free) and mirrored:
        matrix = (covariance.matrix + covariance.matrix[::-1, ::-1]) / 2
        covariance = covariance.with_matrix(matrix, covariance.weights)
    return replace(covariance, bases=np.empty(0))


def resumed_covariance(learnt: Covariance, positions: Array | None, weights: Array) -> Covariance:
    """Return a covariance that was carried over, with the bases and weights of its new place."""
    start = initial_covariance(len(weights), positions, weights)
    mixture = learnt.mixture if len(learnt.mixture) == len(start.mixture) else start.mixture
    learnt = replace(learnt, bases=start.bases, mixture=mixture)
    return learnt.with_matrix(learnt.matrix, weights) if isinstance(learnt, Free) else learnt


def initial_covariance(
    length: int, positions: Array | None, weights: Array, period: float | None = None
) -> Covariance:
    """Return an even mixture of the base kernels. A free one goes round, if given a ``period``."""
    if length <= LONGEST_FREE:
        bases = _base_kernels(length, positions, period)
        mixture = np.full(len(bases), 1 / len(bases))
        matrix = bases.mean(axis=0)
        return Free(matrix, mixture, weights, bases, mixture).with_matrix(matrix, weights)
    waves = np.pi * np.arange(length) / length
    spectra = [np.arange(length) == 0, np.ones(length)]
    if positions is not None:
        spectra += [matern_spectrum(waves, scale) for scale in _length_scales(1, length)]
    bases = np.array([spectrum / spectrum.mean() for spectrum in spectra])
    return Stationary(bases.mean(axis=0), bases, np.full(len(bases), 1 / len(bases)))


def cosines(matrix: Array, inverse: bool) -> Array:
    """Apply the orthonormal cosine transform to each row."""
    return (scipy.fft.idct if inverse else scipy.fft.dct)(matrix, axis=1, norm="ortho")
