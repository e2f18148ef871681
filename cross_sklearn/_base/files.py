"""Finding files, and naming the file when a read or a write fails."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .types import FilePath


class UnreadableError(ValueError):
    """A file cannot be read, and the message already says which and why."""


def file_ending(path: FilePath) -> str:
    """Return the ending in lower case, counting one such as ``.nii.gz`` as one."""
    endings = Path(Path(path).name.lower()).suffixes
    return "".join(endings[-2:] if endings[-1:] in ([".gz"], [".bz2"], [".zst"]) else endings[-1:])


def check_folder(target: Path) -> None:
    """Refuse to write into a folder that does not exist, or that is read-only."""
    folder = Path(os.path.realpath(target)).parent
    if not folder.is_dir():
        raise FileNotFoundError(f"Cannot write {target}: there is no folder {target.parent}.")
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"Cannot write {target}: its folder is read-only.")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Name the file that was to be written, in an error of the system such as a full disk."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        cause = os.strerror(error.errno) if error.errno > 0 else error.strerror
        failure = type(error)(f"Cannot write {path}: {cause}.")
        failure.errno = error.errno
        raise failure from error


def existing(path: FilePath) -> Path:
    """Return ``path``, which must exist, in a form that outlasts a change of folder."""
    found = Path(path).expanduser().absolute()
    if not found.exists():
        raise FileNotFoundError(f"Cannot read {path}: no such file.")
    return found


@contextmanager
def reading(path: object, kind: str) -> Iterator[None]:
    """Turn whatever a format's library raises on bad bytes into one error that names the file."""
    try:
        yield
    except (UnreadableError, ImportError, PermissionError, MemoryError, Warning):
        raise
    except (BlockingIOError, FileNotFoundError) as error:
        locked = isinstance(error, BlockingIOError)
        cause = "another program has it open for writing" if locked else describe_error(error)
        raise type(error)(f"Cannot read {path}: {cause}.") from error
    except Exception as error:
        raise UnreadableError(
            f"Cannot read {path}: it is truncated, damaged or not {kind} ({describe_error(error)})."
        ) from error


def describe_error(error: BaseException | str) -> str:
    """Return an error or a warning as one line."""
    return " ".join(str(error).split()) or type(error).__name__
