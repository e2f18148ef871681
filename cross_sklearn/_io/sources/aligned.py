"""Matching the axes and labels of two tensors, which may be sorted or transposed differently."""

from collections.abc import Sequence

import numpy as np

from ..._base.labels import describe_label
from ..._base.levels import Levels
from ..._base.types import Array
from .base import Source, source_levels, with_levels
from .selection import Selection

#: For each mode, another tensor's mode, and the index there of each label.
Match = list[tuple[int, Array]]


def match(levels: Levels | None, other: Levels | None, lacks: str) -> Match | None:
    """Find every label of ``levels`` in ``other``. None says that positions serve as they are.

    Modes go by their names, and else in order. Positions stand in for labels that are not found
    only if one side has no coordinate, or another name. ``lacks`` words the error otherwise.
    """
    if levels is None or other is None or levels is other or len(levels) != len(other):
        return None
    names, found = list(other), []
    unnamed = (mode for mode, name in enumerate(names) if name not in levels)
    for name, labels in levels.items():
        mode = names.index(name) if name in other else next(unnamed)
        theirs, indices = other[names[mode]], other.find(mode, labels)
        is_bare = [side == list(range(len(side))) for side in (labels, theirs)]
        if all(is_bare) or ((indices < 0).any() and (any(is_bare) or name not in other)):
            if len(labels) != len(theirs):
                return None  # for the check of the shapes to refuse
            indices = np.arange(len(labels))
        elif (indices < 0).any():
            raise ValueError(lacks.format(f"{name} {describe_label(labels[indices.argmin()])}"))
        found.append((mode, indices))
    pairs = enumerate(zip(found, other.shape, strict=True))
    is_same = all(t == mode and np.array_equal(i, np.arange(p)) for t, ((mode, i), p) in pairs)
    return None if is_same else found


def matched_rows(rows: Array, found: Match) -> Array:
    """Return rows as positions in the other tensor."""
    moved = np.empty_like(rows)
    for column, (mode, indices) in zip(rows.T, found, strict=True):
        moved[:, mode] = indices[column]
    return moved


def aligned(source: Source, levels: Levels | None) -> Source:
    """Return a source as the tensor over these levels, if it has labels of its own."""
    lacks = (
        "The tensor has no {}, which was expected from an earlier fit or from the other arguments. "
        "Make the labels agree, or pass the tensor without them to go by position."
    )
    found = match(levels, source_levels(source), lacks)
    return source if found is None else with_levels(_AlignedSource(source, found), levels)


class _AlignedSource(Source):
    def __init__(self, source: Source, found: Match) -> None:
        super().__init__([len(indices) for _, indices in found], label=source._label)
        self._source, self._found, self._seed = source, found, source._seed

    def _read(self, selections: Sequence[Selection]) -> list[Array]:
        return self._source._read(list(map(self._moved, selections)))

    def _moved(self, selection: Selection) -> Selection:
        parts = [[self._found[mode] for mode in modes] for modes in selection.modes]
        tables = (
            np.column_stack([i[column] for (_, i), column in zip(part, table.T, strict=True)])
            for part, table in zip(parts, selection.tables, strict=True)
        )
        return Selection(tuple(tuple(mode for mode, _ in part) for part in parts), tuple(tables))
