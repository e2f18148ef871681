"""NetCDF files, which xarray opens."""

import functools
import posixpath
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.checks import is_integer
from ..._base.extras import require
from ..._base.files import reading
from ..._base.types import Array
from ..._tensor.windows import Box
from ..cf.decoding import Packing
from ..sources.arrays import decoded
from ..sources.base import Source, TiledSource, with_levels
from .contents import Contents, Variable
from .coordinates import levels_in
from .members import Member, members_of

_KIND = "a NetCDF file"
#: The filters that are kept. Any other compression becomes zlib, which every reader has.
_CODECS, _OTHER_CODECS = ("zlib", "zstd", "bzip2"), ("szip", "blosc")


def stored_chunks(array: Any) -> tuple[int, ...] | None:
    """Return the chunks in which a variable lies in its file, if it has any."""
    chunks = [array.encoding.get("preferred_chunks", {}).get(name) for name in array.dims]
    return tuple(chunks) if all(map(is_integer, chunks)) else None


class NetcdfSource(TiledSource):
    """The stored numbers of a variable in a file, which is open only during a pass."""

    _decodes = True

    def __init__(self, opener: Callable[..., Any], path: Path, key: str, about: Variable) -> None:
        super().__init__(about.shape, about.dtype, str(path))
        self._opener, self._key, self._grain = opener, key, about.storage.get("chunks")

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        return _read_boxes(self._opener, self._label, self._key, boxes)


def _read_boxes(
    opener: Callable[..., Any], path: object, key: str, boxes: Iterable[Box]
) -> Iterator[Array]:
    group, name = posixpath.split(key)
    with reading(path, _KIND), opener(group=group or None) as dataset:
        yield from (dataset.variables[name][box].to_numpy() for box in boxes)


def netcdf_members(path: Path) -> dict[str, Member]:
    """List the variables of every group."""
    xarray = require("xarray", "netcdf")
    with path.open("rb") as stream:
        classic = stream.read(4) in (b"CDF\x01", b"CDF\x02")
    engine = "scipy" if classic else require("netCDF4", "netcdf").__name__.lower()
    opener = functools.partial(
        xarray.open_dataset, path, engine=engine, cache=False, decode_cf=False
    )
    variables, groups, unlimited = {}, {}, set()
    with reading(path, _KIND):
        for group in [""] if classic else _groups(path):
            with opener(group=group or None) as dataset:
                groups[group] = _native(dataset.attrs)
                unlimited |= set(dataset.encoding.get("unlimited_dims", ()))
                for name, array in dataset.variables.items():
                    key = posixpath.join(group, name)
                    variables[key] = _variable(array, functools.partial(_read, opener, path, key))
    contents = Contents(variables, groups, frozenset(unlimited))

    def open_variable(key: str) -> Source:
        source = NetcdfSource(opener, path, key, variables[key])
        return with_levels(decoded(source, variables[key].packing), levels_in(contents, key))

    return members_of(contents, open_variable)


def _read(opener: Callable[..., Any], path: Path, key: str, box: Box) -> Array:
    (block,) = _read_boxes(opener, path, key, [box])
    return block


def _groups(path: Path) -> list[str]:
    with require("netCDF4", "netcdf").Dataset(path) as root:
        groups = [root]
        for group in groups:
            groups += group.groups.values()
        return [group.path.strip("/") for group in groups]


def _variable(array: Any, read: Callable[[Box], Array]) -> Variable:
    encoding, storage = array.encoding, dict[str, Any]()
    if chunks := stored_chunks(array):
        storage["chunks"] = chunks
    if codec := next((name for name in (*_CODECS, *_OTHER_CODECS) if encoding.get(name)), None):
        storage["netcdf"] = {
            "compression": codec if codec in _CODECS else "zlib",
            "complevel": int(encoding.get("complevel") or 4),
            **{flag: bool(encoding.get(flag)) for flag in ("shuffle", "fletcher32")},
        }
    attrs = _native(array.attrs)
    if classes := (getattr(encoding.get("dtype"), "metadata", None) or {}).get("enum"):
        # An enumerated type is written back as integers, with its names as CF's flags.
        attrs.setdefault("flag_values", np.array(list(classes.values()), array.dtype.str))
        attrs.setdefault("flag_meanings", " ".join(name.replace(" ", "_") for name in classes))
    kind = np.dtype(array.dtype.str).newbyteorder("=")
    return Variable(array.shape, Packing(kind, attrs, True), read, array.dims, storage=storage)


def _native(attrs: dict[str, Any]) -> dict[str, Any]:
    """Return attributes in this machine's byte order. netCDF4 writes any array as if it were."""
    return {
        key: value.astype(value.dtype.newbyteorder("=")) if isinstance(value, np.ndarray) else value
        for key, value in attrs.items()
    }
