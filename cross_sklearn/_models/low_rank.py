"""The model for an exact rank: a Tucker tensor in white noise, fitted by robust least squares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.types import Array
from .._tensor.algebra import tucker_dof
from .._tensor.spectra import weakest
from .._tensor.tucker import TuckerTensor
from .entries import Entries
from .laplace import Laplace, left_out
from .least_squares import Fit, polish
from .noise import find_outliers
from .normal_equations import Sampling
from .rank_search import prune, sample_size
from .trimming import SMALL_CORE, retrimmed

_SCREENINGS = 5  # at most: they end once the outliers stay the same
_FEW = 20_000  # among more entries, a component too many matters little
_SETTLED = 1e-4  # the share of the rows whose verdict may still change
_CLEAR = 10.0  # the weakest component of an exact rank explains so many times what noise would


@dataclass(frozen=True, eq=False)
class LowRankModel:
    """A fit, and the rows that it set aside."""

    fit: Fit
    outliers: Array

    @classmethod
    def of(cls, entries: Entries, tensor: TuckerTensor) -> "LowRankModel":
        """Hold a tensor that was fitted elsewhere, as it is."""
        fit = Fit.of(Sampling(entries), entries.weights, tensor)
        return cls(fit, np.zeros(len(entries), dtype=bool))

    @cached_property
    def tensor(self) -> TuckerTensor:
        """The posterior mean."""
        return self.fit.tensor

    def screened(self) -> "LowRankModel":
        """Set aside the rows that are far from the present tensor, which may not have seen them."""
        entries = self.fit.sampling.entries
        own = 1 / np.where(entries.weights > 0, entries.weights, 1)
        found = find_outliers(
            entries, entries.values - self.fit.residuals, own, entries.weights > 0
        )
        return LowRankModel(self.fit.reweighted(entries.weights * ~found), found)

    def refit(self, entries: Entries) -> "LowRankModel":
        """Return the fit to these entries, from the present tensor."""
        model = LowRankModel.of(entries, self.tensor).screened()
        fit, found = model.fit, model.outliers
        small = fit.core.size <= SMALL_CORE
        for _ in range(_SCREENINGS if small else 2):
            fit = polish(fit.reweighted(entries.weights * ~found), tol=2e-3 if small else 2e-2)
            if found.any() and len(found) < _FEW and (better := retrimmed(fit)) is not fit:
                model = LowRankModel(better, found).screened()
                fit, found = polish(model.fit, tol=2e-3), model.outliers
            # A component may have been there only for the outliers.
            model = LowRankModel(prune(fit) if found.any() and len(found) < _FEW else fit, found)
            fit, found = model.fit, find_outliers(entries, *model.left_out(), entries.weights > 0)
            if np.count_nonzero(found != model.outliers) <= _SETTLED * len(entries):
                break
        return LowRankModel(fit, model.outliers & found)  # a verdict that keeps changing is none

    def is_exact(self, share: float = 1e-20) -> bool:
        """Tell whether it leaves only this share of the squares, with entries to spare."""
        fit = self.fit
        spare = np.count_nonzero(fit.weights) - tucker_dof(self.tensor.shape, self.tensor.ranks)
        return bool(
            spare > 0 and fit.squares <= share * (fit.weights @ fit.sampling.entries.values**2)
        )

    def ends_sharply(self) -> bool:
        """Tell whether every component stands far above the noise, as no decaying spectrum does."""
        fit, core = self.fit, Fit.of(self.fit.sampling, self.fit.weights, self.tensor).core
        # What the search could not have seen in its sample is not known to be absent.
        seen = fit.weights.sum() * min(sample_size(self.tensor.shape) / len(fit.weights), 1)
        return core.size > 0 and all(
            weakest(core, mode) ** 2 * seen > _CLEAR * length * fit.variance
            for mode, length in enumerate(self.tensor.shape)
        )

    @cached_property
    def _left_out(self) -> tuple[Array, Array]:
        return left_out(self.fit)

    @cached_property
    def _laplace(self) -> Laplace:
        return Laplace(self.fit)

    def left_out(self) -> tuple[Array, Array]:
        """Return the mean and variance of each measurement, as the others predict it."""
        return self._left_out

    def variance(self, rows: Array) -> Array:
        """Return the posterior variance of entries, without their noise."""
        return self._laplace.variance(rows)

    def noise(self, rows: Array) -> Array:
        """Return the noise variance of measurements of weight 1."""
        return np.full(len(rows), self.fit.variance)

    def covariance(self, rows: Array) -> Array:
        """Return the posterior covariance of entries, up to their scales."""
        return self._laplace.covariance(rows)
