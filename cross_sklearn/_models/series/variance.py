"""How uncertain a series is at a node, from how far its nearest known values are.

The exact variance would cost a solve for each gap. This one is that of kriging from two known
values on each side, in two cases: all other series are known, or none is. Their geometric mean is
weighted by how much of what the others could tell is missing at the node. Seasons count as known,
since the whole record shows them.
"""

from functools import cached_property

import numpy as np
from scipy import fft

from ..._base.memory import batches
from ..._base.rows import row_keys
from ..._base.types import Array
from .spectrum import Spectrum

_SIDE = 2  # known values on each side


class Uncertainty:
    """For series under a ``spectrum``, with ``gaps`` at the nodes of a circle."""

    def __init__(self, spectrum: Spectrum, gaps: Array) -> None:
        self._spectrum, self._gaps = spectrum, gaps
        self._power_alone = spectrum.background * spectrum.diagonal(spectrum.coherence)
        self._power_helped = spectrum.background / spectrum.diagonal(spectrum.inverse)

    @cached_property
    def noise(self) -> Array:
        """The variance of each series' own white noise, which is the floor of its spectrum."""
        return np.quantile(self._power_helped, 0.1, axis=1)

    @cached_property
    def _covariances(self) -> Array:
        """For both cases, the covariance of each series by the distance."""
        covariances = fft.irfft([self._power_helped, self._power_alone], self._spectrum.length)
        covariances[..., 0] *= 1 + 1e-10
        return covariances

    @cached_property
    def _missing_help(self) -> Array:
        """For each node, the fraction of squared partial correlations that belongs to gaps."""
        weights = np.mean(np.abs(self._spectrum.partial_coherence) ** 2, axis=0)
        np.fill_diagonal(weights, 1e-12)
        return weights / weights.sum(axis=1, keepdims=True) @ self._gaps

    @cached_property
    def _known(self) -> tuple[Array, Array]:
        """The known nodes of all series in one sorted list, and where each series starts in it."""
        keys = np.flatnonzero(~self._gaps)
        return keys, np.searchsorted(keys, np.arange(len(self._gaps) + 1) * self._spectrum.length)

    def leave_one_out(self, series: Array, nodes: Array) -> Array:
        """Return the variance of measurements, given all known values but their own."""
        (keys, starts), length = self._known, self._spectrum.length
        own, first = series * length + nodes, starts[series]
        sides = (
            np.searchsorted(keys, own)[:, None] - np.arange(_SIDE, 0, -1),
            np.searchsorted(keys, own, "right")[:, None] + np.arange(_SIDE),
        )
        counts = starts[series + 1] - first
        near = keys[first[:, None] + (np.hstack(sides) - first[:, None]) % counts[:, None]]
        # Most nodes have their neighbours in one of a few patterns.
        patterns = np.column_stack([series, (near - own[:, None]) % length])
        shape = (len(self._gaps), *[length] * (2 * _SIDE))
        _, some, each = np.unique(row_keys(patterns, shape), True, True)
        parts = (patterns[some[cut]] for cut in batches(len(some), 2 * _SIDE))
        helped, alone = np.hstack([self._kriged(part[:, 0], part[:, 1:]) for part in parts])
        return helped[each] * (alone / helped)[each] ** self._missing_help[series, nodes]

    def _kriged(self, series: Array, offsets: Array) -> Array:
        """Return the variance that values at some offsets leave, in both cases."""
        covariances, distances = self._covariances, np.abs(offsets[:, None] - offsets[..., None])
        among = covariances[:, series[:, None, None], distances] * (1 + 1e-9 * np.eye(2 * _SIDE))
        across, prior = covariances[:, series[:, None], offsets], covariances[:, series, 0]
        explained = np.sum(np.linalg.solve(among, across[..., None])[..., 0] * across, axis=2)
        return np.maximum(prior - explained, self.noise[series])
