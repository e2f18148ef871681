"""Running a function on batches of rows, so that one that fails takes no other with it."""

import multiprocessing
import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.checks import as_numbers
from ..._base.types import Array

_Function = Callable[[Array], Any]


@dataclass(frozen=True, eq=False)
class Batch:
    """Rows with their values. ``error`` is the first exception, and ``fatal`` if it made no gap."""

    rows: Array
    values: Array
    error: Exception | None = None
    n_failed: int = 0
    failed_at: tuple[int, ...] = ()
    fatal: bool = False


def attempt(func: _Function, rows: Array, tolerant: bool) -> Batch:
    """Run a batch. An error is returned, since raising it would cancel the other workers."""
    try:
        return _halving(func, rows) if tolerant else Batch(rows, _checked(func(rows.copy()), rows))
    except Exception as error:
        return Batch(rows[:0], np.empty(0), _portable(error), fatal=True)


def _halving(func: _Function, rows: Array) -> Batch:
    try:
        result = func(rows.copy())
    except Exception as error:
        if len(rows) == 1:
            return Batch(rows, np.full(1, np.nan), _portable(error), 1, tuple(rows[0].tolist()))
    else:
        return Batch(rows, _checked(result, rows))
    halves = [_halving(func, half) for half in np.array_split(rows, 2)]
    first, values = halves[halves[0].error is None], np.concatenate([h.values for h in halves])
    return Batch(rows, values, first.error, sum(h.n_failed for h in halves), first.failed_at)


def _checked(result: Any, rows: Array) -> Array:
    values = as_numbers(result, "The result of func")
    if values.shape not in ((len(rows),), (len(rows), 1)):
        raise ValueError(
            f"func was given {len(rows)} rows and must return {len(rows)} values, one for each "
            f"row, but returned shape {values.shape}."
        )
    return values.astype(np.float64).ravel()


def _portable(error: Exception) -> Exception:
    """Return an error that can leave a worker process, with its traceback as a note."""
    if multiprocessing.current_process().name == "MainProcess":
        return error
    trace = "".join(traceback.format_exception(error))
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"{type(error).__name__}: {error}")
    error.add_note(f"In a worker:\n{trace}")
    return error
