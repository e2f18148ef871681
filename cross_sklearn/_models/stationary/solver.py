"""The gaps of series given their known values, under a spectrum.

With Q the inverse covariance, the mean at the gaps g solves Q_gg·x_g = −Q_gk·x_k. Conjugate
gradients solve that, with two Fourier transforms for each product with Q.

Along time, the preconditioner is the same system for an autoregression of each series alone, which
is banded. Where all series have a gap, it also takes into account that they move together. With
several axes, it is the cube root of the covariance. The covariance itself suits only the middle
of a wide gap, and no preconditioner only a gap of one node.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from scipy import fft
from scipy.linalg import cho_solve_banded, cholesky_banded

from ..._base.types import Array, Shape
from ..._statistics.solvers import conjugate_gradients
from .grid import transform, transform_back
from .spectrum import Spectrum

_ROOT = 1 / 3
_LONG = 64  # nodes along an axis, from which the broad part is solved on half of them
_ORDER = 8  # of the autoregressions
# The squared error at which the steps end, as a fraction of the posterior variance, and the most
# steps. A field with more nodes gets fewer in proportion, down to a sixth, and at least a few.
_FOR_MEAN, _FOR_DRAW, _LARGE, _FEWEST_STEPS = (1e-5, 100), (5e-2, 15), 2**17, 7
_FOR_ERROR, _ROUGH_STEPS = (1e-2, 10), 8  # the same for a draw of the error, and its broad part
_BROAD_STEPS, _BROAD_POWER = 30, 0.55  # for the broad part, and the power of its preconditioner


class GapSolver:
    """The system for the ``gaps`` of series under a ``spectrum``.

    An ``earlier`` one for the same gaps lends its preconditioner, which need not be up to date.
    """

    def __init__(self, spectrum: Spectrum, gaps: Array, earlier: "GapSolver | None" = None) -> None:
        self._spectrum, self._gaps, self._is_field = spectrum, gaps, len(spectrum.shape) > 1
        self._precondition: Callable[[Array], Array]
        # A field's vectors hold all nodes, with zero at the known ones, which spares copying.
        self._at = None if self._is_field else np.flatnonzero(gaps)
        if self._is_field:
            self._precondition = partial(self._on_gaps, _root_of_covariance(spectrum))
        else:
            self._precondition = (
                earlier._precondition if earlier else _autoregressions(spectrum, gaps)
            )

    def mean(self, series: Array, effort: float = 1.0) -> Array:
        """Return the series with the posterior mean at their gaps, starting from what those hold.

        With more ``effort``, the solve goes on longer.
        """
        return self._solved(series, 0.0, effort, *_FOR_MEAN)

    def draw(self, series: Array, rng: np.random.Generator) -> Array:
        """Return the same with a posterior draw. The start should be an earlier draw."""
        return self._solved(series, self._spectrum.precision_noise(rng), 1.0, *_FOR_DRAW)

    def error(self, rng: np.random.Generator) -> Array:
        """Return a draw of the mean's error: series from the spectrum, less their own estimate."""
        start = truth = self._spectrum.draw(rng)
        if self._is_field:
            start = broad_part(self._spectrum, truth, self._gaps, _ROUGH_STEPS)
        return truth - self._solved(start, 0.0, 1.0, *_FOR_ERROR)

    def _packed(self, nodes: Array) -> Array:
        return (
            np.multiply(nodes, self._gaps, out=nodes) if self._at is None else nodes.take(self._at)
        )

    def _unpacked(self, vector: Array, dtype: Any) -> Array:
        if self._at is None:
            return vector
        nodes = np.zeros(self._gaps.shape, dtype)
        nodes.ravel()[self._at] = vector
        return nodes

    def _on_gaps(self, operator: Callable[[Array], Array], direction: Array) -> Array:
        image = self._packed(operator(self._unpacked(direction, np.float32)))
        return image.astype(direction.dtype, copy=False)

    def _solved(
        self, series: Array, noise: Array | float, effort: float, tolerance: float, steps: int
    ) -> Array:
        times, least = self._spectrum.precision_times, tolerance / effort**2 * self._gaps.sum()
        gradient = self._packed(noise - times(series)).astype(series.dtype, copy=False)
        if self._is_field:
            fraction = np.clip(_LARGE / series.size, 1 / 6, 1)
            steps = max(round(effort * steps * fraction), _FEWEST_STEPS)
        change, multiply = np.zeros_like(gradient), partial(self._on_gaps, times)
        list(
            islice(
                conjugate_gradients(change, gradient, multiply, self._precondition, least), steps
            )
        )
        return series + self._unpacked(change, series.dtype)


