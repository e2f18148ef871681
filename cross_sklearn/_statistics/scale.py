"""The units and the power in which the models see the values.

Every decision on these is made here, whichever way the data came in. Where the values alone cannot
settle one, this module lists the candidates, and a validation set picks among them.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from .._base.rows import group_rows, thinned
from .._base.types import Array
from .._tensor.algebra import multi_product, peak, unit_of
from .._tensor.decompose import hosvd
from .._tensor.tucker import TuckerTensor, summed
from .entries import MODEST_SIZE, Entries

_SAMPLE = 20_000  # values that fix a quantile to a fraction of a percent
_TAIL = 0.1  # the share at each end that quantiles ignore, so that outliers cannot move them
_SKEW = 1.5  # the upper half of skewed values is so many times as wide as the lower
_OTHER_UNITS = 30.0  # slices whose spreads differ so many times may be different quantities
_FEWEST_VALUES = 20  # of a quantity, on average, from which it can have a scale of its own
_FEWEST_IN_TABLE = 5  # the same for the few columns of a table, which often differ in their units
_WIDEST_LOG = 2.0  # a logarithm's variance counts up to this, or its tail would decide every mean
#: So many quantities may lie along a mode of a tensor. A matrix may have any number.
MOST_QUANTITIES = 32


@dataclass(frozen=True, eq=False)
class Scale:
    """The map from a value y to the number z = (y^power − centre) / unit that a model sees.

    Each slice of ``mode`` is one quantity, and each array holds a number for each, or one for all.
    A power is 1, or ½ with the sign kept, or 0 for the logarithm. Before a logarithm is taken, a
    value is raised to its quantity's floor.
    """

    units: Array
    centres: Array = field(default_factory=lambda: np.zeros(1))
    mode: int = 0
    powers: Array = field(default_factory=lambda: np.ones(1))
    floors: Array = field(default_factory=lambda: np.ones(1))

    @classmethod
    def single(cls, unit: float) -> "Scale":
        """Return the scale that only divides every value by ``unit``."""
        return cls(np.array([unit]))

    @classmethod
    def of(cls, values: Array) -> "Scale":
        """Return the scale that brings values near 1 by a power of two, which rounds nothing.

        It follows the usual values, so that the squares of those do not underflow beside an
        absurd one.
        """
        sizes = np.abs(values[thinned(len(values), _SAMPLE)])
        usual = float(np.quantile(sizes, 1 - _TAIL, method="higher"))
        return cls.single(unit_of(max(usual, 1e-50 * peak(values)) if usual else peak(values)))

    @property
    def unit(self) -> float:
        """The largest of the units."""
        return float(self.units.max())

    @property
    def is_linear(self) -> bool:
        """Whether every power is 1."""
        return bool(np.all(self.powers == 1))

    def units_at(self, rows: Array) -> Array:
        """Return the unit of each row's quantity."""
        return self._at(self.units, rows)

    def forward(self, rows: Array, values: Array) -> Array:
        """Return z for the values y at some rows."""
        if not self.is_linear:
            values = _raised(values, self._at(self.powers, rows), self._at(self.floors, rows))
        return (values - self._at(self.centres, rows)) / self.units_at(rows)

    def applied_to(self, entries: Entries) -> Entries:
        """Return entries with z for their values, and the scatter of their repeats to match."""
        values, repeats = self.forward(entries.rows, entries.values), entries.repeats
        if repeats is not None:
            above = self.forward(entries.rows, entries.values + repeats.scatter)
            repeats = replace(repeats, scatter=above - values)
        return replace(entries, values=values, repeats=repeats)

    def backward(self, rows: Array, scaled: Array, variance: Array | float = 0.0) -> Array:
        """Return y for the numbers z at some rows, or its mean if z is normal about those."""
        units = self.units_at(rows)
        raised = scaled * units + self._at(self.centres, rows)
        if self.is_linear:
            return raised
        return _lowered(raised, self._at(self.powers, rows), variance * units**2)

    def variance_backward(self, rows: Array, mean: Array, variance: Array) -> Array:
        """Return the variance of y, given the mean of y and the variance of a normal z."""
        variance, powers = variance * self.units_at(rows) ** 2, self._at(self.powers, rows)
        if self.is_linear:
            return variance
        of_root = variance * (4 * np.abs(mean) + 2 * variance)
        of_logarithm = mean**2 * np.expm1(np.minimum(variance, _WIDEST_LOG))
        return np.where(powers == 1, variance, np.where(powers == 0, of_logarithm, of_root))

    def tensor_backward(self, core: Array, factors: list[Array], noise: float) -> TuckerTensor:
        """Return the mean of y, given that of z and the variance of its noise.

        The mean of z is a core and its factors, or with no factors the whole array.
        """
        if factors and self.is_linear:
            ones = [np.ones((len(factor), 1)) for factor in factors]
            ones[self.mode] *= self.centres[:, None]
            factors = list(factors)
            factors[self.mode] = factors[self.mode] * (self.units[:, None] / self.unit)
            centres = TuckerTensor(np.ones((1,) * core.ndim), ones)
            return summed([(self.unit, TuckerTensor(core, factors)), (1.0, centres)])
        along = (-1, *(1,) * (core.ndim - 1 - self.mode))
        dense = self.units.reshape(along) * multi_product(core, factors)
        dense += self.centres.reshape(along)
        if not self.is_linear:
            dense = _lowered(
                dense, self.powers.reshape(along), noise * self.units.reshape(along) ** 2
            )
        return TuckerTensor(*hosvd(dense, tol=1e-7))  # what is less is rounding in single precision

    def _at(self, numbers: Array, rows: Array) -> Array:
        return numbers if len(numbers) == 1 else numbers[rows[:, self.mode]]


