"""Using entries off the cross to correct a completion whose spectrum decays."""

import numpy as np

from .._base.types import Shape
from .._tensor.algebra import mode_product, unfold
from .._tensor.tucker import TuckerTensor
from .known import Known
from .scattered import hold_out, mean_square, solve_scattered

_STIFFNESS = (30.0, 3.0, 0.3)  # weights of the penalty, in units of one stray's own
_LARGEST_WORK = 1e10


def use_strays(tensor: TuckerTensor, cross: Known, strays: Known, caps: Shape) -> TuckerTensor:
    """Nudge the tensor or fit all entries anew, whichever predicts held-out strays best."""
    tensor = tensor.truncate()
    rng = np.random.default_rng(0)  # a fixed seed: the same entries give the same result
    if tensor.core.size * len(strays) > _LARGEST_WORK:
        strays = strays.subset(
            rng.permutation(len(strays))[: int(_LARGEST_WORK / tensor.core.size)]
        )
    training, held_out = hold_out(strays, rng)
    if len(held_out) == 0:
        return _nudge(tensor, strays, _STIFFNESS[0])
    errors = {s: mean_square(held_out, _nudge(tensor, training, s)) for s in _STIFFNESS}
    stiffness = min(errors, key=errors.__getitem__)
    if 2 * len(strays) >= len(cross):
        anew = solve_scattered(cross.joined(training), caps)
        if mean_square(held_out, anew) < errors[stiffness]:
            return anew
    return _nudge(tensor, strays, stiffness)


def _nudge(tensor: TuckerTensor, strays: Known, stiffness: float) -> TuckerTensor:
    """Move each slice towards its strays, with a penalty on the size of the move."""
    if tensor.core.size == 0:
        return tensor
    for mode in range(tensor.ndim):
        tensor = tensor.truncate()
        # With the weights moved into this factor, a change of its row is as large as the slice's.
        weights = np.linalg.norm(unfold(tensor.core, mode), axis=1)
        core, factors = mode_product(tensor.core, np.diag(1 / weights), mode), list(tensor.factors)
        factors[mode] = factors[mode] * weights
        grams, pulls = strays.slice_equations(core, factors, mode)
        per_stray = np.einsum("pii->", grams) / len(strays) + 1e-200
        grams += stiffness * per_stray * np.eye(len(weights))
        factors[mode] = factors[mode] + np.linalg.solve(grams, pulls[..., None])[..., 0]
        tensor = TuckerTensor(core, factors)
    return tensor
