"""Warnings about a completion."""

import math

import numpy as np

from .._base.naming import Naming
from .._base.warn import NoCrossWarning, warn
from .._inference.review import Suspects, empty_slices, outliers, report, review, values_beyond
from .._io.sources.selection import all_rows
from .._tensor.algebra import unfold
from .._tensor.spectra import left_singular
from .._tensor.tucker import TuckerTensor
from .completion import Completion, Recovery
from .sampling.blocks import Blocks, slot_values
from .sampling.problem import Problem

_NOISE_SCORE = 0.05  # pure noise is expected to score half of this or less
# No figure stands in these, so that Python can tell that a search repeats one warning.
_NO_PATTERN = (
    "The cross shows next to no pattern, so the completion is expected to be no better than the "
    "mean. The data may be noise, or need a larger body_size and n_fibers. If it may hold many "
    'outliers, use method="refined".'
)
_USELESS_MULTIPLIER = (
    "With the given lambda_multiplier the completion is expected to be no better than the mean: it "
    'trims away the signal, or amplifies the noise. Use lambda_multiplier="auto".'
)


def warn_of_completion(result: Completion, method: str, naming: Naming, advice: str) -> None:
    """Say what went unused, and what makes the result doubtful. ``advice`` is on empty indices."""
    recovery, problem = result.recovery, result.recovery.problem
    if method != "refined":
        _warn_of_input(problem, result.method)
    is_fitted = result.method == "refined" and recovery.closed_form is None
    report(
        review(result.posterior, naming) if is_fitted else empty_slices(result.estimate, naming),
        empty=advice or "Measure some values there.",
        outliers="The fit left out such rows: see outliers_.",
    )
    if recovery.declared.given.narrows and problem.has_entries:
        report(values_beyond(recovery.declared, *problem.known()[:2], naming))
    if not (problem.known()[1].any() if problem.blocks is None else problem.blocks.peak()):
        warn(
            "The measured entries are all zeros, and so is the completion. If the tensor is not, "
            "try a larger body_size or budget, or another random_state."
        )
    elif result.local is not None:
        _warn_of_gross_errors(recovery, result.method, naming)
        _warn_of_formula(result, result.local)
    elif (not is_fitted or result.posterior.blend.leaves_white_noise) and not any(
        result.estimate.ranks
    ):
        warn(
            "No signal stands out from the noise, so the completion is all zeros (rank 0). "
            "Try a larger body_size, or more entries."
        )


def _warn_of_input(problem: Problem, method: str) -> None:
    """Name what a method of the paper could not use. ``method`` is the one that ran."""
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
    if problem.is_mostly_gaps and method == "refined":
        warn('Most of the cross is missing, so method="refined" was used.', NoCrossWarning)
    elif problem.is_mostly_gaps:
        warn(
            "Most of the cross is missing, so the result is doubtful. Measure more of it, or use "
            'method="refined".'
        )


def _warn_of_gross_errors(recovery: Recovery, method: str, naming: Naming) -> None:
    problem, repaired = recovery.problem, recovery.repaired
    if len(repaired.slots) == 0 or problem.layout is None or problem.blocks is None:
        return
    rows = recovery.axes.from_local(all_rows(problem.layout.selections())[repaired.slots])
    versions = problem.blocks, repaired.blocks
    given, due = (slot_values(problem.layout, blocks)[repaired.slots] for blocks in versions)
    sequel = (
        'The fit took what was expected instead. If there may be many, use method="refined".'
        if method == "auto"
        else "The paper's algorithms take every value as it is. Correct the data, or leave "
        'lambda_multiplier and method at their defaults, or use method="refined".'
    )
    report(outliers([Suspects.of(rows, given, due).summary()], naming), outliers=sequel)


def _warn_of_formula(result: Completion, tensor: TuckerTensor) -> None:
    """Warn if the result of a formula on the cross is of no use."""
    estimate, blocks = result.estimate, result.recovery.filled
    if result.method == "auto":
        if result.score < _NOISE_SCORE:
            warn(_NO_PATTERN)
    elif result.method == "noisy":
        if tensor.core.size == 0 or result.score < 0:
            warn(_USELESS_MULTIPLIER)
    # Algorithm 1 needs no entry to spare, so it may be exact where nothing can vouch for it.
    elif _ranks_disagree(blocks.in_units_of(estimate.scale.unit)):
        warn(
            "A joint has a lower rank than its arm or the body, so the data is noisy or the cross "
            'too small for method="noiseless". Enlarge it, or use the default method.'
        )
    elif _dwarfs_data(tensor, blocks.peak() / estimate.scale.unit):
        warn(
            "The completion is far larger than any measured entry, so it is doubtful. "
            "Try a larger body_size and n_fibers."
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


def _dwarfs_data(tensor: TuckerTensor, largest: float) -> bool:
    size = tensor.norm() / math.prod(map(math.sqrt, tensor.shape))
    return math.isfinite(size) and size > 100 * largest
