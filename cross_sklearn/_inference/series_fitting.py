"""From series to a posterior. The series model joins the blend, and alone fills empty times."""

from dataclasses import replace

import numpy as np

from .._base.progress import stage
from .._models.base import Model, Task
from .._models.gaussian_process.covariances import LONGEST_FREE
from .._models.low_rank.model import fit_ranks
from .._models.series.model import fit_series
from .._models.series.table import SeriesTable
from .._models.series.validation import effective_count, shaped_like_outages
from .._statistics.observations import Observations
from .._statistics.scale import MOST_QUANTITIES, scale_of_quantities
from .._statistics.splitters import at_random
from .._statistics.stacking import best_shares
from .blend import Blend
from .cross_validation import Validation
from .fitting import fit_blend
from .posterior import Posterior
from .selection import factorial_family, other_models


def fit_array(data: Observations) -> Posterior:
    """Fit the known entries of an array, with the model for series if they are series."""
    table = SeriesTable.of(data)
    return fit_blend(data, data.axes.shape) if table is None else fit_with_series(data, table)


def fit_with_series(data: Observations, table: SeriesTable) -> Posterior:
    """Blend the series model with the others, unless a low rank explains the entries exactly.

    A few series side by side each get their own unit, so the result does not depend on those.
    """
    shape = data.entries.shape
    is_table = len(shape) == 2 and 1 < table.count <= MOST_QUANTITIES
    quantities = scale_of_quantities(data.entries, 1 - table.mode if is_table else None)
    if quantities is not None and quantities.mode != table.mode:
        data = data.in_units(quantities)
    entries, table = data.entries, replace(table, entries=data.entries)
    outages, blackouts = shaped_like_outages(table)
    with stage(0.5):
        series = fit_series(table, outages | blackouts)
        final = series.refit(entries)
    alone = Validation.of(Task(entries, (outages | blackouts) & ~series.outliers), series)
    if table.count == 1:
        return Posterior.of(data, Blend((final,)), alone, shape, False, final)
    # The other models cannot predict a time without data, so they are not tested on any.
    scale = replace(series.members[0].scale, mode=1 - table.mode) if is_table else None
    task = Task(entries, data.validation_set(outages & ~blackouts & ~series.outliers), scale=scale)
    ranking = task if task.held_out.any() else Task(entries, at_random(entries))
    training_fit, full_fit = fit_ranks(ranking, shape)
    if full_fit is not None and full_fit.is_exact():
        validation = Validation.of(ranking, training_fit)
        return Posterior.of(data, Blend((full_fit,)), validation, shape, True, final)
    if ranking is not task:
        return Posterior.of(data, Blend((final,)), alone, shape, False, final)
    models: list[Model] = [training_fit]
    # The Gaussian process takes a long mode as evenly spaced, so it would not see a pause.
    if shape[table.mode] <= LONGEST_FREE or table.clock.is_unbroken:
        models += [model for _, model in other_models(task, factorial_family(data, True), True)]
    trial = _stacked(task, [*models, series], table)
    validation = Validation(entries, [(task.scored, trial)])
    refitted = tuple(final if model is series else model.refit(entries) for model in trial.models)
    return Posterior.of(data, Blend(refitted, trial.shares), validation, shape, False, final)


def _stacked(task: Task, models: list[Model], table: SeriesTable) -> Blend:
    """Weight the models by their errors on the validation set. The last is the default."""
    entries, scored = task.entries, task.held_out
    errors = entries.values[scored] - np.array([m.mean(entries.rows[scored]) for m in models])
    return Blend.of(models, best_shares(errors, effective_count(table, scored, errors[-1:])))
