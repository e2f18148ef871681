"""The best completion for a number of reads."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._adaptive.reading import Reading
from ._adaptive.search import FEATURE, MISS, Outcome, search
from ._base.checks import as_generator, check_coordinates, check_positive
from ._base.memory import check_fits, memory_limit
from ._base.progress import progress_bar
from ._base.types import Array, Seed, Shape
from ._base.warn import warn
from ._models.cautions import Naming, warn_of_empty_slices, warn_of_outliers
from ._models.posterior import Posterior
from ._recovery.from_reads import Reads, Survey, with_posterior
from ._recovery.whole import decompose_whole
from ._sampling.sizes import count_entries, resolve_budget
from ._sources.base import one_run, seed_for, source_levels
from ._sources.dispatch import as_source
from ._sources.spool import decoded_once
from ._tensor.tucker import TuckerTensor, labelled_tensor, rescaled

_LEAST_PROBES = 2
_FEWEST_RUNS = 64  # single entries that are enough for a try, where no cross is so small
_BYTES_PER_READ = 200
_TRUNCATION = 0.1  # of the error, which raises it by half a percent


@dataclass(frozen=True, repr=False)
class CompressResult:
    """What :func:`compress` returns: ``tensor``, ``n_reads``, ``error_estimate`` and ``std``."""

    tensor: TuckerTensor
    n_reads: int
    error_estimate: float
    _std: Callable[[Array], Array] | None = field(default=None, compare=False)
    _unseen: float = field(default=0.0, compare=False)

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
        caveat = f"; {text}" if (text := describe_unseen(self)) else ""
        return f"CompressResult(tensor={self.tensor!r}, {figures}{caveat})"


def describe_unseen(result: CompressResult) -> str:
    """Say what a goal that was met with too few probes could hide, or nothing."""
    if result._unseen <= FEATURE:
        return ""
    return f"a feature of up to {100 * result._unseen:.2g}% of the tensor could have been missed"


@dataclass(frozen=True, eq=False)
class _Bars:
    """The posterior of a search, which is worked out when it is first needed."""

    reads: Reads
    survey: Survey
    outcome: Outcome

    @cached_property
    def posterior(self) -> Posterior | None:
        return with_posterior(self.reads, self.survey, self.outcome.answer, self.outcome.probes)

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
        covers the tensor gives a plain Tucker decomposition.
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
        entries read, probes included; ``error_estimate``, the relative Hilbert-Schmidt error
        against the source, noise included and gaps left out, from random probes; and the method
        ``std(X)``, which gives error bars.

    Warns
    -----
    CrossWarning
        If the tensor is not of low rank, all that was read is zero, or ``tol`` was not met. Also of
        outliers, of slices without data, and of a function's failures.

    Examples
    --------
    >>> from cross_sklearn import FunctionTensor, compress
    >>> hilbert = FunctionTensor(lambda X: 1 / (1 + X.sum(axis=1)), (200, 200, 200))
    >>> result = compress(hilbert, budget=27_000, random_state=0)
    >>> result.n_reads <= 27_000, result.error_estimate < 1e-6
    (True, True)
    """
    tensor = as_source(source)
    tolerance = None if tol is None else check_positive(tol, "tol")
    reads = _check_budget(budget, tolerance, tensor.shape)
    rng = as_generator(seed_for(tensor, random_state))
    bar = progress_bar(progress, None if budget is None else reads, " reads")
    whole = reads == math.prod(tensor.shape) and tolerance is None
    with bar as report, one_run(tensor), decoded_once(tensor, not whole) as plain:
        reading = Reading(plain, rng, report)
        if (outcome := search(reading, reads, tolerance)) is not None:
            result, predicts, stalled = (
                _searched(reading, outcome),
                outcome.predicts,
                outcome.stalled,
            )
        else:
            found = decompose_whole(
                reading.source if reading.source.n_reads else plain, tolerance, rng
            )
            result = CompressResult(found.tensor, math.prod(tensor.shape), found.error, found.std)
            predicts, stalled = found.predicts, True
            report(result.n_reads)
    blank = reading.cross.body.size > 0 or not np.nan_to_num(reading.reads().values).any()
    _warn_of_result(result, predicts, tolerance, stalled, blank)
    return replace(result, tensor=labelled_tensor(result.tensor, source_levels(tensor)))


