"""Taking the results of joblib's workers one by one, under any of its backends."""

import itertools
from collections.abc import Iterator
from typing import Any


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
