"""The units, the origin and the power in which values are modelled.

    z = (y^power − centre) / unit

This file has the map and its inverse. ``candidate_scales.py`` proposes the numbers.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from .._base.types import Array, Shape
from .._tensor.tucker import TuckerTensor, summed
from .entries import Entries

#: Scaled values are cut at a few times this size, so that their fourth powers stay finite.
LARGEST = 1e50
_WIDEST_LOG = 2.0  # a logarithm's variance counts up to this, or its tail would decide every mean


@dataclass(frozen=True, eq=False)
class Scale:
    """Each slice of ``mode`` is one quantity. Each array has a number for each, or one for all.

    A power is 1, or ½ with the sign kept, or 0 for the logarithm. A value under its ``floors`` is
    raised to that before a logarithm. Undoing a power never gives more than the ``ceilings``, or
    an error of a few units in z could become a value far beyond all data.

    The maps work elementwise, so pick the numbers of some entries first, as in
    ``scale.at(rows).forward(values)``.
    """

    units: Array
    centres: Array = field(default_factory=lambda: np.zeros(1))
    mode: int = 0
    powers: Array = field(default_factory=lambda: np.ones(1))
    floors: Array = field(default_factory=lambda: np.ones(1))
    ceilings: Array = field(default_factory=lambda: np.ones(1))

    @classmethod
    def single(cls, unit: float) -> "Scale":
        """Return the scale that only divides every value by ``unit``."""
        return cls(np.array([unit]))

    @property
    def unit(self) -> float:
        """The largest of the units."""
        return float(self.units.max())

    @property
    def relative(self) -> "Scale":
        """The same linear scale for the values over ``unit``, whose squares do not overflow."""
        return Scale(self.units / self.unit, self.centres / self.unit, self.mode)

    @property
    def is_linear(self) -> bool:
        """Whether every power is 1."""
        return bool(np.all(self.powers == 1))

    def take(self, quantities: Array) -> "Scale":
        """Return the scale whose arrays have the numbers of these quantities."""
        arrays = {k: x for k, x in vars(self).items() if k != "mode" and len(x) > 1}
        return replace(self, **{name: array[quantities] for name, array in arrays.items()})

    def at(self, rows: Array) -> "Scale":
        """Return the scale with a number for each row."""
        return self.take(rows[:, self.mode])

    def on_block(self, shape: Shape, start: int = 0) -> "Scale":
        """Return the scale that broadcasts to an array which begins at an index of ``mode``."""
        along = (-1, *(1,) * (len(shape) - 1 - self.mode))
        return self.take(np.arange(start, start + shape[self.mode]).reshape(along))

    def forward(self, values: Array) -> Array:
        """Return z."""
        values = values if self.is_linear else raised(values, self.powers, self.floors)
        with np.errstate(over="ignore"):
            return np.clip((values - self.centres) / self.units, -4 * LARGEST, 4 * LARGEST)

    def applied_to(self, entries: Entries) -> Entries:
        """Return entries with z for their values, and the scatter of their repeats to match."""
        scale, repeats = self.at(entries.rows), entries.repeats
        values = scale.forward(entries.values)
        if repeats is not None:
            scatter = scale.forward(entries.values + repeats.scatter) - values
            repeats = replace(repeats, scatter=scatter)
        return replace(entries, values=values, repeats=repeats)

    def backward(self, scaled: Array, variance: Array | float = 0.0) -> Array:
        """Return y, or its mean if z is normal about ``scaled`` with this variance."""
        linear = scaled * self.units + self.centres
        if self.is_linear:
            return linear
        variance = variance * self.units**2
        logarithm = np.minimum(linear + np.minimum(variance, _WIDEST_LOG) / 2, 200)
        values = np.where(self.powers, linear * np.abs(linear) + variance, np.exp(logarithm))
        return np.where(self.powers == 1, linear, np.minimum(values, self.ceilings))

    def variance_backward(self, mean: Array, variance: Array) -> Array:
        """Return the variance of y, given the mean of y and the variance of a normal z."""
        variance = variance * self.units**2
        if self.is_linear:
            return variance
        of_root = variance * (4 * np.abs(mean) + 2 * variance)
        of_logarithm = mean**2 * np.expm1(np.minimum(variance, _WIDEST_LOG))
        return np.where(self.powers == 1, variance, np.where(self.powers, of_root, of_logarithm))

    def moments_backward(self, scaled: Array, variance: Array) -> tuple[Array, Array]:
        """Return the median and the variance of y, given the mean and variance of a normal z."""
        return (median := self.backward(scaled)), self.variance_backward(median, variance)

    def tensor_backward(self, tensor: TuckerTensor) -> TuckerTensor:
        """Return y for a Tucker tensor of z, under a linear scale."""
        factors, ones = list(tensor.factors), [np.ones((p, 1)) for p in tensor.shape]
        factors[self.mode] = factors[self.mode] * self.units[:, None]
        ones[self.mode] *= self.centres[:, None]
        centres = [(1.0, TuckerTensor(np.ones((1,) * tensor.ndim), ones))] * bool(
            self.centres.any()
        )
        return summed([(1.0, TuckerTensor(tensor.core, factors)), *centres])


def raised(values: Array, powers: Array, floors: Array | float) -> Array:
    """Return the values, their signed square roots or their logarithms."""
    result = np.where(powers == 1, values, np.sign(values) * np.sqrt(np.abs(values)))
    if np.all(powers):
        return result
    return np.where(powers, result, np.log(np.maximum(values, np.maximum(floors, 1e-300))))
