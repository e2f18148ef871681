"""An optional progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .extras import require


@contextmanager
def progress_bar(shown: bool, total: int | None, unit: str) -> Iterator[Callable[..., object]]:
    """Yield a function that moves the bar to a count, or without one a step on."""
    if not shown:
        yield lambda count=None: None
        return
    with require("tqdm.auto", "progress").tqdm(total=total, unit=unit) as bar:
        yield lambda count=None: bar.update(1 if count is None else count - bar.n)
        bar.total = bar.n  # work that ends early is done all the same
