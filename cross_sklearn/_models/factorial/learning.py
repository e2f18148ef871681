"""Learning the kernel, the noise and the warp together, as their most probable values.

The objective is the marginal likelihood of the values, with the warp's Jacobian, times a prior on
the logarithm of each parameter. The prior has Student's tails, so that a few rows leave the
parameters near their typical values, and a formula without noise can take them far away.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse
from scipy.optimize import minimize

from ..._base.progress import advance
from ..._base.types import Array
from ..._statistics.solvers import inverse_root
from ..._statistics.warp import Warp
from .kernel import Factor, FactorialKernel, level_correlations, log_derivatives

# The centre and the scale of the prior on log s, log c, log noise, −log margins.
_SIZE, _CONSTANT, _NOISE, _BEND = (0.0, 1.0), (2.0, 1.0), (-2.5, 1.5), (1.0, 1.0)
_MAIN_SCALE = 1.5  # of the prior on log v_t. That on each log θ has a scale of 1
_FREEDOM = 8.0  # of that prior
_LEAST_MARGIN = 0.02  # or the likelihood of values that tie at an end would grow without limit
_MOST_EVALUATIONS = 60
_STEP = 1e-5  # of the finite differences in the warp's two parameters


@dataclass(frozen=True, eq=False)
class Sample:
    """Runs as points, with their values and weights."""

    points: Array
    values: Array
    weights: Array

    def __getitem__(self, key: Array) -> "Sample":
        return Sample(self.points[key], self.values[key], self.weights[key])


@dataclass(frozen=True, eq=False)
class Parameters:
    """What is learnt. ``noise`` is a variance of warped values, and ``logs`` holds all of it.

    ``loss`` is minus their log posterior probability.
    """

    kernel: FactorialKernel
    warp: Warp
    noise: float
    logs: Array
    loss: float = 0.0


def learn(
    factors: Sequence[Factor], sample: Sample, warped: bool, start: Array | None = None
) -> Parameters:
    """Return the most probable parameters. The warp stays linear unless ``warped``."""
    objective = _Objective(factors, sample, warped)
    found = minimize(
        objective,
        objective.centres if start is None else start,
        jac=True,
        callback=lambda logs: advance(2 / _MOST_EVALUATIONS),
        method="L-BFGS-B",
        bounds=[(-27, 12)] * (len(objective.centres) - 2) + [(-7, 7)] * 2,
        options={"maxfun": _MOST_EVALUATIONS, "ftol": 2e-4, "maxcor": 20},
    )
    return replace(objective.parameters(found.x), loss=found.fun)


class _Objective:
    """Minus the log posterior, and its gradient, as a function of the parameters' logarithms."""

    def __init__(self, factors: Sequence[Factor], sample: Sample, warped: bool) -> None:
        self._factors, self._sample, self._warped = factors, sample, warped
        distinct = [np.unique(column, return_inverse=True) for column in sample.points.T]
        self._codes = [codes for _, codes in distinct]
        self._separations = [
            f.separations(x, x) for f, (x, _) in zip(factors, distinct, strict=True)
        ]
        count = len(sample.values)
        self._members = [
            scipy.sparse.csr_array((np.ones(count), (codes, np.arange(count))))
            for codes in self._codes
        ]
        priors = [(centre, 1.0) for factor in factors for centre in factor.prior]
        priors += [
            _SIZE,
            _CONSTANT,
            *((f.main, _MAIN_SCALE) for f in factors),
            _NOISE,
            _BEND,
            _BEND,
        ]
        self.centres, self._scales = np.transpose(priors)

    def parameters(self, logs: Array) -> Parameters:
        """Unpack the logarithms."""
        *thetas, rest = np.split(np.exp(logs), np.cumsum([len(f.prior) for f in self._factors]))
        kernel = FactorialKernel(self._factors, thetas, rest[0], rest[1], rest[2:-3])
        margins = tuple(_LEAST_MARGIN + 1 / rest[-2:]) if self._warped else None
        return Parameters(kernel, Warp.of(self._sample.values, margins), rest[-3], logs)

    def __call__(self, logs: Array) -> tuple[float, Array]:
        found = self.parameters(logs)
        kernel, noise = found.kernel, found.noise / self._sample.weights
        warped, jacobian = self._warping(found)
        tables = list(map(level_correlations, kernel.thetas, self._separations))
        first, second = kernel.products(tables, self._codes, self._codes)
        whitening = inverse_root(first + second, noise)
        white = whitening @ warped
        loss = white @ white / 2 - np.log(whitening.diagonal()).sum() - jacobian

        # The derivative of the loss in the covariance is (C⁻¹ − α·αᵀ) / 2, with α = C⁻¹·z.
        dual = white @ whitening
        slope = (whitening.T @ whitening - np.outer(dual, dual)) / 2
        first *= slope
        second *= slope
        gradient, of_mains = [], []
        for mode, (table, members) in enumerate(zip(tables, self._members, strict=True)):
            fraction = 1 - 1 / (1 + kernel.mains[mode] / kernel.constant * table)
            main = fraction * (members @ (members @ second).T)
            both = main + members @ (members @ first).T
            derivatives = log_derivatives(kernel.thetas[mode], self._separations[mode])
            gradient += [np.vdot(both, derivative) for derivative in derivatives]
            of_mains.append(main.sum())
        of_noise = slope.diagonal() @ noise
        gradient += [first.sum(), second.sum() - sum(of_mains), *of_mains, of_noise]
        for step in _STEP * np.eye(2, len(logs), len(logs) - 2):
            z, total = self._warping(self.parameters(logs + step))
            change = dual @ (z - warped) - total + jacobian
            gradient.append(change / _STEP)

        off = (logs - self.centres) / self._scales
        loss += (_FREEDOM + 1) / 2 * np.log1p(off**2 / _FREEDOM).sum()
        return loss, gradient + (_FREEDOM + 1) * off / (_FREEDOM + off**2) / self._scales

    def _warping(self, found: Parameters) -> tuple[Array, float]:
        """Return the warped values, and the logarithm of the Jacobian."""
        values, warp = self._sample.values, found.warp
        jacobian = float(np.log(warp.slope(values) * warp.width).sum())
        return warp.forward(values), jacobian
