"""How far the work has come, for a bar that shows the time left.

The work at hand owns a span of the bar. It gives a share of what is left of that span to each of
its parts, which divide theirs in turn. So no function needs to know the whole, or who is watching.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

from .extras import require

Item = TypeVar("Item")
_LAYOUT = "{l_bar}{bar}| {elapsed} gone, {remaining} left"


@dataclass
class _Span:
    """The shares of the whole work at which a part now stands, and at which it will end."""

    now: float
    end: float
    show: Callable[[float], object]


_SPAN: ContextVar[_Span | None] = ContextVar("span", default=None)


@contextmanager
def progress_bar(shown: bool, total: int | None, unit: str) -> Iterator[Callable[[int], object]]:
    """Yield a function that moves a bar to a count."""
    if not shown:
        yield lambda count: None
        return
    with require("tqdm.auto", "progress").tqdm(total=total, unit=unit) as bar:
        yield lambda count: bar.update(count - bar.n)
        bar.total = bar.n  # work that ends early is done all the same


@contextmanager
def showing_progress(shown: bool, delay: float = 0) -> Iterator[None]:
    """Show a bar for the parts of the work that a block does, once ``delay`` seconds are gone."""
    if not shown:
        yield
        return
    tqdm = require("tqdm.auto", "progress").tqdm
    with tqdm(total=1.0, bar_format=_LAYOUT, smoothing=0, miniters=0, delay=delay) as bar:
        token = _SPAN.set(_Span(0.0, 1.0, lambda now: bar.update(max(min(now, 0.99) - bar.n, 0))))
        try:
            yield
        finally:
            _SPAN.reset(token)
        bar.n = 1.0


@contextmanager
def stage(share: float) -> Iterator[None]:
    """Count a block, or a function, as this share of what is left of the work at hand."""
    if (span := _SPAN.get()) is None:
        yield
        return
    end, span.end = span.end, span.now + share * (span.end - span.now)
    try:
        yield
        advance(1)
    finally:
        span.end = end


def advance(share: float) -> None:
    """Count this share of what is left of the work at hand as done."""
    if (span := _SPAN.get()) is not None:
        span.now += share * (span.end - span.now)
        span.show(span.now)


def counted(items: Iterable[Item], count: int) -> Iterator[Item]:
    """Yield so many items. To make and to use one is an equal part of the work that is left."""
    source = iter(items)
    if _SPAN.get() is None:
        yield from source
        return
    for left in range(count, 0, -1):
        with stage(1 / left):
            yield next(source)
    next(source, None)  # a generator ends, and so frees what it holds
