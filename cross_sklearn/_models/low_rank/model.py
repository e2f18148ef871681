"""The family for an exact rank: a Tucker tensor in white noise, fitted by robust least squares.

    y = G ×_1 U_1 ⋯ ×_d U_d + noise of variance σ²/w,    each row of U_t ~ N(0, I).

The fit minimises Σ w·(y − ŷ)²/σ² + Σ_t ‖U_t‖² by alternating least squares. The ranks grow while
held-out entries gain. For the model, see Kolda and Bader (2009), SIAM Review 51, section 4.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base.rows import row_keys, thinned
from ..._base.types import Array
from ..._statistics.axes import Points
from ..._statistics.draws import Draws
from ..._statistics.entries import Entries
from ..._statistics.outliers import find_outliers
from ..._statistics.splitters import at_random
from ..._tensor.algebra import tucker_dof
from ..._tensor.spectra import weakest
from ..._tensor.tucker import TuckerTensor
from ..base import MOST_SCORED, Task
from ..interpolated import Interpolated
from .laplace import Laplace, leave_one_out
from .least_squares import TuckerFit, alternate
from .normal_equations import SamplingOperator
from .rank_search import bulk_error, sample_size, search_ranks
from .trimming import SMALL_CORE, refit_bent_slices

_MOST_TRIMMED = 20_000  # among more entries, a bent slice matters little
_MOST_COMPARED, _NO_CHANCE = 50_000, 6.0  # residuals, and standard errors of their correlation
_SETTLED = 1e-4  # the fraction of the rows that may still change sides in the last pass
_CLEAR = 10.0  # the weakest component of an exact rank explains so many times what noise would


@dataclass(frozen=True, eq=False)
class LowRankModel(Interpolated):
    """A least-squares ``fit``, which ``is_adequate`` if it leaves only white noise in all entries.

    A fit to the training entries holds that adequate fit as ``complete``, if there is one.
    """

    fit: TuckerFit
    is_adequate: bool = False
    complete: "LowRankModel | None" = None

    @classmethod
    def of(cls, entries: Entries, tensor: TuckerTensor) -> "LowRankModel":
        """Hold a local tensor that was fitted elsewhere, as it is."""
        fit = TuckerFit.of(SamplingOperator(entries), entries.weights, tensor)
        return cls(entries, np.zeros(len(entries), dtype=bool), fit)

    @cached_property
    def local(self) -> TuckerTensor:
        """The posterior mean."""
        return self.fit.tensor

    @property
    def adequate_fit(self) -> "LowRankModel | None":
        """Its fit to all entries, if that leaves only white noise."""
        return self if self.is_adequate else self.complete

    def screened(self) -> "LowRankModel":
        """Set aside the rows that are far from the present tensor, which may not have seen them."""
        entries, used = self.entries, self.entries.weights > 0
        mean, variance = entries.values - self.fit.residuals, 1 / np.where(used, entries.weights, 1)
        found = find_outliers(entries, mean, variance, used)
        return LowRankModel(entries, found, self.fit.reweighted(entries.weights * ~found))

    def without(self, outliers: Array) -> "LowRankModel":
        """Return the least-squares fit to the other entries, with any bent slices set right."""
        tol = 2e-3 if self.fit.core.size <= SMALL_CORE else 2e-2
        fit = alternate(self.fit.reweighted(self.entries.weights * ~outliers), tol=tol)
        may_bend = outliers.any() and len(outliers) < _MOST_TRIMMED
        if may_bend and (better := refit_bent_slices(fit)) is not fit:
            model = LowRankModel(self.entries, outliers, better).screened()
            fit, outliers = alternate(model.fit, tol=tol), model.outliers
        return LowRankModel(self.entries, outliers, fit)

    def refit(self, entries: Entries) -> "LowRankModel":
        """Return the fit to these entries, from the present tensor."""
        model = LowRankModel.of(entries, self.local).screened()
        passes = 4 if model.fit.core.size <= SMALL_CORE else 1
        model = model.without(model.outliers).without_outliers(passes, _SETTLED)
        return replace(model, outliers=model.outliers & model.suspects)

    @property
    def is_exact(self) -> bool:
        """Whether it leaves only rounding error."""
        return self.leaves_under(1e-20)

    def leaves_under(self, fraction: float) -> bool:
        """Tell whether it leaves only this fraction of the squares, with entries to spare."""
        fit = self.fit
        spare = np.count_nonzero(fit.weights) - tucker_dof(self.local.shape, self.local.ranks)
        return bool(spare > 0 and fit.squares <= fraction * (fit.weights @ self.entries.values**2))

    def ends_sharply(self) -> bool:
        """Tell whether every component stands far above the noise, as no decaying spectrum does."""
        fit, core = self.fit, TuckerFit.of(self.fit.sampling, self.fit.weights, self.local).core
        # What the search could not have seen in its sample is not known to be absent.
        seen = fit.weights.sum() * min(sample_size(self.local.shape) / len(fit.weights), 1)
        return core.size > 0 and all(
            weakest(core, mode) ** 2 * seen > _CLEAR * length * fit.variance
            for mode, length in enumerate(self.local.shape)
        )

    @cached_property
    def _leave_one_out(self) -> tuple[Array, Array]:
        return leave_one_out(self.fit)

    @cached_property
    def _laplace(self) -> Laplace:
        return Laplace(self.fit)

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the mean and variance of each measurement, as the others predict it."""
        return self._leave_one_out

    def mean(self, rows: Array) -> Array:
        """Return the posterior mean of entries."""
        return self.local.entries(rows)

    def variances(self, rows: Array) -> tuple[Array, Array]:
        """Return the variance of that mean's error, and the noise variance at weight 1."""
        return self._laplace.variance(rows), np.full(len(rows), self.fit.variance)

    def covariance(self, at: Points) -> Array:
        """Return the posterior covariance of entries, over the noise variance."""
        return self._laplace.covariance(at.nearest)

    def local_errors(self, rows: Array, draws: Draws) -> Array:
        """Return draws of the errors of new measurements."""
        return self._laplace.errors(rows, draws)