def scale_of_quantities(entries: Entries, always: int | None = None) -> Scale | None:
    """Return a unit for each slice of a mode whose slices may be, say, metres and dollars.

    That is the short mode in which the spreads of the slices differ most, if they differ a lot, or
    else the mode ``always``. The units are those spreads, as shares of the largest. A column of a
    matrix that hardly varies has its standard deviation for a unit, or else its size. In a tensor,
    such a slice is more likely a level at which nothing happens, and gets the largest unit.
    """
    sample, shape = thinned(len(entries), 2 * _SAMPLE), entries.shape
    widest, scale = _OTHER_UNITS, None
    for mode, length in enumerate(shape):
        if mode != always and not _may_hold_quantities(entries, mode):
            continue
        spreads, sizes = np.zeros((2, length))
        rare = np.bincount(entries.rows[sample, mode], minlength=length) < _FEWEST_VALUES
        at = (
            np.union1d(sample, np.flatnonzero(rare[entries.rows[:, mode]]))
            if rare.any()
            else sample
        )
        for group in group_rows(column := entries.rows[at, mode]):
            values, index = entries.values[at[group]], column[group[0]]
            spreads[index] = np.ptp(np.quantile(values, [_TAIL, 1 - _TAIL]))
            if not spreads[index] and len(shape) == 2:
                spreads[index], sizes[index] = values.std() * (np.ptp(values) > 0), abs(values[0])
        if not spreads.any():
            continue
        ratio = spreads.max() / spreads[spreads > 0].min()
        if ratio > widest or (mode == always and scale is None):
            units = np.where(spreads > 0, spreads, np.where(sizes > 0, sizes, spreads.max()))
            scale = Scale(np.maximum(units / units.max(), 1e-40), mode=mode)
            widest = max(ratio, widest)
    return scale


def _may_hold_quantities(entries: Entries, mode: int) -> bool:
    """Tell whether a mode is short, or a matrix's columns, and has values enough in each slice."""
    shape, length = entries.shape, entries.shape[mode]
    if len(shape) != 2:
        return length <= MOST_QUANTITIES and len(entries) >= _FEWEST_VALUES * length
    fewest = _FEWEST_IN_TABLE if mode == 1 and length <= MOST_QUANTITIES else _FEWEST_VALUES
    is_short = mode == 1 or length <= max(MOST_QUANTITIES, min(shape))
    return is_short and min(len(entries), 2 * _SAMPLE) >= fewest * length


def mode_of_quantities(entries: Entries) -> int | None:
    """Return the mode whose slices differ too much in spread or level to be one quantity."""
    if (scale := scale_of_quantities(entries)) is not None:
        return scale.mode
    if len(entries.shape) == 2 and _may_hold_quantities(entries, 1):
        scale = scales_by_quantity(entries.rows[:, 1], entries.values, entries.shape[1])[0]
        if np.ptp(scale.centres) > _OTHER_UNITS * np.median(scale.units):
            return 1
    return None


