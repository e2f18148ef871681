"""The description of an input file, as members of an archive."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.types import Array
from .._sources.description import Description
from .archive import from_json, to_json


def description_to_arrays(about: Description) -> dict[str, Array]:
    """Return the members that stand for a description."""
    arrays = {
        f"coordinate_{k}": values if values.dtype.kind in "biuf" else values.astype(str)
        for k, (_, values, _) in enumerate(about.coords.values())
    }
    for k, (_, content) in enumerate(about.nifti_extensions):
        arrays[f"nifti_extension_{k}"] = np.frombuffer(content, np.uint8)
    if about.nifti_header:
        arrays["nifti_header"] = np.frombuffer(about.nifti_header, np.uint8)
    notes = {key: getattr(about, key) for key in ("dtype", "name", "dims", "tiff", "limits")}
    notes |= {"attrs": _pack(about.attrs), "file_attrs": _pack(about.file_attrs)}
    notes["coords"] = [
        [name, dims, _pack(attrs)] for name, (dims, _, attrs) in about.coords.items()
    ]
    notes["nifti_extensions"] = [code for code, _ in about.nifti_extensions]
    return arrays | {"description": to_json(notes)}


def description_from_arrays(arrays: Mapping[str, Array]) -> Description:
    """Undo that. A file of version 1 has at most a NIfTI header, and no limits."""
    about = Description(nifti_header=arrays.get("nifti_header", np.empty(0)).tobytes())
    if "description" not in arrays:
        return about
    notes = from_json(arrays["description"])
    coords = {
        name: (tuple(dims), arrays[f"coordinate_{k}"], _unpack(attrs))
        for k, (name, dims, attrs) in enumerate(notes["coords"])
    }
    codes = enumerate(notes["nifti_extensions"])
    return replace(
        about,
        **{key: notes[key] for key in ("dtype", "name", "tiff", "limits")},
        dims=tuple(notes["dims"]),
        attrs=_unpack(notes["attrs"]),
        file_attrs=_unpack(notes["file_attrs"]),
        coords=coords,
        nifti_extensions=tuple((c, arrays[f"nifti_extension_{k}"].tobytes()) for k, c in codes),
    )


def plain_value(value: Any) -> Any:
    """Return an attribute as Python's own numbers, text and lists."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, list | tuple):
        return [plain_value(item) for item in value]
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _pack(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Pair each value with its NumPy type, which the CF conventions give a meaning."""
    kinds = {key: getattr(value, "dtype", np.dtype(object)) for key, value in attrs.items()}
    return {
        str(key): [plain_value(value), kinds[key].name if kinds[key].kind in "biuf" else None]
        for key, value in attrs.items()
    }


def _unpack(stored: Mapping[str, Any]) -> dict[str, Any]:
    return {key: v if kind is None else np.array(v, kind)[()] for key, (v, kind) in stored.items()}
