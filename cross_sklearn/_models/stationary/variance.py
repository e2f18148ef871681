"""How uncertain a series is at a node, from how far its nearest known values are.

The exact variance would cost a solve for each gap. This one is that of kriging from the nearest
known values along each axis, in two cases: all other series are known, or none is. Their geometric
mean is weighted by how much of what the others could tell is missing at the node. Seasons count as
known, since the whole record shows them.
"""

import math
from functools import cached_property

import numpy as np

from ..._base.memory import batches
from ..._base.rows import row_keys
from ..._base.types import Array
from .spectrum import Spectrum

_RATIO = 1.5  # with several axes, distances are rounded to its powers, so that patterns repeat


class Uncertainty:
    """For series under a ``spectrum``, with ``gaps`` at the nodes of its grid."""

    def __init__(self, spectrum: Spectrum, gaps: Array) -> None:
        self._spectrum, self._gaps, self._shape = spectrum, gaps, spectrum.shape
        # The known values that are used along an axis, counted from the node.
        self._sides = np.array([-2, -1, 1, 2] if len(self._shape) == 1 else [-1, 1])

    @cached_property
    def noise(self) -> Array:
        """The variance of each series' own white noise, which is the floor of its spectrum."""
        return np.quantile(self._spectrum.conditional_powers[0], 0.1, axis=1)

    @cached_property
    def _missing_help(self) -> Array:
        """For each node, the fraction of squared partial correlations that belongs to gaps."""
        weights = np.mean(np.abs(self._spectrum.partial_coherence) ** 2, axis=0)
        np.fill_diagonal(weights, 1e-12)
        return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32) @ self._gaps

    @cached_property
    def _known(self) -> list[tuple[Array, Array]]:
        """For each axis, the known nodes fiber by fiber, and where each fiber starts among them."""
        known, found = ~self._gaps.reshape(-1, *self._shape), []
        for axis, length in enumerate(self._shape, 1):
            fibers = np.moveaxis(known, axis, -1).reshape(-1, length)
            keys = np.flatnonzero(fibers).astype(np.min_scalar_type(-fibers.size))
            found.append((keys, np.append(0, np.cumsum(fibers.sum(axis=1)))))
        return found

    @cached_property
    def least(self) -> Array:
        """For both cases, the exact variance of each series at a node without gaps nearby."""
        return 1 / np.mean(1 / self._spectrum.conditional_powers, axis=2)

    @cached_property
    def _unexplained(self) -> Array:
        """By how much the kriging exceeds that, for want of the other nodes."""
        count, sides = len(self._gaps), np.tile(self._sides, len(self._shape))
        return self._kriged(np.arange(count), np.tile(sides, (count, 1))) - self.least

    def leave_one_out(self, series: Array, nodes: Array) -> Array:
        """Return the variance of measurements, given all known values but their own."""
        parts = (
            self._at(series[cut], nodes[cut]) for cut in batches(len(nodes), 4 * len(self._shape))
        )
        return np.concatenate([np.empty(0), *parts])

    def _at(self, series: Array, nodes: Array) -> Array:
        indices = np.column_stack([series, *np.unravel_index(nodes, self._shape)])
        offsets = np.hstack([self._offsets(indices, axis) for axis in range(len(self._shape))])
        # Most nodes have their neighbours in one of a few patterns.
        sizes = np.repeat(self._shape, len(self._sides))
        keys = row_keys(
            np.column_stack([series, offsets % sizes]), (len(self._gaps), *sizes.tolist())
        )
        _, some, each = np.unique(keys, True, True)
        parts = (some[cut] for cut in batches(len(some), 2 * len(sizes)))
        both = np.hstack([self._kriged(series[part], offsets[part]) for part in parts])
        both = np.maximum(both - self._unexplained[:, series[some]], self.noise[series[some]])
        return both[0, each] * (both[-1] / both[0])[each] ** self._missing_help[series, nodes]

    def _offsets(self, indices: Array, axis: int) -> Array:
        """Return the steps along an axis to the nearest known values, or 0 where there is none."""
        (keys, starts), length = self._known[axis], self._shape[axis]
        others = (len(self._gaps), *self._shape[:axis], *self._shape[axis + 1 :])
        fibers = row_keys(np.delete(indices, axis + 1, axis=1), others)
        own, first = fibers * length + indices[:, axis + 1], starts[fibers, None]
        before = np.searchsorted(keys, own.astype(keys.dtype))[:, None]
        counts = starts[fibers + 1, None] - first
        is_gap = keys.take(before, mode="clip") != own[:, None]
        places = before + self._sides - is_gap * (self._sides > 0)
        near = keys.take(first + (places - first) % np.maximum(counts, 1), mode="clip")
        distances = ((near - own[:, None]) * np.sign(self._sides)) % length * (counts > 0)
        if len(self._shape) > 1:
            powers = np.rint(np.log(np.arange(1, length)) / math.log(_RATIO))
            distances = np.append(0, np.rint(_RATIO**powers).clip(1, length - 1).astype(int))[
                distances
            ]
        return distances * np.sign(self._sides)

    def _kriged(self, series: Array, offsets: Array) -> Array:
        """Return the variance that values at some offsets leave, in both cases."""
        axes = np.repeat(np.eye(len(self._shape), dtype=int), len(self._sides), axis=1)
        steps, is_used = axes[:, None] * offsets, offsets != 0
        apart = np.ravel_multi_index(
            tuple(steps[..., None] - steps[:, :, None]), self._shape, "wrap"
        )
        covariances = self._spectrum.conditional_covariances
        prior = self._spectrum.conditional_covariances[:, series, 0]
        among = covariances[:, series[:, None, None], apart] * (
            is_used[:, None] & is_used[..., None]
        )
        among += (1e-9 * prior[..., None] + ~is_used)[..., None] * np.eye(offsets.shape[1])
        across = (
            covariances[:, series[:, None], np.ravel_multi_index(tuple(steps), self._shape, "wrap")]
            * is_used
        )
        return prior - np.sum(np.linalg.solve(among, across[..., None])[..., 0] * across, axis=2)
