"""What a container knows about one axis of its values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.labels import is_dated
from .._base.levels import Levels
from .._base.naming import title_of
from .._base.rows import group_rows
from .._base.types import Array, Shape


@dataclass(frozen=True, eq=False)
class Axis:
    """For each index, its ``position`` on the axis and its label.

    Positions are seconds on an axis that ``is_dated``, where they can repeat. ``groups``
    then tells apart the rows of one time, as the sites of a panel do. ``names`` are labels that are
    text. Messages use the ``title`` and the ``labels``, as :class:`Naming` describes them.
    """

    positions: Array
    is_dated: bool = False
    groups: Array | None = None
    names: list[str] | None = None
    labels: Any = None
    title: str | None = None

    @property
    def series(self) -> list[Array]:
        """The indices of each group, in the order of their positions."""
        order = np.argsort(self.positions, kind="stable")
        groups = np.zeros(len(order)) if self.groups is None else self.groups
        return [order[rows] for rows in group_rows(groups[order])]

    @property
    def is_sorted(self) -> bool:
        """Whether its times, if it has any, only rise or only fall."""
        steps = np.diff(self.positions)
        return not self.is_dated or bool(np.all(steps > 0) or np.all(steps < 0))


def axes_of_levels(shape: Shape, levels: Levels | None) -> list[Axis]:
    """Return the axes of an array that may have coordinates."""
    axes = [Axis(np.arange(float(length))) for length in shape]
    for k, (name, labels) in enumerate((levels := levels or Levels()).items()):
        places, kind = levels.positions[k], levels.kinds[k]
        places = axes[k].positions if places is None else places
        axes[k] = Axis(places, is_dated(kind), None, names_among(labels), labels, title_of(name))
    return axes


def time_axis(axes: Sequence[Axis]) -> int:
    """Return the number of the axis of time: the one of dates, or else the first."""
    return next((k for k, axis in enumerate(axes) if axis.is_dated), 0)


def dims_to_reduce(of_mask: Sequence[Any], of_variable: Sequence[Any]) -> list[Any]:
    """Return the dimensions of a mask that a variable lacks. Refuse a mask of another grid."""
    absent = [dim for dim in of_mask if dim not in of_variable]
    if absent and (len(absent) == len(of_mask) or len(of_variable) > len(of_mask)):
        raise ValueError(
            f"The mask lies over {tuple(of_mask)} and the data over {tuple(of_variable)}. If those "
            "are the same axes, name them alike. If not, fill this variable apart."
        )
    return absent


def names_among(labels: list[Any]) -> list[str] | None:
    """Return the labels if they are distinct texts."""
    is_text = all(isinstance(label, str) for label in labels)
    return labels if is_text and len(set(labels)) == len(labels) else None
