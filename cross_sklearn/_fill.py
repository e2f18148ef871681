"""Filling the gaps of an array."""

from typing import Any

import numpy as np

from ._base.checks import as_generator, as_numbers
from ._base.extras import comes_from, require
from ._base.memory import check_fits
from ._base.progress import progress_bar
from ._base.types import Array, Seed
from ._models.choice import STAGES
from ._recovery.filling import fill_lazily, filled_with
from ._sources.base import read_whole, source_levels
from ._sources.dispatch import as_source
from ._sources.labelled import dataset_members
from ._sources.naming import pick_member


def fill(
    data: Any,
    *,
    where: Any = None,
    return_std: bool = False,
    random_state: Seed = None,
    progress: bool = False,
) -> Any:
    """Fill the gaps of an array from its known entries. There is nothing to tune.

    Known values are returned as they are, outliers too, although those do not sway the fit. If no
    known value is negative, no filled one is.

    Parameters
    ----------
    data : array-like, path or lazy array
        Of two or more axes, with NaN or a mask for gaps: a NumPy, masked, xarray or Dask array, a
        data frame as a matrix, or anything else that :func:`as_source` takes.
    where : array-like of bool, optional
        Which gaps to fill, broadcast to the shape. The others stay gaps.
    return_std : bool, default=False
        Whether to return error bars as well.
    random_state : int, RandomState or Generator, optional
        The seed of the sample from which a large array is fitted. A small one needs none.
    progress : bool, default=False
        Whether to show a bar (extra ``progress``).

    Returns
    -------
    filled
        The same kind of object, with its labels, attributes and floating-point type. Integers
        become float64, a file becomes a NumPy array, and a Dask array stays lazy.
    std
        Only with ``return_std``: the same kind again, with the standard deviation of a new
        measurement of each entry, noise included.

    Warns
    -----
    CrossWarning
        Of outliers, of slices without data, and if the known entries predict nothing.

    Examples
    --------
    >>> import numpy as np
    >>> from cross_sklearn import fill
    >>> table = np.outer(np.arange(1.0, 10), np.arange(1.0, 10))
    >>> table[6, 7] = np.nan
    >>> round(float(fill(table)[6, 7]), 6)
    56.0
    """
    with progress_bar(progress, STAGES + 1, " steps") as report:
        results = _filled(data, where, return_std, as_generator(random_state), report)
    return results if return_std else results[0]


def _filled(data: Any, where: Any, *options: Any) -> tuple[Any, ...]:
    """Take the data out of its container, fill it, and put the results into its like."""
    if comes_from(data, "xarray") and hasattr(data, "data_vars"):
        name = pick_member(dataset_members(data), None, "The dataset")
        return tuple(data.assign({name: part}) for part in _filled(data[name], where, *options))
    if hasattr(data, "columns") and not all(map(_is_numeric, map(data.__getitem__, data.columns))):
        names = [name for name in data.columns if not _is_numeric(data[name])]
        raise TypeError(
            f"fill takes a data frame as a matrix of values, but the columns {names} are not "
            "numbers. Move them to the index, or fit a table of labels with CrossTensorCompleter."
        )
    source = as_source(data)
    where, levels = _check_where(where, data, source.shape), source_levels(source)
    positions = None if levels is None else levels.positions
    inner = data.data if comes_from(data, "xarray") and data.chunks is not None else data
    if comes_from(inner, "dask") and hasattr(inner, "chunks"):
        parts = fill_lazily(inner, _float_type(inner.dtype), where, positions, *options)
    else:
        check_fits(source.shape, 24, "The filled array", "Pass a Dask array, which stays lazy.")
        parts = filled_with(read_whole(source), np.asarray(where), positions, *options)[1]
    return tuple(_like(data, part) for part in parts)


def _is_numeric(column: Any) -> bool:
    try:
        as_numbers(column, "A column")
    except (TypeError, ValueError):
        return False
    return True


def _check_where(where: Any, data: Any, shape: tuple[int, ...]) -> Any:
    if comes_from(where, "xarray") and hasattr(where, "coords") and hasattr(data, "coords"):
        if not set(where.dims) <= set(data.dims):
            raise ValueError(f"where has the dimensions {where.dims}, but data has {data.dims}.")
        where = require("xarray", "xarray").align(data, where, join="left", fill_value=False)[1]
        where = where.variable.set_dims(dict(data.sizes)).data
    if not comes_from(where, "dask"):
        where = np.ma.filled(np.ma.asarray(True if where is None else where), False)
    if where.dtype != bool:
        raise TypeError(f"where must hold True and False, got dtype {where.dtype}.")
    try:
        np.broadcast_to(np.broadcast_to(True, where.shape), shape)
    except ValueError:
        raise ValueError(
            f"where has shape {where.shape}, which does not broadcast to the data's shape {shape}."
        ) from None
    return where


def _float_type(dtype: Any) -> Any:
    return dtype if getattr(dtype, "kind", "") == "f" else np.dtype(np.float64)


def _like(data: Any, values: Array) -> Any:
    """Return the values in the kind of object that the data is."""
    if comes_from(data, "pandas"):
        frame = type(data)(values, data.index, range(values.shape[1]))
        frame = frame.astype(dict(enumerate(map(_float_type, data.dtypes))))
        frame.columns, frame.attrs = data.columns, dict(data.attrs)
        return frame
    if comes_from(data, "polars"):
        floats = {name: kind for name, kind in data.schema.items() if kind.is_float()}
        return type(data)(values, data.columns, orient="row", nan_to_null=True).cast(floats)
    values = values.astype(_float_type(getattr(data, "dtype", None)), copy=False)
    if comes_from(data, "xarray"):
        return data.copy(data=values)
    if isinstance(data, np.ma.MaskedArray):
        kept = data.fill_value if data.dtype == values.dtype else None
        return np.ma.array(values, mask=np.isnan(values), fill_value=kept)
    return values
