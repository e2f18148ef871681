"""Completions of a body from fibers that need not pass through it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base.types import Array, Shape
from ..._cross.closed_forms.denoise import denoise
from ..._cross.closed_forms.shrinkage import krige
from ..._tensor.algebra import tucker_dof, unfold
from ..._tensor.spectra import left_singular
from ..._tensor.tucker import TuckerTensor

_CLEAN = 1e-11  # noise under this fraction of the body is rounding error
_ARM_SLACK = 1.5  # how much noisier than the body an arm may look
_LEAST_STEPS = 24  # between neighbours in an arm. In more, chance hardly ever halves a variance
_MOST_FITTED = 2 / 3  # of a body's degrees of freedom: the rest must show that the noise is white


@dataclass(frozen=True, eq=False)
class CrossValues:
    """A body at some indices, and whole fibers in each mode. The methods allow no gaps.

    ``spare`` holds the columns of each unfolded body that lie on no fiber.
    """

    indices: tuple[Array, ...]
    body: Array
    arms: tuple[Array, ...]
    spare: tuple[Array, ...]

    @property
    def blocks(self) -> list[Array]:
        """The body, and then the arms."""
        return [self.body, *self.arms]

    def with_blocks(self, blocks: Sequence[Array]) -> "CrossValues":
        """Return the same cross with other values."""
        return replace(self, body=blocks[0], arms=tuple(blocks[1:]))

    @cached_property
    def spectra(self) -> list[tuple[Array, Array]]:
        """The left singular vectors and values of each arm."""
        return [left_singular(arm) for arm in self.arms]

    def settled_ranks(self) -> tuple[Shape, bool] | None:
        """If only white noise lies behind some ranks, return them, and whether that noise is 0."""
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
        if not clean and self.has_detail_like(found.noise):
            return None
        allowed = (_ARM_SLACK * max(found.noise, _CLEAN)) ** 2
        for rank, arm, (_, values) in zip(ranks, self.arms, self.spectra, strict=True):
            freedom = (len(arm) - rank) * (arm.shape[1] - rank)
            if len(values) > rank and np.sum(values[rank:] ** 2) > freedom * allowed:
                return None
        return ranks, bool(clean)

    def has_detail_like(self, noise: float) -> bool:
        """Tell whether what seems white noise of this standard deviation is fine detail.

        White noise makes neighbours differ by twice its variance. Detail does so by far less.
        """
        steps = [
            np.mean(np.diff(arm, axis=0) ** 2) for arm in self.arms if arm[1:].size >= _LEAST_STEPS
        ]
        return any(step < noise**2 for step in steps)

    def misses_rank(self) -> bool:
        """Tell whether the fibers of some mode end at an exact rank that the body's slices lack."""
        for arm, indices, (_, values) in zip(self.arms, self.indices, self.spectra, strict=True):
            rank = len(values)
            if rank < min(arm.shape) and len(left_singular(arm[indices])[1]) < rank <= len(indices):
                return self.ends_sharply()
        return False

    def ends_sharply(self) -> bool:
        """Tell whether each spectrum ends at an exact rank, and does not just fade to rounding."""
        return all(values[-1] > 1e-8 * values[0] for _, values in self.spectra if len(values))

    def completions(self, ranks: Shape | None) -> Iterator[TuckerTensor]:
        """Yield the body expanded by kriging, and by least squares in the span of the fibers.

        The latter is Algorithm 1 of Zhang (2019). It is also cut to ``ranks``, if they are known.
        """
        factors = []
        for mode, (arm, indices) in enumerate(zip(self.arms, self.indices, strict=True)):
            spare = unfold(self.body, mode)[:, self.spare[mode]]
            factors.append(krige(arm, arm[indices], indices, spare).expanding)
            factors[-1][indices] = np.eye(len(indices))
        yield TuckerTensor(self.body, factors)
        bases = [_full_basis(arm) for arm in self.arms]
        for limits in [self.body.shape] + ([ranks] if ranks else []):
            parts = zip(bases, limits, self.indices, strict=True)
            yield TuckerTensor(self.body, [_projection(b[:, :k], i) for b, k, i in parts])


def _full_basis(arm: Array) -> Array:
    """Return the left singular vectors down to rounding error, which a smooth function reaches."""
    vectors, values, _ = np.linalg.svd(arm, full_matrices=False)
    return vectors[:, values > 2 * np.finfo(float).eps * values[0]]


def _projection(basis: Array, indices: Array) -> Array:
    """Return the matrix that fits a fiber in the basis to its entries at the indices."""
    if len(indices) == len(basis):
        return np.eye(len(basis))
    return basis @ np.linalg.pinv(basis[indices], 1e-10)
