"""Completions of a body from fibers that need not pass through it."""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.types import Array, Shape
from .._tensor.algebra import multi_product, tucker_dof, unfold
from .._tensor.spectra import left_singular
from .._tensor.tucker import TuckerTensor
from .denoise import denoise
from .kriging import expanding_matrix

_CLEAN = 1e-11  # noise under this share of the body is rounding error
_MULTIPLIER = 10.0  # far above the paper's 3, since this fit is meant for data with little noise
_ARM_SLACK = 1.5  # how much noisier than the body an arm may look
_FEW = 24  # entries of an arm. In more, chance hardly ever halves a variance
_MOST_FITTED = 2 / 3  # of a body's degrees of freedom: the rest must show that the noise is white
#: Length scales in steps of the body, and nuggets, of the kernels among which probes choose.
_MATERNS = ((0.7, 0.03), (0.7, 0.3), (1.2, 0.003))
_CONSTANT = 0.3  # the variance of a fiber's own mean, beside 1 for the Matérn kernel
_BACKGROUND = 0.02  # the share of the mean roughness that an index keeps where the body is flat


@dataclass(frozen=True, eq=False)
class Skeleton:
    """A body at some indices, and whole fibers in each mode, without gaps.

    ``spare`` holds the columns of each unfolded body that lie on no fiber.
    """

    indices: tuple[Array, ...]
    body: Array
    arms: tuple[Array, ...]
    spare: tuple[Array, ...]

    @cached_property
    def spectra(self) -> list[tuple[Array, Array]]:
        """The left singular vectors and values of each arm."""
        return [left_singular(arm) for arm in self.arms]

    def settled_ranks(self) -> tuple[Shape, bool] | None:
        """Return the ranks, and whether the data is clean, if only white noise lies behind them."""
        body = self.body
        if not body.any():
            return None
        found = denoise(body, self.arms)
        ranks = found.core.shape
        sizes = zip(ranks, body.shape, map(len, self.arms), strict=True)
        if not found.core.any() or any(r == m < p for r, m, p in sizes):
            return None
        clean = found.noise <= _CLEAN * np.abs(body).max()
        if not clean and tucker_dof(body.shape, ranks) > _MOST_FITTED * body.size:
            return None
        allowed = (_ARM_SLACK * max(found.noise, _CLEAN)) ** 2
        for rank, arm, (_, values) in zip(ranks, self.arms, self.spectra, strict=True):
            # White noise alone makes neighbours differ by twice its variance. Fine detail does not.
            if (
                not clean
                and arm.size > _FEW
                and np.mean(np.diff(arm, axis=0) ** 2) < found.noise**2
            ):
                return None
            freedom = (len(arm) - rank) * (arm.shape[1] - rank)
            if len(values) > rank and np.sum(values[rank:] ** 2) > freedom * allowed:
                return None
        return ranks, bool(clean)

    def misses_rank(self) -> bool:
        """Tell whether the fibers of some mode end at an exact rank that the body's slices lack."""
        return (
            any(
                len(values) < min(arm.shape)
                and len(left_singular(arm[indices])[1]) < len(values) <= len(indices)
                for arm, indices, (_, values) in zip(
                    self.arms, self.indices, self.spectra, strict=True
                )
            )
            and self.ends_sharply()
        )

    def ends_sharply(self) -> bool:
        """Tell an exact rank from a spectrum that merely sinks into rounding error."""
        return all(values[-1] > 1e-8 * values[0] for _, values in self.spectra if len(values))

    def roughness(self, mode: int) -> Array:
        """Return how much the body varies near each index of a mode, with a mean of 1."""
        steps = [
            np.gradient(self.body, axis=t) ** 2 for t, m in enumerate(self.body.shape) if m > 1
        ]
        energy = unfold(sum(steps, np.zeros(self.body.shape)), mode).mean(axis=1)
        energy = np.interp(np.arange(len(self.arms[mode])), self.indices[mode], energy)
        return (energy / energy.mean() if energy.any() else energy + 1) + _BACKGROUND

    def completions(self, ranks: Shape | None, spatial: tuple[bool, ...]) -> Iterator[TuckerTensor]:
        """Yield it kriged, projected on the fibers, and interpolated in its ``spatial`` modes."""
        factors = []
        for mode, (arm, indices) in enumerate(zip(self.arms, self.indices, strict=True)):
            spare = unfold(self.body, mode)[:, self.spare[mode]]
            factors.append(expanding_matrix(arm, arm[indices], indices, spare, pivoted=True))
            factors[-1][indices] = np.eye(len(indices))
        yield TuckerTensor(self.body, factors)
        bases = [_full_basis(arm) for arm in self.arms]
        for limits in (self.body.shape, ranks or list(map(_stable_rank, bases, self.indices))):
            parts = zip(bases, limits, self.indices, strict=True)
            yield TuckerTensor(self.body, [_projection(b[:, :k], i) for b, k, i in parts])
        yield from self.interpolations(factors, spatial) if any(spatial) else ()

    def interpolations(
        self, factors: Sequence[Array] = (), spatial: Sequence[bool] = ()
    ) -> Iterator[TuckerTensor]:
        """Yield it under each smooth kernel. Modes that are not ``spatial`` keep their factors."""
        shape = tuple(map(len, self.arms))
        wanted = [np.arange(p) if not spatial or spatial[t] else None for t, p in enumerate(shape)]
        for kernel in _MATERNS:
            core, maps = _kriged(self.body, self.indices, shape, wanted, *kernel)
            yield TuckerTensor(
                core, [factors[t] if wanted[t] is None else m for t, m in enumerate(maps)]
            )


