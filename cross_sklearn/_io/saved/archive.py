"""The versioned ``.npz`` container: plain arrays, checked before anything is allocated."""

import io
import json
import math
import zipfile
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from ..._base.atomic import atomic_path
from ..._base.files import existing, reading
from ..._base.memory import memory_limit
from ..._base.types import Array, FilePath
from ..formats.numpy_files import read_header

FORMAT = "cross-sklearn"
FORMAT_VERSION = 4
KIND_OF_FILE = "a file saved by cross-sklearn"
_BEST_COMPRESSION = 1032  # of the deflate algorithm


def write_archive(path: FilePath, arrays: Mapping[str, Any]) -> None:
    """Write the arrays, whole or not at all."""
    with atomic_path(path) as scratch, scratch.open("wb") as stream:
        _write(stream, arrays)


def archive_size(arrays: Mapping[str, Any]) -> int:
    """Return the bytes that the arrays would take, with a few to spare for a changed figure."""
    _write(stream := io.BytesIO(), arrays)
    return len(stream.getbuffer()) + 16


def _write(stream: IO[bytes], arrays: Mapping[str, Any]) -> None:
    members: dict[str, Any] = {"format": FORMAT, "format_version": FORMAT_VERSION, **arrays}
    # A checksum covers each member, but only this count shows that none has been lost.
    members["n_members"] = len(members) + 1
    (np.savez_compressed if "description" in arrays else np.savez)(stream, **members)


def to_json(value: Any) -> Array:
    """Return a member that holds JSON."""
    return np.frombuffer(json.dumps(value, separators=(",", ":")).encode(), np.uint8)


def from_json(member: Array) -> Any:
    """Undo that."""
    return json.loads(member.tobytes())


def read_archive(path: FilePath) -> dict[str, Array]:
    """Return all arrays of a sound archive of a known version."""
    file = existing(path)
    with reading(path, KIND_OF_FILE), zipfile.ZipFile(file) as archive:
        size = file.stat().st_size
        entries = {entry.filename.removesuffix(".npy"): entry for entry in archive.infolist()}
        if "format" not in entries or str(_member(archive, entries["format"], size)) != FORMAT:
            raise ValueError("it lacks the format's mark")
        version = int(_member(archive, entries["format_version"], size))
        if 1 <= version <= FORMAT_VERSION:
            arrays = {name: _member(archive, entry, size) for name, entry in entries.items()}
            if len(arrays) < int(arrays["n_members"]):
                raise ValueError("arrays are missing")
            return arrays
        if version < 1:
            raise ValueError(f"there is no format version {version}")
    raise ValueError(
        f"Cannot read {path}: its format version {version} is newer than version {FORMAT_VERSION}, "
        "which this release reads. Upgrade cross-sklearn."
    )


def _member(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, file_size: int) -> Array:
    expansion = 1 if entry.compress_type == zipfile.ZIP_STORED else _BEST_COMPRESSION
    if entry.file_size > min(file_size * expansion, memory_limit()):
        raise ValueError(f"{entry.filename} claims an absurd size")
    data = archive.read(entry)  # reading it all verifies its checksum, before it is parsed
    stream = io.BytesIO(data)
    shape, fortran, dtype = read_header(stream)
    if dtype.kind not in "biufU":
        raise ValueError(f"{entry.filename} holds {dtype} data, and pickles are never loaded")
    if math.prod(shape) * dtype.itemsize != len(data) - stream.tell():
        raise ValueError(f"{entry.filename} claims the size {shape}, which it does not have")
    flat = np.frombuffer(data, dtype, offset=stream.tell())
    return flat.reshape(shape, order="F" if fortran else "C")
