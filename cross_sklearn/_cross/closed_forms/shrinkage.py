"""The completion for ``lambda_multiplier="auto"``: shrink each joint, where the paper truncates it.

The fibers of a mode are taken as draws from a Gaussian process over its index, with the covariance

    K = A·Aᵀ + w·T + α·I.

A is the arm, T is the stationary covariance that has the arm's own autocorrelation, and α is white
noise. The expanding matrix is that of kriging from the body's indices Ω, R = K[:, Ω]·K[Ω, Ω]⁻¹.
With w = 0 that is ridge regression of the arm on the joint, and with α = 0 too it is Algorithm 1.
Each pair (w, α) of a grid is weighted by how well it predicts the slices of the body and the fibers
of the arm when these are left out one at a time, which has a closed form.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft

from ..._base.rows import thinned
from ..._base.types import Array
from ..._tensor.algebra import mode_product, multi_product, project, unfold
from ..._tensor.spectra import RANK_TOLERANCE
from ..._tensor.tucker import TuckerTensor
from ..sampling.blocks import Blocks

_WEIGHTS = np.array([0, 0.03, 0.3, 3])  # w, at which T has as much variance as the arm if it is 1
_STEPS = np.linspace(0, 1, 11)  # of log α, from below the joint's spectrum to above it
_MOST_EVIDENCE = 10  # fibers that count as independent. All of them share their slices
_SAMPLE = 32  # fibers, and indices outside the body, that leaving out fibers looks at
_TINY = 1e-100


@dataclass(frozen=True, eq=False)
class Kriging:
    """The result for one mode.

    ``expanding`` predicts all slices from the body's, and ``leaving_out`` each of those from the
    others. ``fiber_error`` is the mean squared error on fibers that were left out. The best single
    covariance has w = ``weight`` and α = ``ridge``, a fraction of the arm's variance.
    """

    expanding: Array
    leaving_out: Array
    fiber_error: float = 0.0
    weight: float = 0.0
    ridge: float = 0.0


@dataclass(frozen=True, eq=False)
class ShrunkFit:
    """The completion, the mean squared error to expect off the cross, and the tensor's variance.

    Those two cannot be told from 0 under ``rounding``.
    """

    tensor: TuckerTensor
    error: float
    variance: float
    rounding: float

    def score(self, apart: float = 0.0) -> float:
        """Return the R² to expect of a completion that is so far from this one, in the norm."""
        error = self.error + apart * (apart / math.prod(map(float, self.tensor.shape)))
        is_rounding = error <= self.rounding  # all that a constant tensor has
        return 1.0 if is_rounding else 1 - error / self.variance


def solve_shrunk(blocks: Blocks) -> ShrunkFit:
    """Complete blocks that have no gaps."""
    centre = 0.0 if blocks.projected else _centre(blocks)
    body, modes, factors = blocks.body - centre, [], []
    for mode, arm in enumerate(arm - centre for arm in blocks.arms):
        joint, spare = blocks.restrict(mode, arm), blocks.off_fibers(mode, unfold(body, mode))
        modes.append(krige(arm, joint, None if blocks.projected else blocks.rows[mode], spare))
        factors.append(blocks.embed(mode, modes[-1].expanding, np.eye(len(joint))))
    if centre:
        tensor = _plus_constant(body, factors, centre)
    else:
        bases = [vectors for vectors, _ in blocks.spectra()[: body.ndim]]
        tensor = TuckerTensor(project(body, bases), list(map(np.matmul, factors, bases)))
    error = _expected_error(body, modes, blocks.projected)
    if blocks.projected:  # whose columns need not have length 1
        error /= math.prod(np.sum(matrix**2) / matrix.shape[1] or 1 for matrix in blocks.rows)
    rounding = 1e-14 * float(np.vdot(body, body)) / body.size + _TINY
    return ShrunkFit(tensor, error, _variance(body, factors) + error + _TINY, rounding)


def _centre(blocks: Blocks) -> float:
    """Return the constant to shrink towards: that without which the blocks are nearest a low rank.

    Taking c from each entry of a matrix multiplies the product of its squared singular values by
    (1 − b·c)² + a·c². The minima of these parabolas are averaged, by how sharp they are.
    """
    total = precision = 0.0
    for matrix, (left, values) in zip(blocks.matrices(), blocks.spectra(), strict=True):
        if len(values) < min(matrix.shape):
            return 0.0  # the rank is exact as it is
        down, across = left.sum(axis=0), left.T @ matrix.sum(axis=1) / values
        if len(matrix) > matrix.shape[1]:
            rest, weights = 1 - left @ down, across / values
        else:
            rest, weights = 1 - left @ (across / values) @ matrix, down / values
        a, b = (rest @ rest) * (weights @ weights), down @ (across / values)
        sharpness = (
            max(len(rest) - len(values) - 1, 0) * (b * b + a) / (a + _TINY * b * b + _TINY**2)
        )
        total, precision = total + sharpness * b, precision + sharpness * (b * b + a)
    return float(total / precision if precision else blocks.body.mean())


def krige(arm: Array, joint: Array, indices: Array | None, spare: Array) -> Kriging:
    """Average the kriging of one mode over the grid of covariances.

    ``indices`` are those of the body's slices, or None for projections, which get no T. ``spare``
    holds the entries of those slices that lie on no fiber, one row for each slice.
    """
    count, unit = len(joint), math.sqrt(np.vdot(arm, arm) / len(arm)) or 1.0
    if count == len(arm) and indices is not None:
        return Kriging(np.eye(count), np.eye(count))
    arm = arm / unit
    # All is done in the basis of the joint's left singular vectors. There A·Aᵀ is diagonal on Ω,
    # so that squaring it loses none of the weak directions.
    left, values, right = np.linalg.svd(joint / unit, full_matrices=count > arm.shape[1])
    values = values[values > RANK_TOLERANCE * values[0]]
    rotated = np.zeros(joint.shape)
    rotated[: len(values)] = values[:, None] * right[: len(values)]
    sample, within, rows = arm @ rotated.T, np.diag((rotated**2).sum(axis=1)), np.arange(len(arm))
    if indices is None:
        weights, smooth, prior = np.zeros((1, 1, 1)), 0 * sample, 0 * within
    else:
        weights, smooth = _WEIGHTS[:, None, None], stationary(arm, rows, indices) @ left
        prior, rows = left.T @ smooth[indices], np.delete(rows, indices)
    spectra, turns = np.linalg.eigh(within + weights * prior)
    ridges = _ridges(values)
    inverses = 1 / (np.maximum(spectra, 0)[:, None] + ridges[:, None])  # (w, α, direction)
    bases, back = left @ turns, turns.transpose(0, 2, 1)

    rows, fibers = rows[_sampled(len(rows))], _sampled(arm.shape[1])
    across = (sample[rows] + weights * smooth[rows]) @ turns
    fiber_errors = _fiber_errors(arm[rows][:, fibers], across, inverses, back @ rotated[:, fibers])
    spare = left.T @ spare / unit
    diagonals = inverses @ (bases**2).transpose(0, 2, 1)
    slice_errors = _slice_errors(bases, inverses, diagonals, back @ (spare @ spare.T) @ turns)

    losses = min(len(fibers), _MOST_EVIDENCE) * np.log(fiber_errors + _TINY)
    losses += min(spare.shape[1], _MOST_EVIDENCE) * np.log(slice_errors + _TINY)
    posterior = np.exp(losses.min() - losses)
    posterior /= posterior.sum()
    mixed = (turns * np.einsum("wa,wak->wk", posterior, inverses)[:, None]) @ bases.transpose(
        0, 2, 1
    )
    expanding = sample @ mixed.sum(axis=0) + smooth @ (weights * mixed).sum(axis=0)
    scaled = (posterior[..., None] / diagonals).transpose(0, 2, 1) @ inverses
    leaving_out = np.eye(count) - ((scaled * bases) @ bases.transpose(0, 2, 1)).sum(axis=0)
    w, a = divmod(int(posterior.argmax()), len(ridges))
    error = float(np.vdot(posterior, fiber_errors)) * unit**2
    return Kriging(expanding, leaving_out, error, float(_WEIGHTS[w]), float(ridges[a]))


def covariance(arm: Array, rows: Array, found: Kriging) -> Array:
    """Return the best single K between some indices, in the arm's own units."""
    matrix = arm[rows] @ arm[rows].T + found.weight * stationary(arm, rows, rows)
    # The floor keeps it definite in floating point.
    noise = max(found.ridge * np.vdot(arm, arm) / len(arm), 1e-9 * matrix.diagonal().max())
    return matrix + noise * np.eye(len(rows))


