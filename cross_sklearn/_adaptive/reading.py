"""What has been read so far: whole fibers in each mode, the latest body, and single entries."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._base.rows import row_keys, without
from .._base.types import Array, Shape
from .._blocks.skeleton import Skeleton
from .._recovery.from_reads import Reads, Survey, survey
from .._sampling.layout import column_fibers, fiber_columns, through_body
from .._sampling.pivoting import best_columns
from .._sources.base import Source, read
from .._sources.memo import RecordedSource
from .._sources.selection import Selection
from .._tensor.algebra import tucker_dof, unfold
from .error_curves import decays_slowly, is_smooth, is_spatial, slices_agree
from .gaps import likely_gaps
from .planning import Budget

_SMALL_BODY = 6**3  # any rank crowds a body of so few entries


@dataclass(frozen=True)
class Evidence:
    """What the cross shows: ranks behind which only white noise lies, or else the kind of decay."""

    ranks: Shape | None = None
    clean: bool = False
    slow: bool = False
    spatial: tuple[bool, ...] = (False,)


class Reading:
    """Unlike in a design, fibers from earlier rounds need not pass through the present body."""

    def __init__(
        self, source: Source, rng: np.random.Generator, report: Callable[[int], object]
    ) -> None:
        self.source, self.shape, self.rng = RecordedSource(source), source.shape, rng
        order, self._report = len(self.shape), report
        self.fibers = [np.empty((0, order - 1), dtype=np.int64)] * order
        self.singles = np.empty((0, order), dtype=np.int64)
        nothing = (np.empty(0, dtype=np.int64),) * order
        arms = tuple(np.empty((p, 0)) for p in self.shape)
        self._raw = Skeleton(nothing, np.empty((0,) * order), arms, nothing)
        self.survey, self.evidence = Survey(self._raw, (), 1.0, None), Evidence()
        #: Whether the body was chosen before the latest surprise, and whether the cross has ended.
        self.outdated, self.scattered = True, False
        #: Whether the body is to be a grid, from which an image is interpolated.
        self.image = False

    @property
    def cross(self) -> Skeleton:
        """The body and the fibers, without gaps and outliers."""
        return self.survey.skeleton

    def reads(self) -> Reads:
        """Return every entry."""
        return Reads(*self.source.record(), self.shape)

    def has_gaps(self) -> bool:
        """Tell whether any entry was a gap."""
        return bool(np.isnan(self.source.record()[1]).any())

    def likely_gaps(self, rows: Array) -> Array:
        """Tell which rows lie on a fiber or in a slice that seems to be all gaps."""
        known, values = self.source.record()
        return likely_gaps(rows, known, np.isnan(values), self.shape)

    def covers(self, rows: Array) -> Array:
        """Tell which rows lie in the body, on a fiber, or among the single entries."""
        covered = through_body(rows, self._raw.indices)
        covered |= np.isin(row_keys(rows, self.shape), row_keys(self.singles, self.shape))
        for mode, lines in enumerate(self.fibers):
            others = without(self.shape, mode)
            covered |= np.isin(row_keys(np.delete(rows, mode, 1), others), row_keys(lines, others))
        return covered

    def budget(self, limit: int, keep_body: bool) -> Budget:
        """Return what is left of ``limit`` reads, and what is owned."""
        body = self._raw.body.shape if keep_body else (0,) * len(self.shape)
        return Budget(self.shape, limit - self.source.n_reads, tuple(map(len, self.fibers)), body)

    def read(self, selections: list[Selection]) -> list[Array]:
        """Return the values of some selections."""
        blocks = read(self.source, selections)
        self._report(self.source.n_reads)
        return blocks

    def read_singles(self, rows: Array) -> Array:
        """Add single entries, and return their values."""
        self.singles = np.vstack([self.singles, rows])
        return self.read([Selection.points(rows)])[0]

    def read_body(self, indices: tuple[Array, ...]) -> None:
        """Replace the body by one that is read whole."""
        self.set_body(indices, self.read([Selection.grid(indices)])[0])

    def set_body(self, indices: tuple[Array, ...], values: Array) -> None:
        """Replace the body."""
        self.outdated = self._raw.body.size == 0
        self._update(replace(self._raw, indices=indices, body=values))

    def read_fibers(self, new: list[Array]) -> None:
        """Add fibers to each mode."""
        if any(map(len, new)):
            parts = [Selection.fibers(t, np.arange(p), new[t]) for t, p in enumerate(self.shape)]
            arms = tuple(map(np.hstack, zip(self._raw.arms, self.read(parts), strict=True)))
            self.fibers = list(map(np.vstack, zip(self.fibers, new, strict=True)))
            self._update(replace(self._raw, arms=arms))

    def refute(self, row: Array | None) -> None:
        """Give up ranks that probes have refuted, and read the fibers through the worst probe."""
        if row is not None:
            lines = [np.delete(row, mode)[None] for mode in range(len(row))]
            pairs = zip(self.fibers, lines, strict=True)
            self.read_fibers(
                [new[:0] if (old == new).all(axis=1).any() else new for old, new in pairs]
            )
            self.outdated = True
        self.evidence = replace(self.evidence, ranks=None, clean=False)

    def best_fibers(self, counts: Shape) -> list[Array]:
        """Return the body's fibers that add most to those read, to make up these counts."""
        new, cross = [], self.cross
        for mode, count in enumerate(counts):
            columns = self.rng.permutation(cross.spare[mode])  # ties fall at random
            count = min(count - len(self.fibers[mode]), len(columns))
            if count > 0:
                old = cross.arms[mode][cross.indices[mode]]
                # A fiber is worth less by its share of gaps, and one of gaps alone comes last.
                known = 1 - np.isnan(unfold(self._raw.body, mode)[:, columns]).mean(axis=0)
                offered = np.hstack([old, unfold(cross.body, mode)[:, columns] * known])
                columns = columns[best_columns(offered, count, old.shape[1]) - old.shape[1]]
            new.append(column_fibers(cross.indices, mode, columns[: max(count, 0)]))
        return new

    def _update(self, raw: Skeleton) -> None:
        spare = []
        for mode, lines in enumerate(self.fibers):
            inside = lines[through_body(lines, without(raw.indices, mode))]
            everything = np.arange(math.prod(without(raw.body.shape, mode)))
            spare.append(np.delete(everything, fiber_columns(raw.indices, mode, inside)))
        self._raw = replace(raw, spare=tuple(spare))
        rough = all(map(len, self.fibers)) and not any(map(is_smooth, self.cross.arms))
        self.survey = survey(self._raw, self.fibers, self.reads, self.survey.refuted, rough)
        if all(map(len, self.fibers)):
            if self._is_detail_taken_for_noise():
                self.survey = replace(self.survey, settled=None)
            self.evidence = _evidence(self.survey)
            self.outdated |= self.evidence.ranks is None and self.cross.misses_rank()

    def _is_detail_taken_for_noise(self) -> bool:
        """Tell ranks near the size of the body, in data that is smooth in every mode."""
        (ranks, clean), body = self.survey.settled or ((), True), self.cross.body
        if clean or body.size <= _SMALL_BODY or 4 * tucker_dof(body.shape, ranks) <= body.size:
            return False
        return self.image or all(map(is_smooth, self.cross.arms))


def _evidence(found: Survey) -> Evidence:
    (ranks, clean), cross = found.settled or (None, False), found.skeleton
    spatial = tuple(
        ranks is None and is_spatial(arm) and not slices_agree(cross.body, mode)
        for mode, arm in enumerate(cross.arms)
    )
    return Evidence(ranks, clean, any(spatial) or any(map(decays_slowly, cross.arms)), spatial)
