"""A tensor whose entries are computed."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from joblib import delayed, effective_n_jobs
from numpy.typing import ArrayLike

from ..._base.checks import check_choice, check_count, check_shape
from ..._base.files import describe_error
from ..._base.parallel import streamed
from ..._base.rows import distinct_entries
from ..._base.types import Array, FilePath
from ..._base.warn import warn
from .base import TableSource
from .batches import Batch, attempt
from .cache import ValueCache
from .memo import Memo

_HOPELESS = 50  # runs. If a tenth of all could succeed, so many would all fail once in 200 times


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
        keeps a seed, which stands in for ``random_state=None``. When it is opened, up to three of
        its runs are repeated, and it is refused if their values have changed.
    on_error : {"raise", "gap"}, default="raise"
        With ``"gap"``, a batch that raises is halved and run again until the entries that raise
        are found. That repeats sound runs, so give a slow function ``batch_size=1``. The failures
        become gaps, and one warning counts them. If every entry so far has raised, the first error
        is raised. Gaps are never cached, so the next use of the cache tries them again.
    check_cache : bool, default=True
        Pass False to trust the cache without repeating any run, as for a function that is random.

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
        on_error: str = "raise",
        check_cache: bool = True,
    ) -> None:
        if not callable(func):
            raise TypeError(f"func must be callable, got {type(func).__name__}.")
        super().__init__(check_shape(shape))
        self._func, self._n_jobs = func, n_jobs
        self._batch_size = check_count(batch_size, "batch_size")
        self._tolerant = check_choice(on_error, "on_error", ("raise", "gap")) == "gap"
        self._memo, self._batches_loaded = Memo(self.shape), 0
        self._cache = None if cache is None else ValueCache(cache, self.shape)
        self._seed = None if self._cache is None else self._cache.seed
        self._failures: list[Batch] | None = None  # the present run's batches in which some raised
        self._has_worked, self._is_trusted = False, not check_cache
        self._load_cache()

    @contextmanager
    def _run(self) -> Iterator[None]:
        if self._failures is not None:
            yield
            return
        failures = self._failures = []
        try:
            yield
            if failures and not self._has_worked and failures[0].error is not None:
                raise failures[0].error
        finally:
            self._failures = None
            if not self._has_worked:  # the function itself may be at fault, so all is tried again
                self._memo = Memo(self.shape)
        if failures:
            count, first = sum(batch.n_failed for batch in failures), failures[0]
            warn(
                f"func raised at {count:,} {'entry' if count == 1 else 'entries'}, which count as "
                f"gaps. The first, at {first.failed_at}, was {type(first.error).__name__}: "
                f"{describe_error(first.error or '')}"
            )

    def _read_rows(self, rows: Array) -> Array:
        self._load_cache()
        with self._run():
            if len(new := self._memo.missing(rows)):
                self._compute(new)
            return self._memo.get(rows)

    def _compute(self, rows: Array) -> None:
        """Keep every batch that finishes. After an error, no more are started."""
        workers = effective_n_jobs(self._n_jobs)
        step = min(self._batch_size, -(-len(rows) // workers))
        errors: list[Exception] = []
        calls = (
            delayed(attempt)(self._func, rows[k : k + step], self._tolerant)
            for k in range(0, len(rows), step)
            if not errors
        )
        for batch in streamed(calls, self._n_jobs, "generator_unordered", pre_dispatch="n_jobs"):
            try:
                self._keep(batch)
            except Exception as error:
                errors.append(error)
        if errors:
            raise errors[0]
        failures = [] if self._has_worked else self._failures or []
        if sum(batch.n_failed for batch in failures) >= _HOPELESS and failures[0].error:
            raise failures[0].error

    def _load_cache(self) -> None:
        """Take in the values that other runs have stored since the last look."""
        if self._cache is None or not (batches := self._cache.batches(self._batches_loaded)):
            return
        rows, values = (np.concatenate([batch[k] for batch in batches]) for k in (1, 2))
        known, stored = ~np.isnan(values), Memo(self.shape)
        stored.add(*distinct_entries(rows[known], values[known], None, self.shape)[:2])
        if len(new := self._memo.missing(rows[known])):
            if not self._is_trusted:
                self._cache.check(new, stored.get(new), self._run_once)
            self._memo.add(new, stored.get(new))
            self._is_trusted = self._has_worked = True
        self._batches_loaded = batches[-1][0]

    def _run_once(self, row: Array) -> float:
        if (batch := attempt(self._func, row[None], self._tolerant)).fatal and batch.error:
            raise batch.error
        return float(batch.values[0])

    def _keep(self, batch: Batch) -> None:
        """Store a batch's sound values, which were paid for, before refusing the others."""
        if batch.fatal and batch.error is not None:
            raise batch.error
        if batch.n_failed and self._failures is not None:
            self._failures.append(batch)
        infinite = np.isinf(batch.values)
        self._memo.add(batch.rows[~infinite], batch.values[~infinite])
        self._has_worked |= batch.n_failed < len(batch.rows)
        if self._cache is not None and (finite := np.isfinite(batch.values)).any():
            self._cache.append(batch.rows[finite], batch.values[finite])
        if infinite.any():
            raise ValueError(
                f"func returned an infinite value at {tuple(batch.rows[infinite][0].tolist())}. "
                "Return NaN for an entry that cannot be computed."
            )
