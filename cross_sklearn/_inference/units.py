"""Whether slices of very different spread are different quantities, each in need of its unit."""

from dataclasses import replace

import numpy as np

from .._base.rows import thinned
from .._base.types import Array
from .._models.factorial.model import MOST_RUNS, fit_factorial
from .._statistics.observations import Observations
from .._statistics.scale import Scale
from .cross_validation import Validation

_QUICK_SAMPLE = 300  # entries on which units are compared
_CLEAR_GAIN = 1.25  # of the typical error. With less, a quiet level is not yet another quantity


def factorial_prefers(quantities: Scale, data: Observations) -> bool:
    """Tell whether a sample of the entries is predicted far better in these units."""
    sample = np.isin(np.arange(len(data.entries)), thinned(len(data.entries), _QUICK_SAMPLE))
    data, losses = replace(data, entries=data.entries.subset(sample)), []
    for part in (data, data.in_units(quantities)):
        errors = part.entries.values - fit_factorial(part, MOST_RUNS, False).left_out()[0]
        losses.append(_laplace_loss(part, part.entries.rows, errors, quantities.mode))
    return losses[1] + len(data.entries) * np.log(_CLEAR_GAIN) < losses[0]


def validation_loss(data: Observations, validation: Validation, mode: int) -> float:
    """Return a loss on the first fold that can be compared between units."""
    entries, (numbers, blend) = data.entries, validation.folds[0]
    rows = entries.rows[numbers]
    return _laplace_loss(data, rows, entries.values[numbers] - blend.mean(rows), mode)


def _laplace_loss(data: Observations, rows: Array, errors: Array, mode: int) -> float:
    """Return the sum over a mode's slices of count × log(mean absolute error).

    Up to a constant, that is minus the log-likelihood under Laplace noise whose size differs from
    slice to slice. So no slice counts for more because of its unit. Constant slices are left out,
    since their errors can be as small as you like.
    """
    errors = np.abs(errors) * (data.scale.units_at(rows) / data.scale.unit)
    counts, sums = (np.bincount(rows[:, mode], x, data.entries.shape[mode]) for x in (None, errors))
    values = data.entries.values
    lowest, highest = np.full((2, len(counts)), [[np.inf], [-np.inf]])
    np.minimum.at(lowest, (column := data.entries.rows[:, mode]), values)
    np.maximum.at(highest, column, values)
    return float((counts * (highest > lowest)) @ np.log(sums / np.maximum(counts, 1) + 1e-100))
