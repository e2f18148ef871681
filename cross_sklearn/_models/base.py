"""What a family is given, and what the model that it returns can do.

A family is a function from a ``Task`` to a ``Model``. To add one, write a file with both, and give
it a line in ``FAMILIES`` of ``_inference/plan.py``. The shortest way is a subclass of
``Interpolated``, with the methods ``mean``, ``variances``, ``leave_one_out`` and ``refit``. Make it
a frozen dataclass with ``eq=False``, since models are keys of dictionaries. To resist outliers, it
refits in ``without``, and its family returns ``model.without_outliers()``.

Models see local rows (``_statistics/axes.py``), and values of a size near 1.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._base.rows import thinned, unknown_rows
from .._base.types import Array, Shape
from .._statistics.axes import Axes, Points
from .._statistics.draws import Draws
from .._statistics.entries import Entries
from .._statistics.outliers import find_outliers
from .._statistics.scale import Scale
from .._tensor.tucker import TuckerTensor

#: Held-out entries beyond so many tell no more.
MOST_SCORED = 20_000
_GAPS = 3000  # on which models are compared with each other
_MOST_PASSES = 4  # of fitting and finding outliers. They end once the outliers stay the same


class Moments(NamedTuple):
    """The posterior at some points. What was not asked for is zero.

    ``variance`` is that of the mean's error, and ``noise`` that of a measurement of weight 1 about
    the truth. Both are calibrated later. ``new_level`` is the variance that a level without data
    adds, which is taken as it is, since no held-out entry lies at such a level.
    """

    mean: Array
    variance: Array | float = 0.0
    noise: Array | float = 0.0
    new_level: Array | float = 0.0


class Predictor(ABC):
    """A posterior that answers at any level, also at one without data."""

    @property
    @abstractmethod
    def axes(self) -> Axes:
        """The levels."""

    @abstractmethod
    def predict(self, at: Points, variance: bool) -> Moments:
        """Return the posterior mean at some points, and if asked for, the variances."""

    @property
    @abstractmethod
    def tensor(self) -> TuckerTensor:
        """The posterior mean at all levels of the axes, as a Tucker tensor."""

    @cached_property
    def local(self) -> TuckerTensor:
        """The same at the levels with data."""
        return self.axes.local_slices(self.tensor)

    @abstractmethod
    def is_smooth(self, mode: int) -> bool:
        """Tell whether neighbouring levels of a mode are alike."""

    @property
    def time_mode(self) -> int | None:
        """The mode along which it is a model of time, if any. ``Blend`` says what follows."""
        return None

    def to_array(self) -> Array:
        """Return the posterior mean as a dense array."""
        return np.asarray(self.tensor.to_array())


@dataclass(frozen=True, eq=False)
class Model(Predictor):
    """A fit to those ``entries`` that have a weight, but for the mask ``outliers``.

    It never changes, and works out its variances when they are first asked for. The members that
    are not abstract have defaults that suit most families.
    """

    entries: Entries
    outliers: Array

    @abstractmethod
    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the mean and variance of each entry's measurement, as the others predict it.

        The variance includes the noise. Entries without a weight are predicted too, and NaN stands
        where there is no prediction.
        """

    @abstractmethod
    def refit(self, entries: Entries) -> "Model":
        """Return the fit to the same entries, of which the held-out ones now have a weight."""

    @property
    def axes(self) -> Axes:
        """The levels."""
        return self.entries.axes

    @property
    def adequate_fit(self) -> "Model | None":
        """Its fit to all entries, held-out ones too, if that is known to leave only white noise.

        Such a fit can end the search, and displace the other families: see ``fit_families``.
        """
        return None

    @property
    def is_exact(self) -> bool:
        """Whether it leaves no noise at all."""
        return False

    @property
    def learnt_scale(self) -> Scale | None:
        """A scale that it found to suit the values, and that later families may start from."""
        return None

    @property
    def variance_cost(self) -> int:
        """About how many products the variance of one entry takes, where that is many."""
        return 1

    def covariance(self, at: Points) -> Array:
        """Return the posterior covariance of a few thousand points. Only its correlations count.

        The default is rough: in each mode, errors are alike at one level and at its neighbours.
        """
        product = np.ones((len(at), len(at)))
        for column, positions in zip(at.nearest.T, self.entries.positions, strict=True):
            steps = np.abs(column[:, None] - column)
            product *= 1 + 2 * (steps == 0 if positions is None else np.exp(-steps))
        return product

    def errors(self, at: Points, draws: Draws) -> Array:
        """Return draws of the errors of new measurements. Only their correlations count.

        The default follows ``covariance``, and suits a few thousand points best.
        """
        _, variance, noise, new_level = self.predict(at, True)
        signal = draws.correlated(lambda numbers: self.covariance(at[numbers]), len(at))
        return draws.with_noise(np.sqrt(np.add(variance, new_level)) * signal, noise)

    def as_normal(self, at: Points, mean: Array) -> tuple[Array, Array]:
        """Return estimates on a rising scale where its errors are normal, and their variance."""
        moments = self.predict(at, True)
        return mean, np.add(moments.variance, moments.new_level)

    @cached_property
    def suspects(self) -> Array:
        """A mask of the entries that this fit takes for outliers, whether it used them or not."""
        return find_outliers(self.entries, *self.leave_one_out(), self.entries.weights > 0)

    def without(self, outliers: Array) -> Self:
        """Return the fit that leaves out just these entries. A robust family refits here."""
        return replace(self, outliers=outliers)

    def without_outliers(self, passes: int = _MOST_PASSES, tolerance: float = 0.0) -> Self:
        """Leave out the suspects and fit again, until at most this fraction of entries changes."""
        model = self
        for _ in range(passes):
            if np.mean(model.suspects != model.outliers) <= tolerance:
                break
            model = model.without(model.suspects)
        return model


