"""What a completer can do once it is fitted."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._base.checks import check_positive, check_ranks, per_mode
from .._base.types import Array, Shape
from .._recovery.complete import complete
from .._recovery.diagnostics import Diagnostics, diagnose
from .._recovery.doubts import warn_of_doubts
from .._sampling.design import check_same_shape
from .._sampling.measurements import CrossMeasurements
from .._sampling.problem import Problem, known_entries
from .._sources.dispatch import as_source, is_tensor
from .._tensor.algebra import peak, unit_of
from .inputs import check_table, check_y, own_or_given, refuse_y, takes_coordinates


def check_multiplier(value: Any, order: int) -> tuple[float, ...]:
    """Return the multiplier c_t of each mode."""
    name = "lambda_multiplier"
    return tuple(check_positive(c, name) for c in per_mode(value, order, name))


def rank_caps(rank: Any, shape: Shape) -> Shape:
    """Return the highest rank allowed in each mode."""
    return shape if rank is None else check_ranks(rank, len(shape))


class BaseCompleter(RegressorMixin, BaseEstimator):
    """The part that the completers share."""

    def _solve(self, problem: Problem, method: str, multiplier: Any, rank: Any) -> None:
        multipliers = [check_multiplier(multiplier, len(problem.shape))]
        (result,) = complete(problem, method, multipliers, rank_caps(rank, problem.shape))
        warn_of_doubts(problem, method, result)
        self._result = result
        self.tensor_, self.ranks_, self.design_ = result.tensor, result.tensor.ranks, problem.design
        self.lambdas_ = None if result.lambdas is None else np.array(result.lambdas)

    def predict(self, X: Any) -> Array:
        """Compute entries of the completion.

        Parameters
        ----------
        X : array-like of shape (n, d) or CrossMeasurements
            0-based coordinates, on or off the cross.

        Returns
        -------
        ndarray of shape (n,)
        """
        check_is_fitted(self, "tensor_")
        return self.tensor_.entries(check_table(self, X, reset=False))

    def score(self, X: Any, y: ArrayLike | None = None, sample_weight: Any = None) -> float:
        """Return the coefficient of determination R² on some entries.

        Parameters
        ----------
        X : array-like of shape (n, d), CrossMeasurements or tensor
            Coordinates, or a tensor whose entries all count but for its gaps.
        y : array-like of shape (n,), optional
            The true values. Measurements and tensors have their own.
        sample_weight : array-like of shape (n,), optional
            The weight of each entry.

        Returns
        -------
        float
        """
        check_is_fitted(self, "tensor_")
        if is_tensor(X):
            refuse_y(y)
            source = as_source(X)
            check_same_shape(source.shape, self.tensor_.shape, "The tensor")
            rows, truth = known_entries(source)
            predicted = self.tensor_.entries(rows)
        else:
            predicted = self.predict(X)
            measured = isinstance(X, CrossMeasurements)
            truth = own_or_given(X, y) if measured else check_y(y, len(predicted))
        unit = unit_of(max(peak(truth), peak(predicted)))
        return float(r2_score(truth / unit, predicted / unit, sample_weight=sample_weight))

    def reconstruct(self) -> Array:
        """Return the completion as a dense array. For less, index ``tensor_``."""
        check_is_fitted(self, "tensor_")
        return self.tensor_.to_array()

    def diagnose(self) -> Diagnostics:
        """Estimate what the paper's error bound (Theorem 2) turns on.

        Returns
        -------
        report
            It prints as a table, and has these attributes:

            - ``noise_level``: the standard deviation of what lies behind the signal.
            - ``advice``: sentences that say whether to enlarge the body or add fibers.
            - ``modes``: for each mode, the fitted ``rank``; the ``signal_rank`` at which the rest
              is estimated; ``threshold`` (λ_t); ``arm_joint_ratio``, of which the theorem wants
              λ_t to be twice or more; ``joint_body_ratio`` (ξ_t), which multiplies the noise;
              ``body_gap``, ``arm_gap`` and ``joint_gap``, the signal's last singular value over
              the norm of the noise, which it wants above 5; and the singular values
              ``body_spectrum``, ``arm_spectrum`` and ``joint_spectrum``.
        """
        check_is_fitted(self, "tensor_")
        return diagnose(self._result)

    def __sklearn_tags__(self) -> Tags:
        tags = takes_coordinates(super().__sklearn_tags__())
        tags.regressor_tags.poor_score = True  # generic regression data is no low-rank tensor
        return tags
