"""The file that the command ``compress`` writes: as small as its error allows, or as is asked."""

import math
from dataclasses import dataclass
from typing import Any

from ..._tensor.algebra import tucker_dof
from ..._tensor.tucker import TuckerTensor, distance
from .archive import archive_size
from .labels import label_arrays
from .rounding import exact_arrays, rounded, step_for_error, step_for_size, unrounded

_SHARE = 0.1  # rounding adds at most this share of an error, which raises that by half a percent


@dataclass(frozen=True, eq=False)
class Compact:
    """The members of an archive, the tensor that they give, and its estimated error."""

    arrays: dict[str, Any]
    tensor: TuckerTensor
    error: float


def compact(
    tensor: TuckerTensor, notes: dict[str, Any], tol: float | None, size: int | None
) -> Compact:
    """Round a tensor. ``notes`` are further members, with ``n_reads`` and ``error_estimate``."""
    error, upright = notes["error_estimate"], tensor.truncate()
    # Where the error is mostly noise, the tensor is off the signal by only this share of it.
    share = math.sqrt(tucker_dof(tensor.shape, tensor.ranks) / notes["n_reads"])
    allowed = _SHARE * error * min(share, 1)
    if tol is not None and error <= tol:
        allowed = min(allowed, math.sqrt(tol**2 - error**2) / 2)
    notes = notes | label_arrays(tensor.levels)

    def members(step: float | None) -> dict[str, Any]:
        parts = exact_arrays(tensor) if step is None else rounded(upright, step)
        return {"kind": "TuckerTensor"} | parts | notes

    def fits(step: float | None) -> bool:
        return size is None or archive_size(members(step)) <= size

    step = step_for_error(upright, allowed * upright.norm()) if allowed > 0 else None
    if not fits(step):
        step = step_for_size(upright, fits, step) if upright.core.any() else step
        if not (fits(step) and members(step).get("sizes", upright.core).all()):
            least = archive_size(members(abs(upright.core).max() if upright.core.any() else None))
            raise ValueError(f"--size is too small: the least that would do is {least + 50} bytes.")
    if step is None:
        return Compact(members(step), tensor, error)
    stored = TuckerTensor(*unrounded(arrays := members(step)))
    added = distance(tensor, stored) / upright.norm() * math.sqrt(max(1 - error**2, 0))
    error = math.hypot(error, added)
    return Compact(arrays | {"error_estimate": error}, stored, error)
