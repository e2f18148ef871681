"""The refined method for a cross with gaps, or with entries beside it."""

from dataclasses import replace

import numpy as np

from .._base.types import Array, Shape
from .._sampling.blocks import Blocks, from_slots, slot_values
from .._sampling.layout import Layout
from .._sources.selection import all_rows
from .._tensor.algebra import multi_product
from .._tensor.decompose import hosvd
from .._tensor.tucker import TuckerTensor
from .denoise import Denoised, denoise
from .gaps import fill, with_body
from .known import Known
from .least_squares import affordable, polish, prune
from .low_rank import denoised_joint
from .refined import capped, fit_if_low_rank
from .ridge import solve_ridge
from .scattered import solve_scattered
from .strays import use_strays

_MOSTLY_GAPS = 0.6  # past this share, blocks are too much filling to regress on


def solve_incomplete(
    layout: Layout, blocks: Blocks, cross: Known, strays: Known | None, caps: Shape
) -> tuple[TuckerTensor, Blocks]:
    """Return the completion, and the blocks with their gaps filled.

    ``cross`` holds the entries of the blocks that are not gaps.
    """
    values = slot_values(layout, blocks)
    gaps = np.isnan(values)
    known = cross if strays is None else cross.joined(strays)
    blocks = with_body(blocks, fill(blocks.body))
    filled = _fill_by_regression(blocks) if gaps.any() else blocks
    fit = None if filled is None else fit_if_low_rank(filled)
    if fit is None and gaps.mean() > _MOSTLY_GAPS:
        tensor = solve_scattered(known, caps)
        return tensor, _filled_from(tensor, layout, values)
    if filled is None or fit is None:
        filled = replace(blocks, arms=tuple(fill(arm) for arm in blocks.arms))
        tensor = solve_ridge(filled)
    else:
        tensor = fit.tensor
    if tensor.core.size == 0:
        return tensor if strays is None else solve_scattered(known, caps), filled
    if fit is not None and affordable(layout.shape, tensor.ranks, len(known)):
        polished = polish(known, tensor)
        if gaps.any():  # filled values pass for signal, so the ranks may have come out too high
            polished = prune(known, polished)
            filled = _filled_from(polished.tensor, layout, values)
        tensor = polished.tensor
    elif strays is not None:
        tensor = use_strays(tensor, cross, strays, caps)
    return capped(tensor, caps), filled


def _filled_from(tensor: TuckerTensor, layout: Layout, values: Array) -> Blocks:
    """Return the blocks of these slots, with the tensor's entries in their gaps."""
    gaps, filled = np.isnan(values), values.copy()
    filled[gaps] = tensor.entries(all_rows(layout.selections())[gaps])
    return from_slots(layout, np.arange(len(values)), filled)


def _fill_by_regression(blocks: Blocks) -> Blocks | None:
    """Fill the arms as if the tensor were of low rank, or return None if the body denies that."""
    if not blocks.body.any():
        return replace(blocks, arms=tuple(np.nan_to_num(arm) for arm in blocks.arms))
    # What is left of the filling's error in clean data must not count as rank.
    body = denoise(multi_product(*hosvd(blocks.body, tol=1e-8)), ())
    sizes = list(zip(body.core.shape, blocks.body.shape, blocks.shape, strict=True))
    if any(r > 2 and r == m < p for r, m, p in sizes) or all(r == m for r, m, _ in sizes):
        return None
    if not affordable(blocks.shape, body.core.shape, 1):
        return None
    return replace(blocks, arms=tuple(_regressed(blocks, body, t) for t in range(len(sizes))))


def _regressed(blocks: Blocks, body: Denoised, mode: int) -> Array:
    """Return an arm whose gaps hold their posterior means, given the rest of their rows."""
    arm, basis = blocks.arms[mode], body.bases[mode]
    joint = denoised_joint(blocks, body, mode)
    present, rank = ~np.isnan(arm), len(joint)
    grams = (present @ (joint[:, None] * joint).reshape(rank**2, -1).T).reshape(-1, rank, rank)
    grams += (len(basis) * body.noise**2 + 1e-15 * np.sum(joint**2) + 1e-200) * np.eye(rank)
    factor = np.linalg.solve(grams, (np.nan_to_num(arm) @ joint.T)[..., None])[..., 0]
    return np.where(present, arm, factor @ joint)
