"""Finding the cross in a table of coordinates."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..._base.rows import compact, find_keys, row_keys, without
from ..._base.types import Array, Shape
from .layout import Layout, through_body
from .maximum_likelihood import maximum_likelihood_cross

_MOST_BODIES = 3**5


def find_cross(rows: Array, shape: Shape) -> Layout | None:
    """Return the cross that distinct rows form, exactly or else with gaps and rows off it."""
    local, used = compact(rows, shape)
    lengths = tuple(len(indices) for indices in used)
    found = exact_cross(local, lengths) or maximum_likelihood_cross(local, lengths)
    if found is None or lengths == shape:
        return found
    body = [indices[part] for indices, part in zip(used, found.body, strict=True)]
    fibers = [
        np.column_stack([u[c] for u, c in zip(without(used, mode), lines.T, strict=True)])
        for mode, lines in enumerate(found.fibers)
    ]
    return Layout(shape, body, fibers)


def exact_cross(rows: Array, shape: Shape) -> Layout | None:
    """Return a cross whose entries are exactly these distinct rows, if there is one.

    A slice outside the body holds only the fibers that cross it, so the emptiest slice shows the
    fibers, and the fuller slices are the body.
    """
    counts = [np.bincount(column, minlength=p) for column, p in zip(rows.T, shape, strict=True)]
    lines = [_whole_lines(rows, shape, mode, counts[mode]) for mode in range(len(shape))]
    if not all(len(whole) for whole in lines):
        return None
    fuller = [np.flatnonzero(n > len(whole)) for n, whole in zip(counts, lines, strict=True)]
    for body in _likely_bodies(fuller, lines, shape):
        if not 0 < math.prod(map(len, body)) <= len(rows):
            continue
        fibers = [whole[through_body(whole, without(body, t))] for t, whole in enumerate(lines)]
        layout = Layout(shape, body, fibers)
        fits = 0 not in layout.n_fibers and layout.offsets[-1] == len(rows)
        if fits and (layout.locate(rows) >= 0).all():
            return _widest(layout)
    return None


def _likely_bodies(
    fuller: list[Array], lines: list[Array], shape: Shape
) -> Iterator[tuple[Array, ...]]:
    """Yield the bodies that could explain the whole lines, the most probable first.

    In a mode that the body covers, or nearly, lines can be whole without being fibers.
    """
    body = [part if len(part) else np.arange(p) for part, p in zip(fuller, shape, strict=True)]
    for mode, whole in enumerate(lines):
        if not through_body(whole, without(tuple(body), mode)).all():
            body[mode] = np.arange(shape[mode])
    yield tuple(body)
    # Otherwise each mode is covered, or has only fibers for lines, or has some of both.
    kinds = itertools.product(("fibers", "covered", "mixed"), repeat=len(shape))
    for kind in itertools.islice(kinds, _MOST_BODIES):
        body = [
            np.arange(p) if k == "covered" else part
            for k, p, part in zip(kind, shape, fuller, strict=True)
        ]
        for mode in (t for t, k in enumerate(kind) if k == "fibers"):
            others = without(tuple(range(len(shape))), mode)
            for other, column in zip(others, lines[mode].T, strict=True):
                body[other] = np.union1d(body[other], column)
        yield tuple(body)


def _whole_lines(rows: Array, shape: Shape, mode: int, counts: Array) -> Array:
    """Return the lines along ``mode`` that lack no entry, sorted."""
    others = np.delete(rows, mode, axis=1)
    keys = row_keys(others, without(shape, mode))
    emptiest = np.flatnonzero(rows[:, mode] == counts.argmin())
    emptiest = emptiest[np.argsort(keys[emptiest])]
    lengths = np.bincount(find_keys(keys[emptiest], keys) + 1, minlength=len(emptiest) + 1)[1:]
    return others[emptiest[lengths == shape[mode]]]


def _widest(layout: Layout) -> Layout:
    """Read one mode whose body lines are all fibers, and mostly body, as covered by the body."""
    size = math.prod(layout.body_size)
    sizes = list(zip(layout.shape, layout.body_size, layout.n_fibers, strict=True))
    open_modes = [t for t, (p, m, g) in enumerate(sizes) if m < p and g * m == size]
    if len(open_modes) != 1 or len(sizes) == 2:
        return layout
    body, (mode,) = list(layout.body), open_modes
    if 2 * layout.body_size[mode] > layout.shape[mode]:
        body[mode] = np.arange(layout.shape[mode])
    return Layout(layout.shape, body, layout.fibers)
