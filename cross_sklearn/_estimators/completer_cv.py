"""The completer that selects its own multiplier."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import ArrayLike
from scipy.stats import rankdata
from sklearn.model_selection import check_cv

from .._base.levels import Levels
from .._base.types import Array, Seed
from .._base.warn import warn
from .._recovery.complete import complete
from .._sampling.design import CrossDesign
from .._sampling.measurements import CrossMeasurements
from .._sampling.problem import Problem, Table, table_problem
from .._sampling.projection import ProjectionMeasurements
from .._tensor.algebra import peak, unit_of
from .base import BaseCompleter, check_multiplier, recovery_of
from .inputs import read_table
from .split import CrossShuffleSplit, NoFoldsError

_PAPER_RANGE = (1.5, 1.75, 2.0, 2.25, 2.5, 2.75, 3.0, 3.25, 3.5, 3.75, 4.0)
_PAPER_CHOICE = 3.0


class CrossTensorCompleterCV(BaseCompleter):
    """Algorithm 2 with its multiplier chosen by cross-validation, as in the paper.

    It picks what ``GridSearchCV`` picks with the summed squared error on the same folds, but each
    fold is rotated once for all candidates.

    Parameters
    ----------
    lambda_multipliers : sequence, default=(1.5, 1.75, ..., 4.0)
        The candidates, each one number or one for each mode. The first of the best wins.
    cv : int, splitter or iterable of splits, optional
        The folds, as in ``GridSearchCV``. By default ``CrossShuffleSplit()``. If that finds no
        cross to split, the candidate nearest to 3 is taken, with a warning.
    n_jobs : int, optional
        The number of joblib workers over the folds. ``None`` means 1, and -1 all processors.
    random_state : int, RandomState or Generator, optional
        The seed of the default folds.
    rank, shape, design, levels, bounds
        As in :class:`CrossTensorCompleter`.

    Attributes
    ----------
    lambda_multiplier_ : float or sequence of float
        The chosen candidate.
    cv_results_ : dict
        Laid out as in ``GridSearchCV``: ``params``, ``param_lambda_multiplier``,
        ``split<k>_test_score``, ``mean_test_score``, ``std_test_score`` and ``rank_test_score``.
        A score is minus the summed squared error, each term times its weight.
    tensor_, ranks_, lambdas_, design_, levels_, noise_, error_estimate_, outliers_
        As in :class:`CrossTensorCompleter`, from the fit to all entries.
    n_features_in_, feature_names_in_
        The same.

    Examples
    --------
    >>> from cross_sklearn import CrossSampler, CrossTensorCompleterCV
    >>> from cross_sklearn.datasets import make_gaussian
    >>> noisy, truth = make_gaussian(noise=0.3, random_state=0)
    >>> measured = CrossSampler(body_size=15, random_state=0).fit_transform(noisy)
    >>> CrossTensorCompleterCV(random_state=0).fit(measured).score(truth) > 0.99
    True
    """

    def __init__(
        self,
        lambda_multipliers: Sequence[float | Sequence[float]] = _PAPER_RANGE,
        *,
        cv: Any = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        rank: int | Sequence[int] | None = None,
        shape: Sequence[int] | None = None,
        design: CrossDesign | None = None,
        levels: Any = None,
        bounds: tuple[float | None, float | None] | None = None,
    ) -> None:
        self.lambda_multipliers = lambda_multipliers
        self.cv = cv
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.rank = rank
        self.shape = shape
        self.design = design
        self.levels = levels
        self.bounds = bounds

    def fit(self, X: Any, y: ArrayLike | None = None, sample_weight: Any = None) -> Self:
        """Choose the multiplier, then fit all entries with it.

        Parameters
        ----------
        X : array-like of shape (n, d), CrossMeasurements or tensor
            As in :meth:`CrossTensorCompleter.fit`. Projections have no entries to hold out.
        y : array-like of shape (n,), optional
            The values, without NaN. Measurements and tensors have their own.
        sample_weight : array-like of shape (n,), optional
            As in :meth:`CrossTensorCompleter.fit`. The weights also count in the folds' errors.

        Returns
        -------
        self
        """
        if isinstance(X, ProjectionMeasurements):
            raise TypeError("Projections have no entries to hold out. Use CrossTensorCompleter.")
        if not np.iterable(self.lambda_multipliers) or not (given := list(self.lambda_multipliers)):
            raise ValueError("lambda_multipliers must be a list of at least one candidate.")
        data = read_table(self, X, y, sample_weight)
        table = cast(Table, data.data)
        problem = table_problem(table, off_cross=False)
        candidates = [check_multiplier(value, len(problem.shape)) for value in given]
        unit = unit_of(peak(table.values))
        table = replace(table, values=table.values / unit, shape=problem.shape)
        errors = Parallel(self.n_jobs)(
            delayed(_fold_errors)(table, train, test, candidates, self.rank, data.levels)
            for train, test in self._folds(table, problem)
        )
        distances = [abs(np.mean(candidate) - _PAPER_CHOICE) for candidate in candidates]
        self.lambda_multiplier_ = given[np.argmin(np.mean(errors, axis=0) if errors else distances)]
        self.cv_results_ = _results(given, errors, unit)
        self._solve(data, problem, "noisy", self.lambda_multiplier_)
        return self

    def _folds(self, table: Table, problem: Problem) -> list[tuple[Array, Array]]:
        if self.cv is not None:
            design = table.design if table.flagged else None
            rows = table.rows if design is None else CrossMeasurements(design, table.rows)
            folds = list(check_cv(self.cv).split(rows, table.values))
            if not folds:
                raise ValueError("cv gave no folds. An iterator of splits can be used only once.")
            return folds
        if problem.design is None or problem.blocks is None:
            return []  # the fit warns that the multiplier has no effect
        splitter = CrossShuffleSplit(random_state=self.random_state)
        try:
            return list(splitter.split(CrossMeasurements(problem.design, table.rows)))
        except NoFoldsError as error:
            warn(f"{error} The candidate nearest to 3 was taken.")
            return []


def _fold_errors(
    table: Table,
    train: Array,
    test: Array,
    candidates: list[tuple[float, ...]],
    rank: Any,
    levels: Levels | None,
) -> list[float]:
    """Return the weighted, summed squared error of each candidate on one fold."""
    problem, held_out = table_problem(table.subset(train), off_cross=False), table.subset(test)
    results = complete(recovery_of(problem, rank, levels), "noisy", candidates)
    weights = 1.0 if held_out.weights is None else held_out.weights
    errors = {
        estimate: float(np.sum(weights * (estimate.mean(held_out.rows) - held_out.values) ** 2))
        for estimate in {result.estimate for result in results}
    }
    return [errors[result.estimate] for result in results]


def _results(candidates: list[Any], errors: list[list[float]], unit: float) -> dict[str, Any]:
    scores = -np.array(errors or [[np.nan] * len(candidates)])
    columns = {f"split{k}_test_score": scores[k] for k in range(len(errors))}
    columns |= {"mean_test_score": scores.mean(axis=0), "std_test_score": scores.std(axis=0)}
    ranks = rankdata(np.nan_to_num(-columns["mean_test_score"]), method="min").astype(int)
    with np.errstate(over="ignore", under="ignore"):  # a square can leave the range of a float
        columns = {name: column * unit * unit for name, column in columns.items()}
    return {
        "params": [{"lambda_multiplier": candidate} for candidate in candidates],
        "param_lambda_multiplier": np.fromiter(candidates, dtype=object),
        **columns,
        "rank_test_score": ranks,
    }
