"""The transformer that learns from some tensors, and reads only a cross of the others."""

import math
from collections.abc import Iterator, Mapping, ValuesView
from numbers import Number
from typing import Any, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._base.checks import as_generator, as_numbers, check_values, holds_masks
from .._base.rows import row_keys
from .._base.types import Array, Seed, Shape
from .._cohort.cohort import Cohort
from .._cohort.members import Members
from .._cross.sampling.design import CrossDesign, check_design
from .._cross.sampling.sizes import resolve_budget
from .._io.registry import as_source, is_tensor
from .._io.sources.base import Source
from .sample_shapes import checked_shape


class CohortSampler(TransformerMixin, BaseEstimator):
    """Learn from some tensors of one shape, and read only a cross of the others.

    ``fit`` learns the mean and covariance of the members, and chooses the cross that tells most
    about the rest. ``transform`` gives each member's values on it as a row of features, and
    ``inverse_transform`` turns such rows into whole tensors.

    Parameters
    ----------
    budget : int or float, default=0.05
        The most entries to read of a member, as a count or a fraction of all.
    design : CrossDesign, optional
        A cross to use as it is, whatever the budget.
    sample_shape : tuple of int, optional
        Says that each row of a table is a flattened tensor of this shape, in C order. One length
        may be -1, as in ``reshape``.
    n_jobs : int, optional
        The number of joblib workers that read a list of members. ``None`` means 1, and -1 all
        processors.
    random_state : int, RandomState or Generator, optional
        The seed. Without one a fixed seed is used, so a fit can always be repeated.

    Attributes
    ----------
    design_ : CrossDesign
        The cross.
    levels_ : dict or None
        Each mode's name and labels, if the members have any.
    n_features_in_ : int
        The number of entries of a member.
    feature_names_in_ : ndarray of str
        The names of the columns, if ``X`` was a table with names that are all text.

    Examples
    --------
    >>> import numpy as np
    >>> from cross_sklearn import CohortSampler
    >>> rng = np.random.default_rng(0)
    >>> scans = np.tensordot(rng.normal(size=(40, 3)), rng.normal(size=(3, 10, 12, 14)), 1)
    >>> sampler = CohortSampler(budget=0.05).fit(scans[:30])
    >>> values = sampler.transform(scans[30:])
    >>> sampler.inverse_transform(values).shape, round(sampler.score(scans[30:]), 3)
    ((10, 10, 12, 14), 1.0)
    """

    def __init__(
        self,
        budget: float = 0.05,
        *,
        design: CrossDesign | None = None,
        sample_shape: Shape | None = None,
        n_jobs: int | None = None,
        random_state: Seed = None,
    ) -> None:
        self.budget = budget
        self.design = design
        self.sample_shape = sample_shape
        self.n_jobs = n_jobs
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Read each member whole and once, learn how they vary, and choose the cross.

        Parameters
        ----------
        X : stack or list of tensors
            At least 3 members: a tensor whose first axis is the members, or a list of them, each
            in any form that :func:`as_source` takes. They may have gaps. Members with labels are
            read by those, however their axes are sorted or ordered.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        shape = check_design(self.design, None)
        rng = as_generator(0 if self.random_state is None else self.random_state)
        tensors, is_flat = self._tensors(X, shape, reset=True)
        members = Members.of(
            tensors, shape, None if self.design is None else self.design.levels, self.n_jobs
        )
        checked_shape(self.sample_shape, members.shape)
        self._cohort = Cohort.learn(
            members, self.design or resolve_budget(self.budget, members.shape), rng
        )
        self.design_, self.levels_, self._is_flat = self._cohort.design, members.levels, is_flat
        self.n_features_in_ = math.prod(members.shape)
        return self

    def transform(self, X: Any) -> Array:
        """Read only the cross of each member.

        Parameters
        ----------
        X : stack or list of tensors
            Members of the shape that ``fit`` had.

        Returns
        -------
        ndarray of shape (n_members, design_.n_entries)
            The values in the order of ``design_.indices()``, with NaN for gaps.
        """
        members = self._members(X)
        return members.read(np.arange(members.count), self.design_.indices())

    def inverse_transform(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Complete members from their values on the cross.

        Parameters
        ----------
        X : array-like of shape (n_members, design_.n_entries)
            Values as ``transform`` gives them, with NaN for gaps.
        return_std : bool, default=False
            Whether to return error bars too.

        Returns
        -------
        tensors : ndarray of shape (n_members, *design_.shape)
            The given values stay as they are. An entry that no member had in ``fit`` is NaN. If
            ``fit`` was given a table, so is this.
        std : ndarray of the same shape
            Only with ``return_std``: the standard deviation of each error, with the noise. It is 0
            at the given values, and large for a member that is unlike the cohort.
        """
        check_is_fitted(self, "design_")
        values = check_values(as_numbers(X, "X"), "X", allow_nan=True)
        if values.ndim != 2 or values.shape[1] != self.design_.n_entries:
            raise ValueError(
                f"X has the shape {values.shape}, but needs a row for each member, with the "
                f"{self.design_.n_entries} values that transform gives."
            )
        names, given = self.get_feature_names_out().tolist(), list(getattr(X, "columns", ()))
        if set(given) == set(names):
            values = values[:, np.argsort(given)[np.argsort(np.argsort(names))]]
        shape = (self.n_features_in_,) if self._is_flat else self.design_.shape
        parts = [x.reshape(len(x), *shape) for x in self._cohort.completed(values, return_std)]
        return tuple(parts) if return_std else parts[0]

    def score(self, X: Any, y: Any = None) -> float:
        """Complete members from their cross, and compare with the rest of them.

        Parameters
        ----------
        X : stack or list of tensors
            Members, which are read whole.
        y : None
            Ignored.

        Returns
        -------
        float
            The R² over the known entries off the cross, of all members together.
        """
        members = self._members(X)
        return self._cohort.score(members)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return a name for each entry of the cross.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the columns that ``fit`` was given.

        Returns
        -------
        ndarray of str
            Those of a table's columns, or else such as ``age=20, year=1990`` or ``x3_7``.
        """
        check_is_fitted(self, "design_")
        rows, levels = self.design_.indices(), self.levels_
        if input_features is not None or hasattr(self, "feature_names_in_"):
            names = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
            return names[row_keys(rows, self.design_.shape)]
        if levels is None:
            return np.array(["x" + "_".join(map(str, row)) for row in rows.tolist()], dtype=object)
        words = [
            np.array([f"{name}={x}" for x in own])[at]
            for (name, own), at in zip(levels.items(), rows.T, strict=True)
        ]
        return np.array([", ".join(parts) for parts in zip(*words, strict=True)], dtype=object)

    def _members(self, X: Any) -> Members:
        check_is_fitted(self, "design_")
        tensors = self._tensors(X, self.design_.shape, reset=False)[0]
        return Members.of(tensors, self.design_.shape, self.levels_, self.n_jobs)

    def _tensors(self, X: Any, shape: Shape | None, reset: bool) -> tuple[Source | list[Any], bool]:
        """Return a stack or a list, and whether it came as a table."""
        if reset:
            self.__dict__.pop("feature_names_in_", None)
        if isinstance(X, Iterator | Mapping | set | ValuesView) and not hasattr(X, "shape"):
            raise TypeError(f"X is a {type(X).__name__}. Give the members in order, as a list.")
        if _is_listed(X):
            return list(X), False
        if is_tensor(X) and not scipy.sparse.issparse(X) and (stack := as_source(X)).ndim > 2:
            return stack, False
        table = validate_data(
            self,
            as_numbers(X, "X") if holds_masks(X) else X,
            reset=reset,
            ensure_all_finite="allow-nan",
        )
        shape = checked_shape(self.sample_shape or shape, table.shape[1:])
        if shape is None:
            raise ValueError(
                f"X has the shape {table.shape}, so its members are plain rows, which have no "
                "cross. If each is a flattened tensor, give sample_shape."
            )
        return as_source(table.reshape(len(table), *shape)), True

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "design_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags


def _is_listed(X: Any) -> bool:
    """Tell a list of tensors, or a column of paths or other objects, from rows of numbers."""
    is_column = getattr(X, "ndim", 0) == 1 and getattr(X.dtype, "kind", "O") in "OUT"
    if not (is_column or isinstance(X, list | tuple)) or len(X) == 0:
        return False
    first: Any = next(iter(X))
    return (
        np.ndim(first) > 1
        if isinstance(first, list | tuple | np.ndarray)
        else not isinstance(first, Number)
    )
