"""The family of closed forms: a completion of a cross or a grid, given error bars.

Such a formula uses only a body and some fibers. The other known entries move each slice towards
them by ridge regression, and show its error, whose variance at the entry (i_1, …, i_d) is taken as

    e_1[i_1] + ⋯ + e_d[i_d].

The formulas themselves are in ``_cross/closed_forms``.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._base.rows import thinned
from .._base.types import Array
from .._statistics.entries import Entries
from .._statistics.outliers import find_outliers
from .._tensor.algebra import mode_product, unfold
from .._tensor.products import fiber_features
from .._tensor.tucker import TuckerTensor
from .interpolated import Interpolated

_RIDGE = 5.0  # a slice moves half way to the residuals of so many entries, along each component
_MOST_WORK = 4e8  # operations in each mode of an adjustment, a fraction of a second


@dataclass(frozen=True, eq=False)
class ClosedForm(Interpolated):
    """``trial`` has not seen the held-out entries. ``final`` has, and takes its place at the refit.

    ``expected`` holds each entry as predicted without it, where that is known.
    """

    trial: TuckerTensor
    final: TuckerTensor
    expected: Array
    slice_errors: Sequence[Array] = field(default_factory=tuple)
    own_noise: float = 0.0

    @classmethod
    def of(
        cls, entries: Entries, tensor: TuckerTensor, unused: Array, expected: Array, outliers: Array
    ) -> "ClosedForm":
        """Hold a tensor, and find the outliers among the entries that it left ``unused``.

        ``expected`` and ``outliers`` say what is known of the others.
        """
        expected = expected.copy()
        expected[unused] = tensor.entries(entries.rows[unused])
        outliers = outliers | find_outliers(entries, expected, 1 / entries.weights, unused)
        return cls(entries, outliers, tensor, tensor, expected)

    def adjusted(
        self, unused: Array, held_out: Array, final: TuckerTensor | None = None
    ) -> "ClosedForm":
        """Move the tensors towards the ``unused`` entries, the first not to those ``held_out``.

        ``final`` is the formula's result on all that it can use, if that is another tensor.
        """
        entries, unused = self.entries, unused & ~self.outliers
        tensor = _moved_towards(self.trial, entries.subset(unused & ~held_out))
        if final is None:
            final, unused = tensor, unused & held_out
        return replace(self, trial=tensor, final=_moved_towards(final, entries.subset(unused)))

    def with_errors(
        self, held_out: Array, body: Sequence[Array], noise: float | None = None
    ) -> "ClosedForm":
        """Divide the squared error on the held-out entries among the slices.

        A large slice gets more of it, and one through the ``body`` a tenth as much. Without a
        ``noise`` variance, that is taken as a tenth of a slice's mean error.
        """
        upright, parts = self.trial.truncate(), []
        for mode, (factor, indices) in enumerate(zip(upright.factors, body, strict=True)):
            sizes = np.sqrt(factor**2 @ np.sum(unfold(upright.core, mode) ** 2, axis=1)) + 1e-100
            parts.append(sizes / sizes.mean() + 0.1)
            parts[-1][indices] /= 10
        scored = self.entries.subset(held_out & ~self.outliers)
        squares = np.sum((scored.values - self.trial.entries(scored.rows)) ** 2)
        total = sum(s[column].sum() for s, column in zip(parts, scored.rows.T, strict=True))
        errors = [part * (squares / total if len(scored) else 0.0) for part in parts]
        if noise is None:
            noise = 0.1 * float(np.mean([error.mean() for error in errors])) + 1e-60
        return replace(self, slice_errors=errors, own_noise=noise)

    def refit(self, entries: Entries) -> "ClosedForm":
        """Return the model of the final tensor."""
        return replace(self, trial=self.final)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the mean and variance of each measurement, as the others predict it."""
        return self.expected, np.full(len(self.expected), self.own_noise)

    def mean(self, rows: Array) -> Array:
        """Return the posterior mean of entries."""
        return self.trial.entries(rows)

    @cached_property
    def local(self) -> TuckerTensor:
        """The posterior mean."""
        return self.trial

    def variances(self, rows: Array) -> tuple[Array, Array]:
        """Return the variance of that mean's error, and the noise variance at weight 1."""
        variance = np.sum(list(map(np.take, self.slice_errors, rows.T)), axis=0)
        return variance, np.full(len(rows), self.own_noise)


def _moved_towards(tensor: TuckerTensor, extra: Entries) -> TuckerTensor:
    """Move each slice towards entries that the tensor has not seen, by ridge regression."""
    if tensor.core.size == 0 or len(extra) == 0:
        return tensor
    used = thinned(len(extra), int(_MOST_WORK / tensor.core.size) + 1)
    rows, tensor = extra.rows[used], tensor.truncate()
    core, factors = tensor.core, list(tensor.factors)
    for mode in range(tensor.ndim):
        # With the weights moved into this factor, a change of its row is as large as the slice's.
        weights = np.linalg.norm(unfold(core, mode), axis=1) + 1e-100
        core, factor = mode_product(core, np.diag(1 / weights), mode), factors[mode] * weights
        features = fiber_features(core, factors, mode, np.delete(rows, mode, axis=1))
        residuals = extra.values[used] - np.einsum("nr,nr->n", features, factor[rows[:, mode]])
        ridge = _RIDGE * np.sum(features**2) / len(rows) + 1e-200
        for index in np.unique(rows[:, mode]):
            part = features[here := rows[:, mode] == index]
            gram = part.T @ part + ridge * np.eye(len(weights))
            factor[index] += np.linalg.solve(gram, residuals[here] @ part)
        factors[mode], turn = np.linalg.qr(factor)
        core = mode_product(core, turn, mode)
    return TuckerTensor(core, factors)
