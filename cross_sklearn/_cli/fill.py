"""``cross-sklearn fill``, which takes a sheet or an array file."""

import argparse
import math
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.checks import as_generator
from .._base.files import file_ending, writing
from .._base.progress import stage
from .._containers.axis import axes_of_levels
from .._containers.local import LocalBlocks, on_disk
from .._models import LARGEST_PIECE, Bounds
from .._recovery.arrangement import Arrangement
from .._recovery.filling import fill_blocks
from .._recovery.long_gaps import without_long_gaps
from .._sources.base import Source, read_whole, source_levels
from .._sources.description import Description
from .._sources.formats import find_array
from .._sources.packing import packing_of
from .._storage.dense import check_dense_ending, write_dense
from .._tables.cells import SHEET_ENDINGS
from .common import (
    bounds_by_name,
    check_output,
    note_lost_coordinates,
    printed_warnings,
    progress_on_terminal,
)
from .fill_wide import fill_wide

_ARRAYS, _RUNS, _WIDE = "array files", "sheets of runs", "sheets with --index"
#: The kinds of input that take each flag, unless all do.
_KINDS = {
    "name": (_ARRAYS,),
    "dtype": (_ARRAYS,),
    "jobs": (_ARRAYS,),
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
    axes, rng = axes_of_levels(source.shape, source_levels(source)), as_generator(arguments.seed)
    needs_std, limits = len(outputs) > 1, Bounds.of([bounds])
    with printed_warnings(path), progress_on_terminal(), ExitStack() as scratch:
        with stage(0.97), writing(outputs[0]):
            with stage(0.02):
                blocks = scratch.enter_context(_blocks_of(source, outputs[0], arguments.jobs))
            allowed = without_long_gaps(blocks, axes, arguments.max_gap)
            result = fill_blocks(allowed, Arrangement.of(axes), needs_std, rng, limits)
        kind = _write(result.arrays, outputs, arguments.dtype, about)
    note_lost_coordinates(about, outputs[0])
    print(f"{path} -> {outputs[0]}: shape {source.shape}, {kind}, {result.count:,} gaps filled")
    return 0


def _blocks_of(
    source: Source, output: Path, jobs: int | None
) -> AbstractContextManager[LocalBlocks]:
    """Read a small array into memory, and a large one into a scratch file beside the output."""
    if math.prod(source.shape) <= LARGEST_PIECE:
        return nullcontext(LocalBlocks(read_whole(source), np.array(True)))
    return on_disk(source, output.resolve().parent, jobs)


def _write(arrays: list[Any], outputs: list[Path], dtype: str | None, about: Description) -> Any:
    """Write the filled array and any error bars, and return the type of the first."""
    scaled = packing_of(about.attrs).keys() & {"scale_factor", "add_offset"}
    own = "float32" if about.dtype == "float32" and not scaled else "float64"
    kind = write_dense(outputs[0], arrays[0], dtype or own, about)
    for std, output in zip(arrays[1:], outputs[1:], strict=True):
        attrs = {key: v for key, v in about.attrs.items() if key in ("units", "coordinates")}
        write_dense(output, std, own, replace(about, name=f"{about.name}_std", attrs=attrs))
    return kind
