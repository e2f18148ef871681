"""The family of closed forms: a completion of a cross or a grid, given error bars.

Such a formula uses only a body and some fibers. The other known entries move each slice towards
them by ridge regression, and show its error, whose variance at the entry (i_1, …, i_d) is taken as

    e_1[i_1] + ⋯ + e_d[i_d].

The formulas themselves are in ``_cross/closed_forms``.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.rows import thinned
from .._base.types import Array
from .._statistics.entries import Entries
from .._statistics.outliers import find_outliers
from .._tensor.algebra import mode_product, unfold
from .._tensor.products import fiber_features
from .._tensor.tucker import TuckerTensor
from .base import Task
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
    slice_errors: Sequence[Array]
    own_noise: float

    def adjusted(self, unused: Array, held_out: Array, final: TuckerTensor) -> "ClosedForm":
        """Move both tensors towards the ``unused`` entries, the trial not to those ``held_out``."""
        entries, unused = self.entries, unused & ~self.outliers
        trial = _moved_towards(self.trial, entries.subset(unused & ~held_out))
        return replace(self, trial=trial, final=_moved_towards(final, entries.subset(unused)))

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


def with_error_bars(
    task: Task,
    tensor: TuckerTensor,
    body: Sequence[Array],
    unused: Array,
    outliers: Array,
    expected: Array,
    noise: float | None = None,
) -> ClosedForm:
    """Return the model of a tensor that expands a ``body``, without the entries ``unused``.

    ``outliers`` and ``expected`` say what is known of the others. The squared error on the held-out
    entries is divided among the slices: a large slice gets more of it, and one through the body a
    tenth as much. Without a ``noise`` variance, that is taken as a tenth of a slice's mean error.
    """
    entries, expected, upright, parts = task.entries, expected.copy(), tensor.truncate(), []
    expected[unused] = tensor.entries(entries.rows[unused])
    outliers = outliers | find_outliers(entries, expected, 1 / entries.weights, unused)
    for mode, (factor, indices) in enumerate(zip(upright.factors, body, strict=True)):
        sizes = np.sqrt(factor**2 @ np.sum(unfold(upright.core, mode) ** 2, axis=1)) + 1e-100
        parts.append(sizes / sizes.mean() + 0.1)
        parts[-1][indices] /= 10
    scored = entries.subset(task.held_out & ~outliers)
    squares = np.sum((scored.values - tensor.entries(scored.rows)) ** 2)
    total = sum(map(np.sum, map(np.take, parts, scored.rows.T)))
    errors = [part * (squares / total if len(scored) else 0.0) for part in parts]
    noise = 0.1 * float(np.mean([e.mean() for e in errors])) + 1e-60 if noise is None else noise
    return ClosedForm(entries, outliers, tensor, tensor, expected, errors, noise)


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
