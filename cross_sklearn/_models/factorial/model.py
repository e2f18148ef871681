"""The family for a designed experiment: a Gaussian process with a few parameters for each factor.

    warp(y) ~ N(0, k + noise/w),    k = main effects + interactions, as in ``kernel.py``.

It holds no grid, so the number of combinations costs nothing. It has so few parameters that they
are learnt once, from all runs. Leaving runs out, be they outliers or a fold, then takes no new
factorisation. For the warp, see Snelson, Rasmussen and Ghahramani (2004), "Warped Gaussian
processes", NeurIPS 16.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base.memory import batches
from ..._base.rows import row_keys, thinned
from ..._base.types import Array
from ..._statistics.axes import Points
from ..._statistics.entries import MODEST_SIZE, SMALL_GRID, Entries
from ..._statistics.outliers import find_outliers
from ..._statistics.solvers import inverse_root
from ..._tensor.decompose import hosvd
from ..._tensor.tucker import TuckerTensor
from ..base import Model, Moments, Task
from .grid import GridSum
from .kernel import readings_of
from .learning import Parameters, Sample, learn

_MOST_LEARNT = 600  # runs that the parameters are learnt from
_MOST_COMPARED = 250  # runs on which readings of the modes are compared
_MOST_PASSES = 3  # of learning and finding outliers. They end once the outliers stay the same
_MOST_JUDGED = 10_000  # runs beside the basis, among which outliers are looked for
# Single precision is twice as quick, and will do if the noise is this fraction of the trace.
_SINGLE_PRECISION = 1e-6


def fit_factorial(task: Task, most: int, warped: bool) -> Model:
    """Learn the parameters without the outliers, and condition on at most ``most`` of the runs.

    Only if the model is not ``warped`` can its tensor be found without visiting every entry.
    """
    return (task.previous or _learnt(task.entries, most, warped)).refit(task.training)


def _learnt(entries: Entries, most: int, warped: bool) -> "FactorialModel":
    readings, few = readings_of(entries.axes), thinned(len(entries), _MOST_LEARNT)
    runs = Sample(
        entries.points(np.arange(len(entries))).coordinates, entries.values, entries.weights
    )
    outliers, factors, start = np.zeros(len(few), dtype=bool), readings[0], None
    if len(readings) > 1:
        sample = runs[thinned(len(entries), _MOST_COMPARED)]
        best = min((learn(one, sample, warped) for one in readings), key=lambda found: found.loss)
        factors, start = list(best.kernel.factors), best.logs
    for _ in range(_MOST_PASSES):
        parameters = learn(factors, runs[few[~outliers]], warped, start)
        model = FactorialModel.of(entries, parameters, runs, few)
        found = model.without_outliers().outliers[few]
        if np.array_equal(found, outliers):
            break
        # What was learnt beside values far beyond the others is no good start.
        unswayed = 2 * np.ptp(runs.values[few[~found]]) > parameters.warp.width
        outliers, start = found, parameters.logs if unswayed else None
    if len(few) < len(entries):
        model = FactorialModel.of(entries, parameters, runs, thinned(len(entries), most))
    judged = np.union1d(model.basis, thinned(len(entries), _MOST_JUDGED))
    return replace(model, judged=judged).without_outliers()


@dataclass(frozen=True, eq=False)
class FactorialModel(Model):
    """The posterior given the runs ``basis``, less those that are ``outliers`` or ``held_out``.

    ``whitening`` is L⁻¹ for the covariance L·Lᵀ of the whole basis. To leave runs out is to project
    out their columns of it. Only the runs ``judged`` are compared with their predictions. Methods
    that end in ``_at`` take the coordinates of points.
    """

    parameters: Parameters
    runs: Sample
    basis: Array
    whitening: Array
    judged: Array
    held_out: Array

    @classmethod
    def of(
        cls, entries: Entries, parameters: Parameters, runs: Sample, basis: Array
    ) -> "FactorialModel":
        """Condition on some of the runs."""
        kernel, known, count = parameters.kernel, runs[basis], len(basis)
        noise = parameters.noise / known.weights
        quick = count > _MOST_LEARNT and noise.min() > _SINGLE_PRECISION * count * kernel.variance
        covariance = np.zeros((count, count), np.float32 if quick else np.float64)
        for cut in batches(count, count):  # the factorisation reads only this triangle
            covariance[cut, cut.start :] = kernel.between(
                known.points[cut], known.points[cut.start :]
            )
        none = np.zeros(len(runs.values), dtype=bool)
        whitening = inverse_root(covariance, noise)
        return cls(entries, none, parameters, runs, basis, whitening, basis, none)

    @cached_property
    def suspects(self) -> Array:
        """The judged runs that it takes for outliers."""
        judged, found = self.entries.subset(self.judged), np.zeros(len(self.entries), dtype=bool)
        mean, variance = (part[self.judged] for part in self.leave_one_out())
        found[self.judged] = find_outliers(judged, mean, variance, judged.weights > 0)
        return found

    def refit(self, entries: Entries) -> "FactorialModel":
        """Return the fit without the runs that have no weight in these entries."""
        return replace(self, held_out=entries.weights == 0)

    @cached_property
    def _used(self) -> Array:
        return ~(self.outliers | self.held_out)[self.basis]

    @cached_property
    def _dropped(self) -> Array:
        """An orthonormal basis of the columns of ``whitening`` that are left out."""
        return np.linalg.qr(self.whitening[:, ~self._used])[0]

    def _whitened(self, columns: Array) -> Array:
        white = self.whitening @ columns.astype(self.whitening.dtype)
        return white - self._dropped @ (self._dropped.T @ white)

    @cached_property
    def _dual(self) -> Array:
        """C⁻¹·z at the basis, with zero for the runs that are left out."""
        warped = self.parameters.warp.forward(self.runs.values[self.basis])
        return (self._whitened(warped * self._used) @ self.whitening * self._used).astype(float)

    @cached_property
    def _precisions(self) -> Array:
        """The diagonal of C⁻¹, at the runs that are used."""
        dropped = self._dropped.T @ self.whitening
        whole = np.einsum("ij,ij->j", self.whitening, self.whitening).astype(float)
        left = np.maximum(whole - np.einsum("ij,ij->j", dropped, dropped), 1e-14 * whole)
        return left[self._used]

    @cached_property
    def spread(self) -> float:
        """The typical standard deviation of a warped value, as the others predict it."""
        return float(np.median(np.einsum("ij,ij->j", self.whitening, self.whitening)) ** -0.5)

    @property
    def variance_cost(self) -> int:
        """The products for the variance of one entry."""
        return self.whitening.size

    @property
    def _optimism(self) -> float:
        """The factor by which errors on new runs pass those on runs that were held out.

        The parameters have seen those. This is Akaike's correction for that, with one parameter for
        each factor and three more. A fold gets none, so that calibration does not undo it.
        """
        count, order = self.runs.points.shape
        return 1.0 if self.held_out.any() else 1 + 2 * (order + 3) / count

    def warped_mean_at(self, points: Array) -> Array:
        """Return the posterior mean of warped values."""
        kernel, known, mean = self.parameters.kernel, self._points, np.empty(len(points))
        for cut in batches(len(points), len(known)):
            mean[cut] = kernel.between(points[cut], known) @ self._dual
        return mean

    def warped_variance_at(self, points: Array) -> Array:
        """Return the posterior variance of warped values, without their noise."""
        kernel, known, seen = self.parameters.kernel, self._points, np.empty(len(points))
        for cut in batches(len(points), len(known) // 4):
            white = self._whitened(kernel.between(points[cut], known).T)
            seen[cut] = np.einsum("ij,ij->j", white, white, dtype=float)
        return np.maximum(
            kernel.variance - seen, np.finfo(self.whitening.dtype).eps * kernel.variance
        )

    def covariance(self, at: Points) -> Array:
        """Return the posterior covariance of warped values."""
        kernel, points = self.parameters.kernel, at.coordinates
        white = self._whitened(kernel.between(points, self._points).T).astype(float)
        return kernel.between(points, points) - white.T @ white

    def _warped_mean(self, at: Points) -> Array:
        """Return the posterior mean of warped values, which stays level beyond a smooth factor."""
        if at.places is None and (size := math.prod(self.axes.shape)) <= min(
            20 * len(at), MODEST_SIZE
        ):
            return self._grid.reshape(size)[row_keys(at.rows, self.axes.shape)]
        columns = [self.parameters.kernel.within(*x) for x in enumerate(at.coordinates.T)]
        return self.warped_mean_at(np.column_stack(columns))

    def predict(self, at: Points, variance: bool) -> Moments:
        """Return the posterior mean, and if asked for, the variances."""
        warp, warped = self.parameters.warp, self._warped_mean(at)
        if not variance:
            return Moments(warp.mean(warped, self.spread))
        factor = self._optimism * warp.stretch(warped, self.spread) ** 2
        signal = factor * self.warped_variance_at(at.coordinates)
        return Moments(warp.mean(warped, self.spread), signal, factor * self.parameters.noise)

    def as_normal(self, at: Points, mean: Array) -> tuple[Array, Array]:
        """Return estimates on the warped scale, where they differ from its own as ``mean`` does."""
        warp, warped = self.parameters.warp, self._warped_mean(at)
        shift = warp.forward(mean) - warp.forward(warp.mean(warped, self.spread))
        return warped + shift, self._optimism * self.warped_variance_at(at.coordinates)

    def is_smooth(self, mode: int) -> bool:
        """Tell whether neighbouring levels of a factor are alike."""
        return self.parameters.kernel.is_smooth(mode)

    @cached_property
    def _points(self) -> Array:
        return self.runs.points[self.basis]

    @cached_property
    def _sum(self) -> GridSum:
        kernel, axes = self.parameters.kernel, self.axes
        levels = [axes.coordinates_of(t, np.arange(p)) for t, p in enumerate(axes.shape)]
        return GridSum(
            kernel, self._points, self._dual, [kernel.within(*x) for x in enumerate(levels)]
        )

    @cached_property
    def _grid(self) -> Array:
        """The warped mean of every entry, which is the quicker way to many of them."""
        return self._sum.to_array()

    @cached_property
    def tensor(self) -> TuckerTensor:
        """The posterior mean. On a large grid without a warp, it is an approximation."""
        warp, size = self.parameters.warp, math.prod(self.axes.shape)
        if size <= (MODEST_SIZE if warp.margins else SMALL_GRID):
            return TuckerTensor(*hosvd(warp.mean(self._grid, self.spread)))
        return self._sum.approximation(warp.width * warp.unit, float(warp.backward(np.zeros(()))))

    @cached_property
    def _leave_one_out(self) -> tuple[Array, Array]:
        warp, used = self.parameters.warp, self.basis[self._used]
        mean, variance = np.full((2, len(self.entries)), np.nan)
        variance[used] = 1 / self._precisions
        mean[used] = warp.forward(self.runs.values[used]) - self._dual[self._used] * variance[used]
        others = np.setdiff1d(self.judged, used)
        mean[others] = self.warped_mean_at(self.runs.points[others])
        # The runs beyond the basis may be very many, and are much alike in their variance.
        sample = others[thinned(len(others), _MOST_LEARNT)]
        variance[others] = self.spread**2
        variance[sample] = self.warped_variance_at(self.runs.points[sample])
        variance[sample] += self.parameters.noise / self.runs.weights[sample]
        return warp.mean(mean, self.spread), warp.stretch(mean, self.spread) ** 2 * variance + 1e-60

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the mean and variance of each measurement, as the others predict it, or NaN."""
        return self._leave_one_out
