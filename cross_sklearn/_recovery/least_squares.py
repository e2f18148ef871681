"""Alternating least squares on known entries, with a Gaussian prior on the factors' rows."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._base.types import Array, Shape
from .._tensor import evaluate
from .._tensor.algebra import mode_product, tucker_dof, unfold
from .._tensor.decompose import attainable
from .._tensor.spectra import left_singular
from .._tensor.tucker import TuckerTensor
from .known import Known

_EXACT = 1e-28  # a mean squared residual this far under that of the values is rounding error
_DIRECT_WORK = 1e8  # beyond this many operations, the core is found by conjugate gradients
_LARGEST_PRUNED = 600  # numbers in a core. In a larger one, a component too many matters little


@dataclass(frozen=True)
class Fit:
    """A Tucker tensor, and its summed squared residual."""

    tensor: TuckerTensor
    squares: float

    def noise(self, count: int) -> float:
        """Estimate the noise level, given the number of entries fitted."""
        freedom = count - tucker_dof(self.tensor.shape, self.tensor.ranks)
        return math.sqrt(self.squares / max(freedom, count / 4))


def polish(known: Known, start: TuckerTensor, sweeps: int = 200, tol: float = 1e-3) -> Fit:
    """Improve a tensor until a sweep lowers the squared residual by less than the share ``tol``."""
    start = start.truncate()
    sizes = [math.sqrt(length) for length in known.shape]
    core, factors = start.core / math.prod(sizes), list(map(np.multiply, start.factors, sizes))
    fit = Fit(start, float(np.sum(known.residuals(core, factors) ** 2)))
    exact = _EXACT * float(known.values @ known.values)
    for sweep in range(sweeps if core.size else 0):
        if fit.squares <= exact:
            break
        variance = fit.noise(len(known)) ** 2
        for mode in range(core.ndim):
            core, factors[mode] = _update_factor(known, core, factors, mode, variance)
        core = update_core(known, core, factors, variance)
        squares = float(np.sum(known.residuals(core, factors) ** 2))
        before, fit = fit.squares, Fit(TuckerTensor(core, factors), squares)
        if sweep and abs(before - squares) < tol * before:
            break
        if squares > 0.5 * before and squares < 1e6 * exact:
            break
    return fit


def _update_factor(
    known: Known, core: Array, factors: list[Array], mode: int, variance: float
) -> tuple[Array, Array]:
    """Take the posterior mean of each row, then rescale so that the prior is again N(0, I)."""
    grams, pulls = known.slice_equations(core, factors, mode)
    factor, identity = factors[mode], np.eye(core.shape[mode])
    damping = variance + 1e-13 * np.einsum("pii->p", grams) + 1e-200
    inverses = np.linalg.inv(grams + damping[:, None, None] * identity)
    factor = factor + np.einsum("pij,pj->pi", inverses, pulls - variance * factor)
    spread = (factor.T @ factor + variance * inverses.sum(axis=0)) / len(factor)
    values, vectors = np.linalg.eigh(spread)
    sizes = np.sqrt(np.maximum(values, 1e-12))
    return mode_product(core, (vectors * sizes).T, mode), factor @ (vectors / sizes)


def update_core(known: Known, core: Array, factors: list[Array], variance: float) -> Array:
    """Return the core that fits best, with a mild pull to zero."""
    energy = float(np.mean(known.values**2)) or 1.0
    ridge = variance * core.size / (energy + variance * core.size / 100)
    pull = known.core_pull(factors, known.residuals(core, factors)) - ridge * core.ravel()
    if len(known) * core.size**2 <= _DIRECT_WORK or core.size <= 32:
        gram = known.core_gram(factors, core.size)
        gram += (ridge + 1e-14 * np.trace(gram) + 1e-200) * np.eye(core.size)
        return core + np.linalg.solve(gram, pull).reshape(core.shape)

    def apply(change: Array) -> Array:
        fitted = evaluate.entries(change.reshape(core.shape), factors, known.rows)
        return known.core_pull(factors, fitted) + (ridge + 1e-12) * change

    operator = LinearOperator((core.size,) * 2, apply, dtype=np.float64)
    return core + cg(operator, pull, rtol=1e-2, maxiter=6)[0].reshape(core.shape)


def prune(known: Known, fit: Fit) -> Fit:
    """Drop components, weakest first, for as long as they explain no more than noise would."""
    energy = float(known.values @ known.values)
    exact = 1e6 * _EXACT * energy
    settled: set[int] = set()
    while fit.tensor.core.size <= _LARGEST_PRUNED:
        tensor = fit.tensor.truncate()
        open_modes = [t for t, rank in enumerate(tensor.ranks) if rank > 1 and t not in settled]
        if not open_modes:
            break
        mode = min(open_modes, key=lambda t: weakest(tensor.core, t))
        ranks = attainable([rank - (t == mode) for t, rank in enumerate(tensor.ranks)])
        saved = tucker_dof(known.shape, tensor.ranks) - tucker_dof(known.shape, ranks)
        allowed = max(fit.squares + _allowance(saved) * fit.noise(len(known)) ** 2, exact)
        smaller = polish(known, tensor.truncate(ranks), sweeps=0)
        if smaller.squares < max(30 * allowed, 1e-2 * energy):  # or refitting could not mend it
            smaller = polish(known, smaller.tensor, sweeps=4)
        if allowed < smaller.squares < 2 * allowed:
            smaller = polish(known, smaller.tensor, sweeps=12)
        if smaller.squares <= allowed:
            fit = polish(known, smaller.tensor)
        else:
            settled.add(mode)
    return fit


def _allowance(parameters: int) -> float:
    """Return how much of unit noise so many free parameters, well placed, can seldom explain."""
    return 2 * parameters + 4 * math.sqrt(2 * max(parameters, 1))


def weakest(core: Array, mode: int) -> float:
    """Return the least singular value of a mode, within the numerical rank."""
    return float(left_singular(unfold(core, mode))[1][-1])


def affordable(shape: Shape, ranks: Shape, count: int) -> bool:
    """Tell whether sweeps at these ranks over so many entries take seconds at most."""
    memory = max(length * rank**2 for length, rank in zip(shape, ranks, strict=True))
    return math.prod(ranks) * count <= 5e8 and math.prod(ranks) <= 2**12 and memory <= 2e7
