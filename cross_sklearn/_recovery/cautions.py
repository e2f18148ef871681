"""Warnings about a completion."""

import math

import numpy as np

from .._base.naming import Naming
from .._base.warn import NoCrossWarning, warn
from .._models import Posterior, cautions
from .._sampling.blocks import Blocks
from .._sampling.problem import Problem
from .._tensor.algebra import unfold
from .._tensor.spectra import left_singular
from .complete import Completion

_MOSTLY_GAPS = 0.6
_SPOILING = 0.05  # outliers spoil a fit from this share of what the noise adds in squares


def warn_of_completion(result: Completion, method: str, naming: Naming, advice: str) -> None:
    """Say what went unused, and what makes the result doubtful. ``advice`` is on empty indices."""
    problem = result.recovery.problem
    _warn_of_input(problem, method)
    cautions.warn_of_empty_slices(result.estimate, naming, advice=advice)
    if result.estimate.bounds.any and result.recovery.bounds.any and problem.has_entries:
        cautions.warn_of_values_beyond(result.recovery.bounds, *problem.known()[:2], naming)
    if result.may_have_outliers and not result.by_paper:
        cautions.warn_of_outliers(
            result.posterior, naming, "The fit left out such rows: see outliers_."
        )
        cautions.warn_of_weak_fit(result.posterior)
    if result.may_have_outliers and result.by_paper and _is_spoilt(result.recovery.robust_fit):
        sequel = 'That spoils the paper\'s methods. Correct the data, or use method="refined".'
        cautions.warn_of_outliers(result.recovery.robust_fit, naming, sequel)
    elif result.estimate.is_zero:
        warn(_why_zero(result, method, naming))
    elif not result.by_paper or method == "noisy":
        return
    elif _ranks_disagree(result.recovery.filled.in_units_of(result.estimate.scale.unit)):
        warn(
            "A joint has a lower rank than its arm or the body, so the data is noisy or the cross "
            'too small for method="noiseless". Enlarge it, or use method="refined".'
        )
    elif _dwarfs_data(result):
        warn(
            "The completion is far larger than any measured entry, so it is doubtful. "
            "Try a larger body_size and n_fibers."
        )


def _is_spoilt(posterior: Posterior) -> bool:
    """Tell whether the outliers are large enough to matter to a fit that cannot ignore them."""
    if not (found := posterior.outliers).any():
        return False
    given, expected = np.divide(posterior.values_and_predictions(), posterior.data.scale.unit)
    squares = (given - expected) ** 2
    return bool(squares[found].sum() > _SPOILING * np.median(squares) * len(squares))


def _warn_of_input(problem: Problem, method: str) -> None:
    if method == "refined":
        return
    if problem.blocks is None:
        warn(
            'The entries form no cross, or nearly the whole tensor, so method="refined" was used '
            "and lambda_multiplier has no effect. For a cross with many gaps, pass design=.",
            NoCrossWarning,
        )
        return
    if problem.n_off:
        warn(
            f"{problem.n_off} entries lie off the cross and were left out. "
            'To use them, choose method="refined".'
        )
    if problem.blocks.has_gaps():
        parts = (problem.blocks.body, *problem.blocks.arms)
        share = sum(np.isnan(part).sum() for part in parts) / sum(part.size for part in parts)
        if share > _MOSTLY_GAPS:
            warn(
                f"{share:.0%} of the cross is missing, so the result is doubtful. Measure more of "
                'it, or use method="refined".'
            )


def _why_zero(result: Completion, method: str, naming: Naming) -> str:
    problem = result.recovery.problem
    if not (problem.known()[1].any() if problem.blocks is None else problem.blocks.peak()):
        return (
            "The measured entries are all zeros, and so is the completion. If the tensor is not, "
            "try a larger body_size or budget, or another random_state."
        )
    if not result.by_paper:
        return (
            "No signal stands out from the noise, so the completion is all zeros (rank 0). "
            "Try a larger body_size, or more entries."
        )
    axes = [naming.axis(t) for t, rank in enumerate(result.estimate.local.ranks) if rank == 0]
    larger = "lambda_multiplier, " if method == "noisy" else ""
    return (
        f"The fit was trimmed to rank 0 along {', '.join(axes)}, so the completion is all zeros. "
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


def _dwarfs_data(result: Completion) -> bool:
    tensor, unit = result.estimate.local, result.estimate.scale.unit
    size = tensor.norm() / math.prod(map(math.sqrt, tensor.shape))
    return math.isfinite(size) and size > 100 * (result.recovery.filled.peak() / unit)
