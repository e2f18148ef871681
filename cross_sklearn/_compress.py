"""The best completion for a number of reads."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._adaptive.fits import Fit, ModelFit
from ._adaptive.probes import DETECTABLE_FRACTION, LEAST_PROBES
from ._adaptive.reads import Reads
from ._adaptive.search import Outcome, search
from ._adaptive.watching import WatchedSource
from ._adaptive.whole import decompose_whole
from ._base.checks import as_generator, check_coordinates, check_positive
from ._base.memory import check_fits, memory_limit
from ._base.naming import Naming
from ._base.progress import progress_bar
from ._base.types import Array, Seed, Shape
from ._base.warn import warn
from ._cross.sampling.sizes import count_entries, resolve_budget
from ._inference.posterior import Posterior
from ._inference.review import report, review
from ._io.registry import as_source
from ._io.sources.base import Source, one_run, seed_for, source_levels
from ._io.sources.spool import decoded_once
from ._statistics.scale import Scale
from ._tensor.algebra import norm
from ._tensor.tucker import TuckerTensor, labelled_tensor, rescaled

_ALWAYS_ACCEPTED = 64  # a budget from this on can buy single entries, if not a cross
_BYTES_PER_READ = 200
_RANK_TOLERANCE = 1e-10  # the relative size of a component that any truncation drops
_TRUNCATION_FRACTION = 0.1  # of the estimated error, which raises it by half a percent


@dataclass(frozen=True, repr=False)
class CompressResult:
    """What :func:`compress` returns: ``tensor``, ``n_reads``, ``error_estimate`` and ``std``."""

    tensor: TuckerTensor
    n_reads: int
    error_estimate: float
    _std: Callable[[Array], Array] | None = field(default=None, compare=False)
    _missable_fraction: float = field(default=0.0, compare=False)

    def std(self, X: ArrayLike) -> Array:
        """Return error bars.

        Parameters
        ----------
        X : array-like of shape (n, d)
            0-based coordinates.

        Returns
        -------
        ndarray of shape (n,)
            The standard deviation of the source's entries around ``tensor``, noise included.
        """
        rows = check_coordinates(X, self.tensor.shape)
        return np.full(len(rows), np.nan) if self._std is None else self._std(rows)

    def __repr__(self) -> str:
        figures = f"n_reads={self.n_reads}, error_estimate={self.error_estimate!r}"
        caveat = f"; {text}" if (text := describe_missable(self)) else ""
        return f"CompressResult(tensor={self.tensor!r}, {figures}{caveat})"


def describe_missable(result: CompressResult) -> str:
    """Say what a goal that was met with too few probes could hide, or nothing."""
    if result._missable_fraction <= DETECTABLE_FRACTION:
        return ""
    percent = 100 * result._missable_fraction
    return f"a feature of up to {percent:.2g}% of the tensor could have been missed"


@dataclass(frozen=True, eq=False)
class _Bars:
    """The error bars of a fit, whose posterior is worked out when it is first needed."""

    reads: Reads
    fit: Fit

    @cached_property
    def posterior(self) -> Posterior | None:
        return self.fit.posterior(self.reads)

    def __call__(self, rows: Array) -> Array:
        return np.full(len(rows), np.nan) if self.posterior is None else self.posterior.std(rows)


def compress(
    source: Any,
    budget: float | None = None,
    *,
    tol: float | None = None,
    random_state: Seed = None,
    progress: bool = False,
) -> CompressResult:
    """Approximate a tensor from few of its entries, chosen in rounds from those already read.

    It needs no rank. Whether it reads a cross, a grid or single entries, and the model, follow from
    the data. It stops early once the completion is exact.

    Parameters
    ----------
    source : tensor
        Anything that :func:`as_source` takes. Here a 2-D array is a matrix of values.
    budget : int or float, optional
        The most entries to read, as a count or a fraction of all. Without ``tol``, one that
        covers the tensor reads it all, fills its gaps, and gives a Tucker decomposition without
        the components that look like white noise.
    tol : float, optional
        The relative error at which to stop. Give it, a budget, or both.
    random_state : int, RandomState or Generator, optional
        The seed.
    progress : bool, default=False
        Whether to show a bar (extra ``progress``).

    Returns
    -------
    result
        With the attributes ``tensor``, a :class:`TuckerTensor`; ``n_reads``, the number of distinct
        entries read, probes included; ``error_estimate``, the relative error against the source,
        noise included and gaps left out, from random test entries (probes);
        and the method ``std(X)``, which gives error bars.

    Warns
    -----
    CrossWarning
        If the tensor is not of low rank, all that was read is zero, or ``tol`` was not met. Also of
        outliers, of codes such as -999, of slices without data, and of a function's failures.

    Examples
    --------
    >>> from cross_sklearn import FunctionTensor, compress
    >>> hilbert = FunctionTensor(lambda X: 1 / (1 + X.sum(axis=1)), (200, 200, 200))
    >>> result = compress(hilbert, budget=27_000, random_state=0)
    >>> result.n_reads <= 27_000, result.error_estimate < 1e-6
    (True, True)
    """
    return compress_watched(as_source(source), budget, tol, random_state, progress)[0]


def compress_watched(
    tensor: Source, budget: float | None, tol: float | None, random_state: Seed, progress: bool
) -> tuple[CompressResult, WatchedSource]:
    """Return the result, and what its reads have shown of the source."""
    tolerance = None if tol is None else check_positive(tol, "tol")
    most_reads = _check_budget(budget, tolerance, tensor.shape)
    rng = as_generator(seed_for(tensor, random_state))
    bar = progress_bar(progress, None if budget is None else most_reads, " reads")
    sampled = most_reads < math.prod(tensor.shape) or tolerance is not None
    with bar as show, one_run(tensor), decoded_once(tensor, sampled) as stored:
        reads = Reads(plain := WatchedSource(stored), rng, show)
        if (outcome := search(reads, most_reads, tolerance)) is not None:
            result = _from_sample(reads, outcome, Naming.of(source_levels(tensor)))
        else:
            result = _from_whole(reads.source if reads.count else plain, tolerance, rng)
            show(result.n_reads)
    plain.codes.report()
    if tolerance is not None and result.error_estimate > tolerance:
        stalled = outcome is None or outcome.stalled or outcome.goal_met
        _warn_of_tolerance(result, tolerance, most_reads, stalled)
    return replace(result, tensor=labelled_tensor(result.tensor, source_levels(tensor))), plain


def _from_whole(source: Source, tol: float | None, rng: np.random.Generator) -> CompressResult:
    """Return the decomposition of a source of which every entry may be read."""
    found = decompose_whole(source, tol, rng)
    result = CompressResult(found.tensor, math.prod(source.shape), found.error, found.std)
    _warn_of_weak_result(result, found.predicts)
    return result


def _from_sample(reads: Reads, outcome: Outcome, naming: Naming) -> CompressResult:
    """Return the result of a search, without components that are far smaller than its error."""
    fit, probes, bars = outcome.fit, outcome.strategy.probes, _Bars(reads, outcome.fit)
    tensor, unit, error = fit.tensor, fit.unit, probes.error(fit)
    needs_posterior = isinstance(fit, ModelFit) or len(fit.outliers) or reads.has_gaps()
    posterior = bars.posterior if needs_posterior else None
    if posterior is not None:
        _warn_of_faults(reads, posterior, naming)
        # This also has the slices without data, of which a formula knows nothing.
        tensor, unit = posterior.estimate.relative_tensor, posterior.data.scale.unit
    fraction = (
        0.0
        if posterior is not None and posterior.blend.leaves_white_noise
        else _TRUNCATION_FRACTION
    )
    # Truncating cuts at the numerical rank, which a smooth function's completion can be finer than.
    if not outcome.strategy.gains_down_to_rounding() or not error <= _RANK_TOLERANCE:
        tensor = tensor.truncate(tol=fraction * min(np.nan_to_num(error), 1.0))
    if isinstance(fit, ModelFit):
        error = probes.error_with_outliers(fit)
    if posterior is not None and posterior.outliers.any():
        error = max(error, _least_error(reads, tensor, unit))
    missed = probes.largest_missed() if outcome.goal_met else 0.0
    result = CompressResult(rescaled(tensor, unit), reads.count, error, bars, missed)
    _warn_of_weak_result(result, outcome.goal_met or probes.are_predicted(fit))
    return result


def _least_error(reads: Reads, tensor: TuckerTensor, unit: float) -> float:
    """Return the relative error that the reads alone prove, which few probes can overlook."""
    rows, values = reads.source.record()
    misfit = norm(np.nan_to_num(Scale.single(unit).forward(values) - tensor.entries(rows)))
    return misfit / ((tensor.norm() + misfit) or 1.0)


def _check_budget(budget: Any, tol: float | None, shape: Shape) -> int:
    if budget is None and tol is None:
        raise ValueError("Give a budget, such as budget=0.02 for 2% of the entries, or a tol.")
    size, ones = math.prod(shape), (1,) * len(shape)
    least = min(count_entries(shape, ones, ones) + LEAST_PROBES, _ALWAYS_ACCEPTED, size)
    reads = size if budget is None else resolve_budget(budget, shape, least)
    if tol is not None:
        reads = min(reads, max(_reads_in_memory(), least))
    if reads < size:
        check_fits((reads,), _BYTES_PER_READ, "A budget so large", "Give a smaller one, or a tol.")
    return reads


def _warn_of_faults(reads: Reads, posterior: Posterior, naming: Naming) -> None:
    """Name the outliers, and the slices without data."""
    # An index that was never read is no gap, and is worth a word only if it had to be guessed.
    wanted = [np.unique(column) for column in reads.source.record()[0].T]
    for mode, length in enumerate(reads.shape):
        if posterior.data.entries.shape[mode] < length and not posterior.blend.is_smooth(mode):
            wanted[mode] = np.arange(length)
    # The probes, and not the posterior, say whether the result is of any use.
    findings = (finding for finding in review(posterior, naming, wanted) if finding.topic)
    report(
        findings,
        outliers="The fit left out such entries.",
        empty="The error estimate leaves out gaps.",
    )


def _warn_of_weak_result(result: CompressResult, predicts: bool) -> None:
    if result.tensor.core.size == 0 and not result.error_estimate > 0:
        warn(
            "What was read is all zeros or gaps, and the result is all zeros. If the tensor is "
            "not, sampling missed its support: raise the budget, or crop the tensor."
        )
    elif result.tensor.core.size == 0:
        warn(
            "The tensor does not look low-rank, and the result is all zeros. If it is white noise, "
            "no budget helps. If it is mostly zero, raise the budget or crop it to its support."
        )
    elif math.isnan(result.error_estimate):
        warn("Every test entry was a gap, so there is no error estimate. Raise the budget.")
    elif not predicts:
        warn(
            "The tensor does not look low-rank: what was read predicts other entries little better "
            "than a constant. It may be white noise, or need a larger budget."
        )


def _reads_in_memory() -> int:
    return memory_limit() // _BYTES_PER_READ


def _warn_of_tolerance(result: CompressResult, tol: float, most_reads: int, stalled: bool) -> None:
    if stalled:
        cause, way_out = "The noise floor", "More reads stopped helping: raise tol."
    elif most_reads >= _reads_in_memory():
        cause, way_out = "The limit of memory", "Raise tol, or compress the tensor in parts."
    else:
        cause, way_out = "The end of the budget", "Raise budget or tol."
    warn(
        f"{cause} came before tol={tol:g} was met, at a relative error of about "
        f"{result.error_estimate:.3g}. {way_out}"
    )
