"""Filling the gaps of an array."""

from typing import Any

from joblib import effective_n_jobs
from scipy import fft

from ._base.checks import as_generator, is_integer
from ._base.progress import counted, showing_progress, stage
from ._base.types import Seed
from ._base.warn import concerning
from ._domains.quantities import Domains
from ._filling.counting import is_worth_filling
from ._filling.filling import Gappy
from ._io.registry import Opened


def fill(
    data: Any,
    *,
    where: Any = None,
    return_std: bool = False,
    random_state: Seed = None,
    progress: bool = False,
    bounds: Any = None,
    max_gap: Any = None,
    n_jobs: int | None = None,
) -> Any:
    """Fill the gaps of an array from its known entries. There is nothing to tune.

    Known values are returned as they are, outliers too, although those do not sway the fit. A
    usual code such as -999, far from the other values, is a gap. Estimates keep to what each
    quantity can be: an interval, classes, an angle, a running total, or a part of a sum. An
    array of more than about a million entries is filled in overlapping windows, so that the time
    follows its size, and a Dask array needs little memory.

    Parameters
    ----------
    data : array-like, path or lazy array
        With NaN or a mask for gaps: a NumPy, masked, xarray or Dask array, a series, a data frame,
        or anything else that :func:`as_source` takes. A frame's columns of numbers are filled. Its
        index, its first column of dates or its headers give the times, which may be text, uneven,
        unsorted or repeated. In a Dataset or DataTree, each variable that has gaps is filled on its
        own, but for flags and those that describe another. What the CF conventions mask in a file
        or a DataArray is a gap.
    where : array-like of bool, optional
        Which gaps to fill, broadcast to the shape. The others stay gaps. A frame, a series, a
        DataArray or a Dataset is matched by its labels, and counts as False at those that it lacks.
        By default all are filled, but for the places of a series of maps that were never seen.
    return_std : bool, default=False
        Whether to return error bars as well.
    random_state : int, RandomState or Generator, optional
        The seed of the sample that gives a large array's trend. A small one needs none.
    progress : bool, default=False
        Whether to show a bar with the time left (extra ``progress``).
    bounds : (low, high) or dict, optional
        The range of the filled values, with None for an open end. A dict gives one for each column
        of a frame, or for each named variable, that it lists. The default is what the data shows.
        ``(None, None)`` asks for plain numbers, with no bounds, classes, angles or codes.
    max_gap : int, str or timedelta, optional
        A longer run of gaps in time stays empty. An integer counts the missing rows. A duration,
        such as ``"2h"``, is the time between the known values on both sides. Time is the axis of
        dates, or else the first.
    n_jobs : int, optional
        The number of processes that fill the windows of a large array, or of threads for the
        Fourier transforms of a smaller one. As in scikit-learn, -1 is one for each processor. The
        result does not depend on it. A Dask array runs on its own scheduler.

    Returns
    -------
    filled
        The same kind of object, with its labels, attributes and floating-point type. Integers
        become float64, columns of dates or text come back as they were, a file becomes a NumPy
        array, and a Dask array stays lazy, although it is read a few times for the fit.
        A DataArray loses its packing, and its valid range is widened, so that it can be written.
    std
        Only with ``return_std``: the same kind again, with the standard deviation of a new
        measurement of each entry, noise included. A DataArray is named ``NAME_std``, and has
        attributes of its own. A Dataset keeps the names of its variables.

    Warns
    -----
    CrossWarning
        Of outliers, of codes, of slices without data, of known values beyond the given bounds, and
        if the known entries predict nothing.

    Examples
    --------
    >>> import numpy as np
    >>> from cross_sklearn import fill
    >>> table = np.outer(np.arange(1.0, 10), np.arange(1.0, 10))
    >>> table[6, 7] = np.nan
    >>> round(float(fill(table)[6, 7]), 6)
    56.0
    """
    if n_jobs is not None and not (is_integer(n_jobs) and n_jobs):
        raise ValueError(f"n_jobs must be None or a whole number other than 0, got {n_jobs!r}.")
    opened, results = Opened(data), {}
    columns = {name: variable.quantities() for name, variable in opened.variables.items()}
    declared, is_alone = Domains.of_variables(bounds, columns), len(columns) == 1
    with showing_progress(progress), fft.set_workers(effective_n_jobs(n_jobs)):
        for name, variable in counted(opened.variables.items(), len(columns)):
            with concerning(None if is_alone else name):
                with stage(0.03):
                    blocks, axes = opened.read(name, where, n_jobs)
                    gappy = Gappy.of(blocks, axes, declared[name], where is not None)
                needs_bars = return_std and variable.holds_floats()
                if is_alone or is_worth_filling(gappy.blocks, needs_bars):
                    results[name] = gappy.filled(return_std, as_generator(random_state), max_gap)
    return opened.rebuild(results, return_std)
