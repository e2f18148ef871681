"""Refusing allocations that cannot fit."""

import contextlib
import math
import os
from collections.abc import Sequence
from pathlib import Path

_BATCH_SIZE = 1 << 18  # numbers
_ASSUMED_MEMORY = 2**38  # where the system does not tell


def memory_limit() -> int:
    """Return the bytes of physical memory, or the container's limit if that is lower."""
    limit = _ASSUMED_MEMORY
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with contextlib.suppress(ValueError, OSError):
        limit = min(limit, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return limit


def check_fits(shape: Sequence[int], itemsize: int, what: str, advice: str) -> None:
    """Raise before an array of this shape is allocated, if memory cannot hold it."""
    size = math.prod(int(length) for length in shape) * itemsize
    if size > 2**26 and size > memory_limit():
        raise ValueError(
            f"{what} would take {size // 10**9:,} GB, too large for this machine's memory "
            f"({memory_limit() / 1e9:.0f} GB). {advice}"
        )


def batches(count: int, width: int) -> list[slice]:
    """Cut so many rows, each of which takes ``width`` numbers of memory, into batches."""
    step = max(_BATCH_SIZE // max(width, 1), 64)
    return [slice(start, start + step) for start in range(0, count, step)]
