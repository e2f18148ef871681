"""``cross-sklearn fill`` on a file of arrays."""

import argparse
import math
import posixpath
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.checks import as_generator
from .._base.files import writing
from .._base.progress import counted, stage
from .._base.warn import concerning, listed
from .._filling.counting import is_worth_filling
from .._filling.filling import fill_blocks
from .._inference.plan import LARGEST_PIECE
from .._io.axis import Axis, axes_of_levels
from .._io.blocks.local import LocalBlocks, on_disk
from .._io.formats.contents import Contents
from .._io.formats.coordinates import levels_in
from .._io.formats.layouts import layout_of_error_bars, layout_of_results
from .._io.formats.members import Member, has_two_axes, members_to_fill, pick_member
from .._io.formats.table import list_arrays
from .._io.formats.writing import check_dense_ending, holds_several, write_dense
from .._io.sources.arrays import ArraySource
from .._io.sources.base import Source, read_whole, source_levels
from .._io.variables import Filled
from .._statistics.bounds import Bounds
from .common import bounds_by_name, check_output, complain, printed_warnings, progress_on_terminal
from .places import Where, describe_unobserved
from .values import Ends

Opened = dict[str, tuple[LocalBlocks, list[Axis]]]


@dataclass(frozen=True, eq=False)
class _Job:
    """The ``paths`` of the variables that may be filled. The ``whole`` file may come back."""

    members: dict[str, Member]
    contents: Contents
    paths: list[str]
    whole: bool
    where: Where | None

    @property
    def has_several(self) -> bool:
        """Whether messages must say which variable they are about."""
        return len(self.paths) > 1

    def copies_others(self, output: Path) -> bool:
        """Tell whether an output gets the file's other quantities too, as they are stored."""
        return self.whole and self.has_several and holds_several(output)

    def layouts(self, paths: list[str], outputs: list[Path]) -> list[Contents]:
        """Return what the output, and any file of error bars, hold if these are filled."""
        bars = [layout_of_error_bars(self.contents, paths) for _ in outputs[1:]]
        return [self.layout(paths, outputs[0]), *bars]

    def layout(self, paths: list[str], output: Path) -> Contents:
        """Return the first of those. In a whole file, a link to a filled array is filled too."""
        origins = {path: path for path in paths}
        if self.copies_others(output):
            filled = {self.members[path].identity or path: path for path in paths}
            origins |= {
                k: filled[m.identity] for k, m in self.members.items() if m.identity in filled
            }
        return layout_of_results(self.contents, origins, self.whole)


def fill_arrays(arguments: argparse.Namespace) -> int:
    """Fill the named variables, or all that have gaps, and write them with the rest of the file."""
    path, outputs = arguments.input, [arguments.output, *filter(None, [arguments.std])]
    for output in outputs:
        check_dense_ending(output)
    job = _job(arguments)
    _check_outputs(arguments, outputs, job.layouts(job.paths, outputs))
    names = [key if job.has_several else job.contents.name_of(key) for key in job.paths]
    bounds = dict(zip(job.paths, bounds_by_name(arguments.bounds, names), strict=True))
    with printed_warnings(path), progress_on_terminal(), ExitStack() as scratch:
        with stage(0.97), writing(outputs[0]):
            with stage(0.02):
                opened = _open_all(job, arguments, outputs, scratch)
            _check_outputs(arguments, outputs, job.layouts(list(opened), outputs))
            results, notes = _fill_all(job, opened, bounds, arguments)
        kinds, losses = _write_all(job, results, outputs, arguments.dtype)
    for text in notes + losses:
        complain("note", text)
    _report(arguments, job, {key: (kind, results[key].gaps) for key, kind in kinds.items()})
    return 0


def _job(arguments: argparse.Namespace) -> _Job:
    path, names = arguments.input, arguments.name or arguments.value
    if arguments.name and not set(arguments.value) <= set(names):
        raise ValueError(
            f"--name and --value ask for {sorted({*names, *arguments.value})}. Give --name for "
            "each, or fill one array at a time."
        )
    members = list_arrays(path)
    paths = list(dict.fromkeys(pick_member(members, name, path) for name in names))
    paths = paths or members_to_fill(members, path)
    for key in paths:
        if not members[key].shape:
            members[key].open()  # it says why it is no array
    contents = members[paths[0]].contents()
    where = arguments.where and Where.of(contents, arguments.where, paths[0], path)
    if where and not names and len(paths) > 1:
        paths = [key for key in paths if key != where.path]
    if names:
        # Nothing is missed of what was not asked for, but a TIFF's metadata is the image's own.
        unread = contents.unread if contents.variables[paths[0]].tiff else ()
        return _Job(members, replace(contents, unread=unread), paths, False, where)
    needed = {*paths, *contents.companions(paths)}
    left = [key for key in contents.variables if key not in needed]
    is_alone = len(paths) == 1 and not any(has_two_axes(contents.variables[k].shape) for k in left)
    if not is_alone or contents.name_of(paths[0]) == paths[0]:
        return _Job(members, contents, paths, True, where)
    # A file's only array comes out of its group or struct, as it does by --name.
    unread = (*contents.unread, *[f"the arrays {listed(left)}"] * bool(left))
    return _Job(members, replace(contents, unread=unread), paths, False, where)


