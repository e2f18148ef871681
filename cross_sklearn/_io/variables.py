"""What ``fill`` was given, as arrays to fill, and the way back to an object of the same kind."""

from typing import Any, NamedTuple

import numpy as np

from .._base.types import Shape
from .axis import Axis
from .blocks.blockwise import Blockwise
from .registry import container_of, container_to_fill


class Filled(NamedTuple):
    """A filled array, then its error bars if they were asked for, and the number of gaps filled."""

    arrays: list[Any]
    gaps: int


class Variables:
    """The variables of ``data`` by their names, or the whole under None, with a mask ``where``."""

    def __init__(self, data: Any, where: Any, n_jobs: int | None) -> None:
        self._container, self._where, self._n_jobs = container_to_fill(data), where, n_jobs
        self._parts = self._container.parts()
        #: For each variable, the names of what its columns hold.
        self.quantity_names = {name: part.quantity_names() for name, part in self._parts.items()}

    def read(self, name: Any) -> tuple[Blockwise, list[Axis], bool]:
        """Return a variable's values with their mask, its axes, and whether it holds floats."""
        source = (part := self._parts[name]).open()
        given = True if self._where is None else self._container.mask_for(name, self._where)
        mask = _checked_mask(part.align(container_of(given)), source.shape)
        axes = part.axes(source)
        return part.blockwise(source, mask, self._n_jobs), axes, part.holds_floats()

    def rebuild(self, results: dict[Any, Filled], with_bars: bool) -> Any:
        """Return an object like the data with these results, and if asked, one of error bars."""
        parts, join = self._parts, self._container.join
        changed = [name for name, result in results.items() if result.gaps or len(parts) == 1]
        filled = join(
            {name: parts[name].rebuild(results[name].arrays[0]) for name in changed}, False
        )
        if not with_bars:
            return filled
        return filled, join(
            {k: parts[k].rebuild_error_bars(r.arrays[1]) for k, r in results.items()}, True
        )


def _checked_mask(mask: Any, shape: Shape) -> Any:
    if mask.dtype != bool and not (mask.dtype.kind in "iuf" and ((mask == 0) | (mask == 1)).all()):
        raise TypeError(
            f"where must hold True and False, or 1 and 0, but has other values (or NaN) of dtype "
            f"{mask.dtype}. Make it a comparison, such as mask == 1."
        )
    try:
        np.broadcast_to(np.broadcast_to(True, mask.shape), shape)
    except ValueError:
        raise ValueError(
            f"where has shape {mask.shape}, which does not broadcast to the data's shape {shape}."
        ) from None
    return mask.astype(bool, copy=False)
