"""The command's arguments. Nothing heavy is imported until they have been checked."""

import argparse
import importlib
import signal
import sys
import threading
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from . import values
from .help_texts import OVERVIEW, TEXTS

_ARRAYS = ".npy .npz .nii .nii.gz .nc .zarr .h5 .mat .tif, or any image that nibabel opens"
_WRITTEN = ".npy .nii .nii.gz .nc .tif .zarr"
_SHEETS = ".csv .tsv .txt .dat .xlsx .parquet"
_NAME = "the array to take from a file that holds several"
_VALUE = "the name of a column of results. Give it once for each such column"
_TYPES = ["float32", "float64", "original"]


class _Once(argparse.Action):
    """Stores a value, and refuses a second one, which would replace the first in silence."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        if vars(namespace).setdefault("given", {}).setdefault(self.dest, value) != value:
            parser.error(f"{flag} is given twice, and takes only one value")
        setattr(namespace, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, **options)
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = make_parser().parse_args(_joined(sys.argv[1:] if argv is None else argv))
    module, name = arguments.run
    if name == "run_compress" and not (arguments.budget or arguments.tol or arguments.size):
        print("cross-sklearn: error: Give --budget, such as 2%, --tol or --size.", file=sys.stderr)
        return 1
    is_main = threading.current_thread() is threading.main_thread()
    # A scheduler's SIGTERM would end the process without removing its scratch files.
    usual = signal.signal(signal.SIGTERM, lambda *_: sys.exit(143)) if is_main else None
    try:
        from .common import attempt

        return attempt(getattr(importlib.import_module(f".{module}", __package__), name), arguments)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130
    finally:
        if usual is not None:
            signal.signal(signal.SIGTERM, usual)


def _joined(words: Sequence[str]) -> list[str]:
    """Join --bounds to a range with a negative low end, which would pass for another flag."""
    joined: list[str] = []
    for word in words:
        if joined[-1:] == ["--bounds"] and word.startswith("-") and ":" in word:
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of all commands."""
    parser = _Parser(prog="cross-sklearn", description=OVERVIEW)
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, module: str, force: bool = True, seed: bool = True) -> Any:
        summary, description, examples = TEXTS[name]
        sub = commands.add_parser(name, help=summary, description=description, epilog=examples)
        sub.set_defaults(run=(module, f"run_{name}"))
        if force:
            sub.add_argument("--force", action="store_true", help="overwrite existing output")
        if seed:
            text = "the seed of all random choices (default: 0)"
            sub.add_argument("--seed", type=values.whole(0), default=0, help=text)
        return sub.add_argument

    path, output = values.path, {"type": values.path, "required": True, "metavar": "OUT"}
    add = command("plan", "plan")
    text = "a factor and its levels, or NAME=FIRST:LAST:STEP for a range. Once for each factor"
    add("--level", action="append", required=True, metavar="NAME=A,B,C", help=text)
    add("--value", action="append", required=True, metavar="NAME", help=_VALUE)
    text = "the number of runs, such as 60, or a share of all combinations, such as 25%%"
    add("--budget", type=values.budget, required=True, help=text)
    add("-o", "--output", **output, help=f"the sheet to write: {_SHEETS}")
    _add_spelling_flags(add)

    add = command("fill", "fill")
    _add_input_to_fill(add)
    add("-o", "--output", **output, help=f"the sheet to write, or for an array {_WRITTEN}")
    text = "for a sheet, draw the filled series or each run against its prediction: .png .svg .pdf"
    add("--plot", type=path, metavar="FILE", help=text)
    text = "also write the error bars (standard deviations) of an array or of sensors"
    add("--std", type=path, metavar="FILE", help=text)
    text = "the type of an array's numbers (default: float32 if the input has that, or float64)"
    add("--dtype", choices=_TYPES, help=text)

    add = command("evaluate", "evaluate")
    _add_input_to_fill(add)
    add(
        "--plot", type=path, metavar="FILE", help="draw the errors and the coverage: .png .svg .pdf"
    )

    add = command("suggest", "suggest")
    add("input", type=path, metavar="IN", help=f"the sheet of the runs so far: {_SHEETS}")
    add("-n", type=values.whole(), required=True, help="the number of runs to suggest")
    add("-o", "--output", **output, help=f"the sheet of new runs to write: {_SHEETS}")
    add("--maximize", action="store_true", help="look for the largest result (the first --value)")
    add("--minimize", action="store_true", help="look for the smallest result")
    _add_sheet_flags(add, _VALUE)
    add("--among", type=path, metavar="SHEET", help="a sheet of the runs that are allowed")

    add = command("compress", "compress")
    add("inputs", nargs="+", type=path, metavar="IN", help=_ARRAYS)
    add("--budget", type=values.budget, help="the most entries to read: 2%%, 0.02 or 50000")
    add("--tol", type=values.tolerance, help="the relative error at which to stop: 1%% or 0.01")
    add("--size", type=values.size, help="the most bytes to write, such as 200kB")
    add("-o", "--output", metavar="OUT", help="a .npz file, or a folder (default: beside IN)")
    text = "files at a time, or -1 for all processors"
    add("--jobs", type=values.whole(-1), default=1, help=text)
    add("--name", help=_NAME)

    add = command("expand", "saved", seed=False)
    add("input", type=path, metavar="IN", help="a .npz file that compress wrote")
    add("-o", "--output", **output, help=f"the array file to write: {_WRITTEN}")
    text = "the type of the numbers, where original is the type before compress (default: float64)"
    add("--dtype", choices=_TYPES, help=text)

    add = command("info", "saved", force=False, seed=False)
    add("inputs", nargs="+", type=path, metavar="IN", help="a saved .npz file, or an array file")
    add("--name", help=_NAME)

    add = command("demo", "demo", seed=False)
    add("-o", "--output", type=path, help="the picture (default: cross_sklearn_demo.png)")
    return parser


