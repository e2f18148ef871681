"""Writing files whole or not at all, and naming the file when a read fails."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .types import FilePath


def check_folder(target: Path) -> None:
    """Refuse to write into a folder that does not exist."""
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {target}: there is no folder {target.parent}.")


@contextmanager
def atomic_path(path: FilePath) -> Iterator[Path]:
    """Yield a scratch path of the same name, which replaces ``path`` if the block succeeds."""
    target = Path(path)
    check_folder(target)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=target.parent) as folder:
        scratch = Path(folder, "new", target.name)
        scratch.parent.mkdir()
        yield scratch
        if scratch.is_file():
            if target.is_dir():
                raise IsADirectoryError(f"Cannot write {target}: it is a folder.")
            with scratch.open("rb+") as stream:
                os.fsync(stream.fileno())
            os.replace(scratch, target)
            return
        # A rename cannot replace a folder, so the old one steps aside first.
        old = Path(folder, "old")
        try:
            if target.exists():
                os.replace(target, old)
            os.replace(scratch, target)
        except BaseException:
            if old.exists() and not target.exists():
                shutil.move(old, target)
            raise


def existing(path: FilePath) -> Path:
    """Return ``path``, which must exist."""
    found = Path(path).expanduser()
    if not found.exists():
        raise FileNotFoundError(f"Cannot read {path}: no such file.")
    return found


@contextmanager
def reading(path: object, kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises on bad bytes into one error that names the file."""
    try:
        yield
    except (ImportError, PermissionError, Warning):
        raise
    except Exception as error:
        raise ValueError(
            f"Cannot read {path}: it is truncated, damaged or not {kind} ({describe_error(error)})."
        ) from error


def describe_error(error: BaseException | str) -> str:
    """Return an error or a warning as one line."""
    return " ".join(str(error).split()) or type(error).__name__
