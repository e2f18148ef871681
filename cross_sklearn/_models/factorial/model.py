"""The factorial model: its fit to the runs, and its predictions for any combination of levels.

It holds no tensor and no grid, so the number of combinations costs nothing. It has so few
parameters that they are learnt once, from all runs. Leaving runs out, be they outliers or a
validation set, then takes no new factorisation.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base.rows import thinned
from ..._base.types import Array
from ..._statistics.entries import MODEST_SIZE, Entries
from ..._statistics.observations import Observations
from ..._statistics.outliers import find_outliers
from ..._tensor.tucker import TuckerTensor
from ..gaussian_process.model import SMALL_GRID
from .grid import on_grid
from .kernel import readings_of
from .learning import Parameters, Sample, inverse_root, learn

#: Predictions rest on a sample of so many runs at most, which takes a few seconds and 400 MB.
MOST_RUNS = 5000
_MOST_LEARNT = 600  # runs that the parameters are learnt from
_MOST_COMPARED = 250  # runs on which readings of the modes are compared
_MOST_PASSES = 3  # of learning and finding outliers. They end once the outliers stay the same
_BLOCK_SIZE = 2**18  # covariances at a time
_SINGLE_PRECISION = 1e-6  # is twice as quick, and will do if the noise is this share of the trace


def fit_factorial(data: Observations, most: int, as_tensor: bool) -> "FactorialModel":
    """Learn the parameters without the outliers, and condition on ``most`` of the runs."""
    entries, readings = data.entries, readings_of(data.axes)
    runs = Sample(
        data.axes.points(data.axes.from_local(entries.rows)),
        entries.values,
        entries.weights,
    )
    # On a larger grid, the tensor of a warped model could not be worked out.
    warped, few = entries.size <= _largest_exact(as_tensor), thinned(len(entries), _MOST_LEARNT)
    outliers, factors, start = np.zeros(len(few), dtype=bool), readings[0], None
    if len(readings) > 1:
        sample = runs[thinned(len(entries), _MOST_COMPARED)]
        best = min((learn(one, sample, warped) for one in readings), key=lambda found: found.loss)
        factors, start = list(best.kernel.factors), best.logs
    for _ in range(_MOST_PASSES):
        parameters = learn(factors, runs[few[~outliers]], warped, start)
        model = FactorialModel.of(data, parameters, runs, few)
        found = model.without_outliers(among=few).outliers[few]
        if np.array_equal(found, outliers):
            break
        # What was learnt beside values far beyond the others is no good start.
        unswayed = 2 * np.ptp(runs.values[few[~found]]) > parameters.warp.width
        outliers, start = found, parameters.logs if unswayed else None
    if len(few) < len(entries):
        model = FactorialModel.of(data, parameters, runs, thinned(len(entries), most))
    return replace(model, as_tensor=as_tensor).without_outliers()


@dataclass(frozen=True, eq=False)
class FactorialModel:
    """The posterior given the runs ``basis``, less those that are ``outliers`` or ``unweighted``.

    ``half`` is L⁻¹ for the covariance L·Lᵀ of the whole basis. To leave runs out is to project out
    their columns of it. Methods that end in ``_at`` take points, which may hold new levels.
    With ``as_tensor``, the model is judged by its tensor, also where that is an approximation.
    """

    data: Observations
    parameters: Parameters
    runs: Sample
    basis: Array
    half: Array
    outliers: Array
    unweighted: Array
    as_tensor: bool = False

    @classmethod
    def of(
        cls, data: Observations, parameters: Parameters, runs: Sample, basis: Array
    ) -> "FactorialModel":
        """Condition on some of the runs."""
        kernel, known, count = parameters.kernel, runs[basis], len(basis)
        noise = parameters.noise / known.weights
        quick = count > _MOST_LEARNT and noise.min() > _SINGLE_PRECISION * count * kernel.variance
        covariance = np.empty((count, count), np.float32 if quick else np.float64)
        for cut in _blocks(count, count):  # the factorisation reads only this triangle
            covariance[cut, cut.start :] = kernel.between(
                known.points[cut], known.points[cut.start :]
            )
        none = np.zeros(len(runs.values), dtype=bool)
        return cls(data, parameters, runs, basis, inverse_root(covariance, noise), none, none)

    def without_outliers(self, among: Array | None = None) -> "FactorialModel":
        """Set the outliers ``among`` some runs aside, and take back those that no longer are."""
        model, entries = self, self.data.entries
        numbers = self._judged if among is None else among
        judged = entries.subset(np.isin(np.arange(len(entries)), numbers))
        for _ in range(_MOST_PASSES):
            found = np.zeros(len(entries), dtype=bool)
            found[numbers] = find_outliers(judged, *model._left_out_of(numbers), judged.weights > 0)
            if np.array_equal(found, model.outliers):
                break
            model = replace(model, outliers=found)
        return model

    def refit(self, entries: Entries) -> "FactorialModel":
        """Return the fit without the runs that have no weight in these entries."""
        same = np.array_equal(unweighted := entries.weights == 0, self.unweighted)
        return self if same else replace(self, unweighted=unweighted)

    @cached_property
    def _judged(self) -> Array:
        """The runs that are compared with their predictions: all, unless they are very many."""
        return np.union1d(self.basis, thinned(len(self.runs.values), 2 * MOST_RUNS))

    @cached_property
    def _used(self) -> Array:
        return ~(self.outliers | self.unweighted)[self.basis]

    @cached_property
    def _dropped(self) -> Array:
        """An orthonormal basis of the columns of ``half`` that are left out."""
        return np.linalg.qr(self.half[:, ~self._used])[0]

    def _whitened(self, columns: Array) -> Array:
        white = self.half @ columns.astype(self.half.dtype)
        return white - self._dropped @ (self._dropped.T @ white)

    def dual(self, values: Array) -> Array:
        """Return C⁻¹·z for numbers z at the basis, with zero for the runs that are left out."""
        return (self._whitened(values * self._used) @ self.half * self._used).astype(float)

    @cached_property
    def _dual(self) -> Array:
        return self.dual(self.parameters.warp.forward(self.runs.values[self.basis]))

    @cached_property
    def _precisions(self) -> Array:
        """The diagonal of C⁻¹, at the runs that are used."""
        dropped = self._dropped.T @ self.half
        whole = np.einsum("ij,ij->j", self.half, self.half).astype(float)
        left = np.maximum(whole - np.einsum("ij,ij->j", dropped, dropped), 1e-14 * whole)
        return left[self._used]

    @cached_property
    def spread(self) -> float:
        """The typical standard deviation of a warped value, as the others predict it."""
        return float(np.median(np.einsum("ij,ij->j", self.half, self.half)) ** -0.5)

    @property
    def optimism(self) -> float:
        """The factor by which errors on new runs pass those on runs that were left out.

        The parameters have seen the runs that are left out. This is Akaike's correction for that,
        with one parameter for each factor and three more.
        """
        count, order = self.runs.points.shape
        return 1 + 2 * (order + 3) / count

    def warped_mean_at(self, points: Array) -> Array:
        """Return the posterior mean of warped values."""
        kernel, known, mean = self.parameters.kernel, self._points, np.empty(len(points))
        for cut in _blocks(len(points), len(known)):
            mean[cut] = kernel.between(points[cut], known) @ self._dual
        return mean

    def warped_variance_at(self, points: Array) -> Array:
        """Return the posterior variance of warped values, without their noise."""
        kernel, known, seen = self.parameters.kernel, self._points, np.empty(len(points))
        for cut in _blocks(len(points), len(known) // 4):
            white = self._whitened(kernel.between(points[cut], known).T)
            seen[cut] = np.einsum("ij,ij->j", white, white, dtype=float)
        return np.maximum(kernel.variance - seen, np.finfo(self.half.dtype).eps * kernel.variance)

    def covariance_at(self, points: Array) -> Array:
        """Return the posterior covariance of warped values."""
        kernel = self.parameters.kernel
        white = self._whitened(kernel.between(points, self._points).T).astype(float)
        return kernel.between(points, points) - white.T @ white

    def mean_at(self, points: Array) -> Array:
        """Return the posterior mean. It stays level beyond the ends of a smooth factor."""
        points = np.column_stack([self.parameters.kernel.within(*x) for x in enumerate(points.T)])
        return self.parameters.warp.mean(self.warped_mean_at(points), self.spread)

    def moments_at(self, points: Array) -> tuple[Array, Array, Array]:
        """Return the posterior mean, its variance, and the noise variance at weight 1."""
        warp, warped = self.parameters.warp, self.warped_mean_at(points)
        mean, stretch = warp.mean(warped, self.spread), warp.stretch(warped, self.spread) ** 2
        noise = stretch * self.parameters.noise
        return mean, stretch * self.warped_variance_at(points), noise

    @cached_property
    def _points(self) -> Array:
        return self.runs.points[self.basis]

    def points_of(self, rows: Array) -> Array:
        """Return the points of local rows."""
        return self.data.axes.points(self.data.axes.from_local(rows))

    @cached_property
    def tensor(self) -> TuckerTensor:
        """The posterior mean. Beyond a modest size it is an approximation."""
        return self.tensor_on(
            [self.data.axes.level_points(*x) for x in enumerate(self.data.axes.used)]
        )

    def tensor_on(self, levels: list[Array]) -> TuckerTensor:
        """Return the posterior mean at every combination of some levels."""
        levels = [self.parameters.kernel.within(*pair) for pair in enumerate(levels)]
        return on_grid(
            self.parameters,
            self._points,
            self._dual,
            self.spread,
            levels,
            _largest_exact(self.as_tensor),
        )

    def mean(self, rows: Array) -> Array:
        """Return the posterior mean of entries."""
        if self.as_tensor and self.data.entries.size > _largest_exact(True):
            return self.tensor.entries(rows)
        return self.mean_at(self.points_of(rows))

    def _left_out_of(self, numbers: Array) -> tuple[Array, Array]:
        warp, used = self.parameters.warp, self.basis[self._used]
        mean, variance = np.empty((2, len(self.runs.values)))
        variance[used] = 1 / self._precisions
        mean[used] = warp.forward(self.runs.values[used]) - self._dual[self._used] * variance[used]
        others = np.setdiff1d(numbers, used)
        mean[others] = self.warped_mean_at(self.runs.points[others])
        # The runs beyond the basis may be very many, and are much alike in their variance.
        sample = others[thinned(len(others), _MOST_LEARNT)]
        variance[others] = self.spread**2
        variance[sample] = self.warped_variance_at(self.runs.points[sample])
        variance[sample] += self.parameters.noise / self.runs.weights[sample]
        stretch = warp.stretch(mean[numbers], self.spread)
        return warp.mean(mean[numbers], self.spread), stretch**2 * variance[numbers] + 1e-60

    @cached_property
    def _left_out(self) -> tuple[Array, Array]:
        mean, variance = np.full((2, len(self.runs.values)), np.nan)
        mean[self._judged], variance[self._judged] = self._left_out_of(self._judged)
        return mean, variance

    def left_out(self) -> tuple[Array, Array]:
        """Return the mean and variance of each measurement, as the others predict it, or NaN."""
        return self._left_out

    def variance(self, rows: Array) -> Array:
        """Return the posterior variance of entries, without their noise."""
        return self.moments_at(self.points_of(rows))[1]

    def noise_variance(self, rows: Array) -> Array:
        """Return the noise variance of measurements of weight 1."""
        return self.moments_at(self.points_of(rows))[2]

    def covariance(self, rows: Array) -> Array:
        """Return the posterior covariance of entries, up to their scales."""
        return self.covariance_at(self.points_of(rows))


def _largest_exact(as_tensor: bool) -> int:
    """Return the size up to which the tensor is exact. One that is always needed must be quick."""
    return SMALL_GRID if as_tensor else MODEST_SIZE


def _blocks(count: int, width: int) -> list[slice]:
    step = max(_BLOCK_SIZE // max(width, 1), 16)
    return [slice(start, start + step) for start in range(0, count, step)]
