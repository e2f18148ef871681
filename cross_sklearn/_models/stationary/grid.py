"""The even grid of all ordered modes together. An array on it has a flat row for each series."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import map_coordinates

from ..._base.types import Array, Shape
from .clock import Clock


@dataclass(frozen=True, eq=False)
class Grid:
    """A torus, with one of the ``clocks`` for each axis."""

    clocks: tuple[Clock, ...]

    @property
    def shape(self) -> Shape:
        """The number of nodes along each axis."""
        return tuple(clock.length for clock in self.clocks)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return math.prod(self.shape)

    def nearest(self, places: Array) -> Array:
        """Return the number of the node that is nearest to each place."""
        return np.ravel_multi_index(tuple(np.rint(places.T).astype(np.int64)), self.shape, "wrap")

    def between(self, rows: Array, series: Array, places: Array) -> Array:
        """Return series at any places, by linear interpolation between their nodes."""
        values = rows[series, self.nearest(places)].astype(float)
        if (off := (places % 1).any(axis=1)).any():
            at = np.vstack([series[off], places[off].T])
            values[off] = map_coordinates(
                rows.reshape(-1, *self.shape), at, order=1, mode="grid-wrap"
            )
        return values


def transform(rows: Array, shape: Shape) -> Array:
    """Return a flat row of orthonormal Fourier coefficients for each series."""
    axes = tuple(range(1, len(shape) + 1))
    return fft.rfftn(rows.reshape(-1, *shape), axes=axes, norm="ortho").reshape(len(rows), -1)


def transform_back(coefficients: Array, shape: Shape) -> Array:
    """Undo that, and overwrite the coefficients."""
    halves = coefficients.reshape(-1, *shape[:-1], shape[-1] // 2 + 1)
    return fft.irfftn(halves, shape, norm="ortho", overwrite_x=True).reshape(len(halves), -1)


def squared_frequencies(shape: Shape) -> list[Array]:
    """Return 4·sin²(π·f) along each axis of the coefficients: about (2π·f)², and periodic."""
    frequencies = [*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1])]
    return [(4 * np.sin(np.pi * f) ** 2).astype(np.float32) for f in frequencies]
