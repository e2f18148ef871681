"""From a problem to its completion, under any method: scaling, gaps and empty indices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.rows import compact
from .._base.types import Array, Shape
from .._sampling.blocks import Blocks, known_slots
from .._sampling.problem import Problem
from .._tensor.algebra import peak, unit_of
from .._tensor.tucker import TuckerTensor, rescaled
from . import noisy
from .incomplete import solve_incomplete
from .known import Known
from .noiseless import solve_noiseless
from .refined import solve_refined
from .scattered import solve_scattered

METHODS = ("noisy", "noiseless", "refined")


@dataclass(frozen=True)
class Completion:
    """A tensor, the thresholds λ_t, the blocks without gaps, and the indices that had no data.

    The blocks are in units of ``unit``. They and the thresholds are None without a cross.
    """

    tensor: TuckerTensor
    lambdas: tuple[float, ...] | None
    blocks: Blocks | None
    unit: float
    empty: tuple[Array, ...]


def complete(
    problem: Problem, method: str, multipliers: Sequence[Sequence[float]], caps: Shape
) -> list[Completion]:
    """Return one completion for each set of multipliers. Equal ones share their tensor."""
    if problem.blocks is None:
        return [_complete_scattered(problem, caps)] * len(multipliers)
    loose = problem.loose if method == "refined" else None
    largest = max(problem.blocks.peak(), 0.0 if loose is None else peak(loose[1]))
    incomplete = loose is not None or problem.blocks.has_gaps()
    # The paper's methods need no scaling, which costs a copy, until squares could overflow.
    plain = method != "refined" and not incomplete and 1e-50 < largest < 1e50
    unit = 1.0 if plain else unit_of(largest)
    blocks, tensor = problem.blocks.in_units_of(unit), None
    empty: tuple[Array, ...] = ()
    if incomplete and problem.layout is not None:
        cross = Known(*known_slots(problem.layout, blocks), problem.shape)
        strays = None if loose is None else Known(loose[0], loose[1] / unit, problem.shape)
        empty = _unused(cross if strays is None else cross.joined(strays))
        tensor, blocks = solve_incomplete(problem.layout, blocks, cross, strays, caps)
    lambdas = [noisy.thresholds(problem.shape, blocks.body.shape, c) for c in multipliers]
    if method == "noisy":
        rotation = noisy.rotate(blocks)
        ranks = [noisy.trim(rotation, limits, caps) for limits in lambdas]
        found = {r: _finish(noisy.expand(rotation, r), unit, empty) for r in set(ranks)}
        tensors = [found[r] for r in ranks]
    else:
        if method == "noiseless":
            tensor = solve_noiseless(blocks, caps)
        elif tensor is None:
            tensor = solve_refined(blocks, caps)
        tensors = [_finish(tensor, unit, empty)] * len(lambdas)
    return [Completion(*pair, blocks, unit, empty) for pair in zip(tensors, lambdas, strict=True)]


def _complete_scattered(problem: Problem, caps: Shape) -> Completion:
    assert problem.loose is not None
    rows, values = problem.loose
    unit = unit_of(peak(values))
    local, used = compact(rows, problem.shape)
    small = solve_scattered(Known(local, values / unit, tuple(map(len, used))), caps)
    factors = [np.zeros(size) for size in zip(problem.shape, small.ranks, strict=True)]
    for factor, indices, part in zip(factors, used, small.factors, strict=True):
        factor[indices] = part
    empty = _unused(Known(rows, values, problem.shape))
    return Completion(
        _finish(TuckerTensor(small.core, factors), unit, empty), None, None, unit, empty
    )


def _unused(known: Known) -> tuple[Array, ...]:
    columns = zip(known.rows.T, known.shape, strict=True)
    return tuple(np.flatnonzero(np.bincount(column, minlength=p) == 0) for column, p in columns)


def _finish(tensor: TuckerTensor, unit: float, empty: tuple[Array, ...]) -> TuckerTensor:
    """Give each index without data the mean of the other slices, and restore the scale."""
    if any(0 < len(indices) < p for indices, p in zip(empty, tensor.shape, strict=False)):
        factors = [np.array(factor) for factor in tensor.factors]
        for factor, indices in zip(factors, empty, strict=True):
            factor[indices] = np.delete(factor, indices, axis=0).mean(axis=0)
        tensor = TuckerTensor(tensor.core, factors)
    return rescaled(tensor, unit)
