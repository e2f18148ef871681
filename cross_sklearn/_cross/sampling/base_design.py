"""What a design tells of its entries. Measurements need this much, and a design makes them."""

import copy
import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..._base.checks import check_coordinates
from ..._base.levels import Levels, check_levels
from ..._base.memory import check_fits
from ..._base.types import Array, Shape
from .layout import Layout

_Design = TypeVar("_Design", bound="BaseDesign")


class BaseDesign:
    """All of :class:`CrossDesign` but building it and measuring."""

    __slots__ = ("_layout", "_levels")
    _layout: Layout
    _levels: Levels | None

    @property
    def shape(self) -> Shape:
        """The length of each mode."""
        return self._layout.shape

    @property
    def levels(self) -> Levels | None:
        """Each mode's name and labels, if it has any."""
        return self._levels

    @property
    def body_indices(self) -> tuple[Array, ...]:
        """The sorted indices of the body in each mode, read-only."""
        return self._layout.body

    @property
    def fibers(self) -> tuple[Array, ...]:
        """The sorted fibers of each mode, read-only, of shape (g_t, d - 1)."""
        return self._layout.fibers

    @property
    def body_size(self) -> Shape:
        """The number m_t of body indices in each mode."""
        return self._layout.body_size

    @property
    def n_fibers(self) -> Shape:
        """The number g_t of fibers along each mode."""
        return self._layout.n_fibers

    @property
    def n_entries(self) -> int:
        """The number of distinct entries."""
        return self._layout.offsets[-1]

    @property
    def sampling_ratio(self) -> float:
        """The fraction of the tensor's entries that the cross reads."""
        return self.n_entries / math.prod(self.shape)

    def indices(self) -> Array:
        """List every entry once.

        Body and arms are interleaved, so that any stretch of rows holds an even part of each.

        Returns
        -------
        ndarray of shape (n_entries, d)
        """
        return self._layout.table()

    def contains(self, X: ArrayLike) -> Array:
        """Tell which entries lie on the cross.

        Parameters
        ----------
        X : array-like of shape (n, d)
            0-based coordinates.

        Returns
        -------
        ndarray of bool of shape (n,)
        """
        return self._layout.locate(check_coordinates(X, self.shape)) >= 0

    def mask(self) -> Array:
        """Return a dense boolean tensor that is True on the cross."""
        mask = empty_mask(self.shape)
        for selection in self._layout.selections():
            mask[selection.index()] = True
        return mask

    def _key(self) -> tuple[Any, ...]:
        return self.shape, *(part.tobytes() for part in self.body_indices + self.fibers)

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, BaseDesign) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.shape, self.body_indices, self.fibers, self._levels)

    def __repr__(self) -> str:
        sizes = f"body_size={self.body_size}, n_fibers={self.n_fibers}"
        return f"CrossDesign(shape={self.shape}, {sizes})"


def layout_of(design: BaseDesign) -> Layout:
    """Return the design's index arithmetic, which is private to the package."""
    return design._layout


def with_levels(design: _Design, levels: Levels | None) -> _Design:
    """Return the same cross with these levels, if there are any."""
    if levels is None or levels is design.levels:
        return design
    other = copy.copy(design)
    other._levels = check_levels(levels, design.shape)
    return other


def check_same_shape(found: Shape, expected: Shape | None, what: str) -> None:
    """Refuse a shape other than the expected one."""
    if expected is not None and found != expected:
        raise ValueError(
            f"{what} has shape {found}, but shape {expected} was expected from shape=, design= "
            "or an earlier fit. Make them agree. If a search has cut the tensor into folds, put "
            "the search inside the pipeline: make_pipeline(sampler, GridSearchCV(completer, ...))."
        )


def empty_mask(shape: Shape) -> Array:
    """Return a dense tensor of False, if memory can hold it."""
    check_fits(shape, 1, "The dense mask", "Use the table of indices, or contains(X), instead.")
    return np.zeros(shape, dtype=bool)
