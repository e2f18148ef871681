"""An estimate of the whole tensor from what was read: by a formula, or by the models."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.rows import find_keys
from .._base.types import Array
from .._cross.sampling.layout import through_body
from .._inference.infer import infer
from .._inference.observations import Observations
from .._inference.plan import plan_around
from .._inference.posterior import Posterior
from .._models.base import Task
from .._models.closed_form import ClosedForm, with_error_bars
from .._models.low_rank.least_squares import affordable
from .._models.low_rank.model import LowRankModel
from .._tensor.tucker import TuckerTensor
from .reads import Reads


@dataclass(frozen=True, eq=False)
class FormulaFit:
    """A closed form that expands the block at the indices ``body``, in units of ``unit``.

    ``outliers`` lists the entries whose values were replaced before the formula was applied.
    """

    tensor: TuckerTensor
    unit: float
    body: tuple[Array, ...]
    outliers: Array

    def predict_unseen(self, rows: Array) -> Array:
        """Return entries in units of ``unit``. A formula has seen no entry that is held out."""
        return self.tensor.entries(rows)

    def as_model(self, data: Observations, held_out: Array, adjust: bool) -> ClosedForm:
        """Return it with error bars, and if asked, moved towards the reads outside its body."""
        entries, tensor = data.entries, data.local_tensor(self.tensor, self.unit)
        pairs = zip(data.axes.used, self.body, strict=True)
        body = tuple(np.flatnonzero(np.isin(used, indices)) for used, indices in pairs)
        outliers = data.marked(self.outliers)
        unused = ~through_body(entries.rows, body) | outliers
        model = with_error_bars(
            Task(entries, held_out), tensor, body, unused, outliers, entries.values
        )
        return model.adjusted(unused, held_out, tensor) if adjust else model

    def posterior(self, reads: Reads) -> Posterior | None:
        """Return the posterior around this very tensor, or None if only gaps were read."""
        if (data := reads.observations()) is None:
            return None
        held_out = data.marked(reads.held_out)
        return infer(data, plan_around(self.as_model(data, held_out, False), held_out, reads.shape))


@dataclass(frozen=True, eq=False)
class ModelFit:
    """A posterior, whose mean is ``tensor`` in units of ``unit``.

    Its last fit used every read. It was validated on the entries marked ``held_out``, and can still
    say how it predicted them before it had seen them.
    """

    fitted: Posterior
    held_out: Array

    @property
    def tensor(self) -> TuckerTensor:
        """The posterior mean."""
        return self.fitted.estimate.relative_tensor

    @property
    def unit(self) -> float:
        """What the tensor is to be multiplied by."""
        return self.fitted.data.scale.unit

    @cached_property
    def _unseen(self) -> tuple[Array, Array]:
        """The sorted numbers of the held-out entries, and what was predicted without them."""
        data, (numbers, means, _) = self.fitted.data, self.fitted.calibrated.out_of_sample(False)
        means = data.scale.relative.at(data.entries.rows[numbers]).backward(means)
        kept = self.held_out[numbers]
        return numbers[kept], means[kept]

    def predict_unseen(self, rows: Array) -> Array:
        """Return entries in units of ``unit``, those held out as predicted without them."""
        data, (numbers, means) = self.fitted.data, self._unseen
        values, at = self.tensor.entries(rows), find_keys(numbers, data.locate(rows))
        values[at >= 0] = means[at[at >= 0]]
        return values

    def posterior(self, reads: Reads) -> Posterior:
        """Return the posterior."""
        return self.fitted


Fit = FormulaFit | ModelFit


def refit_low_rank(data: Observations, start: TuckerTensor) -> Posterior | None:
    """Fit all entries from a local tensor that leaves white noise, unless that is too much work."""
    if not affordable(data.entries.shape, start.ranks, len(data.entries)):
        return None
    model = replace(LowRankModel.of(data.entries, start).refit(data.entries), is_adequate=True)
    return infer(data, plan_around(model, ranks=data.axes.shape))
