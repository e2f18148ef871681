"""The description of an input file, as members of an archive."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._base.extras import require
from ..._base.labels import describe_label, is_dated, quantity
from ..._base.levels import Levels, check_levels
from ..._base.types import Array
from ..._base.warn import warn
from ..._tensor.tucker import TuckerTensor
from ..cf.decoding import without
from ..formats.contents import Contents, Variable, as_string, plain_value
from .archive import from_json, to_json

Limits = tuple[float, float]


def description_to_arrays(contents: Contents, path: str, limits: Limits) -> dict[str, Array]:
    """Return the members that describe a file's variable, whose values lay within the limits."""
    contents = _without_large_companions(contents, path).around([path])
    (name, variable), *others = contents.variables.items()
    coords = {key: other.as_text() for key, other in others if other.dtype.kind in "biufSUOT"}
    arrays = {f"coordinate_{k}": other.whole() for k, other in enumerate(coords.values())}
    for k, (_, content) in enumerate(variable.nifti_extensions):
        arrays[f"nifti_extension_{k}"] = np.frombuffer(content, np.uint8)
    if variable.nifti_header:
        arrays["nifti_header"] = np.frombuffer(variable.nifti_header, np.uint8)
    notes = {
        "dtype": variable.dtype.name,
        "name": name,
        "dims": variable.dims,
        "tiff": variable.tiff,
        "limits": limits,
        "attrs": _pack(variable.attrs),
        "file_attrs": _pack(contents.groups.get("", {})),
        "coords": [[key, other.dims, _pack(other.attrs)] for key, other in coords.items()],
        "nifti_extensions": [code for code, _ in variable.nifti_extensions],
    }
    optional: dict[str, Any] = {"storage": variable.storage, "grouped": bool(contents.groups)}
    optional["unlimited"] = sorted(contents.unlimited)
    optional["unread"] = contents.unread if variable.tiff else ()
    return arrays | {"description": to_json(notes | {k: v for k, v in optional.items() if v})}


def _without_large_companions(contents: Contents, path: str) -> Contents:
    """Leave out the ancillary variables that have as many entries as the one to be compressed."""
    variable = contents.variables[path]
    names = str(variable.attrs.get("ancillary_variables", "")).split()
    found = {name: contents.variables.get(contents.find(name, path) or "/") for name in names}
    large = [n for n, v in found.items() if v and math.prod(v.shape) >= math.prod(variable.shape)]
    if not large:
        return contents
    warn(f"{', '.join(large)} would take as much room as the input, and will not come back.")
    attrs = without(variable.attrs, ("ancillary_variables",))
    small = [n for n in names if n not in large]
    attrs |= {"ancillary_variables": " ".join(small)} if small else {}
    return replace(contents, variables=contents.variables | {path: variable.with_attrs(attrs)})


def description_from_arrays(
    arrays: Mapping[str, Array], tensor: TuckerTensor, with_levels: bool
) -> tuple[Contents, Limits | None]:
    """Return the contents whose first variable a saved tensor stands for, and the limits.

    A file of version 1 has at most a NIfTI header. Without dimensions in the description, the
    tensor's levels give them, if they are asked for.
    """
    notes = from_json(arrays["description"]) if "description" in arrays else {}
    dims, codes = tuple(notes.get("dims", ())), enumerate(notes.get("nifti_extensions", ()))
    coords = {
        name: Variable.of(arrays[f"coordinate_{k}"], own_dims, _unpack(attrs))
        for k, (name, own_dims, attrs) in enumerate(notes.get("coords", ()))
    }
    if not dims and (levels := check_levels(tensor.levels)) is not None:
        dims = tuple(map(str, levels))
        coords = dict.fromkeys(dims, Variable.of(np.arange(0)))
        coords = _coordinates(levels) if with_levels else coords
    variable = Variable.of(
        np.broadcast_to(np.zeros((), notes.get("dtype", "float64")), tensor.shape),
        dims,
        _unpack(notes.get("attrs", {})),
        name=notes.get("name", "data"),
        scales=tuple(coords),
        storage=notes.get("storage", {}),
        nifti_header=arrays.get("nifti_header", np.empty(0)).tobytes(),
        nifti_extensions=tuple((c, arrays[f"nifti_extension_{k}"].tobytes()) for k, c in codes),
        tiff=notes.get("tiff", {}),
    )
    attrs = _unpack(notes.get("file_attrs", {}))
    groups = {"": attrs} if attrs or coords or notes.get("grouped") else {}
    unlimited, unread = frozenset(notes.get("unlimited", ())), tuple(notes.get("unread", ()))
    return Contents({"": variable} | coords, groups, unlimited, unread), notes.get("limits")


def _coordinates(levels: Levels) -> dict[str, Variable]:
    """Return levels as numbers, as times that xarray encodes, or else as text."""
    coords = {}
    for (name, labels), kind in zip(levels.items(), levels.kinds, strict=True):
        values, attrs = np.array(list(map(_as_text, labels))), dict[str, Any]()
        if kind == "number":
            values = np.array(labels)
            values = values.astype(float) if values.dtype == object else values
        elif is_dated(kind):
            values, attrs = _encoded_times(labels, kind == "duration")
        coords[str(name)] = Variable.of(values, [str(name)], attrs)
    return coords


def _as_text(label: Any) -> str:
    return as_string(label) if isinstance(label, str | bytes) else describe_label(label)


def _encoded_times(labels: list[Any], are_durations: bool) -> tuple[Array, dict[str, Any]]:
    xarray, pandas = require("xarray", "xarray"), require("pandas", "xarray")
    if hasattr(labels[0], "calendar"):
        times = np.array(labels)
    elif are_durations:
        times = pandas.to_timedelta(labels).to_numpy()
    else:
        starts = [x.to_timestamp() if hasattr(x, "to_timestamp") else x for x in labels]
        times = pandas.to_datetime(starts, utc=True).tz_localize(None).to_numpy()
    coder = xarray.coders.CFTimedeltaCoder if are_durations else xarray.coders.CFDatetimeCoder
    # The units that xarray would choose count from a whole microsecond, and so drop the rest.
    units = "nanoseconds" + " since 1970-01-01" * (not are_durations)
    is_fine = any(quantity(label)[1] % 1000 for label in labels)
    encoding = {"units": units} if is_fine else {}
    encoded = coder().encode(xarray.Variable("time", times, encoding=encoding))
    return encoded.to_numpy(), encoded.attrs


def _pack(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Pair each value with its NumPy type, which the CF conventions give a meaning."""
    packed = {}
    for key, value in attrs.items():
        plain, kind = plain_value(value), getattr(value, "dtype", np.dtype(object))
        spelt = _spelt(plain)
        is_floats = set(map(type, plain if isinstance(plain, list) else [plain])) <= {float}
        kind = np.dtype(float) if spelt != plain and kind.kind == "O" and is_floats else kind
        packed[str(key)] = [spelt, kind.name if kind.kind in "biuf" else None]
    return packed


def _spelt(value: Any) -> Any:
    """Return a value with NaN and infinity as text, since JSON has no such numbers."""
    if isinstance(value, dict):
        return {key: _spelt(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_spelt, value))
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _unpack(stored: Mapping[str, Any]) -> dict[str, Any]:
    return {key: v if kind is None else np.array(v, kind)[()] for key, (v, kind) in stored.items()}
