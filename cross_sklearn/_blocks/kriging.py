"""A Gaussian process in closed form on a cross: in each mode, kriging from the body's slices.

The fibers of a mode are taken as draws from a Gaussian process over its index. Its covariance K is
that of the arm, plus a smoothness kernel, plus white noise α. The expanding matrix is then
K[:, Ω]·(K[Ω, Ω] + α)⁻¹. The weights are those with the least leave-one-out error.
"""

from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .._models import kernels
from .._sampling.blocks import Blocks
from .._tensor.algebra import unfold
from .._tensor.tucker import TuckerTensor

# The grids span all that double precision can tell apart. Weights are shares of the mean variance.
_RIDGES = 10.0 ** np.r_[-14:-7:2, -7:1.1:0.5]
_WEIGHTS = 10.0 ** np.arange(-4, 1.1)
_LENGTH_SCALES = (1.0, 4.0)  # of the smoothness kernel, in steps of the body
_BACKGROUND = 0.01  # the share of the smooth variance that an index keeps where the arm is zero
_FEW_SLICES = 8  # with no more than these, leaving out a slice changes the problem too much
_SAMPLE = 64  # fibers, and indices outside the body, that leaving out fibers looks at


@dataclass(frozen=True)
class KrigingWeights:
    """The weights of white noise and of smoothness, and the length scale of the latter."""

    ridge: float
    weight: float = 0.0
    length_scale: float = 1.0


def solve_kriging(blocks: Blocks) -> TuckerTensor:
    """Return the completion, whose core is the body itself."""
    factors = []
    for mode, arm in enumerate(blocks.arms):
        indices = None if blocks.projected else blocks.rows[mode]
        joint, spare = blocks.joint(mode), blocks.off_fibers(mode, unfold(blocks.body, mode))
        factor = expanding_matrix(arm, joint, indices, spare)
        factors.append(blocks.embed(mode, factor, np.eye(len(joint))))
    return TuckerTensor(blocks.body, factors)


def tune(arm: Array, joint: Array, indices: Array | None, spare: Array) -> KrigingWeights:
    """Return the covariance that best predicts what is left out.

    ``indices`` are the places of the body's slices, or None if they have none. ``spare`` holds the
    slices' entries that lie on no fiber. Each slice is predicted there from the others. Where that
    tells too little, as with few slices, each fiber is also predicted from the other fibers.
    """
    scale = _scale(joint)
    options, matrices = [(0.0, 1.0)], [joint @ joint.T / scale]
    if indices is not None and len(indices) > 2:
        for steps in _LENGTH_SCALES:
            length_scale = steps * len(arm) / len(indices)
            kernel = smoothness(arm, indices, indices, length_scale)
            options += [(float(weight), length_scale) for weight in _WEIGHTS]
            matrices += [matrices[0] + weight * kernel for weight in _WEIGHTS]
    values, vectors = np.linalg.eigh(np.array(matrices))
    inverses = 1 / (np.maximum(values, 0)[:, None, :] + _RIDGES[:, None])
    errors = np.ones(inverses.shape[:2])
    enough_spare = spare.shape[1] >= len(joint) > 2 and bool(spare.any())
    if enough_spare:
        errors *= _slice_errors(vectors, inverses, spare @ spare.T)
    if len(joint) <= _FEW_SLICES or not enough_spare:
        errors *= _fiber_errors(
            arm / scale**0.5, joint / scale**0.5, indices, options, vectors, inverses
        )
    best, ridge = np.unravel_index(errors.argmin(), errors.shape)
    return KrigingWeights(float(_RIDGES[ridge]), *options[best])


def expanding_matrix(arm: Array, joint: Array, indices: Array | None, spare: Array) -> Array:
    """Return the (p, m) matrix that predicts the slices outside the body from those in it."""
    if len(joint) == len(arm):
        return np.eye(len(arm))
    model, scale = tune(arm, joint, indices, spare), _scale(joint)
    across, within = arm @ joint.T / scale, joint @ joint.T / scale
    if model.weight and indices is not None:
        kernel = model.weight * smoothness(arm, np.arange(len(arm)), indices, model.length_scale)
        across, within = across + kernel, within + kernel[indices]
    values, vectors = np.linalg.eigh(within)
    return (across @ vectors / (np.maximum(values, 0) + model.ridge)) @ vectors.T


def covariance(arm: Array, rows: Array, indices: Array, model: KrigingWeights) -> Array:
    """Return K between ``rows``, in the arm's own units, for a model tuned on ``indices``."""
    prior = model.weight * smoothness(arm, rows, rows, model.length_scale)
    matrix = arm[rows] @ arm[rows].T + _scale(arm[indices]) * prior
    # The floor keeps it definite in floating point, also if the arm is zero at the indices.
    noise = max(model.ridge * _scale(arm[indices]), 1e-9 * matrix.diagonal().max())
    return matrix + noise * np.eye(len(rows))


def smoothness(arm: Array, rows: Array, columns: Array, length_scale: float) -> Array:
    """Return a Matérn-3/2 kernel between indices, scaled by how large the arm is at each."""
    energy = np.einsum("ij,ij->i", arm, arm)
    size = np.sqrt(energy / (energy.mean() or 1.0) + _BACKGROUND)
    return (
        kernels.correlations(kernels.matern, rows, columns, length_scale)
        * size[rows, None]
        * size[columns]
    )


def _scale(joint: Array) -> float:
    return max(float(np.einsum("ij,ij->", joint, joint)) / len(joint), 1e-100)


def _slice_errors(vectors: Array, inverses: Array, target: Array) -> Array:
    """Return Σ_i (P·G·P)_ii / P_ii², with P = (K + α)⁻¹, for each kernel K and ridge α."""
    errors = np.empty(inverses.shape[:2])
    for k, basis in enumerate(vectors):
        halves = basis * inverses[k, :, None, :]
        turned = halves.reshape(-1, len(basis)) @ (basis.T @ target @ basis)
        spread = np.einsum("aij,aij->ai", turned.reshape(halves.shape), halves)
        errors[k] = (np.abs(spread) / (inverses[k] @ (basis**2).T) ** 2).sum(axis=1)
    return errors


def _fiber_errors(
    arm: Array,
    joint: Array,
    indices: Array | None,
    options: list[tuple[float, float]],
    vectors: Array,
    inverses: Array,
) -> Array:
    """Return the squared error of each fiber left out in turn, for each kernel and ridge."""
    rows = np.arange(len(arm)) if indices is None else np.delete(np.arange(len(arm)), indices)
    rows, fibers = rows[:: -(-len(rows) // _SAMPLE)], slice(None, None, -(-arm.shape[1] // _SAMPLE))
    plain, errors = arm[rows] @ joint.T, np.empty(inverses.shape[:2])
    smooth = {}
    if indices is not None:
        for _, length_scale in options[1 :: len(_WEIGHTS)]:
            smooth[length_scale] = smoothness(arm, rows, indices, length_scale)
    for k, (weight, length_scale) in enumerate(options):
        across = plain + weight * smooth[length_scale] if weight else plain
        seen = vectors[k].T @ joint[:, fibers]
        misfit = arm[rows, fibers] - (across @ vectors[k]) @ (inverses[k, :, :, None] * seen)
        slack = 1 - inverses[k] @ seen**2  # one minus the leverage of each fiber
        squares = np.einsum("aij,aij->aj", misfit, misfit) / np.maximum(slack, 1e-9) ** 2
        # Where that is lost to rounding, so is the estimate.
        errors[k] = np.where(slack.min(axis=1) > 1e-9, squares.sum(axis=1), 1e100)
    return errors
