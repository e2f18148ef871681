"""Fitting what ``compress`` has read: quickly in closed form, and at last with every model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._base.rows import distinct_entries, row_keys
from .._base.types import Array, Shape
from .._blocks.skeleton import Skeleton
from .._blocks.spikes import has_spike
from .._models.choice import SCREENING_RANK, Blend, Choice, fit_blend, sole, white_fit
from .._models.covariance import screened_block, solver_for
from .._models.entries import Entries
from .._models.estimate import Estimate, Frame, framed
from .._models.given import Fixed, GivenModel, nudged, slice_errors
from .._models.held_out import at_random, shaped_like_gaps, spare
from .._models.least_squares import affordable
from .._models.low_rank import LowRankModel
from .._models.noise import find_outliers
from .._models.posterior import Posterior, posterior_of
from .._sources.selection import Selection
from .._tensor.algebra import peak, unfold, unit_of
from .._tensor.spectra import left_singular
from .._tensor.tucker import TuckerTensor, rescaled, zero_tensor

_FEW = 20_000  # reads to which the low-rank model is fitted between rounds, if they have faults
_RETRY = 1.5  # once it has failed on an eighth of those, the reads must grow so many times
_FENCE = 2.0  # a value this many times the range of the middle 90% beyond that is looked into
_PRECISE = 1e-3  # under this relative error, a closed form has more digits than the models


@dataclass(frozen=True, eq=False)
class Reads:
    """Distinct entries, with NaN for gaps."""

    rows: Array
    values: Array
    shape: Shape

    @cached_property
    def framed(self) -> tuple[Entries, Frame]:
        """Those that are not gaps, as the models take them."""
        known = ~np.isnan(self.values)
        rows, values, _ = distinct_entries(self.rows[known], self.values[known], None, self.shape)
        return framed(rows, values, self.shape)

    def marked(self, rows: Array) -> Array:
        """Tell which of the models' entries are among some rows."""
        entries, frame = self.framed
        return np.isin(entries.keys, row_keys(frame.local(rows), entries.shape))

    def are_empty(self) -> bool:
        """Tell whether all are gaps."""
        return bool(np.isnan(self.values).all())


@dataclass(frozen=True, eq=False)
class Answer:
    """A tensor in units of ``unit``. A fit predicted the rows ``held`` as ``unseen_values``."""

    tensor: TuckerTensor
    unit: float
    posterior: Posterior | None = None
    held: Array | None = None
    unseen_values: Array | None = None

    def unseen(self, rows: Array) -> Array:
        """Return the entries as they are predicted without the probes."""
        values = self.tensor.entries(rows)
        if self.posterior is not None and self.held is not None and self.unseen_values is not None:
            at = self.posterior.locate(rows)
            held = (at >= 0) & self.held[at]
            values[held] = self.unseen_values[(np.cumsum(self.held) - 1)[at[held]]]
        return values


@dataclass(frozen=True, eq=False)
class Survey:
    """A cross without gaps and outliers, in units of ``unit``, and its settled ranks if it has any.

    ``others`` holds the cross with its outliers, if it had some, since they may be real.
    ``refuted`` is the number of reads at which the low-rank model last failed to mend it.
    """

    skeleton: Skeleton
    others: tuple[Skeleton, ...]
    unit: float
    settled: tuple[Shape, bool] | None
    refuted: int = 0


