"""NetCDF files, which xarray opens, and the variables and coordinates of its data model."""

import functools
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.checks import is_integer
from .._base.extras import require
from .._base.files import reading
from .._base.labels import is_missing, key_of, plain_labels
from .._base.levels import Levels
from .._base.types import Array
from .base import Box, Source, TiledSource
from .description import Description
from .naming import Member

_NEVER_WRITTEN = 9.969209968386869e36  # NetCDF's default fill value for floats


def stored_chunks(array: Any) -> tuple[int, ...] | None:
    """Return the chunks in which a variable lies in its file, if it has any."""
    chunks = [array.encoding.get("preferred_chunks", {}).get(name) for name in array.dims]
    return tuple(chunks) if all(map(is_integer, chunks)) else None


def levels_of_array(array: Any) -> Levels | None:
    """Return the dimensions and coordinates. Where those are absent or repeat, positions stand."""
    levels, indexes = Levels(), getattr(array, "indexes", {})
    for name, length in zip(array.dims, array.shape, strict=True):
        labels = plain_labels(indexes[name]) if name in indexes else []
        sound = not any(map(is_missing, labels)) and len(set(map(key_of, labels))) == length
        levels[name] = labels if sound else list(range(length))
    levels.implicit = True
    return levels if len(levels) == array.ndim else None


def dataset_members(dataset: Any, opener: Callable[[str], Source]) -> dict[str, Member]:
    """Return the numeric variables of an xarray dataset. ``opener`` takes a variable's name."""
    bounds = {c.attrs.get("bounds") for c in dataset.coords.values()}
    return {
        str(key): Member(a.shape, functools.partial(opener, key), minor=key in bounds)
        for key, a in dataset.data_vars.items()
        if a.dtype.kind in "biufc"
    }


class NetcdfSource(TiledSource):
    """A variable in a file, which is open only during a pass."""

    def __init__(self, opener: Callable[[], Any], path: Path, key: str) -> None:
        with opener() as dataset:
            array = dataset[key]
            super().__init__(array.shape, array.dtype, str(path))
            self._grain, self._levels = stored_chunks(array), levels_of_array(array)
        self._opener, self._key, self._decodes = opener, key, True

    def _read_boxes(self, boxes: Iterable[Box]) -> Iterator[Array]:
        with reading(self._label, "a NetCDF file"), self._opener() as dataset:
            for block in (dataset.variables[self._key][box].to_numpy() for box in boxes):
                yield np.where(block == np.float32(_NEVER_WRITTEN), np.nan, block)


def netcdf_members(path: Path) -> dict[str, Member]:
    """List the variables of every group."""
    require("xarray", "netcdf")
    with path.open("rb") as stream:
        classic = stream.read(4) in (b"CDF\x01", b"CDF\x02")
    engine, members = "scipy" if classic else require("netCDF4", "netcdf").__name__.lower(), {}
    opener = functools.partial(open_dataset, path, engine=engine)
    with reading(path, "a NetCDF file"):
        for group in [None] if classic else _groups(path):
            in_group = functools.partial(opener, group=group)
            with in_group() as dataset:
                found = dataset_members(dataset, functools.partial(NetcdfSource, in_group, path))
            for key, member in found.items():
                members[f"{group}/{key}" if group else key] = replace(
                    member, describe=functools.partial(describe_variable, opener, group, key)
                )
    return members


def _groups(path: Path) -> list[str]:
    with require("netCDF4", "netcdf").Dataset(path) as root:
        groups = [root]
        for group in groups:
            groups += group.groups.values()
        return [group.path.strip("/") for group in groups]


def open_dataset(path: Path, group: str | None = None, **options: Any) -> Any:
    """Open a group lazily. Times that xarray cannot decode stay numbers."""
    xarray = require("xarray", "netcdf")
    options = {"group": group or None, "cache": False, "decode_timedelta": False, **options}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xarray.SerializationWarning)
        try:
            return xarray.open_dataset(path, **options)
        except (ValueError, OverflowError, ImportError):
            return xarray.open_dataset(path, **{**options, "decode_times": False})


def describe_variable(opener: Callable[..., Any], group: str | None, key: str) -> Description:
    """Return a variable's dimensions, attributes and coordinates, all as they are stored."""
    with opener(group=group, mask_and_scale=False, decode_times=False, decode_coords=False) as raw:
        array = raw[key]
        names = [*array.dims, *str(array.attrs.get("coordinates", "")).split()]
        names += str(array.attrs.get("grid_mapping", "")).split()
        names += [raw[name].attrs.get("bounds") for name in names if name in raw.variables]
        parts = {name: raw.variables[name] for name in names if name in raw.variables}
        coords = {name: (v.dims, v.to_numpy(), dict(v.attrs)) for name, v in parts.items()}
        kind = array.dtype.name
        return Description(kind, key, array.dims, dict(array.attrs), dict(raw.attrs), coords)
