"""MATLAB files, with the arrays in their structs and cells named as MATLAB does."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from ..._base.files import reading
from ..cf.decoding import Packing
from ..sources.arrays import ArraySource
from ..sources.base import Source
from .contents import Contents, Variable
from .hdf5 import SPARSE, hdf5_members
from .members import Member

_KIND = "a MATLAB file"
_NESTED = ("struct", "cell", "object")
_TYPES = {"double": "float64", "single": "float32", "logical": "uint8", "sparse": "float64"} | {
    name: name for name in (f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))
}


def matlab_members(path: Path) -> dict[str, Member]:
    """List the numeric arrays. Only structs and cells have to be loaded for that."""
    with reading(path, _KIND):
        is_hdf5 = scipy.io.matlab.matfile_version(str(path))[0] == 2
        listing = [] if is_hdf5 else scipy.io.whosmat(str(path))
    if is_hdf5:
        return hdf5_members(path, matlab=True)
    members, variables, unread = {}, dict[str, Variable](), list[str]()

    def contents() -> Contents:
        return Contents(variables, unread=tuple(unread))

    for key, shape, kind in listing:
        if kind in _TYPES:
            opener = functools.partial(_open_variable, path, key)
            members[key] = Member(shape, opener, contents, minor=kind == "sparse")
        if kind in _TYPES and kind != "sparse":
            load, packing = functools.partial(_load, path, key), Packing(np.dtype(_TYPES[kind]), {})
            variables[key] = Variable.loaded_by(load, shape, packing)
        else:
            unread.append("any text in " * (kind in _NESTED) + f"the {kind} {key}")
        for name, array in _fields(key, _load(path, key)) if kind in _NESTED else ():
            opener, is_sparse = (
                functools.partial(_source, path, name, array),
                scipy.sparse.issparse(array),
            )
            members[name] = Member(array.shape, opener, contents, minor=is_sparse)
            if not is_sparse:
                variables[name] = Variable.of(array, name=key)
    return members


def _load(path: Path, key: str) -> Any:
    with reading(path, _KIND):
        return scipy.io.loadmat(str(path), variable_names=[key])[key]


def _open_variable(path: Path, key: str) -> Source:
    return _source(path, key, _load(path, key))


def _source(path: Path, name: str, array: Any) -> Source:
    if scipy.sparse.issparse(array):
        raise ValueError(SPARSE.format(repr(name), path))
    return ArraySource(array, str(path))


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if not hasattr(value, "dtype") or 0 in value.shape:
        return
    if value.dtype.kind in "biufc":
        yield name, value
    elif value.dtype.names or value.dtype == object:
        for number, item in enumerate(np.asarray(value).ravel(order="F"), 1):
            if not value.dtype.names:
                yield from _fields(f"{name}{{{number}}}", item)
            for field in value.dtype.names or ():
                element = name if value.size == 1 else f"{name}({number})"
                yield from _fields(f"{element}.{field}", item[field])
