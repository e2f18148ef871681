"""A weighted mean of models."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from .._base.memory import batches
from .._base.progress import counted
from .._base.types import Array
from .._models.base import Model, Moments, Predictor
from .._models.interpolated import tabulated
from .._statistics.axes import Axes, Points
from .._statistics.draws import Draws
from .._statistics.entries import MODEST_SIZE, Entries
from .._tensor.tucker import TuckerTensor, summed


@dataclass(frozen=True, eq=False)
class Blend(Predictor):
    """Models with ``weights`` that sum to 1. Its mean, variances and outliers are weighted alike.

    A model of time knows what the others cannot: how each series goes on between its readings. So
    it alone predicts the times without any data, even if it has no weight. If it has some, it also
    gives the variances and names the outliers alone.
    """

    weights: Mapping[Model, float]

    @cached_property
    def _terms(self) -> dict[Model, float]:
        """The models with a weight in the mean."""
        return {m: weight for m, weight in self.weights.items() if weight}

    @cached_property
    def _variance_weights(self) -> dict[Model, float]:
        """Those with a weight in the variances and the outliers."""
        return {model: 1.0 for model in self._terms if model.time_mode is not None} or self._terms

    @property
    def axes(self) -> Axes:
        """The levels."""
        return next(iter(self.weights)).axes

    @property
    def time_mode(self) -> int | None:
        """The mode along which one of them is a model of time."""
        return next((m.time_mode for m in self.weights if m.time_mode is not None), None)

    @property
    def leaves_white_noise(self) -> bool:
        """Whether it is known to leave nothing else."""
        return all(model.adequate_fit is not None for model in self._terms)

    @property
    def is_exact(self) -> bool:
        """Whether it leaves no noise either."""
        return self.leaves_white_noise and all(model.is_exact for model in self._terms)

    @property
    def variance_cost(self) -> int:
        """About how many products the variance of one entry takes."""
        return sum(model.variance_cost for model in self._variance_weights)

    def refit(self, entries: Entries) -> "Blend":
        """Return the same weights on the models fitted to all these entries."""
        kept = [(m, w) for m, w in self.weights.items() if w or m.time_mode is not None]
        return Blend({m.adequate_fit or m.refit(entries): w for m, w in counted(kept, len(kept))})

    def predict(self, at: Points, variance: bool) -> Moments:
        """Return the weighted means of the models' moments, in bounded memory."""
        moments, empty = np.zeros((4, len(at))), at.new_only_in(self.time_mode)
        cuts = batches(len(rest := np.flatnonzero(~empty)), len(moments))
        for cut in (rest[cut] for cut in counted(cuts, len(cuts))):
            part = at[cut]
            for model, weight in self._terms.items():
                found = model.predict(part, variance and model in self._variance_weights)
                moments[0, cut] += weight * found.mean
                for total, moment in zip(moments[1:], found[1:], strict=True):
                    total[cut] += variance * self._variance_weights.get(model, 0) * moment
        if empty.any():
            of_time = next(model for model in self.weights if model.time_mode is not None)
            moments[:, empty] = of_time.predict(at[empty], variance)
        return Moments(*moments)

    @cached_property
    def tensor(self) -> TuckerTensor:
        """The weighted mean."""
        if self.time_mode is not None and not self.axes.all_used:
            return tabulated(
                lambda rows: self.predict(Points(self.axes, rows), False).mean, self.axes.shape
            )
        return (
            self.local
            if self.axes.all_used
            else _sum([(w, m.tensor) for m, w in self._terms.items()])
        )

    @cached_property
    def local(self) -> TuckerTensor:
        """The same at the levels with data."""
        return _sum([(weight, model.local) for model, weight in self._terms.items()])

    def is_smooth(self, mode: int) -> bool:
        """Tell whether neighbouring levels are alike, in time or under half of the weight."""
        votes = (weight * model.is_smooth(mode) for model, weight in self._terms.items())
        return mode == self.time_mode or sum(votes) >= 0.5

    @cached_property
    def outliers(self) -> Array:
        """A mask of the entries that models with half of the weight have left out."""
        return (
            np.asarray(sum(w * model.outliers for model, w in self._variance_weights.items()))
            >= 0.5
        )

    @cached_property
    def leave_one_out(self) -> Array:
        """Two rows: each measurement's mean and variance as the others predict it, or NaN."""
        parts = np.ma.masked_invalid([model.leave_one_out() for model in self._variance_weights])
        return np.ma.filled(np.ma.average(parts, 0, list(self._variance_weights.values())), np.nan)

    def correlation(self, at: Points) -> Array:
        """Return the weighted mean of the models' posterior correlations."""
        total = np.zeros((len(at), len(at)))
        for model, weight in self._variance_weights.items():
            sizes = np.sqrt(
                np.maximum((matrix := model.covariance(at)).diagonal(), 1e-100) / weight
            )
            total += matrix / sizes / sizes[:, None]
        return total

    def errors(self, at: Points, draws: Draws) -> Array:
        """Return standard normal draws with that mean of the correlations, noise included."""
        result = np.zeros((draws.number, len(at)), np.float32)
        of_time = {m: 1.0 for m in self.weights if m.time_mode is not None}
        # A model of time with a weight gives all errors, so that those of one outage go together.
        empty = at.new_only_in(self.time_mode) & (of_time != self._variance_weights)
        for part, weights in ((~empty, self._variance_weights), (empty, of_time)):
            for model, weight in counted(weights.items(), len(weights)) if part.any() else ():
                errors = draws.standardised(partial(model.errors, at[part]))
                result[:, part] += math.sqrt(weight) * errors
        return result

    def as_normal(self, at: Points, mean: Array) -> tuple[Array, Array]:
        """Return estimates and their variance on the normal scale of the heaviest model."""
        return max(self._variance_weights, key=self._variance_weights.__getitem__).as_normal(
            at, mean
        )


def _sum(terms: Sequence[tuple[float, TuckerTensor]]) -> TuckerTensor:
    """Return a weighted sum. If its core would not be of modest size, project it on the largest."""
    largest = max((tensor for _, tensor in terms), key=lambda tensor: tensor.core.size)
    ranks = np.sum([tensor.ranks for _, tensor in terms], axis=0).tolist()
    return summed(
        terms, None if math.prod(map(min, ranks, largest.shape)) <= MODEST_SIZE else largest
    )
