"""The model for an exact rank: a Tucker tensor in white noise, fitted by robust least squares."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._base.progress import stage
from ..._base.types import Array, Shape
from ..._statistics.entries import Entries
from ..._statistics.outliers import find_outliers
from ..._tensor.algebra import tucker_dof
from ..._tensor.spectra import weakest
from ..._tensor.tucker import TuckerTensor
from ..base import MOST_SCORED, Task
from .laplace import Laplace, left_out
from .least_squares import TuckerFit, alternate
from .normal_equations import SamplingOperator
from .rank_search import bulk_error, sample_size, search_ranks
from .trimming import SMALL_CORE, refit_bent_slices

_MOST_PASSES = 5  # of fitting and finding outliers. They end once the outliers stay the same
_MOST_TRIMMED = 20_000  # among more entries, a bent slice matters little
_SETTLED = 1e-4  # the share of the rows that may still change sides in the last pass
_CLEAR = 10.0  # the weakest component of an exact rank explains so many times what noise would


@dataclass(frozen=True, eq=False)
class LowRankModel:
    """A fit, and the rows that it set aside."""

    fit: TuckerFit
    outliers: Array

    @classmethod
    def of(cls, entries: Entries, tensor: TuckerTensor) -> "LowRankModel":
        """Hold a tensor that was fitted elsewhere, as it is."""
        fit = TuckerFit.of(SamplingOperator(entries), entries.weights, tensor)
        return cls(fit, np.zeros(len(entries), dtype=bool))

    @cached_property
    def tensor(self) -> TuckerTensor:
        """The posterior mean."""
        return self.fit.tensor

    def without_outliers(self) -> "LowRankModel":
        """Set aside the rows that are far from the present tensor, which may not have seen them."""
        entries = self.fit.sampling.entries
        own = 1 / np.where(entries.weights > 0, entries.weights, 1)
        found = find_outliers(
            entries, entries.values - self.fit.residuals, own, entries.weights > 0
        )
        return LowRankModel(self.fit.reweighted(entries.weights * ~found), found)

    def refit(self, entries: Entries) -> "LowRankModel":
        """Return the fit to these entries, from the present tensor."""
        model = LowRankModel.of(entries, self.tensor).without_outliers()
        fit, found = model.fit, model.outliers
        small = fit.core.size <= SMALL_CORE
        for _ in range(_MOST_PASSES if small else 2):
            fit = alternate(fit.reweighted(entries.weights * ~found), tol=2e-3 if small else 2e-2)
            if (
                found.any()
                and len(found) < _MOST_TRIMMED
                and (better := refit_bent_slices(fit)) is not fit
            ):
                model = LowRankModel(better, found).without_outliers()
                fit, found = alternate(model.fit, tol=2e-3), model.outliers
            model = LowRankModel(fit, found)
            found = find_outliers(entries, *model.left_out(), entries.weights > 0)
            if np.count_nonzero(found != model.outliers) <= _SETTLED * len(entries):
                break
        return LowRankModel(fit, model.outliers & found)  # those that both passes name

    def is_exact(self, share: float = 1e-20) -> bool:
        """Tell whether it leaves only this share of the squares, with entries to spare."""
        fit = self.fit
        spare = np.count_nonzero(fit.weights) - tucker_dof(self.tensor.shape, self.tensor.ranks)
        return bool(
            spare > 0 and fit.squares <= share * (fit.weights @ fit.sampling.entries.values**2)
        )

    def ends_sharply(self) -> bool:
        """Tell whether every component stands far above the noise, as no decaying spectrum does."""
        fit, core = self.fit, TuckerFit.of(self.fit.sampling, self.fit.weights, self.tensor).core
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

    def mean(self, rows: Array) -> Array:
        """Return the posterior mean of entries."""
        return self.tensor.entries(rows)

    def variance(self, rows: Array) -> Array:
        """Return the posterior variance of entries, without their noise."""
        return self._laplace.variance(rows)

    def noise_variance(self, rows: Array) -> Array:
        """Return the noise variance of measurements of weight 1."""
        return np.full(len(rows), self.fit.variance)

    def covariance(self, rows: Array) -> Array:
        """Return the posterior covariance of entries, up to their scales."""
        return self._laplace.covariance(rows)


@stage(0.25)
def fit_ranks(task: Task, caps: Shape) -> tuple[LowRankModel, LowRankModel | None]:
    """Return the model of the training entries, and that of all entries if it explains them.

    It explains them if it is exact or leaves only white noise. The ranks are searched for, up to
    ``caps``.
    """
    entries, training = task.entries, task.training
    start, bracketed = search_ranks(training, caps)
    trial = LowRankModel.of(training, start).without_outliers()
    if bracketed and trial.outliers.any() and trial.ends_sharply():
        # Outliers can mislead the search into a component that fits a few more of them.
        start = search_ranks(training.subset(~trial.outliers), start.ranks)[0]
        second = LowRankModel.of(training, start).without_outliers()
        trial = min(trial, second, key=lambda m: bulk_error(m.fit.residuals[training.weights == 0]))
    sharp = bracketed and trial.ends_sharply()
    # With few entries, those held out can be what an exact fit lacks.
    may_be_exact = not bracketed and (len(entries) < MOST_SCORED or trial.is_exact(1e-6))
    has_spare = len(entries) > tucker_dof(entries.shape, start.ranks)
    if not (sharp or (may_be_exact and has_spare)):
        return trial, None
    model = trial.refit(entries)
    explains = model.is_exact() or (sharp and _leaves_white_noise(model, trial, task))
    return trial, model if explains else None


def fit_at_ranks(entries: Entries, ranks: Shape) -> LowRankModel:
    """Return the model of the entries that have a weight, from no start, at ranks up to these."""
    start = search_ranks(entries, tuple(max(rank, 1) for rank in ranks))[0]
    return LowRankModel.of(entries, start).without_outliers()


def _leaves_white_noise(model: LowRankModel, trial: LowRankModel, task: Task) -> bool:
    """Tell whether no component is weak, and validation errors are as large as the model says."""
    entries, scored = task.entries, task.scored[~model.outliers[task.scored]]
    rows = entries.rows[scored]
    noise = model.noise_variance(rows) / entries.weights[scored]
    squares = (entries.values[scored] - trial.tensor.entries(rows)) ** 2
    expected = noise + trial.variance(rows) * (model.fit.variance / trial.fit.variance)
    return model.ends_sharply() and np.sum(np.minimum(squares / expected, 9)) <= 2 * len(scored)
