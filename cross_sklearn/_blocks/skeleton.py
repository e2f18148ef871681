"""Completions of a body from fibers that need not pass through it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.types import Array, Shape
from .._tensor.algebra import tucker_dof, unfold
from .._tensor.spectra import left_singular
from .._tensor.tucker import TuckerTensor
from .denoise import denoise
from .kriging import expanding_matrix

_CLEAN = 1e-11  # noise under this share of the body is rounding error
_MULTIPLIER = 10.0  # far above the paper's 3, since this fit is meant for data with little noise
_ARM_SLACK = 1.5  # how much noisier than the body an arm may look
_MOST_FITTED = 2 / 3  # of a body's degrees of freedom: the rest must show that the noise is white
#: Length scales in steps of the body, and nuggets, of the kernels among which probes choose.
_MATERNS = ((0.6, 0.01), (0.6, 0.1), (1.2, 0.002), (1.2, 0.02))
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
            freedom = (len(arm) - rank) * (arm.shape[1] - rank)
            if len(values) > rank and np.sum(values[rank:] ** 2) > freedom * allowed:
                return None
        return ranks, bool(clean)

    def ends_sharply(self) -> bool:
        """Tell an exact rank from a spectrum that merely sinks into rounding error."""
        return all(values[-1] > 1e-8 * values[0] for _, values in self.spectra if len(values))

    def roughness(self, mode: int) -> Array:
        """Return how much the body varies near each index of a mode, with a mean of 1."""
        steps = [np.gradient(self.body, axis=t) ** 2 for t, m in enumerate(self.body.shape) if m > 1]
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
        sizes = {t: np.sqrt(self.roughness(t)) for t in np.flatnonzero(spatial)}
        for kernel in _MATERNS if sizes else ():
            smooth = {t: _interpolation(size, self.indices[t], *kernel) for t, size in sizes.items()}
            yield TuckerTensor(self.body, [smooth.get(t, f) for t, f in enumerate(factors)])


def _interpolation(sizes: Array, indices: Array, reach: float, nugget: float) -> Array:
    """Return the kriging matrix under a Matérn kernel plus a constant, times a size for each index."""
    distance = np.abs(np.arange(len(sizes))[:, None] - indices) * len(indices) / len(sizes) / reach
    kernel = (1 + distance) * np.exp(-distance) * sizes[:, None] * sizes[indices] + 1
    return np.linalg.solve(kernel[indices] + nugget * np.eye(len(indices)), kernel.T).T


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
