"""The even grid along one ordered mode, and where each real time or position lies on it."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from ..._base.types import Array

_SLACK = 0.12  # of a step, by which even times may be off. Months are off by 0.08
_FINER = 3  # nodes for the median step between uneven times
_IDLE = 0.125
_MOST_NODES = 16  # for each time. Beyond that, the longest pauses are shortened


@dataclass(frozen=True, eq=False)
class Clock:
    """Sorted ``times``, and their places ``nodes`` on a grid whose nodes are a ``step`` apart.

    The places are whole numbers if the times are even, even where some are absent. The grid is a
    circle of ``length`` nodes, as the Fourier transform needs. The nodes after the last time count
    as gaps, so that the ends do not meet, unless the mode ``is_round``. ``ticks`` are the places as
    they would be if no pause were shortened.
    """

    times: Array
    nodes: Array
    ticks: Array
    step: float
    length: int
    is_even: bool
    is_round: bool = False

    @classmethod
    def of(cls, times: Array, levels: Array, margin: int) -> "Clock":
        """Return the grid for distinct, sorted times, with room for sorted ``levels`` and more."""
        pauses = np.diff(times)
        step, is_even = _even_step(pauses)
        counts = np.maximum(np.rint(pauses / step), 1) if is_even else pauses / step
        is_empty = np.diff(np.searchsorted(levels, times)) == 1
        shortened = _shortened(_without_idling(counts, is_empty), _MOST_NODES * len(times))
        nodes, ticks = (np.append(0.0, np.cumsum(x)) for x in (shortened, counts))
        span, beyond = nodes[-1] + 1, max(times[0] - levels[0], levels[-1] - times[-1]) / step
        # Levels beyond the ends lie in the padding, as far as that costs no more than they do.
        padding = (
            max(
                span / 16,
                min(4 * beyond, 2 * span),
                min(2 * beyond + 4 * (beyond > 0), 2 * len(levels)),
            )
            + margin
        )
        return cls(times, nodes, ticks, step, next_fast_len(int(span + padding), True), is_even)

    @classmethod
    def round(cls, levels: Array) -> "Clock":
        """Return the grid of even, sorted levels that go all round."""
        nodes = np.arange(float(len(levels)))
        return cls(levels, nodes, nodes, float(levels[1] - levels[0]), len(levels), True, True)

    def place(self, times: Array) -> Array:
        """Return the places of any times. Beyond the ends they stop half way into the padding."""
        beyond = (times - np.clip(times, self.times[0], self.times[-1])) / self.step
        reach = np.inf if self.is_round else max((self.length - self.nodes[-1]) / 2 - 2, 0)
        return np.interp(times, self.times, self.nodes) + np.clip(beyond, -reach, reach)

    def ticks_at(self, places: Array) -> Array:
        """Return the steps of real time from the first node to some places."""
        return places + np.interp(places, self.nodes, self.ticks - self.nodes)

    @property
    def span(self) -> int:
        """The number of nodes from the first time to the last."""
        return round(self.nodes[-1]) + 1

    @property
    def is_unbroken(self) -> bool:
        """Whether the times are even, and none is absent."""
        return self.is_even and self.nodes[-1] == len(self.nodes) - 1

    @property
    def unrolled(self) -> Array:
        """The place of each node, with the second half of the padding before the first time."""
        nodes = np.arange(self.length)
        return np.where(2 * nodes > self.length + self.nodes[-1], nodes - self.length, nodes)


def _even_step(pauses: Array) -> tuple[float, bool]:
    """Return the step of which nearly all pauses are multiples, or else a fraction of theirs."""
    if len(pauses) == 0:
        return 1.0, True
    shortest = np.quantile(pauses, 0.05, method="lower")
    step = float(pauses[np.rint(pauses / shortest) == 1].mean())
    counts = pauses / step
    if np.mean(np.abs(counts - np.maximum(np.rint(counts), 1)) > _SLACK) <= 0.02:
        return step, True
    return float(np.median(pauses)) / _FINER, False


def _without_idling(counts: Array, is_empty: Array) -> Array:
    """Cut the pauses without any level that outlast all shorter ones together, to a part of those.

    Such a record cannot show how values go together over so long a time.
    """
    ordered = np.sort(counts)
    before = np.cumsum(ordered) - ordered
    if not (is_idle := (ordered > before) & (2 * np.arange(len(counts)) > len(counts))).any():
        return counts
    first = is_idle.argmax()
    limit = max(np.ceil(_IDLE * before[first]), ordered[first - 1])
    return np.where(is_empty, np.minimum(counts, limit), counts)


def _shortened(counts: Array, total: int) -> Array:
    """Cut the largest counts to a common whole number, so that they sum to ``total`` at most."""
    if counts.sum() <= total:
        return counts
    ordered = np.sort(counts)
    limits = (total - (np.cumsum(ordered) - ordered)) / np.arange(len(ordered), 0, -1)
    return np.minimum(counts, np.floor(limits[np.argmax(ordered > limits)]))
