"""The members of a cohort, which come as one stack or as a list of tensors."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import delayed

from .._base.levels import Levels
from .._base.parallel import streamed
from .._base.types import Array, Shape
from .._io.registry import as_source
from .._io.sources.aligned import aligned
from .._io.sources.base import Source, read, read_whole, source_levels
from .._io.sources.function import FunctionTensor
from .._io.sources.selection import Selection


@dataclass(frozen=True, eq=False)
class Members:
    """So many tensors of one ``shape``, in the order of the ``levels`` if there are any.

    ``tensors`` is a stack whose first mode is the members, or a list of what the user gave. A
    listed file is open only while it is checked or read.
    """

    tensors: Source | Sequence[Any]
    count: int
    shape: Shape
    levels: Levels | None
    n_jobs: int | None

    @classmethod
    def of(
        cls,
        X: Source | Sequence[Any],
        shape: Shape | None,
        levels: Levels | None,
        n_jobs: int | None,
    ) -> "Members":
        """Check every member without reading it. The first sets what is not given."""
        if isinstance(X, Source):
            own = source_levels(X)
            if own is not None and levels is not None:
                X = _matched(X, (X.shape[0], *levels.shape), _with_first(own, levels))
            _check_shape(X.shape[1:], shape or X.shape[1:], "Each member of X")
            return cls(X, X.shape[0], X.shape[1:], levels or _without_first(own), n_jobs)
        for number, tensor in enumerate(X):
            with _naming(number, tensor):
                source = as_source(tensor)
                source = _matched(source, shape := shape or source.shape, levels)
                levels = levels or source_levels(source)
        assert shape is not None
        return cls(X, len(X), shape, levels, n_jobs)

    def read(self, numbers: Array, rows: Array | None = None) -> Array:
        """Return a row of values for each of some members: all, or those at some coordinates."""
        if isinstance(self.tensors, Source):
            selection = (
                Selection.grid([numbers, *map(np.arange, self.shape)])
                if rows is None
                else Selection.fibers(0, numbers, rows)
            )
            return read(self.tensors, [selection])[0].reshape(len(numbers), -1)
        calls = (delayed(_read)(k, self.tensors[k], self.levels, rows) for k in numbers)
        # What is in memory or open stays with this process. File formats are not safe in threads.
        is_portable = all(isinstance(x, str | os.PathLike | FunctionTensor) for x in self.tensors)
        prefer = "processes" if is_portable else "threads"
        table = np.empty((len(numbers), np.prod(self.shape) if rows is None else len(rows)))
        for k, values in enumerate(streamed(calls, self.n_jobs, "generator", prefer=prefer)):
            table[k] = values
        return table


def _read(number: int, tensor: Any, levels: Levels | None, rows: Array | None) -> Array:
    with _naming(number, tensor):
        source = aligned(as_source(tensor), levels)
        return read_whole(source).ravel() if rows is None else source.entries(rows)


def _matched(source: Source, shape: Shape, levels: Levels | None) -> Source:
    """Return a source in the order of the levels. One with further labels would lose those."""
    if sorted(source.shape) == sorted(shape):
        source = aligned(source, levels)
    _check_shape(source.shape, shape, "It")
    return source


def _check_shape(found: Shape, expected: Shape, subject: str) -> None:
    if found != expected:
        raise ValueError(
            f"{subject} has the shape {found}, but the cohort has {expected}. Bring all members to "
            "one grid first, and put a single one in a list."
        )


def _with_first(own: Levels, levels: Levels) -> Levels:
    """Return the levels of a stack: its own for the members, and then those of a member."""
    return Levels([next(iter(own.items())), *levels.items()])


def _without_first(own: Levels | None) -> Levels | None:
    return None if own is None else Levels(list(own.items())[1:])


@contextmanager
def _naming(number: int, tensor: Any) -> Iterator[None]:
    """Name a member in the errors of a block. One that has more than a message gets a note."""
    name = f"Member {number}" + (f" ({tensor})" if isinstance(tensor, str | os.PathLike) else "")
    try:
        yield
    except Exception as error:
        if isinstance(error, ValueError | TypeError | OSError) and error.args == (str(error),):
            error.args = (f"{name}: {error.args[0]}",)
        else:
            error.add_note(f"Raised by {name}.")
        raise
