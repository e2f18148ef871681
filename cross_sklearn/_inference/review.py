"""What makes a posterior doubtful. ``review`` finds it, and ``report`` adds a caller's advice."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from .._base.naming import LISTED_INDICES, Naming
from .._base.rows import thinned
from .._base.types import Array, Shape
from .._base.warn import warn
from .._domains.quantities import Domains
from .._statistics.entries import Entries
from .estimate import Estimate
from .posterior import Posterior

_WORST = 3  # outliers named in a warning
_LINKS = 30  # entries for each index. So many nearly always link all indices, if the rest do


class Finding(NamedTuple):
    """A sentence or two. On the ``topic`` "empty" or "outliers", the advice is the caller's."""

    text: str
    topic: str = ""


NO_SKILL = Finding(
    "Known values that were hidden as a test are predicted no better than by the mean, or are too "
    "few to tell, so the result is doubtful. The data may be noise, or need more known values."
)


def report(findings: Iterable[Finding], **advice: str) -> None:
    """Warn of each finding, followed by the advice on its topic."""
    for text, topic in findings:
        warn(f"{text} {advice[topic]}" if topic else text)


def review(
    posterior: Posterior, naming: Naming, wanted: Sequence[Array] | None = None
) -> Iterator[Finding]:
    """Yield all that is doubtful about a fit. Only the ``wanted`` indices of each mode matter."""
    yield from empty_slices(posterior.estimate, naming, wanted)
    yield from outliers([Suspects.in_fit(posterior).summary()], naming)
    if not posterior.has_skill():
        yield NO_SKILL
    if posterior.is_reduced:
        yield Finding(
            "The data is too large, or too sparse, for all the models to be fitted to all of it, "
            "and a few patterns do not explain it. So the result comes from a weaker model. Check "
            "the error bars. Fewer levels, or a fit to each part, may do better."
        )
    blend, entries = posterior.blend, posterior.data.entries
    count = 1 if blend.time_mode is not None else _count_groups(entries)
    if count > 1 and not all(map(blend.is_smooth, range(len(entries.shape)))):
        yield Finding(
            f"The known values fall into {count} groups that share no level or position, so "
            "nothing ties them together, and what lies between them is a guess. Measure some of it."
        )


def empty_slices(
    estimate: Estimate, naming: Naming, wanted: Sequence[Array] | None = None
) -> Iterator[Finding]:
    """Name the indices without data, or those among the ``wanted`` ones."""
    axes, parts = estimate.axes, []
    for mode, (length, used) in enumerate(zip(axes.shape, axes.used, strict=True)):
        if len(used) == length or mode == estimate.predictor.time_mode:
            continue
        asked = (
            np.arange(min(length, len(used) + LISTED_INDICES)) if wanted is None else wanted[mode]
        )
        empty = np.setdiff1d(asked, used)
        if count := length - len(used) if wanted is None else len(empty):
            ordered = estimate.predictor.is_smooth(mode)
            guess = "taken from the neighbours" if ordered else "the mean of the others"
            parts.append(f"{naming.indices(mode, empty, count)}, so values there are {guess}")
    if parts:
        yield Finding(f"There is no data at {'; and none at '.join(parts)}.", "empty")


@dataclass(frozen=True, eq=False)
class Suspects:
    """The rows of some outliers, and for each its value, its prediction, and how far off it is."""

    rows: Array
    figures: Array

    @classmethod
    def of(cls, rows: Array, given: Array, expected: Array, units: Array | float = 1) -> "Suspects":
        """Hold outliers, whose distances are compared in these units."""
        distances = np.log(np.abs(given / 2 - expected / 2) + 1e-300) - np.log(units + 1e-300)
        return cls(rows, np.column_stack([given, expected, distances]))

    @classmethod
    def in_fit(cls, posterior: Posterior) -> "Suspects":
        """Hold those of a fit."""
        data, found = posterior.data, posterior.outliers
        expected = posterior.expected_values()[found] if found.any() else np.empty(0)
        units = data.scale.relative.at(data.entries.rows[found]).units
        return cls.of(data.rows(found), data.given.values[found], expected, units)

    def subset(self, keep: Array) -> "Suspects":
        """Return some of them."""
        return Suspects(self.rows[keep], self.figures[keep])

    def summary(self) -> tuple[int, "Suspects"]:
        """Return their number, and the few that a warning names."""
        return len(self.rows), self.subset(np.argsort(-self.figures[:, 2], kind="stable")[:_WORST])


def outliers(parts: Sequence[tuple[int, Suspects]], naming: Naming) -> Iterator[Finding]:
    """Give the number of outliers in the summaries of some parts of the data, and the worst few."""
    if not (count := sum(number for number, _ in parts)):
        return
    rows, figures = zip(*((found.rows, found.figures) for _, found in parts), strict=True)
    worst = Suspects(np.vstack(rows), np.vstack(figures)).summary()[1]
    listed = "; ".join(
        f"{naming.entry(row)} is {given:.6g} where {expected:.4g} was expected"
        for row, (given, expected, _) in zip(worst.rows, worst.figures, strict=True)
    )
    start = (
        "1 value looks like an outlier" if count == 1 else f"{count:,} values look like outliers"
    )
    yield Finding(f"{start}{', above all' if count > _WORST else ''}: {listed}.", "outliers")


def values_beyond(
    bounds: Domains, rows: Array, values: Array, naming: Naming, count: int = 0
) -> Iterator[Finding]:
    """Give the number of known values that lie beyond given bounds, and the worst.

    With their ``count``, the rows need only hold the worst.
    """
    if (excess := np.abs(values / 2 - bounds.given.project(rows, values) / 2)).any():
        count, worst = count or int(np.count_nonzero(excess)), excess.argmax()
        start = "1 known value lies" if count == 1 else f"{count:,} known values lie"
        yield Finding(
            f"{start} beyond the bounds{', above all' if count > 1 else ''}: "
            f"{naming.entry(rows[worst])} is {values[worst]:.6g}. Known values stay as they are, "
            "and estimates keep to the bounds. Check both."
        )


def _count_groups(entries: Entries) -> int:
    """Return the number of groups of entries that share no index with each other."""
    count = _count_components(
        entries.rows[thinned(len(entries), _LINKS * sum(entries.shape))], entries.shape
    )
    return 1 if count == 1 else _count_components(entries.rows, entries.shape)


def _count_components(rows: Array, shape: Shape) -> int:
    """Return the components of the graph of all indices, in which each row links its own."""
    nodes = rows + np.cumsum((0, *shape[:-1]))
    ends = np.repeat(nodes[:, 0], nodes.shape[1] - 1), nodes[:, 1:].ravel()
    graph = scipy.sparse.coo_array((np.ones(len(ends[0]), bool), ends), (sum(shape),) * 2)
    return int(connected_components(graph, directed=False)[0])