def _check_outputs(
    arguments: argparse.Namespace, outputs: list[Path], layouts: list[Contents]
) -> None:
    for k, (output, layout) in enumerate(zip(outputs, layouts, strict=True)):
        check_output(output, arguments.force, arguments.input, *outputs[:k], contents=layout)


def _open_all(
    job: _Job, arguments: argparse.Namespace, outputs: list[Path], scratch: ExitStack
) -> Opened:
    """Read the variables that need a fit. Their scratch files last as long as ``scratch``."""
    opened, single = {}, next((path for path in outputs if not holds_several(path)), None)
    for key in counted(job.paths, len(job.paths)):
        with ExitStack() as own, concerning(key if job.has_several else None):
            blocks, axes = _open(job, key, arguments, own)
            needs_std = len(outputs) > 1 and job.contents.variables[key].packing.holds_floats
            if not (job.whole and job.has_several) or is_worth_filling(blocks, needs_std):
                opened[key] = blocks, axes
                scratch.push(own.pop_all())
        if single and len(opened) > 1:
            break
    if (single and len(opened) != 1) or (len(outputs) > 1 and not opened):
        raise ValueError(
            f"{arguments.input} holds several arrays: {listed(job.paths)}. Choose one with --name"
            + (f", or write a .nc or .zarr in place of {single}." if single else ".")
        )
    return opened


def _open(
    job: _Job, key: str, arguments: argparse.Namespace, scratch: ExitStack
) -> tuple[LocalBlocks, list[Axis]]:
    """Read a small array into memory, and a large one into a scratch file beside the output."""
    variable = job.contents.variables[key]
    source: Source
    if len(variable.shape) == 1:  # a series is a matrix of one column
        source = ArraySource(variable.packing.decode(variable.whole())[:, None])
        axes = axes_of_levels(variable.shape, levels_in(job.contents, key))
        axes.append(Axis(np.zeros(1), title=""))
    else:
        source = job.members[key].open()
        axes = axes_of_levels(source.shape, source_levels(source))
    if math.prod(source.shape) <= LARGEST_PIECE or len(variable.shape) == 1:
        blocks = LocalBlocks(read_whole(source), np.array(True), n_jobs=arguments.jobs)
    else:
        blocks = scratch.enter_context(
            on_disk(source, arguments.output.resolve().parent, arguments.jobs)
        )
    return blocks if job.where is None else job.where.applied(blocks, variable), axes


def _fill_all(
    job: _Job, opened: Opened, bounds: dict[str, Ends | None], arguments: argparse.Namespace
) -> tuple[dict[str, Filled], list[str]]:
    """Fill each variable as if it were alone. Also return notes on places without any data."""
    results, notes = {}, []
    for key, (blocks, axes) in counted(opened.items(), len(opened)):
        with stage(0.01):
            if text := describe_unobserved(blocks, axes, job.where is not None):
                notes.append(f"{arguments.input}: " + f"in {key}, " * job.has_several + text)
        with concerning(key if job.has_several else None):
            settings = bool(arguments.std), as_generator(arguments.seed), Bounds.of([bounds[key]])
            results[key] = fill_blocks(blocks, axes, *settings, arguments.max_gap)
    return results, notes


def _write_all(
    job: _Job, results: dict[str, Filled], outputs: list[Path], dtype: str | None
) -> tuple[dict[str, Any], list[str]]:
    """Write the output and any error bars. Return the type of each result, and notes."""
    layouts = job.layouts(list(results), outputs)
    if job.copies_others(outputs[0]):
        # A variable that was fitted only for its error bars stays as it is stored.
        changed = [key for key, result in results.items() if result.gaps]
        layouts[0] = job.layout(changed, outputs[0])
    kinds, notes = [], []
    for layer, output in counted(enumerate(outputs), len(outputs)):
        values = {key: result.arrays[layer] for key, result in results.items()}
        types, said = write_dense(output, layouts[layer], values, None if layer else dtype)
        kinds.append(types)
        notes += [f"{output}: {text}" for text in said]
    return kinds[0], notes


def _report(
    arguments: argparse.Namespace, job: _Job, results: dict[str, tuple[object, int]]
) -> None:
    start = f"{arguments.input} -> {arguments.output}:"
    for key, (kind, count) in results.items():
        name, shape = f" {key}," * job.has_several, job.contents.variables[key].shape
        print(f"{start}{name} shape {shape}, {kind}, {count:,} gaps filled")
    if not results:
        print(f"{start} 0 gaps filled")
    if not job.copies_others(arguments.output):
        return
    copied = job.layout(list(results), arguments.output).variables.items()
    others = [
        key
        for key, v in copied
        if v.result_of is None and v.dims != (posixpath.basename(key),) and v.dtype.kind != "V"
    ]
    if others:
        print(f"copied as they are: {listed(others)}")
