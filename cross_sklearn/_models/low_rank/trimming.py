"""Freeing a slice that has bent to its outliers, by least trimmed squares from random subsets.

A slice with few entries, some of them gross, can fit those and miss the true ones. Reweighting
cannot leave that optimum. So each such row u of a factor is chosen anew to minimise

    Σ min(w·r² / σ², cap) + (ν + rank)·log(1 + uᵀ·S⁻¹·u / ν),

where S is the second moment of the other rows. Under this prior a large slice may be real.
"""

import numpy as np
from scipy.special import ndtri

from ..._tensor.products import fiber_features
from .least_squares import TuckerFit

#: A larger core stands for a decaying spectrum, and a fit to that is not worth its last digits.
SMALL_CORE = 6**3
_CAP = 16.0  # four standard deviations
_FREEDOM = 8.0  # ν
_SUBSETS = 60  # with 4 of 10 entries gross and rank 3, all miss once in 50,000 times
_PER_COMPONENT = 10  # a slice with more entries than so many for each component cannot bend
_MOST_SLICES = 200  # in a mode


def refit_bent_slices(fit: TuckerFit) -> TuckerFit:
    """Return the fit with such rows replaced, or the same object if there is none to replace."""
    entries = fit.sampling.entries
    used, factors = entries.weights > 0, list(fit.factors)
    squares = entries.weights * fit.residuals**2
    variance = max(np.quantile(squares[used], 0.7) / ndtri(0.85) ** 2, fit.rounding)
    gross, rng, changed = squares > 2 * _CAP * variance, np.random.default_rng(0), False
    if not (0 < fit.core.size <= SMALL_CORE and gross.any()):
        return fit
    for mode, rank in enumerate(fit.core.shape):
        counts, misses = (entries.slice_sums(marks, mode) for marks in (used, gross))
        moments = factors[mode].T @ factors[mode] + np.eye(rank) / 100
        leverages = np.einsum("pr,rp->p", factors[mode], np.linalg.solve(moments, factors[mode].T))
        misses += leverages * len(counts) > 2 * _CAP * (1 - leverages)
        bent = np.flatnonzero((misses > 0) & (counts > rank) & (counts <= _PER_COMPONENT * rank))
        factors[mode] = factors[mode].copy()
        for index in bent[np.argsort(-misses[bent], kind="stable")][:_MOST_SLICES]:
            at = np.flatnonzero(used & (entries.rows[:, mode] == index))
            roots = np.sqrt(entries.weights[at] / variance)
            others = np.delete(entries.rows[at], mode, axis=1)
            features = fiber_features(fit.core, factors, mode, others) * roots[:, None]
            values = entries.values[at] * roots
            row = factors[mode][index]
            prior = np.linalg.inv(moments - np.outer(row, row)) * len(counts)
            inside = rng.random((_SUBSETS, len(at))).argsort(axis=1) < rank
            for _ in range(2):
                grams = np.einsum("sn,ni,nj->sij", inside, features, features)
                grams += prior + 1e-13 * np.sum(features**2) * np.eye(rank)
                rows = np.linalg.solve(grams, (inside * values @ features)[..., None])[..., 0]
                inside = (values - rows @ features.T) ** 2 < _CAP
            rows = np.vstack([row, rows])
            costs = np.minimum((values - rows @ features.T) ** 2, _CAP).sum(axis=1)
            costs += (_FREEDOM + rank) * np.log1p(np.sum(rows @ prior * rows, axis=1) / _FREEDOM)
            if costs.min() < costs[0] - _CAP / 4:
                factors[mode][index], changed = rows[costs.argmin()], True
    return TuckerFit(fit.sampling, fit.weights, fit.core, factors) if changed else fit
