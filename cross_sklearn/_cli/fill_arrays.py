"""``cross-sklearn fill`` on a file of arrays."""

import argparse
import posixpath
from pathlib import Path
from typing import Any

from .._base.disk import scratch_arrays
from .._base.files import writing
from .._base.progress import stage
from .._base.warn import listed
from .._fill import fill
from .._inference.plan import LARGEST_PIECE
from .._io.blocks.blockwise import Filled
from .._io.containers.files import WholeFile
from .._io.formats.contents import Contents
from .._io.formats.table import format_to_write
from .._io.formats.writing import encoded, write_arrays
from .common import (
    bounds_by_name,
    check_output,
    complain,
    describe_gaps,
    printed_warnings,
    progress_on_terminal,
)


def fill_arrays(arguments: argparse.Namespace) -> int:
    """Fill the named variables, or all that have gaps, and write them with the rest of the file."""
    path, outputs = arguments.input, [arguments.output, *filter(None, [arguments.std])]
    singles = [output for output in outputs if not format_to_write(output).labelled]
    folder = outputs[0].resolve().parent
    with printed_warnings(path), progress_on_terminal(), scratch_arrays(folder) as scratch:
        file = WholeFile(path, arguments.name, scratch, LARGEST_PIECE, arguments.where)
        options = options_for_file(arguments, file)
        if singles:
            several = len(file.keys) > 1
            file.keep_to_one(singles[0])
            options["bounds"] = options["bounds"][file.keys[0]] if several else options["bounds"]
        _layouts(file, [file.keys] * len(outputs), outputs, arguments.force)
        with stage(0.97), writing(outputs[0]):
            results = fill(file, return_std=len(outputs) > 1, **options)
        results = results if len(outputs) > 1 else [results]
        # One of several that was fitted only for its error bars stays as it is stored.
        changed = [k for k, result in results[0].items() if result.gaps or len(file.keys) == 1]
        layouts = _layouts(file, [changed, *results[1:]], outputs, arguments.force)
        notes = []
        for output, layer, dtype in zip(outputs, results, [arguments.dtype, None], strict=False):
            values = {key: result.arrays[0] for key, result in layer.items()}
            layouts[output], said = encoded(output, layouts[output], values, dtype)
            notes += said
        notes += write_arrays(layouts)
    for text in notes:
        complain("note", text)
    _report(file, outputs[0], layouts[outputs[0]], {k: results[0][k] for k in changed})
    return 0


def options_for_file(arguments: argparse.Namespace, file: WholeFile) -> dict[str, Any]:
    """Return the arguments of ``fill`` that the flags stand for."""
    names = file.keys if len(file.keys) > 1 else [file.contents.name_of(file.keys[0])]
    ends = dict(zip(file.keys, bounds_by_name(arguments.bounds, names), strict=True))
    return {
        "random_state": arguments.seed,
        "max_gap": arguments.max_gap,
        "n_jobs": arguments.jobs,
        "where": arguments.where and True,  # the file applies its own mask
        "bounds": ends if len(file.keys) > 1 else ends[file.keys[0]],
    }


def _layouts(
    file: WholeFile, filled: list[Any], outputs: list[Path], force: bool
) -> dict[Path, Contents]:
    """Return what each output holds if these variables are filled, and check its path for that."""
    layouts = {}
    for k, (keys, output) in enumerate(zip(filled, outputs, strict=True)):
        if k and not keys:
            raise ValueError(f"No array of {file.data} has gaps. For bars, choose one with --name.")
        layouts[output] = file.layout(list(keys), output, are_bars=k > 0)
        check_output(output, force, file.data, *outputs[:k], contents=layouts[output])
    return layouts


def _report(file: WholeFile, output: Path, written: Contents, results: dict[str, Filled]) -> None:
    start, has_several = f"{file.data} -> {output}:", len(file.keys) > 1
    kinds = {variable.result_of: variable.dtype for variable in written.variables.values()}
    for key, result in results.items():
        name, shape = f" {key}," * has_several, file.contents.variables[key].shape
        print(f"{start}{name} shape {shape}, {kinds[key]}, {describe_gaps(*result[1:])}")
    if not results:
        print(f"{start} 0 gaps filled")
    others = [
        key
        for key, v in written.variables.items()
        if v.result_of is None and v.dims != (posixpath.basename(key),) and v.dtype.kind != "V"
    ]
    if others and file.is_whole and has_several:
        print(f"copied as they are: {listed(others)}")
