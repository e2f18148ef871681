"""Interpolating a regular grid, by kriging under a product of Matérn kernels."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.types import Array, Shape
from ..._statistics import kernels
from ..._tensor.algebra import multi_product
from ..._tensor.tucker import TuckerTensor

_CONSTANT = 0.3  # the variance of a fiber's own mean, beside 1 for the Matérn kernel


class GridKernel(NamedTuple):
    """A length scale in steps of the grid, and the variance of white noise (the nugget)."""

    steps: float
    nugget: float


#: For a typical image, a noisy one and a smooth one.
KERNELS = (GridKernel(0.7, 0.03), GridKernel(0.7, 0.3), GridKernel(1.2, 0.003))


def interpolate(
    values: Array,
    nodes: Sequence[Array],
    shape: Shape,
    kernel: GridKernel,
    wanted: Sequence[Array] | None = None,
) -> TuckerTensor:
    """Return the posterior mean at the ``wanted`` indices of each mode, or at all of them.

    On a grid, the covariance is a Kronecker product, so each mode's eigenvectors solve it.
    """
    spectra, bases, factors = [], [], []
    for mode, (indices, length) in enumerate(zip(nodes, shape, strict=True)):
        places, count = np.arange(length) if wanted is None else wanted[mode], len(indices)
        length_scale = kernel.steps * length / count
        within, across = (
            kernels.correlations(kernels.matern, at, indices, length_scale) + _CONSTANT
            for at in (indices, places)
        )
        spectrum, basis = np.linalg.eigh(within)
        spectra.append(spectrum)
        bases.append(basis.T)
        factors.append(across @ basis)
    variances = functools.reduce(np.multiply.outer, spectra) + kernel.nugget
    # The process is centred on the mean, which takes one more component in each mode.
    core = np.pad(multi_product(values - values.mean(), bases) / variances, (0, 1))
    core.flat[-1] = values.mean()
    return TuckerTensor(core, [np.pad(f, ((0, 0), (0, 1)), constant_values=1) for f in factors])
