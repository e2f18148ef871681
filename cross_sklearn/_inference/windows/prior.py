"""The scale on which the windows' Gaussian processes work, and their prior mean.

That mean is a sum of main effects, which cannot swing in a wide gap as a low-rank fit can. Along
an ordered mode it is smoothed, since errors from slice to slice would make a field look rough.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ..._base.types import Array
from ..._statistics.candidate_scales import scales_by_quantity
from ..._statistics.scale import Scale
from ..._tensor.tucker import TuckerTensor, summed
from ..posterior import Posterior
from .trend import Trend

_SMOOTHING = 3.0  # indices, over which errors average out
_SWEEPS = 3  # of backfitting. The Gaussian process takes up what is left


@dataclass(frozen=True, eq=False)
class Prior:
    """A ``mean`` for the numbers z that ``scale`` makes of the values."""

    scale: Scale
    mean: TuckerTensor


def main_effects(fit: Posterior, trend: Trend) -> list[Prior]:
    """Return a prior for each scale that is worth trying on the entries of the trend's ``fit``.

    Skewed values also get their square root and their logarithm.
    """
    rows = fit.data.rows(~fit.outliers)
    values = trend.scale.at(rows).backward(fit.data.entries.values[~fit.outliers])
    scales = [trend.scale, *scales_by_quantity(np.zeros(len(values), np.int64), values, 1)[1:]]
    return [
        Prior(scale, _backfitted(rows, scale.at(rows).forward(values), trend)) for scale in scales
    ]


def smoothed_trend(trend: Trend) -> Prior:
    """Return the trend itself as a prior. It ties together the parts of a mode without an order."""
    factors = list(map(_smoothed, trend.tensor.factors, trend.is_ordered))
    return Prior(trend.scale, TuckerTensor(trend.tensor.core, factors))


def _smoothed(array: Array, is_ordered: bool) -> Array:
    return gaussian_filter1d(array, _SMOOTHING, 0, mode="nearest") if is_ordered else array


def _backfitted(rows: Array, z: Array, trend: Trend) -> TuckerTensor:
    """Return a constant plus an effect for each slice, fitted to one mode after another."""
    effects, residuals = [np.zeros(length) for length in trend.tensor.shape], z - z.mean()
    for _ in range(_SWEEPS):
        for effect, column, is_ordered in zip(effects, rows.T, trend.is_ordered, strict=True):
            residuals += effect[column]
            parts = residuals, np.ones(len(z))
            sums, counts = (
                _smoothed(np.bincount(column, x, len(effect)), is_ordered) for x in parts
            )
            effect[:] = sums / (counts + 1)  # as if one more entry showed no effect
            residuals -= effect[column]
    effects[0] += z.mean()
    ones, core = [np.ones((len(effect), 1)) for effect in effects], np.ones((1,) * len(effects))
    terms = ([*ones[:t], effect[:, None], *ones[t + 1 :]] for t, effect in enumerate(effects))
    return summed([(1.0, TuckerTensor(core, factors)) for factors in terms])
