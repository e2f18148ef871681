"""Holding entries out, so that a model is judged on the kind of gap that it has to fill.

A splitter takes the entries and yields folds, of which more than the first are asked for only
while few entries are held out. The folds are the same at every fit. Series and crosses have
splitters of their own, with this signature.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._base.rows import row_keys, thinned
from .._base.types import Array
from .entries import Entries

_FRACTION = 0.1  # as in tenfold cross-validation. The last fit uses these entries too
#: With fewer entries, none is held out.
FEWEST_VALIDATED = 20
_MOST_FOLDS, _SAMPLE = 5, 20_000
_TRIES = 4  # to shift the gaps onto known entries, which a regular pattern may miss altogether
_MOST_OF_A_SLICE = 0.3  # that is held out, where the gaps stay in their slices
_REACH = 8.0  # times the range over which gaps go together: the side of a box that is taken whole


class Fold(NamedTuple):
    """A mask of the entries that are ``held_out``.

    ``groups`` has a number for every entry, which those share whose errors go together. It is None
    if all errors are independent.
    """

    held_out: Array
    groups: Array | None = None


Splitter = Callable[[Entries], Iterator[Fold]]


def like_gaps(entries: Entries) -> Iterator[Fold]:
    """Hold out a tenth of the entries in the pattern of the gaps, and then a fifth at a time."""
    yield Fold(taken := keeping_every_slice(entries, shaped_like_gaps(entries)))
    for seed in range(1, _MOST_FOLDS):
        fraction = 2 * _FRACTION / max(1 - taken.mean(), 4 * _FRACTION)
        held_out = keeping_every_slice(entries, shaped_like_gaps(entries, fraction, seed))
        if not (held_out := held_out & ~taken).any():
            return
        yield Fold(held_out)
        taken = taken | held_out


def like_gaps_in_patches(entries: Entries) -> Iterator[Fold]:
    """Do the same on a grid of modest size, where the errors of one patch go together."""
    for held_out, _ in like_gaps(entries):
        patches, count = ndimage.label(entries.spread(held_out, bool))
        alone = count + np.cumsum(~held_out)
        yield Fold(held_out, np.where(held_out, patches.take(entries.keys), alone))


def at_random(entries: Entries, fraction: float = _FRACTION, seed: int = 0) -> Iterator[Fold]:
    """Hold out a random tenth of the entries."""
    count = fraction * len(entries) * (len(entries) >= FEWEST_VALIDATED)
    order = np.random.default_rng(seed).permutation(len(entries))
    yield Fold(keeping_every_slice(entries, order < count))


def predefined(held_out: Array, groups: Array | None = None) -> Splitter:
    """Return the splitter that holds out just these entries."""
    return lambda entries: iter([Fold(held_out, groups)])


def keeping_every_slice(entries: Entries, held_out: Array) -> Array:
    """Return the mask less the rows of each slice that it would leave without training data."""
    for mode, column in enumerate(entries.rows.T):
        held_out = held_out & (entries.slice_sums(~held_out, mode) > 0)[column]
    return held_out


def shaped_like_gaps(
    entries: Entries,
    fraction: float = _FRACTION,
    seed: int = 0,
    gaps: Array | None = None,
    fixed: int | None = None,
) -> Array:
    """Return a mask of about a fraction of the rows, cut out by shifted copies of the gaps.

    So it holds whole fibers where fibers are missing, and patches where patches are. Where the
    copies cover too much, only those in some boxes count, which are larger than a usual gap.

    ``gaps`` are the local rows to copy, by default those of the entries. Along the mode that is
    ``fixed``, they stay where they are. Without any gaps, single entries are held out.
    """
    rng, count, shape = np.random.default_rng(seed), len(entries), np.array(entries.shape)
    gaps = entries.gaps() if gaps is None else gaps
    n_gaps = entries.size - count if gaps is None else len(gaps)
    for _ in range(_TRIES if n_gaps and count >= FEWEST_VALIDATED else 0):
        copies = fraction / (n_gaps / entries.size)
        if gaps is not None and fixed is not None:
            worst = np.bincount(gaps[:, fixed]).max() / (entries.size / shape[fixed])
            copies = min(copies, _MOST_OF_A_SLICE / worst)
        shifts = rng.integers(shape, size=(math.ceil(copies), 1, len(shape)))
        shifts *= np.arange(len(shape)) != fixed
        if gaps is None:
            covered = np.flatnonzero(entries.locate((entries.rows + shifts[0]) % shape) < 0)
        else:
            covered = np.unique(entries.locate(((gaps + shifts) % shape).reshape(-1, len(shape))))
            covered = covered[covered >= 0]
        if 4 * len(covered) >= (wanted := copies * n_gaps / entries.size * count):
            held = np.zeros(count, dtype=bool)
            held[_by_boxes(entries, covered, rng)[: math.ceil(wanted)]] = True
            return held
    return next(at_random(entries, fraction, seed)).held_out


def _by_boxes(entries: Entries, numbers: Array, rng: np.random.Generator) -> Array:
    """Return sorted numbers box by box, with the boxes in random order.

    If being among them correlates by ρ between neighbours in a mode, its range is ρ / (1 − ρ).
    """
    rows, sides, is_among = entries.rows[numbers], [], np.zeros(len(entries), dtype=bool)
    is_among[numbers], sample = True, rows[thinned(len(rows), _SAMPLE)]
    for mode, length in enumerate(entries.shape):
        beside = sample.copy()
        beside[:, mode] = (beside[:, mode] + 1) % length
        others = (others := entries.locate(beside))[others >= 0]
        # One neighbour that is not among them is assumed, so that a few pairs prove nothing.
        change = (np.sum(~is_among[others]) + 1) / (len(others) + 1) / (1 - is_among.mean() + 1e-9)
        sides.append(int(np.clip(1 + _REACH * (1 / change - 1), 1, length)))
    corners = (rows + rng.integers(sides) * np.less(sides, entries.shape)) // sides
    boxes = np.unique(
        row_keys(corners, tuple(np.add(entries.shape, 1).tolist())), return_inverse=True
    )[1]
    return numbers[np.argsort(rng.permutation(boxes.max() + 1)[boxes], kind="stable")]