@dataclass(frozen=True, eq=False)
class Task:
    """Entries, of which those ``held_out`` are for validation, and the rest for ``training``.

    A model's predictions must not condition on the held-out values, though its hyperparameters and
    ``adequate_fit`` may use them. A family may ignore the other fields:

    - ``groups``: as in ``Fold``.
    - ``ranks``: the highest that the result may have, if it must be a Tucker tensor.
    - ``ordered_modes``: the one along which the entries are series, or the axes of a field.
    - ``formula``: a function that returns the closed-form fit, which is near the truth, on a cross
      or a grid.
    - ``scale``: the ``learnt_scale`` of an earlier family, or in a later fold its own.
    - ``previous``: this family's model of the first fold, in a later one.
    - ``rivals``: the models of earlier families. One that cannot catch up with them may stop early.
    """

    entries: Entries
    held_out: Array
    groups: Array | None = None
    ranks: Shape | None = None
    ordered_modes: tuple[int, ...] = ()
    formula: Callable[[], Model] | None = None
    scale: Scale | None = None
    previous: Model | None = None
    rivals: Sequence[Model] = ()

    @cached_property
    def training(self) -> Entries:
        """The same rows, with a weight of zero on those held out."""
        return self.entries.weighted(~self.held_out)

    @cached_property
    def scored(self) -> Array:
        """The numbers of the held-out entries on which models are compared."""
        numbers = np.flatnonzero(self.held_out)
        return numbers[thinned(len(numbers), MOST_SCORED)]

    @cached_property
    def points(self) -> Points:
        """Those entries as points to predict."""
        return self.entries.points(self.scored)

    @cached_property
    def gaps(self) -> Points:
        """Some random entries that are not known, which show where held-out ones mislead.

        In a field, they include the empty lines, of which none can be held out.
        """
        entries, axes, rng = self.entries, self.entries.axes, np.random.default_rng(0)
        if len(self.ordered_modes) > 1 and entries.land_mode is None and not axes.all_used:
            return Points(axes, unknown_rows(axes.shape, axes.from_local(entries.rows), _GAPS, rng))
        if (rows := entries.gaps()) is None:
            rows = unknown_rows(entries.shape, entries.rows, _GAPS, rng)
        return Points(
            axes, axes.from_local(rows[rng.choice(len(rows), min(len(rows), _GAPS), replace=False)])
        )
