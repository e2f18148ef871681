"""The scales that are worth trying on some values. Held-out entries choose among them.

``safe_scale`` and ``linear_scale`` serve all models at once, and keep a low rank low. The others
standardise the values, and may take their roots or logarithms, for a model that wants them normal.
"""

import math
from dataclasses import replace

import numpy as np

from .._base.rows import group_rows, thinned
from .._base.types import Array
from .._tensor.algebra import peak, unit_of
from .._tensor.spectra import RANK_TOLERANCE
from .entries import MODEST_SIZE, Entries
from .scale import LARGEST, Scale, raised

#: So many values fix a quantile to a fraction of a percent.
QUANTILE_SAMPLE = 20_000
_TAIL = 0.1  # the fraction at each end that quantiles ignore, so that outliers cannot move them
_SKEW = 1.5  # the upper half of skewed values is so many times as wide as the lower
_FARTHEST = 1000.0  # spreads from zero. Beyond that, the models would lose digits to the origin
#: From so many values, on average, a quantity can have a scale of its own.
FEWEST_VALUES = 20


def safe_scale(values: Array) -> Scale:
    """Return the scale that brings the usual values near 1 by a power of two, which rounds nothing.

    It also leaves room for the largest, unless that is absurdly far above the next below it.
    """
    sizes = np.abs(values)
    usual = float(
        np.quantile(sizes[thinned(len(sizes), QUANTILE_SAMPLE)], 1 - _TAIL, method="higher")
    )
    large = np.append(usual, np.sort(sizes[sizes / LARGEST > usual]))
    if len(large) > 1 and usual:
        large[0] = sizes[sizes < large[1]].max()
    top = large[np.argmax(np.append(large[1:] / LARGEST > large[:-1], True))]
    return Scale.single(unit_of(max(usual, top / LARGEST) if usual else peak(values)))


def median_and_spread(values: Array) -> tuple[float, float, float]:
    """Return the median, the range of the middle 80%, and the mean distance from the median.

    The last two are zero for values that differ only by rounding. Nothing overflows.
    """
    halves = np.sort(values[thinned(len(values), QUANTILE_SAMPLE)]) / 2
    cut, middle = math.ceil(_TAIL * (len(halves) - 1)), halves[len(halves) // 2]
    sizes = np.array(
        [halves[-1 - cut] - halves[cut], np.sum(np.abs(halves - middle) / len(halves))]
    )
    spread, distance = 2 * np.minimum(sizes, 1e307) * (sizes > RANK_TOLERANCE * abs(middle))
    return 2 * middle, spread, distance


def origins(medians: Array, spreads: Array, distances: Array) -> Array:
    """Return zero, or for values that are very far from it, the nearest origin that is not.

    That is their median itself if most of them equal it, as on a plain background, but not all.
    """
    excess = np.where(
        spreads, np.maximum(np.abs(medians) / _FARTHEST - spreads, 0) * _FARTHEST, np.abs(medians)
    )
    return np.sign(medians) * excess * (distances > 0)


def linear_scale(values: Array) -> Scale:
    """Return ``safe_scale`` about such an origin."""
    centre = origins(*np.array(median_and_spread(values))[:, None])
    return replace(safe_scale(values / 2 - centre / 2 if centre else values), centres=centre)


def standardising_scales(entries: Entries) -> list[Scale]:
    """Return the scales on which the values may look like draws from a Gaussian process.

    The first only shifts and stretches them. Its centre is the usual value nearest to zero, so a
    product of a size for each slice, as in counts, stays a product. Skewed values also get their
    square root and their logarithm. Quantities get a mean each, and a matrix's columns a power too.
    """
    used = np.flatnonzero(entries.weights)
    used = used[thinned(len(used), QUANTILE_SAMPLE)]
    values, is_modest, scales = entries.values[used], entries.size <= MODEST_SIZE, []
    floor, ceiling = _limits(entries.values, 2.0)[:, None]
    for power in _powers_for(values, floor[0]) if is_modest else (1.0,):
        z = raised(values, np.array(power), floor)
        low, high = _quantiles(z, _TAIL, 1 - _TAIL)
        centre = np.clip([0.0], low - (high - low) / 2, high + (high - low) / 2)
        centre = centre if power else np.median(z, keepdims=True)
        scales.append(Scale(robust_rms(z - centre), centre, 0, np.array([power]), floor, ceiling))
    if (mode := entries.column_mode) is not None:
        column, length = entries.rows[used, mode], entries.shape[mode]
        each = scales_by_quantity(column, values, length, mode)
        centres = each[0].centres
        scales.append(Scale(robust_rms(values - centres[column]), centres, mode))
        scales += (
            each[1:]
            if is_modest and entries.is_matrix and len(used) >= FEWEST_VALUES * length
            else []
        )
    return scales


def scales_by_quantity(quantities: Array, values: Array, count: int, mode: int = 0) -> list[Scale]:
    """Return scales that standardise each of ``count`` quantities, given whose each value is.

    The first is linear. If some quantities are skewed, the next takes their square roots. If some
    of those are positive too, the last takes their logarithms.
    """
    (units, powers), limits = np.ones((2, 3, count)), np.ones((2, count))
    centres = np.full((3, count), np.median(values[thinned(len(values), QUANTILE_SAMPLE)]))
    for group in group_rows(quantities):
        index, own = quantities[group[0]], values[group[thinned(len(group), QUANTILE_SAMPLE)]]
        limits[:, index] = _limits(values[group], 0.5 if count > 1 else 2.0)
        for k, power in enumerate(_powers_for(own, limits[0, index])):
            z = own if power == 1 else raised(own, np.array(power), limits[0, index])
            centre = z.clip(*_quantiles(z, _TAIL, 1 - _TAIL)).mean()
            unit = max(robust_rms(z - centre, 0.0)[0], 1e-12 * abs(centre), 1e-100)
            powers[k:, index], centres[k:, index], units[k:, index] = power, centre, unit
    distinct = [k for k in range(3) if k == 0 or np.any(powers[k] != powers[k - 1])]
    return [Scale(units[k], centres[k], mode, powers[k], *limits) for k in distinct]


def _limits(values: Array, reach: float) -> Array:
    """Return a floor at half the least value, and a ceiling so many ranges above the greatest.

    A hidden peak of log-normal data may be twice as high as any known. But one column of several
    can seem skewed by chance, and gets less room.
    """
    low, high = values.min(), values.max()
    return np.array([low / 2, high + reach * (high - low)])


def _powers_for(values: Array, floor: float) -> tuple[float, ...]:
    """Return the powers that are worth trying on the values of a quantity."""
    low, middle, high = _quantiles(values, _TAIL, 0.5, 1 - _TAIL)
    skewed = low >= 0 and high - middle > _SKEW * (middle - low) and high > 2 * low
    return (1.0,) if not skewed else (1.0, 0.5, 0.0) if floor > 0 else (1.0, 0.5)


def robust_rms(deviations: Array, least: float = 1e-14) -> Array:
    """Return a root mean square that outliers cannot inflate much, as the one unit of a scale."""
    sizes = np.abs(deviations)
    limit = 5 * _quantiles(sizes, 1 - _TAIL)[0] or np.inf
    return np.maximum(np.sqrt(np.mean(np.minimum(sizes, limit) ** 2, keepdims=True)), least)


def _quantiles(values: Array, *fractions: float) -> Array:
    """Do what ``np.quantile`` does, whose overhead would dominate among thousands of quantities."""
    return np.interp(fractions, np.arange(len(values)) / max(len(values) - 1, 1), np.sort(values))
