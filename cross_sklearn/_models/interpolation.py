"""Slices for levels that have no data, from the slices that have.

Each component of a mode's factor is taken as a constant, plus a process with a Matérn or Gaussian
kernel over the positions, plus white noise. The mode counts as smooth if that is clearly likelier
than white noise alone. What that leaves of a slice with data fades linearly to the next level, so
the result is continuous.
"""

import math
from functools import cached_property

import numpy as np

from .._base.memory import batches
from .._base.types import Array
from .._statistics.kernels import correlations, gaussian, matern, steps_along
from .._tensor.algebra import unfold
from .._tensor.tucker import TuckerTensor

_WINDOW = 128  # neighbouring levels from which the kernel is learnt
_NEIGHBOURS = 24  # levels from which a slice is interpolated
_NUGGETS = np.array([1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 0.5, 2])
_ODDS = 1000.0  # against taking a mode for smooth that is not
_LEADING = 8  # components that get a kernel of their own. The rest share the last one's


class Interpolation:
    """One mode of a tensor as a higher-order SVD gives it, with components in order of weight.

    It ``is_continuous`` if it can be asked for at any place, and not only at whole indices.
    """

    def __init__(
        self, tensor: TuckerTensor, mode: int, positions: Array | None, is_continuous: bool = False
    ) -> None:
        self._is_continuous = is_continuous
        order = slice(None) if positions is None else np.argsort(positions)
        self._factor = tensor.factors[mode][order]
        self._positions = None if positions is None else positions[order]
        others = math.prod(map(float, tensor.shape)) / tensor.shape[mode]
        #: The mean square of a slice, for a unit of each component.
        self._energies = np.sum(unfold(tensor.core, mode) ** 2, axis=1) / others

    @cached_property
    def _kernels(self) -> list[tuple[int, float, float, float]]:
        """For each leading component the kernel, length scale, nugget and variance.

        The list is empty if the mode is not smooth.
        """
        if self._positions is None or len(self._positions) < 4 or self._factor.size == 0:
            return []
        start = max(len(self._positions) - _WINDOW, 0) // 2
        places = self._positions[start : start + _WINDOW]
        columns = self._factor[start : start + _WINDOW, :_LEADING]
        # Contrasts between the levels are free of the constant.
        contrasts = np.linalg.qr(np.ones((len(places), 1)), "complete")[0][:, 1:]
        columns, count = contrasts.T @ columns, len(places) - 1
        step, options, variances, scores = float(np.median(np.diff(places))), [], [], []
        for family, kernel in enumerate((matern, gaussian)):
            for length_scale in step * 2.0 ** np.arange(-1, math.log2(count) + 3):
                matrix = correlations(kernel, places, places, length_scale)
                values, vectors = np.linalg.eigh(contrasts.T @ matrix @ contrasts)
                spectra = np.maximum(values, 0) + _NUGGETS[:, None]
                variances.append((1 / spectra) @ (vectors.T @ columns) ** 2 / count + 1e-40)
                scores.append(-count * np.log(variances[-1]) - np.log(spectra).sum(axis=1)[:, None])
                options += [(family, float(length_scale), float(nugget)) for nugget in _NUGGETS]
        independent = -count * np.log(np.mean(columns**2, axis=0) + 1e-40)
        evidence, variance = (np.concatenate(scores) - independent) / 2, np.concatenate(variances)
        odds = np.logaddexp.reduce(evidence, axis=0) - math.log(len(options))
        if np.sum(np.logaddexp(odds, 0) - math.log(2)) < math.log(_ODDS) * min(count / 24, 1):
            return []
        return [(*options[k], variance[k, c]) for c, k in enumerate(evidence.argmax(axis=0))]

    @property
    def is_smooth(self) -> bool:
        """Whether neighbouring levels are alike."""
        return bool(self._kernels)

    def _covers(self, places: Array) -> Array:
        """Tell which positions are interpolated: those between the ends of a smooth mode."""
        if self._positions is None or not self.is_smooth:
            return np.zeros(len(places), dtype=bool)
        return (places >= self._positions[0]) & (places <= self._positions[-1])

    def at(self, places: Array) -> tuple[Array, Array]:
        """Return the factor's rows at positions, and the variance that this adds to an entry."""
        (rows, variance), positions = self._trend(places), self._positions
        if positions is None or not self._is_continuous:
            return rows, variance
        steps, known = steps_along(positions, places), steps_along(positions, positions)
        # Beyond the ends of a smooth mode, the trend is the nearest slice itself.
        fades, change = self._covers(places) | (not self.is_smooth), np.zeros(rows.shape)
        for at in (after := np.searchsorted(positions, places), after - 1):
            weights = 1 - np.abs(steps - known.take(at, mode="clip"))
            near = np.flatnonzero(fades & (at >= 0) & (at < len(known)) & (weights > 0))
            slices, inverse = np.unique(at[near], return_inverse=True)
            residuals = self._factor[slices] - self._trend(positions[slices])[0]
            change[near] += weights[near, None] * residuals[inverse]
        # A new level may be a thing of its own, as an id is, and then this change is error too.
        return rows + change, variance + change**2 @ self._energies

    def _trend(self, places: Array) -> tuple[Array, Array]:
        """Return the same without the white noise of the nearest slices.

        NaN, and every position in a mode that is not smooth, gets the mean slice. One beyond the
        ends gets the nearest. Both get the variance between slices.
        """
        factor, positions = self._factor, self._positions
        rows = np.tile(factor.mean(axis=0), (len(places), 1))
        between = factor.var(axis=0, ddof=1) if len(factor) > 1 else factor[0] ** 2
        variance = np.full(len(places), between @ self._energies * (1 + 1 / len(factor)))
        if positions is not None and self.is_smooth:
            rows[places < positions[0]], rows[places > positions[-1]] = factor[0], factor[-1]
            inside = np.flatnonzero(self._covers(places))
            for part in (inside[cut] for cut in batches(len(inside), 4 * _NEIGHBOURS)):
                rows[part], variance[part] = self._krige(places[part], positions)
        return rows, variance

    def _krige(self, places: Array, positions: Array) -> tuple[Array, Array]:
        count = min(_NEIGHBOURS, len(positions))
        starts = np.clip(np.searchsorted(positions, places) - count // 2, 0, len(positions) - count)
        starts, window = np.unique(starts, return_inverse=True)
        near = starts[:, None] + np.arange(count)
        rows, variance = np.empty((len(places), self._factor.shape[1])), np.zeros(len(places))
        for k, (family, length_scale, nugget, size) in enumerate(self._kernels):
            kernel, known = (matern, gaussian)[family], positions[near]
            # Ordinary kriging: the last equation makes the weights sum to 1.
            system = np.ones((len(near), count + 1, count + 1))
            system[:, :-1, :-1] = correlations(kernel, known, known, length_scale)
            system += np.diag([nugget] * count + [-1])
            across = correlations(kernel, places[:, None], known[window], length_scale)[:, 0]
            across = np.column_stack([across, np.ones(len(places))])
            weights = np.linalg.solve(system[window], across[..., None])[..., 0]
            cut = slice(k, k + 1 if k + 1 < len(self._kernels) else None)
            rows[:, cut] = np.einsum(
                "nk,nkr->nr", weights[:, :-1], self._factor[:, cut][near[window]]
            )
            left = np.abs(1 + nugget - np.sum(weights * across, axis=1))
            variance += size * left * self._energies[cut].sum()
        return rows, variance
