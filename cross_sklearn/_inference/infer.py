"""From known entries to a posterior. ``fill``, both completers and ``compress`` all come here."""

from .._base.progress import stage
from .._statistics.bounds import NOT_GIVEN, Bounds
from .calibrated import Calibrated
from .finishing import finish
from .fitting import fit_families, stack_models
from .observations import Observations
from .plan import Plan, choose_plan
from .posterior import Posterior
from .scaling import on_best_scale


def infer(data: Observations, plan: Plan | None = None, bounds: Bounds = NOT_GIVEN) -> Posterior:
    """Fit the families that suit the data, and weight them by how they predict held-out entries.

    A caller passes its own ``choose_plan(data, ...)`` to cap the ranks, or to hold out entries of
    its choice. Nothing here warns: ``review.py`` does that, after the last fit.
    """
    plan = plan or choose_plan(data)
    data = on_best_scale(data, plan)
    tasks = plan.split(data.entries)  # one task for each fold, made when it is needed
    with stage(0.7):
        models = fit_families(plan.families, first := next(tasks))
        validation = stack_models(models, first, tasks)
    blend = validation.blend.refit(data.entries)
    calibrated = Calibrated(blend, validation)
    return finish(data, calibrated, plan.ranks, bounds)
