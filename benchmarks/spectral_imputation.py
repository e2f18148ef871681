"""A peer for series: spectral estimation by repeated imputation on a circle.

The method is that of Guinness (2019), "Spectral density estimation for random fields via periodic
embeddings", *Biometrika* 106, for several series. It shares no code with the package.
"""

import numpy as np
import pandas as pd
from scipy import fft
from scipy.sparse.linalg import LinearOperator, cg

ROUNDS = 12


def straight_lines(table: np.ndarray) -> np.ndarray:
    return pd.DataFrame(table).interpolate(limit_direction="both").to_numpy()


def spectral_imputation(table: np.ndarray) -> np.ndarray:
    """Fill a table of times by series with its mean under a smoothed cross-periodogram."""
    mean, spread, rng = np.nanmean(table, 0), np.nanstd(table, 0), np.random.default_rng(0)
    extra = fft.next_fast_len(int(1.05 * len(table)), real=True) - len(table)
    circle = np.pad((table - mean) / spread, [(0, extra), (0, 0)], constant_values=np.nan)
    gaps, complete = np.isnan(circle), straight_lines(circle).copy()
    for left in reversed(range(ROUNDS)):
        covariances = _cross_spectrum(complete)
        precisions = np.linalg.inv(covariances)
        target = -_filtered(precisions, np.nan_to_num(circle))
        if left:  # a draw, and only in the last round the mean
            target += _filtered(np.linalg.cholesky(precisions), rng.normal(size=circle.shape))
        system, inverse = _on_gaps(precisions, gaps), _on_gaps(covariances, gaps)
        residual, most = target[gaps] - system @ complete[gaps], 30 if left else 150
        complete[gaps] += cg(system, residual, rtol=3e-3, maxiter=most, M=inverse)[0]
    return mean + spread * complete[: len(table)]


def _cross_spectrum(series: np.ndarray) -> np.ndarray:
    """Smooth the mean power narrowly, to keep the seasons, and all else widely."""
    waves, count = fft.rfft(series, axis=0, norm="ortho"), series.shape[1]
    power = _window_means(np.mean(np.abs(waves) ** 2, axis=1), 0.01, 2)[:, None, None] + 1e-9
    matrices = _window_means(np.einsum("fi,fj->fij", waves, waves.conj()) / power, 0.15, 3 * count)
    matrices[:, range(count), range(count)] *= 1.002
    return power * matrices


def _window_means(values: np.ndarray, growth: float, narrowest: int) -> np.ndarray:
    centres = np.arange(len(values))
    reach = np.maximum(growth * centres, narrowest).astype(int)
    low, high = np.clip([centres - reach, centres + reach + 1], 0, len(values))
    totals = np.insert(values.cumsum(axis=0), 0, 0, axis=0)
    return ((totals[high] - totals[low]).T / (high - low)).T


def _filtered(matrices: np.ndarray, series: np.ndarray) -> np.ndarray:
    waves = np.matmul(matrices, fft.rfft(series, axis=0)[:, :, None])
    return fft.irfft(waves.squeeze(2), len(series), axis=0)


def _on_gaps(matrices: np.ndarray, gaps: np.ndarray) -> LinearOperator:
    at, series = np.flatnonzero(gaps), np.zeros(gaps.shape)

    def apply(values: np.ndarray) -> np.ndarray:
        series.put(at, values)
        return _filtered(matrices, series).take(at)

    return LinearOperator((len(at), len(at)), apply, dtype=float)
