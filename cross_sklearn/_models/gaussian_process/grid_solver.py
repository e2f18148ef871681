"""The Gaussian process solved on the whole grid, by conjugate gradients in single precision.

With K_t = L_t·L_tᵀ the tensor is a standard normal core times the L_t. The posterior mean of the
core solves (I + Lᵀ·W·L)·u = Lᵀ·W·y, where W holds the inverse noise variances and is zero at gaps.
If W were a product over the modes that system would be diagonal, which gives the preconditioner.
It takes every broad component for well measured, so alone it would fill a wide gap last. A power of
it below 1 puts those components first. Where single fibers are missing, a Jacobi step is added.
"""

import functools
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import islice

import numpy as np

from ..._base.progress import counted
from ..._base.rows import row_keys
from ..._base.types import Array
from ..._statistics.candidate_scales import robust_rms
from ..._statistics.draws import Draws, shrunk_variances
from ..._statistics.entries import Entries
from ..._statistics.solvers import conjugate_gradients
from ..._tensor.algebra import unfold
from .covariances import Covariance, Free, Stationary, cosines

_SINGLE = np.float32
_TOLERANCE = 2e-4  # of the posterior variance: an iteration that gains less is the last
#: The powers of the preconditioner in turn, each with its most iterations in one step of learning.
#: The next step goes on from there.
_ROUNDS = ((0.7, 4), (0.95, 12))
# A smaller grid gets more iterations in proportion, up to 12 times as many, and so takes as long.
_FULL_PACE = 60_000
_DRAWS, _DRAW_EFFORT = 6, 2  # for the variances


class GridSystem:
    """The equations under given covariances and inverse noise variances."""

    def __init__(
        self, entries: Entries, covariances: Sequence[Covariance], precisions: Array
    ) -> None:
        self.covariances, self.weights = covariances, entries.spread(precisions, _SINGLE)
        self._roots = [
            _single(k.root if isinstance(k, Free) else k.values**0.5) for k in covariances
        ]
        level = precisions.sum() / np.prod([covariance.weights.sum() for covariance in covariances])
        self._gains = 1 / (1 + _SINGLE(level) * _outer([_single(k.values) for k in covariances]))
        self._enough = _TOLERANCE * (self._gains.size - float(self._gains.sum(dtype=float)) + 1)
        self._jacobi = _jacobi(covariances, self.weights)

    def expand(self, core: Array, buffers: list[Array] | None = None) -> Array:
        """Apply L."""
        return _times(core, self._roots, after=True, buffers=buffers)

    def _project(self, tensor: Array, buffers: list[Array]) -> Array:
        return _times(tensor, [root.T for root in self._roots], before=True, buffers=buffers)

    def _precondition(self, gains: Array, out: Array, residual: Array) -> Array:
        np.multiply(gains, residual, out=out)
        if self._jacobi is not None:
            maps, scales, mode = self._jacobi
            weighted = _times(residual, [m.T for m in maps], after=True, plain=mode)
            out += _times(scales * weighted, maps, before=True, plain=mode)
        return out

    def solve(self, core: Array, prior: Array | float, weighted: Array, effort: int) -> Array:
        """Improve the solution of (I + Lᵀ·W·L)·core = prior + Lᵀ·weighted."""
        core = core.copy()
        # Iterations allocate nothing. Under some allocators, new pages cost more than the products.
        buffers = [np.empty(core.shape, _SINGLE) for _ in range(2)]
        misfit = self.expand(core, buffers)
        np.subtract(weighted, np.multiply(self.weights, misfit, out=misfit), out=misfit)
        residual = self._project(misfit, buffers) - core
        residual += prior

        def multiply(direction: Array) -> Array:
            image = self.expand(direction, buffers)
            image = self._project(np.multiply(image, self.weights, out=image), buffers)
            return np.add(image, direction, out=image)

        for power, iterations in _ROUNDS:
            precondition, falls = partial(self._precondition, self._gains**power, buffers[0]), []
            steps = conjugate_gradients(core, residual, multiply, precondition, 1e-6 * self._enough)
            for fall in islice(steps, iterations * effort):
                falls.append(fall)
                if max(falls[-3:]) < self._enough / effort:
                    break
        return core

    def approximate_variance(self) -> Array:
        """Return the posterior variance of every entry, as if W were a product."""
        squares = [root**2 for root in self._roots]
        variance = self._gains
        for mode, covariance in enumerate(self.covariances):
            if isinstance(covariance, Stationary):  # every index has the mean over the frequencies
                shape = [-1 if t == mode else 1 for t in range(variance.ndim)]
                variance = np.mean(variance * squares[mode].reshape(shape), mode, keepdims=True)
                squares[mode] = np.ones(1, _SINGLE)
        return np.broadcast_to(_times(variance, squares), self._gains.shape)


