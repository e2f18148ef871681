"""``cross-sklearn fill``, which takes a sheet or an array file."""

import argparse

from .._base.files import file_ending
from .._sheets.reading import SHEET_ENDINGS
from .fill_arrays import fill_arrays
from .fill_series import fill_series

_ARRAYS, _RUNS, _SERIES = "array files", "sheets of runs", "sheets with --index"
#: The kinds of input that take each flag, unless all do.
_KINDS = {
    **dict.fromkeys(("name", "dtype", "where", "jobs"), (_ARRAYS,)),
    **dict.fromkeys(("std", "max-gap"), (_ARRAYS, _SERIES)),
    "every": (_SERIES,),
    "factors": (_RUNS,),
    **dict.fromkeys(("index", "value", "plot", "missing", "sheet"), (_RUNS, _SERIES)),
}


def run_fill(arguments: argparse.Namespace) -> int:
    """Fill a sheet or an array."""
    path, ending = arguments.input, file_ending(arguments.input)
    if ending in (".xls", ".ods", ".numbers"):
        raise ValueError(f"Cannot read {path}. Save it as .xlsx or .csv.")
    is_sheet = ending in SHEET_ENDINGS
    kind = _ARRAYS if not is_sheet else _SERIES if arguments.index else _RUNS
    for flag, kinds in _KINDS.items():
        if kind not in kinds and getattr(arguments, flag.replace("-", "_")) not in (None, []):
            users = "sheets" if kinds == (_RUNS, _SERIES) else " and ".join(kinds)
            raise ValueError(f"--{flag} is for {users}, not for {path}.")
    if kind == _ARRAYS:
        return fill_arrays(arguments)
    if kind == _SERIES:
        return fill_series(arguments)
    from .fill_runs import fill_runs

    return fill_runs(arguments)
