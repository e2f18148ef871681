"""What makes a posterior doubtful, in words that every way into the package shares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from .._base.naming import LISTED_INDICES, Naming
from .._base.rows import thinned
from .._base.types import Array, Shape
from .._base.warn import warn
from .._statistics.bounds import Bounds
from .._statistics.entries import Entries
from .estimate import Estimate
from .posterior import Posterior

_WORST = 3  # outliers named in a warning
_LINKS = 30  # entries for each index. So many nearly always link all indices, if the rest do
NO_BETTER_THAN_THE_MEAN = (
    "Known values that were hidden as a test are predicted no better than by the mean, or are too "
    "few to tell, so the result is doubtful. The data may be noise, or need more known values."
)


def warn_of_empty_slices(
    estimate: Estimate, naming: Naming, wanted: Sequence[Array] | None = None, advice: str = ""
) -> None:
    """Name the indices without data, or those among the ``wanted`` ones."""
    axes, parts = estimate.axes, []
    for mode, (length, used) in enumerate(zip(axes.shape, axes.used, strict=True)):
        if len(used) == length or mode == estimate.time_mode:
            continue
        asked = (
            np.arange(min(length, len(used) + LISTED_INDICES)) if wanted is None else wanted[mode]
        )
        empty = np.setdiff1d(asked, used)
        if count := length - len(used) if wanted is None else len(empty):
            ordered = estimate.is_smooth(mode)
            guess = "taken from the neighbours" if ordered else "the mean of the others"
            parts.append(f"{naming.indices(mode, empty, count)}, so values there are {guess}")
    if parts:
        advice = advice or "Measure some values there."
        warn(f"There is no data at {'; and none at '.join(parts)}. {advice}")


@dataclass(frozen=True, eq=False)
class Suspects:
    """The rows of some outliers, and for each its value, its prediction, and how far off it is."""

    rows: Array
    figures: Array

    @classmethod
    def of(cls, rows: Array, given: Array, expected: Array, units: Array | float = 1) -> "Suspects":
        """Hold outliers, whose distances are compared in these units."""
        distances = np.abs(given / 2 - expected / 2) / units
        return cls(rows, np.column_stack([given, expected, distances]))

    @classmethod
    def none(cls, order: int) -> "Suspects":
        """Hold no outliers."""
        return cls(np.empty((0, order), np.int64), np.empty((0, 3)))

    @classmethod
    def in_fit(cls, posterior: Posterior) -> "Suspects":
        """Hold those of a fit."""
        if not (found := posterior.outliers).any():
            return cls.none(len(posterior.data.axes.shape))
        given, expected = (part[found] for part in posterior.values_and_predictions())
        local = posterior.data.entries.rows[found]
        rows = posterior.data.axes.from_local(local)
        return cls.of(rows, given, expected, posterior.relative_units(local))

    def subset(self, keep: Array) -> "Suspects":
        """Return some of them."""
        return Suspects(self.rows[keep], self.figures[keep])

    def times(self, unit: float) -> "Suspects":
        """Return the same with every value multiplied."""
        return Suspects(self.rows, self.figures * unit)

    def summary(self) -> tuple[int, "Suspects"]:
        """Return their number, and the few that a warning names."""
        return len(self.rows), self.subset(np.argsort(-self.figures[:, 2], kind="stable")[:_WORST])


def warn_of_outliers(posterior: Posterior, naming: Naming, sequel: str) -> None:
    """Give the number of a fit's outliers, if there are any, and the worst few."""
    warn_of_suspects([Suspects.in_fit(posterior).summary()], naming, sequel)


def warn_of_suspects(parts: Sequence[tuple[int, Suspects]], naming: Naming, sequel: str) -> None:
    """Do the same, given the summaries of some parts of the data."""
    if text := describe_suspects(parts, naming):
        warn(f"{text} {sequel}")


def describe_suspects(parts: Sequence[tuple[int, Suspects]], naming: Naming) -> str:
    """Return a sentence on the outliers that some summaries hold, or nothing."""
    if not (count := sum(number for number, _ in parts)):
        return ""
    rows, figures = zip(*((found.rows, found.figures) for _, found in parts), strict=True)
    worst = Suspects(np.vstack(rows), np.vstack(figures)).summary()[1]
    listed = "; ".join(
        f"{naming.entry(row)} is {given:.6g} where {expected:.4g} was expected"
        for row, (given, expected, _) in zip(worst.rows, worst.figures, strict=True)
    )
    start = (
        "1 value looks like an outlier" if count == 1 else f"{count:,} values look like outliers"
    )
    return f"{start}{', above all' if count > _WORST else ''}: {listed}."


def warn_of_values_beyond(
    bounds: Bounds, rows: Array, values: Array, naming: Naming, count: int = 0
) -> None:
    """Give the number of known values that lie beyond given bounds, and the worst.

    With their ``count``, the rows need only hold the worst.
    """
    if (excess := np.abs(values / 2 - bounds.clip(rows, values) / 2)).any():
        count, worst = count or int(np.count_nonzero(excess)), excess.argmax()
        start = "1 known value lies" if count == 1 else f"{count:,} known values lie"
        warn(
            f"{start} beyond the bounds{', above all' if count > 1 else ''}: "
            f"{naming.entry(rows[worst])} is {values[worst]:.6g}. Known values stay as they are, "
            "and estimates keep to the bounds. Check both."
        )


def warn_of_weak_fit(posterior: Posterior) -> None:
    """Warn if the fit predicts nothing, or if nothing ties the entries together."""
    if not posterior.predicts():
        warn(NO_BETTER_THAN_THE_MEAN)
    if posterior.is_reduced:
        warn(
            "The data is too large, or too sparse, for all the models to be fitted to all of it, "
            "and a few patterns do not explain it. So the result comes from a weaker model. Check "
            "the error bars. Fewer levels, or a fit to each part, may do better."
        )
    if posterior.estimate.series is None and (count := _count_groups(posterior.data.entries)) > 1:
        warn(
            f"The known values fall into {count} groups that share no level or position, so "
            "nothing ties them together, and what lies between them is a guess. Measure some of it."
        )


def _count_groups(entries: Entries) -> int:
    """Return the number of groups of entries that share no index with each other."""
    sample = thinned(len(entries), _LINKS * sum(entries.shape))
    if len(sample) < len(entries) and _count_components(entries.rows[sample], entries.shape) == 1:
        return 1
    return _count_components(entries.rows, entries.shape)


def _count_components(rows: Array, shape: Shape) -> int:
    """Return the components of the graph of all indices, in which each row links its own."""
    nodes = rows + np.cumsum((0, *shape[:-1]))
    ends = np.repeat(nodes[:, 0], nodes.shape[1] - 1), nodes[:, 1:].ravel()
    graph = scipy.sparse.coo_array((np.ones(len(ends[0]), bool), ends), (sum(shape),) * 2)
    return int(connected_components(graph, directed=False)[0])
