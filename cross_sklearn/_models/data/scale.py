"""The units and the power in which the models see the values.

Every decision on these is made here, whichever way the data came in. Where the values alone cannot
settle one, this module lists the candidates, and a validation set picks among them.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..._base.rows import group_rows
from ..._base.types import Array
from ..._tensor.algebra import multi_product, peak, unit_of
from ..._tensor.decompose import hosvd
from ..._tensor.tucker import TuckerTensor, summed
from .entries import MODEST_SIZE, Entries, thinned

_SAMPLE = 20_000  # values that fix a quantile to a fraction of a percent
_TAIL = 0.1  # the share at each end that quantiles ignore, so that outliers cannot move them
_SKEW = 1.5  # the upper half of skewed values is so many times as wide as the lower
_OTHER_UNITS = 30.0  # slices whose spreads differ so many times may be different quantities
_MOST_QUANTITIES = 32  # in a mode of a tensor. A matrix may have any number


@dataclass(frozen=True, eq=False)
class Scale:
    """The map from a value y to the number z = (y^power − centre) / unit that a model sees.

    Each slice of ``mode`` is one quantity. ``units`` and ``centres`` hold a number for each, or one
    for all. The power is 1 or ½, and keeps the sign.
    """

    units: Array
    centres: Array = field(default_factory=lambda: np.zeros(1))
    mode: int = 0
    power: float = 1.0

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

    def units_at(self, rows: Array) -> Array:
        """Return the unit of each row's quantity."""
        return self._at(self.units, rows)

    def forward(self, rows: Array, values: Array) -> Array:
        """Return z for the values y at some rows."""
        centred = _raised(values, self.power) - self._at(self.centres, rows)
        return centred / self.units_at(rows)

    def applied_to(self, entries: Entries) -> Entries:
        """Return entries with z for their values, and the scatter of their repeats to match."""
        values, repeats = self.forward(entries.rows, entries.values), entries.repeats
        if repeats is not None:
            above = self.forward(entries.rows, entries.values + repeats.scatter)
            repeats = replace(repeats, scatter=above - values)
        return replace(entries, values=values, repeats=repeats)

    def backward(self, rows: Array, scaled: Array) -> Array:
        """Return y for the numbers z at some rows."""
        return _raised(scaled * self.units_at(rows) + self._at(self.centres, rows), 1 / self.power)

    def variance_backward(self, rows: Array, mean: Array, variance: Array) -> Array:
        """Return the variance of y, given the mean of y and the variance of a normal z."""
        variance = variance * self.units_at(rows) ** 2
        return variance if self.power == 1 else variance * (4 * np.abs(mean) + 2 * variance)

    def tensor_backward(self, core: Array, factors: list[Array], noise: float) -> TuckerTensor:
        """Return the mean of y, given that of z and the variance of its noise, under one unit.

        The mean of z is a core and its factors, or with no factors the whole array.
        """
        if factors and self.power == 1:
            ones = [np.ones((len(factor), 1)) for factor in factors]
            ones[self.mode] *= self.centres[:, None]
            centres = TuckerTensor(np.ones((1,) * core.ndim), ones)
            return summed([(self.unit, TuckerTensor(core, factors)), (1.0, centres)])
        dense = self.unit * multi_product(core, factors)
        dense += self.centres.reshape(-1, *(1,) * (core.ndim - 1 - self.mode))
        if self.power != 1:
            dense = _raised(dense, 2) + noise * self.unit**2
        return TuckerTensor(*hosvd(dense, tol=1e-7))  # what is less is rounding in single precision

    def _at(self, numbers: Array, rows: Array) -> Array:
        return numbers if len(numbers) == 1 else numbers[rows[:, self.mode]]


def scale_of_quantities(entries: Entries) -> Scale | None:
    """Return a unit for each slice of a mode whose slices may be, say, metres and dollars.

    That is the short mode in which the spreads of the slices differ most, if they differ a lot.
    The units are those spreads, as shares of the largest.
    """
    sample, shape = thinned(len(entries), 2 * _SAMPLE), entries.shape
    widest, scale = _OTHER_UNITS, None
    for mode, length in enumerate(shape):
        short = length <= _MOST_QUANTITIES or (len(shape) == 2 and length == min(shape))
        if not short or len(sample) < 20 * length:
            continue
        spreads, column = np.zeros(length), entries.rows[sample, mode]
        for group in group_rows(column):
            low, high = np.quantile(entries.values[sample[group]], [_TAIL, 1 - _TAIL])
            spreads[column[group[0]]] = high - low
        if spreads.any() and spreads.max() > widest * (least := spreads[spreads > 0].min()):
            units = np.where(spreads > 0, spreads / spreads.max(), 1.0)
            widest, scale = spreads.max() / least, Scale(np.maximum(units, 1e-12), mode=mode)
    return scale


def standardising_scales(entries: Entries) -> list[Scale]:
    """Return the scales on which the values may look like draws from a Gaussian process.

    The first only shifts and stretches them. Its centre is the usual value nearest to zero, so a
    product of a size for each slice, as in counts, stays a product. Skewed values also get their
    square root, and a matrix gets a mean for each index of its shorter mode.
    """
    used = np.flatnonzero(entries.weights)
    used = used[thinned(len(used), _SAMPLE)]
    values = entries.values[used]
    low, middle, high = np.quantile(values, [_TAIL, 0.5, 1 - _TAIL])
    skewed = low >= 0 and high - middle > _SKEW * (middle - low) and high > 2 * low
    scales = []
    for power in (1.0, 0.5) if skewed and entries.size <= MODEST_SIZE else (1.0,):
        raised = _raised(values, power)
        low, high = np.quantile(raised, [_TAIL, 1 - _TAIL])
        centre = np.clip([0.0], low - (high - low) / 2, high + (high - low) / 2)
        scales.append(Scale(_robust_rms(raised - centre), centre, power=power))
    if len(entries.shape) == 2:
        mode = int(np.argmin(entries.shape))
        column, centres = entries.rows[used, mode], np.full(entries.shape[mode], middle)
        for group in group_rows(column):
            limits = np.quantile(values[group], [_TAIL, 1 - _TAIL])
            centres[column[group[0]]] = np.clip(values[group], *limits).mean()
        scales.append(Scale(_robust_rms(values - centres[column]), centres, mode))
    return scales


def _raised(values: Array, power: float) -> Array:
    return values if power == 1 else np.sign(values) * np.abs(values) ** power


def _robust_rms(deviations: Array) -> Array:
    """Return a root mean square that outliers cannot inflate much, as the one unit of a scale."""
    sizes = np.abs(deviations)
    limit = 5 * np.quantile(sizes, 1 - _TAIL) or np.inf
    return np.maximum(np.sqrt(np.mean(np.minimum(sizes, limit) ** 2, keepdims=True)), 1e-14)
