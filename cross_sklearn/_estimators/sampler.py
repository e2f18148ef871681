"""The sampler of crosses."""

from collections.abc import Sequence
from typing import Any, Self

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._base.checks import as_generator, check_choice, check_coordinates
from .._base.rows import extent
from .._base.types import Array, Seed, Shape
from .._sampling.design import CrossDesign, check_design, check_same_shape
from .._sampling.measurements import CrossMeasurements, measure
from .._sampling.sizes import resolve_sizes
from .._sampling.strategies import STRATEGIES, choose_design, suit_to_table
from .._sources.base import Source, seed_for
from .._sources.dispatch import as_source, is_tensor
from .._sources.memo import KnownSource
from .inputs import check_table, check_y, note_order, takes_coordinates


class CrossSampler(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Choose a cross, and read only its entries.

    Parameters
    ----------
    body_size : int, float or sequence, optional
        The number m_t of body indices: a count or a fraction of the mode, for all modes or for
        each. By default a fifth of each mode, at least 5, and at most 20 (fewer from order 4 on,
        to keep the body near 8,000 entries).
    n_fibers : int or sequence of int, optional
        The number g_t of fibers, for all modes or for each. By default round(m_1···m_d / p_t), at
        least m_t, and at most what the body has.
    budget : int or float, optional
        The most entries to read, as a count or a fraction of all. It picks both sizes.
    strategy : {"uniform", "stratified", "adaptive"}, default="uniform"
        ``"uniform"`` draws body and fibers at random, as the paper does. ``"stratified"`` spreads
        them evenly. ``"adaptive"`` reads an even body first, and picks the fibers that tell most.
    design : CrossDesign, optional
        A cross to use as it is.
    shape : sequence of int, optional
        The tensor's shape, to plan without data or where a table does not show it.
    random_state : int, RandomState or Generator, optional
        The seed.

    Attributes
    ----------
    design_ : CrossDesign
        The cross.
    n_features_in_ : int
        The number of modes.
    feature_names_in_ : ndarray of str
        The column names, if ``X`` had them.

    Examples
    --------
    >>> import numpy as np
    >>> from cross_sklearn import CrossSampler
    >>> measured = CrossSampler(body_size=10, n_fibers=10).fit_transform(np.ones((50, 50, 50)))
    >>> measured.values.shape, int(measured.mask().sum())
    ((2200,), 2200)
    """

    def __init__(
        self,
        body_size: float | Sequence[float] | None = None,
        n_fibers: int | Sequence[int] | None = None,
        *,
        budget: float | None = None,
        strategy: str = "uniform",
        design: CrossDesign | None = None,
        shape: Sequence[int] | None = None,
        random_state: Seed = None,
    ) -> None:
        self.body_size = body_size
        self.n_fibers = n_fibers
        self.budget = budget
        self.strategy = strategy
        self.design = design
        self.shape = shape
        self.random_state = random_state

    def fit(self, X: Any = None, y: ArrayLike | None = None) -> Self:
        """Choose the cross. Only the adaptive strategy reads entries for that.

        Parameters
        ----------
        X : tensor, array-like of shape (n, d) or None
            Anything that :func:`as_source` takes, a table of coordinates, or None to plan from
            ``shape``. A 2-D array is always a table. In a table that is itself a cross, the design
            is a part of that cross, as near to the sizes as it allows.
        y : array-like of shape (n,), optional
            A table's values, which the adaptive strategy needs.

        Returns
        -------
        self
        """
        self._choose(as_source(X) if is_tensor(X) else X, y)
        return self

    def transform(self, X: Any) -> CrossMeasurements:
        """Read the cross of a tensor, or flag the rows of a table as on or off it.

        Parameters
        ----------
        X : tensor or array-like of shape (n, d)

        Returns
        -------
        CrossMeasurements
            For a table, the same rows in the same order.
        """
        check_is_fitted(self, "design_")
        return self.design_.measure(X) if is_tensor(X) else self._flag(X, None)

    def fit_transform(self, X: Any, y: ArrayLike | None = None) -> CrossMeasurements:
        """Do :meth:`fit` and :meth:`transform`, reading each entry once and keeping ``y``."""
        if X is None:
            raise ValueError("There is no data to read. To plan, use fit(None).design_.indices().")
        if not is_tensor(X):
            return self.fit(X, y)._flag(X, y)
        source = as_source(X)
        body = self._choose(source, y)
        return measure(self.design_, source, body)

    def _flag(self, X: Any, y: Any) -> CrossMeasurements:
        rows, y = check_table(self, X, reset=False), _values(X, y)
        return CrossMeasurements(self.design_, rows, None if y is None else check_y(y, len(rows)))

    def _choose(self, X: Any, y: Any) -> Array | None:
        """Set the design, and return the body if that had to be read."""
        strategy = check_choice(self.strategy, "strategy", STRATEGIES)
        sizes = (self.body_size, self.n_fibers, self.budget)
        if self.design is not None and any(size is not None for size in sizes):
            raise ValueError("design fixes the cross, so leave out body_size, n_fibers and budget.")
        shape, source, rows = self._inspect(X, y, check_design(self.design, self.shape))
        if self.design is not None:
            self.design_ = self.design
            return None
        rng = as_generator(seed_for(source, self.random_state))
        self.design_, body = choose_design(
            strategy, shape, resolve_sizes(shape, *sizes), rng, source
        )
        if rows is not None:
            self.design_ = suit_to_table(self.design_, rows, rng)
        return body

    def _inspect(
        self, X: Any, y: Any, shape: Shape | None
    ) -> tuple[Shape, Source | None, Array | None]:
        """Return the tensor's shape, a way to read its values, and a table's rows."""
        if isinstance(X, Source):
            check_same_shape(X.shape, shape, "The tensor")
            note_order(self, X.ndim)
            return X.shape, X, None
        if X is None:
            if shape is None:
                raise ValueError("To plan a cross without data, give shape= or design=.")
            note_order(self, len(shape))
            return shape, None, None
        shape = shape or (X.design.shape if isinstance(X, CrossMeasurements) else None)
        rows, y = check_coordinates(check_table(self, X, reset=True), shape), _values(X, y)
        shape = shape or extent(rows)
        if y is None or self.strategy != "adaptive":
            return shape, None, rows
        return shape, KnownSource(rows, check_y(y, len(rows)), shape), rows

    def __sklearn_tags__(self) -> Tags:
        tags = takes_coordinates(super().__sklearn_tags__())
        tags.transformer_tags.preserves_dtype = []
        return tags


def _values(X: Any, y: Any) -> Any:
    return X.values if y is None and isinstance(X, CrossMeasurements) else y
