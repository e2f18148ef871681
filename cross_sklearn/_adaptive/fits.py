"""An estimate of the whole tensor from what was read: by a formula, or by the models."""

from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .._cross.sampling.layout import through_body
from .._inference import fitting
from .._inference.posterior import Posterior
from .._models.closed_form import ClosedForm
from .._statistics.observations import Observations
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
        model = ClosedForm.of(entries, tensor, unused, entries.values, outliers)
        model = model.adjusted(entries, unused, held_out) if adjust else model
        return model.with_errors(entries, held_out, body)

    def posterior(self, reads: Reads) -> Posterior | None:
        """Return the posterior around this very tensor, or None if only gaps were read."""
        if (data := reads.observations()) is None:
            return None
        held_out = data.marked(reads.held_out)
        model = self.as_model(data, held_out, adjust=False)
        return fitting.closed_form_alone(data, reads.shape, held_out, model)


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

    def predict_unseen(self, rows: Array) -> Array:
        """Return entries in units of ``unit``, those held out as predicted without them."""
        values, numbers = self.tensor.entries(rows), self.fitted.data.locate(rows)
        if (held_out := (numbers >= 0) & self.held_out[numbers]).any():
            values[held_out] = self.fitted.unseen_mean(rows[held_out])
        return values

    def posterior(self, reads: Reads) -> Posterior:
        """Return the posterior."""
        return self.fitted


Fit = FormulaFit | ModelFit
