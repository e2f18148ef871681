"""Finding the columns of a table that add up to a constant, despite its gaps.

If they do, the regression of one on all other columns has the slope −1 at the other parts, and 0
elsewhere. Those slopes come from a normal distribution of the rows, and are rough for small parts.
So columns are then added or dropped while that steadies the sum of the known values.
"""

import numpy as np

from .._base.rows import thinned
from .._base.types import Array
from .._domains.declared import Declared
from .._domains.quantities import Domains
from .._domains.sums import FEWEST_ROWS, Sum
from .._models.samples.normal import Normal

_STEPS, _RIDGE = 12, 1e-3  # of expectation-maximisation
_ROWS, _MOST_WORK = 1000, 5e8  # products in a step
_UNEXPLAINED = 0.3  # of a column's variance, above which the others cannot be its complement


def find_sums(table: Array, declared: Domains) -> tuple[Sum, ...]:
    """Return the sums among the columns that are never negative. No column is in two."""
    is_off = np.array([isinstance(domain, Declared) and domain.is_off for domain in declared.each])
    lowest, highest = np.fmin.reduce(table), np.fmax.reduce(table)
    if len(columns := np.flatnonzero((lowest >= 0) & (highest > lowest) & ~is_off)) < 2:
        return ()
    part = table[thinned(len(table), max(_ROWS, 4 * len(columns)))][:, columns] / highest[columns]
    varies = np.fmax.reduce(part) > np.fmin.reduce(part)
    columns, part = columns[varies], part[:, varies]
    work = np.sum(np.isnan(part).sum(axis=1) ** 3.0) + len(part) * len(columns) ** 2
    if not 2 <= len(columns) <= len(part) / 2 or work > _MOST_WORK:
        return ()
    spreads = np.nanstd(part, axis=0)
    scaled, units = (part - np.nanmean(part, axis=0)) / spreads, spreads * highest[columns]
    normal = Normal(np.zeros(len(columns)), np.eye(len(columns)))
    for _ in range(_STEPS):
        normal = normal.moments(scaled).shrunk(_RIDGE)
    precision, sums, is_free = normal.precision, [], np.ones(len(columns), dtype=bool)
    for k in np.argsort(-precision.diagonal()):
        slopes = precision[k] / precision[k, k] * units[k]
        parts = is_free & (slopes > units / 2) & (slopes / 2 < units)
        if parts[k] and parts.sum() > 1 and precision[k, k] > 1 / _UNEXPLAINED:
            parts = _steadiest(part * (highest[columns] / highest[columns[k]]), parts, is_free)
            if found := Sum.among(table, columns[parts]):
                sums.append(found)
                is_free &= ~parts
    return tuple(sums)


def _steadiest(table: Array, parts: Array, is_free: Array) -> Array:
    """Switch one free column at a time, while that lowers the variance of the sum by a third."""
    parts = parts.copy()
    for _ in range(len(parts)):
        if len(rows := table[~np.isnan(table[:, parts]).any(axis=1)]) < FEWEST_ROWS:
            break
        totals = rows[:, parts].sum(axis=1, keepdims=True)
        switched = np.ma.masked_invalid(totals + np.where(parts, -rows, rows))
        variances = switched.var(axis=0, ddof=1).filled(np.inf)
        variances[~is_free | (switched.count(axis=0) < FEWEST_ROWS)] = np.inf
        variances[parts] += np.inf if parts.sum() == 2 else 0
        if not variances.min() < totals.var() / 1.5 - 1e-20:
            break
        parts[variances.argmin()] ^= True
    return parts
