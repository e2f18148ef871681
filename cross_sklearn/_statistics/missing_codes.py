"""Numbers such as -999 that instruments write in place of a reading.

A single one is found as an outlier. Several in a row back each other up and pass for a real event,
and the imputer looks for no outliers at all. So the usual codes are also looked for by their value.
"""

import numpy as np

from .._base.types import Array

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 999999)
_CODES = np.array([*_NINES, *(-code for code in _NINES), -32768, -32767, 32767, 65535], np.float32)


def find_missing_codes(rows: Array, values: Array) -> Array:
    """Return the numbers of the codes that stand apart from the other values.

    A code stands apart if it is farther from the others than those are from each other, or if it
    alone is negative. In a matrix, each column has its own range.
    """
    is_code = np.isin(np.clip(values, -1e30, 1e30).astype(np.float32), _CODES)
    if not is_code.any():
        return np.flatnonzero(is_code)
    groups = rows[:, 1] if rows.shape[1] == 2 else np.zeros(len(values), np.int64)
    low, high = np.full(groups.max() + 1, np.inf), np.full(groups.max() + 1, -np.inf)
    np.minimum.at(low, groups[~is_code], values[~is_code] / 2)  # halves cannot overflow
    np.maximum.at(high, groups[~is_code], values[~is_code] / 2)
    at = np.flatnonzero(is_code & (low < high)[groups])
    low, high, halves = low[groups[at]], high[groups[at]], values[at] / 2
    return at[(np.maximum(low - halves, halves - high) > high - low) | ((halves < 0) & (low >= 0))]
