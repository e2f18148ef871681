"""The transformer that fills the gaps of samples, for pipelines."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import FLOAT_DTYPES, check_is_fitted, validate_data

from .._base.checks import as_generator, as_numbers, holds_masks
from .._base.types import Array, Seed, Shape
from .._base.warn import listed, warn
from .._domains.quantities import Domains
from .._inference.imputation import Imputation
from .._io.registry import as_source, container_of
from .._io.sources.base import read_whole
from .sample_shapes import checked_shape

_DATED = re.compile("date|time|duration|period", re.IGNORECASE)


class CrossImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill each sample's gaps from its own known values, with what the training samples taught.

    It stands where ``IterativeImputer`` or ``KNNImputer`` would. The estimate is a weighted mean of
    linear regressions on the known features, also on their square roots or logarithms if they are
    skewed, and of the nearest training samples. ``fit`` finds the weights by cross-validation. The
    features may be in any units. For rows that follow each other in time, use :func:`fill`.

    Parameters
    ----------
    sample_shape : tuple of int, optional
        Says that each row is a flattened tensor of this shape, in C order. With few samples, that
        helps to learn how the features go together. An ``X`` of three or more axes is taken as
        samples of its own shape.
    bounds : (low, high) or dict, optional
        The range of the filled values, with None for an open end. A dict gives one for each feature
        that it lists, by its name or else its number. By default, each feature keeps to the domain
        that it shows in ``fit``, as in :func:`fill`. ``(None, None)`` turns all of that off.
    random_state : int, RandomState or Generator, optional
        The seed of the cross-validation, and of the sample from which many rows are fitted. Without
        one a fixed seed is used, so a fit can always be repeated.
    keep_empty_features : bool, default=False
        Whether a feature that has no value in ``fit`` is kept, with 0 or the nearest bound in its
        gaps. Otherwise it is dropped, or in a stack of samples stays empty.
    sample_posterior : bool, default=False
        Whether a gap gets a draw from the posterior, noise included, in place of the estimate. The
        gaps of a sample are drawn together, and each call of ``transform`` draws anew, as multiple
        imputation needs. Only a ``random_state`` makes those draws repeatable.

    Attributes
    ----------
    n_features_in_ : int
        The number of values in a sample.
    feature_names_in_ : ndarray of str
        The names of the columns, if ``X`` had names that are all text.

    Warns
    -----
    CrossWarning
        In ``fit``, of known values beyond the given bounds, of codes such as -999 that were taken
        as gaps, and of features that are dropped.

    Examples
    --------
    >>> import numpy as np
    >>> from cross_sklearn import CrossImputer
    >>> lengths = np.linspace(1, 5, 200)
    >>> imputer = CrossImputer().fit(np.column_stack([lengths, 100 * lengths]))
    >>> imputer.transform([[3, np.nan]]).round()
    array([[  3., 300.]])
    """

    def __init__(
        self,
        sample_shape: Shape | None = None,
        bounds: Any = None,
        random_state: Seed = None,
        keep_empty_features: bool = False,
        sample_posterior: bool = False,
    ) -> None:
        self.sample_shape = sample_shape
        self.bounds = bounds
        self.random_state = random_state
        self.keep_empty_features = keep_empty_features
        self.sample_posterior = sample_posterior

    def fit(self, X: Any, y: Any = None) -> "CrossImputer":
        """Learn how the features go together.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or (n_samples, *sample_shape)
            Numbers, with NaN or a mask for gaps.
        y : None
            Ignored.

        Returns
        -------
        self
        """
        table, own = self._table(X, reset=True)
        shape = checked_shape(self.sample_shape, own)
        names = list(getattr(self, "feature_names_in_", range(table.shape[1])))
        if isinstance(self.bounds, Mapping) and not hasattr(self, "feature_names_in_"):
            names = list(getattr(X, "columns", names))
        rng = as_generator(0 if self.random_state is None else self.random_state)
        declared = Domains.declared(self.bounds, [(name, {}) for name in names])
        self._imputation = Imputation.of(table.astype(np.float64), shape, declared, names, rng)
        self._rng = None if self.random_state is None else rng
        self._sample_shape, self._is_stack = shape, len(own) > 1
        self._is_dropped = self._imputation.is_empty & (not self.keep_empty_features)
        if empty := [str(names[k]) for k in np.flatnonzero(self._is_dropped)]:
            fate = "stay empty" if self._is_stack else "are dropped"
            warn(f"The features {listed(empty)} have no value in X, so they {fate}.")
        return self

    def transform(self, X: Any) -> Array:
        """Fill the gaps. A sample gets the same estimates whatever others come with it.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or (n_samples, *sample_shape)
            Samples with the features that ``fit`` had.

        Returns
        -------
        ndarray
            A copy, in which the known values are as they were, less any dropped features.
        """
        check_is_fitted(self, "_imputation")
        table, own = self._table(X, reset=False)
        if len(own) > 1 and self._sample_shape not in (None, own):
            raise ValueError(f"X has samples of shape {own}, but fit had {self._sample_shape}.")
        rng = as_generator(self._rng) if self.sample_posterior else None
        filled = self._imputation.filled(table.astype(float), rng).astype(table.dtype, copy=False)
        if len(own) == 1:
            return filled[:, ~self._is_dropped]
        return np.where(self._is_dropped, table, filled).reshape(len(table), *own)

    # pandas output goes with feature names, and no data frame can hold a stack of samples.
    @available_if(lambda self: not getattr(self, "_is_stack", False))
    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the features, unless ``fit`` was given more than two axes.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the columns that ``fit`` was given.

        Returns
        -------
        ndarray of str
        """
        return super().get_feature_names_out(input_features)[~self._is_dropped]

    def _table(self, X: Any, reset: bool) -> tuple[Array, Shape]:
        """Return a row for each sample, and the shape that a sample has in X."""
        if not (isinstance(X, np.ndarray) or hasattr(X, "columns") or scipy.sparse.issparse(X)):
            is_lazy = hasattr(X, "dtype") and len(getattr(X, "shape", ())) > 1
            X = read_whole(as_source(X)).astype(np.result_type(X.dtype, "f4")) if is_lazy else X
        is_tensor = len(X.shape if hasattr(X, "shape") else np.asarray(X).shape) > 2
        if is_tensor or holds_masks(X):
            X = as_numbers(X, "X")
        if dates := _columns_of_dates(X):
            raise TypeError(
                f"The columns {dates} hold dates or durations. Turn them into numbers, such as "
                "days with NaN for NaT, or keep them from the imputer with a ColumnTransformer."
            )
        own = X.shape[1:] if is_tensor else None
        X = X if own is None else X.reshape(len(X), math.prod(own))
        try:
            table = validate_data(
                self, X, reset=reset, dtype=FLOAT_DTYPES, ensure_all_finite="allow-nan"
            )
        except (TypeError, ValueError) as error:
            if not (names := _columns_without_numbers(X)):
                raise
            raise (TypeError if isinstance(error, TypeError) else ValueError)(
                f"The columns {names} are not of a numeric type. Convert them, with NaN for gaps, "
                f"or keep them from the imputer with a ColumnTransformer. {error}"
            ) from None
        return table, own or table.shape[1:]

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_imputation")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _named_columns(X: Any) -> list[tuple[Any, Any]]:
    """Return the columns of a data frame with their names. Anything else has none."""
    if not hasattr(X, "columns"):
        return []
    frame = container_of(X)
    return list(zip(frame.column_names() or (), frame.columns(), strict=False))


def _columns_of_dates(X: Any) -> list[Any]:
    """Return the names or numbers of the columns that NumPy would cast from dates to numbers."""
    if isinstance(X, np.ndarray) and X.dtype.kind in "Mm":
        return list(range(X.shape[-1]))
    return [name for name, column in _named_columns(X) if _DATED.match(str(column.dtype))]


def _columns_without_numbers(X: Any) -> list[Any]:
    """Return the names of a data frame's columns of text or other objects."""
    return [name for name, x in _named_columns(X) if x.to_numpy().dtype.kind not in "biuf"]
