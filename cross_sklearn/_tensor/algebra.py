"""Unfoldings, mode products and scale-safe norms."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from .._base.types import Array, Shape


def unfold(tensor: Array, mode: int) -> Array:
    """Return the matrix whose rows are the slices of ``mode``, the other modes in C order."""
    rest = math.prod(tensor.shape[:mode] + tensor.shape[mode + 1 :])
    modes = (mode, *range(mode), *range(mode + 1, tensor.ndim))  # quicker than np.moveaxis
    return tensor.transpose(modes).reshape(tensor.shape[mode], rest)


def mode_product(tensor: Array, matrix: Array, mode: int) -> Array:
    """Multiply every fiber of ``mode`` by ``matrix``."""
    before, after = tensor.shape[:mode], tensor.shape[mode + 1 :]
    stacked = tensor.reshape(math.prod(before), tensor.shape[mode], math.prod(after))
    product = stacked[:, :, 0] @ matrix.T if stacked.shape[2] == 1 else matrix @ stacked
    return product.reshape(*before, len(matrix), *after)


def multi_product(tensor: Array, matrices: Sequence[Array], skip: int | None = None) -> Array:
    """Multiply each mode but ``skip`` by its matrix, those that shrink the tensor most first."""
    growth = [len(matrix) / max(matrix.shape[1], 1) for matrix in matrices]
    for mode in sorted(range(len(matrices)), key=growth.__getitem__):
        if mode != skip:
            tensor = mode_product(tensor, matrices[mode], mode)
    return tensor


def mode_products(rows: Array, shape: Shape, matrices: Mapping[int, Array]) -> Array:
    """Multiply some modes of flattened tensors by square matrices."""
    tensors = rows.reshape(len(rows), *shape)
    for mode, matrix in matrices.items():
        tensors = mode_product(tensors, matrix, mode + 1)
    return tensors.reshape(rows.shape)


def project(tensor: Array, bases: Sequence[Array], skip: int | None = None) -> Array:
    """Return the coefficients of ``tensor`` in the orthonormal ``bases``."""
    return multi_product(tensor, [basis.T for basis in bases], skip)


def tucker_dof(shape: Shape, ranks: Shape) -> int:
    """Count the free parameters of a Tucker tensor."""
    return math.prod(ranks) + sum(r * (p - r) for p, r in zip(shape, ranks, strict=True))


def peak(array: Array) -> float:
    """Return the largest magnitude, leaving NaN aside."""
    top = np.fmax.reduce(array, axis=None, initial=0.0)
    return float(max(top, -np.fmin.reduce(array, axis=None, initial=0.0)))


def unit_of(magnitude: float) -> float:
    """Return a power of two near ``magnitude``. Dividing by it rounds nothing."""
    return math.ldexp(1.0, math.frexp(magnitude)[1] - 1) if magnitude > 0 else 1.0


def norm(array: Array) -> float:
    """Return the Hilbert-Schmidt norm, also where squares would overflow or underflow."""
    unit = unit_of(peak(array))
    return float(np.linalg.norm((array / unit).ravel())) * unit


def beats_the_mean(
    values: Array, residuals: Array, small: float = 1e-6, ratio: float = 0.9
) -> bool:
    """Tell whether residuals are under ``ratio`` times the mean's, or ``small`` for the values."""
    left, spread = np.linalg.norm(residuals), np.linalg.norm(values - values.mean())
    return bool(left <= max(ratio * spread, small * np.linalg.norm(values)))
