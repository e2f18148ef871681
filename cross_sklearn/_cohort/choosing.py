"""Choosing the cross that leaves the least variance, summed over all entries (A-optimal design).

A cross grows from one fiber along each mode. A step adds a fiber, or an index to the body,
whichever removes most variance for each entry that it reads. It compares a random sample of the
choices, as in Mirzasoleiman and others (2015), "Lazier than lazy greedy".

The variances are those of the model's leading directions, so a choice costs little. But they are
blind to fine detail, which a large cross could resolve by spreading out. So held-out members decide
between that cross and a stratified one.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._base.memory import batches
from .._base.rows import row_keys
from .._base.types import Array
from .._cross.sampling.design import CrossDesign
from .._cross.sampling.sizes import resolve_sizes
from .._cross.sampling.strategies import choose_design
from .._models.samples.summary import Summary
from .._models.samples.tensor_normal import TensorNormal
from .._statistics.solvers import inverse_root
from .folds import Fold

_TRIES = 24  # choices of each kind that a step compares
_STEPS = 50  # a step takes the best few choices, where single ones would need more steps than this
_STARTS, _SMALL = 3, 2000  # tries at a cross of up to so many entries, where the start matters


def choose_cross(
    summary: Summary, folds: Sequence[Fold], budget: int, rng: np.random.Generator
) -> CrossDesign:
    """Return the best cross found within a budget, which must suffice for the smallest one."""
    sizes = resolve_sizes(summary.shape, None, None, budget)
    even = choose_design("stratified", summary.shape, sizes, rng, None)[0]
    crosses = _grown(TensorNormal(summary), budget, rng), even
    return min(crosses, key=lambda cross: sum(f.squared_error(entries_of(cross)) for f in folds))


def entries_of(design: CrossDesign) -> Array:
    """Return the place of each entry of a cross in a flat member."""
    return row_keys(design.indices(), design.shape)


def _grown(model: TensorNormal, budget: int, rng: np.random.Generator) -> CrossDesign:
    summary, entries = model.summary, np.arange(len(model.summary.mean))
    importance = (summary.scale / summary.scale.max()) ** 2 * (summary.counts > 0)
    parts = ((model.leading(entries[cut]).loadings, cut) for cut in batches(len(entries), 16))
    loss = np.sum([part.T * importance[cut] @ part for part, cut in parts], axis=0)
    crosses = [
        _Cross(model, importance, loss, rng) for _ in range(_STARTS if budget <= _SMALL else 1)
    ]
    for cross in crosses:
        while cross.grow(budget):
            pass
    best = max(crosses, key=lambda cross: cross.gain)
    return CrossDesign(summary.shape, best.body, best.fibers)


class _Cross:
    """A growing cross, the variance that it has removed as its ``gain``, and what it leaves.

    ``root`` is the T of ``factor_model.py``. The variance left in the leading directions is
    tr(Tᵀ·loss·T), where ``loss`` is Φᵀ·Φ with each entry weighted by its ``importance``.
    """

    def __init__(
        self, model: TensorNormal, importance: Array, loss: Array, rng: np.random.Generator
    ) -> None:
        self.model, self.importance, self.loss, self.rng = model, importance, loss, rng
        self.shape, self.root, self.gain = model.summary.shape, np.eye(len(loss)), 0.0
        self.grid = np.arange(len(importance)).reshape(self.shape)
        self.is_unread = np.ones(len(importance), dtype=bool)
        drawn = rng.choice(len(importance), 4 * _TRIES, p=importance / importance.sum())
        centres = np.column_stack(np.unravel_index(drawn, self.shape))
        fibers = [np.delete(centres, mode, axis=1) for mode in range(len(self.shape))]
        stars = np.array(
            [np.unique(x) for x in np.hstack([*map(self._along, range(len(fibers)), fibers)])]
        )
        best = self._gains(stars).argmax()
        self.body = [[index] for index in centres[best].tolist()]
        self.fibers = [[lines[best].tolist()] for lines in fibers]
        self._read(stars[best])

    def grow(self, budget: int) -> bool:
        """Take one step, and tell whether the budget allowed any."""
        left, steps = budget - np.count_nonzero(~self.is_unread), []
        for mode in range(len(self.shape) if left else 0):
            for chosen, choices, blocks in self._new_indices(mode), self._new_fibers(mode):
                costs = self.is_unread[blocks].sum(axis=1)
                # An index that costs nothing opens the way to more. A fiber does not.
                if len(at := np.flatnonzero((costs <= left) & (costs >= (choices.ndim > 1)))):
                    rates = self._gains(blocks[at]) / np.maximum(costs[at], 1)
                    at = at[np.argsort(-rates, kind="stable")]
                    few = np.cumsum(costs[at] + 1) <= min(left, budget / _STEPS)
                    at = at[: max(np.count_nonzero(few[: _TRIES // 2]), 1)]
                    steps.append((rates.max(), chosen, choices[at], blocks[at]))
        if steps:
            _, chosen, choices, blocks = max(steps, key=lambda step: step[0])
            chosen.extend(choices.tolist())
            self._read(blocks.ravel())
        return bool(steps)

    def _new_indices(self, mode: int) -> tuple[list, Array, Array]:
        """Return the body's indices in a mode, some others, and the entries that each would add."""
        choices = self.rng.permutation(np.delete(np.arange(self.shape[mode]), self.body[mode]))[
            :_TRIES
        ]
        blocks = np.moveaxis(
            self.grid[np.ix_(*self.body[:mode], choices, *self.body[mode + 1 :])], mode, 0
        )
        return self.body[mode], choices, blocks.reshape(len(choices), math.prod(blocks.shape[1:]))

    def _new_fibers(self, mode: int) -> tuple[list, Array, Array]:
        """Return the same for the fibers along a mode, of which some may be read already."""
        others = self.body[:mode] + self.body[mode + 1 :]
        count = math.prod(sizes := [len(indices) for indices in others])
        places = np.unravel_index(self.rng.choice(count, min(count, _TRIES), replace=False), sizes)
        choices = np.column_stack([np.take(x, at) for x, at in zip(others, places, strict=True)])
        return self.fibers[mode], choices, self._along(mode, choices)

    def _along(self, mode: int, fibers: Array) -> Array:
        return np.moveaxis(self.grid, mode, -1)[tuple(fibers.T)]

    def _signals(self, blocks: Array) -> tuple[Array, Array]:
        """Return D^(−½)·Φ·T for each row of entries, and the variance of their own noise.

        Entries that are read already count for nothing, and others as often as they were known.
        """
        summary, leading = self.model.summary, self.model.leading(blocks.ravel())
        weights = self.is_unread[blocks] * summary.counts[blocks] / summary.n_samples
        noise = leading.noise.reshape(blocks.shape)
        signals = (leading.loadings @ self.root).reshape(*blocks.shape, len(self.root))
        own = np.sum(weights * noise * self.importance[blocks], axis=-1)
        return signals * np.sqrt(weights / noise)[..., None], own

    def _gains(self, blocks: Array) -> Array:
        """Return the variance that each row of entries would remove."""
        loss, gains = self.root.T @ self.loss @ self.root, []
        for part in np.array_split(blocks, min(blocks.size // 10_000 + 1, len(blocks))):
            signals, own = self._signals(part)
            if part.shape[1] > len(loss):
                gram = signals.swapaxes(1, 2) @ signals
                removed = np.linalg.solve(gram + np.eye(len(loss)), gram) * loss
            else:
                gram = signals @ signals.swapaxes(1, 2) + np.eye(part.shape[1])
                removed = np.linalg.solve(gram, signals) * (signals @ loss)
            gains.append(own + removed.sum(axis=(1, 2)))
        return np.concatenate(gains)

    def _read(self, entries: Array) -> None:
        self.gain += self._gains(entries[None])[0]
        signals = self._signals(entries)[0]
        self.root = self.root @ inverse_root(signals.T @ signals, np.ones(len(self.root))).T
        self.is_unread[entries] = False
