"""Filling the gaps of an array."""

from typing import Any

from ._base.checks import as_generator, check_count
from ._base.parallel import using_processors
from ._base.progress import showing_progress
from ._base.types import Seed
from ._base.warn import concerning
from ._filling.counting import is_worth_filling
from ._filling.filling import Gappy
from ._inference.windows.model import Request
from ._io.blocks.blockwise import Filled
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
    opened, results = _filled(
        data, where, bounds, max_gap, n_jobs, progress, random_state, return_std
    )
    return opened.rebuild(results, return_std)


def sample_fills(
    data: Any,
    n_draws: int = 20,
    *,
    where: Any = None,
    random_state: Seed = None,
    progress: bool = False,
    bounds: Any = None,
    max_gap: Any = None,
    n_jobs: int | None = None,
) -> list[Any]:
    """Fill the gaps several times, each time with a draw from the posterior, noise included.

    The draws have the mean and the error bars that :func:`fill` gives, as far as keeping to what
    each quantity can be allows. Their errors go together, as those of one outage or one cloud do.
    So work out a total, or any other result, from each draw, and their spread is its error bar.

    Parameters
    ----------
    data : array-like, path or lazy array
        As for :func:`fill`.
    n_draws : int, default=20
        The number of filled copies. Twenty give a standard deviation to about 16%.
    where, progress, bounds, max_gap, n_jobs
        As for :func:`fill`.
    random_state : int, RandomState or Generator, optional
        The seed of the draws.

    Returns
    -------
    list
        Objects of the kind that :func:`fill` returns. Each has the known values as they are.

    Examples
    --------
    >>> import numpy as np
    >>> from cross_sklearn import sample_fills
    >>> series = np.sin(np.arange(200) / 9) + np.random.default_rng(0).normal(0, 0.1, 200)
    >>> series[80:90] = np.nan
    >>> totals = [draw.sum() for draw in sample_fills(series, 30, random_state=0)]
    >>> len(totals), bool(np.std(totals) > 0.1 * np.sqrt(10))
    (30, True)
    """
    count = check_count(n_draws, "n_draws")
    opened, results = _filled(
        data, where, bounds, max_gap, n_jobs, progress, random_state, False, count
    )
    each = (
        {name: x._replace(arrays=[x.arrays[k]]) for name, x in results.items()}
        for k in range(count)
    )
    return [opened.rebuild(draw, False) for draw in each]


def _filled(
    data: Any,
    where: Any,
    bounds: Any,
    max_gap: Any,
    n_jobs: int | None,
    progress: bool,
    random_state: Seed,
    bars: bool,
    n_draws: int = 0,
) -> tuple[Opened, dict[Any, Filled]]:
    """Return the opened data, and the result for each variable that needs one."""
    with using_processors(n_jobs), showing_progress(progress):
        opened, results, seeds = Opened(data), {}, as_generator(random_state)
        is_alone = len(opened.variables) == 1
        for name, gappy in Gappy.each(opened, where, bounds, max_gap, n_jobs):
            with concerning(None if is_alone else name):
                needs_bars = bars and opened.variables[name].holds_floats()
                if is_alone or is_worth_filling(gappy.blocks, needs_bars):
                    request = Request(bars, n_draws, int(seeds.integers(2**62)))
                    results[name] = gappy.filled(request, as_generator(random_state))
    return opened, results
