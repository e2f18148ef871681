"""The command's arguments. Nothing heavy is imported until they have been checked."""

import argparse
import importlib
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from . import values

_ARRAYS = ".npy .npz .nii .nii.gz .nc .zarr .h5 .mat .tif, or any image that nibabel opens"
_WRITTEN = ".npy .nii .nii.gz .nc .tif .zarr"
_SHEETS = ".csv .tsv .txt .xlsx .parquet"
_NAME = "the array to take from a file that holds several"
_VALUE = "a column of results. Give it once for each"
_TYPES = ["float32", "float64", "original"]


class _Once(argparse.Action):
    """Stores a value, and refuses a second one, which would replace the first in silence."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        if vars(namespace).setdefault("given", {}).setdefault(self.dest, value) != value:
            parser.error(f"{flag} is given twice, and takes only one value")
        setattr(namespace, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(_joined(sys.argv[1:] if argv is None else argv))
    module, name = arguments.run
    if name == "run_compress" and not (arguments.budget or arguments.tol or arguments.size):
        print("cross-sklearn: error: Give --budget, such as 2%, --tol or --size.", file=sys.stderr)
        return 1
    try:
        from .common import attempt

        return attempt(getattr(importlib.import_module(f".{module}", __package__), name), arguments)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130


def _joined(words: Sequence[str]) -> list[str]:
    """Join --bounds to a range with a negative low end, which would pass for another flag."""
    joined: list[str] = []
    for word in words:
        if joined[-1:] == ["--bounds"] and word.startswith("-") and ":" in word:
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="cross-sklearn", description="Complete tensors from few entries.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, module: str, text: str, force: bool = True, seed: bool = True) -> Any:
        sub = commands.add_parser(name, help=text, description=text)
        sub.set_defaults(run=(module, f"run_{name}"))
        if force:
            sub.add_argument("--force", action="store_true", help="overwrite existing output")
        if seed:
            # --s was short for --seed before there were other flags that start so.
            sub.add_argument("--seed", type=values.seed, default=0, help="(default: 0)")
            sub.add_argument(
                "--s", dest="seed", type=values.seed, default=0, help=argparse.SUPPRESS
            )
        return sub.add_argument

    path, output = values.path, {"type": values.path, "required": True, "metavar": "OUT"}
    add = command("plan", "plan", "write a sheet of runs, with an empty column for the results")
    text = "a factor and its levels, or NAME=20:130:10 for a range with both ends"
    add("--level", action="append", required=True, metavar="NAME=A,B,C", help=text)
    add("--value", action="append", required=True, metavar="NAME", help=_VALUE)
    add("--budget", type=values.budget, required=True, help="the number of runs, or a share")
    add("-o", "--output", **output, help=_SHEETS)
    _add_spelling_flags(add)

    add = command(
        "fill", "fill", "fill the gaps of a sheet of runs or of series, or of an array file"
    )
    add("input", type=path, metavar="IN", help=f"a sheet ({_SHEETS}) or an array file")
    add("-o", "--output", **output, help=f"a sheet, or for an array {_WRITTEN}")
    _add_sheet_flags(add)
    add("--plot", type=path, metavar="FILE", help="draw a sheet's series, or its results")
    text = "the column of times in a sheet with a column for each series. Twice for date and clock"
    add("--index", action="append", default=[], metavar="NAME", help=text)
    add("--every", metavar="STEP", help="add the rows that are absent at this step, such as 10min")
    text = "leave longer gaps empty: a number of rows, or a duration such as 2h"
    add("--max-gap", type=values.gap, metavar="LENGTH", help=text)
    # These were short for --encoding and --missing before there were other flags that start so.
    add("--e", dest="encoding", help=argparse.SUPPRESS)
    add("--m", dest="missing", action="append", help=argparse.SUPPRESS)
    text = "an array to fill, once for each (default: all that have gaps, in a copy of the file)"
    add("--name", action="append", default=[], help=text)
    text = "fill only where this array of the file equals VALUE, or without one, is not 0"
    add("--where", type=values.mask, metavar="NAME[=VALUE]", help=text)
    add("--std", type=path, metavar="FILE", help="write the error bars of an array or of series")
    text = "processes that fill a large array, or -1 for all processors (default: 1)"
    add("--jobs", type=values.jobs, metavar="N", help=text)
    add("--dtype", choices=_TYPES, help="an array's type (default: float32 if it has that, or 64)")

    add = command(
        "suggest", "suggest", "write the runs to do next, to learn most or to find the best"
    )
    add("input", type=path, metavar="IN", help=_SHEETS)
    add("-n", type=values.count, required=True, help="the number of runs")
    add("-o", "--output", **output, help=_SHEETS)
    add("--maximize", action="store_true", help="look for the largest result (the first --value)")
    add("--minimize", action="store_true", help="look for the smallest")
    _add_sheet_flags(add)
    # These were short for --missing before there were other flags that start so.
    add("--m", "--mi", dest="missing", action="append", help=argparse.SUPPRESS)

    add = command("compress", "compress", "approximate tensor files from a share of their entries")
    add("inputs", nargs="+", type=path, metavar="IN", help=_ARRAYS)
    add("--budget", type=values.budget, help="the most entries to read: 2%%, 0.02 or 50000")
    add("--tol", type=values.positive, help="the relative error at which to stop")
    add("--size", type=values.size, help="the most bytes to write, such as 200kB")
    add("-o", "--output", metavar="OUT", help="a .npz file, or a folder (default: beside IN)")
    add("--jobs", type=values.jobs, default=1, help="files at a time, or -1 for all processors")
    add("--name", help=_NAME)

    add = command("expand", "saved", "write a compressed tensor out in full", seed=False)
    add("input", type=path, metavar="IN", help="a .npz file that holds a Tucker tensor")
    add("-o", "--output", **output, help=_WRITTEN)
    add("--dtype", choices=_TYPES, default="float64", help="(default: float64)")

    text = "describe saved .npz files, or give the shape of tensor files"
    add = command("info", "saved", text, force=False, seed=False)
    add("inputs", nargs="+", type=path, metavar="IN")
    add("--name", help=_NAME)

    add = command("demo", "demo", "complete a hyperspectral cube, and save a picture", seed=False)
    add("-o", "--output", type=path, help="(default: cross_sklearn_demo.png)")
    return parser


def _add_spelling_flags(add: Any) -> None:
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    add("--dates", choices=["dmy", "mdy"], help="the order of day and month in 03/04/2024")


def _add_sheet_flags(add: Any) -> None:
    add("--value", action="append", default=[], metavar="NAME", help=_VALUE)
    text = "the range of the results, or of one of them (default: what they show)"
    add(
        "--bounds",
        type=values.bounds,
        action="append",
        default=[],
        metavar="[NAME=]LOW:HIGH",
        help=text,
    )
    text = "the columns of the factors (default: all others)"
    add("--factors", nargs="+", action="extend", default=[], metavar="A,B,C", help=text)
    add("--missing", action="append", default=[], metavar="TEXT", help="a result that is a gap")
    _add_spelling_flags(add)
    add("--encoding", help="the code page of a text file, such as cp1251")
    add("--sheet", metavar="NAME", help="the worksheet to take from a workbook")
