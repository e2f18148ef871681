"""``cross-sklearn fill``, which takes a sheet or an array file."""

import argparse

from .._base.files import file_ending
from .._sheets.reading import SHEET_ENDINGS
from .fill_arrays import fill_arrays
from .fill_series import fill_series

ARRAYS, RUNS, SERIES = "array files", "sheets of runs", "sheets with --index"
#: The kinds of input that take each flag, unless all do.
_KINDS = {
    **dict.fromkeys(("name", "dtype", "where", "jobs"), (ARRAYS,)),
    **dict.fromkeys(("std", "max-gap"), (ARRAYS, SERIES)),
    "every": (SERIES,),
    "factors": (RUNS,),
    **dict.fromkeys(("index", "value", "missing", "sheet"), (RUNS, SERIES)),
}


def kind_of_input(arguments: argparse.Namespace, **more: tuple[str, ...]) -> str:
    """Tell what the input is, and refuse flags for other kinds. A command may limit ``more``."""
    path, ending = arguments.input, file_ending(arguments.input)
    if ending in (".xls", ".ods", ".numbers"):
        raise ValueError(f"Cannot read {path}. Save it as .xlsx or .csv.")
    is_sheet = ending in SHEET_ENDINGS
    kind = ARRAYS if not is_sheet else SERIES if arguments.index else RUNS
    for flag, kinds in (_KINDS | more).items():
        if kind not in kinds and getattr(arguments, flag.replace("-", "_"), None) not in (None, []):
            users = "sheets" if kinds == (RUNS, SERIES) else " and ".join(kinds)
            raise ValueError(f"--{flag} is for {users}, not for {path}.")
    return kind


def run_fill(arguments: argparse.Namespace) -> int:
    """Fill a sheet or an array."""
    if (kind := kind_of_input(arguments, plot=(RUNS, SERIES))) == ARRAYS:
        return fill_arrays(arguments)
    if kind == SERIES:
        return fill_series(arguments)
    from .fill_runs import fill_runs

    return fill_runs(arguments)
