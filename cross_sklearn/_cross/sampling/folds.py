"""Smaller crosses inside a cross: the paper's folds, and those of given sizes."""

import numpy as np

from ..._base.rows import without
from ..._base.types import Array, Shape
from .layout import Layout, through_body

_ATTEMPTS = 50


def sub_cross(layout: Layout, test_size: float, rng: np.random.Generator) -> Layout | None:
    """Drop a fraction of the body indices of each mode, and the fibers that pass through them.

    Return None if no smaller cross with a fiber in every mode turns up.
    """
    for attempt in range(2 * _ATTEMPTS):
        # Plain draws come first. If they keep losing a mode's last fiber, one is kept on purpose.
        kept = _anchors(layout, rng) if attempt >= _ATTEMPTS else [[] for _ in layout.body]
        body = tuple(
            _thin(indices, anchors, test_size, rng)
            for indices, anchors in zip(layout.body, kept, strict=True)
        )
        fibers = [f[through_body(f, without(body, t))] for t, f in enumerate(layout.fibers)]
        if all(len(lines) for lines in fibers):
            smaller = Layout(layout.shape, body, fibers)
            if smaller.offsets[-1] < layout.offsets[-1]:
                return smaller
    return None


def cross_within(layout: Layout, sizes: tuple[Shape, Shape], rng: np.random.Generator) -> Layout:
    """Return a cross of at most these sizes, dropping the body indices that cost fewest fibers."""
    body, fibers, kept = list(layout.body), list(layout.fibers), _anchors(layout, rng)
    for mode, size in enumerate(sizes[0]):
        others = without(tuple(range(len(body))), mode)
        used = np.concatenate([fibers[t][:, mode - (t < mode)] for t in others])
        worth = np.bincount(np.searchsorted(body[mode], used), minlength=len(body[mode]))
        worth = worth + rng.random(len(worth)) + len(used) * np.isin(body[mode], kept[mode])
        body[mode] = np.sort(body[mode][np.argsort(-worth)[: max(size, len(set(kept[mode])))]])
        fibers = [f[through_body(f, without(tuple(body), t))] for t, f in enumerate(fibers)]
    picks = [np.sort(rng.permutation(len(f))[:g]) for f, g in zip(fibers, sizes[1], strict=True)]
    return Layout(layout.shape, body, [f[pick] for f, pick in zip(fibers, picks, strict=True)])


def _anchors(layout: Layout, rng: np.random.Generator) -> list[list[int]]:
    """Return, for each mode, the indices on which one random fiber of each other mode lies."""
    anchors: list[list[int]] = [[] for _ in layout.body]
    for mode, lines in enumerate(layout.fibers):
        fiber = lines[rng.integers(len(lines))].tolist()
        for held, index in zip(without(tuple(anchors), mode), fiber, strict=True):
            held.append(index)
    return anchors


def _thin(indices: Array, anchors: list[int], fraction: float, rng: np.random.Generator) -> Array:
    count = min(max(round(fraction * len(indices)), 1), len(indices) - 1)
    return np.setdiff1d(indices, rng.permutation(np.setdiff1d(indices, anchors))[:count])
