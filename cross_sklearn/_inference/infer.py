"""From known entries to a posterior. ``fill``, both completers and ``compress`` all come here."""

from .._base.progress import stage
from .._domains.quantities import UNKNOWN, Domains
from .calibrated import Calibrated
from .finishing import finish
from .fitting import stack_models
from .observations import Observations
from .plan import Plan
from .posterior import Posterior
from .race import fit_finalists
from .scaling import on_best_scale


def infer(data: Observations, plan: Plan, domains: Domains = UNKNOWN) -> Posterior:
    """Follow a plan: scale, split, fit, stack, refit, calibrate, and apply ranks and domains.

    The plan is usually ``choose_plan(data)``, which also takes ranks or a splitter. Nothing here
    warns: ``review.py`` does that, after the last fit.
    """
    data = on_best_scale(data, plan)
    tasks = plan.split(data.entries)  # one task for each fold, made when it is needed
    with stage(0.7):
        models = fit_finalists(plan.families, first := next(tasks))
        validation = stack_models(models, first, tasks)
    blend = validation.blend.refit(data.entries)
    calibrated = Calibrated(blend, validation)
    return finish(data, calibrated, plan.ranks, domains)
