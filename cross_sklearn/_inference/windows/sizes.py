"""How large the windows of an array are."""

import bisect
import math
from collections.abc import Callable, Sequence

import numpy as np

from ..._base.rows import row_keys, without
from ..._models.gaussian_process.covariances import LONGEST_FREE
from ..._tensor.windows import Windows
from ..plan import LARGEST_PIECE, is_table
from ..posterior import Posterior
from .trend import residuals_of

_KNOWN = 2**15  # entries in a window, from which its covariances are learnt well
_SMALLEST, _LARGEST = 2**19, 2**22  # entries of a window: what stays in the cache, and in a GB
_SHORTEST = 32  # indices of an ordered mode, which a window keeps for as long as it can
_ALIKE = 0.03  # a correlation that is faint for one pair, but adds up over a whole fiber


def windows_for(fit: Posterior, is_ordered: Sequence[bool], known: int) -> Windows:
    """Return windows that are as near to cubes as the shape allows, and larger in sparse data.

    In a mode without an order, an index has no neighbours to keep it with. Such a mode stays whole
    if a covariance can be learnt for all of it, and the window does not become too large. So does
    one along which the residuals of the trend's ``fit`` are alike from afar, as in a spectrum.
    """
    shape, far = fit.data.axes.shape, _far_reaching_mode(fit)
    is_local = [ordered and mode != far for mode, ordered in enumerate(is_ordered)]

    def lengths(local: int, others: int) -> list[int]:
        return [min(p, local if near else others) for p, near in zip(shape, is_local, strict=True)]

    def longest(most: int, size: int, lengths_at: Callable[[int], list[int]]) -> int:
        return bisect.bisect_right(range(1, most + 1), size, key=lambda n: math.prod(lengths_at(n)))

    size = int(np.clip(_KNOWN * math.prod(shape) / known, _SMALLEST, _LARGEST))
    size = LARGEST_PIECE if is_table(shape, is_ordered) else size
    others = longest(LONGEST_FREE, _LARGEST, lambda n: lengths(min(n, _SHORTEST), n))
    local = longest(max(shape), size, lambda n: lengths(n, max(n, others)))
    local = max(local, min(others, _SHORTEST))
    return Windows.of(shape, lengths(local, max(local, others)))


def _far_reaching_mode(fit: Posterior) -> int | None:
    """Return the mode in whose fibers far entries most often have residuals of the same sign."""
    entries, evidence = fit.data.entries, []
    signs = np.sign((residuals := residuals_of(fit)) - np.median(residuals))
    shuffled = np.random.default_rng(0).permutation(len(entries))
    for mode, column in enumerate(entries.rows.T):
        fibers = row_keys(np.delete(entries.rows, mode, axis=1), without(entries.shape, mode))
        order = shuffled[np.argsort(fibers[shuffled], kind="stable")]
        far = (np.diff(fibers[order]) == 0) & (np.abs(np.diff(column[order])) > _SHORTEST)
        products, count = (signs[order[1:]] * signs[order[:-1]])[far], max(far.sum(), 1)
        evidence.append(products.sum() / count - 3 / math.sqrt(count))  # less three standard errors
    return int(np.argmax(evidence)) if max(evidence) > _ALIKE else None