def survey(
    raw: Skeleton, fibers: Sequence[Array], reads: Callable[[], Reads], refuted: int, rough: bool
) -> Survey:
    """Mend a cross by the low-rank model if that leaves white noise, and else block by block.

    It is ``rough`` if neighbouring indices are unlike in every mode.
    """
    parts, order = [raw.body, *raw.arms], raw.body.ndim
    unit = unit_of(max(map(peak, parts)))
    parts = [part / unit for part in parts]

    def skeleton(blocks: Sequence[Array]) -> Skeleton:
        return replace(raw, body=blocks[0], arms=tuple(blocks[1:]))

    if not all(map(len, fibers)):
        return Survey(skeleton([np.nan_to_num(part) for part in parts]), (), unit, None)
    cross, gaps = skeleton(parts), any(np.isnan(part).any() for part in parts)
    settled, far = None if gaps else cross.settled_ranks(), [_beyond_fence(part) for part in parts]
    size = sum(part.size for part in parts)
    # Outliers that do not stand out can hide a low rank, so a small cross is tried for one.
    hidden = rough and not settled and min(map(len, fibers)) > 2 and size < _FEW / 8
    # The weak components of a smooth function look like spikes, and are slow to rule out.
    searched = raw.body.size <= _FEW and (rough or settled or size < _FEW / 4)
    faulty = gaps or any(map(np.any, far)) or hidden or (searched and _spiky(cross))
    if not faulty or (settled and settled[1]):
        return Survey(cross, (), unit, settled, refuted)
    known, model = reads(), None
    if (
        not known.are_empty()
        and _RETRY * refuted * (refuted > _FEW / 8) < len(known.values) <= _FEW
    ):
        model, refuted = _white(known), len(known.values)
    if model is not None and model.tensor.core.size:
        (_, frame), tensor = known.framed, model.tensor
        estimate, selections = Estimate(tensor, frame), [Selection.grid(raw.indices)]
        selections += [
            Selection.fibers(t, np.arange(p), fibers[t]) for t, p in enumerate(known.shape)
        ]
        gross = row_keys(frame.outer(known.framed[0].rows[model.outliers]), known.shape)
        for part, rows in zip(parts, (selection.rows() for selection in selections), strict=True):
            faults = np.isnan(part).ravel() | np.isin(row_keys(rows, known.shape), gross)
            part[faults.reshape(part.shape)] = estimate.mean(rows[faults]) / unit
        mended = unit_of(max(map(peak, parts)))
        return Survey(
            skeleton([part / mended for part in parts]),
            (),
            unit * mended,
            (tensor.ranks, model.is_exact()),
        )
    places = [tuple(i.astype(float) for i in raw.indices)]
    places += [(np.arange(len(arm), dtype=float), None) for arm in parts[1 : order + 1]]  # type: ignore[misc]
    filled, screened = [], []
    for part, outside, positions in zip(parts, far, places, strict=True):
        faults = np.isnan(part) | outside
        guess = screened_block(part, positions)[0] if faults.any() else part
        filled.append(np.where(np.isnan(part), guess, part))
        screened.append(np.where(faults, guess, part))
    changed = not all(map(np.array_equal, filled, screened))
    return Survey(skeleton(screened), (skeleton(filled),) * changed, unit, settled, refuted)


