"""The covariance model for few runs of a smooth function, too few to learn free kernels from.

Every mode has the kernel 1 / (1 + d²/2h²), with h the same share of its span. That share and the
noise have the least leave-one-out error.
"""

import itertools
from dataclasses import replace

import numpy as np

from .._base.types import Array
from .covariance import CovarianceModel
from .entries import Entries
from .exact_solver import ExactSolution
from .kernels import LONGEST_FREE, Free, Kernel, rescaled
from .transforms import Transform

_MOST = 600  # entries. From about 300 on, the free kernels catch up
# The grids run from a kernel that hardly joins the ends of a mode to one that is a polynomial.
_REACHES = (0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0)
_NOISES = (ExactSolution.least_noise, 1e-7, 1e-4, 1e-2)


def smooth_model(entries: Entries) -> CovarianceModel | None:
    """Return the fit, if the entries are few and every mode has an order."""
    places = [positions for positions in entries.positions if positions is not None]
    used, order = entries.weights > 0, len(entries.shape)
    if len(entries) > _MOST or len(places) < order or max(entries.shape) > LONGEST_FREE:
        return None
    centre, unit = np.mean(entries.values[used]), float(np.std(entries.values[used])) + 1e-14
    transform = Transform(False, 0, np.full(entries.shape[0], centre), unit)
    entries = replace(entries, values=transform.forward(entries.rows, entries.values))
    kernels = {reach: [_kernel(positions, reach) for positions in places] for reach in _REACHES}

    def left_out(reach: float, noise: float) -> tuple[float, float]:
        """Return the mean squared error, and its ratio to what the model expects."""
        solution = ExactSolution(entries, kernels[reach], entries.weights / noise)
        mean, variance = solution.left_out(noise / np.where(used, entries.weights, 1))
        squares = (entries.values - mean)[used] ** 2
        return float(entries.weights[used] @ squares), float(np.mean(squares / variance[used]))

    reach, noise = min(itertools.product(_REACHES, _NOISES), key=lambda pair: left_out(*pair)[0])
    size = max(left_out(reach, noise)[1], 1e-6)
    scaled = [rescaled(kernel, size ** (1 / order)) for kernel in kernels[reach]]
    levels = [np.full(length, (noise * size) ** (1 / order)) for length in entries.shape]
    solution = ExactSolution(entries, scaled, entries.weights / (noise * size))
    outliers = np.zeros(len(entries), dtype=bool)
    return CovarianceModel(entries, transform, scaled, levels, outliers, solution, learns=False)


def _kernel(positions: Array, reach: float) -> Kernel:
    distance = (positions[:, None] - positions) / (reach * np.ptp(positions) or 1.0)
    values, vectors = np.linalg.eigh(1 / (1 + distance**2 / 2))
    values = np.maximum(values, 1e-15 * values[-1])
    return Free(vectors, values, np.ones(len(values)), np.empty(0), np.empty(0))
