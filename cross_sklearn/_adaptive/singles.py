"""Reading single entries, where the covariance model can afford them and a cross would do worse."""

import math

import numpy as np
from scipy.stats import qmc

from .._base.types import Array
from .._models.covariance import FEW_ENTRIES, SMALL_GRID
from .._models.posterior import Posterior
from .._models.suggestions import best_rows, unknown_rows
from .._tensor.algebra import peak, unit_of
from .error_curves import is_noise_free
from .reading import Reading

_STENCIL = 4  # entries in a row, the fewest that have a third difference
_DECIDING = 0.2  # the share of the budget after which a cross has shown what it can
_FIRST = 0.4  # the share of the budget that is read before there is a model to choose by
_GROWTH = 1.6  # of the reads, so that two more batches spend the rest
_CANDIDATES = 20_000  # random entries that stand for the tensor


def is_few_runs(reading: Reading, limit: int) -> bool:
    """Tell whether the budget holds no cross, or only few runs of what a stencil finds smooth."""
    shape = np.array(reading.shape)
    cost, modes = _STENCIL * len(shape), np.flatnonzero(shape >= 2 * _STENCIL)
    if limit <= shape.sum() - len(shape):
        return True
    if limit > FEW_ENTRIES or limit < shape.sum() + cost or len(modes) == 0:
        return limit < shape.sum() + cost and len(modes) > 0 and limit >= 4 * cost
    # Noise can pass one stencil by chance, so if reads allow, one of two more must agree.
    first = _is_smooth_somewhere(reading, modes)
    if not first or limit <= 20 * cost:
        return first
    return any(_is_smooth_somewhere(reading, modes) for _ in range(2))


def _is_smooth_somewhere(reading: Reading, modes: Array) -> bool:
    shape = np.array(reading.shape)
    strides = np.maximum(shape // 16, 1)
    corner = reading.rng.integers(np.maximum(shape - (_STENCIL - 1) * strides, 1))
    steps = np.arange(_STENCIL)[:, None, None] * np.diag(strides)[modes]
    values = reading.read_singles((corner + steps).reshape(-1, len(shape))).reshape(_STENCIL, -1)
    values = values[:, ~np.isnan(values).any(axis=0)] / unit_of(peak(values))
    return values.size == 0 or (bool(np.ptp(values)) and is_noise_free(values))


def outgrew_cross(reading: Reading, limit: int) -> bool:
    """Tell whether measured data of a modest size has shown no rank, and is no image."""
    evidence, size = reading.evidence, math.prod(reading.shape)
    if evidence.ranks or size > SMALL_GRID or reading.source.n_reads < _DECIDING * limit:
        return False
    return reading.has_gaps() or (evidence.slow and not reading.image and limit > 4 * FEW_ENTRIES)


def read_singles(reading: Reading, posterior: Posterior | None, limit: int) -> bool:
    """Read a batch, evenly spread or as the posterior chooses. Tell if it is the last."""
    done = reading.source.n_reads
    target = max(_GROWTH * done, _FIRST * limit)
    count = max(int(limit if target * _GROWTH**0.5 > limit else target) - done, 0)
    known = reading.source.record()[0]
    rows = unknown_rows(reading.shape, known, max(_CANDIDATES, 4 * count), reading.rng)
    rows = rows[~reading.likely_gaps(rows)]
    if posterior is not None:
        rows = best_rows(posterior, rows, count, reading.rng)
    elif not reading.has_gaps():
        rows = _evenly(reading, count)
    reading.read_singles(rows[:count])
    return reading.source.n_reads >= limit or reading.source.n_reads == done


def _evenly(reading: Reading, count: int) -> Array:
    """Return a Halton sequence, a little denser near the ends, where a fit is weakest."""
    points = qmc.Halton(len(reading.shape), seed=reading.rng).random(count)
    points = (points + (1 - np.cos(np.pi * points)) / 2) / 2
    return np.minimum(points * reading.shape, np.subtract(reading.shape, 1)).astype(np.int64)
