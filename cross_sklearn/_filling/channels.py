"""An array as the channels that the models see, and the way back into its quantities' domains."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.labels import describe_label
from .._base.types import Array
from .._domains.kinds import Rising
from .._domains.quantities import Domains
from .._io.axis import Axis
from .._io.blocks.blockwise import Blockwise


@dataclass(frozen=True, eq=False)
class Channels:
    """Each quantity's channels take its place along the mode of the ``domains``."""

    domains: Domains
    axes: Sequence[Axis]
    time: int

    @property
    def _origins(self) -> Array:
        """The quantity of each channel."""
        each = self.domains.each
        return np.repeat(np.arange(len(each)), [len(domain.channels) for domain in each])

    def encoded(self, blocks: Blockwise) -> tuple[Blockwise, list[Axis], Domains]:
        """Return the channels with their mask, their axes and their domains."""
        (mode, width), axes = (self.domains.mode, len(self._origins)), list(self.axes)
        inner = self.domains.channels
        if width == len(self.domains.each):
            return blocks, axes, inner if len(set(inner.each)) > 1 else Domains(inner.each[:1])
        whole = [*axes, Axis(np.zeros(1), title=axes[0].title and "part")][mode]
        labels = range(len(whole.positions)) if whole.labels is None else whole.labels
        names = [
            f"{x if isinstance(x, str) else describe_label(x)}{name and f' ({name})'}"
            for x, domain in zip(labels, self.domains.each, strict=True)
            for name in domain.channels
        ]
        places = np.arange(float(width))
        axes[mode : mode + 1] = [replace(whole, positions=places, names=names, labels=names)]
        mask = blocks.along(mode, self._mask, length=width, dtype=bool)
        return blocks.with_parts(blocks.along(mode, self._encode, length=width), mask), axes, inner

    def decoded(self, blocks: Blockwise, arrays: list[Any]) -> list[Any]:
        """Return the filled array and any error bars, given those of the channels."""
        if self.domains.is_plain:
            return arrays
        mode, rises = self.domains.mode, [isinstance(d, Rising) for d in self.domains.each]
        filled = blocks.along(mode, self._decode, arrays[0])
        if any(rises):
            totals = np.reshape(rises, [-1 if k == mode else 1 for k in range(len(self.axes))])
            filled = blocks.with_parts(mask=totals).along(self.time, self._in_order, filled)
        return [filled, *(blocks.along(mode, self._std, *arrays) for _ in arrays[1:])]

    def _last(self, block: Array) -> Array:
        mode = self.domains.mode
        return block[..., None] if mode == block.ndim else np.moveaxis(block, mode, -1)

    def _back(self, block: Array) -> Array:
        is_added = self.domains.mode == len(self.axes) and block.shape[-1] == 1
        return block[..., 0] if is_added else np.moveaxis(block, -1, self.domains.mode)

    def _encode(self, values: Array, mask: Array) -> Array:
        return self._back(self.domains.encode(self._last(values)))

    def _mask(self, values: Array, mask: Array) -> Array:
        return self._back(self._last(mask)[..., self._origins])

    def _decode(self, values: Array, mask: Array, channels: Array) -> Array:
        return self._back(self.domains.decode(self._last(values), self._last(channels)))

    def _std(self, values: Array, mask: Array, channels: Array, stds: Array) -> Array:
        return self._back(self.domains.std(self._last(channels), self._last(stds)))

    def _in_order(self, values: Array, is_total: Array, filled: Array) -> Array:
        result = filled.copy()
        given, ordered = np.moveaxis(values, self.time, -1), np.moveaxis(result, self.time, -1)
        for rows in self.axes[self.time].series:
            ordered[..., rows] = Rising.in_order(given[..., rows], ordered[..., rows])
        return np.where(is_total, result, filled)
