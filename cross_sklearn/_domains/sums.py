"""Quantities that add up to a constant, as shares or the columns of a one-hot code do."""

from dataclasses import dataclass

import numpy as np

from .._base.types import Array

_SCATTER = 0.05  # of a sum, over what independent parts would give. Rounded shares have a little
#: Rows with all its parts, from which a sum can show.
FEWEST_ROWS = 10


@dataclass(frozen=True, eq=False)
class Sum:
    """The columns ``parts``, none negative, add up to ``total``. In a one-hot code one has all."""

    parts: Array
    total: float
    is_one_hot: bool

    @classmethod
    def among(cls, table: Array, parts: Array) -> "Sum | None":
        """Return the sum of some columns, if the rows that have them all bear it out."""
        rows = table[:, parts][~np.isnan(table[:, parts]).any(axis=1)]
        if len(parts) < 2 or len(rows) < max(FEWEST_ROWS, len(parts)) or not rows.any():
            return None
        totals = (relative := rows / rows.max()).sum(axis=1)
        if not totals.std() < _SCATTER * min(np.sqrt(relative.var(axis=0).sum()), totals.mean()):
            return None
        is_one_hot = bool(np.all(np.count_nonzero(rows, axis=1) <= 1))
        return cls(parts, float(np.median(rows.sum(axis=1))), is_one_hot)

    def shared_out(self, given: Array, filled: Array) -> Array:
        """Return the parts, with what the known ones leave split among the gaps as estimated."""
        given, filled = given[..., self.parts], filled[..., self.parts]
        gaps = np.isnan(given)
        rest = np.maximum(self.total - np.nansum(given, axis=-1, keepdims=True), 0)
        weights = gaps * (np.maximum(filled, 0) / self.total + 1e-12)
        if self.is_one_hot:
            weights = gaps * (np.arange(len(self.parts)) == weights.argmax(axis=-1)[..., None])
        shares = weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)
        is_whole = ~np.isnan(filled).any(axis=-1, keepdims=True)
        return np.where(gaps & is_whole, rest * shares, filled)
