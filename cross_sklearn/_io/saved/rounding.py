"""A Tucker tensor as whole multiples of one step, which deflate packs tightly.

With orthonormal factors, an error in the core is the same error in the tensor. One in a factor's
column counts times the norm of the core's slice, so the column is scaled by that before rounding.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..._base.types import Array
from ..._tensor.algebra import norm, peak, unfold
from ..._tensor.tucker import TuckerTensor

_ROUND_UP = 0.4  # a little under a half: zeros are cheap, so the zone around zero is wider
_FINEST = 2.0**-48  # of the norm. Finer steps would outgrow the digits of a float
_HALVINGS = 12  # of the logarithm of the step, which fix it to 1%


def exact_arrays(tensor: TuckerTensor) -> dict[str, Array]:
    """Return the members that hold a tensor with every digit."""
    return {"core": tensor.core} | {f"factor_{t}": part for t, part in enumerate(tensor.factors)}


def rounded(upright: TuckerTensor, step: float) -> dict[str, Any]:
    """Return the members for a tensor with orthonormal factors."""
    core, factors = _steps(upright, step)
    numbers = np.concatenate([core.ravel(), *(f.T.ravel() for f in factors)]).astype(np.int64)
    numbers = (numbers << 1) ^ (numbers >> 63)  # 0, −1, 1, −2, … become 0, 1, 2, 3, …
    width = max(-(-int(numbers.max(initial=0)).bit_length() // 8), 1)
    planes = numbers.astype("<u8").view(np.uint8).reshape(-1, 8)[:, :width].T
    sizes = np.array([upright.shape, core.shape], dtype=np.int64)
    return {"steps": np.ascontiguousarray(planes), "step": step, "sizes": sizes}


def unrounded(arrays: Mapping[str, Any]) -> tuple[Array, list[Array]]:
    """Return the core and the factors."""
    (shape, ranks), planes = arrays["sizes"].tolist(), arrays["steps"]
    counts = [math.prod(ranks), *(p * r for p, r in zip(shape, ranks, strict=True))]
    if planes.shape[1] != sum(counts) or len(planes) > 8 or planes.dtype != np.uint8:
        raise ValueError("its steps do not have the sizes that it states")
    numbers = 256 ** np.arange(len(planes)) @ planes
    core, *parts = np.split(((numbers >> 1) ^ -(numbers & 1)).astype(float), np.cumsum(counts)[:-1])
    core = core.reshape(ranks)
    factors = [x.reshape(ranks[t], shape[t]).T / _weights(core, t) for t, x in enumerate(parts)]
    return core * float(arrays["step"]), factors


def _weights(core: Array, mode: int) -> Array:
    if core.size == 0:
        return np.ones(core.shape[mode])
    return np.maximum(np.linalg.norm(unfold(core, mode), axis=1), 1)


def _whole(values: Array) -> Array:
    return np.trunc(values + np.copysign(_ROUND_UP, values))


def _steps(upright: TuckerTensor, step: float) -> tuple[Array, list[Array]]:
    """Round, and drop the slices of the core that vanish."""
    core, modes = _whole(upright.core / step), range(upright.ndim)
    kept = [np.flatnonzero(core.any(axis=tuple(s for s in modes if s != t))) for t in modes]
    core = core[np.ix_(*kept)]
    return core, [np.rint(upright.factors[t][:, kept[t]] * _weights(core, t)) for t in modes]


def step_for_error(upright: TuckerTensor, error: float) -> float | None:
    """Return the largest step that adds at most this error, or None if there is none."""
    n_factors = sum(factor.size for factor in upright.factors)

    def too_coarse(step: float) -> bool:
        scaled = upright.core / step
        return math.hypot(norm(scaled - _whole(scaled)), math.sqrt(n_factors / 12)) > error / step

    if not upright.core.any() or too_coarse(_FINEST * norm(upright.core)):
        return None
    return _boundary(upright, too_coarse, _FINEST * norm(upright.core))[0]


def step_for_size(
    upright: TuckerTensor, fits: Callable[[float], bool], least: float | None
) -> float:
    """Return the smallest step from ``least`` on that ``fits``, or one that leaves nothing."""
    return _boundary(upright, fits, least or _FINEST * norm(upright.core))[1]


def _boundary(
    upright: TuckerTensor, holds: Callable[[float], bool], low: float
) -> tuple[float, float]:
    """Return steps just under and just over that from which a monotone test holds."""
    high = 2 * peak(upright.core)
    for _ in range(_HALVINGS):
        middle = math.sqrt(low) * math.sqrt(high)
        low, high = (low, middle) if holds(middle) else (middle, high)
    return low, high
