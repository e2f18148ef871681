"""Which models are worth fitting to some entries."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from .._base.progress import stage
from .._models.base import Family, Model, Task
from .._models.factorial.model import MOST_RUNS, fit_factorial
from .._models.gaussian_process.covariances import LONGEST_FREE
from .._models.gaussian_process.model import FEW_ENTRIES, SPARSEST, GaussianProcess
from .._models.interpolation import Interpolation
from .._models.low_rank.model import LowRankModel
from .._models.table import FAMILIES
from .._statistics.entries import Entries
from .._statistics.observations import Observations
from .._statistics.scale import Scale
from .._tensor.algebra import tucker_dof
from .cross_validation import validate

_FEWEST_FOR_FAMILIES = 100  # entries. From fewer they learn nothing that the factorial model lacks
_MANY_FACTORS = 5  # nor do they in a sparse table of so many, where they are slow too
_MOST_DENSE_RUNS = (
    2000  # that the factorial model takes, where the others use the rest, or ids make it slow
)
_FAINT = 0.01  # noise with this share of the variance leaves little structure to find
_NEARLY_ALL = 0.8  # with this share beside the factorial model, a low rank in noise stands alone


def factorial_family(data: Observations, as_tensor: bool) -> Family | None:
    """Return what gives the factorial model of a task, unless the others are as good and quicker.

    They are so with many entries, if those are a fair share of the tensor or the result is one.
    """
    count, is_sparse = len(data.entries), _is_sparse(data.entries)
    if count > (FEW_ENTRIES if as_tensor else np.inf if is_sparse else MOST_RUNS):
        return None
    most = MOST_RUNS if is_sparse and can_learn_slices(data.entries) else _MOST_DENSE_RUNS
    fit = cache(lambda: fit_factorial(data, most, as_tensor))
    return lambda task: fit().refit(task.training)


def other_models(
    task: Task, factorial: Family | None, as_tensor: bool
) -> Iterator[tuple[Family, Model]]:
    """Yield the families that apply, each with its model. The last is the blend's default."""
    entries, families = task.entries, list(FAMILIES)
    if factorial is not None:
        too_few = len(entries) < _FEWEST_FOR_FAMILIES or not can_learn_slices(entries)
        too_thin = len(entries.shape) >= _MANY_FACTORS and _is_sparse(entries) and not as_tensor
        families = [factorial] if too_few or too_thin else [*families, factorial]
    for family in families:
        with stage(0.8):
            model = family(task)
        if model is not None:
            yield family, model


def logarithmic_scale(models: Sequence[Model]) -> Scale | None:
    """Return the Gaussian process's scale if it takes logarithms, which may have a low rank."""
    scales = (model.scale for model in models if isinstance(model, GaussianProcess))
    return next((scale for scale in scales if not scale.powers.all()), None)


def _is_sparse(entries: Entries) -> bool:
    return entries.size > SPARSEST * len(entries)


def can_learn_slices(entries: Entries) -> bool:
    """Tell whether entries outnumber the parameters of rank 1, and a long mode twice over."""
    shape, count = entries.shape, len(entries)
    has_ids = max(shape) > max(count / 2, LONGEST_FREE)
    return count > tucker_dof(shape, (1,) * len(shape)) and not has_ids


def is_enough(
    model: LowRankModel | None, task: Task, training_fit: LowRankModel, factorial: Family | None
) -> bool:
    """Tell whether no other model could improve on a low-rank one that explains the entries.

    In noise, a Gaussian process can still gain from a mode whose neighbouring levels are alike.
    And among few entries, what looks like strong noise may be structure that another model sees.
    """
    if model is None or model.is_exact():
        return model is not None
    tensor, modes = model.tensor.truncate(), enumerate(task.entries.positions)
    if any(Interpolation(tensor, mode, positions).is_smooth for mode, positions in modes):
        return False
    faint = model.fit.variance < _FAINT * np.var(task.entries.values[~model.outliers])
    if faint or factorial is None or (other := factorial(task)) is None:
        return True
    blend = validate(task, [training_fit, other], task.entries.shape).blend
    return blend.models[0] is training_fit and blend.shares[0] >= _NEARLY_ALL
