"""A Gaussian process for entries of ordered modes that are too few to learn covariances from.

Every mode has the same kernel, whose length scale is the same share of the mode's span. The kernel,
that share and the noise are those with the least leave-one-out error.
"""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np

from ..._base.types import Array
from ..data.scale import centred_scale
from ..kernels import Kernel, correlations, matern, rational_quadratic
from .base import Task
from .gaussian_process.covariances import LONGEST_FREE, Covariance, Free, rescaled
from .gaussian_process.exact_solver import ExactSolution
from .gaussian_process.model import GaussianProcess

_MOST_ENTRIES = 600  # entries. From about 300 on, learnt covariances catch up
# Kernels, length scales and noise variances. For a formula, the scales run from one that hardly
# joins the ends of a mode to one that gives nearly a polynomial. Measurements are rougher.
_OPTIONS = (
    *itertools.product(
        [rational_quadratic],
        (0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0),
        (ExactSolution.least_noise, 1e-7, 1e-4, 1e-2),
    ),
    *itertools.product([matern], (0.05, 0.15), (0.3,)),
)


def fit_smooth_function(task: Task) -> GaussianProcess | None:
    """Return the fit, if the entries are few, every mode has an order, and it can be validated."""
    entries, order = task.training, len(task.entries.shape)
    places = [positions for positions in entries.positions if positions is not None]
    small = len(entries) <= _MOST_ENTRIES and max(entries.shape) <= LONGEST_FREE
    if not (small and len(places) == order and len(task.scored)):
        return None
    scale, used = centred_scale(entries), entries.weights > 0
    entries = replace(entries, values=scale.forward(entries.rows, entries.values))

    @cache
    def covariances(kernel: Kernel, share: float) -> list[Covariance]:
        return [_covariance(kernel, positions, share) for positions in places]

    def left_out(kernel: Kernel, share: float, noise: float) -> tuple[float, float]:
        """Return the sum of squared errors, and their mean ratio to what the model expects."""
        solution = ExactSolution(entries, covariances(kernel, share), entries.weights / noise)
        mean, variance = solution.left_out(noise / np.where(used, entries.weights, 1))
        squares = (entries.values - mean)[used] ** 2
        return float(entries.weights[used] @ squares), float(np.mean(squares / variance[used]))

    kernel, share, noise = min(_OPTIONS, key=lambda option: left_out(*option)[0])
    size = max(left_out(kernel, share, noise)[1], 1e-6)
    scaled = [rescaled(part, size ** (1 / order)) for part in covariances(kernel, share)]
    noise_factors = [np.full(length, (noise * size) ** (1 / order)) for length in entries.shape]
    solution = ExactSolution(entries, scaled, entries.weights / (noise * size))
    outliers = np.zeros(len(entries), dtype=bool)
    return GaussianProcess(entries, scale, scaled, noise_factors, outliers, solution, learns=False)


def _covariance(kernel: Kernel, positions: Array, share: float) -> Covariance:
    length_scale = float(share * np.ptp(positions)) or 1.0
    matrix = correlations(kernel, positions, positions, length_scale)
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(values, 1e-15 * values[-1])
    return Free(vectors, values, np.ones(len(values)), np.empty(0), np.empty(0))
