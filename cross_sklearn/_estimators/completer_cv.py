"""The completer that selects its own multiplier."""

import inspect
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import rankdata
from sklearn.model_selection import check_cv
from sklearn.utils import _safe_indexing
from sklearn.utils.parallel import Parallel, delayed

from .._base.levels import Levels
from .._base.types import Array, Seed
from .._base.warn import warn
from .._cross.algorithms import PAPER_MULTIPLIER
from .._cross.completion import Completion, complete
from .._cross.sampling.design import CrossDesign
from .._cross.sampling.measurements import CrossMeasurements
from .._cross.sampling.problem import Problem, Table, table_problem
from .._cross.sampling.projection import ProjectionMeasurements
from .._io.registry import is_tensor
from .._io.tables.labels import decode
from .._tensor.algebra import peak, unit_of
from .base import BaseCompleter, check_multiplier, recovery_of
from .completer import CrossTensorCompleter
from .inputs import Given, note_order, read_table
from .scoring import check_scorer
from .split import CrossShuffleSplit, NoFoldsError

_CANDIDATES = ("auto", 1.5, 1.75, 2.0, 2.25, 2.5, 2.75, 3.0, 3.25, 3.5, 3.75, 4.0)


class CrossTensorCompleterCV(BaseCompleter):
    """The completer with its multiplier chosen by cross-validation, as in the paper.

    It picks what ``GridSearchCV`` picks with the summed squared error on the same folds, but each
    fold is rotated once for all candidates.

    Parameters
    ----------
    lambda_multipliers : sequence, default=("auto", 1.5, 1.75, ..., 4.0)
        The candidates: ``"auto"``, one number, or one for each mode. The first of the best wins.
        The numbers of the default are the paper's.
    cv : int, splitter or iterable of splits, optional
        The folds, as in ``GridSearchCV``. By default ``CrossShuffleSplit()``. If that finds no
        cross to split, ``"auto"`` or else the candidate nearest to 3 is taken, with a warning.
    n_jobs : int, optional
        The number of joblib workers over the folds. ``None`` means 1, and -1 all processors.
    random_state : int, RandomState or Generator, optional
        The seed of the default folds.
    rank, shape, design, levels, bounds
        As in :class:`CrossTensorCompleter`.
    scoring : str or callable, optional
        One of scikit-learn's scorers, as in ``GridSearchCV``. By default a score is minus the
        summed squared error, each term times its weight.

    Attributes
    ----------
    lambda_multiplier_ : "auto", float or sequence of float
        The chosen candidate.
    cv_results_ : dict
        Laid out as in ``GridSearchCV``: ``params``, ``param_lambda_multiplier``,
        ``split<k>_test_score``, ``mean_test_score``, ``std_test_score`` and ``rank_test_score``.
    tensor_, ranks_, score_estimate_, lambdas_, design_, levels_, noise_, error_estimate_, outliers_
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
        lambda_multipliers: Sequence[str | float | Sequence[float]] = _CANDIDATES,
        *,
        cv: Any = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
        rank: int | Sequence[int] | None = None,
        shape: Sequence[int] | None = None,
        design: CrossDesign | None = None,
        levels: Any = None,
        bounds: tuple[float | None, float | None] | None = None,
        scoring: Any = None,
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
        self.scoring = scoring

    def fit(
        self, X: Any, y: ArrayLike | None = None, sample_weight: Any = None, groups: Any = None
    ) -> Self:
        """Choose the multiplier, then fit all entries with it.

        Parameters
        ----------
        X : array-like of shape (n, d), CrossMeasurements or tensor
            As in :meth:`CrossTensorCompleter.fit`. Projections have no entries to hold out.
        y : array-like of shape (n,), optional
            The values, without NaN. Measurements and tensors have their own.
        sample_weight : array-like of shape (n,), optional
            As in :meth:`CrossTensorCompleter.fit`. The weights also count in the folds' errors.
        groups : array-like of shape (n,), optional
            The group of each row, for a ``cv`` such as ``GroupKFold``.

        Returns
        -------
        self
        """
        if isinstance(X, ProjectionMeasurements):
            raise TypeError("Projections have no entries to hold out. Use CrossTensorCompleter.")
        grid = self.lambda_multipliers
        if isinstance(grid, str) or not np.iterable(grid) or not (candidates := list(grid)):
            raise ValueError("lambda_multipliers must be a list of at least one candidate.")
        scorer = None if self.scoring is None else check_scorer(self.scoring)
        given = read_table(self, X, y, sample_weight)
        table = cast(Table, given.data)
        checked = [check_multiplier(value, table.rows.shape[1]) for value in candidates]
        problem = table_problem(table, off_cross=False, needs_cross=any(checked))
        given = replace(given, data=(table := replace(table, shape=problem.shape)))
        # Squares are summed in this unit, in which they stay within the range of a float.
        unit = unit_of(peak(problem.known()[1])) if scorer is None else 1.0
        if scorer is not None and is_tensor(X):
            is_bare = given.levels is None or given.levels.implicit
            X = table.rows if is_bare else decode(table.rows, cast(Levels, given.levels), None)
        scores = Parallel(self.n_jobs)(
            delayed(self._fold_scores)(given, candidates, *fold, unit, scorer, scorer and X)
            for fold in self._folds(table, problem, groups)
        )
        self.cv_results_ = _results(candidates, scores, unit)
        distances = [0 if c is None else 1 + abs(np.mean(c) - PAPER_MULTIPLIER) for c in checked]
        best = np.argmin(self.cv_results_["rank_test_score"] if scores else distances)
        self.lambda_multiplier_ = candidates[best]
        self._solve(given, problem, "noisy", self.lambda_multiplier_)
        return self

    def _folds(self, table: Table, problem: Problem, groups: Any) -> list[tuple[Array, Array]]:
        """Return the rows to train and to test on. None of the latter was left unmeasured."""
        design = table.design if table.flagged else None
        rows = table.rows if design is None else CrossMeasurements(design, table.rows)
        if self.cv is not None:
            folds = list(check_cv(self.cv).split(rows, table.values, groups))
            if not folds:
                raise ValueError("cv gave no folds. An iterator of splits can be used only once.")
        elif problem.design is None or problem.blocks is None:
            return []  # the fit warns that the multiplier has no effect
        else:
            try:
                splitter = CrossShuffleSplit(random_state=self.random_state)
                cross = CrossMeasurements(problem.design, table.rows)
                trains = [train for train, _ in splitter.split(cross)]
            except NoFoldsError as error:
                warn(f"{error} No candidate could be tested.")
                return []
            folds = [(train, np.delete(np.arange(len(cross)), train)) for train in trains]
        measured = np.ones(len(rows), bool) if design is None else design.contains(table.rows)
        numbers = np.arange(len(rows))
        return [(train, numbers[test][measured[test]]) for train, test in folds]

    def _fold_scores(
        self,
        given: Given,
        candidates: list[Any],
        train: Array,
        test: Array,
        unit: float,
        scorer: Any,
        X: Any,
    ) -> list[float]:
        """Return the score of each candidate on one fold. Only a ``scorer`` needs ``X``."""
        table = cast(Table, given.data)
        training, held_out = table.subset(train), table.subset(test)
        part = replace(given, data=training)
        checked = [check_multiplier(value, table.rows.shape[1]) for value in candidates]
        problem = table_problem(training, off_cross=False, needs_cross=any(checked))
        results = complete(recovery_of(problem, self.rank, given), "noisy", checked)
        if scorer is None:
            distinct = {id(result.local): result for result in results}
            errors = {key: _squared_error(found, held_out, unit) for key, found in distinct.items()}
            return [-errors[id(result.local)] for result in results]
        takes_weights = {"sample_weight", "kwargs"} & set(inspect.signature(scorer).parameters)
        weighted = held_out.weights is not None and takes_weights
        options = {"sample_weight": held_out.weights} if weighted else {}
        return [
            scorer(
                self._completer(c, part, result),
                _safe_indexing(X, test),
                held_out.values,
                **options,
            )
            for c, result in zip(candidates, results, strict=True)
        ]

    def _completer(self, candidate: Any, given: Given, result: Completion) -> CrossTensorCompleter:
        """Return a candidate's fit to a fold as the estimator that a scorer expects."""
        names = ("rank", "shape", "design", "levels", "bounds")
        completer = CrossTensorCompleter(candidate, **{name: getattr(self, name) for name in names})
        note_order(completer, self.n_features_in_, self._names_in)
        completer._store(given, result)
        return completer


def _squared_error(result: Completion, held_out: Table, unit: float) -> float:
    squares = (result.estimate.mean(held_out.rows) / unit - held_out.values / unit) ** 2
    return float(np.sum(squares if held_out.weights is None else held_out.weights * squares))


def _results(candidates: list[Any], folds: list[list[float]], unit: float) -> dict[str, Any]:
    scores = np.array(folds or [[np.nan] * len(candidates)], dtype=float)
    columns = {f"split{k}_test_score": scores[k] for k in range(len(folds))}
    columns |= {"mean_test_score": scores.mean(axis=0), "std_test_score": scores.std(axis=0)}
    losses = np.nan_to_num(-columns["mean_test_score"], nan=np.inf)
    with np.errstate(over="ignore", under="ignore"):  # a square can leave the range of a float
        columns = {name: column * unit * unit for name, column in columns.items()}
    return {
        "params": [{"lambda_multiplier": candidate} for candidate in candidates],
        "param_lambda_multiplier": np.fromiter(candidates, dtype=object),
        **columns,
        "rank_test_score": rankdata(losses, method="min").astype(int),
    }
