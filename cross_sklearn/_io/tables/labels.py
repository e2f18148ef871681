"""From the labels in a table to positions, and back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.labels import describe_label, key_of, quantity
from ..._base.levels import Levels, check_levels, sorted_levels
from ..._base.types import Array, Shape
from ..._base.warn import and_more
from ..containers.base import Column
from ..registry import container_of
from .columns import Columns, kind_of_table, read_columns

_LISTED = 5


@dataclass(frozen=True, eq=False)
class Encoded:
    """Positions. A label that is no level has -1, and its value or NaN in ``places``."""

    rows: Array
    places: Array | None


def check_setting(levels: Any) -> Levels | str | None:
    """Check the estimators' ``levels``."""
    if isinstance(levels, str):
        if levels != "auto":
            raise ValueError(f'levels must be None, "auto" or a dict of labels, got {levels!r}.')
        return levels
    return check_levels(levels)


def labelled(
    X: Any, setting: Levels | str | None, shape: Shape | None, weighted: bool = False
) -> tuple[Columns, Levels] | None:
    """Return a table's columns and levels, or None if it holds positions.

    In a ``weighted`` table a row can stand for many, so its labels need not repeat.
    """
    kind = "labels" if setting is not None else kind_of_table(X)
    if kind == "positions":
        return None
    columns = read_columns(X)
    if len(columns) == 0:
        raise ValueError("There is nothing to fit: X has no rows.")
    if isinstance(setting, Levels):
        return columns, check_levels(setting, shape) or setting
    counts = tuple(len(column.labels) for column in columns.columns)
    if kind == "numbers" and shape not in (None, counts):
        return None  # a shape or a design says that these were meant as positions
    hardly_repeat = 2 * sum(counts) > len(columns) * len(counts) + len(counts)
    if kind == "numbers" and not weighted and hardly_repeat:
        raise ValueError(
            "The values in X hardly repeat, so it looks like a matrix of measurements and not like "
            "a table with one column of labels for each factor. To fill its gaps, use fill(X). To "
            'sample or fit it, pass as_source(X). If they are labels, pass levels="auto".'
        )
    levels = _find_levels(columns)
    return columns, check_levels(levels, shape) or levels


def _find_levels(columns: Columns) -> Levels:
    """Sort numbers and dates by value, categories as declared, and other labels by spelling."""
    levels, unordered = Levels(), set()
    names = columns.names or [f"x{mode}" for mode in range(len(columns.columns))]
    for name, column in zip(names, columns.columns, strict=True):
        present = np.flatnonzero(np.bincount(column.codes)).tolist()
        labels = list({key_of(column.labels[k]): column.labels[k] for k in present}.values())
        kinds = {quantity(label)[0] for label in labels}
        if len(kinds) == 1 and None not in kinds:
            labels = sorted_levels(labels)
        elif not column.declared:
            labels.sort(key=str)
            unordered.add(name)
        levels[name] = labels
    levels.unordered = frozenset(unordered)
    return levels


def matched_columns(columns: Columns, levels: Levels) -> list[Column]:
    """Return a column for each mode: by name, or in order if either side has no names."""
    if columns.names is not None and set(levels) <= set(columns.names):
        return [columns.columns[columns.names.index(name)] for name in levels]
    nameless = columns.names is None or list(levels) == [f"x{t}" for t in range(len(levels))]
    if nameless and len(columns.columns) == len(levels):
        return columns.columns
    found = f"the columns {columns.names}" if columns.names else f"{len(columns.columns)} columns"
    raise ValueError(f"X has {found}, but needs one for each of the features {list(levels)}.")


def encode(columns: Columns, levels: Levels) -> Encoded:
    """Return the position of every label."""
    rows, places = np.empty((len(columns), len(levels)), dtype=np.int64), None
    for mode, column in enumerate(matched_columns(columns, levels)):
        found = levels.find(mode, column.labels)
        rows[:, mode] = found.take(column.codes)
        if (found < 0).any() and (rows[:, mode] < 0).any():
            places = np.full(rows.shape, np.nan) if places is None else places
            places[:, mode] = levels.places(mode, column.labels)[column.codes]
    return Encoded(rows, places)


def encode_known(columns: Columns, levels: Levels) -> Array:
    """Return the positions of a table to fit, which has only the levels' columns and labels."""
    if len(columns.columns) > len(levels):
        raise ValueError(f"X has more columns than the levels {list(levels)}. Drop the others.")
    encoded = encode(columns, levels)
    if unknown := describe_labels(columns, levels, encoded.rows < 0):
        raise ValueError(f"X has {unknown}, which levels does not list. Add it, or drop its rows.")
    return encoded.rows


def describe_labels(columns: Columns, levels: Levels, marked: Array) -> str:
    """Name the labels of the marked cells."""
    parts = []
    for name, column, cells in zip(levels, matched_columns(columns, levels), marked.T, strict=True):
        if len(codes := np.unique(column.codes[cells])):
            listed = ", ".join(describe_label(column.labels[k]) for k in codes[:_LISTED])
            more = and_more(len(codes), _LISTED)
            parts.append(f"{name} {listed}{more}")
    return "; ".join(parts)


def means_positions(X: Any, levels: Levels) -> bool:
    """Tell whether a table holds positions, as it may beside the coordinates of an xarray input.

    That follows from the names and types of its columns, so no row changes how another is read.
    Numbers are positions if some coordinate is no number. Otherwise only integers are, and only in
    columns that do not bear the names of the dimensions.
    """
    if not levels.implicit or (kind := kind_of_table(X)) == "labels":
        return False
    if set(levels.kinds) != {"number"}:
        return True
    table = container_of(X)
    if set(levels) <= set(table.column_names() or ()):
        return False
    if all(np.asarray(column).dtype.kind in "iu" for column in table.columns()):
        return True
    if all(labels == list(range(len(labels))) for labels in levels.values()):
        return False  # the two readings are the same
    is_one_each = len(table.columns()) == len(levels)
    if kind == "positions" and is_one_each and (np.asarray(X) < levels.shape).all():
        raise ValueError(
            "X holds whole numbers as floats, which could be positions or coordinates. For the "
            f"first, pass integers. For the second, name the columns {list(levels)}."
        )
    return False


def decode(rows: Array, levels: Levels, empty: Any) -> Any:
    """Return the labels of positions, as a table like ``empty``."""
    pairs = zip(levels.items(), rows.T, strict=True)
    columns = {name: Column(codes, labels) for (name, labels), codes in pairs}
    return container_of(empty).rebuild_table(columns)