def _beyond_fence(block: Array) -> Array:
    known = block[~np.isnan(block)][:: block.size // _FEW + 1]
    low, high = np.quantile(known, [0.05, 0.95]) if len(known) else (0, 0)
    return (np.abs(block - (low + high) / 2) > (_FENCE + 0.5) * (high - low)) & (high > low)


def _spiky(cross: Skeleton) -> bool:
    spectra = [left_singular(unfold(cross.body, mode)) for mode in range(cross.body.ndim)]
    return has_spike(cross.body, cross.arms, spectra + cross.spectra)


def _white(reads: Reads) -> LowRankModel | None:
    entries = reads.framed[0]
    caps = (SCREENING_RANK,) * len(entries.shape)
    return white_fit(entries, caps, at_random(entries), smooth=True)[1]


def interpolations(found: Survey) -> list[Answer]:
    """Return the completions of a grid."""
    crosses = (found.skeleton, *found.others)
    return [Answer(t, found.unit) for cross in crosses for t in cross.interpolations()]


def closed_forms(found: Survey, ranks: Shape | None, spatial: tuple[bool, ...]) -> list[Answer]:
    """Return the completions of a cross. The third is that at any settled ranks."""
    crosses = (found.skeleton, *found.others)
    return [Answer(t, found.unit) for cross in crosses for t in cross.completions(ranks, spatial)]


def scattered_fit(reads: Reads, probes: Array) -> Answer:
    """Return the blend of the models. The probes are among the entries that it holds out."""
    if reads.are_empty():
        return Answer(zero_tensor(reads.shape), 1.0)
    (entries, frame), held = reads.framed, reads.marked(probes)
    choice = fit_blend(entries, reads.shape, spare(entries, held | shaped_like_gaps(entries)))
    return _answer(choice, frame, held)


def _answer(choice: Choice, frame: Frame, held: Array) -> Answer:
    posterior, entries = posterior_of(choice, frame, frame.shape), choice.entries
    if choice.white:
        unseen = choice.blend.models[0].left_out()[0][held]
    else:
        unseen = choice.trial.tensor.entries(entries.rows[held])
    tensor = Estimate(posterior.estimate.inner, replace(frame, unit=1.0)).tensor
    return Answer(tensor, frame.unit, posterior, held, unseen)


def last_fit(
    reads: Reads,
    found: Survey,
    best: Answer,
    probes: Array,
    error_of: Callable[[Answer], float],
    image: bool,
) -> Answer:
    """Improve the best closed form with every entry that was read, by what can be afforded."""
    if best.posterior is not None or reads.are_empty() or not (error := error_of(best)) > 0:
        return best
    (entries, frame), held = reads.framed, reads.marked(probes)
    start, (ranks, clean) = _inner(best, frame), found.settled or (None, False)
    if ranks and not clean and affordable(entries.shape, ranks, len(entries)):
        model = LowRankModel.of(entries, start.truncate(ranks)).refit(entries)
        answer = _answer(sole(entries, model), frame, held)
        if error_of(answer) <= 1.1 * error:  # the simpler model wins unless it is clearly worse
            return answer
    if error < _PRECISE:
        return best
    given = _given(reads, found, start, held, nudge=True)
    # On an image's grid, the covariance model has been solved already.
    if not image and solver_for(entries, on_cross=True) and held.any() and not np.all(held):
        choice = fit_blend(entries, reads.shape, held, lambda _: given)
    else:
        final, trial = (Blend((1.0,), (model,)) for model in (given.refit(entries), given))
        choice = Choice(entries, final, trial, np.flatnonzero(held), white=False)
    answer = _answer(choice, frame, held)
    return answer if error_of(answer) <= 1.01 * error else best


def with_posterior(reads: Reads, found: Survey, answer: Answer, probes: Array) -> Posterior | None:
    """Return the answer's posterior. That of a closed form takes its errors from the probes."""
    if answer.posterior is not None or reads.are_empty():
        return answer.posterior
    (entries, frame), held = reads.framed, reads.marked(probes)
    blend = Blend((1.0,), (_given(reads, found, _inner(answer, frame), held, nudge=False),))
    return posterior_of(
        Choice(entries, blend, blend, np.flatnonzero(held), False), frame, reads.shape
    )


def _inner(answer: Answer, frame: Frame) -> TuckerTensor:
    factors = [f[used] for f, used in zip(answer.tensor.factors, frame.used, strict=True)]
    return rescaled(TuckerTensor(answer.tensor.core, factors), answer.unit / frame.unit)


def _given(
    reads: Reads, found: Survey, start: TuckerTensor, held: Array, nudge: bool
) -> GivenModel:
    """Return a closed form as a model, if asked moved towards the reads outside its body."""
    (entries, frame), indices = reads.framed, found.skeleton.indices
    read = [np.flatnonzero(np.isin(u, i)) for u, i in zip(frame.used, indices, strict=True)]
    outside = ~np.all(
        [np.isin(column, i) for column, i in zip(entries.rows.T, read, strict=True)], 0
    )
    outliers, expected = np.zeros(len(entries), dtype=bool), entries.values.copy()
    trial = final = start
    if nudge:
        expected[outside] = start.entries(entries.rows[outside])
        outliers = find_outliers(entries, expected, 1 / entries.weights, outside)
        trial = nudged(start, entries.subset(outside & ~held & ~outliers))
        final = nudged(trial, entries.subset(held & ~outliers))
    judges = entries.subset(held & ~outliers)
    errors = slice_errors(trial, read, judges)
    noise = 0.1 * float(np.mean([error.mean() for error in errors])) + 1e-60
    return GivenModel(trial, Fixed(final), outliers, expected, errors, noise)
