"""Finding the ranks: grow while held-out entries gain, then drop what only explains noise."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._base.progress import advance
from ..._base.rows import thinned
from ..._base.types import Array, Shape
from ..._statistics.entries import Entries
from ..._statistics.outliers import isolated
from ..._tensor.algebra import tucker_dof
from ..._tensor.decompose import attainable
from ..._tensor.spectra import weakest
from ..._tensor.tucker import TuckerTensor, zero_tensor
from .laplace import leave_one_out
from .least_squares import TuckerFit, affordable, alternate, with_best_core
from .normal_equations import SamplingOperator
from .trimming import SMALL_CORE, refit_bent_slices

_SAMPLE = 50_000  # entries that the search looks at, or more if the modes are long
_PER_INDEX = 60  # which is six times the degrees of freedom at rank 10
_PATIENCE = 1  # larger ranks to try after one that did not help
_MANY = 6  # components, from which the ranks grow by a third at a time
# Noise variances that a parameter may explain by chance. The best direction of noise gives 2 to 4.
_CHANCE = 8.0
# A search ends if so many more steps like the last would leave so many times the rival's error.
_LOOK_AHEAD, _HOPELESS, _NOISY = 3, 1.3, 0.01
_POWER_STEPS = 12  # they give only a start, which least squares then improves
_LARGEST_PRUNED = 1000  # numbers in a core. In a larger one, a component too many matters little
_BULK = 0.8  # the fraction of the residuals that is taken to hold no outlier
_FAR = 3.0  # standard deviations, beyond which a weight falls as under Cauchy's law


def sample_size(shape: Shape) -> int:
    """Return the most entries that the search looks at."""
    return max(_SAMPLE, _PER_INDEX * sum(shape))


class Search(NamedTuple):
    """The best ``tensor``. It ``is_bracketed`` if larger ranks were tried and did worse.

    It ``is_complete`` if the next of those also explained no more of the fitted rows than noise
    would. Under wide gaps, a real component can fail on the held-out rows.
    """

    tensor: TuckerTensor
    is_bracketed: bool
    is_complete: bool


def search_ranks(entries: Entries, caps: Shape, rival: float = math.inf) -> Search:
    """Find the tensor that best predicts the rows of weight zero, at ranks up to ``caps``.

    It gives up once its progress cannot reach the ``bulk_error`` of a ``rival``, unless that is so
    small that the rank may be exact.
    """
    if plenty := len(entries) > (most := sample_size(entries.shape)):
        entries = entries.subset(thinned(len(entries), most))
    sampling = SamplingOperator(entries)
    rng = np.random.default_rng(0)
    held_out = entries.weights == 0
    weights = robust_weights(entries, entries.values - np.median(entries.values))
    best = fit = TuckerFit.of(sampling, weights, zero_tensor(entries.shape))
    limits, least, misses, size = tuple(map(min, caps, entries.shape)), math.inf, 0, 1
    cliff = False
    is_complete = False
    spread = bulk_error(entries.values - np.median(entries.values))
    while misses <= _PATIENCE and fit.squares > 1e6 * fit.rounding:
        ranks = attainable([min(size, limit) for limit in limits])
        roomy = 1.5 * tucker_dof(entries.shape, ranks) <= len(entries) and held_out.any()
        if size > 1 and not (roomy and affordable(entries.shape, ranks, len(entries))):
            break
        starts = [_grown(fit, ranks, rng)]
        if size == 1:  # where few entries share a line, the residual shows no direction
            mean = np.full(ranks, np.average(entries.values, weights=weights))
            starts.append(
                TuckerFit(sampling, weights, mean, [np.ones((p, 1)) for p in entries.shape])
            )
        fit = _reweighted(
            min((alternate(s, 6, 1e-2) for s in starts), key=lambda found: found.squares)
        )
        error = bulk_error(fit.residuals[held_out]) if held_out.any() else 0.0
        in_reach = error * min(error / (least + 1e-300), 1) ** _LOOK_AHEAD
        if size > 2 and in_reach > _HOPELESS * rival and rival > _NOISY * spread:
            return Search((fit if error < least else best).tensor, False, False)
        cliff = cliff if error >= least else error < least / 2 < math.inf
        best, least, misses = (fit, error, 0) if error < least else (best, least, misses + 1)
        is_complete = _is_noise(best, fit) if misses == 1 else is_complete and misses > 1
        # One miss is no bad luck after a steep fall in plenty of entries, or a long one in any.
        is_sure = (plenty and cliff) or (size > _MANY and least < spread / 2)
        if size >= max(limits) or (is_sure and misses):
            break
        size += max(size // 3, 1)
        advance(0.15)
    best = alternate(best, 30, 3e-3)
    is_decaying = best.core.size > SMALL_CORE and not (is_complete or cliff)  # and so has no end
    return Search((best if is_decaying else prune(best)).tensor, misses > 0, is_complete)


def _is_noise(fit: TuckerFit, larger: TuckerFit) -> bool:
    """Tell whether the parameters that a larger fit adds explain hardly more than noise would."""
    used, shape = fit.sampling.entries.weights > 0, fit.sampling.shape
    before, after = (bulk_error(x.residuals[used]) ** 2 for x in (fit, larger))
    added = tucker_dof(shape, larger.core.shape) - tucker_dof(shape, fit.core.shape)
    return bool((before - after) * used.sum() <= _CHANCE * added * before + fit.rounding)


def robust_weights(entries: Entries, residuals: Array) -> Array:
    """Return the weights, lowered where a standardised residual is far from the bulk."""
    sizes = np.abs(residuals)
    limit = _FAR * np.quantile(sizes[entries.weights > 0], _BULK) / ndtri((1 + _BULK) / 2)
    limit = max(limit, 1e-6 * np.quantile(np.abs(entries.values), _BULK))
    far = isolated(entries, sizes > (limit or np.inf), residuals)
    weights = entries.weights.copy()
    weights[far] *= (limit / sizes[far]) ** 2
    return weights


def _reweighted(fit: TuckerFit) -> TuckerFit:
    """Iterate reweighted least squares on the leave-one-out residuals, while the error falls."""
    for step in range(8 if fit.core.size <= SMALL_CORE else 1):
        if step in (1, 3) and (better := refit_bent_slices(fit)) is not fit:
            weights = robust_weights(fit.sampling.entries, better.residuals)
            fit = alternate(better.reweighted(weights), 4, 1e-2)
        before, entries = bulk_error(fit.residuals[fit.weights > 0]), fit.sampling.entries
        mean, variance = leave_one_out(fit)
        weights = robust_weights(
            entries, (entries.values - mean) * np.sqrt(fit.variance / variance)
        )
        fit = alternate(fit.reweighted(weights), 4, 1e-2)
        if bulk_error(fit.residuals[fit.weights > 0]) >= 0.95 * before:
            break
    return fit


def bulk_error(residuals: Array) -> float:
    """Return the mean absolute residual, with the largest cut so that outliers count little."""
    sizes = np.abs(residuals)
    return float(np.mean(np.minimum(sizes, _FAR * np.quantile(sizes, _BULK))))


def _grown(fit: TuckerFit, ranks: Shape, rng: np.random.Generator) -> TuckerFit:
    """Add the leading directions of the residual to each factor, and fit the core anew."""
    old = TuckerFit.of(fit.sampling, fit.weights, fit.tensor)
    clipped = np.sqrt(fit.weights) * fit.residuals
    clipped = np.clip(clipped / (_FAR * math.sqrt(np.mean(clipped**2)) or 1.0), -1, 1)
    factors = []
    for mode, (factor, rank) in enumerate(zip(old.factors, ranks, strict=True)):
        more = _leading(fit.sampling, clipped, mode, factor, rank - factor.shape[1], rng)
        factors.append(np.hstack([factor, more * math.sqrt(len(factor))]))
    core = np.zeros(ranks)
    core[tuple(map(slice, old.core.shape))] = old.core
    return with_best_core(TuckerFit(fit.sampling, fit.weights, core, factors), fit.variance)


def _leading(
    sampling: SamplingOperator,
    values: Array,
    mode: int,
    old: Array,
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Return new leading left singular vectors of an unfolding, by subspace iteration.

    The Gram matrix loses its diagonal, which sampling inflates.
    """
    matrix = sampling.unfolded(values, mode)
    diagonal, transposed = sampling.entries.slice_sums(values**2, mode)[:, None], matrix.T
    vectors = rng.standard_normal((len(old), count))
    for _ in range(_POWER_STEPS):
        vectors = np.linalg.qr(np.hstack([old, vectors]))[0][:, old.shape[1] :]
        product = matrix @ (transposed @ vectors) - diagonal * vectors
        vectors = vectors + product / np.maximum(np.linalg.norm(product, axis=0), 1e-9)
    return np.linalg.qr(np.hstack([old, vectors]))[0][:, old.shape[1] :]


