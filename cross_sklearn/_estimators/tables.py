"""A tensor as the table that scikit-learn's tools take."""

from typing import Any

from .._base.extras import require
from .._base.types import Array
from .._cross.sampling.problem import known_entries
from .._io.registry import as_source
from .._io.sources.base import source_levels
from .._io.tables.columns import kind_of_table
from .._io.tables.labels import decode


def as_table(tensor: Any) -> tuple[Any, Array]:
    """List the known entries of a tensor, as the ``X`` and ``y`` of scikit-learn.

    A search can split such a table, so it can tune the sampler along with the completer.

    Parameters
    ----------
    tensor : tensor
        Anything that :func:`as_source` takes. All of it is read.

    Returns
    -------
    X : ndarray or pandas.DataFrame of shape (n, d)
        The entries that are no gaps, in C order: their positions, or their labels if the tensor has
        any. Labels that would pass for positions, such as years, are categorical.
    y : ndarray of shape (n,)
        Their values.

    Examples
    --------
    >>> import numpy as np
    >>> from cross_sklearn import as_table
    >>> X, y = as_table([[1.5, np.nan], [np.nan, 0]])
    >>> X.tolist(), y.tolist()
    ([[0, 0], [1, 1]], [1.5, 0.0])
    """
    source = as_source(tensor)
    (rows, values), levels = known_entries(source), source_levels(source)
    if levels is None:
        return rows, values
    frame = decode(rows, levels, require("pandas", "tables").DataFrame())
    if kind_of_table(frame) == "positions" and (frame.to_numpy() != rows).any():
        frame = frame.astype("category")
    return frame, values
