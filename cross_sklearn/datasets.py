"""The simulated tensors of the paper.

Each generator returns two dense arrays on the same scale: what is observed, and the truth.
"""

from collections.abc import Sequence

import numpy as np

from ._base import checks, memory, types
from ._tensor import algebra, decompose

__all__ = ["make_approximately_low_rank", "make_gaussian", "make_multinomial", "make_poisson"]


def make_gaussian(
    shape: Sequence[int] = (50, 50, 50),
    rank: int | Sequence[int] = 3,
    *,
    noise: float = 0.0,
    random_state: types.Seed = None,
) -> tuple[types.Array, types.Array]:
    """Make a Tucker tensor with standard normal core and factors, and add white noise.

    Parameters
    ----------
    shape : sequence of int, default=(50, 50, 50)
        The length of each mode.
    rank : int or sequence of int, default=3
        The Tucker rank, for all modes or for each.
    noise : float, default=0.0
        The standard deviation σ of the noise.
    random_state : int, RandomState or Generator, optional
        The seed.

    Returns
    -------
    observed, truth : ndarray

    Examples
    --------
    >>> from cross_sklearn.datasets import make_gaussian
    >>> observed, truth = make_gaussian((20, 30, 40), noise=0.3, random_state=0)
    >>> round(float((observed - truth).std()), 1)
    0.3
    """
    level = checks.check_positive(noise, "noise", or_zero=True)
    rng = checks.as_generator(random_state)
    return _with_noise(algebra.multi_product(*_normal_parts(shape, rank, rng)), level, rng)


def make_poisson(
    shape: Sequence[int] = (50, 50, 50),
    rank: int | Sequence[int] = 3,
    *,
    intensity: float = 1e6,
    random_state: types.Seed = None,
) -> tuple[types.Array, types.Array]:
    """Draw Poisson counts around a positive Tucker tensor.

    Parameters
    ----------
    shape : sequence of int, default=(50, 50, 50)
        The length of each mode.
    rank : int or sequence of int, default=3
        The Tucker rank, for all modes or for each.
    intensity : float, default=1e6
        The expected total count H.
    random_state : int, RandomState or Generator, optional
        The seed.

    Returns
    -------
    counts : ndarray of int
    truth : ndarray
        The expected counts.
    """
    total, rng = checks.check_positive(intensity, "intensity"), checks.as_generator(random_state)
    truth = total * _probabilities(shape, rank, rng)
    return rng.poisson(truth), truth


def make_multinomial(
    shape: Sequence[int] = (50, 50, 50),
    rank: int | Sequence[int] = 3,
    *,
    n_draws: int = 1_000_000,
    random_state: types.Seed = None,
) -> tuple[types.Array, types.Array]:
    """Draw multinomial counts from a Tucker tensor of probabilities.

    Parameters
    ----------
    shape : sequence of int, default=(50, 50, 50)
        The length of each mode.
    rank : int or sequence of int, default=3
        The Tucker rank, for all modes or for each.
    n_draws : int, default=1_000_000
        The total count N.
    random_state : int, RandomState or Generator, optional
        The seed.

    Returns
    -------
    counts : ndarray of int
    truth : ndarray
        The expected counts.
    """
    total, rng = checks.check_count(n_draws, "n_draws"), checks.as_generator(random_state)
    chances = _probabilities(shape, rank, rng)
    return rng.multinomial(total, chances.ravel()).reshape(chances.shape), total * chances


def make_approximately_low_rank(
    shape: Sequence[int] = (50, 50, 50),
    *,
    decay: float = 2.0,
    noise: float = 0.0,
    random_state: types.Seed = None,
) -> tuple[types.Array, types.Array]:
    """Make a tensor whose spectra fall as 1, 1, 1, 2^-α, 3^-α, ..., and add white noise.

    Each mode of a standard normal tensor is multiplied by U_t·E_t, with U_t a random orthogonal
    matrix and E_t that spectrum. The paper prints E_t·U_t, which puts all mass in one corner.

    Parameters
    ----------
    shape : sequence of int, default=(50, 50, 50)
        The length of each mode.
    decay : float, default=2.0
        The rate α.
    noise : float, default=0.0
        The standard deviation σ of the noise. The truth has a norm of about 3^(d/2).
    random_state : int, RandomState or Generator, optional
        The seed.

    Returns
    -------
    observed, truth : ndarray
    """
    lengths, rate = _dense_shape(shape), checks.check_positive(decay, "decay", or_zero=True)
    level = checks.check_positive(noise, "noise", or_zero=True)
    rng = checks.as_generator(random_state)
    factors = []
    for length in lengths:
        memory.check_fits((length, length), 24, "A rotation", "Choose shorter axes.")
        basis, triangle = np.linalg.qr(rng.standard_normal((length, length)))
        spectrum = np.maximum(np.arange(length) - 1.0, 1.0) ** -rate
        factors.append(basis * np.sign(np.diag(triangle)) * spectrum)
    return _with_noise(algebra.multi_product(rng.standard_normal(lengths), factors), level, rng)


def _dense_shape(shape: Sequence[int]) -> types.Shape:
    lengths = checks.check_shape(shape)
    memory.check_fits(lengths, 16, "The dense tensors", "Use a TuckerTensor or a FunctionTensor.")
    return lengths


def _normal_parts(
    shape: Sequence[int], rank: int | Sequence[int], rng: np.random.Generator
) -> tuple[types.Array, list[types.Array]]:
    lengths = _dense_shape(shape)
    ranks = decompose.check_attainable(rank, lengths)
    core = rng.standard_normal(ranks)
    return core, [rng.standard_normal(size) for size in zip(lengths, ranks, strict=True)]


def _probabilities(
    shape: Sequence[int], rank: int | Sequence[int], rng: np.random.Generator
) -> types.Array:
    core, factors = _normal_parts(shape, rank, rng)
    tensor = algebra.multi_product(np.abs(core), [np.abs(factor) for factor in factors])
    return tensor / tensor.sum()


def _with_noise(
    truth: types.Array, level: float, rng: np.random.Generator
) -> tuple[types.Array, types.Array]:
    if level == 0:
        return truth.copy(), truth
    observed = rng.normal(0.0, level, truth.shape)
    observed += truth
    return observed, truth
