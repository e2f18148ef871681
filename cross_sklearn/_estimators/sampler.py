"""The sampler of crosses."""

from collections.abc import Sequence
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import OneToOneFeatureMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._base.checks import as_generator, check_choice, check_coordinates
from .._base.extras import require
from .._base.levels import Levels
from .._base.rows import extent
from .._base.types import Array, Seed, Shape
from .._cross.sampling.base_design import check_same_shape, with_levels
from .._cross.sampling.design import CrossDesign
from .._cross.sampling.measurements import CrossMeasurements, measure, with_labels
from .._cross.sampling.sizes import resolve_sizes
from .._cross.sampling.strategies import STRATEGIES, choose_design, suit_to_table
from .._io.registry import as_source, is_tensor
from .._io.sources.aligned import aligned
from .._io.sources.base import Source, listed_entries, seed_for, source_levels
from .._io.sources.memo import KnownSource
from .._io.tables.columns import Columns
from .._io.tables.labels import decode, encode
from .base_sampler import BaseSampler
from .inputs import (
    Settings,
    check_y,
    note_order,
    read_query,
    read_rows,
    refuse_y,
    takes_coordinates,
)


class CrossSampler(BaseSampler):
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
    strategy : {"stratified", "uniform", "adaptive"}, default="stratified"
        ``"stratified"`` draws one body index in each of equal stretches of a mode, and spreads the
        fibers over them. ``"uniform"`` draws both at random, as the paper does. ``"adaptive"``
        reads a stratified body first, and picks the fibers that tell most.
    design : CrossDesign, optional
        A cross to use as it is.
    shape : sequence of int, optional
        The tensor's shape, to plan without data or where a table does not show it.
    random_state : int, RandomState or Generator, optional
        The seed.
    levels : None, "auto" or dict, optional
        With None, a table of whole, non-negative numbers holds positions, and any other table holds
        labels. With ``"auto"`` it always holds labels. A dict gives each mode's name and labels.

    Attributes
    ----------
    design_ : CrossDesign
        The cross.
    levels_ : dict or None
        Each mode's name and labels. None for positions.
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
        strategy: str = "stratified",
        design: CrossDesign | None = None,
        shape: Sequence[int] | None = None,
        random_state: Seed = None,
        levels: Any = None,
    ) -> None:
        self.body_size = body_size
        self.n_fibers = n_fibers
        self.budget = budget
        self.strategy = strategy
        self.design = design
        self.shape = shape
        self.random_state = random_state
        self.levels = levels

    def fit(self, X: Any = None, y: ArrayLike | None = None) -> Self:
        """Choose the cross. Only the adaptive strategy reads entries for that.

        Parameters
        ----------
        X : tensor, array-like of shape (n, d) or None
            Anything that :func:`as_source` takes, a table of coordinates, or None to plan from
            ``shape`` or ``levels``. A 2-D array is always a table. In a table that is itself a
            cross, the design is a part of that cross, as near to the sizes as it allows.
        y : array-like of shape (n,), optional
            A table's values, which the adaptive strategy needs.

        Returns
        -------
        self
        """
        self._choose(self._open(X, y) if is_tensor(X) else X, y)
        return self

    def transform(self, X: Any) -> CrossMeasurements:
        """Read the cross of a tensor, or flag the rows of a table as on or off it.

        Parameters
        ----------
        X : tensor or array-like of shape (n, d)
            A tensor with labels is read by those, however its axes are sorted or ordered.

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
            raise ValueError("There is no data to read. To plan, use fit().plan().")
        if not is_tensor(X):
            return self.fit(X, y)._flag(X, y)
        source = self._open(X, y)
        body = self._choose(source, y)
        return measure(self.design_, source, body)

    def plan(self) -> Any:
        """Return the entries to measure.

        Returns
        -------
        pandas.DataFrame or ndarray of shape (n, d)
            Labels if there are levels (extra ``tables``), and otherwise ``design_.indices()``.
        """
        check_is_fitted(self, "design_")
        rows = self.design_.indices()
        if self.levels_ is None:
            return rows
        return decode(rows, self.levels_, require("pandas", "tables").DataFrame())

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the columns of coordinates that the measurements have.

        Parameters
        ----------
        input_features : array-like of str, optional
            The names of the columns that ``fit`` was given.

        Returns
        -------
        ndarray of str
            Those of the table's columns or of the tensor's modes, or else ``x0``, ``x1`` and so on.
        """
        check_is_fitted(self, "design_")
        names = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        if input_features is not None or self.levels_ is None:
            return names
        return np.array(list(map(str, self.levels_)), dtype=object)

    def _open(self, X: Any, y: Any) -> Source:
        """Return a tensor, in the order of the levels if those are given."""
        if listed_entries(source := as_source(X)) is not None:
            refuse_y(y)  # which would make it a sparse table of features
        return aligned(source, Settings.of(self).levels_for(None))

    def _flag(self, X: Any, y: Any) -> CrossMeasurements:
        query, y = read_query(self, X, self.levels_), _values(X, y)
        values = None if y is None else check_y(y, len(query))
        if not isinstance(query, Columns) or self.levels_ is None:
            return CrossMeasurements(self.design_, cast(Array, query), values)
        # A label beyond the levels stands at index 0, and goes on to the completer as itself.
        rows = np.maximum(encode(query, self.levels_).rows, 0)
        return with_labels(CrossMeasurements(self.design_, rows, values), query)

    def _choose(self, X: Any, y: Any) -> Array | None:
        """Set the design, and return the body if that had to be read."""
        strategy = check_choice(self.strategy, "strategy", STRATEGIES)
        sizes, body = (self.body_size, self.n_fibers, self.budget), None
        if self.design is not None and any(size is not None for size in sizes):
            raise ValueError("design fixes the cross, so leave out body_size, n_fibers and budget.")
        shape, levels, source, rows = self._inspect(X, y, Settings.of(self))
        if (design := self.design) is None:
            rng = as_generator(seed_for(source, self.random_state))
            design, body = choose_design(strategy, shape, resolve_sizes(shape, *sizes), rng, source)
            design = design if rows is None else suit_to_table(design, rows, rng)
        self.design_: CrossDesign = with_levels(design, levels)
        self.levels_ = levels
        return body

    def _inspect(
        self, X: Any, y: Any, settings: Settings
    ) -> tuple[Shape, Levels | None, Source | None, Array | None]:
        """Return the tensor's shape and levels, a way to read its values, and a table's rows."""
        shape = settings.shape
        if isinstance(X, Source):
            check_same_shape(X.shape, shape, "The tensor")
            note_order(self, X.ndim)
            listed = listed_entries(X)
            return (
                X.shape,
                settings.levels_for(source_levels(X)),
                X,
                None if listed is None else listed[0],
            )
        if X is None:
            if shape is None:
                raise ValueError("To plan a cross without data, give shape=, levels= or design=.")
            note_order(self, len(shape))
            return shape, settings.levels_for(None), None, None
        if isinstance(X, CrossMeasurements):
            shape, levels = shape or X.design.shape, settings.levels_for(X.design.levels)
            rows = check_coordinates(X.indices, shape)
            note_order(self, len(shape))
        else:
            rows, levels = read_rows(self, X, settings)
            shape = shape or (extent(rows) if levels is None else levels.shape)
        if (y := _values(X, y)) is None or self.strategy != "adaptive":
            return shape, levels, None, rows
        return shape, levels, KnownSource(rows, check_y(y, len(rows)), shape), rows

    def __sklearn_tags__(self) -> Tags:
        tags = takes_coordinates(super().__sklearn_tags__())
        tags.transformer_tags.preserves_dtype = []
        return tags


def _values(X: Any, y: Any) -> Any:
    return X.values if y is None and isinstance(X, CrossMeasurements) else y
