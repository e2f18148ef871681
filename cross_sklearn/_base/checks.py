"""Checks of shapes, coordinates, values and settings."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
import scipy.sparse

from .types import Array, Seed, Shape

_CHECK_ROWS = 1 << 16  # rows checked at a time, so that a check needs no input-sized memory
_MATRIX_HINT = "A 2-D array is read as coordinates: pass a matrix to fill, or as as_source(matrix)."
_LONGEST_MODE = 2**53  # beyond this a float cannot hold a coordinate


def is_integer(value: Any) -> bool:
    """Tell whether ``value`` is an integer and not a bool or a duration, which pass for one."""
    return isinstance(value, Integral) and not isinstance(value, bool | np.timedelta64)


def check_count(value: Any, name: str, least: int = 1) -> int:
    """Return ``value`` as an int of at least ``least``."""
    if not is_integer(value):
        raise TypeError(f"{name} must be a whole number, got {value!r}.")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, got {value}.")
    return int(value)


def check_positive(value: Any, name: str, *, or_zero: bool = False) -> float:
    """Return ``value`` as a finite float above zero."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}.")
    number = float(value)
    if not math.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        kind = "non-negative" if or_zero else "positive"
        raise ValueError(f"{name} must be {kind} and finite, got {value}.")
    return number


def check_choice(value: Any, name: str, choices: tuple[str, ...]) -> str:
    """Return ``value``, which must be one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}.")
    return value


def per_mode(value: Any, order: int, name: str) -> tuple[Any, ...]:
    """Repeat one setting for every mode, or check that there is one for each."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple | range):
        return (value,) * order
    if len(value) != order:
        raise ValueError(
            f"{name} has {len(value)} values, but the tensor has {order} axes. "
            "Give one value, or one for each axis."
        )
    return tuple(value)


def check_ranks(rank: Any, order: int) -> Shape:
    """Return one positive rank for each mode."""
    return tuple(check_count(value, "rank") for value in per_mode(rank, order, "rank"))


def check_shape(shape: Any) -> Shape:
    """Return the shape of a tensor of order 2 or more."""
    if isinstance(shape, str) or not np.iterable(shape):
        raise TypeError(f"shape must be a sequence of lengths, got {shape!r}.")
    lengths = tuple(check_count(length, "Each length in shape") for length in shape)
    if len(lengths) < 2:
        raise ValueError(f"A tensor needs at least 2 axes, got shape {lengths}.")
    if max(lengths) > _LONGEST_MODE:
        raise ValueError(f"An axis can have at most 2**53 indices, got shape {lengths}.")
    return lengths


def check_real_dtype(dtype: Any, name: str) -> None:
    """Refuse complex and non-numeric types."""
    kind = np.dtype(dtype).kind
    if kind == "c":
        raise ValueError(
            f"Complex data not supported: {name} is complex. "
            "Complete the real and imaginary parts separately."
        )
    if kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got dtype {dtype}.")


def as_numbers(values: Any, name: str) -> Array:
    """Return a real numeric array, without a copy where possible. Masked entries become NaN."""
    if scipy.sparse.issparse(values):
        raise TypeError(f"{name} is sparse, but must be dense. List its entries as X and y.")
    if isinstance(values, list | tuple) and holds_masks(values):
        return np.array([as_numbers(part, name) for part in values])
    array = np.asarray(values)
    if array.dtype == object:
        absent = np.frompyfunc(
            lambda value: value is None or type(value).__name__ == "NAType", 1, 1
        )
        array = np.where(np.asarray(absent(array), dtype=bool), np.nan, array).astype(np.float64)
    check_real_dtype(array.dtype, name)
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        array = np.where(np.ma.getmaskarray(values), np.nan, array)
    return array


def holds_masks(values: Any) -> bool:
    """Tell whether nested lists hold masked arrays, whose masks NumPy would drop."""
    if not isinstance(values, list | tuple):
        return isinstance(values, np.ma.MaskedArray)
    return len(values) > 0 and not np.isscalar(values[0]) and any(map(holds_masks, values))


