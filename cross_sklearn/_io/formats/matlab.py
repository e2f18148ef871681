"""MATLAB files, with the arrays in their structs and cells named as MATLAB does."""

import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from ..._base.files import reading
from ..sources.arrays import ArraySource
from .contents import Contents, Variable
from .hdf5 import read_hdf5

_KIND = "a MATLAB file"
#: Classes that are loaded to see what they hold. Truth values may be sparse.
_NESTED = ("struct", "cell", "object", "logical")
_TYPES = {"double": "float64", "single": "float32"} | {
    name: name for name in (f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))
}


def read_matlab(path: Path) -> Contents:
    """Describe the numeric arrays. Most need not be loaded for that."""
    with reading(path, _KIND):
        is_hdf5 = scipy.io.matlab.matfile_version(str(path))[0] == 2
        listing = [] if is_hdf5 else scipy.io.whosmat(str(path))
    if is_hdf5:
        return read_hdf5(path, matlab=True)
    variables, unread, sparse = {}, [], [key for key, _, kind in listing if kind == "sparse"]
    for key, shape, kind in listing:
        if kind in _TYPES:
            load = functools.partial(_load, path, key)
            variables[key] = Variable.loaded_by(load, shape, np.dtype(_TYPES[kind]), path)
        elif kind not in ("sparse", "logical"):
            unread.append("any text in " * (kind in _NESTED) + f"the {kind} {key}")
        for name, array in _fields(key, _load(path, key)) if kind in _NESTED else ():
            if scipy.sparse.issparse(array):
                sparse.append(name)
            else:
                source = functools.partial(ArraySource, array, str(path))
                variables[name] = Variable.of(array, name=key, source=source)
    return Contents(variables, unread=tuple(unread), sparse=tuple(sparse))


def _load(path: Path, key: str) -> Any:
    with reading(path, _KIND):
        return scipy.io.loadmat(str(path), variable_names=[key])[key]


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
