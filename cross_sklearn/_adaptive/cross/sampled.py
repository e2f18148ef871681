"""The cross that has been read so far, and what it shows of the tensor."""

import math
from dataclasses import replace

import numpy as np

from ..._base.rows import without
from ..._base.types import Array, Shape
from ..._cross.sampling.layout import column_fibers, fiber_columns, through_body
from ..._cross.sampling.pivoting import best_columns
from ..._inference.infer import infer
from ..._inference.observations import Observations
from ..._inference.plan import low_rank_plan
from ..._inference.posterior import Posterior
from ..._io.sources.selection import Selection
from ..._tensor.algebra import peak, unfold, unit_of
from ..cleaning import is_suspect, without_faults
from ..fits import Fit, FormulaFit, refit_low_rank
from ..reads import Reads
from ..signs import is_noise_free, looks_like_measurements
from .planning import Costs
from .values import CrossValues

_MOST_REFITTED = 20_000  # reads to which the low-rank model may be fitted between rounds
_ALWAYS_REFITTED = 2500  # on so many, that fit is quick enough to try in every round
_RETRY = 1.5  # once it has failed on more, the reads must grow so many times before the next try
_NOISIER = 1.2  # noise that has grown so many times hides a component that the fit lacks


class SampledCross:
    """The latest body, and every fiber. Fibers of earlier rounds need not pass through that body.

    Attributes
    ----------
    raw : CrossValues
        The values as they were read.
    cleaned : CrossValues
        The values in units of ``unit``, with gaps and outliers replaced.
    ranks : tuple or None
        The tensor's ranks, if the cross shows them with nothing behind but white noise.
    is_exact : bool
        Whether it shows them with no noise either.
    """

    def __init__(self, reads: Reads) -> None:
        self.reads, order = reads, len(reads.shape)
        self.fibers = [np.empty((0, order - 1), dtype=np.int64)] * order
        nothing = (np.empty(0, dtype=np.int64),) * order
        arms = tuple(np.empty((p, 0)) for p in reads.shape)
        self.raw = self.cleaned = CrossValues(nothing, np.empty((0,) * order), arms, nothing)
        self.ranks: Shape | None = None
        self._low_rank: Posterior | None = None
        self.unit, self.is_exact, self._next_try = 1.0, False, 0.0

    @property
    def looks_like_measurements(self) -> bool:
        """Whether the fibers of some mode look like measurements, and not like a formula's."""
        return any(map(looks_like_measurements, self.cleaned.arms))

    def costs(self, limit: int, keep_body: bool = True) -> Costs:
        """Return what is left of ``limit`` reads, and what a larger cross would reuse."""
        shape = self.reads.shape
        body = self.raw.body.shape if keep_body else (0,) * len(shape)
        return Costs(shape, limit - self.reads.count, tuple(map(len, self.fibers)), body)

    def read_body(self, indices: tuple[Array, ...]) -> None:
        """Replace the body by the block at these indices."""
        (body,) = self.reads.read(Selection.grid(indices))
        self._update(replace(self.raw, indices=indices, body=body))

    def read_best_fibers(self, counts: Shape) -> None:
        """Read the body's fibers that add most to those read, until each mode has its count."""
        new, cross = [], self.cleaned
        for mode, count in enumerate(counts):
            columns = self.reads.rng.permutation(cross.spare[mode])  # ties fall at random
            count = min(count - len(self.fibers[mode]), len(columns))
            if count > 0:
                old = cross.arms[mode][cross.indices[mode]]
                # A fiber is worth less by its fraction of gaps, and one of gaps alone comes last.
                known = 1 - np.isnan(unfold(self.raw.body, mode)[:, columns]).mean(axis=0)
                offered = np.hstack([old, unfold(cross.body, mode)[:, columns] * known])
                columns = columns[best_columns(offered, count, old.shape[1]) - old.shape[1]]
            new.append(column_fibers(cross.indices, mode, columns[: max(count, 0)]))
        self._read_fibers(new)

    def read_fibers_through(self, row: Array) -> None:
        """Read the fiber of each mode that passes through an entry."""
        lines = [np.delete(row, mode)[None] for mode in range(len(row))]
        pairs = zip(self.fibers, lines, strict=True)
        self._read_fibers(
            [new[:0] if (old == new).all(axis=1).any() else new for old, new in pairs]
        )

    def completions(self) -> list[Fit]:
        """Return the closed forms. If outliers were replaced, also those that keep them."""
        raw = [block / self.unit for block in self.raw.blocks]
        cleaned, versions = self.cleaned.blocks, [(self.cleaned, self.reads.held_out[:0])]
        changed = [(old != new) & ~np.isnan(old) for old, new in zip(raw, cleaned, strict=True)]
        if any(map(np.any, changed)):
            rows = [s.rows()[c.ravel()] for s, c in zip(self._selections(), changed, strict=True)]
            with_outliers = self.raw.with_blocks(list(map(np.where, changed, raw, cleaned)))
            versions = [(self.cleaned, np.vstack(rows)), (with_outliers, rows[0][:0])]
        return [
            FormulaFit(tensor, self.unit, values.indices, outliers)
            for values, outliers in versions
            for tensor in values.completions(self.ranks)
        ]

    def _read_fibers(self, new: list[Array]) -> None:
        if any(map(len, new)):
            values = self.reads.read(*self._fiber_selections(new))
            arms = tuple(map(np.hstack, zip(self.raw.arms, values, strict=True)))
            self.fibers = list(map(np.vstack, zip(self.fibers, new, strict=True)))
            self._update(replace(self.raw, arms=arms))

    def _fiber_selections(self, fibers: list[Array]) -> list[Selection]:
        modes = enumerate(self.reads.shape)
        return [Selection.fibers(mode, np.arange(length), fibers[mode]) for mode, length in modes]

    def _selections(self) -> list[Selection]:
        return [Selection.grid(self.raw.indices), *self._fiber_selections(self.fibers)]

    def _update(self, raw: CrossValues) -> None:
        """Take new values, clean them, and look for ranks."""
        spare = []
        for mode, lines in enumerate(self.fibers):
            inside = lines[through_body(lines, without(raw.indices, mode))]
            everything = np.arange(math.prod(without(raw.body.shape, mode)))
            spare.append(np.delete(everything, fiber_columns(raw.indices, mode, inside)))
        self.raw = replace(raw, spare=tuple(spare))
        self.unit = unit_of(max(map(peak, raw.blocks)))
        blocks = [block / self.unit for block in raw.blocks]
        self.cleaned = self.raw.with_blocks(list(map(np.nan_to_num, blocks)))
        self.ranks, self.is_exact = None, False
        if not all(map(len, self.fibers)):
            return
        if not any(np.isnan(block).any() for block in blocks):
            self.ranks, self.is_exact = self.cleaned.settled_ranks() or (None, False)
            # At settled ranks, outliers can wait for the final fit. And the weak components of a
            # smooth function would pass for outliers.
            if self.ranks or all(is_noise_free(arm, every_fiber=True) for arm in blocks[1:]):
                return
        self._clean(blocks)

    def _clean(self, blocks: list[Array]) -> None:
        """Replace the gaps and outliers of the body and the arms.

        The low-rank model of all reads does that best, if it leaves only white noise, and then it
        also settles the ranks. Otherwise each block is cleaned by itself.
        """
        count, suspect = self.reads.count, any(map(is_suspect, blocks))
        # Outliers that do not stand out can still hide a low rank.
        may_hide = min(map(len, self.fibers)) > 2 and count < _ALWAYS_REFITTED
        data = (
            self.reads.observations() if (suspect or may_hide) and count <= _MOST_REFITTED else None
        )
        if data is not None and self._next_try < count:
            fit = self._low_rank = _low_rank_fit(data, self._low_rank)
            if fit is not None and not self.cleaned.has_detail_like(fit.noise_std / self.unit):
                return self._clean_by(fit, blocks)
            self._next_try = _RETRY * count * (count > _ALWAYS_REFITTED)
        if suspect:
            body = tuple(indices.astype(float) for indices in self.raw.indices)
            arms = [(np.arange(length, dtype=float), None) for length in self.reads.shape]
            blocks = list(map(without_faults, blocks, [body, *arms]))
            self.cleaned = self.raw.with_blocks(blocks)

    def _clean_by(self, posterior: Posterior, blocks: list[Array]) -> None:
        """Put a low-rank fit's values in place of the faults, and take its ranks."""
        outliers, cleaned = posterior.data.rows(posterior.outliers), []
        for block, selection in zip(blocks, self._selections(), strict=True):
            rows, values = selection.rows(), block.flatten()
            faults = np.isnan(values) | self.reads.among(rows, outliers)
            values[faults] = posterior.estimate.mean(rows[faults]) / self.unit
            cleaned.append(values.reshape(block.shape))
        # An outlier may have set the unit, far above all the other values.
        change = unit_of(max(map(peak, cleaned)))
        self.unit *= change
        self.cleaned = self.raw.with_blocks([block / change for block in cleaned])
        self.ranks, self.is_exact = posterior.blend.local.ranks, posterior.blend.is_exact


def _low_rank_fit(data: Observations, last: Posterior | None) -> Posterior | None:
    """Return a low-rank fit that leaves only white noise, if there is one.

    The last round's is quick to bring up to date, and serves unless its noise has grown.
    """
    if last is not None:
        start = data.local_tensor(last.estimate.relative_tensor, last.data.scale.unit)
        fit = refit_low_rank(data, start)
        if fit is not None and (fit.blend.is_exact or fit.noise_std <= _NOISIER * last.noise_std):
            return fit
    fit = infer(data, low_rank_plan(data))
    return fit if fit.blend.leaves_white_noise and fit.blend.local.core.size else None
