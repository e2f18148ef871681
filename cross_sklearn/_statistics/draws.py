"""Draws of errors that go together. An array of them has a row for each draw.

A model says only how its errors are correlated. Their sizes come from the calibrated error bars, so
a draw is estimate + error bar × u, where u is a model's draw over its root mean square.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.rows import thinned
from .._base.types import Array
from .solvers import lower_root

_FEWEST = 16  # draws from which a root mean square is taken
_MOST_EXACT, _BATCH = 2000, 256  # points whose covariance is factorised whole, and else at a time
_JITTER = 1e-6


class Draws(NamedTuple):
    """A request for so many draws, and their source of chance."""

    number: int
    rng: np.random.Generator

    def white(self, size: int) -> Array:
        """Return independent standard normal numbers."""
        return self.rng.standard_normal((self.number, size), np.float32)

    def standardised(self, errors: Callable[["Draws"], Array]) -> Array:
        """Return what a function draws, with a mean square of 1 at each point."""
        found = errors(self._replace(number=max(self.number, _FEWEST)))
        sizes = np.sqrt(np.einsum("ij,ij->j", found, found, dtype=float) / len(found))
        return (found[: self.number] / (sizes + 1e-150)).astype(np.float32)

    def correlated(self, covariance: Callable[[Array], Array], size: int) -> Array:
        """Return standard normal numbers with the correlations of a function of points' numbers.

        Of many points, a few that are spread over all are drawn first. Each batch of the others is
        drawn given those.
        """
        first = thinned(size, _MOST_EXACT if size <= _MOST_EXACT else _BATCH)
        rest, white = np.setdiff1d(np.arange(size), first), self.white(size)
        result = np.empty_like(white)
        for batch in np.array_split(rest, len(rest) // _BATCH + 1):
            matrix = covariance(numbers := np.append(first, batch))
            sizes = np.sqrt(np.maximum(matrix.diagonal(), 1e-100))
            matrix = np.clip(matrix / sizes / sizes[:, None], -1, 1)
            root = lower_root(matrix, 1 + _JITTER - matrix.diagonal())
            result[:, numbers] = white[:, numbers] @ root.T
        return result

    def with_noise(self, signal: Array, variance: Array | float) -> Array:
        """Add independent noise of this variance to some draws."""
        return signal + np.sqrt(variance) * self.white(signal.shape[1])


def shrunk_variances(squares: Array, count: int, known: Array) -> Array:
    """Return the variances on a grid, given the mean ``squares`` of so many draws.

    The known entries and the others each get a product of one factor for each slice. What that
    leaves is kept as far as it exceeds chance, under which its relative variance is 2 / count.
    """
    result, modes = np.empty_like(squares), set(range(squares.ndim))
    for kind in (kind.astype(squares.dtype) for kind in (known, ~known) if kind.any()):
        ratios = kind * squares * (kind.sum() / np.vdot(kind, squares))
        for others in (tuple(modes - {mode}) for mode in sorted(modes)):
            ratios /= (ratios.sum(others, keepdims=True) + 1) / (
                kind.sum(others, keepdims=True) + 1
            )
        left = ratios[kind > 0]
        weight = max(1 - 2 / count * np.mean(left**2) / (1 + 2 / count) / (left.var() + 1e-30), 0)
        result[kind > 0] = squares[kind > 0] * (weight + (1 - weight) / (left + 1e-30))
    return result
