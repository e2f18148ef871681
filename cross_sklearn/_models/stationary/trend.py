"""The straight trend of series or fields, and how a first guess goes on beyond their ends."""

import numpy as np

from ..._base.rows import thinned
from ..._base.types import Array
from .grid import Grid

_SAMPLE, _PENALTY = 2000, 0.05  # for the regression from which late series start: nodes, and ridge
_ENDS = 0.05  # of the record, between whose means at both ends the trend runs


def straight_trend(grid: Grid, guess: Array) -> Array:
    """Return the slopes along each axis without which the guess ends at the level of its start."""
    block, trend = guess.reshape(-1, *grid.shape), np.zeros((len(guess), *grid.shape), guess.dtype)
    axes = range(1, block.ndim)
    for axis, clock in zip(axes, grid.clocks, strict=True):
        block = block.take(np.rint(clock.nodes).astype(np.int64), axis)
    for axis, clock in zip(axes, grid.clocks, strict=True):
        if not clock.is_round and (width := max(int(_ENDS * len(clock.nodes)), 1)) < len(
            clock.nodes
        ):
            others = tuple(other for other in axes if other != axis)
            levels = np.vstack([block.mean(axis=others), clock.nodes])
            rises = levels[:, -width:].mean(axis=1) - levels[:, :width].mean(axis=1)
            line = np.outer(
                rises[:-1] / rises[-1], clock.unrolled.clip(-clock.span, 2 * clock.span)
            )
            trend += np.expand_dims(line.astype(guess.dtype), others)
    return trend.reshape(guess.shape)


def closed(grid: Grid, series: Array) -> Array:
    """Return series with a straight line across the padding, from their end to their start.

    The guess of a field is smooth there already.
    """
    if len(grid.clocks) > 1:
        return series
    last, series = grid.clocks[0].span - 1, series.copy()
    fractions = np.linspace(0, 1, grid.size - last + 1)[:-1]
    series[:, last:] = series[:, last, None] * (1 - fractions) + series[:, :1] * fractions
    return series


def extended(lines: Array, gaps: Array, span: int) -> Array:
    """Continue the series that start late or end early by a ridge regression on the others."""
    first, after = np.argmin(gaps, axis=1), span - np.argmin(gaps[:, span - 1 :: -1], axis=1)
    is_whole, result = np.maximum(first, span - after) <= _ENDS * span, lines.copy()
    whole = lines[is_whole]
    for row in np.flatnonzero(~is_whole & (np.sum(~gaps, axis=1) > 2) & is_whole.any()):
        known, beyond = np.flatnonzero(~gaps[row]), np.r_[: first[row], after[row] : span]
        known = known[thinned(len(known), _SAMPLE)]
        others = whole - whole[:, known].mean(axis=1, keepdims=True)
        gram, values = others[:, known] @ others[:, known].T, lines[row, known]
        gram += np.eye(len(gram)) * (_PENALTY * gram.diagonal().mean() + 1e-12)
        weights = np.linalg.solve(gram, others[:, known] @ values)
        result[row, beyond] = values.mean() + weights @ others[:, beyond]
    return result
