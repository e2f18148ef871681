"""Numbers such as -999 that instruments write in place of a reading.

A single one is found as an outlier. Several in a row back each other up and pass for a real event,
and the imputer looks for no outliers at all. So the usual codes are also looked for by their value.
"""

import numpy as np

from .._base.naming import Naming
from .._base.types import Array
from .._base.warn import warn

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999)
_CODES = np.array([*_NINES, *(-code for code in _NINES), -32768, -32767, 32767, 65535], np.float32)


def warn_of_missing_codes(rows: Array, values: Array, naming: Naming, column: int | None) -> None:
    """Name a code that lies farther from the other values than those lie from each other.

    In a table, whose columns run along the mode ``column``, each is compared with its own column.
    """
    is_code = np.isin(np.clip(values, -1e30, 1e30).astype(np.float32), _CODES)
    if not is_code.any():
        return
    groups = np.zeros(len(values), np.int64) if column is None else rows[:, column]
    low, high = np.full(groups.max() + 1, np.inf), np.full(groups.max() + 1, -np.inf)
    np.minimum.at(low, groups[~is_code], values[~is_code] / 2)
    np.maximum.at(high, groups[~is_code], values[~is_code] / 2)
    at = np.flatnonzero(is_code & (low < high)[groups])
    low, high, halves = low[groups[at]], high[groups[at]], values[at] / 2
    if len(at := at[np.maximum(low - halves, halves - high) > high - low]):
        more = f", and there are {len(at) - 1:,} more like it" * (len(at) > 1)
        warn(
            f"{naming.entry(rows[at[0]])} is {values[at[0]]:g}{more}. That looks like a code for a "
            "missing value, but was used as data, which spoils the estimates. Make such values "
            "NaN, or on the command line name them with --missing."
        )
