"""Holding out readings of series, in outages like their own."""

import numpy as np

from ..._base.types import Array
from ..._statistics.splitters import FEWEST_VALIDATED
from .table import SeriesTable, Table

_FRACTION = 0.12  # of the readings, for each of the two kinds of gap
_LONGEST = 0.05  # of the record. A longer run of gaps is copied only in part


def shaped_like_outages(table: SeriesTable) -> tuple[Array, Array]:
    """Return masks of the entries that lie under copies of the runs of gaps, at other times.

    The first copies the outages of single series, and the second the times without any data.
    Absent times count as gaps if they are the exception on an even clock. Runs that start together
    stay together, and each series keeps at least half of its readings.
    """
    entries, clock, rng = table.entries, table.clock, np.random.default_rng(0)
    outages, blackouts = np.zeros((2, len(entries)), dtype=bool)
    if len(entries) < FEWEST_VALIDATED:
        return outages, blackouts
    places, levels = table.places[:, 0], clock.place(table.levels(table.mode))
    is_regular = clock.is_even and clock.nodes[-1] < 2 * len(levels)
    slots = places if is_regular else np.searchsorted(levels, places)
    slots = np.rint(slots - slots.min()).astype(np.int64)
    gaps = np.ones((table.count, slots.max() + 1), dtype=bool)
    gaps[table.series, slots] = False
    empty = np.asarray(gaps.all(axis=0))
    if empty.any() or table.count == 1:
        blackouts = _copied_runs(empty[None], rng)[0, slots]
    if table.count > 1 and ((gaps := gaps & ~empty).any() or not empty.any()):
        outages = _copied_runs(gaps, rng)[table.series, slots]
    for at in table.readings:
        held = at[outages[at] | blackouts[at]]
        outages[held[len(at) // 2 :]] = blackouts[held[len(at) // 2 :]] = False
    return outages, blackouts


def run_numbers(table: Table, held_out: Array) -> Array:
    """Return a number for every entry, which those of one run of held-out readings share."""
    order = np.concatenate(table.readings)
    runs = np.empty(len(order), dtype=np.int64)
    runs[order] = np.cumsum(~held_out[order])
    return runs


def _copied_runs(gaps: Array, rng: np.random.Generator) -> Array:
    """Return a mask of a fraction of the array: copies of its runs, or else single times."""
    length, edges = gaps.shape[1], np.diff(gaps.astype(np.int8), prepend=0, append=0)
    rows, starts = np.nonzero(edges > 0)
    if len(rows) == 0:
        return rng.random(gaps.shape) < _FRACTION
    sizes = np.minimum(np.nonzero(edges < 0)[1] - starts, max(int(_LONGEST * length), 1))
    # No series loses more than a few times that fraction, however few of them have gaps.
    copies = _FRACTION * min(gaps.size / sizes.sum(), 3 * length / np.bincount(rows, sizes).max())
    rounds = int(np.ceil(copies))
    distinct, events = np.unique(starts, return_inverse=True)
    taken = rng.permutation(rounds * len(distinct)) < copies * len(distinct)
    taken = taken.reshape(rounds, -1)[:, events]
    moved = rng.integers(length, size=(rounds, len(distinct)))[:, events]
    rows, sizes = (np.broadcast_to(part, taken.shape)[taken] for part in (rows, sizes))
    moved, marks = np.minimum(moved[taken], length - sizes), np.zeros(edges.shape, np.int32)
    np.add.at(marks, (rows, moved), 1)
    np.add.at(marks, (rows, moved + sizes), -1)
    return np.cumsum(marks, axis=1)[:, :-1] > 0