def interpolated(
    body: Array, nodes: Sequence[Array], shape: Shape, wanted: Sequence[Array]
) -> Array:
    """Return a body at other indices, under the first of the smooth kernels."""
    return multi_product(*_kriged(body, nodes, shape, wanted, *_MATERNS[0]))


def _kriged(
    body: Array,
    nodes: Sequence[Array],
    shape: Shape,
    wanted: Sequence[Array | None],
    reach: float,
    nugget: float,
) -> tuple[Array, list[Array]]:
    """Return the posterior mean under a product of Matérn kernels, by their eigenvectors."""
    spectra, bases, maps = [], [], []
    for indices, length, places in zip(nodes, shape, wanted, strict=True):
        count = len(indices)
        if places is None:
            values, basis, across = np.ones(count), np.eye(count), np.eye(count)
        else:
            distance = (
                np.abs(np.append(indices, places)[:, None] - indices) * count / length / reach
            )
            kernel = (1 + distance) * np.exp(-distance) + _CONSTANT
            (values, basis), across = np.linalg.eigh(kernel[:count]), kernel[count:]
        spectra.append(values)
        bases.append(basis.T)
        maps.append(across @ basis)
    return multi_product(body, bases) / (
        functools.reduce(np.multiply.outer, spectra) + nugget
    ), maps


def _full_basis(arm: Array) -> Array:
    """Return the left singular vectors down to rounding error, which a smooth function reaches."""
    vectors, values, _ = np.linalg.svd(arm, full_matrices=False)
    return vectors[:, values > 2 * np.finfo(float).eps * values[0]]


def _stable_rank(basis: Array, indices: Array) -> int:
    """Return how many leading vectors the indices pin down, by Algorithm 2's kind of test."""
    least = math.sqrt(len(indices) / len(basis)) / _MULTIPLIER
    sizes = range(min(basis.shape[1], len(indices)), 1, -1)
    return next((k for k in sizes if np.linalg.norm(basis[indices, :k], -2) >= least), 1)


def _projection(basis: Array, indices: Array) -> Array:
    """Return the matrix that fits a fiber in the basis to its entries at the indices."""
    if len(indices) == len(basis):
        return np.eye(len(basis))
    return basis @ np.linalg.pinv(basis[indices], 1e-10)
