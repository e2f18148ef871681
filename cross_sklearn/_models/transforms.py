"""The scales on which the covariance model may see the values."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.rows import group_rows
from .._base.types import Array
from .._tensor.algebra import multi_product
from .._tensor.decompose import hosvd
from .._tensor.tucker import TuckerTensor, summed
from .entries import MODEST_SIZE, Entries, thinned

_SAMPLE = 20_000  # values that fix a quantile to a fraction of a percent
_TAIL = 0.1  # the share at each end that quantiles ignore, so that outliers cannot move them
_SKEW = 1.5  # the upper half of skewed values is so many times as wide as the lower


@dataclass(frozen=True, eq=False)
class Transform:
    """z = (y − centre) / unit, with a signed square root of y if ``root``.

    There is a centre for each slice of ``mode``.
    """

    root: bool
    mode: int
    centres: Array
    unit: float

    def cropped(self, mode: int, length: int) -> "Transform":
        """Return the transform for only the first indices of a mode."""
        return replace(self, centres=self.centres[:length]) if mode == self.mode else self

    def forward(self, rows: Array, values: Array) -> Array:
        """Return z."""
        return (_rooted(values, self.root) - self.centres[rows[:, self.mode]]) / self.unit

    def backward(self, rows: Array, mean: Array) -> Array:
        """Return y."""
        values = mean * self.unit + self.centres[rows[:, self.mode]]
        return values * np.abs(values) if self.root else values

    def squared_slope(self, values: Array, variance: Array) -> Array:
        """Return what takes a variance of z to one of y, at these values of y."""
        if not self.root:
            return np.full(len(values), self.unit**2)
        return self.unit**2 * (4 * np.abs(values) + 2 * variance * self.unit**2)

    def tensor(self, core: Array, factors: list[Array | None], noise: float) -> TuckerTensor:
        """Return the mean of y, from that of z and its noise. A dense z has no factors."""
        given = [factor for factor in factors if factor is not None]
        if given and not self.root:
            ones = [np.ones((len(factor), 1)) for factor in given]
            ones[self.mode] = self.centres[:, None]
            level = TuckerTensor(np.ones((1,) * core.ndim), ones)
            return summed([(self.unit, TuckerTensor(core, given)), (1.0, level)])
        dense = self.unit * (multi_product(core, given) if given else core)
        dense += self.centres.reshape(-1, *(1,) * (core.ndim - 1 - self.mode))
        if self.root:
            dense = dense * np.abs(dense) + noise * self.unit**2
        return TuckerTensor(*hosvd(dense, tol=1e-7))  # what is less is rounding in single precision


def offered_transforms(entries: Entries) -> list[Transform]:
    """Return the plain scale, roots for skewed values, and for a matrix a mean for each column.

    The plain centre is the usual value nearest to zero. So a product of a size for each slice, as
    in counts, stays a product.
    """
    used = np.flatnonzero(entries.weights)
    used = used[thinned(len(used), _SAMPLE)]
    values = entries.values[used]
    low, middle, high = np.quantile(values, [_TAIL, 0.5, 1 - _TAIL])
    skewed = low >= 0 and high - middle > _SKEW * (middle - low) and high > 2 * low
    offered = []
    for root in (False, True) if skewed and entries.size <= MODEST_SIZE else (False,):
        scaled = _rooted(values, root)
        low, high = np.quantile(scaled, [_TAIL, 1 - _TAIL])
        centre = float(np.clip(0, low - (high - low) / 2, high + (high - low) / 2))
        offered.append(
            Transform(root, 0, np.full(entries.shape[0], centre), _size(scaled - centre))
        )
    if len(entries.shape) == 2:
        mode = int(np.argmin(entries.shape))
        column, centres = entries.rows[used, mode], np.full(entries.shape[mode], middle)
        for group in group_rows(column):
            limits = np.quantile(values[group], [_TAIL, 1 - _TAIL])
            centres[column[group[0]]] = np.clip(values[group], *limits).mean()
        offered.append(Transform(False, mode, centres, _size(values - centres[column])))
    return offered


def _rooted(values: Array, root: bool) -> Array:
    return np.sign(values) * np.sqrt(np.abs(values)) if root else values


def _size(deviations: Array) -> float:
    """Return a root mean square that outliers cannot inflate much."""
    sizes = np.abs(deviations)
    limit = 5 * np.quantile(sizes, 1 - _TAIL) or np.inf
    return max(float(np.sqrt(np.mean(np.minimum(sizes, limit) ** 2))), 1e-14)
