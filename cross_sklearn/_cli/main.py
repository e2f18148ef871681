"""The command's arguments."""

import argparse
import math
import sys
from collections.abc import Sequence
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import NoReturn

from .. import __version__
from .._base.files import describe_error
from .common import USER_ERRORS, complain
from .compress import run_compress
from .demo import run_demo
from .saved import run_expand, run_info


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    arguments = _parser().parse_args(argv)
    try:
        return int(arguments.run(arguments))
    except USER_ERRORS as error:
        complain("error", describe_error(error))
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="cross-sklearn", description="Complete tensors from few entries.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    force = _Parser(add_help=False)
    force.add_argument("--force", action="store_true", help="overwrite existing output")

    text = "approximate tensor files from a share of their entries"
    compress = commands.add_parser("compress", parents=[force], help=text, description=text)
    add = compress.add_argument
    add("inputs", nargs="+", type=Path, metavar="IN", help=".npy .nii .nii.gz .zarr .h5 .mat")
    add("--budget", type=_budget, help="the most entries to read: 2%%, 0.02 or 50000")
    add("--tol", type=_positive, help="the relative error at which to stop")
    add("-o", "--output", metavar="OUT", help="a .npz file, or a folder (default: beside IN)")
    add("--jobs", type=_jobs, default=1, help="files at a time, or -1 for all processors")
    add("--name", help="the array to take from a file that holds several")
    add("--seed", type=_seed, default=0, help="the random seed (default: 0)")
    compress.set_defaults(run=run_compress)

    text = "write a compressed tensor out in full"
    expand = commands.add_parser("expand", parents=[force], help=text, description=text)
    add = expand.add_argument
    add("input", type=Path, metavar="IN", help="a .npz file that holds a Tucker tensor")
    add("-o", "--output", type=Path, required=True, metavar="OUT", help=".npy .nii .nii.gz .zarr")
    add("--dtype", choices=["float32", "float64"], default="float64", help="(default: float64)")
    expand.set_defaults(run=run_expand)

    text = "describe saved .npz files, or give the shape of tensor files"
    info = commands.add_parser("info", help=text, description=text)
    info.add_argument("inputs", nargs="+", type=Path, metavar="IN")
    info.add_argument("--name", help="the array to take from a file that holds several")
    info.set_defaults(run=run_info)

    text = "complete a hyperspectral cube, and save a picture"
    demo = commands.add_parser("demo", parents=[force], help=text, description=text)
    demo.add_argument("-o", "--output", type=Path, help="(default: cross_sklearn_demo.png)")
    demo.set_defaults(run=run_demo)
    return parser


def _budget(text: str) -> int | float:
    percent = text.endswith("%")
    try:
        number = float(Decimal(text.removesuffix("%")) / (100 if percent else 1))
    except InvalidOperation:
        number = math.nan
    if number > 1 and not percent and number.is_integer():
        return int(number)
    if not 0 < number <= 1 or text.strip() == "1":
        raise argparse.ArgumentTypeError(
            f"{text!r} is no budget: give a share such as 2% or 0.02, or a count such as 50000"
        )
    return number


def _positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")


def _jobs(text: str) -> int:
    if text != "-1" and not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a positive whole number nor -1")
    return int(text)


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0")
    return int(text)
