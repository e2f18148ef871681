"""What the imputer learns: a predictor of the features, and their domains."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.memory import batches
from .._base.naming import Naming
from .._base.types import Array, Shape
from .._domains.codes import Codes, Tally
from .._domains.evidence import read_domain
from .._domains.quantities import Domains
from .._models.samples.predictor import RowFits, RowPredictor
from .._statistics.draws import Draws
from .._tensor.algebra import unit_of
from .review import report, values_beyond
from .sums import find_sums


@dataclass(frozen=True, eq=False)
class Imputation:
    """The ``domains`` and ``codes`` of the features, and which of those had no value.

    The ``predictor`` fills the channels that are ``used``, in their ``units``.
    """

    domains: Domains
    codes: Codes
    is_empty: Array
    used: Array
    predictor: RowPredictor
    units: Array

    @classmethod
    def of(
        cls,
        table: Array,
        shape: Shape | None,
        declared: Domains,
        names: list[Any],
        rng: np.random.Generator,
    ) -> "Imputation":
        """Learn from rows of this ``shape``, and warn of what is doubtful."""
        declared = declared.for_each(1, table.shape[1])
        (codes := Tally.of(table).codes(declared.each)).report()
        known = ~np.isnan(table := codes.removed(table))
        if not known.any():
            raise ValueError("No value of X is known, so there is nothing to learn from.")
        rows, values = np.argwhere(known), table[known]
        report(values_beyond(declared, rows, values, Naming(("row", "column"), (None, names))))
        pairs = zip(declared.each, table.T, strict=True)
        each = tuple(read_domain(domain, column[~np.isnan(column)]) for domain, column in pairs)
        domains = Domains(each, 1, find_sums(table, declared))
        domains = domains.completed(rows, values, (1, table.shape[1]), False)
        channels = domains.encode(table)
        # A tensor keeps its empty entries, and with them its shape.
        shape = shape if channels.shape == table.shape else None
        is_empty = np.isnan(channels).all(axis=0)
        used = np.flatnonzero(~is_empty | bool(shape))
        channels = np.where(is_empty, 0.0, channels)[:, used]
        units = np.array(list(map(unit_of, np.abs(np.nan_to_num(channels)).max(axis=0))))
        predictor = (fits := RowFits.of(channels / units, shape, rng)).predictor(fits.tested(rng))
        return cls(domains, codes, np.sum(known, axis=0) == 0, used, predictor, units)

    def filled(self, table: Array, rng: np.random.Generator | None = None) -> Array:
        """Return a copy of a table with its gaps filled: by 0 in a feature that had no value.

        With ``rng``, they get a draw from the posterior.
        """
        result = np.empty(table.shape)
        for cut in batches(len(table), table.shape[1] // 4):
            channels = self.domains.encode(given := self.codes.removed(table[cut]))
            estimates, gappy = np.zeros(channels.shape), channels[:, self.used] / self.units
            filled = self.predictor.filled(gappy) * self.units
            if rng is not None and (gaps := np.isnan(gappy)).any():
                filled[gaps] = self._drawn(gaps, filled[gaps], Draws(1, rng))
            estimates[:, self.used] = filled
            result[cut] = self.domains.decode(given, estimates)
        return result

    def _drawn(self, gaps: Array, means: Array, draws: Draws) -> Array:
        units = self.units[columns := np.nonzero(gaps)[1]]
        std, errors = self.predictor.std(gaps, means / units), self.predictor.errors(gaps, draws)
        return self.domains.channels.drawn(self.used[columns], means, std * units, errors)[0]
