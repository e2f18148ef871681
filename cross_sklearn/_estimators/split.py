"""The paper's folds as a scikit-learn splitter."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from .._base.checks import as_generator, check_count, check_positive
from .._base.rows import distinct_entries
from .._base.types import Array, Seed
from .._cross.sampling.base_design import layout_of
from .._cross.sampling.design import CrossDesign
from .._cross.sampling.finding import exact_cross
from .._cross.sampling.folds import sub_cross
from .._cross.sampling.measurements import CrossMeasurements, is_read_whole
from .._io.registry import is_tensor
from .._io.tables.labels import encode_known, labelled


class NoFoldsError(ValueError):
    """The cross holds no smaller one."""


class CrossShuffleSplit(BaseCrossValidator):
    """The paper's folds: every training set is a smaller cross inside the measured one.

    A fold drops some of the body indices of each mode at random, and with them the fibers that
    pass through them. It keeps a fiber in every mode. All other rows are the test set, but for
    those that a sampler has flagged as off its cross, since it did not measure them.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds, L in the paper.
    test_size : float, default=0.2
        The fraction of the body indices to drop, 1/K in the paper. That of the rows is larger.
    random_state : int, RandomState or Generator, optional
        The seed.

    Examples
    --------
    >>> from cross_sklearn import CrossDesign, CrossSampler, CrossShuffleSplit
    >>> X = CrossSampler(10, shape=(50, 50, 50), random_state=0).fit(None).design_.indices()
    >>> train, test = next(CrossShuffleSplit(random_state=0).split(X))
    >>> CrossDesign.from_indices(X[train]).body_size
    (8, 8, 8)
    """

    def __init__(
        self, n_splits: int = 5, test_size: float = 0.2, random_state: Seed = None
    ) -> None:
        self.n_splits = n_splits
        self.test_size = test_size
        self.random_state = random_state
        self._check()

    def _check(self) -> None:
        check_count(self.n_splits, "n_splits")
        if check_positive(self.test_size, "test_size") >= 1:
            raise ValueError(f"test_size must be a fraction below 1, got {self.test_size}.")

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds. The arguments are ignored."""
        return self.n_splits

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the folds.

        Parameters
        ----------
        X : array-like of shape (n, d) or CrossMeasurements
            The entries of a cross, in any order, as positions or labels.
        y, groups
            Ignored.

        Yields
        ------
        train, test : ndarray of int
            Row numbers.
        """
        self._check()
        if is_tensor(X) or not hasattr(X, "__len__"):
            raise TypeError("Only a table of entries can be split. Sample the tensor first.")
        if not isinstance(X, CrossMeasurements) and (found := labelled(X, None, None)):
            X = encode_known(*found)
        design = X.design if isinstance(X, CrossMeasurements) else CrossDesign.from_indices(X)
        rows, rng = np.asarray(X, dtype=np.int64), as_generator(self.random_state)
        layout, measured = layout_of(design), np.ones(len(rows), dtype=bool)
        if isinstance(X, CrossMeasurements):
            measured = X.on_cross
            if measured.any() and not is_read_whole(X):  # it may be the fold of an outer search
                distinct = distinct_entries(
                    rows[measured], np.zeros(measured.sum()), None, layout.shape
                )[0]
                if len(distinct) < design.n_entries:
                    layout = exact_cross(distinct, layout.shape) or layout
        for _ in range(self.n_splits):
            smaller = sub_cross(layout, self.test_size, rng)
            kept = measured if smaller is None else smaller.locate(rows) >= 0
            if not (kept.any() and (test := measured & ~kept).any()):
                raise NoFoldsError(
                    f"A cross with body_size={layout.body_size} and n_fibers={layout.n_fibers} is "
                    "too small to split. Measure a larger one."
                )
            yield np.flatnonzero(kept), np.flatnonzero(test)
