"""The file in which a FunctionTensor keeps its values: SQLite, one transaction for each batch."""

import json
import os
import secrets
import sqlite3
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from ..._base.files import check_folder, reading
from ..._base.types import Array, FilePath, Shape

CACHE_VERSION = 1
_ROUNDING = 1e-6  # by which a run may differ when it is repeated, as in single precision


class ValueCache:
    """An append-only store of entries for a tensor of one shape."""

    def __init__(self, path: FilePath, shape: Shape) -> None:
        self._path, self._order = Path(path).expanduser().absolute(), len(shape)
        if self._is_new():
            self._create(shape)
        with self._reading() as database:
            version, text, self.seed = database.execute("SELECT * FROM header").fetchone()
            stored = tuple(json.loads(text))
        if version != CACHE_VERSION:
            raise ValueError(
                f"The cache {path} has format version {version}, and this release reads "
                f"{CACHE_VERSION}. Upgrade cross-sklearn."
            )
        if stored != shape:
            raise ValueError(
                f"The cache {path} belongs to a tensor of shape {stored}, not {shape}. "
                "Give each function and shape its own cache path."
            )

    def _create(self, shape: Shape) -> None:
        """Write the header, unless another process gets there first."""
        check_folder(self._path)
        with self._writing() as database:
            database.execute("BEGIN IMMEDIATE")
            if database.execute("SELECT * FROM sqlite_master").fetchone() is None:
                database.execute("CREATE TABLE header (version INTEGER, shape TEXT, seed INTEGER)")
                database.execute("CREATE TABLE batches (indices BLOB, entries BLOB, crc INTEGER)")
                header = (CACHE_VERSION, json.dumps(shape), secrets.randbits(31))
                database.execute("INSERT INTO header VALUES (?, ?, ?)", header)

    def _is_new(self) -> bool:
        if not self._path.exists():
            return True
        with self._reading() as database:
            return database.execute("SELECT * FROM sqlite_master").fetchone() is None

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._connect() as database, database:
                yield database
        except sqlite3.OperationalError as error:
            cause = error if os.access(self._path.parent, os.W_OK) else "its folder is read-only"
            raise OSError(f"Cannot write the cache {self._path}: {cause}.") from error

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        kind = "a FunctionTensor cache"
        with reading(self._path, kind), self._connect() as database:
            yield database

    def batches(self, after: int) -> list[tuple[int, Array, Array]]:
        """Return the number, coordinates and values of each batch later than number ``after``."""
        found = []
        with self._reading() as database:
            query = "SELECT rowid, * FROM batches WHERE rowid > ? ORDER BY rowid"
            for number, indices, entries, crc in database.execute(query, (after,)):
                if zlib.crc32(indices + entries) != crc:
                    raise ValueError(f"batch {number} fails its checksum")
                rows = np.frombuffer(indices, "<i8").reshape(-1, self._order)
                found.append((number, rows, np.frombuffer(entries, "<f8")))
        return found

    def append(self, rows: Array, values: Array) -> None:
        """Store a batch durably."""
        indices, entries = rows.astype("<i8").tobytes(), values.astype("<f8").tobytes()
        with self._writing() as database:
            batch = (indices, entries, zlib.crc32(indices + entries))
            database.execute("INSERT INTO batches VALUES (?, ?, ?)", batch)

    def check(self, rows: Array, values: Array, run: Callable[[Array], float]) -> None:
        """Repeat the least, the middle and the greatest of some runs, and refuse a change.

        A run that fails now shows nothing, but not all may.
        """
        picks = np.unique(np.argsort(values)[[0, len(values) // 2, -1]])
        slack, failures = _ROUNDING * np.median(np.abs(values)), 0
        for row, old in zip(rows[picks], values[picks], strict=True):
            failures += np.isnan(new := run(row))
            if failures == len(picks) or abs(new - old) > _ROUNDING * abs(old) + slack:
                raise ValueError(
                    f"The cache {self._path} has {old:.9g} at {tuple(row.tolist())}, where func "
                    f"now gives {new:.9g}. If func has changed, delete the cache or name "
                    "another. If it is random, pass check_cache=False."
                )

    def _connect(self) -> closing[sqlite3.Connection]:
        return closing(sqlite3.connect(self._path, timeout=60))
