"""What is learnt once for a large array: its trend, its windows, and the pilots among them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._base.progress import stage
from ..._base.rows import row_keys
from ..._base.types import Array, Shape
from ..._models.gaussian_process.covariances import LONGEST_FREE
from ..._models.gaussian_process.model import TRIAL_STEPS
from ..._statistics.calibration import calibrate, has_skill
from ..._statistics.candidate_scales import robust_rms
from ..._statistics.entries import Entries, dense_entries
from ..._statistics.scale import Scale
from ..._statistics.splitters import FEWEST_VALIDATED
from ..._statistics.stacking import best_prediction, inlier_errors
from ..._tensor.windows import Box, Windows, box_of, corner_of, shape_of
from ..infer import infer
from ..observations import Observations
from ..plan import choose_scales, is_table, low_rank_plan
from ..posterior import Posterior
from ..review import Suspects
from .kriging import EFFORT, Pilot, learn_alone
from .model import Tiling
from .prior import main_effects, smoothed_trend
from .sizes import windows_for
from .trend import Trend, residuals_of

#: So many known entries of a large array are drawn for its trend.
TREND_SAMPLE = 2**18
_MORE_PILOTS = 3, 100, 200  # windows with much data, from each of which there is one pilot more
_CLEAR_GAIN = 0.01  # of the trend's error, from which windows are worth their time

#: It applies functions of a box's values and corner, each to its box, where the data is.
Runner = Callable[[Sequence[tuple[Callable[[Array, Shape], Any], Box]]], list[Any]]


@dataclass(frozen=True, eq=False)
class Learnt:
    """The ``tiling``, the ``fit`` to a sample that gave its trend, and what its pilots showed.

    If the trend ``suffices``, no window would predict better. ``predicts`` says that the pilots did
    better than a mean, and ``suspects`` are their outliers. ``error`` is the size of their errors
    on held-out entries, over the tiling's unit.
    """

    tiling: Tiling
    fit: Posterior
    suffices: bool
    predicts: bool = True
    suspects: Sequence[Suspects] = ()
    pilot_boxes: Sequence[Box] = ()
    error: float = math.nan


def _fit_trend(sample: Observations) -> Posterior:
    """Fit the low-rank model to a sample: at small ranks, unless a long mode has no order."""
    fit = infer(sample, replace(low_rank_plan(sample), scales=choose_scales(sample)))
    shape, blend = sample.entries.shape, fit.blend
    is_mixed = any(p > LONGEST_FREE / 4 and not blend.is_smooth(t) for t, p in enumerate(shape))
    is_short = is_mixed and not blend.leaves_white_noise
    return infer(fit.data, low_rank_plan(sample, max(shape))) if is_short else fit


def learn_tiling(
    sample: Observations,
    known: int,
    wanted: Sequence[Array] | None,
    run: Runner,
    needs_variance: bool,
) -> Learnt:
    """Fit the trend, choose the windows, and learn their scale and covariances in a few of them.

    The ``sample`` is of so many ``known`` entries. Pilots are taken where some ``wanted`` indices
    of each mode meet. A sample cannot show what is finer than its spacing, so they also check a low
    rank.
    """
    with stage(0.4):
        trend = Trend.of(fit := _fit_trend(sample))
    axes, blend = sample.axes, fit.blend
    positions = tuple(axes.positions_of(mode, np.arange(p)) for mode, p in enumerate(axes.shape))
    windows = windows_for(fit, trend.is_ordered, known)
    as_table = is_table(axes.shape, trend.is_ordered)
    model = Tiling(fit.data.scale.unit, trend, windows, positions, as_table, smoothed_trend(trend))
    # To a sample, a small object on a plain background looks like outliers from an exact fit.
    is_exact = blend.is_exact and not fit.outliers.any()
    # Only an ordered mode has fine detail to hide, and only a table's sample is too thin for ranks.
    suffices = is_exact or (
        blend.leaves_white_noise and not (as_table or any(trend.is_ordered) or blend.is_exact)
    )
    if suffices or (model.is_table and not blend.leaves_white_noise):
        return Learnt(model, fit, suffices)
    boxes = _pilot_boxes(fit, model.windows, wanted)
    is_tied_by_trend = as_table or (model.split_modes and not any(trend.is_ordered))
    priors = [model.prior] if is_tied_by_trend else main_effects(fit, trend)
    model = (models := [replace(model, prior=prior) for prior in priors])[0]
    if len(models) > 1:
        with stage(0.4):
            box = _middle_of(boxes[len(boxes) // 2])
            trials = run([(partial(_trial, other, False, TRIAL_STEPS), box) for other in models])
        held_out = trials[0].held_out  # each error counts in its quantity's unit
        units = trend.scale.at(held_out.rows + corner_of(box)).units
        model = models[
            best_prediction(
                held_out.weighted(1 / (units**2 + 1e-100)), [trial.mean for trial in trials]
            )
        ]
    trials = run([(partial(_trial, model, needs_variance, 1.0), box) for box in boxes])
    values = np.hstack([trial.held_out.values for trial in trials])
    own, of_trend = np.hstack([inlier_errors(t.held_out, [t.mean, t.trend]) for t in trials])
    return Learnt(
        replace(model, pilots=[trial.pilot for trial in trials if trial.pilot is not None]),
        fit,
        blend.leaves_white_noise
        and np.abs(own).sum() >= (1 - _CLEAR_GAIN) * np.abs(of_trend).sum(),
        fit.has_skill() or has_skill(values, own),
        [trial.suspects for trial in trials if trial.suspects is not None],
        boxes,
        robust_rms(own)[0] if len(own) else math.nan,
    )


class _Trial(NamedTuple):
    """A pilot window's ``held_out`` entries, as it predicts them and as the trend does."""

    held_out: Entries
    mean: Array
    trend: Array
    pilot: Pilot | None = None
    suspects: Suspects | None = None


