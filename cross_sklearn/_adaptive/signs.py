"""What a few fibers, or a small block, reveal about the kind of data that they come from.

An arm is a matrix whose columns are whole fibers of one mode.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._base.types import Array, Shape
from .._tensor.algebra import peak, unfold, unit_of
from .._tensor.decompose import hosvd
from .._tensor.spectra import left_singular

_SLOW, _SOON = 0.45, 7  # a mean ratio of neighbouring singular values, over so many steps
_SHORTEST = 12  # a shorter mode cannot show that it is spatial
_ROUGHEST = 1.3  # of an image's modes. An unordered one of 40 indices is under it once in 100
_ALIKE = 0.03  # slices that beat their neighbours so clearly are worth learning from
_SMOOTH_RATIO = 0.3  # it is 10 for white noise, and 6 for a random walk


def is_image(body: Array, arms: Sequence[Array]) -> bool:
    """Tell whether the data is smooth in every mode, yet no formula, with slices that differ."""
    long = [arm for arm in arms if len(arm) > _SHORTEST]  # one may be short, as for colours
    if len(long) < max(len(arms) - 1, 2) or all(map(is_noise_free, long)):
        return False
    if max(map(_roughness, long)) > _ROUGHEST:
        return False
    return not any(slices_agree(body, mode) for mode in range(body.ndim))


def has_cycle(arm: Array, longest: float) -> bool:
    """Tell whether the fibers repeat within so many indices, and at least four times.

    Then their variogram, which otherwise rises with the lag, falls back to under half its height.
    """
    lags = range(1, min(math.ceil(longest), len(arm) // 4) + 1)
    variogram = np.array([np.sum((arm[lag:] - arm[:-lag]) ** 2) / (len(arm) - lag) for lag in lags])
    return bool(np.any(2 * variogram < np.maximum.accumulate(variogram)))


def slices_agree(body: Array, mode: int) -> bool:
    """Tell whether the slices of a mode predict each other far better than neighbours do."""
    count = body.shape[mode]
    return count > 2 and body.size > _SHORTEST * count and _unexplained(unfold(body, mode)) < _ALIKE


def _unexplained(slices: Array) -> float:
    """Return the error of regressing each slice on the others, over that of taking a neighbour."""
    steps = np.sum(np.diff(slices, axis=0) ** 2, axis=1)
    slices = slices[slices.any(axis=1)]
    if not 1 < len(slices) < slices.shape[1]:
        return float(len(slices) > 1)
    gram = slices @ slices.T
    left = 1 / np.linalg.inv(gram + 1e-12 * np.trace(gram) * np.eye(len(gram))).diagonal()
    left *= slices.shape[1] / (slices.shape[1] - len(slices) + 1)
    return float(np.median(left) / (np.median(steps) + 1e-200))


def variance_left(body: Array, ranks: Shape) -> float:
    """Return the fraction of a block's variance that these ranks leave, taking gaps as zeros."""
    body = np.nan_to_num(body) / unit_of(peak(body))
    left = np.sum(body**2) - np.sum(hosvd(body, ranks)[0] ** 2)
    return float(left / (body.size * body.var() + 1e-12))


def is_noise_free(fibers: Array, every_fiber: bool = False) -> bool:
    """Tell whether third differences are far smaller than first ones, as in a smooth function.

    That must hold for half of the fibers, or for every one.
    """
    third, first = (np.sum(np.diff(fibers, n, axis=0) ** 2, axis=0) for n in (3, 1))
    return bool((np.max if every_fiber else np.median)(third / (first + 1e-200)) < _SMOOTH_RATIO)


def decays_slowly(arm: Array) -> bool:
    """Tell whether the singular values soon level off, as a smooth function's do not."""
    values = left_singular(arm)[1][1 : _SOON + 1]  # the first is often just the mean
    return len(values) > 1 and bool(values[-1] > values[0] * _SLOW ** (len(values) - 1))


def looks_like_measurements(arm: Array) -> bool:
    """Tell whether the spectrum levels off, or the fibers are smooth with noise on top.

    The second sign shows even in a single fiber, which has no spectrum.
    """
    noisy_series = len(arm) > _SHORTEST and is_smooth(arm) and not is_noise_free(arm)
    return noisy_series or decays_slowly(arm)


def is_smooth(arm: Array) -> bool:
    """Tell whether neighbouring indices are alike."""
    return _roughness(arm) < 1


def _roughness(arm: Array) -> float:
    """Return the variance of the steps over that of the values. For unordered indices it is 2."""
    spread = float(np.sum((arm - arm.mean(axis=0)) ** 2))
    return float(np.sum(np.diff(arm, axis=0) ** 2)) / spread if spread else math.inf
