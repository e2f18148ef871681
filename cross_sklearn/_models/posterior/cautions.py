"""What makes a posterior doubtful, in words that every way into the package shares."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from ..._base.types import Array, Shape
from ..._base.warn import and_more, warn
from ..data.bounds import Bounds
from ..data.entries import Entries, thinned
from .estimate import Estimate
from .posterior import Posterior

_LISTED = 10  # indices named in a warning, for each mode
_WORST = 3  # outliers named in a warning
_LINKS = 30  # entries for each index. So many nearly always link all indices, if the rest do


class Naming:
    """How messages name entries and levels: here by their coordinates."""

    def mode(self, mode: int) -> str:
        """Name a mode."""
        return f"mode {mode}"

    def level(self, mode: int, index: int) -> str:
        """Name an index of a mode."""
        return str(index)

    def indices(self, mode: int, first: Array, count: int) -> str:
        """Name ``count`` indices of a mode, by a few of the ``first``."""
        listed = ", ".join(self.level(mode, index) for index in first[:_LISTED].tolist())
        kind = "index" if count == 1 else "indices"
        return f"{kind} {listed}{and_more(count, _LISTED)} of {self.mode(mode)}"

    def entry(self, row: Sequence[int] | Array) -> str:
        """Name an entry."""
        return f"({', '.join(self.level(mode, int(index)) for mode, index in enumerate(row))})"


def warn_of_empty_slices(
    estimate: Estimate, naming: Naming, wanted: Sequence[Array] | None = None, advice: str = ""
) -> None:
    """Name the indices without data, or those among the ``wanted`` ones."""
    axes, parts = estimate.axes, []
    for mode, (length, used) in enumerate(zip(axes.shape, axes.used, strict=True)):
        if len(used) == length or mode == estimate.time_mode:
            continue
        asked = np.arange(min(length, len(used) + _LISTED)) if wanted is None else wanted[mode]
        empty = np.setdiff1d(asked, used)
        if count := length - len(used) if wanted is None else len(empty):
            ordered = estimate.is_smooth(mode)
            guess = (
                "those that the neighbours suggest" if ordered else "the mean of the other slices"
            )
            parts.append(f"{naming.indices(mode, empty, count)}, so values there are {guess}")
    if parts:
        advice = advice or "Measure some entries there."
        warn(f"There is no data at {'; and none at '.join(parts)}. {advice}")


def warn_of_outliers(posterior: Posterior, naming: Naming, sequel: str) -> None:
    """Give the number of outliers, if there are any, and the worst few."""
    if text := describe_outliers(posterior, naming):
        warn(f"{text} {sequel}")


def describe_outliers(posterior: Posterior, naming: Naming) -> str:
    """Return a sentence on the outliers, or nothing."""
    at, data = np.flatnonzero(posterior.outliers), posterior.data
    if len(at) == 0:
        return ""
    given, expected = (part[at] for part in posterior.values_and_predictions())
    distances = np.abs(given / 2 - expected / 2) / posterior.relative_units(data.entries.rows[at])
    worst = np.argsort(-distances, kind="stable")[:_WORST]
    listed = "; ".join(
        f"{naming.entry(row)} is {given[k]:.6g} where {expected[k]:.4g} was expected"
        for k, row in zip(worst, data.axes.from_local(data.entries.rows[at[worst]]), strict=True)
    )
    start = (
        "1 value looks like an outlier"
        if len(at) == 1
        else f"{len(at):,} values look like outliers"
    )
    return f"{start}{', above all' if len(at) > _WORST else ''}: {listed}."


def warn_of_values_beyond(bounds: Bounds, rows: Array, values: Array, naming: Naming) -> None:
    """Give the number of known values that lie beyond given bounds, and the worst."""
    if (excess := np.abs(values / 2 - bounds.clip(rows, values) / 2)).any():
        count, worst = np.count_nonzero(excess), excess.argmax()
        start = "1 known value lies" if count == 1 else f"{count:,} known values lie"
        warn(
            f"{start} beyond the bounds{', above all' if count > 1 else ''}: "
            f"{naming.entry(rows[worst])} is {values[worst]:.6g}. Known values stay as they are, "
            "and estimates keep to the bounds. Check both."
        )


def warn_of_weak_fit(posterior: Posterior) -> None:
    """Warn if the fit predicts nothing, or if nothing ties the entries together."""
    if not posterior.predicts():
        warn(
            "Held-out entries are predicted no better than by the mean, or are too few to tell, so "
            "the result is doubtful. The data may be noise, or need more known entries."
        )
    if posterior.estimate.series is None and (count := _count_groups(posterior.data.entries)) > 1:
        warn(
            f"The known entries fall into {count} groups that share no index, so nothing ties them "
            "together and entries between the groups are guesses. Measure some of those."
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
