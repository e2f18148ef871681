"""What a completer can do once it is fitted."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._base.checks import (
    as_generator,
    check_choice,
    check_count,
    check_positive,
    check_ranks,
    per_mode,
)
from .._base.naming import Naming
from .._base.types import Array, Seed, Shape
from .._cross.cautions import warn_of_completion
from .._cross.completion import Completion, Multipliers, Recovery, complete
from .._cross.diagnostics import Diagnostics
from .._cross.sampling.base_design import with_levels
from .._cross.sampling.measurements import CrossMeasurements, is_fold
from .._cross.sampling.problem import Problem, Table
from .._domains.quantities import Domains
from .._io.registry import as_source, is_tensor
from .._statistics.draws import Draws
from .._tensor.algebra import peak, unit_of
from .._tensor.tucker import TuckerTensor
from .advice import advice_on_positions, warn_of_ids
from .fitted import Fitted
from .inputs import (
    Given,
    check_y,
    measured_part,
    own_or_given,
    read_query,
    read_tensor,
    refuse_y,
    takes_coordinates,
    without_codes,
)
from .next_runs import GOALS, Candidates, next_runs


def check_multiplier(value: Any, order: int) -> Multipliers:
    """Return the multiplier c_t of each mode, or None for "auto"."""
    name = "lambda_multiplier"
    if is_auto(value):
        return None
    if any(isinstance(c, str) for c in per_mode(value, order, name)):
        raise ValueError(
            f'{name} must be "auto", a number, or a number for each axis, got {value!r}.'
        )
    return tuple(check_positive(c, name) for c in per_mode(value, order, name))


def is_auto(value: Any) -> bool:
    """Tell "auto" from a multiplier, which may be an array."""
    return isinstance(value, str) and value == "auto"


def recovery_of(problem: Problem, rank: Any, given: Given) -> Recovery:
    """Return the problem with its highest ranks, the places of its levels and its domain."""
    caps: Shape = problem.shape if rank is None else check_ranks(rank, len(problem.shape))
    positions = None if given.levels is None else given.levels.positions
    return Recovery(problem, caps, positions, Domains((given.domain,)))


class BaseCompleter(RegressorMixin, BaseEstimator):
    """The part that the completers share."""

    rank: Any
    bounds: Any

    def _solve(self, given: Given, problem: Problem, method: str, multiplier: Any) -> None:
        multipliers = [check_multiplier(multiplier, len(problem.shape))]
        (result,) = complete(recovery_of(problem, self.rank, given), method, multipliers)
        advice = ""
        if given.levels is None and isinstance(given.data, Table):
            advice = advice_on_positions(given.data, problem)
        elif given.levels is not None and given.array and isinstance(given.data, Table):
            warn_of_ids(given.levels, given.data)
        warn_of_completion(result, method, Naming.of(given.levels), advice)
        self._store(given, result)

    def _store(self, given: Given, result: Completion) -> None:
        problem = result.recovery.problem
        self._fit = Fitted(given, result)
        self.levels_ = given.levels
        self.design_ = problem.design and with_levels(problem.design, given.levels)
        self.lambdas_ = None if result.lambdas is None else np.array(result.lambdas)

    @property
    def _fitted(self) -> Fitted:
        check_is_fitted(self, "lambdas_")
        return self._fit

    @property
    def tensor_(self) -> TuckerTensor:
        """The completion. On more than 2²⁴ entries it may only approximate ``predict``."""
        return self._fitted.tensor

    @property
    def ranks_(self) -> Shape:
        """The ranks of the completion, before any value is moved within the bounds."""
        return self._fitted.result.estimate.ranks

    @property
    def noise_(self) -> float:
        """The typical standard deviation of the noise, in a measurement of weight 1."""
        return self._fitted.posterior.noise_std

    @property
    def error_estimate_(self) -> float:
        """The relative error over the whole tensor, noise included."""
        return self._fitted.posterior.error

    @property
    def score_estimate_(self) -> float:
        """The R² to expect on entries that were not measured."""
        return self._fitted.result.score

    @property
    def outliers_(self) -> Array:
        """Whether each fitted row is an outlier."""
        return self._fitted.left_out[2].copy()

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Compute entries of the completion.

        Parameters
        ----------
        X : array-like of shape (n, d) or CrossMeasurements
            Positions or labels, as in ``fit``. A number or date between two levels is interpolated.
        return_std : bool, default=False
            Whether to return error bars as well.

        Returns
        -------
        mean : ndarray of shape (n,)
        std : ndarray of shape (n,)
            Only with ``return_std``: the standard deviation of a new measurement of weight 1,
            noise included.
        """
        self._fitted.check_query(X)
        return self._predict(X, return_std)

    def _predict(self, X: Any, return_std: bool = False) -> Any:
        fitted = self._fitted
        rows, places = fitted.locate(read_query(self, X, self.levels_))
        mean = fitted.result.estimate.mean(rows, places)
        return (mean, fitted.posterior.std(rows, places)) if return_std else mean

    def sample_y(self, X: Any, n_samples: int = 1, random_state: Seed = 0) -> Array:
        """Draw new measurements of some entries from the posterior, noise included.

        The draws have the mean and the error bars of ``predict``, and keep to the bounds. Their
        errors go together, so the spread of their sums is the error bar of a sum.

        Parameters
        ----------
        X : array-like of shape (n, d) or CrossMeasurements
            Positions or labels, as in ``predict``.
        n_samples : int, default=1
            The number of draws.
        random_state : int, RandomState or Generator, default=0
            The seed. With None, each call draws anew.

        Returns
        -------
        ndarray of shape (n, n_samples)
        """
        fitted = self._fitted
        draws = Draws(check_count(n_samples, "n_samples"), as_generator(random_state))
        fitted.check_query(X)
        rows, places = fitted.locate(read_query(self, X, self.levels_))
        return fitted.posterior.sample(rows, places, draws).T

    def suggest(self, n: int, goal: str = "error", among: Any = None) -> Any:
        """Return the unmeasured entries to measure next, the most useful first.

        Parameters
        ----------
        n : int
            How many. If fewer are left, those are returned.
        goal : {"error", "max", "min"}, default="error"
            To lower the error of the completion most, or to find its largest or smallest entry.
            Each entry is picked as if those before it had been measured, so they do not crowd.
        among : table of shape (m, d), optional
            The combinations that may be run, in the form of ``X``. By default, all of them.

        Returns
        -------
        table of shape (n, d)
            In the form that ``fit`` was given: positions or labels, an array or a data frame.
        """
        fitted, count = self._fitted, check_count(n, "n", least=0)
        goal = check_choice(goal, "goal", GOALS)
        try:
            allowed = None if among is None else read_query(self, among, self.levels_)
            candidates = None if allowed is None else Candidates.of(fitted, allowed)
        except (TypeError, ValueError) as error:
            raise type(error)(
                f"among must be a table like X, of what may be run. {error}"
            ) from None
        return next_runs(fitted, count, goal, candidates)

    def score(self, X: Any, y: ArrayLike | None = None, sample_weight: Any = None) -> float:
        """Return the coefficient of determination R² on some entries.

        Parameters
        ----------
        X : array-like of shape (n, d), CrossMeasurements or tensor
            Coordinates, or a tensor whose entries all count but for its gaps. A tensor with labels
            is matched by those. In a search after a sampler, only rows on its cross count.
        y : array-like of shape (n,), optional
            The true values. Measurements and tensors have their own.
        sample_weight : array-like of shape (n,), optional
            The weight of each entry.

        Returns
        -------
        float
        """
        estimate = self._fitted.result.estimate
        if is_tensor(X):
            refuse_y(y)
            known = read_tensor(as_source(X), self.levels_, estimate.axes.shape, sample_weight)
            rows, truth, sample_weight = known
            predicted = estimate.mean(rows)
        else:
            if self._fitted.given.is_fold and is_fold(X):
                X, y, sample_weight = measured_part(X, y, sample_weight)
            predicted = self._predict(X)
            measured = isinstance(X, CrossMeasurements)
            truth = own_or_given(X, y) if measured else check_y(y, len(predicted))
        sample_weight = without_codes(truth, sample_weight, self._fitted.given.domain)[0]
        unit = unit_of(max(peak(truth), peak(predicted)))
        return float(r2_score(truth / unit, predicted / unit, sample_weight=sample_weight))

    def reconstruct(self) -> Array:
        """Return the completion as a dense array. For less, index ``tensor_``."""
        return self._fitted.result.estimate.to_array()

    def diagnose(self) -> Diagnostics:
        """Estimate what the paper's error bound (Theorem 2) turns on.

        Returns
        -------
        report
            It prints as a table, and has these attributes:

            - ``noise_level``: the standard deviation of what lies behind the signal.
            - ``advice``: sentences that name any outliers, and then say whether to enlarge the body
              or add fibers.
            - ``modes``: for each mode, the fitted ``rank``; the ``signal_rank`` at which the rest
              is estimated; ``threshold`` (λ_t); ``arm_joint_ratio``, of which the theorem wants
              λ_t to be twice or more; ``joint_body_ratio`` (ξ_t), which multiplies the noise;
              ``body_gap``, ``arm_gap`` and ``joint_gap``, the signal's last singular value over
              the norm of the noise, which it wants above 5; and the singular values
              ``body_spectrum``, ``arm_spectrum`` and ``joint_spectrum``.
        """
        return self._fitted.diagnose()

    def __sklearn_tags__(self) -> Tags:
        tags = takes_coordinates(super().__sklearn_tags__())
        tags.regressor_tags.poor_score = True  # generic regression data is no low-rank tensor
        return tags
