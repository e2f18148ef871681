"""The paper's measures of a completion, and scikit-learn's for a search on measurements."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._base import checks
from ._io import registry
from ._io.sources import arrays, base
from ._tensor import algebra, decompose, spectra, tucker

__all__ = ["cross_scorer", "degrees_of_freedom", "relative_error", "subspace_affinity"]


def cross_scorer(scoring: Any) -> Callable[..., float]:
    """Return one of scikit-learn's scorers, which takes ``y`` from the measurements if need be.

    A pipeline that is fitted to a tensor has no ``y``, so a search inside it needs this for any
    score but R². In a fold, rows that the sampler did not measure are left out.

    Parameters
    ----------
    scoring : str or callable
        The name of a scorer, such as ``"neg_mean_absolute_error"``, or what ``make_scorer`` gives.

    Returns
    -------
    callable
        For ``scoring=`` of ``GridSearchCV`` or ``cross_validate``, also as a value in a dict.
    """
    from ._estimators.scoring import CrossScorer  # the other measures need no scikit-learn

    return CrossScorer(scoring)


def relative_error(truth: Any, estimate: Any) -> float:
    """Return the relative error ‖estimate − truth‖ / ‖truth‖.

    That is the root mean square of the errors over that of the true values. The paper calls this
    norm Hilbert-Schmidt.

    The arguments come in scikit-learn's order, so ``make_scorer`` takes it. Two Tucker tensors are
    compared through their factors, and other tensors slab by slab. Gaps in the truth are left out.
    If both have labels, they are matched by those.

    Parameters
    ----------
    truth, estimate : array-like or tensor
        Of one shape: lists of values, or anything that :func:`cross_sklearn.as_source` takes.

    Returns
    -------
    float
        If the truth is all zeros: 0 for an estimate of zeros, and infinity for any other.

    Examples
    --------
    >>> from cross_sklearn.metrics import relative_error
    >>> relative_error([3, 4], [3, 3])
    0.2
    """
    if _is_list(truth) and _is_list(estimate):
        truth, estimate = (checks.as_numbers(x, "The values")[:, None] for x in (truth, estimate))
    exact, guess = registry.paired_sources(truth, estimate)
    if exact.shape != guess.shape:
        raise ValueError(f"truth has shape {exact.shape}, but estimate has shape {guess.shape}.")
    if isinstance(exact, arrays.TuckerSource) and isinstance(guess, arrays.TuckerSource):
        error, size = tucker.distance(truth, estimate), truth.norm()
    elif (listed := base.listed_entries(exact)) is not None:
        guessed = checks.check_values(guess.entries(listed[0]), "estimate")
        error, size = algebra.norm(guessed - listed[1]), algebra.norm(listed[1])
    else:
        error = size = 0.0
        for slab, other in base.paired_slabs(exact, guess):
            difference = other - slab
            if np.isnan(difference.max()):
                known = ~np.isnan(slab)
                slab, difference = slab[known], checks.check_values(difference[known], "estimate")
            error = math.hypot(error, algebra.norm(difference))
            size = math.hypot(size, algebra.norm(slab))
    return error / size if size else math.inf if error else 0.0


def subspace_affinity(first: ArrayLike, second: ArrayLike) -> float:
    """Return ‖UᵀV‖_F / sqrt(r) for orthonormal bases U and V of two column spaces.

    Here r is the smaller dimension. It is 1 if one space holds the other, and 0 if they are
    orthogonal.

    Parameters
    ----------
    first, second : array-like of shape (p, k)
        Matrices with as many rows, such as factors. They need not be orthonormal.

    Returns
    -------
    float
    """
    matrices = [checks.check_values(matrix, "A basis") for matrix in (first, second)]
    if any(matrix.ndim != 2 for matrix in matrices) or len(matrices[0]) != len(matrices[1]):
        shapes = " and ".join(str(matrix.shape) for matrix in matrices)
        raise ValueError(f"Give two matrices with as many rows, got shapes {shapes}.")
    if not all(matrix.any() for matrix in matrices):
        raise ValueError("A basis is empty or all zeros, so it spans no subspace.")
    left, right = (spectra.left_singular(m / algebra.peak(m))[0] for m in matrices)
    return float(np.linalg.norm(left.T @ right)) / math.sqrt(min(left.shape[1], right.shape[1]))


def degrees_of_freedom(shape: Sequence[int], rank: int | Sequence[int]) -> int:
    """Count the free parameters of a Tucker tensor: the fewest entries that can fix it.

    Parameters
    ----------
    shape : sequence of int
        The length p_t of each mode.
    rank : int or sequence of int
        The rank r_t, for all modes or for each.

    Returns
    -------
    int
        r_1···r_d + Σ r_t·(p_t − r_t).

    Examples
    --------
    >>> from cross_sklearn.metrics import degrees_of_freedom
    >>> degrees_of_freedom((50, 50, 50), 3)
    450
    """
    lengths = checks.check_shape(shape)
    return algebra.tucker_dof(lengths, decompose.check_attainable(rank, lengths))


def _is_list(values: Any) -> bool:
    """Tell a list of values. A series is one, whatever its index."""
    if hasattr(values, "shape"):
        return len(values.shape) == 1
    return not registry.is_tensor(values) and np.ndim(values) == 1
