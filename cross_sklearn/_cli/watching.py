"""What the values that were read show: their range, and whether they are an atlas of labels."""

import math

import numpy as np

from .._base.checks import as_numbers
from .._base.types import Array

_SAMPLE = 100_000  # values of each block that are looked at for labels
_AGREEMENT = 0.35  # beyond chance. Neighbours in a scan reach a tenth, and in an atlas over a half
_FEWEST_PAIRS = 100


class Watcher:
    """A function that lets blocks pass, and takes note of them."""

    def __init__(self) -> None:
        self._low, self._high, self._whole = math.inf, -math.inf, True
        self._pairs = self._equal = self._chance = 0.0

    def __call__(self, block: Array) -> Array:
        """Return the block as it is."""
        values = as_numbers(block, "The tensor").ravel(order="K")
        values = values[np.isfinite(values)].astype(float)
        if len(values):
            self._low, self._high = min(self._low, values.min()), max(self._high, values.max())
            self._count(values[max((len(values) - _SAMPLE) // 2, 0) :][:_SAMPLE])
        return block

    def _count(self, values: Array) -> None:
        """Count how often a value outside the background equals the next."""
        self._whole &= bool(np.all(values == np.rint(values)))
        if self._whole:
            labels, counts = np.unique(values, return_counts=True)
            inside = values != labels[counts.argmax()]
            pairs, counts = inside[1:] & inside[:-1], np.sort(counts)[:-1]
            self._pairs += pairs.sum()
            self._equal += np.sum(pairs & (values[1:] == values[:-1]))
            self._chance += pairs.sum() * np.sum((counts / max(counts.sum(), 1)) ** 2)

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest value."""
        return (float(self._low), float(self._high)) if self._low <= self._high else (0.0, 0.0)

    def saw_atlas(self) -> bool:
        """Tell whether the values are whole numbers that stay the same over regions."""
        excess, room = self._equal - self._chance, self._pairs - self._chance
        return self._whole and room > _FEWEST_PAIRS and excess > _AGREEMENT * room
