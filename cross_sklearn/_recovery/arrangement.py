"""Where the entries of an array lie in the tensor that the models see.

The models get the times in order and each once, so rows with the same time are repeats, unless
they belong to different groups. Those become a mode of their own. The named columns of a table of
times are put in the order of their names, as in a long table, so that its form does not matter.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.labels import describe_label
from .._base.types import Array, Shape
from .._containers.axis import Axis
from .._models import MOST_QUANTITIES, Bounds, Positions, cautions


@dataclass(frozen=True, eq=False)
class Arrangement(cautions.Naming):
    """Mode t of the tensor comes from the axis ``origins[t]``, whose index i is ``codes[t][i]``.

    Messages name entries as the array has them.
    """

    axes: Sequence[Axis]
    origins: Sequence[int]
    codes: Sequence[Array]
    positions: Positions

    @classmethod
    def of(cls, axes: Sequence[Axis]) -> "Arrangement":
        """Arrange an array that has these axes."""
        is_table = len(axes) == 2 and any(axis.is_dated for axis in axes)
        modes: list[tuple[int, Array, Array | None]] = []
        for number, axis in enumerate(axes):
            if is_table and axis.names is not None and len(axis.names) <= MOST_QUANTITIES:
                modes.append((number, np.argsort(np.argsort(axis.names)), None))
            elif axis.is_dated or number == 0:
                positions, codes = np.unique(axis.positions, return_inverse=True)
                modes.append((number, codes, positions))
            else:
                modes.append((number, np.arange(len(axis.positions)), axis.positions))
            if axis.groups is not None:
                modes.append((number, axis.groups, None))
        if is_table and axes[1].is_dated and not axes[0].is_dated:
            modes.reverse()
        return cls(axes, *zip(*modes, strict=True))

    @classmethod
    def as_it_stands(cls, axes: Sequence[Axis]) -> "Arrangement":
        """Leave an array as it is. Along an axis whose positions do not rise, its indices count."""
        indices = [np.arange(len(axis.positions)) for axis in axes]
        positions = []
        for axis, plain in zip(axes, indices, strict=True):
            places = axis.positions * (1 if axis.positions[0] <= axis.positions[-1] else -1)
            positions.append(places if np.all(np.diff(places) > 0) else plain.astype(float))
        return cls(axes, range(len(axes)), indices, tuple(positions))

    @cached_property
    def shape(self) -> Shape:
        """The shape of the tensor."""
        return tuple(int(codes.max()) + 1 for codes in self.codes)

    @cached_property
    def is_plain(self) -> bool:
        """Whether the tensor is the array as it stands."""
        same = (np.array_equal(codes, np.arange(len(codes))) for codes in self.codes)
        return list(self.origins) == list(range(len(self.axes))) and all(same)

    def placed(self, rows: Array) -> Array:
        """Return the array's rows of coordinates as the tensor's."""
        if self.is_plain:
            return rows
        pairs = zip(self.origins, self.codes, strict=True)
        return np.column_stack([codes[rows[:, axis]] for axis, codes in pairs])

    def placed_indices(self, indices: Sequence[Array]) -> list[Array]:
        """Return, for each mode of the tensor, the indices that some of each axis become."""
        pairs = zip(self.origins, self.codes, strict=True)
        return [np.unique(codes[indices[axis]]) for axis, codes in pairs]

    def placed_bounds(self, bounds: Bounds) -> Bounds:
        """Return the bounds of the array's columns as those of the tensor's."""
        if len(bounds.ends) == 1:
            return bounds
        mode = self.origins.index(bounds.mode)
        return Bounds(bounds.ends[np.argsort(self.codes[mode])], mode)

    def mode(self, mode: int) -> str:
        """Name a mode."""
        axis = self.origins[mode]
        return f"mode {axis}" if self.axes[1].labels is None else ("the rows", "the columns")[axis]

    def level(self, mode: int, index: int) -> str:
        """Name an index of a mode, by the first of the array's that it holds."""
        return self._label(self.origins[mode], int(np.argmax(self.codes[mode] == index)))

    def entry(self, row: Sequence[int] | Array) -> str:
        """Name an entry."""
        matches = [np.ones(len(axis.positions), dtype=bool) for axis in self.axes]
        for axis, codes, index in zip(self.origins, self.codes, row, strict=True):
            matches[axis] &= codes == index
        labels = (self._label(axis, int(found.argmax())) for axis, found in enumerate(matches))
        return f"({', '.join(labels)})"

    def _label(self, axis: int, index: int) -> str:
        labels = self.axes[axis].labels
        return str(index) if labels is None else describe_label(labels[index])
