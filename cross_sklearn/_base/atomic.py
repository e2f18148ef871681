"""Writing files whole or not at all, in scratch folders that do not outlast their process."""

import os
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .files import check_folder, writing
from .types import FilePath

_PREFIX = ".partial-"


@contextmanager
def atomic_path(path: FilePath) -> Iterator[Path]:
    """Yield a scratch path of the same name, which replaces ``path`` if the block succeeds."""
    with atomic_paths([path]) as (scratch,), writing(Path(path)):
        yield scratch


@contextmanager
def atomic_paths(paths: Sequence[FilePath]) -> Iterator[list[Path]]:
    """Do that for several paths, of which all are replaced or none.

    A symbolic link stays, and its target is replaced. The permissions stay too.
    """
    with ExitStack() as folders:
        moves = []
        for given in (Path(path).expanduser() for path in paths):
            check_folder(given)
            target = Path(os.path.realpath(given))
            if target.exists() and not (target.is_file() or target.is_dir()):
                raise OSError(f"Cannot write {given}: it is a device or a pipe. Name a file.")
            with writing(given):
                folder = folders.enter_context(_scratch_folder(target.parent))
            moves.append((target, folder / "new" / given.name, folder / "old"))
        yield [scratch for _, scratch, _ in moves]
        for path, (target, scratch, _) in zip(paths, moves, strict=True):
            with writing(Path(path)):
                _prepare(target, scratch)
        _replace(moves)


@contextmanager
def _scratch_folder(parent: Path) -> Iterator[Path]:
    """Yield a folder that is locked while in use, after clearing those of killed processes."""
    for new in parent.glob(f"{_PREFIX}*/new"):
        with _locked(new.parent) as is_abandoned:
            if is_abandoned and not (new.parent / "old").exists():  # that may be the only copy
                shutil.rmtree(new.parent, ignore_errors=True)
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):  # one that stays empty lost its process as it was being made
            if time.time() - folder.stat().st_mtime > 1:
                folder.rmdir()
    with tempfile.TemporaryDirectory(prefix=_PREFIX, dir=parent) as own, _locked(Path(own)):
        Path(own, "new").mkdir()
        yield Path(own)


@contextmanager
def _locked(folder: Path) -> Iterator[bool]:
    """Yield whether this process got a folder's lock. On Windows, none does."""
    with ExitStack() as held:
        is_ours = False
        with suppress(ImportError, OSError):
            import fcntl

            held.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_ours = True
        yield is_ours


def _prepare(target: Path, scratch: Path) -> None:
    if scratch.is_file():
        if target.is_dir():
            raise IsADirectoryError(f"Cannot write {target}: it is a folder.")
        with scratch.open("rb+") as stream:
            os.fsync(stream.fileno())
    if target.exists() and target.is_dir() == scratch.is_dir():
        if hasattr(os, "chown"):
            with suppress(OSError):
                os.chown(scratch, -1, target.stat().st_gid)
        shutil.copymode(target, scratch)


def _replace(moves: Sequence[tuple[Path, Path, Path]]) -> None:
    """Move all into place, or put back what was there. Only one file takes a single rename."""
    steps_aside = len(moves) > 1 or moves[0][1].is_dir()
    try:
        for target, scratch, aside in moves:
            with writing(target):
                if steps_aside and target.exists():
                    os.replace(target, aside)
                os.replace(scratch, target)
    except BaseException:
        for target, scratch, aside in moves if steps_aside else ():
            if not scratch.exists():
                shutil.move(target, scratch)
            if aside.exists():
                shutil.move(aside, target)
        raise