def broad_part(spectrum: Spectrum, series: Array, gaps: Array, steps: int = _BROAD_STEPS) -> Array:
    """Return fields whose gaps hold the mean as if the known values had much more noise.

    ``GapSolver`` works inwards from the edge of a gap, so this is its start. With x = S^½·u, the
    system (I + S^½·W·S^½)·u = S^½·W·y settles the broadest components first. Its noise 1 / W lies
    half way, in logarithms, between the power of the broadest and that of the finest.
    """
    power, whole = spectrum.amplitudes**2, spectrum.shape
    finest, broadest = 1 / np.mean(1 / power, axis=1), np.average(power, 1, power)
    centres = np.mean(series, axis=1, keepdims=True, where=~gaps)
    weights = ~gaps / np.sqrt(finest * broadest)[:, None]
    shape, nodes, kept = _coarser(whole)
    weights, weighted = (
        np.array([np.bincount(nodes, row, math.prod(shape)) for row in x], np.float32)
        for x in (weights, weights * (series - centres))
    )
    ratio = math.sqrt(math.prod(shape) / math.prod(whole))
    amplitudes = ratio * spectrum.amplitudes[:, kept]
    gains = (1 + weights.mean(axis=1, keepdims=True) * amplitudes**2) ** -_BROAD_POWER
    # A coefficient also stands for its mirror image, which the real transform leaves out.
    mirrored = np.where(2 * np.arange(shape[-1] // 2 + 1) % shape[-1], 2**0.5, 1).astype("f4")
    mirrored = np.resize(mirrored, len(kept))
    out, back = amplitudes / mirrored, amplitudes * mirrored

    def multiply(u: Array) -> Array:
        return u + back * transform(weights * transform_back(out * u, shape), shape)

    u = np.zeros_like(target := back * transform(weighted, shape))
    list(islice(conjugate_gradients(u, target, multiply, gains.__mul__, 0), steps))
    coefficients = np.zeros(power.shape, u.dtype)
    coefficients[:, kept] = out * u / ratio
    return np.where(gaps, transform_back(coefficients, whole) + centres, series)


def _coarser(whole: Shape) -> tuple[Shape, Array, Array]:
    """Return a grid with half the nodes along each long axis, which will do for the broad part.

    Also return its nearest node for each of the whole grid, and which of those frequencies it has.
    """
    shape = tuple(p if p < _LONG else fft.next_fast_len(p // 2, True) for p in whole)
    nodes = [
        np.rint(np.arange(p) * m / p).astype(int) % m for p, m in zip(whole, shape, strict=True)
    ]
    waves = [np.rint(fft.fftfreq(m) * m).astype(int) for m in shape[:-1]]
    waves, halves = [*waves, np.arange(shape[-1] // 2 + 1)], (*whole[:-1], whole[-1] // 2 + 1)
    kept = np.ravel_multi_index(np.ix_(*waves), halves, "wrap")
    return shape, np.ravel_multi_index(np.ix_(*nodes), shape).ravel(), kept.ravel()


def _root_of_covariance(spectrum: Spectrum) -> Callable[[Array], Array]:
    """Return the product with that root, in the units of a variance."""
    variances = 1 / np.mean(spectrum.amplitudes**-2, axis=1, keepdims=True)
    gains = variances * (spectrum.amplitudes**2 / variances) ** _ROOT
    mixing = _mixing(spectrum, np.ones(len(gains))).astype(np.float32)

    def times(rows: Array) -> Array:
        coefficients = transform(mixing @ rows if len(rows) > 1 else rows, spectrum.shape)
        rows = transform_back(np.multiply(coefficients, gains, out=coefficients), spectrum.shape)
        return mixing @ rows if len(rows) > 1 else rows

    return times


def _autoregressions(spectrum: Spectrum, gaps: Array) -> Callable[[Array], Array]:
    order = min(_ORDER, gaps.shape[1] // 2)
    power = spectrum.amplitudes**2 / spectrum.diagonal(spectrum.inverse)
    covariances = fft.irfft(power, gaps.shape[1])[:, : order + 1]
    covariances[:, 0] *= 1 + 1e-10
    lags = np.arange(order + 1)
    systems = covariances[:, np.abs(lags[:, None] - lags)]
    weights = np.linalg.solve(systems, np.eye(order + 1, 1)[None])[..., 0]
    # For each series, the precision between two nodes by their distance, and zero beyond the order.
    taps = np.zeros((len(gaps), order + 2))
    for lag in lags:
        taps[:, lag] = np.sum(weights[:, lag:] * weights[:, : order + 1 - lag], 1) / weights[:, 0]
    taps[:, 0] *= 1 + 1e-9
    series, nodes = np.nonzero(gaps)
    nodes = nodes + series * (gaps.shape[1] + order)
    bands = np.zeros((order + 1, len(nodes)), order="F")
    for shift in range(min(order + 1, len(nodes))):
        count = len(nodes) - shift
        distances = np.minimum(nodes[shift:] - nodes[:count], order + 1)
        bands[shift, :count] = taps[series[:count], distances]
    root = cholesky_banded(bands, lower=True, overwrite_ab=True, check_finite=False)
    places = np.zeros(gaps.shape, dtype=np.int64)
    places[gaps] = np.arange(len(nodes))
    empty, mixing = places[:, gaps.all(axis=0)], _mixing(spectrum, np.sqrt(taps[:, 0]))

    def precondition(residual: Array) -> Array:
        residual = residual.copy()
        residual[empty] = mixing.T @ residual[empty]
        solved = cho_solve_banded((root, True), residual, overwrite_b=True, check_finite=False)
        solved[empty] = mixing @ solved[empty]
        return solved

    return precondition


def _mixing(spectrum: Spectrum, precisions: Array) -> Array:
    """Return a root of how the series move together, relative to how freely each moves alone."""
    values, vectors = np.linalg.eigh(spectrum.partial_coherence.real.mean(axis=0))
    return (vectors / np.sqrt(values)) @ vectors.T * precisions / precisions[:, None]
