"""Warnings about a completion."""

import math

import numpy as np

from .._base.types import Array
from .._base.warn import NoCrossWarning, warn
from .._sampling.blocks import Blocks
from .._sampling.problem import Problem
from .._tensor.algebra import unfold
from .._tensor.spectra import left_singular
from .complete import Completion

_LISTED = 10  # indices named in a warning, for each mode


def warn_of_doubts(problem: Problem, method: str, result: Completion) -> None:
    """Say what went unused, and what makes the result doubtful."""
    _warn_of_input(problem, method)
    if any(len(indices) for indices in result.empty):
        named = [_name(t, indices) for t, indices in enumerate(result.empty) if len(indices)]
        warn(
            f"There is no data at {'; '.join(named)}. Predictions there are the mean of the other "
            "slices. Measure some entries there."
        )
    if 0 in result.tensor.ranks:
        warn(_why_zero(problem, method, result))
    elif result.blocks is None or method == "noisy":
        return
    elif method == "noiseless" and _ranks_disagree(result.blocks):
        warn(
            "A joint has a lower rank than its arm or the body, so the data is noisy or the cross "
            'too small for method="noiseless". Enlarge it, or use method="refined".'
        )
    elif _dwarfs_data(result, result.blocks):
        warn(
            "The completion is far larger than any measured entry, so it is doubtful. "
            "Try a larger body_size and n_fibers."
        )


def _warn_of_input(problem: Problem, method: str) -> None:
    if problem.blocks is None:
        warn(
            "The entries form no cross, so they were fitted by least squares, on which method and "
            "lambda_multiplier have no effect. If they are a cross with many gaps, pass design=.",
            NoCrossWarning,
        )
        return
    if problem.loose is not None and method != "refined":
        warn(
            f"{len(problem.loose[1])} entries lie off the cross and were left out. "
            'To use them, choose method="refined".'
        )
    if problem.blocks.has_gaps():
        parts = (problem.blocks.body, *problem.blocks.arms)
        share = sum(np.isnan(part).sum() for part in parts) / sum(part.size for part in parts)
        if share > 0.6:
            warn(
                f"{share:.0%} of the cross is missing, so the result is doubtful. Measure more of "
                "it, or fit the entries as they are, with no sampler and no design."
            )


def _name(mode: int, indices: Array) -> str:
    listed = ", ".join(map(str, indices[:_LISTED].tolist()))
    more = f" and {len(indices) - _LISTED} more" if len(indices) > _LISTED else ""
    return f"{'index' if len(indices) == 1 else 'indices'} {listed}{more} of mode {mode}"


def _why_zero(problem: Problem, method: str, result: Completion) -> str:
    if result.blocks is None and problem.loose is not None and problem.loose[1].any():
        return "The entries are too few to show a pattern, so the completion is all zeros (rank 0)."
    if result.blocks is None or result.blocks.peak() == 0:
        return (
            "The measured entries are all zeros, and so is the completion. If the tensor is not, "
            "try a larger body_size or budget, or another random_state."
        )
    if method == "refined":
        return (
            "No signal stands out from the noise in the body, so the completion is all zeros "
            "(rank 0). Try a larger body_size."
        )
    modes = ", ".join(str(t) for t, rank in enumerate(result.tensor.ranks) if rank == 0)
    larger = "lambda_multiplier, " if method == "noisy" else ""
    return (
        f"Mode {modes} was trimmed to rank 0, so the completion is all zeros. "
        f'Try a larger {larger}body_size or n_fibers, or method="refined".'
    )


def _ranks_disagree(blocks: Blocks) -> bool:
    """Tell whether the condition of the paper's Theorem 1 visibly fails."""
    for mode, arm in enumerate(blocks.arms):
        parts = (blocks.joint(mode), arm, unfold(blocks.body, mode))
        spectra = [left_singular(part)[1] for part in parts]
        if any(
            np.sum(values > 1e-6 * values.max(initial=0)) > len(spectra[0]) for values in spectra
        ):
            return True
    return False


def _dwarfs_data(result: Completion, blocks: Blocks) -> bool:
    size = result.tensor.norm() / result.unit / math.prod(map(math.sqrt, blocks.shape))
    return math.isfinite(size) and size > 100 * blocks.peak()
