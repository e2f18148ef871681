"""Measuring a tensor through linear projections instead of entries."""

import math
from collections.abc import Sequence, Sized
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..._base.checks import check_values, frozen
from ..._base.levels import Levels
from ..._base.memory import check_fits
from ..._base.rows import without
from ..._base.types import Array, Shape
from ..._io.sources.base import Source, reduce_slabs, source_levels
from ..._tensor.algebra import mode_product, project, unfold
from ..._tensor.windows import Box
from .blocks import Blocks
from .sizes import resolve_sizes

Projections = tuple[tuple[Array, ...], tuple[Array, ...]]


@dataclass(frozen=True, eq=False, repr=False)
class ProjectionMeasurements:
    """What :class:`ProjectionSampler` emits for a tensor."""

    _blocks: Blocks
    _levels: Levels | None = None

    @property
    def body(self) -> Array:
        """The tensor projected in every mode, of shape (m_1, ..., m_d)."""
        return frozen(self._blocks.body)

    @property
    def arms(self) -> tuple[Array, ...]:
        """The arms, of shapes (p_t, g_t)."""
        return tuple(frozen(arm) for arm in self._blocks.arms)

    def __repr__(self) -> str:
        return f"ProjectionMeasurements(shape={self._blocks.shape}, body_size={self.body.shape})"


def projected_blocks(measurements: ProjectionMeasurements) -> Blocks:
    """Return the blocks, which are private to the package."""
    return measurements._blocks


def projected_levels(measurements: ProjectionMeasurements) -> Levels | None:
    """Return the labels of the tensor that was projected, if it had any."""
    return measurements._levels


def choose_projections(
    shape: Shape, body_size: Any, n_fibers: Any, given: Any, rng: np.random.Generator
) -> Projections:
    """Return the matrices P_t and Q_t: the user's, and random orthonormal ones for the rest."""
    left, right = _split(given, len(shape))
    if (left is not None and body_size is not None) or (right is not None and n_fibers is not None):
        raise ValueError("The projections fix the sizes, so leave out body_size and n_fibers.")
    if left is not None:
        left = _check_matrices(left, shape, "P")
        body_size = [matrix.shape[1] for matrix in left]
    body, fibers = resolve_sizes(shape, body_size, n_fibers)
    lines = tuple(math.prod(without(body, mode)) for mode in range(len(shape)))
    return (
        left or _random_matrices(shape, body, rng),
        _random_matrices(lines, fibers, rng)
        if right is None
        else _check_matrices(right, lines, "Q"),
    )


def _split(given: Any, order: int) -> tuple[Any, Any]:
    if given is None:
        return None, None
    if not isinstance(given, list | tuple) or not all(
        isinstance(g, Sized) and len(g) for g in given
    ):
        raise TypeError("projections must be a list of matrices P_t, or a pair of lists (P, Q).")
    parts = list(given) if len(given) == 2 and np.ndim(given[0][0]) == 2 else [given, None]
    if any(part is not None and len(part) != order for part in parts):
        raise ValueError(f"projections must hold one matrix for each of the {order} axes.")
    return parts[0], parts[1]


def _check_matrices(matrices: Sequence[Any], heights: Shape, symbol: str) -> tuple[Array, ...]:
    checked = []
    for mode, (given, height) in enumerate(zip(matrices, heights, strict=True)):
        name = f"The projection {symbol}[{mode}]"
        matrix = np.array(check_values(given, name))
        if matrix.ndim != 2 or len(matrix) != height or not 1 <= matrix.shape[1] <= height:
            raise ValueError(
                f"{name} must have {height} rows and from 1 to {height} columns, "
                f"got shape {matrix.shape}."
            )
        checked.append(frozen(matrix))
    return tuple(checked)


def _random_matrices(heights: Shape, widths: Shape, rng: np.random.Generator) -> tuple[Array, ...]:
    shapes = list(zip(heights, widths, strict=True))
    for shape in shapes:
        check_fits(shape, 24, "A projection", "Choose a smaller body_size or n_fibers.")
    return tuple(frozen(np.linalg.qr(rng.standard_normal(shape))[0]) for shape in shapes)


def measure_projections(source: Source, projections: Projections) -> ProjectionMeasurements:
    """Project a source in one pass."""
    left, right = projections
    shapes = [(len(p), q.shape[1]) for p, q in zip(left, right, strict=True)]
    body_shape = tuple(matrix.shape[1] for matrix in left)
    *arms, body = reduce_slabs(source, partial(_terms, left, right), [*shapes, body_shape])
    return ProjectionMeasurements(Blocks(body, tuple(arms), left, right), source_levels(source))


def _terms(
    left: Sequence[Array], right: Sequence[Array], slab: Array, box: Box
) -> list[tuple[int, slice, Array]]:
    """Return what one slab adds to each arm and to the body."""
    if np.isnan(slab.max()):
        raise ValueError(
            "The tensor has NaN or masked entries, but a projection needs every entry. "
            "Use CrossSampler, which allows gaps."
        )
    parts = [matrix[cut] for matrix, cut in zip(left, box, strict=True)]
    # The first product is the costly one, and all arms but its own mode's can share it.
    first = int(np.argmax([len(part) / part.shape[1] for part in parts]))
    shrunk = mode_product(slab, parts[first].T, first)
    rest = [np.eye(part.shape[1]) if t == first else part for t, part in enumerate(parts)]
    terms = [(len(parts), slice(None), project(shrunk, rest))]
    for mode, matrix in enumerate(right):
        lines = project(slab, parts, mode) if mode == first else project(shrunk, rest, mode)
        terms.append((mode, box[mode], unfold(lines, mode) @ matrix))
    return terms
