"""Checking what is passed to an estimator, by scikit-learn's rules."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, column_or_1d
from sklearn.utils.validation import validate_data

from .._base.checks import as_numbers, check_coordinates, check_targets, refuse_masked
from .._base.levels import Levels, check_levels
from .._base.types import Array, Shape
from .._cross.sampling.base_design import check_same_shape, layout_of
from .._cross.sampling.blocks import slot_values
from .._cross.sampling.design import CrossDesign, check_design
from .._cross.sampling.measurements import (
    CrossMeasurements,
    blocks_of,
    is_fold,
    is_read_whole,
    labels_of,
)
from .._cross.sampling.problem import Problem, Table, blocks_problem, known_entries
from .._cross.sampling.projection import ProjectionMeasurements, projected_blocks, projected_levels
from .._domains.codes import Codes
from .._domains.declared import Declared, describe
from .._domains.evidence import circle_of
from .._domains.kinds import Domain
from .._io.registry import as_source, container_of, is_tensor
from .._io.sources.aligned import match, matched_rows
from .._io.sources.base import Source, source_levels
from .._io.tables.columns import Columns, read_columns
from .._io.tables.labels import check_setting, encode_known, labelled, means_positions


@dataclass(frozen=True, eq=False)
class Settings:
    """An estimator's checked ``shape``, ``design`` and ``levels``."""

    shape: Shape | None
    design: CrossDesign | None
    levels: Levels | str | None

    @classmethod
    def of(cls, estimator: Any) -> "Settings":
        """Check them against each other."""
        shape = check_design(estimator.design, estimator.shape)
        levels = check_setting(estimator.levels)
        if isinstance(levels, Levels):
            shape = (check_levels(levels, shape) or levels).shape
        elif estimator.design is not None and (own := estimator.design.levels) and not own.implicit:
            levels = own
        return cls(shape, estimator.design, levels)

    def levels_for(self, own: Levels | None) -> Levels | None:
        """Return the given levels, or else those that an input brings along."""
        return self.levels if isinstance(self.levels, Levels) else own


@dataclass(frozen=True, eq=False)
class Given:
    """What ``fit`` was given: entries or whole blocks, their levels, and the kind of table.

    That is a data frame like ``empty``, or an ``array``, or there was no table. ``measured``
    holds the measurements, if their own values were fitted. ``is_fold`` says that they were some of
    a sampler's flagged rows, as in a search. ``domain`` is what is known of the values' so far.
    """

    data: Table | Problem
    levels: Levels | None
    empty: Any = None
    array: bool = False
    measured: CrossMeasurements | None = None
    is_fold: bool = False
    domain: Domain = field(default_factory=Declared)


def takes_coordinates(tags: Tags) -> Tags:
    """Mark that the columns of X are levels."""
    tags.input_tags.categorical = True
    return tags


def note_order(estimator: BaseEstimator, order: int, names: Any = None) -> None:
    """Record the number of modes, and their names if the input had such columns."""
    estimator.n_features_in_, estimator._names_in = order, names
    vars(estimator).pop("feature_names_in_", None)
    if names is not None and all(isinstance(name, str) for name in names):
        estimator.feature_names_in_ = np.array(names, dtype=object)


def _refuse_other_than_table(X: Any) -> None:
    if isinstance(X, ProjectionMeasurements):
        raise TypeError(
            "Projections are no entries. Pass a table of coordinates, or score a tensor with the "
            "completer itself: pipeline[-1].score(tensor)."
        )
    if is_tensor(X):
        raise TypeError(
            "X must be a table with one row of coordinates for each entry, and no dense or sparse "
            "tensor. "
            "For all entries of a completion, call reconstruct()."
        )
    refuse_masked(X)


def _check_positions(estimator: BaseEstimator, X: Any, *, reset: bool) -> Array:
    """Return a table as a numeric array. Its column names are recorded, or else checked."""
    least = {"ensure_min_samples": int(reset), "ensure_min_features": 2 if reset else 1}
    try:
        return validate_data(estimator, X, reset=reset, ensure_all_finite=False, **least)
    except ValueError as error:
        if "could not convert string" in str(error):
            raise ValueError(f"X has labels, but the fit was to positions ({error}).") from None
        if "feature" not in str(error):
            raise
        raise ValueError(f"{error}\nThe columns of X are coordinates, one for each axis.") from None


