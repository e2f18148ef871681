"""A first pass over an array: which axis holds its quantities, their codes, and their domains."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add

import numpy as np

from .._base.types import Array, Shape
from .._domains.codes import Codes, Tally
from .._domains.declared import Declared
from .._domains.evidence import read_domain
from .._domains.quantities import Domains
from .._inference.plan import MOST_QUANTITIES, MOST_SERIES, most_features
from .._inference.sums import find_sums
from .._io.axis import Axis, time_axis
from .._io.blocks.blockwise import Blockwise

_SAMPLE = 2**18  # entries, about, that show the domains
_FEWEST_TIMES, _RUN = 1024, 64  # times in the sample, and of those in a row


@dataclass(frozen=True, eq=False)
class Survey:
    """The ``domains`` of an array's quantities, and their ``codes``. Steps go along ``time``.

    The quantities lie along the mode of the domains. If there is just one, that is a new last axis.
    """

    domains: Domains
    codes: Codes
    time: int

    @classmethod
    def of(cls, blocks: Blockwise, axes: Sequence[Axis], declared: Domains) -> "Survey":
        """Count the codes in all of the array, and read the domains from a sample of it."""
        mode = declared.mode if len(declared.each) > 1 else _axis_of_quantities(axes)
        time = time_axis(axes) if time_axis(axes) != mode else int(mode == 0)
        declared = _with_names(declared.for_each(mode, (*blocks.shape, 1)[mode]), axes)
        indices = _sampled_indices(axes, mode, time)
        sample, tallies = np.full([*map(len, indices), 1][: max(len(axes), mode + 1)], np.nan), []
        for tally, at, part in blocks.collect(partial(_look, indices, mode, len(declared.each))):
            sample[np.ix_(*at)] = part
            tallies.append(tally)
        codes = reduce(add, tallies).codes(declared.each)
        table = codes.removed(np.moveaxis(sample, (time, mode), (-2, -1)))
        groups = axes[time].groups
        groups = np.zeros(table.shape[-2]) if groups is None else groups[indices[time]]
        starts = np.diff(groups, prepend=-1).astype(bool) | (axes[time].names is not None)
        series = np.cumsum(np.broadcast_to(starts, table.shape[:-1]))
        table, each = table.reshape(-1, table.shape[-1]), []
        for domain, column in zip(declared.each, table.T, strict=True):
            values, follows = column[known := ~np.isnan(column)], np.diff(series[known]) == 0
            steps = values[:-1][follows], values[1:][follows]
            each.append(read_domain(domain, values, steps))
        return cls(Domains(tuple(each), mode, find_sums(table, declared)), codes, time)

    def without_codes(self, blocks: Blockwise) -> Blockwise:
        """Return the blocks with gaps in place of the codes."""
        if not self.codes.count:
            return blocks
        return blocks.with_parts(blocks.map(self._without_codes), blocks.mask)

    def _without_codes(self, values: Array, mask: Array, corner: Shape) -> Array:
        if (mode := self.domains.mode) == values.ndim:
            return self.codes.removed(values)
        table = self.codes.removed(np.moveaxis(values, mode, -1), corner[mode])
        return np.moveaxis(table, -1, mode)


def _axis_of_quantities(axes: Sequence[Axis]) -> int:
    """Return the axis of a table's columns or a short one of names, or else one past the last."""
    lengths = [len(axis.positions) for axis in axes]
    if len(axes) == 2:
        timed = [1 - k for k, axis in enumerate(axes) if axis.is_dated]
        named = [k for k in (1, 0) if axes[k].names or axes[k].title == "column"]
        if (columns := (timed or named)[:1]) and lengths[columns[0]] <= MOST_SERIES:
            return columns[0]
        short = int(lengths[1] <= lengths[0])
        return short if lengths[short] <= max(most_features(lengths[1 - short]), 1) else 2
    named = [k for k, axis in enumerate(axes) if axis.names and lengths[k] <= MOST_QUANTITIES]
    return named[-1] if named else len(axes)


def _with_names(declared: Domains, axes: Sequence[Axis]) -> Domains:
    """Let the labels of the quantities say which are angles, as the names of columns do."""
    names = axes[declared.mode].names if declared.mode < len(axes) else None
    each = list(declared.each)
    for k, name in enumerate(names or ()):
        if isinstance(domain := each[k], Declared) and Declared.of(None, (name, {})).is_angle:
            each[k] = replace(domain, is_angle=True)
    return replace(declared, each=tuple(each))


def _sampled_indices(axes: Sequence[Axis], mode: int, time: int) -> list[Array]:
    """Return every quantity, runs of times in order for each group, and evenly spread places."""
    lengths = [len(axis.positions) for axis in axes]
    order = np.concatenate(axes[time].series)
    count = max(_SAMPLE * lengths[time] // math.prod(lengths), _FEWEST_TIMES)
    order = order[np.arange(len(order)) // _RUN % -(-len(order) // count) == 0]
    places = [k for k in range(len(axes)) if k not in (mode, time)]
    excess = math.prod(lengths) / lengths[time] * len(order) / _SAMPLE
    stride = math.ceil(excess ** (1 / max(len(places), 1)))
    spread = {k: np.arange(min(stride, lengths[k]) // 2, lengths[k], stride) for k in places}
    return [order if k == time else spread.get(k, np.arange(p)) for k, p in enumerate(lengths)]


def _look(
    indices: Sequence[Array], mode: int, count: int, values: Array, mask: Array, corner: Shape
) -> tuple[Tally, list[Array], Array]:
    """Return a block's tally, and its part of the sample with the places of that."""
    local = [own - start for own, start in zip(indices, corner, strict=True)]
    at = [np.flatnonzero((own >= 0) & (own < values.shape[k])) for k, own in enumerate(local)]
    values = values[..., None] if mode == values.ndim else values
    table = np.moveaxis(values, mode, -1).reshape(-1, values.shape[mode])
    part = values[np.ix_(*(own[k] for own, k in zip(local, at, strict=True)))]
    return Tally.of(table).placed((*corner, 0)[mode], count), at, part
