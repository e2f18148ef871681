"""The completer."""

from collections.abc import Sequence
from typing import Any, Self

from numpy.typing import ArrayLike

from .._base.checks import check_choice
from .._cross.completion import METHODS
from .._cross.sampling.design import CrossDesign
from .._cross.sampling.problem import Table, table_problem
from .base import BaseCompleter, is_auto
from .inputs import read_input


class CrossTensorCompleter(BaseCompleter):
    """Complete a low-rank tensor from the entries of a cross (Zhang, 2019).

    It is a regressor from the coordinates of an entry to its value. With ``method="refined"`` the
    entries need not form a cross, so it also suits any table of an experiment's runs.

    Parameters
    ----------
    lambda_multiplier : "auto", float or sequence of float, default="auto"
        ``"auto"`` shrinks the weak patterns by as much as leave-one-out says, and replaces gross
        errors. That is this package's own. A number gives the paper's Algorithm 2, which trims
        them: it is c_t in the threshold λ_t = c_t·sqrt(p_t / m_t), for all modes or for each. A
        larger one trims less, and the paper takes 3. Only ``method="noisy"`` depends on it.
    method : {"noisy", "noiseless", "refined"}, default="noisy"
        The completion of a noisy cross as above, the paper's Algorithm 1, or a slower and more
        accurate method that takes entries in any pattern, and withstands many outliers.
    rank : int or sequence of int, optional
        The highest rank, for all modes or for each.
    shape : sequence of int, optional
        The tensor's shape. By default, the smallest that holds the table.
    design : CrossDesign, optional
        The cross. By default it is found in the table.
    levels : None, "auto" or dict, optional
        With None, a table of whole, non-negative numbers holds positions, and any other table holds
        labels. With ``"auto"`` it always holds labels. A dict gives each mode's name and labels.
    bounds : (low, high), optional
        The range of the predictions, with None for an open end. The default is the interval or the
        classes that the data shows. Only given bounds apply to the paper's algorithms, under
        ``rank`` and to an exact fit. ``(None, None)`` turns them off, and takes -999 for a value.

    Attributes
    ----------
    tensor_ : TuckerTensor
        The completion, worked out when it is first asked for. It equals ``predict`` on a grid of
        up to 2²⁴ entries. On a larger one it ignores the bounds, and may be an approximation.
    ranks_ : tuple of int
        Its ranks, before any value is moved within the bounds. ``"auto"`` drops no pattern, so
        unless the data is exact they are about the body's sizes.
    score_estimate_ : float
        The R² to expect on entries that were not measured. Unless the method is ``"refined"``, it
        comes from the cross alone, in milliseconds. It cannot know what the cross has missed.
    lambdas_ : ndarray of shape (d,) or None
        The thresholds λ_t. Under ``"auto"`` they are the paper's, and serve only ``diagnose``. None
        if the entries form no cross.
    design_ : CrossDesign or None
        The cross. None for projections, and if the entries form no cross.
    levels_ : dict or None
        Each mode's name and labels. None for positions.
    noise_ : float
        The typical standard deviation of the noise. Like the next two, it is worked out when it is
        first asked for, and needs entries, not projections.
    error_estimate_ : float
        The relative error over the whole tensor, noise included: the root mean square of the errors
        over that of the values.
    outliers_ : ndarray of bool of shape (n,)
        The rows that ``"refined"`` leaves out. A tensor's rows are its known entries in C order.
    n_features_in_ : int
        The number of modes.
    feature_names_in_ : ndarray of str
        The column names, if ``X`` had them.

    Examples
    --------
    >>> from cross_sklearn import CrossSampler, CrossTensorCompleter
    >>> from cross_sklearn.datasets import make_gaussian
    >>> tensor, _ = make_gaussian(rank=3, random_state=0)
    >>> measured = CrossSampler(body_size=10, random_state=0).fit_transform(tensor)
    >>> completer = CrossTensorCompleter().fit(measured.indices, measured.values)
    >>> completer.ranks_, round(completer.score(tensor), 6)
    ((3, 3, 3), 1.0)
    """

    def __init__(
        self,
        lambda_multiplier: str | float | Sequence[float] = "auto",
        *,
        method: str = "noisy",
        rank: int | Sequence[int] | None = None,
        shape: Sequence[int] | None = None,
        design: CrossDesign | None = None,
        levels: Any = None,
        bounds: tuple[float | None, float | None] | None = None,
    ) -> None:
        self.lambda_multiplier = lambda_multiplier
        self.method = method
        self.rank = rank
        self.shape = shape
        self.design = design
        self.levels = levels
        self.bounds = bounds

    def fit(self, X: Any, y: ArrayLike | None = None, sample_weight: Any = None) -> Self:
        """Fit the completion.

        Parameters
        ----------
        X : array-like of shape (n, d), measurements or tensor
            0-based positions or labels in any order, what a sampler emits, or a tensor in which the
            entries that were not measured are NaN or masked. Repeats show the noise.
        y : array-like of shape (n,), optional
            The values, without NaN. Measurements and tensors have their own.
        sample_weight : array-like of shape (n,), optional
            The inverse noise variance of each row, up to a common factor. Zero drops the row. The
            paper's formulas use no other weights.

        Returns
        -------
        self
        """
        method = check_choice(self.method, "method", METHODS)
        given = read_input(self, X, y, sample_weight)
        problem, is_refined = given.data, method == "refined"
        if isinstance(problem, Table):
            is_paper = method == "noiseless" or not (is_refined or is_auto(self.lambda_multiplier))
            problem = table_problem(problem, off_cross=is_refined, needs_cross=is_paper)
        self._solve(given, problem, method, self.lambda_multiplier)
        return self
