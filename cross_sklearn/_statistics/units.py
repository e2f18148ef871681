"""Whether the slices of a mode may be different quantities, such as metres and dollars."""

import math

import numpy as np

from .._base.rows import group_rows
from .._tensor.algebra import peak
from .candidate_scales import FEWEST_VALUES, median_and_spread, origins
from .entries import Entries
from .scale import Scale

#: Slices whose spreads differ so many times may be different quantities.
OTHER_UNITS = 30.0
_NEAR = 4.0  # slices whose spreads are within this factor of the typical one keep a common unit
_FEWEST_IN_TABLE = 5  # values of a column, on average, since columns often differ in their units
_LONGEST = 10  # slices for each value of one. Among more, some differ that much by chance


def own_units(entries: Entries, time_mode: int | None = None, always: bool = False) -> list[Scale]:
    """Return a scale with a unit for each slice of one mode, or no scale.

    The mode is that whose slices differ most in spread or level, if they differ a lot or a scale is
    ``always`` wanted. It is never the mode of time. A slice's unit is its spread. That is noisy, so
    unless a scale is ``always`` wanted, the slices near the typical spread all get that.
    """
    scales, widest = [], 0.0 if always else math.log(OTHER_UNITS)
    for mode, length in enumerate(entries.shape):
        if mode == time_mode or length == 1 or not (always or _has_values_enough(entries, mode)):
            continue
        groups = group_rows(entries.rows[:, mode].astype(np.min_scalar_type(length)))
        medians, spreads, distances = np.transpose(
            [median_and_spread(entries.values[at]) for at in groups]
        )
        centres = origins(medians, spreads, distances)
        # A column that hardly varies is a quantity all the same. In a tensor, such a slice is more
        # likely a level at which nothing happens, and it gets the largest unit.
        spreads = np.where(spreads > 0, spreads, distances * entries.is_matrix)
        if len(logs := np.log(spreads[spreads > 0])) == 0:
            continue
        of_levels = math.log(np.ptp(medians / 2) + 5e-324) + math.log(2) - logs.max()
        # One quantity may also swell and fade along an ordered mode. There it takes a jump of
        # that ratio between neighbours, or its square in all.
        is_ordered = entries.positions[mode] is not None and not _is_columns(entries, mode)
        of_spreads = max(peak(np.diff(logs)), np.ptp(logs) / (1 + is_ordered))
        if (difference := max(of_spreads, of_levels)) >= widest:
            units = np.where(spreads > 0, spreads, np.abs(medians) * entries.is_matrix)
            typical, units = np.exp(np.median(logs)), np.where(units > 0, units, spreads.max())
            is_near = np.abs(np.log(units) - math.log(typical)) < math.log(1 if always else _NEAR)
            units = np.where(is_near, typical, units)
            scales, widest = [Scale(units, centres, mode)], difference
    return scales


def _has_values_enough(entries: Entries, mode: int) -> bool:
    """Tell whether a mode's slices have values enough, on average, to show their spreads."""
    length, each = entries.shape[mode], len(entries) / entries.shape[mode]
    fewest = _FEWEST_IN_TABLE if entries.is_matrix else FEWEST_VALUES
    return each >= fewest and (_is_columns(entries, mode) or length <= _LONGEST * each)


def _is_columns(entries: Entries, mode: int) -> bool:
    return entries.is_matrix and math.prod(entries.shape[mode + 1 :]) == 1
