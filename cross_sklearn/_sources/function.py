"""A tensor whose entries are computed."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from numpy.typing import ArrayLike

from .._base.checks import as_numbers, check_count, check_shape
from .._base.rows import distinct_entries
from .._base.types import Array, FilePath
from .base import TableSource
from .cache import ValueCache
from .memo import Memo


class FunctionTensor(TableSource):
    """A tensor whose entries are computed on demand, each at most once.

    Parameters
    ----------
    func : callable
        ``func(X)`` takes an ``(n, d)`` integer array of 0-based coordinates and returns ``n``
        real values. NaN marks an entry that could not be measured.
    shape : sequence of int
        The length of each mode.
    batch_size : int, default=1024
        The most rows in one call. A crash loses only the batches then under way, so choose a
        small size for a slow function.
    n_jobs : int, optional
        The number of joblib workers. ``None`` means 1, and -1 all processors.
    cache : path, optional
        A file that keeps each batch as it arrives, so that an interrupted call resumes. It also
        keeps a seed, which stands in for ``random_state=None``. Use one file for each function:
        the shape is checked, but the function cannot be.

    Examples
    --------
    >>> from cross_sklearn import FunctionTensor
    >>> hilbert = FunctionTensor(lambda X: 1 / (1 + X.sum(axis=1)), (1000, 1000, 1000))
    >>> hilbert.entries([[0, 1, 2]])
    array([0.25])
    """

    def __init__(
        self,
        func: Callable[[Array], ArrayLike],
        shape: Sequence[int],
        *,
        batch_size: int = 1024,
        n_jobs: int | None = None,
        cache: FilePath | None = None,
    ) -> None:
        if not callable(func):
            raise TypeError(f"func must be callable, got {type(func).__name__}.")
        super().__init__(check_shape(shape))
        self._func, self._n_jobs = func, n_jobs
        self._batch_size = check_count(batch_size, "batch_size")
        self._memo, self._batches_loaded = Memo(self.shape), 0
        self._cache = None if cache is None else ValueCache(cache, self.shape)
        self._seed = None if self._cache is None else self._cache.seed

    def _read_rows(self, rows: Array) -> Array:
        self._load_cache()
        new = self._memo.missing(rows)
        if len(new):
            workers = effective_n_jobs(self._n_jobs)
            step = min(self._batch_size, -(-len(new) // workers))
            calls = (
                delayed(_call)(self._func, new[k : k + step]) for k in range(0, len(new), step)
            )
            run = Parallel(self._n_jobs, return_as="generator_unordered", batch_size=1)
            for batch, values in run(calls):
                self._keep(batch, values)
        return self._memo.get(rows)

    def _load_cache(self) -> None:
        """Take in what other runs have stored since the last look."""
        batches = [] if self._cache is None else self._cache.batches(self._batches_loaded)
        if batches:
            stored = Memo(self.shape)
            rows, values = (np.concatenate([batch[k] for batch in batches]) for k in (1, 2))
            stored.add(*distinct_entries(rows, values, None, self.shape)[:2])
            new = self._memo.missing(rows)
            self._memo.add(new, stored.get(new))
            self._batches_loaded = batches[-1][0]

    def _keep(self, rows: Array, values: Array) -> None:
        """Store a batch's sound values, which were paid for, before refusing the others."""
        infinite = np.isinf(values)
        if self._cache is not None and not infinite.all():
            self._cache.append(rows[~infinite], values[~infinite])
        self._memo.add(rows[~infinite], values[~infinite])
        if infinite.any():
            raise ValueError(
                f"func returned an infinite value at {tuple(rows[infinite][0].tolist())}. "
                "Return NaN for an entry that cannot be computed."
            )


def _call(func: Callable[[Array], Any], rows: Array) -> tuple[Array, Array]:
    values = as_numbers(func(rows.copy()), "The result of func")
    if values.shape not in ((len(rows),), (len(rows), 1)):
        raise ValueError(
            f"func was given {len(rows)} rows and must return {len(rows)} values, one for each "
            f"row, but returned shape {values.shape}."
        )
    return rows, values.astype(np.float64).ravel()