class GridSolution:
    """The posterior for the data, and for a draw from the model that shows what to expect."""

    least_noise = 1e-6  # single precision resolves no less

    def __init__(
        self,
        entries: Entries,
        covariances: Sequence[Covariance],
        precisions: Array,
        last: "GridSolution | Array | None" = None,
        effort: int = 1,
    ) -> None:
        """Start from the last solution, from a guess of the tensor, or from zero."""
        self._entries, self._precisions = entries, precisions
        self._system = system = GridSystem(entries, covariances, precisions)
        if isinstance(last, GridSolution):
            core, error, self._draw = last._carried_to(covariances)
            self._draw_noise: Array = last._draw_noise
        else:
            self._draw, self._draw_noise = self._standard_normal(np.random.default_rng(0))
            core, error = np.zeros_like(self._draw), self._draw
            if last is not None:
                whiteners = [_whitener(covariance) for covariance in covariances]
                core, error = _times(_single(last), whiteners, before=True), core
        weighted = entries.spread(precisions * entries.values, _SINGLE)
        self._pace = int(np.clip(_FULL_PACE / entries.size, 1, 12))
        self._core = system.solve(core, 0, weighted, effort * self._pace)
        self._last_draw_error = error

    @cached_property
    def _draw_error(self) -> Array:
        """The same solve for the draw, which only a step of learning asks for."""
        self._last_draw_error = self._error(
            self._last_draw_error, self._draw, self._draw_noise, self._pace
        )
        return self._last_draw_error

    def _standard_normal(self, rng: np.random.Generator) -> Array:
        return rng.standard_normal((2, *self._entries.shape), dtype=_SINGLE)

    def _error(self, start: Array, draw: Array, noise: Array, effort: int) -> Array:
        """Return a core drawn from the prior, less its posterior mean given noisy entries."""
        weighted = np.sqrt(self._system.weights) * noise
        return self._system.solve(start, draw, weighted, effort)

    def _carried_to(self, covariances: Sequence[Covariance]) -> tuple[Array, Array, Array]:
        """Return the cores that give the same tensors under other covariances, and the draw."""
        if covariances is self._system.covariances:
            return self._core, self._last_draw_error, self._draw
        same, turns = [], []
        for old, new in zip(self._system.covariances, covariances, strict=True):
            if isinstance(old, Free) and isinstance(new, Free):
                same.append(_single(new.whitener @ old.root))
                turns.append(_single(new.vectors.T @ old.vectors))
            else:
                same.append(_single(np.sqrt(old.values / new.values)))
                turns.append(np.ones(len(old.values), _SINGLE))
        error = _times(self._last_draw_error, same)
        return _times(self._core, same), error, _times(self._draw, turns)

    def grams(self, mode: int) -> tuple[Array, Array]:
        """Return the Gram matrices seen and expected. One draw shows only the latter's diagonal."""
        seen, drawn = unfold(self._core, mode), unfold(self._draw - self._draw_error, mode)
        expected = np.einsum("ij,ij->i", drawn, drawn).astype(float)
        if isinstance(self._system.covariances[mode], Free):
            seen = seen.astype(float)
            return seen @ seen.T, expected
        return np.einsum("ij,ij->i", seen, seen).astype(float), expected

    def residual_squares(self) -> tuple[Array, Array]:
        """Return each entry's squared residual over its noise variance, seen and expected."""
        keys, roots = self._entries.keys, np.sqrt(self._precisions)
        drawn = roots * self._system.expand(self._draw_error).ravel()[keys]
        drawn -= (roots > 0) * self._draw_noise.ravel()[keys]
        return self._precisions * self._residuals**2, drawn**2

    @cached_property
    def _residuals(self) -> Array:
        return self._entries.values - self._system.expand(self._core).ravel()[self._entries.keys]

    def held_out_error(self) -> float:
        """Return the size of the residuals of the entries without a weight, or NaN for none."""
        residuals = self._residuals[self._entries.weights == 0]
        return float(robust_rms(residuals)[0]) if len(residuals) else np.nan

    def leave_one_out(self, noise: Array) -> tuple[Array, Array]:
        """Return each entry's mean and variance given the others, from approximate leverages."""
        variance = self._system.approximate_variance().ravel()[self._entries.keys]
        ratio = 1 + variance / noise
        residuals = self._residuals * np.where(self._precisions > 0, ratio, 1)
        return self._entries.values - residuals, noise * ratio

    def mean(self) -> tuple[Array, list[Array]]:
        """Return the posterior mean as a core, here the whole tensor, with no factors."""
        return self._system.expand(self._core).astype(float), []

    def _whole_errors(self, draws: Draws) -> Iterator[Array]:
        """Yield draws of the error of the mean at every entry, in C order."""
        effort = max(_DRAW_EFFORT, self._pace // 2)
        for _ in counted(range(draws.number), draws.number):
            draw, noise = self._standard_normal(draws.rng)
            yield self._system.expand(self._error(np.zeros_like(draw), draw, noise, effort)).ravel()

    @cached_property
    def variances(self) -> Array:
        """The variance of every entry in C order, from a few posterior draws.

        Their mean square is noisy, and so is shrunk.
        """
        errors = self._whole_errors(Draws(_DRAWS, np.random.default_rng(1)))
        squares = np.reshape(sum(map(np.square, errors), np.float32(1e-30)), self._entries.shape)
        return shrunk_variances(squares / _DRAWS, _DRAWS, self._system.weights > 0).ravel()

    def errors(self, rows: Array, draws: Draws) -> Array:
        """Return draws of the error of the mean at some entries."""
        keys = row_keys(rows, self._entries.shape)
        return np.array([error[keys] for error in self._whole_errors(draws)])

    def variance(self, rows: Array) -> Array:
        """Return the posterior variance of entries."""
        return self.variances[row_keys(rows, self._entries.shape)].astype(float)


def _single(array: Array) -> Array:
    return np.ascontiguousarray(array, _SINGLE)


def _outer(vectors: Sequence[Array]) -> Array:
    return functools.reduce(np.multiply.outer, vectors)


def _whitener(covariance: Covariance) -> Array:
    return _single(covariance.whitener if isinstance(covariance, Free) else covariance.values**-0.5)


def _jacobi(
    covariances: Sequence[Covariance], weights: Array
) -> tuple[list[Array], Array, int] | None:
    """Return the maps from fibers to the core, each empty one's variance given the rest, and the
    fibers' mode. Return None if such a step would not pay.
    """
    missing, order = 1 - np.count_nonzero(weights) / weights.size, weights.ndim
    masks = [np.asarray(~weights.any(axis=t, keepdims=True)) for t in range(order) if missing]
    # Empty fibers count from a tenth of the gaps, and twice what chance would leave.
    modes = [
        t
        for t, e in enumerate(masks)
        if e.mean() > max(missing / 10, 2 * missing ** weights.shape[t])
    ]
    # Where most fibers of several modes are empty, as in a cross, the step does not pay.
    if not modes or sum(masks[t].mean() > 0.5 for t in modes) > 1:
        return None
    empty = masks[mode := max(modes, key=lambda t: masks[t].mean())]
    # Nor does it where they lie together, as under land: their edges are half as many as by chance.
    along = int(np.argmax(empty.shape))
    if np.diff(empty, axis=along).sum() < empty.sum() * (1 - empty.mean()):
        return None
    maps = [_whitener(covariance) for covariance in covariances]
    maps[mode] = np.ones(len(maps[mode]), _SINGLE)
    squares = [np.square(m, dtype=float) for m in maps]
    precision = _outer([s.sum(axis=0) if s.ndim == 2 else s.mean(keepdims=True) for s in squares])
    return maps, _single(empty / precision), mode


def _times(
    tensor: Array,
    maps: Sequence[Array],
    before: bool = False,
    after: bool = False,
    plain: int = -1,
    buffers: list[Array] | None = None,
) -> Array:
    """Multiply each mode by a square matrix, or by a diagonal with a cosine transform beside it.

    The mode ``plain`` gets no transform. Each product moves its mode to the end, so that it is one
    call of BLAS with no copy. The products go into two ``buffers`` in turn, if there are any.
    """
    shape = tensor.shape
    for mode, matrix in enumerate(maps):
        fibers = tensor.reshape(len(matrix), -1).T
        if matrix.ndim == 2 and buffers is not None:
            buffers.reverse()
            tensor = np.matmul(fibers, matrix.T, out=buffers[0].reshape(fibers.shape))
        elif matrix.ndim == 2:
            tensor = fibers @ matrix.T
        else:
            tensor = (cosines(fibers, False) if before and mode != plain else fibers) * matrix
            tensor = cosines(tensor, True) if after and mode != plain else tensor
    return tensor.reshape(shape)
