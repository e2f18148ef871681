"""The Gaussian process of one window, about a prior mean that all windows share.

A pilot window learns its covariances from the start. Every other window begins with those of the
pilot that it is most like, and goes on learning only while that promises to predict it better.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..._base.rows import thinned
from ..._base.types import Array
from ..._models.base import Task
from ..._models.gaussian_process.covariances import Covariance, carried_over
from ..._models.gaussian_process.grid_solver import GridSolution
from ..._models.gaussian_process.model import GaussianProcess, initial_model, resumed_model
from ..._statistics.entries import Entries, Positions, dense_entries
from ..._statistics.outliers import has_piles
from ..._statistics.scale import Scale, robust_rms
from ..._statistics.splitters import shaped_like_gaps
from ..._tensor.windows import Box, corner_of
from ..review import Suspects
from .prior import Prior

_SAMPLE = 20_000  # values that fix a size to a fraction of a percent
_FEWEST_PAIRS = 100  # of known neighbours, which give their mean difference to a tenth
_WORTH_A_STEP = 0.01  # of log-likelihood for each entry, which is about 1% of the error
_UNLIKE = 0.1  # from this gain on, a start from the pilot ends worse than none
_EFFORT = 2  # of the last solve, where a whole array has 4. Its broad components are slower
_DRAWS = 12  # half as many as for a whole array, since each costs as much as filling the window


@dataclass(frozen=True, eq=False)
class Window:
    """The known ``entries`` of a box, less their ``prior_mean``, on the scale of the prior.

    ``looks`` holds the logarithms of their size, and of the difference between neighbours.
    """

    prior: Prior
    box: Box
    prior_mean: Array
    entries: Entries
    looks: Array

    @classmethod
    def of(cls, prior: Prior, values: Array, box: Box, positions: Positions) -> "Window":
        """Subtract the prior mean, or the median if that is the nearer and every slice has data.

        Values that pile up, as dry days do, get the median too, so that they stay equal.
        """
        entries, mean = dense_entries(values, positions), prior.mean[box]
        z = prior.scale.forward(entries.rows + corner_of(box), entries.values)
        residuals, middle = z - mean.ravel()[entries.keys], np.median(z[thinned(len(z), _SAMPLE)])
        is_covered = all(entries.slice_sums(entries.weights, t).all() for t in range(values.ndim))
        is_nearer = is_covered and np.abs(z - middle).sum() < np.abs(residuals).sum()
        if is_nearer or has_piles(entries):
            mean, residuals = np.full(values.shape, middle), z - middle
        entries = replace(entries, values=residuals)
        size = robust_rms(residuals[thinned(len(z), _SAMPLE)])[0]
        return cls(prior, box, mean, entries, np.log([size, _roughness(entries) or size]))

    @property
    def scale(self) -> Scale:
        """The unit in which the Gaussian process sees the entries."""
        return Scale.single(math.exp(self.looks[1]))

    def moments(self, model: GaussianProcess, keys: Array, needs_variance: bool) -> Array:
        """Return the mean and variance of measurements, at places counted in C order."""
        rows = np.column_stack(np.unravel_index(keys, self.prior_mean.shape))
        unit, noise = model.scale.unit, model.noise_at(rows)
        z = (self.prior_mean + unit * model.solution.mean()[0]).ravel()[keys]
        variance = np.zeros(len(keys))
        if needs_variance:
            assert isinstance(model.solution, GridSolution)
            variance = unit**2 * (model.solution.spread(_DRAWS)[0].ravel()[keys] + noise)
        rows, scale = rows + corner_of(self.box), self.prior.scale
        mean = scale.backward(rows, z)
        return np.array([mean, scale.variance_backward(rows, mean, variance)])

    def suspects(self, model: GaussianProcess, values: Array) -> Suspects:
        """Return the entries that the model set aside."""
        if not (found := model.outliers).any():
            return Suspects.none(values.ndim)
        keys, rows = self.entries.keys[found], self.entries.rows[found] + corner_of(self.box)
        z = self.prior_mean.ravel()[keys] + model.left_out()[0][found]
        return Suspects.of(rows, values.ravel()[keys], self.prior.scale.backward(rows, z))


def _roughness(entries: Entries) -> float:
    """Return the size of the difference between known neighbours, or 0 if those are too few."""
    dense = np.full(entries.shape, np.nan, np.float32)
    dense.ravel()[entries.keys] = np.clip(entries.values, -1e30, 1e30)
    steps = np.concatenate([np.diff(dense, axis=mode).ravel() for mode in range(dense.ndim)])
    steps = steps[~np.isnan(steps)]
    if len(steps) < _FEWEST_PAIRS or not steps.any():
        return 0.0
    return float(robust_rms(steps[thinned(len(steps), _SAMPLE)].astype(float))[0])


@dataclass(frozen=True, eq=False)
class Pilot:
    """What one window has learnt, and the factor on its variances that held-out entries ask for."""

    looks: Array
    covariances: Sequence[Covariance]
    noise_factors: Sequence[Array]
    calibration: float


def learn_pilot(
    window: Window, values: Array, is_cut: Sequence[bool], needs_variance: bool, share: float
) -> tuple[Pilot, Array, Array, Suspects]:
    """Take a share of the steps of learning, without some entries shaped like the gaps.

    Also return the rows of those, their predictions, and the window's outliers.
    """
    task = Task(window.entries, shaped_like_gaps(window.entries))
    model = (
        initial_model(task.training, window.scale, GridSolution)
        .learnt(share, may_settle=False)
        .finished(_EFFORT)
    )
    keys = window.entries.keys[task.scored]
    mean, variance = window.moments(model, keys, needs_variance)
    calibration = 1.0
    if needs_variance and len(keys):
        ratios = (values.ravel()[keys] - mean) ** 2 / (variance + 1e-200)
        calibration = float(np.quantile(ratios, 0.95)) / ndtri(0.975) ** 2
    # Where a mode is cut, the next window has other indices. Only what holds for all carries over.
    parts = list(zip(model.covariances, model.noise_factors, is_cut, strict=True))
    covariances = [carried_over(covariance, cut) for covariance, _, cut in parts]
    noise = [np.full(len(f), np.exp(np.log(f).mean())) if cut else f for _, f, cut in parts]
    rows = window.entries.rows[task.scored] + corner_of(window.box)
    return (
        Pilot(window.looks, covariances, noise, calibration),
        rows,
        mean,
        window.suspects(model, values),
    )


def fit_window(
    window: Window, pilots: Sequence[Pilot], resume: bool
) -> tuple[GaussianProcess, float]:
    """Return a window's model and its calibration. Only with ``resume`` is a pilot a start."""
    pilot = min(pilots, key=lambda found: np.abs(found.looks - window.looks).sum(), default=None)
    calibration = 1.0 if pilot is None else pilot.calibration
    if pilot is not None and resume:
        model = resumed_model(window.entries, window.scale, pilot.covariances, pilot.noise_factors)
        if model.promised_gain < _UNLIKE:
            model = model.stepped() if model.promised_gain > _WORTH_A_STEP else model
            return model.finished(_EFFORT), calibration
    return _learnt_alone(window), calibration


def _learnt_alone(window: Window) -> GaussianProcess:
    """Learn from no start for as long as held-out entries gain, and then take those in too."""
    task = Task(window.entries, shaped_like_gaps(window.entries))
    model = initial_model(task.training, window.scale, GridSolution).learnt()
    return model.reweighted(window.entries).without_outliers(1).finished(_EFFORT)
