"""What every model is given, and what it can do once it is fitted."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from .._base.rows import thinned
from .._base.types import Array
from .._statistics.entries import Entries
from .._statistics.outliers import find_outliers
from .._statistics.scale import Scale
from .._tensor.tucker import TuckerTensor

#: Validation entries beyond so many tell no more.
MOST_SCORED = 20_000
_FEWEST_SLICES = 16  # that can stand for a mode


class Model(Protocol):
    """A fit to entries. It never changes, and works out its variances when they are asked for."""

    @property
    def tensor(self) -> TuckerTensor:
        """The posterior mean."""

    @property
    def outliers(self) -> Array:
        """For each of the entries, whether the fit set it aside."""

    def refit(self, entries: Entries) -> "Model":
        """Return the fit to the same rows under other weights."""

    def left_out(self) -> tuple[Array, Array]:
        """Return the mean and variance of each measurement, as the others predict it."""

    def mean(self, rows: Array) -> Array:
        """Return the posterior mean of entries."""

    def variance(self, rows: Array) -> Array:
        """Return the posterior variance of entries, without their noise."""

    def noise_variance(self, rows: Array) -> Array:
        """Return the noise variance of measurements of weight 1."""

    def covariance(self, rows: Array) -> Array:
        """Return the posterior covariance of a few thousand entries at most, up to their scales."""


@dataclass(frozen=True, eq=False)
class Task:
    """Entries, of which those ``held_out`` are the validation set, and the rest are for training.

    ``start`` is a tensor that is known to be near the truth, as a closed form on a cross is.
    ``scale`` is one that is known to suit the values.
    """

    entries: Entries
    held_out: Array
    start: TuckerTensor | None = None
    scale: Scale | None = None

    @cached_property
    def training(self) -> Entries:
        """The same rows, with a weight of zero on the validation set."""
        return self.entries.weighted(~self.held_out)

    @cached_property
    def scored(self) -> Array:
        """The numbers of the validation entries on which models are compared."""
        numbers = np.flatnonzero(self.held_out)
        return numbers[thinned(len(numbers), MOST_SCORED)]

    def leading_part(self, size: int) -> "Task":
        """Return the task on the first slices of the longest mode, of about ``size`` entries.

        It is the task itself unless the part is under half of it, and has a fair share of both
        the training and the validation entries.
        """
        entries, mode = self.entries, int(np.argmax(self.entries.shape))
        length = max(entries.shape[mode] * size // entries.size, _FEWEST_SLICES)
        inside, share = entries.rows[:, mode] < length, length / entries.shape[mode]
        sets = (self.held_out, ~self.held_out)
        if share >= 0.5 or any(np.sum(inside & rows) <= share * rows.sum() / 2 for rows in sets):
            return self
        return Task(entries.leading_slices(mode, length), self.held_out[inside])

    def errors(self, predictions: list[Array]) -> Array:
        """Return a row of weighted errors for each list of predictions of the ``scored`` entries.

        Outliers would decide a sum of squares, so they are left out. They are judged against the
        best prediction, and one stays in if another prediction halves its error.
        """
        scored = self.entries.subset(np.isin(np.arange(len(self.entries)), self.scored))
        errors = (scored.values - np.array(predictions)) * np.sqrt(scored.weights)
        best = int(np.argmin(np.median(np.abs(errors), axis=1)))
        gross = find_outliers(scored, predictions[best], 1 / scored.weights, scored.weights > 0)
        return errors[:, ~gross | (2 * np.abs(errors).min(axis=0) < np.abs(errors[best]))]


#: A family fits its model to a task's training entries, or returns None if it does not apply.
Family = Callable[[Task], Model | None]
