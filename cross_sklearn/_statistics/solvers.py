"""Two ways to condition a Gaussian process on data: directly, and by iteration."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import cholesky, get_lapack_funcs

from .._base.types import Array

_MOST_STEPS = 500
# NumPy and SciPy each bring their own BLAS threads, which fight for the cores if they take turns.
# So SciPy gets only matrices too small for threads, or so large that its quicker routines win.
_IN_NUMPY = range(64, 1500)
_SIDE_BY_SIDE = 150  # matrices, from which that is the quicker


def lower_root(covariance: Array, noise: Array) -> Array:
    """Return L, where L·Lᵀ is the covariance plus the noise, and as much more as L needs.

    Only the upper triangle counts, but the rest must be finite.
    """
    diagonal = covariance.diagonal() + noise
    jitter = 1e-15 * np.trace(covariance)
    while True:
        np.fill_diagonal(covariance, diagonal + jitter)
        try:
            if len(covariance) in _IN_NUMPY:
                return np.linalg.cholesky(covariance.T)
            return cholesky(covariance.T, lower=True, check_finite=False)
        except np.linalg.LinAlgError:
            jitter = 100 * float(jitter) or 1e-15 * diagonal.max()
            if not 0 < jitter < np.inf:
                raise


def inverse_root(covariance: Array, noise: Array) -> Array:
    """Return the inverse of that L."""
    return _inverted(lower_root(covariance, noise))


def _inverted(lower: Array) -> Array:
    """Return the inverse of a lower triangular matrix, which is overwritten."""
    if len(lower) not in _IN_NUMPY:
        return get_lapack_funcs("trtri", (lower,))(lower, lower=1, overwrite_c=1)[0]
    half = len(lower) // 2
    lower[:half, :half] = first = _inverted(lower[:half, :half])
    lower[half:, half:] = second = _inverted(lower[half:, half:])
    lower[half:, :half] = -second @ (lower[half:, :half] @ first)
    return lower


def inverses_of(matrices: Array) -> Array:
    """Invert a stack of positive definite matrices.

    LAPACK takes one at a time, and on small ones mostly pays for the call. Many of those are
    factorised side by side instead, one column after another.
    """
    count, size = matrices.shape[:2]
    if count < _SIDE_BY_SIDE:
        return np.linalg.inv(matrices)
    work, half = matrices.transpose(1, 2, 0).copy(), np.zeros((size, size, count))
    for k in range(size):  # L is left under the diagonal of work, and L⁻¹ in half
        column = work[k:, k] - np.einsum("ijn,jn->in", work[k:, :k], work[k, :k])
        pivot = np.sqrt(np.maximum(column[0], 1e-16 * work[k, k]))
        work[k:, k], half[k, k] = column / pivot, 1 / pivot
        half[k, :k] = np.einsum("jn,jin->in", work[k, :k] / -pivot, half[:k, :k])
    for k in range(size):
        work[k, : k + 1] = work[: k + 1, k] = np.einsum(
            "jn,jin->in", half[k:, k], half[k:, : k + 1]
        )
    return work.transpose(2, 0, 1)


def symmetric_root(covariances: Array) -> Array:
    """Return the square root of a matrix, or of each of a stack, which may be singular."""
    values, vectors = np.linalg.eigh(covariances)
    return vectors * np.sqrt(np.maximum(values, 0))[..., None, :] @ np.swapaxes(vectors, -1, -2)


def conjugate_gradients(
    solution: Array,
    residual: Array,
    multiply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    least_energy: float,
) -> Iterator[float]:
    """Improve the solution of A·x = b in place, and its residual b − A·x too.

    ``multiply`` applies A, and ``precondition`` something near its inverse M. Both may return the
    same array at every call. Yield after each step by how much the squared error in the norm of A
    fell, until rᵀ·M·r is under ``least_energy``.
    """
    direction = precondition(residual).copy()
    energy = float(np.vdot(residual, direction).real)
    while energy > least_energy:
        image = multiply(direction)
        if not (curvature := float(np.vdot(direction, image).real)) > 0:  # precision has run out
            return
        residual -= np.multiply(image, energy / curvature, out=image)
        solution += np.multiply(direction, energy / curvature, out=image)
        yield energy**2 / curvature
        energy, before = float(np.vdot(residual, guess := precondition(residual)).real), energy
        direction *= energy / before
        direction += guess


def solve_rows(
    rows: Array,
    multiply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    tolerance: float,
) -> Array:
    """Solve for several rows at once by conjugate gradients, each to a relative tolerance."""
    sizes = np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
    solution, residual = np.zeros(rows.shape), rows / sizes
    least = tolerance**2 * float(np.vdot(residual, precondition(residual)))
    steps = conjugate_gradients(solution, residual, multiply, precondition, least)
    deque(itertools.islice(steps, _MOST_STEPS), maxlen=0)
    return solution * sizes