def _trial(
    model: Tiling, needs_variance: bool, fraction: float, values: Array, corner: Shape
) -> _Trial:
    """Take a fraction of the steps of learning in a pilot window."""
    box, pilot, suspects = box_of(corner, values.shape), None, None
    entries = dense_entries(Scale.single(model.unit).forward(values), model.positions_in(box))
    if len(entries) < FEWEST_VALIDATED:
        return _Trial(entries.subset(np.arange(0)), np.empty(0), np.empty(0))
    if model.is_table:
        numbers, mean, _ = (fit := model.table_fit(values, box)).calibrated.out_of_sample(False)
        mean = fit.data.scale.at(fit.data.entries.rows[numbers]).backward(mean) / model.unit
        numbers, mean = np.sort(numbers), mean[np.argsort(numbers)]
    else:
        process, numbers = learn_alone(window := model.window(values, box), fraction, False)
        process = process.finished(EFFORT)
        mean, variance = window.moments(process, entries.keys[numbers], needs_variance)
        compared = np.array([entries.values[numbers], mean, variance])[
            :, : None if needs_variance else 0
        ]
        is_cut = [count > 1 for count in model.windows.counts]
        pilot = Pilot.of(window, process, is_cut, calibrate(*compared))
        suspects = window.suspects(process, values, model.unit)
    held_out = entries.subset(numbers)
    return _Trial(held_out, mean, model.trend.alone(held_out.rows + corner)[0], pilot, suspects)


def _middle_of(box: Box) -> Box:
    """Return the middle third of a box along its longest side, on which to compare scales."""
    mode = int(np.argmax(shape_of(box)))
    margin = shape_of(box)[mode] // 3
    return (*box[:mode], slice(box[mode].start + margin, box[mode].stop - margin), *box[mode + 1 :])


def _pilot_boxes(fit: Posterior, windows: Windows, wanted: Sequence[Array] | None) -> list[Box]:
    """Return a few windows with much data, spread over the range of what the trend leaves."""
    tiles = windows.tiles_of(fit.data.rows())
    _, first, numbers = np.unique(row_keys(tiles, windows.counts), True, True)
    counts, positions = np.bincount(numbers), tiles[first]
    errors = np.bincount(numbers, np.abs(residuals_of(fit))) / counts
    eligible = counts >= min(max(np.median(counts) / 2, FEWEST_VALIDATED), counts.max())
    if wanted is not None:
        near = eligible.copy()
        for starts, indices, column in zip(windows.starts, wanted, positions.T, strict=True):
            near &= np.isin(column, np.searchsorted(starts, indices, "right") - 1)
        eligible = near if near.any() else eligible
    order = np.flatnonzero(eligible)[np.argsort(errors[eligible], kind="stable")]
    count = 1 + int(np.searchsorted(_MORE_PILOTS, len(order), "right"))
    sums = np.cumsum(errors[order])
    picks = np.unique(np.searchsorted(sums, (np.arange(count) + 0.5) / count * sums[-1]))
    return [windows.box(tuple(position)) for position in positions[order[picks]].tolist()]
