"""The peer for images: read a regular grid, and interpolate linearly."""

import itertools
import math

import numpy as np


def interpolate(tensor: np.ndarray, counts: tuple[int, ...], centred: bool) -> np.ndarray:
    """Interpolate from a grid that spans each mode, or lies at the centres of equal cells."""
    nodes = [
        (2 * np.arange(n) + 1) * p // (2 * n)
        if centred or n == 1
        else np.linspace(0, p - 1, n).round().astype(int)
        for p, n in zip(tensor.shape, counts, strict=True)
    ]
    values = tensor[np.ix_(*nodes)]
    for p, places in zip(tensor.shape, nodes, strict=True):
        weights = np.array([np.interp(np.arange(p), places, row) for row in np.eye(len(places))])
        values = np.tensordot(values, weights, (0, 0))
    return values


def grid_error(tensor: np.ndarray, counts: tuple[int, ...]) -> float:
    """Return the relative error with the better placing of the grid."""
    errors = [np.linalg.norm(interpolate(tensor, counts, c) - tensor) for c in (False, True)]
    return float(min(errors) / np.linalg.norm(tensor))


def fill_budget(shape: tuple[int, ...], weights: np.ndarray, reads: int) -> tuple[int, ...]:
    """Return the finest grid within ``reads`` whose counts are in proportion to the weights."""
    counts = [1] * len(shape)
    while True:
        size = math.prod(counts)
        room = [t for t, n in enumerate(counts) if n < shape[t] and size // n * (n + 1) <= reads]
        if not room:
            return tuple(counts)
        counts[min(room, key=lambda t: (counts[t] + 0.5) / weights[t])] += 1


def even_grid(tensor: np.ndarray, reads: int) -> tuple[int, ...]:
    """Return the grid with the same step in every mode."""
    return fill_budget(tensor.shape, np.array(tensor.shape), reads)


def tuned_grid(tensor: np.ndarray, reads: int) -> tuple[int, ...]:
    """Search for the best step in each mode, by the error against the whole tensor."""
    best = even_grid(tensor, reads)
    errors = {best: grid_error(tensor, best)}
    for factor in (8.0, 3.0, 1.7, 1.25):
        for _ in range(3):
            start = best
            for mode, change in itertools.product(range(tensor.ndim), (factor, 1 / factor)):
                weights = np.array(best, dtype=float)
                weights[mode] *= change
                counts = fill_budget(tensor.shape, weights, reads)
                errors[counts] = errors.get(counts) or grid_error(tensor, counts)
                best = min(errors, key=errors.get)
            if best == start:
                break
    return best
