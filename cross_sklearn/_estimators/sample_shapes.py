"""The setting ``sample_shape``, which says that each row of a table is a flattened tensor."""

import math
from typing import Any

import numpy as np

from .._base.checks import is_integer
from .._base.types import Shape


def checked_shape(given: Any, own: Shape) -> Shape | None:
    """Return the shape of a sample that has its ``own`` in X, or None if it is a plain row."""
    if given is None:
        return own if len(own) > 1 else None
    if not (np.iterable(given) and all(is_integer(p) and (p > 0 or p == -1) for p in given)):
        raise ValueError(f"sample_shape must hold positive whole numbers, got {given!r}.")
    rest = math.prod(own) // abs(math.prod(given))
    shape = tuple(int(rest if length == -1 else length) for length in given)
    if math.prod(shape) != math.prod(own) or (len(own) > 1 and shape != own):
        raise ValueError(
            f"sample_shape is {tuple(given)}, but the samples of X have the shape {own}."
        )
    return shape if len(shape) > 1 else None
