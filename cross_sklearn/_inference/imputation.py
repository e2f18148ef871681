"""What the imputer learns: a predictor for each block of features, and their bounds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.memory import batches
from .._base.naming import Naming
from .._base.types import Array, Shape
from .._base.warn import and_more, warn
from .._models.samples.predictor import RowPredictor, learn_rows
from .._statistics.bounds import Bounds
from .._tensor.algebra import unit_of
from .review import missing_codes, report, values_beyond

_MOST_FEATURES = 1024  # in one block. The time grows as the cube of this


@dataclass(frozen=True, eq=False)
class Imputation:
    """Each of the ``blocks`` lists the columns that one predictor fills, in their ``units``."""

    blocks: Sequence[Array]
    predictors: Sequence[RowPredictor]
    units: Array
    bounds: Bounds

    @classmethod
    def of(
        cls,
        table: Array,
        shape: Shape | None,
        bounds: Bounds,
        names: list[Any],
        rng: np.random.Generator,
    ) -> "Imputation":
        """Learn from rows of this ``shape``, and warn of what is doubtful."""
        known = ~np.isnan(table)
        if len(usable := np.flatnonzero(known.any(axis=0))) == 0:
            raise ValueError("No value of X is known, so there is nothing to learn from.")
        if empty := [names[k] for k in np.flatnonzero(~known.any(axis=0))]:
            more = and_more(len(empty), 10)
            warn(
                f"The features {np.array(empty[:10]).tolist()}{more} have no value in X, so their "
                "gaps become 0, or the bound nearest to it. Leave them out."
            )
        rows, values = np.argwhere(known), table[known]
        naming = Naming(("row", "column"), (None, names))
        report([*missing_codes(rows, values, naming), *values_beyond(bounds, rows, values, naming)])
        bounds = bounds.completed(rows, values, (1, table.shape[1]), piles=True)
        units = np.array(list(map(unit_of, np.abs(np.nan_to_num(table)).max(axis=0))))
        blocks = np.array_split(usable, -(-len(usable) // _MOST_FEATURES))
        shape = shape if len(blocks[0]) == table.shape[1] else None
        predictors = [learn_rows(table[:, block] / units[block], shape, rng) for block in blocks]
        return cls(blocks, predictors, units, bounds)

    def filled(self, table: Array) -> Array:
        """Return a copy of a table with its gaps filled."""
        estimates = np.zeros(table.shape)
        for cut in batches(len(table), table.shape[1] // 4):
            for block, predictor in zip(self.blocks, self.predictors, strict=True):
                units = self.units[block]
                estimates[cut, block] = predictor.filled(table[cut, block] / units) * units
        return np.where(np.isnan(table), self.bounds.clip_block(estimates), table)
