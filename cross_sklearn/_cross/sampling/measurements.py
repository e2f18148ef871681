"""Measured entries, as blocks and as a table."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..._base.checks import check_coordinates, check_targets, frozen
from ..._base.types import Array
from ..._io.sources.aligned import aligned
from ..._io.sources.base import Source, read, source_levels
from .base_design import BaseDesign, check_same_shape, empty_mask, layout_of, with_levels
from .blocks import Blocks, assemble, from_slots, slot_values


class CrossMeasurements:
    """The entries of a cross with their values: what :class:`CrossSampler` emits.

    To scikit-learn it is a table with one row of coordinates for each entry: it has ``len`` and
    ``shape``, takes row indexing, and converts to the array ``indices``. Gaps have no row.

    Parameters
    ----------
    design : CrossDesign
        The cross.
    indices : array-like of shape (n, d)
        0-based coordinates. Those off the cross are kept and flagged, but never fitted.
    values : array-like of shape (n,), optional
        The value of each row, if known.

    Examples
    --------
    >>> import numpy as np
    >>> from cross_sklearn import CrossSampler
    >>> measurements = CrossSampler(4, 5).fit_transform(np.ones((20, 20, 20)))
    >>> len(measurements), measurements.body.shape, measurements.arms[0].shape
    (304, (4, 4, 4), (20, 5))
    """

    def __init__(
        self, design: BaseDesign, indices: ArrayLike, values: ArrayLike | None = None
    ) -> None:
        if not isinstance(design, BaseDesign):
            raise TypeError(f"design must be a CrossDesign, got {type(design).__name__}.")
        rows = np.array(check_coordinates(indices, design.shape))
        known = None if values is None else np.array(check_targets(values, len(rows), "values"))
        self._fill(design, None, rows, known)

    def _fill(
        self, design: BaseDesign, blocks: Blocks | None, rows: Array | None, values: Array | None
    ) -> "CrossMeasurements":
        """Set one of the two forms. The other is made when it is first asked for."""
        self._design, self._blocks, self._rows, self._values = design, blocks, rows, values
        self._read_whole, self._is_part = blocks is not None, False
        self._labels: Any = None
        return self

    @property
    def design(self) -> Any:
        """The cross, a :class:`CrossDesign`."""
        return self._design

    @property
    def indices(self) -> Array:
        """The coordinates, of shape (n, d), read-only."""
        if self._rows is None:
            rows, known = self._design.indices(), ~np.isnan(self._all_values())
            self._rows = rows if known.all() else rows[known]
        return frozen(self._rows)

    @property
    def values(self) -> Array | None:
        """The value of each row, read-only. None for a table that came without values."""
        if self._values is None and self._read_whole:
            values = self._all_values()
            self._values = values[~np.isnan(values)]
        return None if self._values is None else frozen(self._values)

    @property
    def on_cross(self) -> Array:
        """Whether each row lies on the cross."""
        if self._read_whole:
            return np.ones(len(self), dtype=bool)
        return self._design.contains(self.indices)

    @property
    def body(self) -> Array:
        """The body, of shape (m_1, ..., m_d), read-only, with NaN for gaps."""
        return frozen(blocks_of(self).body)

    @property
    def arms(self) -> tuple[Array, ...]:
        """The arms, of shapes (p_t, g_t), with a column for each fiber and NaN for gaps."""
        return tuple(frozen(arm) for arm in blocks_of(self).arms)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the table, (n, d). The tensor's is ``design.shape``."""
        return len(self), len(self._design.shape)

    def mask(self) -> Array:
        """Return a dense boolean tensor that is True where an entry of the cross was measured."""
        mask = empty_mask(self._design.shape)
        mask[tuple(self.indices[self.on_cross].T)] = True
        return mask

    def _all_values(self) -> Array:
        layout = layout_of(self._design)
        return slot_values(layout, blocks_of(self))[layout.table_slots()]

    def __len__(self) -> int:
        if self._rows is None and not blocks_of(self).has_gaps():
            return self._design.n_entries
        return len(self.indices)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            whole_rows = len(key) == 2 and (
                key[1] is ... or (isinstance(key[1], slice) and key[1] == slice(None))
            )
            if not whole_rows:
                return self.indices[key]
            key = key[0]
        rows, values = self.indices[key], self.values
        if rows.ndim != 2:
            return rows
        part = _blank()._fill(self._design, None, rows, None if values is None else values[key])
        part._is_part = len(rows) < len(self)
        return with_labels(part, None if self._labels is None else self._labels[key])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.indices, dtype) if copy else np.asarray(self.indices, dtype)

    def __repr__(self) -> str:
        return f"CrossMeasurements({len(self)} rows, design={self._design!r})"


def _blank() -> CrossMeasurements:
    return CrossMeasurements.__new__(CrossMeasurements)


def from_blocks(design: BaseDesign, blocks: Blocks) -> CrossMeasurements:
    """Wrap blocks, with no table made until one is needed."""
    return _blank()._fill(design, blocks, None, None)


def with_labels(measurements: CrossMeasurements, labels: Any) -> CrossMeasurements:
    """Attach the labelled table that the rows stand for, which may go beyond the design."""
    measurements._labels = labels
    return measurements


def labels_of(measurements: CrossMeasurements) -> Any:
    """Return that table, or None."""
    return measurements._labels


def is_read_whole(measurements: CrossMeasurements) -> bool:
    """Tell measurements that were read from a tensor from those made of a table's rows."""
    return measurements._read_whole


def is_fold(X: Any) -> bool:
    """Tell whether these are some rows of flagged ones, as a search takes, not all on the cross."""
    return isinstance(X, CrossMeasurements) and X._is_part and not X.on_cross.all()


def are_of_other_tensors(first: CrossMeasurements, second: CrossMeasurements) -> bool:
    """Tell whether two sets of measurements disagree on the values of one cross."""
    if first is second or first.design != second.design:
        return False
    one, other = (slot_values(layout_of(m.design), blocks_of(m)) for m in (first, second))
    # Single precision does not make it another tensor, and nor do gaps.
    return bool(np.any(np.abs(one / 2 - other / 2) > 1e-7 * np.abs(one)))


def blocks_of(measurements: CrossMeasurements) -> Blocks:
    """Return the blocks of measurements that have values."""
    if measurements._blocks is None:
        values, layout = measurements.values, layout_of(measurements.design)
        if values is None:
            raise ValueError("These rows came without values. Pass y along with X.")
        slots = layout.locate(measurements.indices)
        measurements._blocks = from_slots(layout, slots[slots >= 0], values[slots >= 0])
    return measurements._blocks


def measure(design: BaseDesign, source: Source, body: Array | None = None) -> CrossMeasurements:
    """Read a cross, or only its arms if the body has been read already."""
    source = aligned(source, design.levels)
    check_same_shape(source.shape, design.shape, "The tensor")
    layout = layout_of(design)
    if body is None:
        body, *outer = read(source, layout.selections())
    else:
        outer = read(source, layout.selections()[1:])
    design = with_levels(design, design.levels or source_levels(source))
    return from_blocks(design, assemble(layout, body, outer))
