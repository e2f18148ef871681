"""Writing NetCDF-4, with the groups, dimensions, chunks and compression of the input."""

import json
import posixpath
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...._base.extras import require
from ...._base.progress import counted
from ..contents import Contents, Variable, groups_above
from .common import chunks_of, plain_value, slabs_of


def write_netcdf(path: Path, contents: Contents) -> list[str]:
    """Write every variable slab by slab, and return notes on what had to change."""
    netcdf, contents, notes = require("netCDF4", "netcdf"), contents.with_named_dims(), list[str]()
    # A dimension is defined where it is first used, and holds for the groups below that.
    paths, lengths = sorted(contents.variables, key=lambda key: key.count("/")), dict[str, int]()
    try:
        with netcdf.Dataset(path, "w") as file:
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
                        group.createDimension(
                            _legal(dim), None if dim in contents.unlimited else length
                        )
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
    fill = attrs.pop(
        "_FillValue", np.nan if variable.result_of is not None and dtype.kind == "f" else None
    )
    options = {"chunksizes": chunks_of(variable), **variable.storage.get("netcdf", {})}
    if _legal(name) != name:
        notes.append(f"{name!r} is now {_legal(name)!r}, a name that NetCDF allows.")
    target = group.createVariable(
        _legal(name),
        kind,
        tuple(map(_legal, variable.dims)),
        fill_value=fill,
        **({} if kind is str or not variable.shape else options),
    )
    target.set_auto_maskandscale(False)
    target.set_auto_chartostring(False)
    _set_attrs(target, attrs, notes)
    for box, slab in slabs_of(variable, options["chunksizes"]):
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
