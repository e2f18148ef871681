"""A monotone map that stretches the ends of a range, where values such as yields crowd together.

With x the value as a fraction of the range, z is log(x + a) − log(1 − x + b), standardised. Large
margins a and b make that a straight line, one small margin a logarithm, and two the logit. A little
beyond the range it goes on straight.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, roots_hermitenorm

from .._base.types import Array

_NODES, _WEIGHTS = roots_hermitenorm(7, mu=False)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


@dataclass(frozen=True)
class Warp:
    """The map for values from ``low`` to ``low + width``. Without ``margins`` it is linear."""

    low: float
    width: float
    margins: tuple[float, float] | None
    centre: float = 0.0
    unit: float = 1.0

    @classmethod
    def of(cls, values: Array, margins: tuple[float, float] | None) -> "Warp":
        """Return the map that gives these values a mean of 0 and a variance of 1."""
        margins = margins if np.ptp(values) else None
        warp = cls(float(values.min()), float(np.ptp(values)) or 1.0, margins)
        warped = warp.forward(values)
        return replace(warp, centre=float(warped.mean()), unit=float(warped.std()) or 1.0)

    def forward(self, values: Array) -> Array:
        """Return z."""
        fractions = (values - self.low) / self.width
        inside = np.clip(fractions, *self._curved)
        curve = self._curve(inside) + (fractions - inside) * self._curve_slope(inside)
        return (curve - self.centre) / self.unit

    def slope(self, values: Array) -> Array:
        """Return the derivative of z."""
        inside = np.clip((values - self.low) / self.width, *self._curved)
        return self._curve_slope(inside) / (self.width * self.unit)

    def backward(self, warped: Array) -> Array:
        """Return the values that have these z."""
        fractions = curve = warped * self.unit + self.centre
        if self.margins is not None:
            (a, b), inside = self.margins, np.clip(curve, *self._curve(self._curved))
            fractions = (1 + a + b) * expit(inside) - a
            fractions += (curve - inside) / self._curve_slope(fractions)
        return self.low + self.width * fractions

    def mean(self, warped: Array, spread: float) -> Array:
        """Return the mean value, if z is normal about ``warped`` with this standard deviation."""
        if self.margins is None:
            return self.backward(warped)
        pairs = zip(_NODES, _WEIGHTS, strict=True)
        return sum((w * self.backward(warped + spread * x) for x, w in pairs), np.zeros(()))

    def stretch(self, warped: Array, spread: float) -> Array:
        """Return the width in values of such a z's 95% interval, over its own width."""
        step = 2 * max(spread, 1e-4)
        return (self.backward(warped + step) - self.backward(warped - step)) / (2 * step)

    @property
    def _curved(self) -> Array:
        """The fractions between which it bends: half way into each margin, or by half a range."""
        return np.minimum(self.margins or (0, 0), 1) / [-2, 2] + [0, 1]

    def _curve(self, fractions: Array) -> Array:
        if self.margins is None:
            return fractions
        return np.log((fractions + self.margins[0]) / (1 - fractions + self.margins[1]))

    def _curve_slope(self, fractions: Array) -> Array:
        if self.margins is None:
            return np.ones_like(fractions)
        return 1 / (fractions + self.margins[0]) + 1 / (1 - fractions + self.margins[1])
