"""The values of the command's flags."""

import argparse
import contextlib
import math
import os
import re
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from pathlib import Path

Ends = tuple[float | None, float | None]
NamedBounds = tuple[str | None, Ends]


def path(text: str) -> Path:
    """Read a path, which may start with ~."""
    return Path(os.path.expanduser(text))


def size(text: str) -> int:
    """Read a number of bytes, such as 200kB or 1.5MiB."""
    found = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?(?:([kmgt])(i?))?b?", text.strip(), re.IGNORECASE)
    if found:
        power = " kmgt".index((found[2] or " ").lower())
        if number := int(Decimal(found[1]) * (1024 if found[3] else 1000) ** power):
            return number
    raise argparse.ArgumentTypeError(f"{text!r} is no size: give one such as 200kB or 1.5MB")


def whole(*others: int) -> Callable[[str], int]:
    """Return the reader of a positive whole number, which also takes some ``others``."""

    def read(text: str) -> int:
        if text in map(str, others) or (text.isdecimal() and int(text) > 0):
            return int(text)
        also = "".join(f", or {other}" for other in others)
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number{also}")

    return read


def budget(text: str) -> int | float:
    """Read a count, a fraction or a percentage."""
    percent = text.endswith("%")
    try:
        number = float(Decimal(text.removesuffix("%")) / (100 if percent else 1))
    except InvalidOperation:
        number = math.nan
    if number > 1 and not percent and number.is_integer():
        return int(number)
    if not 0 < number <= 1 or text.strip() == "1":
        raise argparse.ArgumentTypeError(
            f"{text!r} is no budget: give a share such as 2% or 0.02, or a count such as 50000"
        )
    return number


def bounds(text: str) -> NamedBounds:
    """Read [NAME=]LOW:HIGH, in which an end may be left open."""
    name, _, ends = text.rpartition("=")
    try:
        low, high = (float(end) if end.strip() else None for end in ends.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no range: give one such as 0:100, 0: or yield=0:100"
        ) from None
    if not (-math.inf if low is None else low) < (math.inf if high is None else high):
        raise argparse.ArgumentTypeError(f"in {text!r}, LOW must be under HIGH")
    return name.strip() or None, (low, high)


def mask(text: str) -> tuple[str, str | None]:
    """Read NAME or NAME=VALUE."""
    name, sign, value = (part.strip() for part in text.partition("="))
    if not name or (sign and not value):
        raise argparse.ArgumentTypeError(f"{text!r} is no mask: give one such as sea or mask=0")
    return name, value or None


def gap(text: str) -> int | str:
    """Read a number of steps. Anything else is a duration, which is checked against the data."""
    return int(text) if text.isdecimal() else text


def tolerance(text: str) -> float:
    """Read a fraction under 1, or a percentage."""
    with contextlib.suppress(ValueError):
        if 0 < (number := float(text.removesuffix("%")) / (100 if "%" in text else 1)) < 1:
            return number
    raise argparse.ArgumentTypeError(f"{text!r} is no relative error: give one such as 5% or 0.05")
