"""Fast singular vectors, and telling signal from noise in a spectrum."""

import numpy as np

from .._base.types import Array
from .algebra import unfold

#: Singular values below this fraction of the largest are rounding error.
RANK_TOLERANCE = 1e-12
#: A Gram matrix gives singular values down to this fraction of the largest with 8 good digits.
_GRAM_RANGE = 1e-4
#: Down to this share it gives 11, and the vectors need no correction.
_CLEAN_RANGE = 3e-3

#: Left singular vectors, and their singular values.
Spectrum = tuple[Array, Array]


def left_singular(matrix: Array) -> Spectrum:
    """Return the left singular vectors and the singular values, up to the numerical rank.

    They come from the smaller Gram matrix, which is many times faster than an SVD. Squaring blurs
    the weak directions, so those are corrected against the matrix. It loses the weakest, so those
    are found again from the matrix with the strong ones removed.
    """
    if matrix.shape[0] <= matrix.shape[1]:
        return _from_gram(matrix, None)
    right, values = _from_gram(matrix.T, None)
    left = matrix @ (right / values)
    if len(values) and values[-1] < _GRAM_RANGE * values[0]:
        left = np.linalg.qr(left)[0]
    return left, values


def _from_gram(matrix: Array, floor: float | None) -> tuple[Array, Array]:
    squares, vectors = _eigenpairs(matrix @ matrix.T)
    values, vectors = np.sqrt(np.maximum(squares[::-1], 0)), vectors[:, ::-1]
    largest = values[0] if len(values) else 0.0
    floor = RANK_TOLERANCE * largest if floor is None else floor
    accurate = np.count_nonzero(values > max(_GRAM_RANGE * largest, floor))
    clean = np.count_nonzero(values > max(_CLEAN_RANGE * largest, floor))
    if clean == len(values):
        return np.ascontiguousarray(vectors), values
    rest = vectors[:, clean:].T @ matrix
    if clean == accurate and np.linalg.norm(rest) <= floor:
        return np.ascontiguousarray(vectors[:, :clean]), values[:clean]
    last_rows = (rest @ matrix.T) @ vectors
    values[clean:accurate] = np.sqrt(last_rows.diagonal(clean)[: accurate - clean])
    vectors = _unmixed(vectors, values**2, last_rows)
    if accurate == len(values) or floor >= _GRAM_RANGE * largest:
        return np.ascontiguousarray(vectors[:, :accurate]), values[:accurate]
    large, small = vectors[:, :accurate], vectors[:, accurate:]
    more, more_values = _from_gram(small.T @ matrix, floor)
    return np.hstack([large, small @ more]), np.concatenate([values[:accurate], more_values])


def _unmixed(vectors: Array, squares: Array, last_rows: Array) -> Array:
    """Undo, to first order, the mixing of directions that rounding leaves in the last vectors.

    ``last_rows`` are those of the Gram matrix in the basis ``vectors``, which should be diagonal.
    Pairs that are too nearly tied for a first-order step stay as they are.
    """
    start = len(squares) - len(last_rows)
    gaps = squares[start:, None] - squares
    angles = np.zeros((len(squares), len(squares)))
    np.divide(last_rows, gaps, out=angles[start:], where=np.abs(last_rows) < 1e-6 * -gaps)
    return vectors + vectors @ (angles.T - angles)


def _eigenpairs(gram: Array) -> tuple[Array, Array]:
    """Decompose a Gram matrix, leaving out rows of zeros such as the background of a scan."""
    live = gram.diagonal() > 0
    if live.all():
        return np.linalg.eigh(gram)
    squares, part = np.linalg.eigh(gram[np.ix_(live, live)])
    vectors = np.zeros((len(gram), len(squares)))
    vectors[live] = part
    return squares, vectors


def weakest(core: Array, mode: int) -> float:
    """Return the least singular value of a mode, within the numerical rank."""
    return float(left_singular(unfold(core, mode))[1][-1])


def noise_edge(rows: Array | int, columns: Array | int) -> Array:
    """Return a level that the largest singular value of unit white noise seldom passes.

    The edge of the Marchenko-Pastur law is sqrt(rows) + sqrt(columns), and the largest value
    spreads around it by less than 1.
    """
    return np.sqrt(rows) + np.sqrt(columns) + 1.0


def noise_margin(freedom: Array) -> Array:
    """Return a factor by which a noise level with these degrees of freedom is seldom off."""
    return np.exp(3 / np.sqrt(freedom) + 4 / freedom)


def signal_rank(values: Array, shape: tuple[int, ...]) -> tuple[int, float]:
    """Return how many singular values stand out from those after them, and the noise level.

    The noise is estimated from the tail behind each candidate, not from the median, so that the
    rank may pass half the size. ``values`` may stop at the numerical rank.
    """
    short, long = sorted(shape)
    spectrum = np.zeros(short)
    spectrum[: len(values)] = values
    kept = np.arange(short)
    freedom = (short - kept) * (long - kept)
    noise = np.sqrt(np.cumsum(spectrum[::-1] ** 2)[::-1] / freedom)
    level = noise * noise_margin(freedom) * noise_edge(short - kept + 1, long - kept + 1)
    clear = np.flatnonzero(spectrum[:-1] > level[1:])
    rank = int(clear[-1]) + 1 if len(clear) else 0
    return rank, float(noise[rank])
