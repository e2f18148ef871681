"""Filling the gaps of an array."""

from typing import Any

import numpy as np

from ._base.checks import as_generator
from ._base.progress import progress_bar
from ._base.types import Seed, Shape
from ._containers.dispatch import container_of, container_to_fill
from ._models import Bounds, fitting
from ._recovery.arrangement import Arrangement
from ._recovery.filling import fit_filler, unchanged
from ._recovery.long_gaps import GapLimit


def fill(
    data: Any,
    *,
    where: Any = None,
    return_std: bool = False,
    random_state: Seed = None,
    progress: bool = False,
    bounds: Any = None,
    max_gap: Any = None,
) -> Any:
    """Fill the gaps of an array from its known entries. There is nothing to tune.

    Known values are returned as they are, outliers too, although those do not sway the fit.

    Parameters
    ----------
    data : array-like, path or lazy array
        With NaN or a mask for gaps: a NumPy, masked, xarray or Dask array, a series, a data frame,
        or anything else that :func:`as_source` takes. A frame's columns of numbers are filled. Its
        index or its first column of dates gives the times, which may be uneven, unsorted or
        repeated.
    where : array-like of bool, optional
        Which gaps to fill, broadcast to the shape. The others stay gaps. A frame, a series or a
        DataArray is matched by its labels.
    return_std : bool, default=False
        Whether to return error bars as well.
    random_state : int, RandomState or Generator, optional
        The seed of the sample from which a large array is fitted. A small one needs none.
    progress : bool, default=False
        Whether to show a bar (extra ``progress``).
    bounds : (low, high) or dict, optional
        The range of the filled values, with None for an open end. A dict gives one for each column
        of a frame, or for a named variable, that it lists. The default is what the data shows: 0
        if no known value is negative, and an end of their range at which they pile up.
        ``(None, None)`` turns that off.
    max_gap : int, str or timedelta, optional
        A longer run of gaps in time stays empty. An integer counts the missing rows. A duration,
        such as ``"2h"``, is the time between the known values on both sides. Time is the axis of
        dates, or else the first.

    Returns
    -------
    filled
        The same kind of object, with its labels, attributes and floating-point type. Integers
        become float64, columns of dates or text come back as they were, a file becomes a NumPy
        array, and a Dask array stays lazy, although it is read twice for the fit.
    std
        Only with ``return_std``: the same kind again, with the standard deviation of a new
        measurement of each entry, noise included.

    Warns
    -----
    CrossWarning
        Of outliers, of slices without data, of known values beyond the given bounds, and if the
        known entries predict nothing.

    Examples
    --------
    >>> import numpy as np
    >>> from cross_sklearn import fill
    >>> table = np.outer(np.arange(1.0, 10), np.arange(1.0, 10))
    >>> table[6, 7] = np.nan
    >>> round(float(fill(table)[6, 7]), 6)
    56.0
    """
    container, rng = container_to_fill(data), as_generator(random_state)
    source = container.open()
    mask = _checked_mask(
        container.align(container_of(True if where is None else where)), source.shape
    )
    limits = Bounds.by_name(bounds, container.quantity_names())
    axes, blocks = container.axes(source), container.blockwise(source, mask)
    if max_gap is not None:
        limit = GapLimit.of(max_gap, axes)
        blocks = blocks.narrowed(limit.number, limit.allows)
    with progress_bar(progress, fitting.STEPS, " steps") as report:
        filler = fit_filler(blocks, Arrangement.of(axes), return_std, rng, report, limits)
        filled = container.rebuild(blocks.map(filler.filled if filler else unchanged))
        if filler is None or not return_std:
            return filled
        return filled, container.rebuild(blocks.map(filler.error_bars))


def _checked_mask(mask: Any, shape: Shape) -> Any:
    if mask.dtype != bool and not (mask.dtype.kind in "iuf" and ((mask == 0) | (mask == 1)).all()):
        raise TypeError(f"where must hold True and False, or 1 and 0, got dtype {mask.dtype}.")
    try:
        np.broadcast_to(np.broadcast_to(True, mask.shape), shape)
    except ValueError:
        raise ValueError(
            f"where has shape {mask.shape}, which does not broadcast to the data's shape {shape}."
        ) from None
    return mask.astype(bool, copy=False)
