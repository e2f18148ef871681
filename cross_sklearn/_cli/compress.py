"""``cross-sklearn compress``."""

import argparse
import contextlib
import importlib.util
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from .._base.extras import require
from .._base.files import check_folder, describe_error
from .._compress import compress
from .._sources.dispatch import as_source
from .._sources.files import NIFTI_ENDINGS, file_ending, load_image
from .._storage.archive import write_archive
from .._storage.objects import to_arrays
from .common import USER_ERRORS, check_free, complain, describe_size, describe_tensor

Messages = list[tuple[str, str]]


def run_compress(arguments: argparse.Namespace) -> int:
    """Compress every input. One that fails does not stop the others."""
    if arguments.budget is None and arguments.tol is None:
        raise ValueError("Give --budget, such as --budget 2%, or --tol.")
    pairs = _pair_with_outputs(arguments.inputs, arguments.output)
    arguments.folder = Path.cwd()
    shown, failures = _can_show_progress(), 0
    calls = (delayed(_attempt)(*pair, arguments, shown and len(pairs) == 1) for pair in pairs)
    run = Parallel(arguments.jobs if len(pairs) > 1 else 1, return_as="generator", batch_size=1)
    for messages in _with_bar(run(calls), len(pairs), shown and len(pairs) > 1):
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
        if (
            file_ending(output) == ".npz"
            or Path(output).exists()
            or (Path(output).suffix and len(inputs) == 1)
        ):
            wanted = "a .npz file or a folder" if len(inputs) == 1 else "a folder, for many inputs"
            raise ValueError(f"-o {output} must name {wanted}.")
    sources: dict[Path, tuple[Path, Path]] = {}
    for path in inputs:
        stem = path.name[: len(path.name) - len(file_ending(path))]
        target = Path(output or path.parent, f"{stem}.npz")
        first, _ = sources.setdefault(target.resolve(), (path, target))
        if first.resolve() != path.resolve():
            raise ValueError(f"{first} and {path} would both go to {target}. Compress them apart.")
    if output is not None:
        Path(output).mkdir(parents=True, exist_ok=True)
    return list(sources.values())


def _can_show_progress() -> bool:
    if sys.stderr.isatty() and importlib.util.find_spec("tqdm") is None:
        complain("note", "a progress bar needs the extra cross-sklearn[progress].")
        return False
    return sys.stderr.isatty()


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
        except USER_ERRORS as error:
            text = describe_error(error)
            outcome = ("error", text if str(path) in text else f"{path}: {text}")
    return [*(("warning", f"{path}: {describe_error(w.message)}") for w in caught), outcome]


def _compress_file(path: Path, target: Path, arguments: argparse.Namespace, progress: bool) -> str:
    source = as_source(path, name=arguments.name)
    check_free(target, arguments.force)
    check_folder(target)
    settings = {"tol": arguments.tol, "random_state": arguments.seed, "progress": progress}
    result = compress(source, arguments.budget, **settings)
    notes: dict[str, Any] = {"n_reads": result.n_reads, "error_estimate": result.error_estimate}
    if file_ending(path) in NIFTI_ENDINGS:
        notes["nifti_header"] = np.frombuffer(load_image(path).header.binaryblock, np.uint8)
    write_archive(target, to_arrays(result.tensor) | notes)
    sizes = " -> ".join(describe_size(_size_on_disk(file)) for file in (path, target))
    summary = describe_tensor(result.tensor, result.n_reads, result.error_estimate)
    return f"{path} -> {target}: {summary}, size {sizes}"


def _size_on_disk(path: Path) -> int:
    files = path.rglob("*") if path.is_dir() else [path]
    return sum(file.stat().st_size for file in files if file.is_file())