def read_rows(
    estimator: BaseEstimator, X: Any, settings: Settings, weighted: bool = False
) -> tuple[Array, Levels | None]:
    """Return the positions in a table to fit, and its levels if it has labels."""
    _refuse_other_than_table(X)
    found = labelled(X, settings.levels, settings.shape, weighted)
    if found is None:
        return check_coordinates(_check_positions(estimator, X, reset=True), settings.shape), None
    columns, levels = found
    note_order(estimator, len(levels), columns.names)
    return encode_known(columns, levels), levels


def read_query(estimator: BaseEstimator, X: Any, levels: Levels | None) -> Array | Columns:
    """Return a table for a fitted estimator: numbers that are still unchecked, or labels."""
    _refuse_other_than_table(X)
    if isinstance(X, CrossMeasurements):
        if levels is not None and (columns := labels_of(X)) is not None:
            return columns
        check_same_shape((X.shape[1],), (estimator.n_features_in_,), "A row of X")
        return X.indices
    if levels is None or means_positions(X, levels):
        return _check_positions(estimator, X, reset=False)
    columns = read_columns(X)
    if columns.names is None and len(columns.columns) == len(levels):
        # An array has its columns in the order of the fitted frame, whatever that of the levels.
        return replace(columns, names=estimator._names_in)
    return columns


def check_y(y: Any, n_rows: int) -> Array:
    """Return one finite value for each row."""
    if y is None:
        raise ValueError(
            "A table of coordinates requires y to be passed, but the target y is None. "
            "If X is a matrix of values, pass as_source(X), or use fill(X)."
        )
    return check_targets(column_or_1d(as_numbers(y, "y"), warn=True), n_rows)


def check_weights(sample_weight: Any, n_rows: int) -> Array | None:
    """Return a weight for each row, if there are any."""
    if sample_weight is None:
        return None
    weights = np.array(as_numbers(sample_weight, "sample_weight"), dtype=np.float64)
    weights = np.full(n_rows, weights) if weights.ndim == 0 else weights
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight must have one weight for each of the {n_rows} rows, got shape "
            f"{weights.shape}."
        )
    if len(bad := np.flatnonzero(~np.isfinite(weights) | (weights < 0))):
        raise ValueError(
            f"sample_weight must be finite and not negative, but row {bad[0]} has "
            f"{weights[bad[0]]}. A weight is an inverse noise variance, and 0 drops the row."
        )
    if n_rows and not weights.any():
        raise ValueError(
            "Every sample_weight is zero, so nothing is left to fit. Give a non-zero weight."
        )
    return weights


def refuse_y(y: Any) -> None:
    """Refuse values beside an input that holds its own."""
    if y is not None:
        raise ValueError("A tensor, dense or sparse, holds its own values, so y must be None.")


def read_tensor(
    source: Source, levels: Levels | None, shape: Shape | None, sample_weight: Any
) -> tuple[Array, Array, Any]:
    """Return a tensor's known entries as positions among the levels, and their weights."""
    lacks = (
        "The tensor has {}, which is not among the completer's levels. For other levels pass a "
        "table, as as_table(tensor) gives. To go by position, pass the tensor without its labels."
    )
    if (found := match(source_levels(source), levels, lacks)) is None:
        check_same_shape(source.shape, shape, "The tensor")
    rows, values = known_entries(source)
    if np.shape(sample_weight) == source.shape:
        sample_weight = np.asarray(sample_weight)[tuple(rows.T)]
    return rows if found is None else matched_rows(rows, found), values, sample_weight


def measured_part(
    X: CrossMeasurements, y: Any, sample_weight: Any
) -> tuple[CrossMeasurements, Array, Array | None]:
    """Return the rows that lie on the cross, with their values and weights."""
    on, weights = X.on_cross, check_weights(sample_weight, len(X))
    return X[on], own_or_given(X, y)[on], None if weights is None else weights[on]


