"""Taking the results of joblib's workers one by one, under any of its backends."""

import itertools
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

from .checks import is_integer


def streamed(calls: Iterator[Any], n_jobs: int | None, return_as: str, **options: Any) -> Any:
    """Yield the result of each of some delayed calls, of which few are held at a time."""
    from joblib import Parallel, effective_n_jobs

    if (workers := effective_n_jobs(n_jobs)) == 1:
        yield from (function(*arguments) for function, arguments, _ in calls)
        return
    try:
        run = Parallel(n_jobs, return_as=return_as, batch_size=1, **options)
    except ValueError:  # the multiprocessing backend returns only lists, so it gets short ones
        with Parallel(n_jobs, batch_size=1, **options) as run:
            while some := list(itertools.islice(calls, workers)):
                yield from run(some)
    else:
        yield from run(calls)


def using_processors(n_jobs: Any) -> AbstractContextManager[None]:
    """Check ``n_jobs``, and return a context in which Fourier transforms have so many threads."""
    from joblib import effective_n_jobs
    from scipy import fft

    if n_jobs is not None and not (is_integer(n_jobs) and n_jobs):
        raise ValueError(f"n_jobs must be None or a whole number other than 0, got {n_jobs!r}.")
    return fft.set_workers(effective_n_jobs(n_jobs))
