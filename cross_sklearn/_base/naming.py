"""How messages and pictures name axes, levels and entries: by the user's own names, if any."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .labels import describe_label
from .levels import Levels
from .types import Array
from .warn import and_more

LISTED_INDICES = 10  # that a message names, for each axis


class Naming:
    """The ``titles`` of the axes, such as "catalyst" or "row", and the ``labels`` along each.

    Without titles, axes and indices have their numbers, as in NumPy. An axis without labels has its
    indices. One whose title is empty is the package's own, and is never mentioned.
    """

    def __init__(self, titles: Sequence[str] = (), labels: Sequence[Any] = ()) -> None:
        self._titles, self._labels = titles, labels

    @classmethod
    def of(cls, levels: Levels | None) -> "Naming":
        """Name things as a table or a labelled array does."""
        if levels is None:
            return cls()
        return cls(list(map(title_of, levels)), list(levels.values()))

    def axis(self, mode: int) -> str:
        """Name an axis."""
        return self._titles[mode] if self._titles else f"axis {mode}"

    def indices(self, mode: int, first: Array, count: int) -> str:
        """Name ``count`` indices of an axis, by a few of the ``first``."""
        listed = ", ".join(self._label(mode, index) for index in first[:LISTED_INDICES].tolist())
        listed += and_more(count, LISTED_INDICES)
        if self._titles:
            return f"{self.axis(mode)} {listed}"
        return f"{'index' if count == 1 else 'indices'} {listed} along {self.axis(mode)}"

    def entry(self, row: Sequence[int] | Array) -> str:
        """Name an entry, as in (3, 7) or (catalyst 'Pd', minutes 20)."""
        parts = [self._label(mode, int(index)) for mode, index in enumerate(row)]
        if self._titles:
            pairs = zip(self._titles, parts, strict=True)
            parts = [f"{title} {part}" for title, part in pairs if title]
        return f"({', '.join(parts)})"

    def _label(self, mode: int, index: int) -> str:
        """Name one index. A float is shown without the last digits, which are mere rounding."""
        if not self._labels or self._labels[mode] is None:
            return str(index)
        label = self._labels[mode][index]
        if not isinstance(label, float) or not abs(label) < 1e6:
            return describe_label(label)
        single = np.float32(label)
        return f"{float(str(single)) if float(single) == label else label:.8g}"


def title_of(name: Any) -> str:
    """Return the title of a mode. The columns of a table without a header have only numbers."""
    return name if isinstance(name, str) and name else f"factor {name!r}:"
