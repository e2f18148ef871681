"""Products of the rows of Tucker factors at given entries, in bounded memory."""

import math
from collections.abc import Sequence

import numpy as np

from .._base.memory import batches
from .._base.rows import without
from .._base.types import Array
from .algebra import unfold


def fiber_features(core: Array, factors: Sequence[Array], mode: int, fibers: Array) -> Array:
    """Contract the core with the factors' rows at the fibers' coordinates on the other modes."""
    weights, others = unfold(core, mode).T, without(tuple(factors), mode)
    features = np.empty((len(fibers), weights.shape[1]))
    for cut in batches(len(fibers), len(weights)):
        features[cut] = row_products(others, fibers[cut]) @ weights
    return features


def sum_of_outer_products(factors: Sequence[Array], rows: Array, values: Array) -> Array:
    """Return the sum over the rows of each value times the outer product of its factors' rows."""
    ranks, half = [factor.shape[1] for factor in factors], len(factors) // 2
    total = np.zeros((math.prod(ranks[:half]), math.prod(ranks[half:])))
    for cut in batches(len(rows), max(total.shape)):
        left = row_products(factors[:half], rows[cut, :half]).T * values[cut]
        total += left @ row_products(factors[half:], rows[cut, half:])
    return total.reshape(ranks)


def row_products(factors: Sequence[Array], rows: Array) -> Array:
    """Return the Kronecker product of the factors' rows at each entry."""
    product = np.ones((1, len(rows)))
    for factor, column in zip(factors, rows.T, strict=True):
        product = (product[:, None] * factor.T.take(column, axis=1)).reshape(-1, len(rows))
    return product.T
