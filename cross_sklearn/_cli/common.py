"""What the commands share: messages, and care for existing files."""

import argparse
import importlib.util
import math
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from .._base.files import check_folder, describe_error
from .._base.progress import showing_progress
from .._io.formats.contents import Contents
from .._io.formats.zarr_stores import node_type
from .._io.formats.zarr_writing import is_replaced_whole
from .._sheets.sheet import folded
from .._tensor.tucker import TuckerTensor
from .values import Ends, NamedBounds

USER_ERRORS = (ValueError, TypeError, OSError, ImportError, MemoryError)
_MOSTLY_SIGNAL = 0.5  # under this error, a result is as large as its source to within about 15%


def complain(level: str, message: str) -> None:
    """Print a note, a warning or an error."""
    print(f"cross-sklearn: {level}: {message}", file=sys.stderr)


def attempt(command: Callable[[argparse.Namespace], int], arguments: argparse.Namespace) -> int:
    """Run a command, and turn a fault of its input into one line."""
    for stream in (sys.stdout, sys.stderr):  # a console may lack the letters of a label
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        return command(arguments)
    except Exception as error:  # the libraries that read and write files have errors of their own
        subject = "" if isinstance(error, USER_ERRORS) else getattr(arguments, "input", "")
        complain("error", describe_failure(subject, error))
    return 1


def describe_failure(path: Path | str, error: Exception) -> str:
    """Return one line on an input that failed, for any reason."""
    kind = "" if isinstance(error, USER_ERRORS) else f"{type(error).__name__}: "
    text = kind + describe_error(error)
    return text if str(path) in text else f"{path}: {text}"


@contextmanager
def printed_warnings(path: Path, column: str | None = None) -> Iterator[None]:
    """Print the warnings of a block, each as one line."""
    where = path if column is None else f"{path}, column {column!r}"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for warning in caught:
        complain("warning", f"{where}: {describe_error(warning.message)}")


def can_show_progress() -> bool:
    """Tell whether there is a terminal, and a bar to show on it."""
    if sys.stderr.isatty() and importlib.util.find_spec("tqdm") is None:
        complain("note", "a progress bar needs the extra cross-sklearn[progress].")
        return False
    return sys.stderr.isatty()


def progress_on_terminal() -> AbstractContextManager[None]:
    """Return a context in which work of more than a second shows a bar, if there is a terminal."""
    return showing_progress(can_show_progress(), delay=1)


def check_output(path: Path, force: bool, *others: Path, contents: Contents | None = None) -> None:
    """Allow ``force`` to replace one file or one Zarr array, and never one of the ``others``.

    A Zarr group is replaced only by new ``contents`` that have every one of its arrays.
    """
    for other in others:
        same = path.exists() and other.exists() and path.samefile(other)
        if same or other.resolve().is_relative_to(path.resolve()):
            raise FileExistsError(f"{path} would overwrite {other}. Choose another output.")
    kind = node_type(path)
    is_renewed = kind == "group" and contents is not None and is_replaced_whole(path, contents)
    if path.is_dir() and kind != "array" and not is_renewed:
        what = "a Zarr group of other arrays" if kind else "a folder, and no Zarr array"
        raise FileExistsError(f"{path} is {what}, which is never replaced. Choose another output.")
    if path.exists() and not force:
        raise FileExistsError(f"{path} exists. Pass --force to overwrite it.")
    check_folder(path)


def bounds_by_name(given: Sequence[NamedBounds], names: Sequence[str]) -> list[Ends | None]:
    """Return the ``--bounds`` of each of some results: their own, or else those without a name."""
    found: dict[str | None, Ends] = {}
    for name, ends in given:
        matches = [other for other in names if name is not None and folded(other) == folded(name)]
        if name is not None and not matches:
            raise ValueError(f"--bounds names {name!r}, but what is filled is {list(names)}.")
        key = name if name is None or name in matches else matches[0]
        if found.setdefault(key, ends) != ends:
            raise ValueError(f"--bounds is given twice for {key or 'all results'}. Keep one.")
    return [found.get(name, found.get(None)) for name in names]


def two_digits(number: float) -> str:
    """Round to two significant digits, and write 150 in place of 1.5e+02."""
    return f"{float(f'{number:.2g}'):g}"


def describe_gaps(filled: int, codes: int, empty: int = 0) -> str:
    """Count the gaps that were filled, the codes among all gaps, and the places left empty."""
    text = f"{filled:,} gaps filled" + f", {codes:,} codes such as -999 taken as gaps" * bool(codes)
    return text + f", {empty:,} places that were never seen left empty" * bool(empty)


def describe_size(size: float) -> str:
    """Return a number of bytes in a fitting unit."""
    power = min(int(math.log10(max(size, 1) * 1.0005) // 3), 5)
    return f"{size / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def describe_tensor(tensor: TuckerTensor, n_reads: int | None, error: float | None) -> str:
    """Return the shape and ranks, and if they are known, the share read and the error."""
    parts = [f"shape {tensor.shape}", f"ranks {tensor.ranks}"]
    if n_reads is not None:
        parts.append(f"read {100 * n_reads / math.prod(tensor.shape):.3g}% ({n_reads:,} entries)")
    if error is not None:
        parts.append(describe_error_estimate(error))
    if error is not None and error < _MOSTLY_SIGNAL:
        typical = tensor.norm() / math.prod(map(math.sqrt, tensor.shape))
        parts.append(f"or {two_digits(error * typical)} in the data's unit")
    return ", ".join(parts)


def describe_error_estimate(error: float, quantity: str = "value") -> str:
    """Give a relative error, and say what it means."""
    if math.isnan(error):
        return "no error estimate"
    share = "under 0.01%" if error < 1e-4 else f"about {two_digits(100 * error)}%"
    meaning = f"a typical miss is {share} of a typical {quantity}"
    return f"relative error estimate {error:.3g}, so {meaning}"
