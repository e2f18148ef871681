"""The spectrum of a few series, and its estimate from series without gaps.

At the frequency f, the Fourier coefficients of the series have the covariance

    S(f) = diag(a(f)) · C(f) · diag(a(f))ᴴ.

The amplitudes a hold each series' own smoothness, and sharp peaks at the seasons. Their phases
delay each series by a whole number of nodes. The coherence C says how the series move together. It
is complex, so its phases hold the lags that remain, and it is constant within bands that widen with
the frequency. With several axes there is one band, and no delay. The mean of a series has a flat
prior.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import fft

from ..._base.types import Array, Shape
from .grid import transform, transform_back
from .power import smooth_power

_BAND_GROWTH, _NARROWEST_BAND = 1.12, 8
# A band's coherence is averaged over so many bands either way, first widely and then narrowly. The
# estimate before counts as so many frequencies for each series.
_POOLING = ((8.0, 0.3), (2.0, 1.5))
_CLEAR_DELAY = 6.0  # standard errors by which the correlation at a delay must beat that at none
_EVENTS = 20  # from so many a series shows how it goes with others. Noise has a third of its nodes
_RIDGE = 0.05  # of the variance that the other series leave, which is added to each series


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Series on a grid of this ``shape``. Band b holds the frequencies from ``edges[b]`` on.

    ``background`` is the squared amplitudes without their peaks.
    """

    shape: Shape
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
        inverse = 1 / self.amplitudes
        inverse[:, 0] = 0
        return inverse * _advance(self.delays, self.shape[0]) if self.delays.any() else inverse

    @cached_property
    def _own_precision(self) -> Array | None:
        """The inverse power of each series, if they are independent."""
        if np.any(self.coherence * (1 - np.eye(len(self.delays)))):
            return None
        return (np.abs(self.whitener) ** 2 * self.diagonal(self.inverse)).astype(np.float32)

    @cached_property
    def conditional_powers(self) -> Array:
        """The ``background`` given all other series, and then, if there are any, given none."""
        factors = 1 / self.diagonal(self.inverse), self.diagonal(self.coherence)
        return np.array([self.background * x for x in factors[: 1 + (len(self.delays) > 1)]])

    @cached_property
    def conditional_covariances(self) -> Array:
        """For those cases, the covariance of each series by the distance."""
        scale = math.prod(self.shape) ** -0.5
        return np.array(
            [transform_back(x * (scale + 0j), self.shape) for x in self.conditional_powers]
        )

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
        coefficients = transform(series, self.shape)
        if self._own_precision is not None:
            coefficients *= self._own_precision
            return transform_back(coefficients, self.shape)
        whitener = self.whitener.astype(coefficients.dtype, copy=False)
        coefficients *= whitener
        coefficients = self.mixed(self.inverse.astype(coefficients.dtype, copy=False), coefficients)
        coefficients *= whitener.conj()
        return transform_back(coefficients, self.shape)

    def precision_noise(self, rng: np.random.Generator) -> Array:
        """Return a normal draw whose covariance is that inverse."""
        white = rng.standard_normal((len(self.delays), math.prod(self.shape)), np.float32)
        roots = np.linalg.cholesky(self.inverse).astype(np.complex64)
        coefficients = self.mixed(roots, transform(white, self.shape)) * self.whitener.conj()
        return transform_back(coefficients, self.shape)

    def draw(self, rng: np.random.Generator) -> Array:
        """Return series that have this spectrum, and a mean of zero."""
        white = rng.standard_normal((len(self.delays), math.prod(self.shape)), np.float32)
        roots = np.linalg.cholesky(self.coherence)
        coefficients = transform(white.astype(self.amplitudes.dtype, copy=False), self.shape)
        coefficients = self.mixed(roots.astype(coefficients.dtype), coefficients)
        coefficients *= self.amplitudes**2 * self.whitener.conj()
        return transform_back(coefficients, self.shape)


def estimate_spectrum(
    draws: Sequence[Array],
    gaps: Array,
    shape: Shape,
    are_linked: bool = True,
    known_delays: Array | None = None,
) -> Spectrum:
    """Smooth the mean periodogram of some arrays, whose ``gaps`` hold draws.

    The delays are searched for, unless they are given.
    """
    coefficients = np.array([transform(draw, shape) for draw in draws])
    coefficients[..., 0] = coefficients[..., 1]  # the mean says nothing of the spectrum
    periodogram = np.mean(coefficients.real**2 + coefficients.imag**2, axis=0)
    power, background = smooth_power(periodogram, shape, int(np.sum(~gaps)))
    amplitudes, count, delays = np.sqrt(power), power.shape[1], np.zeros(len(gaps), np.int64)
    edges = _band_edges(count) if len(shape) == 1 else np.array([0, count])
    if len(gaps) == 1 or not are_linked:
        coherence = np.tile(np.eye(len(gaps)), (len(edges) - 1, 1, 1))
        return Spectrum(shape, amplitudes, delays, background, edges, coherence)
    white = coefficients / amplitudes
    links, options = _links(transform_back(white[-1].copy(), shape), gaps), [(delays, white)]
    if known_delays is not None and known_delays.any():
        options = [(known_delays, white * _advance(known_delays, shape[0]))]
    elif (
        known_delays is None
        and len(shape) == 1
        and (delays := _delays(white.mean(axis=0), shape[0])).any()
    ):
        options.append((delays, white * _advance(delays, shape[0])))
    found = [_coherence(moved, edges) * links for _, moved in options]
    misfits = [np.linalg.slogdet(bands)[1] @ np.diff(edges) for bands in found if len(found) > 1]
    best = int(np.argmin(misfits or [0]))
    coherence = found[best] if len(shape) == 1 else found[best].real
    return Spectrum(shape, amplitudes, options[best][0], background, edges, coherence)


def _links(innovations: Array, gaps: Array) -> Array:
    """Return the factor on the coherence of each pair, which is under 1 if one has few events.

    A counter or a set point moves in a few jumps, perhaps only within its gaps. A jump would match
    whatever the others happen to do then. The events are counted as Kish counts a weighted sample.
    """
    squares = innovations.astype(float) ** 2
    events = np.sum(squares * ~gaps, axis=1) ** 2 / (np.sum(squares**2, axis=1) + 1e-300)
    needed = np.minimum(np.sum(~gaps, axis=1) ** 2 / (10 * gaps.shape[1]), _EVENTS)
    factors = np.minimum(events / needed, 1)
    return np.maximum(np.outer(factors, factors), np.eye(len(gaps)))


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