def stationary(arm: Array, rows: Array, columns: Array) -> Array:
    """Return T between two lists of indices: the mean of A·Aᵀ over all pairs at each distance.

    It holds smoothness and cycles alike, and in a mode without an order little but a constant. Each
    index has a scale of its own, half way in variance between the arm's there and its mean.
    """
    variances = (arm**2).sum(axis=1)
    scales = np.sqrt(variances + (variances.sum() / len(arm) or 1.0))
    length = scipy.fft.next_fast_len(2 * len(arm), real=True)
    waves = np.fft.rfft(arm.T / scales, length)
    by_lag = np.fft.irfft((np.abs(waves) ** 2).sum(axis=0), length) / len(arm)
    return by_lag[np.abs(rows[:, None] - columns)] * scales[rows, None] * scales[columns]


@lru_cache
def _sampled(count: int) -> Array:
    return thinned(count, _SAMPLE)


def _ridges(values: Array) -> Array:
    """Return the grid of α for a joint's singular values. The first stands for no ridge at all."""
    low, high = (values[-1] ** 2 / 10, 3 * values[0] ** 2) if len(values) else (1.0, 1.0)
    return np.concatenate([[1e-15 * low], low * (high / low) ** _STEPS]) + _TINY


def _slice_errors(bases: Array, inverses: Array, diagonals: Array, gram: Array) -> Array:
    """Return the squared error of the body's slices, each predicted from the others.

    With P = K[Ω, Ω]⁻¹, the residual of slice i is (P·body)_i / P_ii. ``gram`` is body·bodyᵀ in the
    ``bases`` of P, whose eigenvalues are ``inverses``.
    """
    halves = bases[:, None] * inverses[:, :, None] / diagonals[..., None]
    turned = halves.reshape(len(gram), -1, gram.shape[-1]) @ gram
    return np.abs(np.einsum("waij,waij->wa", turned.reshape(halves.shape), halves))


