"""How large the windows of an array are."""

import bisect
import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._base.types import Shape
from ..._tensor.windows import Windows
from ..families.gaussian_process.covariances import LONGEST_FREE

#: An array of up to so many entries is fitted in one piece.
LARGEST_PIECE = 2**20
_KNOWN = 2**18  # entries in a window, from which its covariances are learnt well
_SMALLEST, _LARGEST = 2**19, 2**22  # entries of a window: what stays in the cache, and in a GB
_SHORTEST = 32  # indices of an ordered mode, which a window keeps for as long as it can


def is_table(shape: Shape, is_ordered: Sequence[bool]) -> bool:
    """Tell series and samples from maps: few lie side by side, or they lie in no order."""
    is_thin = (math.prod(shape) // max(shape)) ** 2 <= LARGEST_PIECE
    return is_thin or (len(shape) == 2 and not all(is_ordered))


def windows_for(shape: Shape, is_ordered: Sequence[bool], known: int) -> Windows:
    """Return windows that are as near to cubes as the shape allows, and larger in sparse data.

    In a mode without an order, an index has no neighbours to keep it with. Such a mode stays whole
    if a covariance can be learnt for all of it, and the window does not become too large.
    """

    def lengths(ordered: int, unordered: int) -> list[int]:
        return [min(p, ordered if o else unordered) for p, o in zip(shape, is_ordered, strict=True)]

    def longest(most: int, size: int, lengths_at: Callable[[int], list[int]]) -> int:
        return bisect.bisect_right(range(1, most + 1), size, key=lambda n: math.prod(lengths_at(n)))

    size = int(np.clip(_KNOWN * math.prod(shape) / known, _SMALLEST, _LARGEST))
    size = LARGEST_PIECE if is_table(shape, is_ordered) else size
    unordered = longest(LONGEST_FREE, _LARGEST, lambda n: lengths(min(n, _SHORTEST), n))
    ordered = longest(max(shape), size, lambda n: lengths(n, max(n, unordered)))
    ordered = max(ordered, min(unordered, _SHORTEST))
    return Windows.of(shape, lengths(ordered, max(ordered, unordered)))
