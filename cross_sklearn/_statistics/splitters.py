"""Choosing a validation set, so that a model is judged on the kind of gap that it has to fill."""

import numpy as np

from .._base.types import Array
from .entries import Entries

_SHARE = 0.1  # as in tenfold cross-validation. The last fit uses these entries too
#: With fewer entries, none is held out.
FEWEST_VALIDATED = 20
_TRIES = 12  # shifted copies, enough to bring a share from 1% to 80% near a tenth


def shaped_like_gaps(entries: Entries, share: float = _SHARE, seed: int = 0) -> Array:
    """Return a mask of about a share of the rows, cut out by shifted copies of the pattern of gaps.

    So it holds whole fibers where fibers are missing, and patches where patches are. Copies of the
    gaps, or of the known entries, are intersected while that leaves too many, and joined while it
    leaves too few. A pattern that cannot do so, as with hardly any gaps, gives single entries.
    """
    rng, count = np.random.default_rng(seed), len(entries)
    if count < FEWEST_VALIDATED:
        return np.zeros(count, dtype=bool)
    held, cut = np.zeros(count, dtype=bool), np.ones(count, dtype=bool)
    rare = min(count, entries.size - count) * _TRIES < share * entries.size / 2
    for _ in range(0 if rare else _TRIES):
        shifted = entries.rows + rng.integers(entries.shape)
        gaps = entries.locate(shifted - (shifted >= entries.shape) * entries.shape) < 0
        cut &= gaps if 2 * count > entries.size else ~gaps
        if cut.mean() <= 1.5 * share - held.mean():
            held, cut = held | cut, np.ones(count, dtype=bool)
        if held.mean() >= share / 1.5:
            break
    if held.mean() < share / 4:
        return at_random(entries, share, seed)
    return keeping_every_slice(entries, held)


def next_fold(entries: Entries, taken: Array, number: int) -> Array:
    """Return a mask of about a fifth of the rows, shaped like the gaps, that are not yet taken."""
    share = 2 * _SHARE / max(1 - taken.mean(), 4 * _SHARE)
    return shaped_like_gaps(entries, share, number) & ~taken


def at_random(entries: Entries, share: float = _SHARE, seed: int = 0) -> Array:
    """Return a mask of a random share of the rows."""
    order = np.random.default_rng(seed).permutation(len(entries))
    return keeping_every_slice(
        entries, order < share * len(entries) * (len(entries) >= FEWEST_VALIDATED)
    )


def keeping_every_slice(entries: Entries, held: Array) -> Array:
    """Return the mask less the rows of each slice that it would leave without training data."""
    for mode, column in enumerate(entries.rows.T):
        held = held & (entries.slice_sums(~held, mode) > 0)[column]
    return held
