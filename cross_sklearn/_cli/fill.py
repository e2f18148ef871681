"""``cross-sklearn fill``, which takes a sheet or an array file."""

import argparse
from dataclasses import replace

import numpy as np

from .._base.files import file_ending
from .._base.memory import check_fits
from .._fill import fill
from .._sources.arrays import ArraySource
from .._sources.base import read_whole, source_levels, with_levels
from .._sources.formats import find_array
from .._sources.packing import packing_of
from .._storage.dense import check_dense_ending, write_dense
from .._tables.cells import SHEET_ENDINGS
from .common import (
    bounds_by_name,
    can_show_progress,
    check_output,
    note_lost_coordinates,
    printed_warnings,
)
from .fill_wide import fill_wide

_ARRAYS, _RUNS, _WIDE = "array files", "sheets of runs", "sheets with --index"
#: The kinds of input that take each flag, unless all do.
_KINDS = {
    "name": (_ARRAYS,),
    "dtype": (_ARRAYS,),
    "std": (_ARRAYS, _WIDE),
    "max-gap": (_ARRAYS, _WIDE),
    "every": (_WIDE,),
    "factors": (_RUNS,),
    **dict.fromkeys(("index", "plot", "missing", "sheet"), (_RUNS, _WIDE)),
}


def run_fill(arguments: argparse.Namespace) -> int:
    """Fill a sheet or an array."""
    path, ending = arguments.input, file_ending(arguments.input)
    if ending in (".xls", ".ods", ".numbers"):
        raise ValueError(f"Cannot read {path}. Save it as .xlsx or .csv.")
    is_sheet = ending in SHEET_ENDINGS
    kind = _ARRAYS if not is_sheet else _WIDE if arguments.index else _RUNS
    for flag, kinds in _KINDS.items():
        if kind not in kinds and getattr(arguments, flag.replace("-", "_")) not in (None, []):
            users = "sheets" if kinds == (_RUNS, _WIDE) else " and ".join(kinds)
            raise ValueError(f"--{flag} is for {users}, not for {path}.")
    if kind == _ARRAYS:
        return _fill_array(arguments)
    if kind == _WIDE:
        return fill_wide(arguments)
    from .fill_sheet import fill_sheet  # it imports scikit-learn, which the others do not need

    return fill_sheet(arguments)


def _fill_array(arguments: argparse.Namespace) -> int:
    path, outputs = arguments.input, [arguments.output, *filter(None, [arguments.std])]
    for k, output in enumerate(outputs):
        check_dense_ending(output)
        check_output(output, arguments.force, path, *outputs[:k])
    if len(names := {*arguments.value, *filter(None, [arguments.name])}) > 1:
        raise ValueError(f"--name and --value ask for {sorted(names)}. Fill one array at a time.")
    member = find_array(path, names.pop() if names else None)
    source, about = member.open(), member.describe()
    (bounds,) = bounds_by_name(arguments.bounds, [str(about.name)])
    check_fits(source.shape, 32, "The filled array", "Call fill on a Dask array, which stays lazy.")
    values = read_whole(source)
    source = with_levels(ArraySource(values), source_levels(source))
    with printed_warnings(path):
        options = {"random_state": arguments.seed, "progress": can_show_progress()}
        options["max_gap"] = arguments.max_gap
        results = fill(source, return_std=len(outputs) > 1, bounds=bounds, **options)
    filled, std = results if len(outputs) > 1 else (results, None)
    scaled = packing_of(about.attrs).keys() & {"scale_factor", "add_offset"}
    own = "float32" if about.dtype == "float32" and not scaled else "float64"
    kind = write_dense(outputs[0], filled, arguments.dtype or own, about)
    if std is not None:
        attrs = {key: v for key, v in about.attrs.items() if key in ("units", "coordinates")}
        write_dense(outputs[1], std, own, replace(about, name=f"{about.name}_std", attrs=attrs))
    note_lost_coordinates(about, outputs[0])
    count = np.count_nonzero(np.isnan(values))
    print(f"{path} -> {outputs[0]}: shape {filled.shape}, {kind}, {count:,} gaps filled")
    return 0
