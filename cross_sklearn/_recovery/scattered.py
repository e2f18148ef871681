"""Completion from entries that form no cross: least squares, at a growing rank."""

import math

import numpy as np
import scipy.sparse

from .._base.rows import row_keys, without
from .._base.types import Array, Shape
from .._tensor.algebra import tucker_dof
from .._tensor.decompose import attainable
from .._tensor.tucker import TuckerTensor, zero_tensor
from .known import Known
from .least_squares import affordable, polish, prune, update_core

_HELD_OUT = 10  # one entry in so many judges the rank
_PATIENCE = 2  # larger ranks to try after one that did not help
_POWER_STEPS = 20


def solve_scattered(known: Known, caps: Shape) -> TuckerTensor:
    """Complete entries of a size near 1. Their order decides which are held out."""
    if not known.values.any():
        return zero_tensor(known.shape)
    rng = np.random.default_rng(0)  # a fixed seed: the same entries give the same result
    training, held_out = hold_out(known, rng)
    limits = tuple(map(min, caps, known.shape))
    best = tensor = zero_tensor(known.shape)
    least, misses, size = math.inf, 0, 1
    while misses <= _PATIENCE and least > 1e-22:
        ranks = attainable([min(size, limit) for limit in limits])
        roomy = 2 * tucker_dof(known.shape, ranks) <= len(known) and len(held_out) > 0
        if size > 1 and not (roomy and affordable(known.shape, ranks, len(known))):
            break
        starts = [_grown(training, tensor, ranks, rng)]
        if size == 1:  # where few entries share a line, the residual shows no direction
            mean = np.full(ranks, training.values.mean())
            starts.append(TuckerTensor(mean, [np.ones((length, 1)) for length in known.shape]))
        fits = [polish(training, start, sweeps=30, tol=3e-3) for start in starts]
        tensor = min(fits, key=lambda fit: fit.squares).tensor
        error = mean_square(held_out, tensor)
        best, least, misses = (tensor, error, 0) if error < least else (best, least, misses + 1)
        if size >= max(limits):
            break
        size += max(size // 3, 1)
    return prune(known, polish(known, best)).tensor


def hold_out(known: Known, rng: np.random.Generator) -> tuple[Known, Known]:
    """Split the entries into many to fit and a few to judge by."""
    judging = rng.permutation(len(known)) < len(known) // _HELD_OUT
    return known.subset(~judging), known.subset(judging)


def mean_square(known: Known, tensor: TuckerTensor) -> float:
    """Return the mean squared error on these entries, or 0 if there are none."""
    return float(np.sum(known.residuals(tensor.core, tensor.factors) ** 2)) / max(len(known), 1)


def _grown(
    known: Known, tensor: TuckerTensor, ranks: Shape, rng: np.random.Generator
) -> TuckerTensor:
    """Add the leading directions of the residual to each factor, and fit the core anew."""
    residuals = known.residuals(tensor.core, tensor.factors)
    tensor, factors = tensor.truncate(), []
    for mode, (factor, rank) in enumerate(zip(tensor.factors, ranks, strict=True)):
        more = _leading(known, residuals, mode, factor, rank - factor.shape[1], rng)
        factors.append(np.hstack([factor, more]) * math.sqrt(len(factor)))
    core = np.zeros(ranks)
    core[tuple(map(slice, tensor.ranks))] = tensor.core / math.prod(map(math.sqrt, known.shape))
    return TuckerTensor(update_core(known, core, factors, float(np.mean(residuals**2))), factors)


def _leading(
    known: Known, values: Array, mode: int, old: Array, count: int, rng: np.random.Generator
) -> Array:
    """Return new leading left singular vectors of a sparse unfolding, by subspace iteration.

    The Gram matrix loses its diagonal, which sampling inflates, and large values are clipped.
    """
    length = known.shape[mode]
    keys = row_keys(np.delete(known.rows, mode, axis=1), without(known.shape, mode))
    limit = 3 * math.sqrt(np.mean(values**2)) or 1.0
    clipped, indices = np.clip(values / limit, -1, 1), known.rows[:, mode]
    lines = np.unique(keys, return_inverse=True)[1]
    matrix = scipy.sparse.csr_array((clipped, (indices, lines)), (length, lines.max() + 1))
    diagonal = np.bincount(indices, clipped**2, length)[:, None]
    vectors = rng.standard_normal((length, count))
    for _ in range(_POWER_STEPS):
        vectors = np.linalg.qr(np.hstack([old, vectors]))[0][:, old.shape[1] :]
        product = matrix @ (matrix.T @ vectors) - diagonal * vectors
        vectors = vectors + product / np.maximum(np.linalg.norm(product, axis=0), 1e-9)
    return np.linalg.qr(np.hstack([old, vectors]))[0][:, old.shape[1] :]
