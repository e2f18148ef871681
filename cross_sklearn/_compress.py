"""The best completion for a number of reads."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ._adaptive.rounds import Estimate
from ._adaptive.search import search
from ._base.checks import as_generator, check_positive
from ._base.extras import require
from ._base.memory import check_fits, memory_limit
from ._base.types import Seed, Shape
from ._base.warn import warn
from ._sampling.sizes import count_entries, resolve_budget
from ._sources.base import seed_for
from ._sources.dispatch import as_source
from ._tensor.tucker import TuckerTensor, rescaled

_LEAST_PROBES = 2
_BYTES_PER_READ = 200


@dataclass(frozen=True)
class CompressResult:
    """What :func:`compress` returns: ``tensor``, ``n_reads`` and ``error_estimate``."""

    tensor: TuckerTensor
    n_reads: int
    error_estimate: float


def compress(
    source: Any,
    budget: float | None = None,
    *,
    tol: float | None = None,
    random_state: Seed = None,
    progress: bool = False,
) -> CompressResult:
    """Approximate a tensor from few of its entries, chosen in rounds from those already read.

    It needs no rank. The rounds, the split between body and arms, and the method follow from the
    data. It stops early once the completion is exact.

    Parameters
    ----------
    source : tensor
        Anything that :func:`as_source` takes. Here a 2-D array is a matrix of values.
    budget : int or float, optional
        The most entries to read, as a count or a fraction of all. One that covers the tensor
        gives a plain truncated Tucker decomposition.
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
        entries read, probes included; and ``error_estimate``, the relative Hilbert-Schmidt error
        against the source, noise included, from random probes that the fit did not use.

    Warns
    -----
    CrossWarning
        If the tensor is not of low rank, all that was read is zero, or ``tol`` was not met.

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
    with _progress_bar(progress, None if budget is None else reads) as report:
        estimate, n_reads, stalled = search(tensor, reads, tolerance, rng, report)
    _warn_of_doubts(estimate, tolerance, stalled)
    return CompressResult(rescaled(estimate.tensor, estimate.unit), n_reads, estimate.error)


def _check_budget(budget: Any, tol: float | None, shape: Shape) -> int:
    if budget is None and tol is None:
        raise ValueError("Give a budget, such as budget=0.02 for 2% of the entries, or a tol.")
    size, ones = math.prod(shape), (1,) * len(shape)
    least = min(count_entries(shape, ones, ones) + _LEAST_PROBES, size)
    reads = size if budget is None else resolve_budget(budget, shape, least)
    if tol is not None:
        reads = min(reads, max(memory_limit() // _BYTES_PER_READ, least))
    if reads < size:
        check_fits((reads,), _BYTES_PER_READ, "A budget so large", "Give a smaller one, or a tol.")
    return reads


@contextmanager
def _progress_bar(shown: bool, total: int | None) -> Iterator[Callable[[int], None]]:
    if not shown:
        yield lambda n_reads: None
        return
    with require("tqdm.auto", "progress").tqdm(total=total, unit=" reads", unit_scale=True) as bar:
        yield lambda n_reads: bar.update(n_reads - bar.n)


def _warn_of_doubts(estimate: Estimate, tol: float | None, stalled: bool) -> None:
    if estimate.tensor.core.size == 0:
        seen = "The cross that was read" if estimate.error > 0 else "What was read"
        warn(
            f"{seen} is all zeros or gaps, and the result is all zeros. If the tensor is not, "
            "sampling missed its support: raise the budget, or crop the tensor."
        )
    elif math.isnan(estimate.error):
        warn("Every probe fell on a gap, so there is no error estimate. Raise the budget.")
    elif not estimate.predicts:
        warn(
            "The tensor does not look low-rank: what was read predicts other entries little better "
            "than a constant. It may be white noise, or need a larger budget."
        )
    if tol is not None and estimate.error > tol:
        cause = "The noise floor" if stalled else "The end of the budget"
        way_out = "More reads stopped helping: raise tol." if stalled else "Raise budget or tol."
        warn(
            f"{cause} came before tol={tol:g} was met, at an estimated error of "
            f"{estimate.error:.3g}. {way_out}"
        )
