"""The spectrum of a few series, and its estimate from series without gaps.

At the frequency f, the Fourier coefficients of the series have the covariance

    S(f) = diag(a(f)) · C(f) · diag(a(f))ᴴ.

The amplitudes a hold each series' own smoothness, and sharp peaks at the seasons. Their phases
delay each series by a whole number of nodes. The coherence C says how the series move together. It
is complex, so its phases hold the lags that remain, and it is constant within bands that widen with
the frequency. The mean of a series has a flat prior.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import fft

from ..._base.types import Array

_FLOOR = 1e-12  # of the power, in series of variance 1
# Power is averaged within a fraction of the frequency, and at least so many frequencies either way:
# broadly for each series, and narrowly for what they have in common.
_OWN, _COMMON = (0.5, 24), (0.05, 2)
_PEAK, _OWN_PEAK = 3.0, 12.0  # times the power nearby: in the mean of many series, and in one
_BAND_GROWTH, _NARROWEST_BAND = 1.12, 8
# A band's coherence is averaged over so many bands either way, first widely and then narrowly. The
# estimate before counts as so many frequencies for each series.
_POOLING = ((8.0, 0.3), (2.0, 1.5))
_CLEAR_DELAY = 6.0  # standard errors by which the correlation at a delay must beat that at none
_RIDGE = 0.05  # of the variance that the other series leave, which is added to each series


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Series of ``length`` nodes. Band b holds the frequencies from ``edges[b]`` to the next edge.

    ``background`` is the squared amplitudes without their peaks.
    """

    length: int
    amplitudes: Array
    delays: Array
    background: Array
    edges: Array
    coherence: Array

    @cached_property
    def inverse(self) -> Array:
        """The inverse of each band's coherence."""
        return np.linalg.inv(self.coherence)

    @property
    def partial_coherence(self) -> Array:
        """That inverse, scaled to ones on its diagonal."""
        sizes = np.sqrt(np.einsum("bii->bi", self.inverse).real)
        return self.inverse / sizes[:, None] / sizes[..., None]

    @cached_property
    def whitener(self) -> Array:
        """The inverse amplitudes, which also undo the delays, with zero for the mean."""
        inverse = np.arange(self.amplitudes.shape[1]).clip(max=1) / self.amplitudes
        return inverse * _advance(self.delays, self.length)

    def diagonal(self, matrices: Array) -> Array:
        """Return the diagonals of a matrix for each band, as a column for each frequency."""
        return np.repeat(np.einsum("bii->ib", matrices).real, np.diff(self.edges), axis=1)

    def mixed(self, matrices: Array, coefficients: Array) -> Array:
        """Multiply the Fourier coefficients of each band by its matrix."""
        result = np.empty_like(coefficients)
        for matrix, (start, stop) in zip(matrices, pairwise(self.edges), strict=True):
            np.matmul(matrix, coefficients[:, start:stop], out=result[:, start:stop])
        return result

    def precision_times(self, series: Array) -> Array:
        """Apply the inverse of the covariance, in the floating-point type of the series."""
        coefficients = fft.rfft(series)
        whitener = self.whitener.astype(coefficients.dtype, copy=False)
        coefficients *= whitener
        coefficients = self.mixed(self.inverse.astype(coefficients.dtype, copy=False), coefficients)
        coefficients *= whitener.conj()
        return fft.irfft(coefficients, self.length)

    def precision_noise(self, rng: np.random.Generator) -> Array:
        """Return a normal draw whose covariance is that inverse."""
        white = fft.rfft(rng.standard_normal((len(self.amplitudes), self.length)))
        roots = np.linalg.cholesky(self.inverse)
        return fft.irfft(self.mixed(roots, white) * self.whitener.conj(), self.length)


def estimate_spectrum(draws: Sequence[Array]) -> Spectrum:
    """Smooth the mean periodogram of some arrays, each with a row for each series."""
    coefficients = np.array([fft.rfft(draw, norm="ortho") for draw in draws])
    coefficients[..., 0] = coefficients[..., 1]  # the mean says nothing of the spectrum
    power, background = _smooth_power(np.mean(np.abs(coefficients) ** 2, axis=0) + _FLOOR)
    amplitudes, edges = np.sqrt(power), _band_edges(power.shape[1])
    white, length = coefficients / amplitudes, draws[0].shape[1]
    delays = _delays(white.mean(axis=0), length)
    options = [delays, 0 * delays] if delays.any() else [delays]
    found = [_coherence(white * _advance(option, length), edges) for option in options]
    best = np.argmin([np.linalg.slogdet(bands)[1] @ np.diff(edges) for bands in found])  # likeliest
    return Spectrum(length, amplitudes, options[best], background, edges, found[best])


