"""The Gaussian process of one window, about a prior mean that all windows share.

A pilot window learns its covariances from the start. Every other window begins with those of the
pilot that it is most like, and goes on learning only while that promises to predict it better.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._base.rows import thinned
from ..._base.types import Array
from ..._models.base import Task
from ..._models.gaussian_process.covariances import Covariance, carried_over
from ..._models.gaussian_process.grid_solver import GridSolution
from ..._models.gaussian_process.model import GaussianProcess, initial_model, resumed_model
from ..._statistics.axes import Positions
from ..._statistics.calibration import Calibration
from ..._statistics.candidate_scales import QUANTILE_SAMPLE, robust_rms
from ..._statistics.entries import Entries, dense_entries
from ..._statistics.outliers import has_piles
from ..._statistics.scale import Scale
from ..._statistics.splitters import like_gaps
from ..._tensor.windows import Box, corner_of
from ..review import Suspects
from .prior import Prior

_FEWEST_PAIRS = 100  # of known neighbours, which give their mean difference to a tenth
_WORTH_A_STEP = 0.01  # of log-likelihood for each entry, which is about 1% of the error
_UNLIKE = 0.1  # from this gain on, a start from the pilot ends worse than none
#: That of the last solve, where a whole array has 4. Its broad components are slower.
EFFORT = 2


@dataclass(frozen=True, eq=False)
class Window:
    """The known ``entries`` of a box, less their ``prior_mean``, on the scale of the prior.

    ``profile`` holds the logarithms of their size, and of the difference between neighbours.
    """

    prior: Prior
    box: Box
    prior_mean: Array
    entries: Entries
    profile: Array

    @classmethod
    def of(cls, prior: Prior, values: Array, box: Box, positions: Positions) -> "Window":
        """Subtract the prior mean, or the median if that is the nearer and every slice has data.

        Values that pile up, as dry days do, get the median too, so that they stay equal.
        """
        entries, mean = dense_entries(values, positions), prior.mean[box]
        z = prior.scale.at(entries.rows + corner_of(box)).forward(entries.values)
        residuals = z - mean.ravel()[entries.keys]
        middle = np.median(z[thinned(len(z), QUANTILE_SAMPLE)])
        is_covered = all(entries.slice_sums(entries.weights, t).all() for t in range(values.ndim))
        is_nearer = is_covered and np.abs(z - middle).sum() < np.abs(residuals).sum()
        if is_nearer or has_piles(entries):
            mean, residuals = np.full(values.shape, middle), z - middle
        entries = replace(entries, values=residuals)
        size = robust_rms(residuals[thinned(len(z), QUANTILE_SAMPLE)])[0]
        return cls(prior, box, mean, entries, np.log([size, _roughness(entries) or size]))

    @property
    def scale(self) -> Scale:
        """The unit in which the Gaussian process sees the entries."""
        return Scale.single(math.exp(self.profile[1]))

    def moments(self, model: GaussianProcess, keys: Array, needs_variance: bool) -> Array:
        """Return the mean and variance of measurements, at places counted in C order."""
        rows = np.column_stack(np.unravel_index(keys, self.prior_mean.shape))
        unit, noise = model.scale.unit, model.noise_at(rows)
        z = (self.prior_mean + unit * model.solution.mean()[0]).ravel()[keys]
        variance = np.zeros(len(keys))
        if needs_variance:
            assert isinstance(model.solution, GridSolution)
            variance = unit**2 * (model.solution.variances[keys] + noise)
        return np.array(
            self.prior.scale.at(rows + corner_of(self.box)).moments_backward(z, variance)
        )

    def suspects(self, model: GaussianProcess, values: Array, unit: float) -> Suspects:
        """Return the entries that the model set aside. It saw these ``values`` over ``unit``."""
        found = model.outliers
        keys, rows = self.entries.keys[found], self.entries.rows[found] + corner_of(self.box)
        z = self.prior_mean.ravel()[keys] + model.leave_one_out()[0][found]
        return Suspects.of(rows, values.ravel()[keys], unit * self.prior.scale.at(rows).backward(z))


def _roughness(entries: Entries) -> float:
    """Return the size of the difference between known neighbours, or 0 if those are too few."""
    dense = np.full(entries.shape, np.nan, np.float32)
    dense.ravel()[entries.keys] = np.clip(entries.values, -1e30, 1e30)
    steps = np.concatenate([np.diff(dense, axis=mode).ravel() for mode in range(dense.ndim)])
    steps = steps[~np.isnan(steps)]
    if len(steps) < _FEWEST_PAIRS or not steps.any():
        return 0.0
    return float(robust_rms(steps[thinned(len(steps), QUANTILE_SAMPLE)].astype(float))[0])


@dataclass(frozen=True, eq=False)
class Pilot:
    """What one window has learnt, and the calibration that its held-out entries ask for."""

    profile: Array
    covariances: Sequence[Covariance]
    noise_factors: Sequence[Array]
    calibration: Calibration

    @classmethod
    def of(
        cls,
        window: Window,
        model: GaussianProcess,
        is_cut: Sequence[bool],
        calibration: Calibration,
    ) -> "Pilot":
        """Keep what holds for other windows too, which have other indices where a mode is cut."""
        covariances = list(map(carried_over, model.covariances, is_cut))
        pairs = zip(model.noise_factors, is_cut, strict=True)
        noise = [np.full(len(f), np.exp(np.log(f).mean())) if cut else f for f, cut in pairs]
        return cls(window.profile, covariances, noise, calibration)


def learn_alone(
    window: Window, fraction: float = 1.0, may_settle: bool = True
) -> tuple[GaussianProcess, Array]:
    """Take a fraction of the steps of learning, from no start and without some entries.

    Those are shaped like the gaps, and their numbers are returned too.
    """
    task = Task(window.entries, next(like_gaps(window.entries)).held_out)
    model = initial_model(task.training, window.scale, GridSolution)
    return model.learnt(fraction, may_settle), task.scored


def fit_window(window: Window, pilot: Pilot | None) -> GaussianProcess:
    """Return a window's model. It starts from a pilot, unless it proves too unlike that."""
    if pilot is not None:
        model = resumed_model(window.entries, window.scale, pilot.covariances, pilot.noise_factors)
        if model.promised_gain < _UNLIKE:
            return (model.stepped() if model.promised_gain > _WORTH_A_STEP else model).finished(
                EFFORT
            )
    return learn_alone(window)[0].reweighted(window.entries).without_outliers(1).finished(EFFORT)
