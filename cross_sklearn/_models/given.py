"""A tensor that was found elsewhere, as a model that can be blended and given error bars."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._base.types import Array
from .._tensor.algebra import mode_product, unfold
from .._tensor.tucker import TuckerTensor
from .entries import Entries, thinned
from .normal_equations import fiber_features

_STIFFNESS = 5.0  # a slice moves half way to so many entries' residuals, along each component
_NUDGE_WORK = 4e8  # operations in each mode, a fraction of a second


@dataclass(frozen=True, eq=False)
class GivenModel:
    """``final`` replaces the tensor at the refit. ``expected`` holds the left-out values.

    The error of an entry is the sum of one term for each of its slices, ``slice_errors``.
    """

    tensor: TuckerTensor
    final: Callable[[], TuckerTensor]
    outliers: Array
    expected: Array
    slice_errors: Sequence[Array]
    noise_level: float

    def refit(self, entries: Entries) -> "GivenModel":
        """Return the final tensor, which was fitted to all entries."""
        return replace(self, tensor=self.final())

    def left_out(self) -> tuple[Array, Array]:
        """Return the mean and variance of each measurement, as the others predict it."""
        return self.expected, np.full(len(self.expected), self.noise_level)

    def variance(self, rows: Array) -> Array:
        """Return the variance of entries, without their noise."""
        return np.sum([e[column] for e, column in zip(self.slice_errors, rows.T, strict=True)], 0)

    def noise(self, rows: Array) -> Array:
        """Return the noise variance of measurements of weight 1."""
        return np.full(len(rows), self.noise_level)

    def covariance(self, rows: Array) -> Array:
        """Return a covariance under which entries are alike as far as they share slices."""
        return np.exp(np.sum([column[:, None] == column for column in rows.T], axis=0, dtype=float))


@dataclass(frozen=True, eq=False)
class Fixed:
    """A final tensor that is at hand."""

    tensor: TuckerTensor

    def __call__(self) -> TuckerTensor:
        """Return it."""
        return self.tensor


def slice_errors(tensor: TuckerTensor, read: Sequence[Array], judges: Entries) -> list[Array]:
    """Share the held-out error among the slices outside those ``read``, more to the larger ones."""
    upright, errors = tensor.truncate(), []
    for mode, (factor, indices) in enumerate(zip(upright.factors, read, strict=True)):
        sizes = np.sqrt(factor**2 @ np.sum(unfold(upright.core, mode) ** 2, axis=1)) + 1e-100
        errors.append(sizes / sizes.mean() + 0.1)
        errors[-1][indices] /= 10
    squares = (judges.values - tensor.entries(judges.rows)) ** 2
    shares = sum(error[column].sum() for error, column in zip(errors, judges.rows.T, strict=True))
    return [error * (squares.sum() / shares if len(judges) else 0.0) for error in errors]


def nudged(tensor: TuckerTensor, extra: Entries) -> TuckerTensor:
    """Move each slice towards entries that the tensor has not seen, by ridge regression."""
    if tensor.core.size == 0 or len(extra) == 0:
        return tensor
    used = thinned(len(extra), int(_NUDGE_WORK / tensor.core.size) + 1)
    rows, tensor = extra.rows[used], tensor.truncate()
    core, factors = tensor.core, list(tensor.factors)
    for mode in range(tensor.ndim):
        # With the weights moved into this factor, a change of its row is as large as the slice's.
        weights = np.linalg.norm(unfold(core, mode), axis=1) + 1e-100
        core, factor = mode_product(core, np.diag(1 / weights), mode), factors[mode] * weights
        features = fiber_features(core, factors, mode, np.delete(rows, mode, axis=1))
        residuals = extra.values[used] - np.einsum("nr,nr->n", features, factor[rows[:, mode]])
        ridge = _STIFFNESS * np.sum(features**2) / len(rows) + 1e-200
        for index in np.unique(rows[:, mode]):
            part = features[here := rows[:, mode] == index]
            gram = part.T @ part + ridge * np.eye(len(weights))
            factor[index] += np.linalg.solve(gram, residuals[here] @ part)
        factors[mode], turn = np.linalg.qr(factor)
        core = mode_product(core, turn, mode)
    return TuckerTensor(core, factors)
