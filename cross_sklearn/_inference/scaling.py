"""Choosing between one unit for all values and a unit for each quantity."""

from dataclasses import replace

import numpy as np

from .._base.progress import stage
from .._statistics.scale import Scale
from .observations import Observations
from .plan import LOW_RANK, Plan, low_rank_plan

_RANK = 5  # of the quick fit
_CLEAR_GAIN = 0.1  # of the loss. With less, a quiet slice is not yet another quantity


def on_best_scale(data: Observations, plan: Plan) -> Observations:
    """Return the data on that of the plan's scales where a quick fit predicts best.

    With e the mean absolute leave-one-out error of a slice, in units of its spread, the loss is the
    mean over the entries of log e + e. The first term is minus the log-likelihood under Laplace
    noise whose size differs from slice to slice. The second keeps a single slice, whose errors
    dwarf its values, from going unnoticed among many.
    """
    options = [replace(data, scale=scale) for scale in plan.scales] or [data]
    if len(options) == 1:
        return options[0]
    with stage(0.1):
        common, own = (_loss(option, plan, options[1].scale) for option in options)
    return options[int(own + _CLEAR_GAIN < common)]


def _loss(data: Observations, plan: Plan, own: Scale) -> float:
    task = replace(next(plan.split(data.entries)), ranks=low_rank_plan(data, _RANK).ranks)
    family = LOW_RANK if LOW_RANK in plan.families else plan.families[0]
    if (model := family.fit(task)) is None:
        return 0.0
    errors = np.abs(data.entries.values - model.leave_one_out()[0])
    slices, errors = data.entries.rows[~np.isnan(errors), own.mode], errors[~np.isnan(errors)]
    means = np.bincount(slices, errors)[slices] / np.bincount(slices)[slices]
    logs = (
        np.log(means + 1e-300) + np.log(data.scale.take(slices).units) - np.log(own.units[slices])
    )
    logs = np.clip(logs, -20, 20)  # under that, a fit is exact in either unit
    return float(np.mean(logs + np.exp(logs)))
