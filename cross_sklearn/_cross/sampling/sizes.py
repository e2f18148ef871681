"""From the user's settings to the body sizes m_t and the fiber counts g_t."""

import bisect
import math
from fractions import Fraction
from numbers import Real
from typing import Any

from ..._base.checks import check_count, check_positive, is_integer, per_mode
from ..._base.rows import without
from ..._base.types import Shape


def resolve_sizes(
    shape: Shape, body_size: Any, n_fibers: Any, budget: Any = None
) -> tuple[Shape, Shape]:
    """Return the body size and the number of fibers of each mode."""
    if budget is not None:
        if body_size is not None or n_fibers is not None:
            raise ValueError(
                "budget picks both body_size and n_fibers. Give either the budget or the sizes."
            )
        return _sizes_for_budget(shape, resolve_budget(budget, shape))
    body = _default_body(shape) if body_size is None else _check_body(body_size, shape)
    if n_fibers is None:
        return body, _default_fibers(shape, body)
    fibers = tuple(check_count(g, "n_fibers") for g in per_mode(n_fibers, len(shape), "n_fibers"))
    for mode, count in enumerate(fibers):
        if count > (most := math.prod(without(body, mode))):
            raise ValueError(
                f"n_fibers is {count} along axis {mode}, but a body of size {body} has only {most} "
                "fibers there. Ask for fewer, or enlarge body_size."
            )
    return body, fibers


def count_entries(shape: Shape, body: Shape, fibers: Shape) -> int:
    """Count the distinct entries of a cross."""
    return math.prod(body) + sum(g * (p - m) for p, m, g in zip(shape, body, fibers, strict=True))


def resolve_budget(budget: Any, shape: Shape, least: int | None = None) -> int:
    """Return a budget as a number of entries. By default the least is the smallest cross."""
    size = math.prod(shape)
    count = _count_or_fraction(budget, "budget")
    if isinstance(count, float):
        count = math.floor(Fraction(str(count)) * size)
    least = least or count_entries(shape, (1,) * len(shape), (1,) * len(shape))
    if count < least:
        raise ValueError(
            f"A budget of {count} entries is too small for shape {shape}. "
            f"The least that would do is {least}."
        )
    return min(count, size)


def _count_or_fraction(value: Any, name: str) -> int | float:
    """Return a count as an int, and a fraction up to 1.0 as a float."""
    if is_integer(value):
        return check_count(value, name, least=0 if name == "budget" else 1)
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a whole number or a fraction, got {value!r}.")
    number = check_positive(value, name)
    if number > 1 and not number.is_integer():
        raise ValueError(f"{name} must be a whole number, or a fraction up to 1, got {value}.")
    return int(number) if number > 1 else number


def _check_body(body_size: Any, shape: Shape) -> Shape:
    body = []
    for mode, value in enumerate(per_mode(body_size, len(shape), "body_size")):
        size = _count_or_fraction(value, "body_size")
        if isinstance(size, float):
            size = max(round(size * shape[mode]), 1)
        if size > shape[mode]:
            raise ValueError(
                f"body_size is {size} along axis {mode}, which has only {shape[mode]} indices. "
                f"Give a fraction, or one size for each axis of shape {shape}."
            )
        body.append(size)
    return tuple(body)


def _default_body(shape: Shape) -> Shape:
    """Take a fifth of each mode, from 5 to 20 indices, and no more than some 8,000 entries."""
    most = max(min(round(8000 ** (1 / len(shape))), 20), 2)
    return tuple(min(max(round(p / 5), 5), most, p) for p in shape)


def _default_fibers(shape: Shape, body: Shape) -> Shape:
    size = math.prod(body)
    pairs = zip(shape, body, strict=True)
    return tuple(min(max(round(Fraction(size, p)), m), size // m) for p, m in pairs)


def _sizes_for_budget(shape: Shape, budget: int) -> tuple[Shape, Shape]:
    """Take the largest even body that fits with its default fibers. The rest buys more fibers."""

    def body_of(side: int) -> Shape:
        return tuple(min(side, p) for p in shape)

    def cost(side: int) -> int:
        return count_entries(shape, body_of(side), _default_fibers(shape, body_of(side)))

    body = body_of(bisect.bisect_right(range(1, max(shape) + 1), budget, key=cost))
    fibers = list(_default_fibers(shape, body))
    growing = [mode for mode in range(len(shape)) if body[mode] < shape[mode]]
    for sharers in (growing, *([mode] for mode in growing)):
        spare = budget - count_entries(shape, body, tuple(fibers))
        more = spare // max(sum(shape[mode] - body[mode] for mode in sharers), 1)
        for mode in sharers:
            fibers[mode] = min(fibers[mode] + more, math.prod(without(body, mode)))
    return body, tuple(fibers)
