"""What is learnt from samples that are tensors, in memory that does not grow with their number.

A sample is flat here, and an *entry* is a place in it, in C order. With z = (x − mean) / scale, the
summary has two estimates of the covariance of z: the samples' own, FᵀF, and the likeliest Kronecker
product of a matrix for each mode (Dutilleul, 1999, "The MLE algorithm for the matrix normal
distribution"). The summaries of two batches of samples add up to that of both.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._base.rows import without
from ..._base.types import Array, Shape
from ..._statistics.stacking import PRIOR_ENTRIES
from ..._tensor.algebra import mode_product, unfold
from ..._tensor.spectra import left_singular

_HELD, _FEWEST_FACTORS, _MOST_FACTORS = 2**24, 16, 500  # numbers in F, and the range of its rows
_LONGEST_MODE = 1024  # the indices of a longer one count as independent in the product
_RIDGE, _SWEEPS = 0.03, 2  # of the flip-flop


@dataclass(frozen=True, eq=False)
class Summary:
    """The ``counts`` of known values at each entry, their ``mean``, and their sum of ``squares``.

    ``factors`` is F, whose rows are orthogonal and get shorter. ``modes`` has the matrices of the
    product, with a mean diagonal near 1. It leaves out the modes whose indices are independent.
    """

    shape: Shape
    n_samples: int
    counts: Array
    mean: Array
    squares: Array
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
        modes = _flip_flop(deviations.reshape(-1, *shape))
        return cls(shape, len(filled), counts, mean, squares, scale, _leading(deviations), modes)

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
        return Summary(self.shape, total, counts, mean, squares, scale, _leading(rows), modes)


def _scale(squares: Array, counts: Array, shape: Shape) -> Array:
    """Return each entry's standard deviation, shrunk towards a product of one for each slice.

    So slices may be in different units. One that never varies gets far less than any other.
    """
    freedom = np.maximum(counts - 1, 0).reshape(shape)
    squares, product = squares.reshape(shape), np.ones(shape)
    for mode in list(range(len(shape))) * 3:
        others = without(tuple(range(len(shape))), mode)
        sums = np.sum(squares / (product + 1e-300), axis=others, keepdims=True)
        product *= sums / np.maximum(freedom.sum(axis=others, keepdims=True), 1)
    variance = ((squares + PRIOR_ENTRIES * product) / (freedom + PRIOR_ENTRIES)).ravel()
    varies = variance > 1e-28 * np.mean(variance)
    return np.sqrt(np.where(varies, variance, 1e-6 * np.min(variance, where=varies, initial=1e-6)))


def _leading(rows: Array) -> Array:
    """Return as many orthogonal rows as may be held, with nearly the same sum of outer products."""
    count = int(np.clip(_HELD // rows.shape[1], _FEWEST_FACTORS, _MOST_FACTORS))
    vectors = left_singular(rows)[0][:, :count]
    return vectors.T @ rows if vectors.size else rows[:1]


def _flip_flop(samples: Array) -> dict[int, Array]:
    """Return each mode's covariance, from the fibers of samples that are white in the others."""
    shape = samples.shape[1:]
    modes = [t for t, p in enumerate(shape) if p <= _LONGEST_MODE and p < math.prod(shape)]
    matrices: dict[int, Array] = {}
    for mode in modes * _SWEEPS:
        white = samples
        for other in matrices.keys() - {mode}:
            white = mode_product(
                white, np.linalg.inv(np.linalg.cholesky(matrices[other])), other + 1
            )
        gram = (fibers := unfold(white, mode + 1)) @ fibers.T
        matrices[mode] = gram / (gram.diagonal().mean() + 1e-300) + _RIDGE * np.eye(len(gram))
    return matrices
