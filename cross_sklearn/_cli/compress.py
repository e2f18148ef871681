"""``cross-sklearn compress``."""

import argparse
import contextlib
import glob
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from joblib import delayed

from .._adaptive.angles import on_a_line
from .._base.extras import require
from .._base.files import describe_error, file_ending
from .._base.parallel import streamed
from .._base.warn import warn
from .._compress import compress_watched, describe_missable
from .._domains.declared import Declared
from .._domains.kinds import Classes
from .._filling.never_seen import never_seen_in, time_of_maps
from .._io.containers.files import File
from .._io.formats.members import pick_member
from .._io.saved.archive import write_archive
from .._io.saved.compact import compact
from .._io.saved.notes import description_to_arrays
from .._io.saved.restriction import restriction_to_arrays
from .._io.sources.arrays import MappedSource
from .common import (
    can_show_progress,
    check_output,
    complain,
    describe_failure,
    describe_size,
    describe_tensor,
)

Messages = list[tuple[str, str]]


def run_compress(arguments: argparse.Namespace) -> int:
    """Compress every input. One that fails does not stop the others."""
    if arguments.budget is None and arguments.tol is None:
        arguments.budget = 1.0  # the best result of a size needs every entry
    output = arguments.output and os.path.expanduser(arguments.output)
    pairs = _pair_with_outputs(arguments.inputs, output)
    arguments.folder = Path.cwd()
    shown, failures = can_show_progress(), 0
    calls = (delayed(_attempt)(*pair, arguments, shown and len(pairs) == 1) for pair in pairs)
    results = streamed(calls, arguments.jobs if len(pairs) > 1 else 1, "generator")
    for messages in _with_bar(results, len(pairs), shown and len(pairs) > 1):
        for level, text in messages:
            if level == "result":
                print(text, flush=True)
            else:
                complain(level, text)
            failures += level == "error"
    if failures and len(pairs) > 1:
        complain("error", f"{failures} of {len(pairs)} inputs failed.")
    return int(failures > 0)


def _pair_with_outputs(inputs: list[Path], output: str | None) -> list[tuple[Path, Path]]:
    if output is not None and not (Path(output).is_dir() or output.endswith(("/", os.sep))):
        if file_ending(output) == ".npz" and len(inputs) == 1:
            return [(inputs[0], Path(output))]
        is_file = Path(output).exists() or (Path(output).suffix and len(inputs) == 1)
        if is_file or file_ending(output) == ".npz":
            wanted = "a .npz file or a folder" if len(inputs) == 1 else "a folder, for many inputs"
            raise ValueError(f"-o {output} must name {wanted}.")
    sources: dict[Path, tuple[Path, Path]] = {}
    for path in inputs:
        stem = path.name[: len(path.name) - len(file_ending(path))]
        target = Path(output or path.parent, f"{stem}.npz")
        if target.resolve() == path.resolve():
            target = target.with_name(f"{stem}_compressed.npz")
        first, _ = sources.setdefault(target.resolve(), (path, target))
        if first.resolve() != path.resolve():
            raise ValueError(f"{first} and {path} would both go to {target}. Compress them apart.")
    if output is not None:
        Path(output).mkdir(parents=True, exist_ok=True)
    return list(sources.values())


def _with_bar(results: Iterator[Messages], total: int, shown: bool) -> Iterator[Messages]:
    if not shown:
        yield from results
        return
    with require("tqdm", "progress").tqdm(total=total, unit=" files") as bar:
        for messages in results:
            with bar.external_write_mode():
                yield messages
            bar.update()


def _attempt(path: Path, target: Path, arguments: argparse.Namespace, progress: bool) -> Messages:
    """Compress one file, and return what to tell of it."""
    # A worker that joblib reuses may have been started in another folder.
    with contextlib.chdir(arguments.folder), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            outcome = ("result", _compress_file(path, target, arguments, progress))
        except Exception as error:
            outcome = ("error", describe_failure(path, error))
    return [*(("warning", f"{path}: {describe_error(w.message)}") for w in caught), outcome]


def _compress_file(path: Path, target: Path, arguments: argparse.Namespace, progress: bool) -> str:
    key = pick_member((file := File(path)).members, arguments.name, path)
    source, variable = file.open(arguments.name), file.variable(key)
    # Only an output that exists can be one of the inputs.
    check_output(target, arguments.force, *(arguments.inputs if target.exists() else ()))
    options = arguments.budget, arguments.tol, arguments.seed, progress
    source, circle = on_a_line(source, declared := Declared.of(None, variable.quantities()[0]))
    result, watched = compress_watched(source, *options)
    domain, empty = circle or watched.domain(declared), None
    if watched.has_gaps and (time := time_of_maps(variable.axes(source))) is not None:
        empty = never_seen_in(MappedSource(source, watched.codes.removed), time)
    notes: dict[str, Any] = {"n_reads": result.n_reads, "error_estimate": result.error_estimate}
    notes |= description_to_arrays(file.contents, key, domain.ends if circle else watched.limits)
    notes |= restriction_to_arrays(domain, empty)
    stored = compact(result.tensor, notes, arguments.tol, arguments.size)
    write_archive(target, stored.arrays)
    before, after = _size_on_disk(path), _size_on_disk(target)
    if after > before:
        warn("the output is larger than the input. Pass --size, --tol or a smaller --budget.")
    if arguments.tol is not None and result.error_estimate <= arguments.tol < stored.error:
        warn(f"--size does not allow --tol {arguments.tol:g}. Raise one of them.")
    if isinstance(domain, Classes) and stored.error > 1e-6:
        warn("it holds classes, as an atlas does, and this lossy form may change some of them.")
    summary = describe_tensor(stored.tensor, result.n_reads, stored.error)
    whole = " (the whole file)" * (arguments.name is not None)
    sizes = f"size {describe_size(before)}{whole} -> {describe_size(after)}"
    text = f"{path} -> {target}: {summary}; {sizes}"
    return f"{text}; {unseen}" if (unseen := describe_missable(result)) else text


def _size_on_disk(path: Path) -> int:
    files = list(path.rglob("*")) if path.is_dir() else [path]
    if path.suffix.lower() == ".hdr":
        files += path.parent.glob(f"{glob.escape(path.stem)}.img*")
    return sum(file.stat().st_size for file in files if file.is_file())
