"""Blockwise work on this machine: on an array in memory or on disk, in a loop or with joblib."""

import pickle
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._base.disk import Zeros
from ..._base.parallel import streamed
from ..._base.progress import counted, stage
from ..._base.types import Array, Shape
from ..._tensor.windows import Box, boxes_of, corner_of, count_known
from .blockwise import BlockFunction, BoxTask, Result, WindowWork, weighted_results

#: joblib writes a larger array to shared memory once, and sends the workers only its name.
_SHARED_BYTES = 2**16


@dataclass(eq=False)
class LocalBlocks:
    """``values`` and a ``mask`` that give boxes of themselves. ``zeros`` makes more of the kind."""

    values: Any
    mask: Any
    zeros: Zeros = np.zeros
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        self.shape: Shape = self.values.shape
        self.in_memory = isinstance(self.values, np.ndarray)
        if isinstance(self.mask, np.ndarray):
            self.mask = np.broadcast_to(self.mask, self.shape)

    def collect(self, function: BlockFunction[Result]) -> list[Result]:
        return [function(*self._block(box)) for box in boxes_of(self.shape)]

    def map(self, function: BlockFunction[Array]) -> Any:
        result = self.zeros(self.shape, float)
        for box in boxes_of(self.shape):
            result[box] = function(*self._block(box))
        return result

    def along(
        self, axis: int, function: Any, *others: Any, length: int | None = None, dtype: Any = float
    ) -> Any:
        shape = (*self.shape[:axis], length, *self.shape[axis + 1 :]) if length else self.shape
        result, grain = self.zeros(shape, dtype), [1] * len(self.shape)
        grain[axis : axis + 1] = self.shape[axis : axis + 1]
        for box in boxes_of(self.shape, tuple(grain)):
            whole = (*box[:axis], slice(None), *box[axis + 1 :])
            parts = (x[whole[: x.ndim]] for x in (self.values, self.mask, *others))
            result[whole[: len(shape)]] = function(*parts)
        return result

    def with_parts(self, values: Any = None, mask: Any = None) -> "LocalBlocks":
        values = self.values if values is None else values
        return replace(self, values=values, mask=np.array(True) if mask is None else mask)

    def count_known(self, axis: int) -> Array:
        blocks = ((box, self.values[box]) for box in boxes_of(self.shape))
        return count_known(self.shape, blocks, axis)

    def run(self, tasks: Sequence[BoxTask]) -> list[Any]:
        calls = ((function, self.values[box], corner_of(box)) for function, box in tasks)
        return list(counted(self._results(calls), len(tasks)))

    def join(self, work: WindowWork) -> tuple[list[Any], list[Any]]:
        """Return the arrays of some work, and the windows' notes.

        Windows are added up in a fixed order, so the number of workers changes nothing.
        """

        def selected(box: Box) -> Array:
            return work.selected(self.values[box], self.mask[box])

        boxes = {position: work.windows.box(position) for position in work.windows.positions()}
        boxes = {position: box for position, box in boxes.items() if selected(box).any()}
        sums, notes = [self.zeros(self.shape, float) for _ in range(work.depth)], []
        packed = np.frombuffer(pickle.dumps(work).ljust(_SHARED_BYTES + 1), np.uint8)
        calls = ((_solve, packed, at, self.values[box], selected(box)) for at, box in boxes.items())
        with stage(0.98), closing(self._results(calls)) as results:
            parts = zip(counted(results, len(boxes)), boxes.values(), strict=True)
            for (layers, note), box in parts:
                notes.append(note)
                for total, layer in zip(sums, layers, strict=True):
                    total[box] += layer
        for box in boxes_of(self.shape):
            layers = work.finish(np.array([total[box] for total in sums]), *self._block(box))
            for total, layer in zip(sums, layers, strict=True):
                total[box] = layer
        return sums, notes

    def _results(self, calls: Iterable[tuple[Any, ...]]) -> Any:
        """Yield the result of each function and its arguments, of which few are held at a time."""
        delayed: Any = ((function, arguments, {}) for function, *arguments in calls)
        return streamed(delayed, self.n_jobs, "generator", max_nbytes=_SHARED_BYTES)

    def _block(self, box: Box) -> tuple[Array, Array, Shape]:
        return self.values[box], self.mask[box], corner_of(box)


def _solve(packed: Array, position: Shape, values: Array, selected: Array) -> tuple[Array, Any]:
    return weighted_results(pickle.loads(packed.data), position, values, selected)
