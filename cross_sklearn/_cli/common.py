"""What the commands share: messages, and care for existing files."""

import math
import sys
from pathlib import Path

from .._tensor.tucker import TuckerTensor

USER_ERRORS = (ValueError, TypeError, OSError, ImportError, MemoryError)


def complain(level: str, message: str) -> None:
    """Print a warning or an error."""
    print(f"cross-sklearn: {level}: {message}", file=sys.stderr)


def check_free(path: Path, force: bool) -> None:
    """Refuse to overwrite without ``force``, and ever to replace a folder that is no Zarr array."""
    if path.is_dir() and not any((path / mark).exists() for mark in ("zarr.json", ".zarray")):
        raise FileExistsError(f"{path} is a folder, and no Zarr array. Choose another output.")
    if path.exists() and not force:
        raise FileExistsError(f"{path} exists. Pass --force to overwrite it.")


def describe_size(size: float) -> str:
    """Return a number of bytes in a fitting unit."""
    power = min(int(math.log10(max(size, 1) * 1.0005) // 3), 5)
    return f"{size / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def describe_tensor(tensor: TuckerTensor, n_reads: int | None, error: float | None) -> str:
    """Return the shape and ranks, and if they are known, the share read and the error."""
    parts = [f"shape {tensor.shape}", f"ranks {tensor.ranks}"]
    if n_reads is not None:
        parts.append(f"read {100 * n_reads / math.prod(tensor.shape):.3g}% ({n_reads:,} entries)")
    if error is not None:
        parts.append(f"error estimate {error:.3g}")
    return ", ".join(parts)
