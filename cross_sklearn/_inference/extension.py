"""A fitted tensor in the caller's coordinates, also at levels that have no data."""

from functools import cached_property

import numpy as np

from .._base.memory import check_fits
from .._base.rows import find_keys
from .._base.types import Array
from .._models.interpolation import Interpolation
from .._statistics.observations import Axes
from .._statistics.scale import Scale
from .._tensor import evaluate
from .._tensor.tucker import TuckerTensor


class Extension:
    """A tensor ``local`` on the models' indices and scale. ``places`` are as in ``Estimate``."""

    def __init__(self, local: TuckerTensor, axes: Axes, scale: Scale) -> None:
        self.local, self.axes, self.scale = local, axes, scale

    @cached_property
    def tensor(self) -> TuckerTensor:
        """Every entry, in units of ``scale.unit``, in which squares do not overflow."""
        shape = self.axes.shape
        if self.axes.all_used:
            return self.in_one_unit(self.local)
        check_fits((max(shape), max(self.local.ranks) + 1), 48, "A factor", "Check X and shape=.")
        factors = [self._extended(t, np.arange(p), None) for t, p in enumerate(shape)]
        return TuckerTensor(self._hosvd.core, [rows[at] for rows, _, at in factors])

    def in_one_unit(self, local: TuckerTensor) -> TuckerTensor:
        """Return a tensor on the models' scale with all quantities in units of ``scale.unit``."""
        if len(self.scale.units) == 1:
            return local
        factors, mode = list(local.factors), self.scale.mode
        factors[mode] = factors[mode] * (self.scale.units[:, None] / self.scale.unit)
        return TuckerTensor(local.core, factors)

    @cached_property
    def _hosvd(self) -> TuckerTensor:
        """The local tensor, with the components of each mode in order of weight."""
        return self.in_one_unit(self.local.truncate())

    @cached_property
    def interpolations(self) -> list[Interpolation]:
        """For each mode, what gives a slice to a level without data."""
        modes, is_labelled = enumerate(self.axes.used), self.axes.positions is not None
        return [
            Interpolation(self._hosvd, t, self.axes.places(t, u), is_labelled) for t, u in modes
        ]

    def _extended(
        self, mode: int, indices: Array, places: Array | None
    ) -> tuple[Array, Array, Array]:
        """Return a longer factor, the variance that each row adds, and the row of each index."""
        factor, at = self._hosvd.factors[mode], find_keys(self.axes.used[mode], indices)
        new, added = at < 0, np.zeros(len(factor))
        if new.any():
            wanted = self.axes.places(mode, indices[new])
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

    def added_variance(self, rows: Array, places: Array | None, units: Array) -> Array:
        """Return the variance that interpolating adds to entries, in units of ``scale.unit``.

        ``units`` holds the unit of each entry's quantity, over ``scale.unit``.
        """
        if self.local.core.size == 0:
            return np.zeros(len(rows))
        terms = enumerate(self._extensions(rows, places))
        mode = self.scale.mode  # its own factor carries the units already
        return np.sum([v[at] * (1 if t == mode else units**2) for t, (_, v, at) in terms], axis=0)

    def entries(self, rows: Array, places: Array | None) -> Array:
        """Return entries in units of ``scale.unit``."""
        if self.local.core.size == 0:
            return np.zeros(len(rows))
        factors, _, at = zip(*self._extensions(rows, places), strict=True)
        return evaluate.entries(self._hosvd.core, factors, np.column_stack(at))