def _searched(reading: Reading, outcome: Outcome) -> CompressResult:
    """Return the result of a search, and warn of outliers and empty slices."""
    answer, bars = outcome.answer, _Bars(reading.reads(), reading.survey, outcome)
    tensor, unit, error = answer.tensor, answer.unit, float(np.nan_to_num(outcome.error))
    if answer.posterior is not None:
        warn_of_outliers(answer.posterior, Naming(), "The fit left out such entries.")
    if (answer.posterior or reading.has_gaps()) and (posterior := bars.posterior) is not None:
        estimate, read = posterior.estimate, [np.unique(column) for column in bars.reads.rows.T]
        # An index that was never read is no gap, and is worth a word only if it had to be guessed.
        wanted = [
            seen
            if estimate.inner.shape[t] == p or estimate.interpolations[t].ordered
            else np.arange(p)
            for t, (seen, p) in enumerate(zip(read, reading.shape, strict=True))
        ]
        warn_of_empty_slices(estimate, Naming(), wanted, "The error estimate leaves out gaps.")
        tensor, unit = estimate.tensor, 1.0
    # Truncating cuts at the numerical rank, which a smooth function's completion can be finer than.
    if reading.cross.ends_sharply() or error > 1e-10:
        white = answer.posterior is not None and answer.posterior.choice.white
        tensor = tensor.truncate(tol=0.0 if white else _TRUNCATION * min(error, 1.0))
    unseen = (
        0.0 if outcome.n_probes is None else -math.expm1(math.log(MISS) / max(outcome.n_probes, 1))
    )
    return CompressResult(
        rescaled(tensor, unit), reading.source.n_reads, outcome.error, bars, unseen
    )


def _check_budget(budget: Any, tol: float | None, shape: Shape) -> int:
    if budget is None and tol is None:
        raise ValueError("Give a budget, such as budget=0.02 for 2% of the entries, or a tol.")
    size, ones = math.prod(shape), (1,) * len(shape)
    least = min(count_entries(shape, ones, ones) + _LEAST_PROBES, _FEWEST_RUNS, size)
    reads = size if budget is None else resolve_budget(budget, shape, least)
    if tol is not None:
        reads = min(reads, max(memory_limit() // _BYTES_PER_READ, least))
    if reads < size:
        check_fits((reads,), _BYTES_PER_READ, "A budget so large", "Give a smaller one, or a tol.")
    return reads


def _warn_of_result(
    result: CompressResult, predicts: bool, tol: float | None, stalled: bool, blank: bool
) -> None:
    if result.tensor.core.size == 0 and blank:
        seen = "The cross that was read" if result.error_estimate > 0 else "What was read"
        warn(
            f"{seen} is all zeros or gaps, and the result is all zeros. If the tensor is not, "
            "sampling missed its support: raise the budget, or crop the tensor."
        )
    elif math.isnan(result.error_estimate):
        warn("Every probe fell on a gap, so there is no error estimate. Raise the budget.")
    elif not predicts or result.tensor.core.size == 0:
        warn(
            "The tensor does not look low-rank: what was read predicts other entries little better "
            "than a constant. It may be white noise, or need a larger budget."
        )
    if tol is not None and result.error_estimate > tol:
        cause = "The noise floor" if stalled else "The end of the budget"
        way_out = "More reads stopped helping: raise tol." if stalled else "Raise budget or tol."
        warn(
            f"{cause} came before tol={tol:g} was met, at an estimated error of "
            f"{result.error_estimate:.3g}. {way_out}"
        )
