"""From the caller's coordinates and units to the models', and a fitted tensor back again."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.memory import check_fits
from .._base.rows import compact, find_keys
from .._base.types import Array, Shape
from .._tensor import evaluate
from .._tensor.algebra import peak, unit_of
from .._tensor.tucker import TuckerTensor, rescaled
from .entries import Entries, Positions, thinned
from .interpolation import Interpolation

_SAMPLE = 4000  # values that fix the unit, which is only a power of two
_ROWS_AT_ONCE = 1 << 16


@dataclass(frozen=True, eq=False)
class Frame:
    """How the entries that the models see lie in the caller's tensor.

    They hold only the indices ``used``, values in units of ``unit``, and weights in units of
    ``weight``. ``positions`` is None if every level lies at its index.
    """

    shape: Shape
    used: tuple[Array, ...]
    unit: float
    weight: float
    positions: Positions | None

    def places(self, mode: int, indices: Array) -> Array | None:
        """Return the positions of indices, or None in a mode without an order."""
        if self.positions is None:
            return indices.astype(float)
        positions = self.positions[mode]
        return None if positions is None else positions[indices]

    def local(self, rows: Array) -> Array:
        """Return rows as the models number them, with -1 for an index that has no data."""
        triples = zip(self.used, self.shape, rows.T, strict=True)
        return np.column_stack([c if len(u) == p else find_keys(u, c) for u, p, c in triples])

    def outer(self, rows: Array) -> Array:
        """Return the models' rows as the caller numbers them."""
        return np.column_stack([u[column] for u, column in zip(self.used, rows.T, strict=True)])


def framed(
    rows: Array,
    values: Array,
    shape: Shape,
    weights: Array | None = None,
    positions: Positions | None = None,
) -> tuple[Entries, Frame]:
    """Return distinct, sorted rows as the models take them."""
    local, used = compact(rows, shape)
    # The unit is that of the usual values, so that one absurd value does not round the rest away.
    usual = float(np.quantile(np.abs(values[thinned(len(values), _SAMPLE)]), 0.9, method="higher"))
    unit = unit_of(max(usual, 1e-50 * peak(values)) if usual else peak(values))
    weight = 1.0 if weights is None else float(np.median(weights))
    weights = np.ones(len(rows)) if weights is None else np.clip(weights / weight, 1e-12, 1e12)
    frame = Frame(shape, used, unit, weight, positions)
    places = tuple(frame.places(mode, indices) for mode, indices in enumerate(used))
    return Entries(local, values / unit, weights, tuple(map(len, used)), places), frame


class Estimate:
    """A tensor ``inner`` on the indices that have data, extended to every level.

    Methods that take ``places`` accept levels beyond the shape too. Their index in ``rows`` is -1,
    and their position, or NaN, stands at the same spot of ``places``.
    """

    def __init__(self, inner: TuckerTensor, frame: Frame) -> None:
        self.inner, self.frame = inner, frame

    @cached_property
    def tensor(self) -> TuckerTensor:
        """Every entry, in the caller's units."""
        shape = self.frame.shape
        if self.inner.shape == shape:
            return rescaled(self.inner, self.frame.unit)
        check_fits((max(shape), max(self.inner.ranks) + 1), 48, "A factor", "Check X and shape=.")
        factors = [self._extended(t, np.arange(p), None) for t, p in enumerate(shape)]
        tensor = TuckerTensor(self._upright.core, [rows[at] for rows, _, at in factors])
        return rescaled(tensor, self.frame.unit)

    def seen_in(self, frame: Frame) -> TuckerTensor:
        """Return the inner tensor in the units of another frame with the same indices."""
        return rescaled(self.inner, self.frame.unit / frame.unit)

    @cached_property
    def _upright(self) -> TuckerTensor:
        return self.inner.truncate()

    @cached_property
    def interpolations(self) -> list[Interpolation]:
        """For each mode, what gives a slice to a level without data."""
        modes = enumerate(self.frame.used)
        return [Interpolation(self._upright, t, self.frame.places(t, used)) for t, used in modes]

    def _extended(
        self, mode: int, indices: Array, places: Array | None
    ) -> tuple[Array, Array, Array]:
        """Return a longer factor, the variance that each row adds, and the row of each index."""
        factor, at = self._upright.factors[mode], find_keys(self.frame.used[mode], indices)
        new, added = at < 0, np.zeros(len(factor))
        if new.any():
            wanted = self.frame.places(mode, indices[new])
            wanted = np.full(new.sum(), np.nan) if wanted is None else wanted
            wanted = wanted if places is None else np.where(indices[new] < 0, places[new], wanted)
            distinct, inverse = np.unique(wanted, return_inverse=True)
            rows, variance = self.interpolations[mode].at(distinct)
            at[new] = len(factor) + inverse
            factor, added = np.vstack([factor, rows]), np.append(added, variance)
        return factor, added, at

    def _extensions(self, rows: Array, places: Array | None) -> list[tuple[Array, Array, Array]]:
        columns = [None] * rows.shape[1] if places is None else list(places.T)
        return [self._extended(t, rows[:, t], column) for t, column in enumerate(columns)]

    def added_variance(self, rows: Array, places: Array | None) -> Array:
        """Return the variance that interpolating adds to entries, in the models' units."""
        return np.sum([added[at] for _, added, at in self._extensions(rows, places)], axis=0)

    def mean(self, rows: Array, places: Array | None = None) -> Array:
        """Return entries."""
        if places is None and self.inner.shape == self.frame.shape:
            return self.tensor.entries(rows)
        return self.frame.unit * in_blocks(self.inner_mean, rows, places)

    def inner_mean(self, rows: Array, places: Array | None) -> Array:
        """Return entries in the models' units."""
        factors, _, at = zip(*self._extensions(rows, places), strict=True)
        return evaluate.entries(self._upright.core, factors, np.column_stack(at))


def in_blocks(
    work: Callable[[Array, Array | None], Array], rows: Array, places: Array | None
) -> Array:
    """Apply a function of rows and places in bounded memory."""
    result = np.empty(len(rows))
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        cut = slice(start, start + _ROWS_AT_ONCE)
        result[cut] = work(rows[cut], None if places is None else places[cut])
    return result