def read_table(estimator: BaseEstimator, X: Any, y: Any, sample_weight: Any) -> Given:
    """Return the entries to fit, from a table, measurements or a tensor with gaps."""
    settings, empty = Settings.of(estimator), container_of(X).without_rows()
    shape, design, flagged = settings.shape, settings.design, isinstance(X, CrossMeasurements)
    if is_tensor(X):
        refuse_y(y)
        source = as_source(X)
        levels = settings.levels_for(source_levels(source))
        rows, values, sample_weight = read_tensor(source, levels, shape, sample_weight)
        shape = shape or source.shape
        note_order(estimator, source.ndim)
    elif flagged:
        levels, design = _check_measured(estimator, X, settings), X.design
        rows, values, shape = X.indices, own_or_given(X, y), X.design.shape
        empty = getattr(labels_of(X), "empty", None)
    else:
        rows, levels = read_rows(estimator, X, settings, sample_weight is not None)
        # Error bars are worked out later, by when the caller may have changed these arrays.
        rows, values = rows.copy(), check_y(y, len(rows)).copy()
        shape = shape if levels is None else levels.shape
    weights = check_weights(sample_weight, len(rows))
    own = X if flagged and X.values is not None and np.array_equal(values, X.values) else None
    declared = Declared.of(estimator.bounds, describe(X if y is None else y))
    table, domain = _as_meant(Table(rows, values, shape, design, flagged, weights), declared)
    return Given(table, levels, empty, not (flagged or is_tensor(X)), own, is_fold(X), domain)


def without_codes(values: Array, weights: Any, domain: Domain) -> tuple[Any, Codes]:
    """Return some weights, or None, with 0 for the rows that are codes. Also return those codes."""
    if (codes := Codes.among(values, domain)).count:
        given = check_weights(weights, len(values))
        weights = ~codes.marks(values) * (1.0 if given is None else given)
    return weights, codes


def _as_meant(table: Table, declared: Declared) -> tuple[Table, Domain]:
    """Drop the rows of codes by their weights, and lay angles on a line."""
    weights, codes = without_codes(table.values, table.weights, declared)
    codes.report()
    table = replace(table, weights=weights)
    readings = table.values if weights is None else table.values[weights > 0]
    if declared.is_angle and len(readings) and (circle := circle_of(declared, readings)):
        return replace(table, values=circle.cut_opposite(readings).project(table.values)), circle
    return table, declared


def read_input(estimator: BaseEstimator, X: Any, y: Any, sample_weight: Any) -> Given:
    """Return the entries to fit, or whole blocks as they are."""
    declared = Declared.of(estimator.bounds)
    if isinstance(X, ProjectionMeasurements):
        refuse_y(y)
        settings, blocks = Settings.of(estimator), projected_blocks(X)
        if settings.design is not None or sample_weight is not None:
            raise ValueError(
                "design= and sample_weight describe entries, so leave them out for projections."
            )
        check_same_shape(blocks.shape, settings.shape, "The projected tensor")
        note_order(estimator, len(blocks.shape))
        levels = settings.levels_for(projected_levels(X))
        return Given(blocks_problem(blocks, None), levels, domain=declared)
    plain = isinstance(X, CrossMeasurements) and y is None and sample_weight is None
    is_whole = plain and is_read_whole(X) and not blocks_of(X).has_gaps()
    if is_whole and not Codes.among(slot_values(layout_of(X.design), blocks_of(X)), declared).count:
        levels = _check_measured(estimator, X, Settings.of(estimator))
        return Given(blocks_problem(blocks_of(X), X.design), levels, measured=X, domain=declared)
    return read_table(estimator, X, y, sample_weight)


def own_or_given(measurements: CrossMeasurements, y: Any) -> Array:
    """Return ``y``, or without it the measurements' own values."""
    return check_y(measurements.values if y is None else y, len(measurements)).copy()


def _check_measured(
    estimator: BaseEstimator, X: CrossMeasurements, settings: Settings
) -> Levels | None:
    """Return the levels of measurements that suit the settings."""
    check_same_shape(X.design.shape, settings.shape, "The measured tensor")
    if settings.design is not None and settings.design != X.design:
        raise ValueError("The measurements come from another cross than design=. Leave that out.")
    own = X.design.levels
    levels = settings.levels_for(own)
    if (
        own is not None
        and levels is not None
        and not own.implicit
        and own.indices != levels.indices
    ):
        raise ValueError(
            "The sampler and the completer have different levels. Give them to the sampler alone."
        )
    note_order(estimator, len(X.design.shape))
    return levels
