"""The variance of a least-squares fit, by Laplace's approximation.

An entry's variance is jᵀ·H⁻¹·j, with j its gradient in the parameters. H is taken as block
diagonal: one block for each row of each factor, and one for the core.
"""

import numpy as np

from ..._base.types import Array
from ..._statistics.draws import Draws
from ..._statistics.solvers import symmetric_root
from ..._tensor import evaluate
from ..._tensor.products import fiber_features
from .least_squares import TuckerFit, core_inverses
from .normal_equations import quadratic

_MOST_LEVERAGE = 1 - 1e-6


def leave_one_out(fit: TuckerFit) -> tuple[Array, Array]:
    """Return the mean and variance of each measurement, as the others predict it."""
    sampling, entries = fit.sampling, fit.sampling.entries
    ratio = np.zeros(len(entries))  # the variance of the prediction, over that of the noise
    if fit.core.size:
        parts = [_core_part(fit, core_inverses(fit), entries.rows)]
        for mode in range(fit.core.ndim):
            features = sampling.features(fit.core, fit.factors, mode)
            parts.append(sampling.quadratic(features, fit.inverse_grams(mode, features), mode))
        for part in parts:
            ratio += np.abs(part) / (1 - np.minimum(fit.weights * part, _MOST_LEVERAGE))
    own = 1 / np.where(entries.weights > 0, entries.weights, 1)
    return entries.values - fit.residuals * (1 + fit.weights * ratio), fit.variance * (own + ratio)


class Laplace:
    """The blocks of H⁻¹."""

    def __init__(self, fit: TuckerFit) -> None:
        self._fit, self._core = fit, core_inverses(fit)
        modes = range(fit.core.ndim if fit.core.size else 0)
        self._rows = [
            fit.inverse_grams(t, fit.sampling.features(fit.core, fit.factors, t)) for t in modes
        ]

    def _features(self, rows: Array, mode: int) -> Array:
        return fiber_features(
            self._fit.core, self._fit.factors, mode, np.delete(rows, mode, axis=1)
        )

    def variance(self, rows: Array) -> Array:
        """Return the variance of entries."""
        total, each = _core_part(self._fit, self._core, rows), np.arange(len(rows))
        for mode, inverses in enumerate(self._rows):
            total += np.abs(quadratic(self._features(rows, mode), each, inverses, rows[:, mode]))
        return self._fit.variance * total

    def covariance(self, rows: Array) -> Array:
        """Return the covariance of entries, over the noise variance."""
        total = np.ones((len(rows), len(rows)))
        for factor, inverse, column in zip(self._fit.factors, self._core, rows.T, strict=True):
            total *= factor[column] @ inverse @ factor[column].T
        for mode, inverses in enumerate(self._rows):
            features, column = self._features(rows, mode), rows[:, mode]
            turned = np.einsum("nrs,ns->nr", inverses[column], features)
            total += (column[:, None] == column) * (turned @ features.T)
        return total

    def errors(self, rows: Array, draws: Draws) -> Array:
        """Return draws of the errors of new measurements, over the noise's standard deviation."""
        fit, total = self._fit, draws.white(len(rows))
        for mode, inverses in enumerate(self._rows):
            features, roots = self._features(rows, mode), symmetric_root(inverses)
            for draw in total:
                changes = np.einsum("prs,ps->pr", roots, draws.rng.standard_normal(roots.shape[:2]))
                draw += np.einsum("nr,nr->n", changes[rows[:, mode]], features)
        factors = [f @ symmetric_root(x) for f, x in zip(fit.factors, self._core, strict=True)]
        for draw in total:
            draw += evaluate.entries(draws.rng.standard_normal(fit.core.shape), factors, rows)
        return total


def _core_part(fit: TuckerFit, inverses: list[Array], rows: Array) -> Array:
    part = np.ones(len(rows))
    for factor, inverse, column in zip(fit.factors, inverses, rows.T, strict=True):
        part *= np.einsum("pr,pr->p", factor @ inverse, factor)[column]
    return part
