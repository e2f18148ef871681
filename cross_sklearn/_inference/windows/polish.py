"""Bringing a low-rank fit to a sample near the fit to all entries, in one pass over the blocks.

The sample's fit is close already, so one Gauss-Newton step is enough. Each row of a factor has its
own normal equations. The core takes what lies in the factors' spans, with the sample's curvature.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.types import Array, Shape
from ..._models.low_rank.normal_equations import slice_grams
from ..._statistics.scale import Scale
from ..._tensor.algebra import multi_product, project, unfold
from ..._tensor.tucker import TuckerTensor
from ..._tensor.windows import box_of
from ..posterior import Posterior
from .trend import Trend

_LARGEST = 2**28  # entries. Beyond, the blocks' sums would take too much memory
_FAR = 5.0  # standard deviations of the noise, beyond which an entry is left out


def polished_trend(
    trend: Trend, fit: Posterior, fraction: float, collect: Callable[[Any], list[Any]]
) -> Trend:
    """Improve the trend of a fit to a fraction of the entries. ``collect`` visits all blocks."""
    if (
        fit.blend.is_exact
        or fraction >= 1
        or trend.tensor.core.size == 0
        or math.prod(trend.tensor.shape) > _LARGEST
    ):
        return trend
    trend = replace(trend, tensor=(tensor := trend.tensor.truncate()))
    sums, factors, inverses = collect(partial(_sums, trend, fit.data.scale.unit)), [], []
    rows = fit.data.rows()
    for mode, factor in enumerate(tensor.factors):
        equations = np.zeros((len(factor), factor.shape[1], factor.shape[1] + 1))
        for corner, parts, _ in sums:
            equations[corner[mode] : corner[mode] + len(parts[mode])] += parts[mode]
        # Each row has a normal prior about its present value, as wide as the rows are.
        grams = equations[..., :-1] + trend.variance * len(factor) * np.eye(factor.shape[1])
        step = np.linalg.solve(grams, equations[..., -1:])[..., 0]
        factors.append(factor + step - factor @ (factor.T @ step))
        inverses.append(np.linalg.pinv(factor[rows[:, mode]].T @ factor[rows[:, mode]] / len(rows)))
    step = (
        multi_product(np.sum([part for *_, part in sums], axis=0), inverses) * fraction / len(rows)
    )
    return replace(trend, tensor=TuckerTensor(tensor.core + step, factors))


def _sums(
    trend: Trend, unit: float, values: Array, mask: Array, corner: Shape
) -> tuple[Shape, list[Array], Array]:
    """Return a block's corner, each mode's normal equations, and the gradient in the core."""
    box, core = box_of(corner, values.shape), trend.tensor.core
    factors = [factor[cut] for factor, cut in zip(trend.tensor.factors, box, strict=True)]
    residuals = trend.scale_in(box).forward(Scale.single(unit).forward(values)) - trend.tensor[box]
    used = np.abs(residuals) < _FAR * math.sqrt(trend.variance)
    residuals, weights, equations = np.where(used, residuals, 0), used.astype(float), []
    for mode in range(values.ndim):
        features = unfold(multi_product(core, factors, skip=mode), mode).T
        grams = slice_grams(unfold(weights, mode), features)
        equations.append(np.dstack([grams, unfold(residuals, mode) @ features]))
    return corner, equations, project(residuals, factors)
