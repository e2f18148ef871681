"""What is learnt from samples that are tensors, in memory that does not grow with their number.

A sample is flat here, and an *entry* is a place in it, in C order. With z = (x − mean) / scale, the
summary has two estimates of the covariance of z: the samples' own, FᵀF, and the likeliest Kronecker
product of a matrix for each mode (Dutilleul, 1999, "The MLE algorithm for the matrix normal
distribution"). The summaries of two batches of samples add up to that of both.
"""

import math
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from ..._base.memory import batches
from ..._base.types import Array, Shape
from ..._statistics.stacking import PRIOR_ENTRIES
from ..._tensor.algebra import mode_products, unfold

_HELD = 12_000_000  # numbers in F
_FEWEST_FACTORS, _MOST_FACTORS = 16, 500  # the range of its rows
_LONGEST_MODE = 1024  # the indices of a longer one count as independent in the product
_RIDGE, _SWEEPS = 0.03, 2  # of the flip-flop


@dataclass(frozen=True, eq=False)
class Summary:
    """The ``counts`` of known values at each entry, their ``mean``, and their sum of ``squares``.

    ``rough`` is that sum for what the product cannot predict of a value from all the others.
    ``factors`` is F, whose rows are orthogonal and get shorter. ``modes`` has the matrices of the
    product, with a mean diagonal near 1. It leaves out the modes whose indices are independent.
    """

    shape: Shape
    n_samples: int
    counts: Array
    mean: Array
    squares: Array
    rough: Array
    scale: Array
    factors: Array
    modes: dict[int, Array]

    @classmethod
    def of(cls, filled: Array, known: Array, shape: Shape) -> "Summary":
        """Summarise a table with a row for each sample, whose gaps hold estimates."""
        deviations, counts = filled - (mean := filled.mean(axis=0)), known.sum(axis=0)
        squares = np.einsum("ij,ij,ij->j", deviations, deviations, known)
        scale = _scale(squares, counts, shape)
        deviations *= (counts > 0) / (scale * math.sqrt(len(filled)))
        modes = _flip_flop(deviations, shape)
        inverses = {mode: np.linalg.inv(matrix) for mode, matrix in modes.items()}
        errors = mode_products(
            deviations, shape, {t: (Q / Q.diagonal()).T for t, Q in inverses.items()}
        )
        rough = np.einsum("ij,ij,ij->j", errors, errors, known) * scale**2 * len(filled)
        return cls(
            shape, len(filled), counts, mean, squares, rough, scale, _leading(deviations), modes
        )

    @cached_property
    def noise(self) -> list[Array]:
        """For each mode, how the noise of z varies along it, with a mean of 1."""
        ratios = (_scale(self.rough, self.counts, self.shape) / self.scale) ** 2
        parts = _product_fit(ratios.reshape(self.shape), np.ones(self.shape))
        return [x / x.mean() if t in self.modes else np.ones(len(x)) for t, x in enumerate(parts)]

    def deviations(self, entries: Array, values: Array) -> Array:
        """Return z for the values of some entries, with NaN where no sample had one."""
        centres = np.where(self.counts[entries] > 0, self.mean[entries], np.nan)
        return (values - centres) / self.scale[entries]

    def __add__(self, other: "Summary") -> "Summary":
        total, counts = self.n_samples + other.n_samples, self.counts + other.counts
        weight, step = other.counts / np.maximum(counts, 1), other.mean - self.mean
        between = step * np.sqrt(weight * self.counts)
        squares = self.squares + other.squares + between**2
        scale = _scale(squares, counts, self.shape)
        rows, start = np.vstack([self.factors, other.factors, between]), 0
        for part in self, other:
            rows[start : (start := start + len(part.factors))] *= part.scale * part.n_samples**0.5
        rows /= scale * math.sqrt(total)
        modes = {
            mode: (self.n_samples * matrix + other.n_samples * other.modes[mode]) / total
            for mode, matrix in self.modes.items()
        }
        mean = self.mean + weight * step
        return Summary(
            self.shape,
            total,
            counts,
            mean,
            squares,
            self.rough + other.rough,
            scale,
            _leading(rows),
            modes,
        )


def _scale(squares: Array, counts: Array, shape: Shape) -> Array:
    """Return each entry's standard deviation, shrunk towards a product of one for each slice.

    So slices may be in different units. One that never varies gets far less than any other.
    """
    squares, freedom = squares.reshape(shape), np.maximum(counts - 1, 0).reshape(shape)
    product = reduce(np.multiply.outer, _product_fit(squares, freedom))
    variance = ((squares + PRIOR_ENTRIES * product) / (freedom + PRIOR_ENTRIES)).ravel()
    varies = variance > 1e-28 * np.mean(variance)
    return np.sqrt(np.where(varies, variance, 1e-6 * np.min(variance, where=varies, initial=1e-6)))


def _product_fit(squares: Array, freedom: Array) -> list[Array]:
    """Return a vector for each mode, whose outer product is the likeliest variance of an entry."""
    parts = [np.ones(length) for length in squares.shape]
    for mode in list(range(squares.ndim)) * 3:
        sums = unfold(squares / (reduce(np.multiply.outer, parts) + 1e-300), mode).sum(axis=1)
        parts[mode] *= sums / np.maximum(unfold(freedom, mode).sum(axis=1), 1)
    return parts


def _leading(rows: Array) -> Array:
    """Overwrite rows with as many orthogonal ones as may be held, the longest first."""
    size = rows.shape[1]
    count = min(int(np.clip(_HELD // size, _FEWEST_FACTORS, _MOST_FACTORS)), size, len(rows))
    rotation = np.linalg.eigh(rows @ rows.T)[1].T[::-1][:count].copy()
    for cut in batches(size, len(rows)):
        rows[:count, cut] = rotation @ rows[:, cut]
    return rows[:count]


def _flip_flop(samples: Array, shape: Shape) -> dict[int, Array]:
    """Return each mode's covariance, from the fibers of samples that are white in the others."""
    modes = [t for t, p in enumerate(shape) if p <= _LONGEST_MODE and p < math.prod(shape)]
    matrices: dict[int, Array] = {}
    for mode in modes * _SWEEPS:
        roots = {t: np.linalg.inv(np.linalg.cholesky(K)) for t, K in matrices.items() if t != mode}
        fibers = unfold(mode_products(samples, shape, roots).reshape(-1, *shape), mode + 1)
        gram = fibers @ fibers.T
        matrices[mode] = gram / (gram.diagonal().mean() + 1e-300) + _RIDGE * np.eye(len(gram))
    return matrices