def _delays(white: Array, length: int) -> Array:
    """Return the delay at which each whitened series best matches the sum of those before it.

    Only the signs of the values count. Otherwise any two sudden events would match.
    """
    white = fft.rfft(np.sign(fft.irfft(white, length)))
    delays, earlier = np.zeros(len(white), dtype=np.int64), white[0].copy()
    for k, own in enumerate(white[1:], 1):
        products = fft.irfft(own * earlier.conj(), length)
        best = int(np.argmax(np.abs(products)))
        if abs(products[best]) > abs(products[0]) + _CLEAR_DELAY * products.std():
            delays[k], own = best, own * _advance(np.array([best]), length)[0]
        earlier += np.sign(products[delays[k]]) * own
    return delays


def _advance(delays: Array, length: int) -> Array:
    """Return the factors on Fourier coefficients that move each series back by its delay."""
    factors = np.ones((len(delays), length // 2 + 1), dtype=complex)
    turns = delays[delays != 0, None] * np.arange(factors.shape[1]) / length
    factors[delays != 0] = np.exp(2j * np.pi * turns)
    return factors


def _smooth_power(periodogram: Array) -> tuple[Array, Array]:
    """Return the power of each series at each frequency, with its peaks and without them."""
    count = len(periodogram)
    own = np.exp(_running_mean(np.log(periodogram), *_OWN))  # a mean of logarithms ignores peaks
    own *= np.minimum(periodogram / own, _OWN_PEAK).mean(axis=1, keepdims=True)
    common = (periodogram / own).mean(axis=0)
    narrow = _COMMON[0], _COMMON[1] + 8 // count  # few series average out less by themselves
    usual = _running_mean(np.minimum(common, 2 * _PEAK), *narrow)
    usual = _running_mean(np.minimum(common, _PEAK * usual), *narrow)
    peaks = common > _PEAK * (1 + 2 / count) * usual
    usual = _running_mean(np.where(peaks, usual, common), *narrow)
    common = np.where(peaks, common, usual)
    own *= _running_mean(periodogram / (own * common), *_OWN)
    power = own * common
    power = np.where(peaks | (periodogram > _OWN_PEAK * power), (power + periodogram) / 2, power)
    return power, own * usual


def _running_mean(values: Array, fraction: float, least: int) -> Array:
    """Average along the last axis, with triangular weights whose width grows with the index."""
    index = np.arange(values.shape[-1])
    half = np.maximum(np.rint(0.7 * np.maximum(fraction * index, least)).astype(int), 1)
    start, stop = np.maximum(index - half, 0), np.minimum(index + half + 1, len(index))
    for _ in range(2):
        sums = np.zeros((*values.shape[:-1], len(index) + 1))
        np.cumsum(values, axis=-1, out=sums[..., 1:])
        values = (sums[..., stop] - sums[..., start]) / (stop - start) + _FLOOR
    return values


def _band_edges(count: int) -> Array:
    edges = [0]
    while (edge := max(edges[-1] + _NARROWEST_BAND, int(edges[-1] * _BAND_GROWTH))) < 0.95 * count:
        edges.append(edge)
    return np.array([*edges, count])


def _coherence(white: Array, edges: Array) -> Array:
    """Shrink each band's sum of outer products towards its neighbours', and those towards all.

    Each target is real, so lags have to show in the band itself.
    """
    parts = [np.hstack(list(band)) for band in np.split(white, edges[1:-1], axis=2)]
    sums, counts = np.array([part @ part.conj().T for part in parts]) / len(white), np.diff(edges)
    identity, bands = np.eye(sums.shape[1]), np.arange(len(counts))
    coherence = (sums.sum(axis=0) + len(identity) * identity) / (counts.sum() + len(identity))
    for width, prior in _POOLING:
        weights = np.exp(-(((bands[:, None] - bands) / width) ** 2) / 2)
        prior *= len(identity)
        pooled = np.tensordot(weights, sums, 1) + prior * coherence.real
        coherence = pooled / (weights @ counts + prior)[:, None, None]
    left = 1 / np.einsum("bii->bi", np.linalg.inv(coherence)).real
    return coherence + _RIDGE * left[:, None] * identity
