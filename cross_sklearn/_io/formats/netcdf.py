"""NetCDF files, which xarray opens, and which are written as NetCDF-4 in the input's layout."""

import json
import posixpath
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.checks import is_integer
from ..._base.extras import require
from ..._base.files import reading
from ..._base.progress import counted
from ..._base.types import Array
from ..._tensor.windows import Box
from ..cf.decoding import Packing
from ..sources.arrays import BoxReader, slices_of
from .contents import Contents, Variable, groups_above, plain_value

_KIND = "a NetCDF file"
_READ_AT_ONCE = 2**14  # entries. To open the file again would take longer than to fill so few
#: The filters that are kept. Any other compression becomes zlib, which every reader has.
_CODECS, _OTHER_CODECS = ("zlib", "zstd", "bzip2"), ("szip", "blosc")


def stored_chunks(array: Any) -> tuple[int, ...] | None:
    """Return the chunks in which a variable lies in its file, if it has any."""
    chunks = [array.encoding.get("preferred_chunks", {}).get(name) for name in array.dims]
    return tuple(chunks) if all(map(is_integer, chunks)) else None


def _read_boxes(
    opener: Callable[..., Any], path: object, key: str, boxes: Iterable[Box]
) -> Iterator[Array]:
    group, name = posixpath.split(key)
    with reading(path, _KIND), opener(group=group or None) as dataset:
        yield from (dataset.variables[name][box].to_numpy() for box in boxes)


def read_netcdf(path: Path) -> Contents:
    """Describe the variables of every group."""
    xarray = require("xarray", "netcdf")
    with path.open("rb") as stream:
        classic = stream.read(4) in (b"CDF\x01", b"CDF\x02")
    engine = "scipy" if classic else require("netCDF4", "netcdf").__name__.lower()
    opener = partial(xarray.open_dataset, path, engine=engine, cache=False, decode_cf=False)
    variables, groups, unlimited = {}, {}, set()
    with reading(path, _KIND):
        for group in [""] if classic else _groups(path):
            with opener(group=group or None) as dataset:
                groups[group] = _native(dataset.attrs)
                unlimited |= set(dataset.encoding.get("unlimited_dims", ()))
                for name, array in dataset.variables.items():
                    key = posixpath.join(group, name)
                    variables[key] = _variable(array, partial(_read_boxes, opener, path, key), path)
    return Contents(variables, groups, frozenset(unlimited))


def _groups(path: Path) -> list[str]:
    with require("netCDF4", "netcdf").Dataset(path) as root:
        groups = [root]
        for group in groups:
            groups += group.groups.values()
        return [group.path.strip("/") for group in groups]


def _variable(array: Any, read: BoxReader, path: Path) -> Variable:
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
    packing = Packing(np.dtype(array.dtype.str).newbyteorder("="), attrs, True)
    if array.size <= _READ_AT_ONCE:
        read = partial(slices_of, array.to_numpy())
    return Variable.streamed(read, array.shape, packing, path, dims=array.dims, storage=storage)


def _native(attrs: dict[str, Any]) -> dict[str, Any]:
    """Return attributes in this machine's byte order. netCDF4 writes any array as if it were."""
    return {
        key: value.astype(value.dtype.newbyteorder("=")) if isinstance(value, np.ndarray) else value
        for key, value in attrs.items()
    }


def write_netcdf(contents: Contents, scratch: Path, _: Path) -> list[str]:
    """Write every variable slab by slab, and return notes on what had to change."""
    netcdf, contents, notes = require("netCDF4", "netcdf"), contents.with_named_dims(), list[str]()
    # A dimension is defined where it is first used, and holds for the groups below that.
    paths, lengths = sorted(contents.variables, key=lambda key: key.count("/")), dict[str, int]()
    try:
        with netcdf.Dataset(scratch, "w") as file:
            for name, attrs in contents.groups.items():
                _set_attrs(_group(file, name), attrs, notes)
            for key in counted(paths, len(paths)):
                if (variable := _of_a_netcdf_type(contents.variables[key])) is None:
                    notes.append(f"{key} is left out, since NetCDF has no such type.")
                    continue
                group = _group(file, posixpath.dirname(key))
                for dim, length in zip(variable.dims, variable.shape, strict=True):
                    places = [posixpath.join(above, dim) for above in groups_above(key)]
                    if next((lengths[p] for p in places if p in lengths), None) != length:
                        fixed = None if dim in contents.unlimited else length
                        group.createDimension(_legal(dim), fixed)
                        lengths[places[0]] = length
                _write_variable(group, posixpath.basename(key), variable, notes)
    except RuntimeError as error:  # the library's word for a full disk, among other things
        raise OSError(-1, f"{error}. The disk may be full") from error
    return notes


def _group(file: Any, path: str) -> Any:
    return file.createGroup("/".join(map(_legal, path.split("/")))) if path else file


def _legal(name: str) -> str:
    """Return a name with _ for each character that NetCDF forbids in its place."""
    return re.sub(r"^[^\w\x80-\U0010ffff]|[/\x00-\x1f\x7f]|\s$|^$", "_", name)


def _of_a_netcdf_type(variable: Variable) -> Variable | None:
    if variable.dtype.kind in "UT" or (variable.dtype.kind == "S" and variable.dtype != "S1"):
        return variable.as_text()
    if variable.dtype.kind == "O":
        is_text = all(isinstance(cell, str | bytes) for cell in variable.whole().flat)
        return variable.as_text() if is_text else None
    if variable.dtype.kind == "b":  # this is how xarray marks truth values
        return variable.with_attrs(variable.attrs | {"dtype": "bool"})
    return variable if variable.dtype.kind in "iufS" else None


def _write_variable(group: Any, name: str, variable: Variable, notes: list[str]) -> None:
    dtype, attrs = variable.dtype.newbyteorder("="), variable.attrs
    kind = str if dtype.kind == "U" else {"?": "i1", "e": "f4"}.get(dtype.char, dtype)
    is_float_result = variable.result_of is not None and dtype.kind == "f"
    fill = attrs.pop("_FillValue", np.nan if is_float_result else None)
    options = {"chunksizes": variable.chunks, **variable.storage.get("netcdf", {})}
    if _legal(name) != name:
        notes.append(f"{name!r} is now {_legal(name)!r}, a name that NetCDF allows.")
    dims = tuple(map(_legal, variable.dims))
    layout = options if dims and kind is not str else {}
    target = group.createVariable(_legal(name), kind, dims, fill_value=fill, **layout)
    target.set_auto_maskandscale(False)
    target.set_auto_chartostring(False)
    _set_attrs(target, attrs, notes)
    for box, slab in variable.slabs(options["chunksizes"]):
        target[box or ...] = slab.astype(object if kind is str else kind, copy=False)


def _set_attrs(target: Any, attrs: dict[str, Any], notes: list[str]) -> None:
    """Set attributes: as JSON if NetCDF lacks their type, and under a near name if it must be."""
    for key, value in attrs.items():
        plain = plain_value(value)
        kinds = set(map(type, plain if isinstance(plain, list) else [plain]))
        is_numeric = kinds <= {int, float} and np.asarray(value).dtype.kind in "iuf"
        fitting = value if is_numeric else plain if kinds == {str} else json.dumps(plain)
        fitting = np.float32(fitting) if getattr(fitting, "dtype", None) == "f2" else fitting
        try:
            target.setncattr(name := _legal(key), fitting)
        except AttributeError:  # the library keeps some names for itself
            target.setncattr(name := f"{_legal(key)}_", fitting)
        if name != key:
            notes.append(f"the attribute {key!r} is now {name!r}, a name that NetCDF allows.")
