"""Where the entries of an array lie in the tensor that the models see.

The models get the times in order and each once, so rows with the same time are repeats, unless
they belong to different groups. Those become a mode of their own. The named columns of a table of
times are put in the order of their names, as in a long table, so that its form does not matter.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.naming import LISTED_INDICES, Naming
from .._base.types import Array, Shape
from .._domains.quantities import Domains
from .._inference.observations import Observations
from .._inference.plan import MOST_QUANTITIES
from .._io.axis import Axis
from .._statistics.axes import Positions


@dataclass(frozen=True, eq=False)
class Arrangement:
    """Mode t of the tensor comes from the axis ``origins[t]``, whose index i is ``codes[t][i]``."""

    axes: Sequence[Axis]
    origins: Sequence[int]
    codes: Sequence[Array]
    positions: Positions

    @classmethod
    def of(cls, axes: Sequence[Axis]) -> "Arrangement":
        """Arrange an array that has these axes."""
        # An axis of length 1 says nothing, and stays only if a matrix needs it, as its last.
        numbers = sorted(range(len(axes)), key=lambda k: len(axes[k].positions) == 1)
        numbers = numbers[: max(sum(len(axis.positions) > 1 for axis in axes), 2)]
        is_table = len(numbers) == 2 and any(axes[k].is_dated for k in numbers)
        modes: list[tuple[int, Array, Array | None]] = []
        for number in numbers:
            if is_table and (names := axes[number].names) and len(names) <= MOST_QUANTITIES:
                modes.append((number, np.argsort(np.argsort(names)), None))
            elif (axis := axes[number]).is_dated or number == numbers[0]:
                positions, codes = np.unique(axis.positions, return_inverse=True)
                modes.append((number, codes, positions))
            else:
                modes.append((number, np.arange(len(axis.positions)), axis.positions))
            if (groups := axes[number].groups) is not None:
                modes.append((number, groups, None))
        if is_table and axes[numbers[1]].is_dated and not axes[numbers[0]].is_dated:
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

    def observations(self, rows: Array, values: Array) -> Observations:
        """Return the array's known entries as the tensor's, in which some may be repeats."""
        return Observations.of_repeats(self.placed(rows), values, self.shape, self.positions)

    def placed_indices(self, indices: Sequence[Array]) -> list[Array]:
        """Return, for each mode of the tensor, the indices that some of each axis become."""
        pairs = zip(self.origins, self.codes, strict=True)
        return [np.unique(codes[indices[axis]]) for axis, codes in pairs]

    def placed_domains(self, domains: Domains) -> Domains:
        """Return the domains of the array's quantities as those of the tensor's."""
        if len(domains.each) == 1:
            return domains
        mode = self.origins.index(domains.mode)
        return Domains(tuple(domains.each[k] for k in np.argsort(self.codes[mode])), mode)

    @property
    def naming(self) -> Naming:
        """How to name the tensor's entries: as the array has them."""
        return _ArrayNaming(self)


class _ArrayNaming(Naming):
    """Names an index of the tensor by the first of the array's that it holds."""

    def __init__(self, arrangement: Arrangement) -> None:
        self._arrangement, axes = arrangement, arrangement.axes
        titles = [axis.title for axis in axes if axis.title is not None]
        if len(axes) == 2 and axes[0].title is None:
            titles = ["position", ""] if titles == [""] else ["row", "column"]
        self._array = Naming(titles, [axis.labels for axis in axes])

    def axis(self, mode: int) -> str:
        return self._array.axis(self._arrangement.origins[mode])

    def indices(self, mode: int, first: Array, count: int) -> str:
        codes = self._arrangement.codes[mode]
        own = np.array([np.argmax(codes == index) for index in first[:LISTED_INDICES]])
        return self._array.indices(self._arrangement.origins[mode], own, count)

    def entry(self, row: Sequence[int] | Array) -> str:
        arrangement = self._arrangement
        matches = [np.ones(len(axis.positions), dtype=bool) for axis in arrangement.axes]
        for axis, codes, index in zip(arrangement.origins, arrangement.codes, row, strict=True):
            matches[axis] &= codes == index
        return self._array.entry([int(found.argmax()) for found in matches])
