"""A Gaussian process for few runs of a smooth function, too few to learn covariances from.

Every mode has the rational quadratic kernel, whose length scale is the same share of the mode's
span. That share and the noise are those with the least leave-one-out error.
"""

import itertools
from dataclasses import replace

import numpy as np

from ..._base.types import Array
from ..data.scale import centred_scale
from ..kernels import correlations, rational_quadratic
from .base import Task
from .gaussian_process.covariances import LONGEST_FREE, Covariance, Free, rescaled
from .gaussian_process.exact_solver import ExactSolution
from .gaussian_process.model import GaussianProcess

_MOST = 600  # entries. From about 300 on, learnt covariances catch up
# They run from a kernel that hardly joins the ends of a mode to one that is nearly a polynomial.
_LENGTH_SCALES = (0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0)
_NOISES = (ExactSolution.least_noise, 1e-7, 1e-4, 1e-2)


def fit_smooth_function(task: Task) -> GaussianProcess | None:
    """Return the fit, if the entries are few, every mode has an order, and it can be validated."""
    entries, order = task.training, len(task.entries.shape)
    places = [positions for positions in entries.positions if positions is not None]
    small = len(entries) <= _MOST and max(entries.shape) <= LONGEST_FREE
    if not (small and len(places) == order and len(task.scored)):
        return None
    scale, used = centred_scale(entries), entries.weights > 0
    entries = replace(entries, values=scale.forward(entries.rows, entries.values))
    covariances = {share: [_covariance(x, share) for x in places] for share in _LENGTH_SCALES}

    def left_out(share: float, noise: float) -> tuple[float, float]:
        """Return the sum of squared errors, and their mean ratio to what the model expects."""
        solution = ExactSolution(entries, covariances[share], entries.weights / noise)
        mean, variance = solution.left_out(noise / np.where(used, entries.weights, 1))
        squares = (entries.values - mean)[used] ** 2
        return float(entries.weights[used] @ squares), float(np.mean(squares / variance[used]))

    share, noise = min(itertools.product(_LENGTH_SCALES, _NOISES), key=lambda p: left_out(*p)[0])
    size = max(left_out(share, noise)[1], 1e-6)
    scaled = [rescaled(covariance, size ** (1 / order)) for covariance in covariances[share]]
    noise_factors = [np.full(length, (noise * size) ** (1 / order)) for length in entries.shape]
    solution = ExactSolution(entries, scaled, entries.weights / (noise * size))
    outliers = np.zeros(len(entries), dtype=bool)
    return GaussianProcess(entries, scale, scaled, noise_factors, outliers, solution, learns=False)


def _covariance(positions: Array, share: float) -> Covariance:
    length_scale = float(share * np.ptp(positions)) or 1.0
    matrix = correlations(rational_quadratic, positions, positions, length_scale)
    values, vectors = np.linalg.eigh(matrix)
    values = np.maximum(values, 1e-15 * values[-1])
    return Free(vectors, values, np.ones(len(values)), np.empty(0), np.empty(0))