def fit_low_rank(task: Task) -> LowRankModel:
    """Search for the ranks on the training entries, and test whether they explain all entries."""
    if task.previous is not None:  # a later fold keeps to the ranks of the first
        caps = tuple(max(rank, 1) for rank in task.previous.local.ranks)
        return LowRankModel.of(task.training, search_ranks(task.training, caps)[0]).screened()
    if task.formula is None:
        return _searched(task)
    # Entries that leave a smaller cross whole lie in too few slices to choose ranks by.
    model = _searched(replace(task, held_out=next(at_random(task.entries)).held_out))
    return replace(model.refit(task.training), complete=model.complete)


def _searched(task: Task) -> LowRankModel:
    entries, training = task.entries, task.training
    values, rivals = entries.values[task.scored], task.rivals if len(task.scored) else ()
    errors = (bulk_error(values - model.predict(task.points, False).mean) for model in rivals)
    caps, rival = task.ranks or entries.shape, min(errors, default=np.inf)
    start, bracketed, is_complete = search_ranks(training, caps, rival)
    trial = LowRankModel.of(training, start).screened()
    if is_complete and trial.outliers.any() and trial.ends_sharply():
        # Outliers can mislead the search into a component that fits a few more of them.
        start = search_ranks(training.subset(~trial.outliers), start.ranks)[0]
        second = LowRankModel.of(training, start).screened()
        trial = min(trial, second, key=lambda m: bulk_error(m.fit.residuals[task.held_out]))
    sharp = is_complete and trial.ends_sharply()
    # With few entries, those held out can be what an exact fit lacks.
    may_be_exact = not bracketed and (
        (len(entries) < MOST_SCORED and not rivals) or trial.leaves_under(1e-6)
    )
    has_spare = len(entries) > tucker_dof(entries.shape, start.ranks)
    if not (sharp or (may_be_exact and has_spare)):
        return trial
    model = trial.refit(entries)
    is_adequate = model.is_exact or (sharp and _leaves_white_noise(model, trial, task))
    return replace(trial, complete=replace(model, is_adequate=True)) if is_adequate else trial


def _leaves_white_noise(model: LowRankModel, trial: LowRankModel, task: Task) -> bool:
    """Tell whether no component is weak, and held-out errors are as large as the model says."""
    scored = task.entries.subset(task.scored[~model.outliers[task.scored]])
    squares = (scored.values - trial.mean(scored.rows)) ** 2
    ratios = 1 / scored.weights + trial.variances(scored.rows)[0] / trial.fit.variance
    squares = np.minimum(squares / (model.fit.variance * ratios), 9)
    is_plain = model.ends_sharply() and squares.sum() <= 2 * len(scored)
    return is_plain and not _agree_within_fibers(model)


def _agree_within_fibers(model: LowRankModel) -> bool:
    """Tell whether the residuals of one fiber tend to share a sign, as those of white noise do not.

    Beside a long mode, a further component costs so many parameters that the search can miss it.
    """
    at, shape = thinned(len(model.entries), _MOST_COMPARED), model.entries.shape
    rows, signs = model.entries.rows[at], np.sign(model.fit.residuals[at])
    for mode in range(len(shape)):
        keys = row_keys(rows * (np.arange(len(shape)) != mode), shape)
        _, fibers, counts = np.unique(keys, return_inverse=True, return_counts=True)
        products = np.sum(np.bincount(fibers, signs - signs.mean()) ** 2) - len(at) * signs.var()
        if products > _NO_CHANCE * math.sqrt(2 * np.sum(counts * (counts - 1.0)) + 1):
            return True
    return False