def _add_input_to_fill(add: Any) -> None:
    add("input", type=values.path, metavar="IN", help=f"a sheet ({_SHEETS}) or an array file")
    _add_sheet_flags(add, "a column of results, or with --index one to fill. Give it once for each")
    text = "the column of a log's times. Or once each for date and clock, or for year, day and hour"
    add("--index", action="append", default=[], metavar="NAME", help=text)
    add("--every", metavar="STEP", help="add the rows that are absent at this step, such as 10min")
    text = "leave longer gaps empty: a number of rows, or a duration such as 2h"
    add("--max-gap", type=values.gap, metavar="LENGTH", help=text)
    text = "a variable of an array file to fill, once for each (default: all that have gaps)"
    add("--name", action="append", default=[], help=text)
    text = "fill only where this variable of the file equals VALUE, or without one, is not 0"
    add("--where", type=values.mask, metavar="NAME[=VALUE]", help=text)
    text = "processes that fill a large array, or -1 for all processors (default: 1)"
    add("--jobs", type=values.whole(-1), metavar="N", help=text)


def _add_spelling_flags(add: Any) -> None:
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--dates", choices=["dmy", "mdy", "ymd"], help="the order of the parts of 03/04/24")


def _add_sheet_flags(add: Any, about_value: str) -> None:
    add("--value", action="append", default=[], metavar="NAME", help=about_value)
    text = "keep estimates in this range, such as 0:100 or yield=0: (default: what the data shows)"
    repeated = {"action": "append", "default": []}
    add("--bounds", type=values.bounds, **repeated, metavar="[NAME=]LOW:HIGH", help=text)
    text = "the columns that were varied between runs (default: all but the results)"
    add("--factors", nargs="+", action="extend", default=[], metavar="A,B,C", help=text)
    text = "a text or number that stands for no result, such as ERR or -999. Once for each"
    add("--missing", action="append", default=[], metavar="TEXT", help=text)
    _add_spelling_flags(add)
    add("--encoding", help="the code page of a text file, such as cp1251")
    add("--sheet", metavar="NAME", help="the worksheet to take from a workbook")
