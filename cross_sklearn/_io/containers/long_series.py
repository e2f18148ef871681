"""A series of pandas with a MultiIndex, which lists the entries of a labelled tensor."""

from typing import Any

import numpy as np

from ..._base.checks import check_values
from ..._base.extras import comes_from
from ..formats.coordinates import levels_of
from ..sources.base import Source, with_levels
from ..sources.memo import KnownSource
from .arrays import refuse_name
from .base import Container


class LongSeries(Container):
    """The tensor that its ``to_xarray`` would give, without making that dense."""

    @staticmethod
    def handles(data: Any) -> bool:
        is_series = comes_from(data, "pandas") and type(data).__name__ == "Series"
        return is_series and data.index.nlevels > 1

    def is_tensor(self) -> bool:
        return True

    def open(self, name: str | None = None) -> Source:
        """Return the entries, with a mode for each level of the index."""
        refuse_name(name)
        index = self.data.index.remove_unused_levels()
        rows = np.column_stack(index.codes).astype(np.int64)
        if len(unlabelled := np.flatnonzero((rows < 0).any(axis=1))):
            raise ValueError(f"Row {unlabelled[0]} of the series lacks a label. Drop such rows.")
        names = [f"level_{k}" if name is None else name for k, name in enumerate(index.names)]
        values = check_values(self.data, "The series", allow_nan=True)
        levels = levels_of(names, index.levshape, dict(zip(names, index.levels, strict=True)))
        return with_levels(KnownSource(rows, values, index.levshape), levels)