def check_values(values: Any, name: str, *, allow_nan: bool = False) -> Array:
    """Return native float64 values with no infinity."""
    array = as_numbers(values, name).astype(np.float64, copy=False)
    if not np.isfinite(array).all():
        if np.isinf(array).any():
            raise ValueError(f"{name} contains infinity. Correct those entries or leave them out.")
        if not allow_nan:
            raise ValueError(f"{name} contains NaN. Leave out the entries that were not measured.")
    return array


def check_targets(y: Any, n_rows: int, name: str = "y") -> Array:
    """Return one finite float64 value for each row of a table."""
    values = check_values(y, name)
    if values.shape != (n_rows,):
        raise ValueError(
            f"{name} must have one value for each of the {n_rows} rows, got shape {values.shape}."
        )
    return values


def refuse_masked(X: Any) -> None:
    """Refuse a table of coordinates with masked values."""
    if isinstance(X, np.ma.MaskedArray) and np.ma.is_masked(X):
        raise ValueError("X has masked coordinates. Pass a matrix of values as as_source(matrix).")


def as_rows(X: Any, order: int | None = None) -> Array:
    """Return ``X`` as a numeric 2-D array with ``order`` columns. Its values are not checked."""
    refuse_masked(X)
    table = as_numbers(X, "X")
    if table.ndim != 2:
        raise ValueError(
            f"X must be a 2-D table with one row of coordinates for each entry, got shape "
            f"{table.shape}. Reshape your data, for one entry with X.reshape(1, -1)."
        )
    if order is not None and table.shape[1] != order:
        raise ValueError(
            f"X has {table.shape[1]} columns, but the tensor has {order} axes: "
            "give one column of coordinates for each axis."
        )
    return table


def check_coordinates(X: Any, shape: Shape | None = None) -> Array:
    """Return an ``(n, d)`` int64 table of coordinates that lie inside ``shape``."""
    table = as_rows(X, None if shape is None else len(shape))
    limits = shape or (_LONGEST_MODE,) * table.shape[1]
    for start in range(0, len(table), _CHECK_ROWS):
        _check_rows(table[start : start + _CHECK_ROWS], limits)
    return table.astype(np.int64, copy=False)


def _check_rows(rows: Array, limits: Shape) -> None:
    if rows.dtype == np.int64 and rows.view(np.uint64).max() < min(limits):
        return  # negative numbers read as huge ones, so one pass settles the usual case
    floating = rows.dtype.kind == "f"
    if floating and not np.isfinite(rows).all():
        raise ValueError(
            f"X contains NaN or infinity, but each entry needs its coordinates. {_MATRIX_HINT}"
        )
    if rows.min() < 0:
        raise ValueError(
            "Negative values in data: coordinates are whole numbers that count from 0 and do not "
            f"wrap around, got the negative coordinate {rows.min():g}. {_MATRIX_HINT}"
        )
    if floating and len(fractional := rows[rows != np.rint(rows)]):
        raise ValueError(
            f"Coordinates must be whole numbers, got the fractional value {fractional[0]}. They "
            "are positions on the grid, counted from 0, and not the settings themselves. For "
            'values between them, fit with levels="auto". Give partial_dependence the positions '
            "as custom_values, or name them in categorical_features. " + _MATRIX_HINT
        )
    for mode, limit in enumerate(limits):
        largest = int(rows[:, mode].max())
        if largest >= limit:
            raise ValueError(
                f"Coordinate {largest} is out of range for axis {mode}, which has length {limit}. "
                "Coordinates count from 0. If the tensor is larger, say so with shape=."
            )


def as_generator(random_state: Seed) -> np.random.Generator:
    """Return a generator. As in scikit-learn, ``None`` draws from NumPy's global state."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    if random_state is None:
        return np.random.default_rng(np.random.randint(2**31 - 1, size=4))  # noqa: NPY002
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1, size=4))
    return np.random.default_rng(check_count(random_state, "random_state", least=0))


def frozen(array: Array) -> Array:
    """Return a read-only view."""
    view = array.view()
    view.flags.writeable = False
    return view
