"""How alike two indices are, given their positions.

Kriging on a cross or a grid, the interpolation of levels without data, and the Gaussian processes
all take their correlations from here. Each kernel is a function of the distance in length scales.
"""

from collections.abc import Callable

import numpy as np

from .._base.types import Array

Kernel = Callable[[Array], Array]


def matern(distance: Array) -> Array:
    """Return (1 + d)·exp(−d), the Matérn-3/2 correlation, which suits measured data."""
    distance = np.minimum(distance, 50.0)  # subnormal numbers would slow every later product
    return (1 + distance) * np.exp(-distance)


def gaussian(distance: Array) -> Array:
    """Return exp(−d²/2), which suits a function that is smooth at one length scale."""
    return np.exp(-(np.minimum(distance, 10.0) ** 2) / 2)


def rational_quadratic(distance: Array) -> Array:
    """Return 1 / (1 + d²/2), a mixture of Gaussian kernels of all length scales."""
    return 1 / (1 + distance**2 / 2)


def matern_spectrum(frequencies: Array, length_scale: float) -> Array:
    """Return the spectral density of ``matern`` up to a factor, at angular frequencies."""
    return (1 + (length_scale * frequencies) ** 2) ** -2.0


def correlations(kernel: Kernel, first: Array, second: Array, length_scale: float) -> Array:
    """Return the matrix of correlations between two lists of positions, or stacks of lists."""
    return kernel(np.abs(first[..., :, None] - second[..., None, :]) / length_scale)


def steps_along(levels: Array, places: Array) -> Array:
    """Return how many steps along sorted levels some places lie, up to one beyond each end.

    A step is the least of a gap between levels and the gaps next to it. So a level that is missing
    from an even series lies a whole step from both neighbours, as the others do.
    """
    gaps = np.pad(np.diff(levels), 2, mode="edge") if len(levels) > 1 else np.ones(4)
    steps = np.minimum.reduce([gaps[:-2], gaps[1:-1], gaps[2:]])
    padded = np.concatenate([levels[:1] - steps[0], levels, levels[-1:] + steps[-1]])
    return np.interp(places, padded, np.cumsum(np.append(0, gaps[1:-1] / steps)))