def standardising_scales(entries: Entries) -> list[Scale]:
    """Return the scales on which the values may look like draws from a Gaussian process.

    The first only shifts and stretches them. Its centre is the usual value nearest to zero, so a
    product of a size for each slice, as in counts, stays a product. Skewed values also get their
    square root and their logarithm. A matrix gets a mean for each index of its shorter mode, and
    a power for each too.
    """
    used = np.flatnonzero(entries.weights)
    used = used[thinned(len(used), _SAMPLE)]
    values, is_modest, scales = entries.values[used], entries.size <= MODEST_SIZE, []
    floor = np.array([entries.values.min() / 2])
    for power in _powers_for(values, floor[0]) if is_modest else (1.0,):
        raised = _raised(values, np.array(power), floor)
        low, high = np.quantile(raised, [_TAIL, 1 - _TAIL])
        centre = np.clip([0.0], low - (high - low) / 2, high + (high - low) / 2)
        centre = centre if power else np.median(raised, keepdims=True)
        scales.append(Scale(robust_rms(raised - centre), centre, 0, np.array([power]), floor))
    if len(entries.shape) == 2:
        mode = int(np.argmin(entries.shape))
        column, length = entries.rows[used, mode], entries.shape[mode]
        each = scales_by_quantity(column, values, length, mode)
        centres = each[0].centres
        scales.append(Scale(robust_rms(values - centres[column]), centres, mode))
        scales += each[1:] if is_modest and len(used) >= _FEWEST_VALUES * length else []
    return scales


def scales_by_quantity(quantities: Array, values: Array, count: int, mode: int = 0) -> list[Scale]:
    """Return scales that standardise each of ``count`` quantities, given whose each value is.

    The first is linear. If some quantities are skewed, the next takes their square roots. If some
    of those are positive too, the last takes their logarithms.
    """
    units, floors, powers = np.ones((3, count)), np.ones(count), np.ones((3, count))
    centres = np.full((3, count), np.median(values[thinned(len(values), _SAMPLE)]))
    for group in group_rows(quantities):
        index, floor = quantities[group[0]], values[group].min() / 2
        own = values[group[thinned(len(group), _SAMPLE)]]
        for k, power in enumerate(_powers_for(own, floor)):
            raised = _raised(own, np.array(power), floor)
            centre = np.clip(raised, *np.quantile(raised, [_TAIL, 1 - _TAIL])).mean()
            unit = max(robust_rms(raised - centre, 0.0)[0], 1e-12 * abs(centre), 1e-100)
            powers[k:, index], centres[k:, index], units[k:, index] = power, centre, unit
        floors[index] = floor
    distinct = [k for k in range(3) if k == 0 or np.any(powers[k] != powers[k - 1])]
    return [Scale(units[k], centres[k], mode, powers[k], floors) for k in distinct]


def _powers_for(values: Array, floor: float) -> tuple[float, ...]:
    """Return the powers that are worth trying on the values of a quantity."""
    low, middle, high = np.quantile(values, [_TAIL, 0.5, 1 - _TAIL])
    skewed = low >= 0 and high - middle > _SKEW * (middle - low) and high > 2 * low
    return (1.0,) if not skewed else (1.0, 0.5, 0.0) if floor > 0 else (1.0, 0.5)


def _raised(values: Array, powers: Array, floors: Array | float) -> Array:
    raised = np.where(powers == 1, values, np.sign(values) * np.sqrt(np.abs(values)))
    if np.all(powers):
        return raised
    return np.where(powers == 0, np.log(np.maximum(values, np.maximum(floors, 1e-300))), raised)


def _lowered(raised: Array, powers: Array, variance: Array) -> Array:
    """Undo the powers, and add what the variance of the raised values adds to the mean."""
    values = np.where(powers == 1, raised, raised * np.abs(raised) + variance)
    if np.all(powers):
        return values
    logarithms = np.minimum(raised + np.minimum(variance, _WIDEST_LOG) / 2, 200)
    return np.where(powers == 0, np.exp(logarithms), values)


def robust_rms(deviations: Array, least: float = 1e-14) -> Array:
    """Return a root mean square that outliers cannot inflate much, as the one unit of a scale."""
    sizes = np.abs(deviations)
    limit = 5 * np.quantile(sizes, 1 - _TAIL) or np.inf
    return np.maximum(np.sqrt(np.mean(np.minimum(sizes, limit) ** 2, keepdims=True)), least)
