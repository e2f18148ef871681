"""Outlier detection from leave-one-out residuals, for every family.

A value is an outlier if the other entries predict it far worse than they predict the rest, and its
neighbours do not back it up. Every model asks here, with its own leave-one-out predictions.
If its repeats confirm such a value, the models still leave it out, but the posterior keeps it.
"""

import math

import numpy as np
from scipy.special import ndtri

from .._base.rows import thinned
from .._base.types import Array
from .._tensor.algebra import peak
from .entries import Entries
from .residuals import SAMPLE, ResidualMixture, fit_mixture

_ODDS = 20.0  # by which "outlier" must be likelier before a measurement is set aside
_FEWEST = 16  # residuals from which a distribution can be fitted
_PILE = 0.25  # with this fraction of the values, the least of them is a floor
_ROUNDING = 1e-9  # a residual under this fraction of the largest prediction is no outlier
# Without noise, a fit's own errors follow no distribution. So a residual under this fraction of the
# values' spread is no outlier either, unless it is so many times the median residual.
_SLIGHT, _ABSURD = 0.01, 1e4


def find_outliers(entries: Entries, mean: Array, variance: Array, among: Array) -> Array:
    """Return a mask of the outliers ``among`` some rows.

    ``mean`` and ``variance`` are those of each measurement as predicted without it. The variance
    may be off by a common factor.
    """
    found, among = np.zeros(len(entries), dtype=bool), among & ~_at_floor(entries)
    ratios = ((entries.values - mean) ** 2 / variance)[among]
    if len(ratios) < _FEWEST or _is_binary(entries.values):
        return found
    # The largest of n normal squares is near 2·log(n), and passes that by 6 once in 100 times.
    level = np.median(ratios[thinned(len(ratios), SAMPLE)]) / ndtri(0.75) ** 2
    if ratios.max() <= level * (2 * math.log(len(ratios)) + 6):
        return found
    parts = entries.values[among], mean[among], variance[among]
    found[among] = gross_errors(fit_mixture(*parts), *parts)
    return isolated(entries, found, entries.values - mean)


def gross_errors(noise: ResidualMixture, values: Array, mean: Array, variance: Array) -> Array:
    """Tell which values are far likelier under the mixture's gross term than under the other."""
    squares, scales = (values - mean) ** 2, noise.squared_scale(mean, variance)
    usual = np.median(squares[thinned(len(squares), SAMPLE)])
    slight = min((_SLIGHT * noise.spread) ** 2, _ABSURD**2 * usual)
    far = np.flatnonzero(squares > np.maximum(scales, max(slight, (_ROUNDING * peak(mean)) ** 2)))
    plain, gross = noise.log_densities(squares[far], scales[far])
    found = np.zeros(len(values), dtype=bool)
    found[far] = gross - plain > math.log(_ODDS)
    return found


def has_piles(entries: Entries) -> bool:
    """Tell whether the verdict rests on values that many entries share: a floor, or yes and no."""
    return bool(_at_floor(entries).any()) or _is_binary(entries.values)


def _at_floor(entries: Entries) -> Array:
    """Tell which values are a least one that many share, in all or in their column.

    Dry days are predicted almost exactly, which says nothing of the errors on wet ones.
    """
    mode, sample = entries.column_mode, thinned(len(entries), 5 * SAMPLE)
    is_table = mode is not None and len(sample) >= _FEWEST * entries.shape[mode]
    columns = entries.rows[:, mode] if is_table else np.zeros(len(entries), np.int8)
    floors = np.full(int(columns.max(initial=0)) + 1, np.inf)
    np.minimum.at(floors, columns[sample], entries.values[sample])
    at_floor = entries.values == floors[columns]
    piled = np.bincount(columns[sample], at_floor[sample], len(floors))
    counts = np.bincount(columns[sample], minlength=len(floors))
    return at_floor & (piled > np.maximum(_PILE * counts, 2))[columns]


def _is_binary(values: Array) -> bool:
    """Tell whether the data is yes or no, in which neither answer is a gross error."""
    answers, counts = np.unique(values[thinned(len(values), SAMPLE)], return_counts=True)
    return len(counts) == 2 and (answers[0] == 0 or 20 * counts.min() > counts.sum())


def isolated(entries: Entries, far: Array, residuals: Array) -> Array:
    """Return the mask ``far`` less the rows that belong to a feature, such as a peak.

    In a feature, at least three entries within two steps, and half of those within one, are also
    far from their predictions, and on the same side.
    """
    at = np.flatnonzero(far)
    known, alike = np.zeros((2, 3, len(at)))  # by the distance of the neighbour
    for mode, length in enumerate(entries.shape):
        for step in (-2, -1, 1, 2) if len(at) > 3 and entries.positions[mode] is not None else ():
            beside = entries.rows[at]
            inside = (beside[:, mode] + step >= 0) & (beside[:, mode] + step < length)
            beside[:, mode] += step * inside
            other = entries.locate(beside)
            present = (other >= 0) & inside
            same_side = np.sign(residuals[other]) == np.sign(residuals[at])
            known[abs(step)] += present
            alike[abs(step)] += present & far[other] & same_side
    lone = far.copy()
    # Three outliers in a row happen by chance.
    lone[at] = (alike.sum(axis=0) < 3) | (2 * alike[1] < known[1])
    return lone
