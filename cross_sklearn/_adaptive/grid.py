"""The strategy for an image: a coarse grid, then the points between where it is roughest."""

import math

import numpy as np

from .._base.types import Array, Shape
from .._cross.closed_forms.grids import KERNELS, interpolate
from .._cross.sampling.strategies import spread_evenly
from .._inference.infer import infer
from .._inference.plan import plan_around
from .._io.sources.selection import Selection
from .._tensor.algebra import multi_product
from .cleaning import without_faults
from .cross.sampled import SampledCross
from .fits import Fit, FormulaFit, ModelFit
from .probes import Probes
from .reads import Reads
from .strategy import Strategy

# Values within this fraction of the range from the lowest are taken as background.
_BACKGROUND = 0.1
_LEAST_BACKGROUND = 0.2  # a dark tail of the values is no background
_MOST_BACKGROUND = 0.7  # beyond this, the coarse grid would be too coarse to find the edges


class GridStrategy(Strategy):
    """Fills a fine grid, by reading its nodes or by interpolating them from every other one.

    The ``coarse`` grid is the body of the pilot cross, so that a cross can go on from it.
    """

    def __init__(self, reads: Reads, probes: Probes, pilot: SampledCross, allowance: int) -> None:
        """Read the coarse grid of the finest one that is affordable without its background."""
        super().__init__(reads, probes)
        values, order = pilot.cleaned.body, len(reads.shape)
        flat = min(np.mean(values <= values.min() + _BACKGROUND * np.ptp(values)), _MOST_BACKGROUND)
        fraction_read = 1 - flat * (1 - 2.0**-order) * (flat > _LEAST_BACKGROUND)
        sides = even_grid(reads.shape, (self.limit(allowance) - reads.count) / fraction_read)
        self._nodes = tuple(map(spread_evenly, reads.shape, sides))
        pilot.read_body(tuple(i[len(i) % 2 if len(i) > 1 else 0 :: 2] for i in self._nodes))
        self.coarse, self._values = pilot, np.empty(0)

    def read(self, limit: int, fit: Fit | None) -> bool:
        """Read the roughest nodes. Halve the steps first, if the whole fine grid is affordable."""
        reads = self.reads
        while True:
            rows = Selection.grid(self._nodes).rows()
            unread = reads.among(rows, reads.source.unread(rows))
            finer = tuple(map(_with_midpoints, self._nodes, reads.shape))
            if self._values.size == 0 or unread.sum() >= limit - reads.count:
                break
            if len(rows) == math.prod(map(len, finer)):
                break
            self.coarse.read_body(self._nodes)
            self._nodes = finer
        coarse = self.coarse.cleaned
        guess = interpolate(coarse.body, coarse.indices, reads.shape, KERNELS[0], self._nodes)
        values = guess.to_array() * self.coarse.unit
        order = np.argsort(np.where(unread, -self._roughness().ravel(), -np.inf), kind="stable")
        chosen = np.sort(order[: np.count_nonzero(~unread) + max(limit - reads.count, 0)])
        (found,) = reads.read(Selection.points(rows[chosen]))
        values.flat[chosen] = np.where(np.isnan(found), values.flat[chosen], found)
        self._values = values
        return True

    def _roughness(self) -> Array:
        """Return, at each fine node, the variance of the coarse values and slopes around it."""
        body, indices = self.coarse.cleaned.body, self.coarse.cleaned.indices
        maps = [_linear(at, nodes) for at, nodes in zip(self._nodes, indices, strict=True)]
        slopes = [np.gradient(body, axis=t) ** 2 for t, m in enumerate(body.shape) if m > 1]
        spread = multi_product(body**2 + sum(slopes) / 2, maps) - multi_product(body, maps) ** 2
        return spread * multi_product(1.0 - np.isnan(self.coarse.raw.body), maps)

    def candidates(self, spent: bool) -> list[Fit]:
        """Return the fine grid interpolated under each kernel, without and with any outliers."""
        unit, nodes, shape = self.coarse.unit, self._nodes, self.reads.shape
        values = self._values / unit
        cleaned = without_faults(values, tuple(i.astype(float) for i in nodes))
        changed = np.nonzero(cleaned != values)
        outliers = np.column_stack([i[at] for i, at in zip(nodes, changed, strict=True)])
        versions = [(cleaned, outliers)] + [(values, outliers[:0])] * bool(len(outliers))
        return [
            FormulaFit(interpolate(block, nodes, shape, kernel), unit, nodes, replaced)
            for block, replaced in versions
            for kernel in KERNELS
        ]

    def refine(self, fit: Fit) -> Fit:
        """Move the interpolation towards the reads off the grid, if the probes agree."""
        if isinstance(fit, ModelFit) or (data := self.reads.observations()) is None:
            return fit
        held_out = data.marked(self.reads.held_out)
        model = fit.as_model(data, held_out, adjust=True)
        posterior = infer(data, plan_around(model, held_out, self.reads.shape))
        return self.probes.unless_worse(ModelFit(posterior, held_out), fit)


def even_grid(shape: Shape, size: float) -> Shape:
    """Return the largest grid of at most ``size`` nodes with about equal steps in every mode."""
    sides = [1] * len(shape)
    while True:
        now = math.prod(sides)
        room = [t for t, m in enumerate(sides) if m < shape[t] and now + now // m <= size]
        if not room:
            return tuple(sides)
        sides[min(room, key=lambda t: (sides[t] + 0.5) / shape[t])] += 1


def _with_midpoints(nodes: Array, length: int) -> Array:
    edges = np.concatenate([[-1], nodes, [length]])
    return np.union1d(nodes, np.clip((edges[1:] + edges[:-1]) // 2, 0, length - 1))


def _linear(places: Array, nodes: Array) -> Array:
    """Return the matrix that interpolates linearly from nodes to places."""
    return np.transpose([np.interp(places, nodes, row) for row in np.eye(len(nodes))])
