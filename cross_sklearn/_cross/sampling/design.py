"""The set of entries that a cross reads."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base.checks import as_numbers, check_coordinates, check_shape, frozen
from ..._base.levels import check_levels
from ..._base.rows import distinct_entries, extent, without
from ..._base.types import Array, Shape
from ..._io.registry import as_source
from .base_design import BaseDesign, check_same_shape
from .finding import find_cross
from .layout import Layout, through_body
from .measurements import CrossMeasurements, measure


class CrossDesign(BaseDesign):
    """Which entries a cross reads: a body block, and in each mode some whole fibers through it.

    A design is immutable. Its indices and fibers are kept sorted, so two designs are equal
    whatever order they were given in.

    Parameters
    ----------
    shape : sequence of d int
        The length p_t of each mode.
    body_indices : sequence of d array-likes of shape (m_t,)
        The indices Ω_t of the body in each mode.
    fibers : sequence of d array-likes of shape (g_t, d - 1)
        The fibers Ξ_t along each mode, as coordinates on the other modes in increasing order of
        mode. They must pass through the body.
    levels : dict, optional
        Each mode's name and labels. They are saved with the design, and ignored by ``==``.

    Examples
    --------
    >>> from cross_sklearn import CrossDesign
    >>> CrossDesign((3, 4), [[1], [0, 2]], [[[2]], [[1]]]).mask().astype(int)
    array([[0, 0, 1, 0],
           [1, 1, 1, 1],
           [0, 0, 1, 0]])
    """

    __slots__ = ()

    def __init__(
        self,
        shape: Sequence[int],
        body_indices: Sequence[ArrayLike],
        fibers: Sequence[ArrayLike],
        levels: Mapping[Any, Sequence[Any]] | None = None,
    ) -> None:
        lengths = check_shape(shape)
        for name, given in (("body_indices", body_indices), ("fibers", fibers)):
            if not np.iterable(given) or len(given) != len(lengths):
                raise ValueError(f"{name} must hold one array for each of {len(lengths)} axes.")
        body = tuple(_check_body(given, t, lengths) for t, given in enumerate(body_indices))
        if math.prod(len(indices) for indices in body) >= 2**62:
            raise ValueError("The body has more entries than can be read. Choose a smaller one.")
        lines = tuple(_check_fibers(given, t, lengths, body) for t, given in enumerate(fibers))
        self._layout, self._levels = Layout(lengths, body, lines), check_levels(levels, lengths)

    @classmethod
    def from_indices(cls, X: ArrayLike, shape: Sequence[int] | None = None) -> "CrossDesign":
        """Find the design in a table of coordinates, which may have gaps and rows off it.

        Parameters
        ----------
        X : array-like of shape (n, d)
            0-based coordinates in any order.
        shape : sequence of int, optional
            The tensor's shape. By default, the smallest that holds ``X``.

        Returns
        -------
        CrossDesign
            Where several designs read the same entries, one of them.
        """
        lengths = None if shape is None else check_shape(shape)
        rows = check_coordinates(X, lengths)
        if len(rows) == 0:
            raise ValueError("X has no rows, so it holds no cross.")
        design = find_design(rows, lengths or check_shape(extent(rows)))
        if design is None:
            raise ValueError(
                "The entries form no cross: no block of them has whole fibers through it. "
                "If there is one with many gaps, build it with CrossDesign(...)."
            )
        return design

    def measure(self, source: Any) -> CrossMeasurements:
        """Read the cross, each entry once, in one pass.

        Parameters
        ----------
        source : tensor
            Anything that :func:`as_source` takes. If both have labels, it is read by those.

        Returns
        -------
        CrossMeasurements
        """
        return measure(self, as_source(source))


def find_design(rows: Array, shape: Shape) -> CrossDesign | None:
    """Return the cross that valid coordinates form, if there is one."""
    layout = find_cross(distinct_entries(rows, np.zeros(len(rows)), None, shape)[0], shape)
    return None if layout is None else CrossDesign(shape, layout.body, layout.fibers)


def check_design(design: Any, shape: Any) -> Shape | None:
    """Check the settings ``design`` and ``shape``, and return the shape that they fix, if any."""
    lengths = None if shape is None else check_shape(shape)
    if design is None:
        return lengths
    if not isinstance(design, CrossDesign):
        raise TypeError(f"design must be a CrossDesign or None, got {type(design).__name__}.")
    check_same_shape(design.shape, lengths, "The design")
    return design.shape


def _coordinates(table: Array, shape: Shape, name: str) -> Array:
    try:
        rows = check_coordinates(table, shape)
    except ValueError as error:
        raise ValueError(f"{name} does not fit the lengths {shape}. {error}") from None
    rows = rows[np.lexsort(rows.T[::-1])]
    if (rows[1:] == rows[:-1]).all(axis=1).any():
        raise ValueError(f"{name} has repeats. List each once.")
    return rows


def _check_body(given: ArrayLike, mode: int, shape: Shape) -> Array:
    name = f"body_indices[{mode}]"
    indices = as_numbers(given, name)
    if indices.ndim != 1 or len(indices) == 0 or indices.dtype == bool:
        raise ValueError(f"{name} must be a list of at least one index.")
    return frozen(_coordinates(indices[:, None], shape[mode : mode + 1], name)[:, 0])


def _check_fibers(given: ArrayLike, mode: int, shape: Shape, body: tuple[Array, ...]) -> Array:
    name = f"fibers[{mode}]"
    table = as_numbers(given, name)
    if table.ndim == 1 and len(shape) == 2:
        table = table[:, None]
    if table.ndim != 2 or len(table) == 0 or table.shape[1] != len(shape) - 1:
        raise ValueError(
            f"{name} must have shape (g, {len(shape) - 1}) with at least one fiber, "
            f"got {table.shape}."
        )
    rows = _coordinates(table, without(shape, mode), name)
    if not through_body(rows, without(body, mode)).all():
        raise ValueError(f"{name} misses the body: its coordinates must be body indices.")
    return frozen(rows)
