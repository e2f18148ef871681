"""The errors on hidden values, and the report that sums them up."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from .._base.types import Array
from .._domains.kinds import Circle, Domain
from .._statistics.splitters import FEWEST_VALIDATED
from .._tensor.algebra import peak, unit_of
from .alternatives import Alternative

_ENOUGH, _MOST_ROUNDS = 1000, 5  # hidden values, and the fits that may be spent to reach them
_ROUNDING = 1e-9  # of the largest value. An exact fit has no error bars to hold that
_LISTED = 30  # columns that are printed


@dataclass(frozen=True, eq=False)
class Misses:
    """For hidden values of one ``column``, each method's ``errors``, and which the bars covered."""

    column: Any
    errors: Mapping[str, Array]
    covered: Array

    @classmethod
    def of(
        cls,
        column: Any,
        domain: Domain,
        alternatives: Mapping[str, Alternative],
        known: tuple[Array, Array],
        hidden: tuple[Array, Array],
        found: Array,
    ) -> "Misses":
        """Compare the ``hidden`` rows and values with two rows ``found``: estimates and bars.

        The alternatives get the ``known`` ones, and keep to the domain as ``fill`` does.
        """
        (rows, values), (at, truth), estimates = known, hidden, {"fill": found[0]}
        channels = domain.encode(values)
        unit = unit_of(peak(channels))
        for name, method in alternatives.items():
            guesses = np.column_stack([unit * method(rows, part / unit, at) for part in channels.T])
            estimates[name] = domain.project(domain.decode(guesses))
        errors = {name: estimate - truth for name, estimate in estimates.items()}
        if isinstance(domain, Circle):
            about_zero = Circle(-domain.period / 2, domain.period / 2)
            errors = {name: about_zero.project(error) for name, error in errors.items()}
        reach = ndtri(0.975) * found[1] + _ROUNDING * peak(values)
        return cls(column, errors, np.abs(errors["fill"]) <= reach)


def in_rounds(n_known: int, test: Callable[[], Iterable[Misses]]) -> list[Misses]:
    """Repeat a test, which hides other values each time, until enough have been hidden."""
    found: list[Misses] = []
    for _ in range(_MOST_ROUNDS if n_known >= FEWEST_VALIDATED else 0):
        if sum(len(part.covered) for part in found) < _ENOUGH:
            found += test()
    if not found:
        raise ValueError(
            f"Too few values are known to hide some as a test: {n_known:,}. It takes at least "
            f"{FEWEST_VALIDATED}, and several in each row and column."
        )
    return found


@dataclass(frozen=True, repr=False)
class Evaluation:
    """What :func:`cross_sklearn.evaluate` returns, which describes the fields."""

    n_hidden: int
    rmse: dict[str, float]
    mae: dict[str, float]
    coverage: float
    by_column: dict[Any, "Evaluation"] = field(default_factory=dict)

    @classmethod
    def of(cls, parts: Sequence[Misses]) -> "Evaluation":
        """Sum up the misses, in all and by column."""
        columns: dict[Any, list[Misses]] = {}
        for part in parts:
            columns.setdefault(part.column, []).append(part)
        return cls(*_figures(parts), {name: cls(*_figures(own)) for name, own in columns.items()})

    def __repr__(self) -> str:
        shown = list(self.by_column.items())[:_LISTED]
        shown = shown * (len(shown) > 1) + [("all", self)]
        table = [["", "method", "RMSE", "mean miss", "within the 95% bars"]]
        for name, part in shown:
            for k, method in enumerate(part.rmse):
                figures = (f"{float(f'{x[method]:.3g}'):g}" for x in (part.rmse, part.mae))
                held = f"{part.coverage:.0%} of {part.n_hidden:,}"
                table.append(["" if k else str(name), method, *figures, "" if k else held])
        table = [row[len(shown) == 1 :] for row in table]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        if (more := len(self.by_column) - _LISTED) > 0:
            lines.append(f"{more:,} more columns are counted in all, and not listed.")
        title = (
            f"{self.n_hidden:,} known values were hidden in the pattern of the gaps, and filled."
        )
        return "\n".join([title, *lines])


def _figures(parts: Sequence[Misses]) -> tuple[int, dict[str, float], dict[str, float], float]:
    """Return the count, the RMSE and the MAE of each method that all parts have, and coverage."""
    rmse, mae, covered = {}, {}, np.concatenate([part.covered for part in parts])
    for name in (name for name in parts[0].errors if all(name in p.errors for p in parts)):
        sizes = np.abs(np.concatenate([part.errors[name] for part in parts]))
        sizes /= (unit := unit_of(peak(sizes)))
        rmse[name], mae[name] = unit * float(np.mean(sizes**2)) ** 0.5, unit * float(sizes.mean())
    return len(covered), rmse, mae, float(covered.mean())
