"""The body and arms, in the form that the solvers take."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._base.types import Array, Shape
from ..._io.sources.selection import all_rows
from ..._tensor.algebra import peak, unfold, unit_of
from ..._tensor.spectra import Spectrum, left_singular
from .layout import Layout


@dataclass(frozen=True)
class Blocks:
    """A body, and for each mode an arm of shape (p_t, g_t), with NaN for gaps.

    ``rows[t]`` takes the arm to the joint, and ``columns[t]`` takes the unfolded body to it. They
    are index lists for a cross of entries, and matrices P_t and Q_t for projections.
    """

    body: Array
    arms: tuple[Array, ...]
    rows: tuple[Array, ...]
    columns: tuple[Array, ...]

    @property
    def shape(self) -> Shape:
        """The shape of the whole tensor."""
        return tuple(len(arm) for arm in self.arms)

    @property
    def projected(self) -> bool:
        """Whether these are projections and not entries."""
        return self.rows[0].ndim == 2

    def restrict(self, mode: int, matrix: Array) -> Array:
        """Take a matrix with a row for each index to one with a row for each body slice."""
        rows = self.rows[mode]
        return rows.T @ matrix if self.projected else matrix[rows]

    def embed(self, mode: int, matrix: Array, part: Array) -> Array:
        """Return ``matrix`` changed as little as possible so that it restricts to ``part``."""
        rows = self.rows[mode]
        if self.projected:
            return matrix + np.linalg.pinv(rows.T) @ (part - rows.T @ matrix)
        changed = matrix.copy()
        changed[rows] = part
        return changed

    def on_fibers(self, mode: int, unfolded: Array) -> Array:
        """Return the part of an unfolded body that lies on the fibers."""
        columns = self.columns[mode]
        return unfolded @ columns if self.projected else unfolded[:, columns]

    def off_fibers(self, mode: int, unfolded: Array) -> Array:
        """Return the rest of an unfolded body."""
        if not self.projected:
            return np.delete(unfolded, self.columns[mode], axis=1)
        basis = np.linalg.qr(self.columns[mode])[0]
        return unfolded - unfolded @ basis @ basis.T

    def joint(self, mode: int) -> Array:
        """Return the (m_t, g_t) matrix in which the arm meets the body."""
        return self.restrict(mode, self.arms[mode])

    def matrices(self) -> Iterator[Array]:
        """Yield the body unfolded in each mode, then each arm."""
        yield from (unfold(self.body, mode) for mode in range(self.body.ndim))
        yield from self.arms

    def spectra(self) -> tuple[Spectrum, ...]:
        """Return the spectrum of each of the ``matrices``, up to its numerical rank."""
        return self._spectra

    @cached_property
    def _spectra(self) -> tuple[Spectrum, ...]:
        return tuple(map(left_singular, self.matrices()))

    def peak(self) -> float:
        """Return the largest magnitude."""
        return self._survey[0]

    def has_gaps(self) -> bool:
        """Tell whether any entry is NaN."""
        return self._survey[1]

    @cached_property
    def _survey(self) -> tuple[float, bool]:
        parts = (self.body, *self.arms)
        largest = float(np.max([(part.max(), -part.min()) for part in parts]))
        return (max(map(peak, parts)), True) if np.isnan(largest) else (largest, False)

    def safe_unit(self) -> float:
        """Return 1, which spares a copy, or a power of two if squares could leave their range."""
        return 1.0 if 1e-20 < self.peak() < 1e20 else unit_of(self.peak())

    def in_units_of(self, unit: float) -> "Blocks":
        """Return the blocks divided by ``unit``."""
        if unit == 1:
            return self
        return replace(self, body=self.body / unit, arms=tuple(arm / unit for arm in self.arms))


def assemble(layout: Layout, body: Array, outer_arms: Sequence[Array]) -> Blocks:
    """Join the body and the parts of the arms outside it into read-only blocks."""
    body = np.ascontiguousarray(body)
    arms = []
    for mode, outer in enumerate(outer_arms):
        arm = np.empty((layout.shape[mode], layout.n_fibers[mode]))
        arm[layout.body[mode]] = unfold(body, mode)[:, layout.columns[mode]]
        arm[layout.outside(mode)] = outer
        arms.append(arm)
    for block in (body, *arms):
        block.flags.writeable = False
    return Blocks(body, tuple(arms), layout.body, layout.columns)


def from_slots(layout: Layout, slots: Array, values: Array) -> Blocks:
    """Return the blocks that hold these values. Repeats are averaged, and the rest are gaps."""
    layout.check_fits(2)
    counts = np.bincount(slots, minlength=layout.offsets[-1])
    flat = np.bincount(slots, values / counts[slots], minlength=len(counts)).astype(
        float, copy=False
    )
    flat[counts == 0] = np.nan
    body, *outer = np.split(flat, layout.offsets[1:-1])
    arms = [part.reshape(-1, g) for part, g in zip(outer, layout.n_fibers, strict=True)]
    return assemble(layout, body.reshape(layout.body_size), arms)


def slot_values(layout: Layout, blocks: Blocks) -> Array:
    """Return the value in every slot."""
    outer = [arm[layout.outside(mode)].ravel() for mode, arm in enumerate(blocks.arms)]
    return np.concatenate([blocks.body.ravel(), *outer])


def known_slots(layout: Layout, blocks: Blocks) -> tuple[Array, Array]:
    """Return the coordinates and values of the slots that are not gaps."""
    values = slot_values(layout, blocks)
    known = ~np.isnan(values)
    return all_rows(layout.selections())[known], values[known]
