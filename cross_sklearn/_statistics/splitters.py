"""Holding entries out, so that a model is judged on the kind of gap that it has to fill.

A splitter takes the entries and yields folds, of which more than the first are asked for only
while few entries are held out. The folds are the same at every fit. Series and crosses have
splitters of their own, with this signature.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._base.types import Array
from .entries import Entries

_FRACTION = 0.1  # as in tenfold cross-validation. The last fit uses these entries too
#: With fewer entries, none is held out.
FEWEST_VALIDATED = 20
_MOST_FOLDS = 5
_TRIES = 12  # shifted copies, enough to bring a fraction from 1% to 80% near a tenth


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
    yield Fold(taken := _shaped_like_gaps(entries, _FRACTION, 0))
    for seed in range(1, _MOST_FOLDS):
        fraction = 2 * _FRACTION / max(1 - taken.mean(), 4 * _FRACTION)
        if not (held_out := _shaped_like_gaps(entries, fraction, seed) & ~taken).any():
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


def _shaped_like_gaps(entries: Entries, fraction: float, seed: int) -> Array:
    """Return a mask of about a fraction of the rows, cut out by shifted copies of the gaps.

    So it holds whole fibers where fibers are missing, and patches where patches are. Copies of the
    gaps, or of the known entries, are intersected while that leaves too many, and joined while it
    leaves too few. A pattern that cannot do so, as with hardly any gaps, gives single entries.
    """
    rng, count = np.random.default_rng(seed), len(entries)
    held, cut = np.zeros(count, dtype=bool), np.ones(count, dtype=bool)
    rare = min(count, entries.size - count) * _TRIES < fraction * entries.size / 2
    for _ in range(0 if rare or count < FEWEST_VALIDATED else _TRIES):
        shifted = entries.rows + rng.integers(entries.shape)
        gaps = entries.locate(shifted - (shifted >= entries.shape) * entries.shape) < 0
        cut &= gaps if 2 * count > entries.size else ~gaps
        if cut.mean() <= 1.5 * fraction - held.mean():
            held, cut = held | cut, np.ones(count, dtype=bool)
        if held.mean() >= fraction / 1.5:
            break
    if held.mean() < fraction / 4:
        return next(at_random(entries, fraction, seed)).held_out
    return keeping_every_slice(entries, held)
