"""The weights with which several predictions combine best on held-out entries (stacking)."""

import numpy as np
from scipy.optimize import nnls

from .._base.types import Array

_LEAST_SHARE = 0.1  # a model with less of the blend is not worth its refit
_PRIOR_ENTRIES = 10  # a share for any model but the last costs the squared errors of so many


def best_shares(errors: Array, count: float | None = None) -> Array:
    """Return the convex combination of the rows with the least norm, without small shares.

    The last row is that of the default model. Few columns could favour any model by chance, so
    they move the shares only a little away from it. Where the columns are not independent,
    ``count`` says for how many they stand.
    """
    if errors.shape[1] == 0 or len(errors) == 1:
        return np.eye(len(errors))[-1]
    errors = errors / (np.linalg.norm(errors, axis=1).min() + 1e-100)
    prior = np.sqrt(_PRIOR_ENTRIES / (count or errors.shape[1])) * np.eye(
        len(errors), len(errors) - 1
    )
    errors = np.hstack([errors, prior])
    shares, active = np.zeros(len(errors)), np.ones(len(errors), dtype=bool)
    for _ in errors:
        # Under this last equation, least squares over the cone is least squares over the simplex.
        system = np.vstack([np.clip(errors[active].T, -1e6, 1e6), np.ones(active.sum())])
        found = nnls(system, np.eye(1, len(system), len(system) - 1)[0], maxiter=100)[0]
        shares[:], shares[active] = 0, found / found.sum()
        if np.array_equal(active, active := shares >= min(_LEAST_SHARE, shares.max() / 3)):
            break
    return shares
