"""The sums over known entries that least squares needs, in memory that follows the entries."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from ..._base.memory import batches
from ..._base.rows import row_keys, without
from ..._base.types import Array
from ..._statistics.entries import MODEST_SIZE, Entries
from ..._tensor import evaluate
from ..._tensor.algebra import multi_product, project, unfold
from ..._tensor.products import fiber_features, sum_of_outer_products

_DENSE = 12  # from one known entry in so many, dense products are the quicker


class SamplingOperator:
    """The map from a Tucker tensor to its entries at known rows, and its transposes."""

    def __init__(self, entries: Entries) -> None:
        self.entries, self.rows, self.shape = entries, entries.rows, entries.shape
        self._dense = entries.size <= min(_DENSE * len(entries), MODEST_SIZE)

    def fitted(self, core: Array, factors: Sequence[Array]) -> Array:
        """Return the tensor's values at the rows."""
        if self._dense:
            return multi_product(core, factors).ravel()[self.entries.keys]
        return evaluate.entries(core, factors, self.rows)

    def adjoint(self, factors: Sequence[Array], values: Array) -> Array:
        """Apply the transpose of the map from the core to the entries."""
        if self._dense:
            return project(self.entries.spread(values), factors)
        return sum_of_outer_products(factors, self.rows, values)

    def unfolded(self, values: Array, mode: int) -> Any:
        """Return a dense or sparse matrix of the values, with a row for each slice of a mode."""
        if self._dense:
            return unfold(self.entries.spread(values), mode)
        first, fibers, order, starts = self._fibers[mode]
        shape = (self.shape[mode], len(first))
        return scipy.sparse.csr_array((values[order], fibers[order], starts), shape)

    def features(self, core: Array, factors: Sequence[Array], mode: int) -> Array:
        """Return for each column of ``unfolded`` what a row of the factor is multiplied by."""
        if self._dense:
            return unfold(multi_product(core, factors, skip=mode), mode).T
        rows = np.delete(self.rows[self._fibers[mode][0]], mode, axis=1)
        return fiber_features(core, factors, mode, rows)

    def quadratic(self, features: Array, matrices: Array, mode: int) -> Array:
        """Return fᵀ·M·f at each row, for its fiber's features f and its slice's matrix M."""
        if not self._dense:
            return quadratic(features, self._fibers[mode][1], matrices, self.rows[:, mode])
        forms = sum(matrices[:, k] @ (features.T * f) for k, f in enumerate(features.T))
        folded = np.reshape(forms, (len(matrices), *without(self.shape, mode)))
        return np.moveaxis(folded, 0, mode).ravel()[self.entries.keys]

    @cached_property
    def _fibers(self) -> list[tuple[Array, Array, Array, Array]]:
        """For each mode: a row on each fiber, each row's fiber, and the rows slice by slice."""
        found = []
        for mode, column in enumerate(self.rows.T):
            keys = row_keys(np.delete(self.rows, mode, axis=1), without(self.shape, mode))
            _, first, fibers = np.unique(keys, return_index=True, return_inverse=True)
            starts = np.append(0, np.cumsum(np.bincount(column, minlength=self.shape[mode])))
            found.append((first, fibers, np.argsort(column, kind="stable"), starts))
        return found


def slice_grams(weights: Any, features: Array) -> Array:
    """Return each slice's Gram matrix of features, given the unfolded weights."""
    rank = features.shape[1]
    grams = np.empty((weights.shape[0], rank, rank))
    for k in range(rank):
        grams[:, k, k:] = grams[:, k:, k] = weights @ (features[:, k:] * features[:, k, None])
    return grams


def quadratic(features: Array, fibers: Array, matrices: Array, slices: Array) -> Array:
    """Return fᵀ·M·f for pairs of a fiber's features and a slice's matrix."""
    forms = np.empty(len(slices))
    for cut in batches(len(slices), matrices[0].size):
        part = features[fibers[cut]]
        forms[cut] = np.einsum(
            "nr,nr->n", np.einsum("nrs,ns->nr", matrices[slices[cut]], part), part
        )
    return forms
