"""The completions that a reading allows."""

import math
from collections.abc import Iterator

import numpy as np

from .._base.types import Array, Shape
from .._recovery.denoise import denoise
from .._recovery.least_squares import affordable, polish
from .._recovery.ridge import expanding_matrix
from .._tensor.algebra import tucker_dof, unfold
from .._tensor.spectra import left_singular
from .._tensor.tucker import TuckerTensor
from .reading import Reading

_CLEAN = 1e-11  # noise under this share of the body is rounding error
_MULTIPLIER = 10.0  # far above the paper's 3, since this fit is meant for data with little noise
_ARM_SLACK = 1.5  # how much noisier than the body an arm may look
_MOST_FITTED = 2 / 3  # of a body's degrees of freedom: the rest must show that the noise is white


def settled_ranks(reading: Reading) -> tuple[Shape, bool] | None:
    """Return the ranks, and whether the data is clean, if only white noise lies behind them."""
    body = reading.body
    if not body.any():
        return None
    found = denoise(body, reading.arms)
    ranks = found.core.shape
    sizes = list(zip(ranks, body.shape, reading.shape, strict=True))
    if not found.core.any() or any(r == m < p for r, m, p in sizes):
        return None
    clean = found.noise <= _CLEAN * np.abs(body).max()
    if not clean and tucker_dof(body.shape, ranks) > _MOST_FITTED * body.size:
        return None
    for rank, arm in zip(ranks, reading.arms, strict=True):
        tail = left_singular(arm)[1][rank:]
        freedom = (len(arm) - rank) * (arm.shape[1] - rank)
        if len(tail) and np.sum(tail**2) > freedom * (_ARM_SLACK * max(found.noise, _CLEAN)) ** 2:
            return None
    return ranks, bool(clean)


def candidates(reading: Reading, ranks: Shape | None, clean: bool) -> Iterator[TuckerTensor]:
    """Yield completions by ridge regression, by projection, and for low rank in noise, by ALS."""
    pairs = list(zip(reading.arms, reading.indices, strict=True))
    factors = []
    for mode, (arm, indices) in enumerate(pairs):
        spare = unfold(reading.body, mode)[:, reading.spare_columns(mode)]
        factors.append(expanding_matrix(arm, arm[indices], indices, spare, pivoted=True))
        factors[-1][indices] = np.eye(len(indices))
    yield (ridge := TuckerTensor(reading.body, factors))
    bases = [_full_basis(arm) for arm in reading.arms]
    size = reading.body.shape
    for limits in (size, ranks or list(map(_stable_rank, bases, reading.indices))):
        parts = zip(bases, limits, reading.indices, strict=True)
        yield TuckerTensor(reading.body, [_projection(b[:, :k], i) for b, k, i in parts])
    if ranks is not None and not clean and affordable(reading.shape, ranks, reading.source.n_reads):
        yield polish(reading.known(), ridge.truncate(ranks)).tensor


def _full_basis(arm: Array) -> Array:
    """Return the left singular vectors down to rounding error, which a smooth function reaches."""
    vectors, values, _ = np.linalg.svd(arm, full_matrices=False)
    return vectors[:, values > 2 * np.finfo(float).eps * values[0]]


def ends_sharply(reading: Reading) -> bool:
    """Tell an exact rank from a spectrum that merely sinks into rounding error."""
    spectra = [left_singular(arm)[1] for arm in reading.arms]
    return all(values[-1] > 1e-8 * values[0] for values in spectra if len(values))


def _stable_rank(basis: Array, indices: Array) -> int:
    """Return how many leading vectors the indices pin down, by Algorithm 2's kind of test."""
    least = math.sqrt(len(indices) / len(basis)) / _MULTIPLIER
    sizes = range(min(basis.shape[1], len(indices)), 1, -1)
    return next((k for k in sizes if np.linalg.norm(basis[indices, :k], -2) >= least), 1)


def _projection(basis: Array, indices: Array) -> Array:
    """Return the matrix that fits a fiber in the basis to its entries at the indices."""
    if len(indices) == len(basis):
        return np.eye(len(basis))
    return basis @ np.linalg.pinv(basis[indices], 1e-10)
