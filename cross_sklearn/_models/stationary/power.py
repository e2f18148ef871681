"""The power of each series at each frequency, from its periodogram.

Along time, it is averaged over a range of frequencies that widens with them, and keeps sharp peaks.
A field has few frequencies at its longest ranges, so a mixture of round Matérn spectra carries
those, and a smooth factor on it holds directions and drift.
"""

import itertools
import math
from functools import reduce

import numpy as np

from ..._base.types import Array, Shape
from .grid import squared_frequencies, transform, transform_back

_FLOOR = 1e-12  # of the power, in series of variance 1
# Power is averaged within a fraction of the frequency, and at least so many frequencies either way:
# broadly for each series, and narrowly for what they have in common.
_OWN, _COMMON = (0.5, 24), (0.05, 2)
_PEAK, _OWN_PEAK = 3.0, 12.0  # times the power nearby: in the mean of many series, and in one
# The ranges and exponents of the mixture's terms (1 + range²·ω²)^−exponent, beside white noise.
_IN_PLANE = tuple(itertools.product((1, 3, 9, 27), (1.5, 4, 12)))
_ACROSS = ((1, 2), (3, 2), (10, 1))
_BINS, _MIXING_STEPS = 12, 30  # for each factor of e in ω², and steps that fit the weights
_LAGS = 12.0  # nodes, within which a correlation that the mixture lacks is looked for
_SURE = 2.0  # standard errors, at which such a correlation counts half
_SINGLE_RANGE = 1e-9  # of the highest power, the least that single precision can solve for


def smooth_power(periodogram: Array, shape: Shape, n_known: float) -> tuple[Array, Array]:
    """Return the power with its peaks and without them. A series has ``n_known`` values."""
    if len(shape) == 1:
        return _along_time(periodogram + _FLOOR)
    mixture = np.array([_mixture(row + _FLOOR, shape) for row in periodogram])
    lagged = transform_back(np.mean(periodogram / mixture, axis=0, keepdims=True) + 0j, shape)
    squares = (lagged / (lagged[0, 0] + _FLOOR)) ** 2
    lags = [np.minimum(np.arange(p), p - np.arange(p)) / min(_LAGS, p / 5) for p in shape]
    window = reduce(np.multiply.outer, [np.exp(-(x**2) / 2, dtype="f4") for x in lags]).ravel()
    lagged *= window * squares / (squares + _SURE**2 / n_known)
    power = mixture * transform(lagged, shape).real.clip(0.01)
    power = np.maximum(power, _SINGLE_RANGE * power.max(axis=1, keepdims=True))
    return power, power


def _mixture(periodogram: Array, shape: Shape) -> Array:
    """Return the mixture of highest Whittle likelihood, fitted on bins of the frequencies.

    Its terms are round in the plane of the two axes that are most alike in roughness, and products
    of that and a term for each other axis.
    """
    squares = np.ix_(*squared_frequencies(shape))
    block = periodogram.reshape([x.size for x in squares])
    roughness = [math.log(np.mean(block * x, dtype=float)) for x in squares]
    pairs = itertools.combinations(range(len(shape)), 2)
    a, b = min(pairs, key=lambda pair: abs(roughness[pair[0]] - roughness[pair[1]]))
    parts = [(x, _ACROSS) for axis, x in enumerate(squares) if axis not in (a, b)]
    keys, terms = np.zeros((), np.int32), np.ones((1, 1))
    for part, options in [*parts, (squares[a] + squares[b], _IN_PLANE)]:
        bins, numbers = np.unique(np.rint(_BINS * np.log(part.ravel() + 1e-9)), return_inverse=True)
        own = np.array([(1 + r**2 * np.exp(bins / _BINS)) ** -q for r, q in ((0, 1), *options)])
        keys = keys * len(bins) + numbers.astype(np.int32).reshape(part.shape)
        terms = np.kron(terms, own / (own @ np.bincount(numbers))[:, None] * part.size)
    counts, sums = (np.bincount(keys.ravel(), x, terms.shape[1]) for x in (None, periodogram))
    weights = np.full(len(terms), sums.sum() / counts.sum() / len(terms))
    for _ in range(_MIXING_STEPS):
        power = weights @ terms + _FLOOR
        weights *= (terms @ (sums / power**2)) / (terms @ (counts / power))
    return (weights @ terms + _FLOOR).astype(np.float32)[keys.ravel()]


def _along_time(periodogram: Array) -> tuple[Array, Array]:
    """Return the power of each series at each frequency, with its peaks and without them."""
    count = len(periodogram)
    own = np.exp(running_mean(np.log(periodogram), *_OWN))  # a mean of logarithms ignores peaks
    own *= np.minimum(periodogram / own, _OWN_PEAK).mean(axis=1, keepdims=True)
    common = (periodogram / own).mean(axis=0)
    narrow = _COMMON[0], _COMMON[1] + 8 // count  # few series average out less by themselves
    usual = running_mean(np.minimum(common, 2 * _PEAK), *narrow)
    usual = running_mean(np.minimum(common, _PEAK * usual), *narrow)
    peaks = common > _PEAK * (1 + 2 / count) * usual
    usual = running_mean(np.where(peaks, usual, common), *narrow)
    common = np.where(peaks, common, usual)
    own *= running_mean(periodogram / (own * common), *_OWN)
    power = own * common
    power = np.where(peaks | (periodogram > _OWN_PEAK * power), (power + periodogram) / 2, power)
    return power, own * usual


def running_mean(values: Array, fraction: float, least: int) -> Array:
    """Average along the last axis, with triangular weights whose width grows with the index."""
    index = np.arange(values.shape[-1])
    half = np.maximum(np.rint(0.7 * np.maximum(fraction * index, least)).astype(int), 1)
    start, stop = np.maximum(index - half, 0), np.minimum(index + half + 1, len(index))
    for _ in range(2):
        sums = np.zeros((*values.shape[:-1], len(index) + 1))
        np.cumsum(values, axis=-1, out=sums[..., 1:])
        values = (sums[..., stop] - sums[..., start]) / (stop - start) + _FLOOR
    return values