def prune(fit: TuckerFit) -> TuckerFit:
    """Drop components, weakest first, for as long as they explain no more than noise would."""
    settled: set[int] = set()
    while 0 < fit.core.size <= _LARGEST_PRUNED:
        tensor = fit.tensor.truncate()
        open_modes = [t for t, rank in enumerate(tensor.ranks) if rank > 1 and t not in settled]
        if not open_modes:
            break
        mode = min(open_modes, key=lambda t: weakest(tensor.core, t))
        ranks = attainable([rank - (t == mode) for t, rank in enumerate(tensor.ranks)])
        saved = tucker_dof(tensor.shape, tensor.ranks) - tucker_dof(tensor.shape, ranks)
        # In noise, k parameters seldom explain more than 2k + 4·sqrt(2k) times its variance.
        allowed = max(
            fit.squares + (2 * saved + 4 * math.sqrt(2 * max(saved, 1))) * fit.variance,
            1e6 * fit.rounding,
        )
        smaller = TuckerFit.of(fit.sampling, fit.weights, tensor.truncate(ranks))
        if allowed < smaller.squares < 30 * allowed:  # or refitting could not mend it
            smaller = alternate(smaller, 4)
        if smaller.squares <= allowed:
            fit = alternate(smaller, 30, 3e-3) if smaller.core.size <= SMALL_CORE else smaller
        else:
            settled.add(mode)
    return fit