def _fiber_errors(fibers: Array, across: Array, inverses: Array, joint: Array) -> Array:
    """Return the mean squared error of fibers outside the body, each left out of A in turn.

    As in ridge regression, that is its residual over one minus its leverage.
    """
    misfit = across[:, None] @ (inverses[..., None] * joint[:, None])
    misfit -= fibers
    slack = 1 - inverses @ joint**2
    errors = np.einsum("waij,waij->waj", misfit, misfit) / np.maximum(slack, 1e-9) ** 2
    # Where the slack is lost to rounding, the fiber counts as badly as under any other candidate.
    if (lost := slack < 1e-9).any():
        errors = np.where(lost, np.where(lost, 0, errors).max(axis=(0, 1)), errors)
    return errors.sum(axis=2) / fibers.size


def _expected_error(body: Array, modes: Sequence[Kriging], projected: bool) -> float:
    """Return the mean squared error at an entry off the cross.

    In each mode its index lies outside the body with some chance, and leaving out that index of the
    body imitates it. That is too hopeful where most lines of the body are fibers, as in a matrix.
    So the error is never put below that of the fibers which were left out.
    """
    first, second, inside, least = [], [], 1.0, 0.0
    for found in modes:
        length, count = found.expanding.shape
        fraction = 0.0 if projected and count < length else count / length
        kept, left_out = fraction * np.eye(count), (1 - fraction) * found.leaving_out
        first.append(kept + left_out)
        second.append(kept + found.leaving_out.T @ left_out)
        inside, least = inside * fraction, max(least, (1 - fraction) * found.fiber_error)
    squares = np.vdot(body, multi_product(body, second) - 2 * multi_product(body, first) + body)
    return max(float(squares) / body.size / (1 - inside or 1), least)


def _plus_constant(core: Array, factors: list[Array], constant: float) -> TuckerTensor:
    """Return a Tucker tensor plus a constant, which takes one more component in each mode."""
    wider = np.zeros([count + 1 for count in core.shape])
    wider[tuple(map(slice, core.shape))], wider.flat[-1] = core, constant
    factors = [np.column_stack([factor, np.ones(len(factor))]) for factor in factors]
    for mode, factor in enumerate(factors):
        if factor.shape[1] > len(factor):  # no rank passes the length of its mode
            wider, factors[mode] = mode_product(wider, factor, mode), np.eye(len(factor))
    return TuckerTensor(wider, factors)


def _variance(core: Array, factors: Sequence[Array]) -> float:
    """Return the variance of all entries of a Tucker tensor."""
    mean = multi_product(core, [f.sum(axis=0, keepdims=True) / len(f) for f in factors]).item()
    square = np.vdot(core, multi_product(core, [f.T @ f / len(f) for f in factors]))
    return max(float(square) - mean**2, 0.0)
