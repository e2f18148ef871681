"""Learning where a source has gaps: whole fibers, as over land, or whole slices."""

import numpy as np

from .._base.rows import find_keys, row_keys
from .._base.types import Array, Shape

_STEPS = 10  # of EM on two fractions, whose result is only compared with a half


def likely_gaps(rows: Array, known: Array, gaps: Array, shape: Shape) -> Array:
    """Tell which rows are more likely than not on a fiber, or in a slice, that has no data.

    Some of the fibers of a mode are taken to be empty, and the others to have gaps at one rate.
    Both come from the entries ``known`` by expectation-maximisation, and so for the slices.
    """
    likely, modes = np.zeros(len(rows), dtype=bool), range(len(shape))
    if not gaps.any():
        return likely
    slices, fibers = [[t] for t in modes], [[s for s in modes if s != t] for t in modes]
    for kept in slices + fibers:  # the modes whose indices name a slice, or a fiber
        lengths = tuple(shape[mode] for mode in kept)
        keys, groups = np.unique(row_keys(known[:, kept], lengths), return_inverse=True)
        reads, misses = np.bincount(groups), np.bincount(groups, gaps)
        empty = (reads == misses) / 2
        for _ in range(_STEPS):
            # A single read cannot tell an empty group from a stray gap, so it teaches nothing.
            fraction = empty[reads > 1].sum() / (np.count_nonzero(reads > 1) + 1)
            rate = ((1 - empty) @ misses + 0.5) / ((1 - empty) @ reads + 1)
            empty = (
                (reads == misses) * fraction / (fraction + (1 - fraction) * rate**reads + 1e-200)
            )
        likely |= find_keys(keys[empty > 0.5], row_keys(rows[:, kept], lengths)) >= 0
    return likely
