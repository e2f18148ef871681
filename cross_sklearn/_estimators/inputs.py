"""Checking what is passed to an estimator, by scikit-learn's rules."""

from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils import Tags, column_or_1d
from sklearn.utils.validation import validate_data

from .._base.checks import as_numbers, check_coordinates, check_targets, refuse_masked
from .._base.types import Array, Shape
from .._sampling.design import CrossDesign, check_same_shape, layout_of
from .._sampling.measurements import CrossMeasurements, blocks_of, is_read_whole
from .._sampling.problem import Problem, Table, known_entries, table_problem
from .._sampling.projection import ProjectionMeasurements, projected_blocks
from .._sources.dispatch import as_source, is_tensor


def takes_coordinates(tags: Tags) -> Tags:
    """Mark that the columns of X are whole numbers from 0."""
    tags.input_tags.categorical = tags.input_tags.positive_only = True
    return tags


def note_order(estimator: BaseEstimator, order: int) -> None:
    """Record the number of modes of an input that has no column names."""
    estimator.n_features_in_ = order
    vars(estimator).pop("feature_names_in_", None)


def check_table(estimator: BaseEstimator, X: Any, *, reset: bool) -> Array:
    """Return a table as a numeric array. Its column names are recorded, or else checked."""
    if isinstance(X, ProjectionMeasurements):
        raise TypeError(
            "Projections are no entries. Pass a table of coordinates, or score a tensor with the "
            "completer itself: pipeline[-1].score(tensor)."
        )
    if is_tensor(X):
        raise TypeError(
            "X must be a table with one row of coordinates for each entry. "
            "For all entries of a completion, call reconstruct()."
        )
    if isinstance(X, CrossMeasurements):
        X = X.indices
    refuse_masked(X)
    least = {"ensure_min_samples": int(reset), "ensure_min_features": 2 if reset else 1}
    try:
        return validate_data(estimator, X, reset=reset, ensure_all_finite=False, **least)
    except ValueError as error:
        if "feature" not in str(error):
            raise
        raise ValueError(f"{error}\nThe columns of X are coordinates, one for each mode.") from None


def check_y(y: Any, n_rows: int) -> Array:
    """Return one finite value for each row."""
    if y is None:
        raise ValueError(
            "A table of coordinates requires y to be passed, but the target y is None. "
            "If X is a matrix of values, pass as_source(X)."
        )
    return check_targets(column_or_1d(as_numbers(y, "y"), warn=True), n_rows)


def refuse_y(y: Any) -> None:
    """Refuse values beside an input that holds its own."""
    if y is not None:
        raise ValueError("A tensor holds its own values, so y must be None.")


def read_table(
    estimator: BaseEstimator, X: Any, y: Any, shape: Shape | None, design: CrossDesign | None
) -> Table:
    """Return the entries to fit, from a table, measurements or a tensor with gaps."""
    if is_tensor(X):
        refuse_y(y)
        source = as_source(X)
        check_same_shape(source.shape, shape, "The tensor")
        note_order(estimator, source.ndim)
        return Table(*known_entries(source), source.shape, design)
    if isinstance(X, CrossMeasurements):
        _check_measured(estimator, X, shape, design)
        return Table(X.indices, own_or_given(X, y), X.design.shape, X.design, flagged=True)
    rows = check_coordinates(check_table(estimator, X, reset=True), shape)
    return Table(rows, check_y(y, len(rows)), shape, design)


def read_problem(
    estimator: BaseEstimator, X: Any, y: Any, shape: Shape | None, design: CrossDesign | None
) -> Problem:
    """Return the problem to solve. Blocks are passed on as they are."""
    if isinstance(X, ProjectionMeasurements):
        refuse_y(y)
        if design is not None:
            raise ValueError(
                "design= describes a cross of entries, so leave it out for projections."
            )
        blocks = projected_blocks(X)
        check_same_shape(blocks.shape, shape, "The projected tensor")
        note_order(estimator, len(blocks.shape))
        return Problem(blocks.shape, blocks)
    if isinstance(X, CrossMeasurements) and y is None and is_read_whole(X):
        _check_measured(estimator, X, shape, design)
        if not blocks_of(X).has_gaps():
            return Problem(X.design.shape, blocks_of(X), X.design, layout_of(X.design))
    return table_problem(read_table(estimator, X, y, shape, design))


def own_or_given(measurements: CrossMeasurements, y: Any) -> Array:
    """Return ``y``, or without it the measurements' own values."""
    return check_y(measurements.values if y is None else y, len(measurements))


def _check_measured(
    estimator: BaseEstimator, X: CrossMeasurements, shape: Shape | None, design: CrossDesign | None
) -> None:
    check_same_shape(X.design.shape, shape, "The measured tensor")
    if design is not None and design != X.design:
        raise ValueError("The measurements come from another cross than design=. Leave that out.")
    note_order(estimator, len(X.design.shape))
