"""What is learnt once for a large array: its trend, its windows, and the pilots among them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.progress import stage
from ..._base.rows import row_keys
from ..._base.types import Array, Shape
from ..._models.gaussian_process.covariances import LONGEST_FREE
from ..._models.gaussian_process.model import TRIAL_STEPS
from ..._statistics.observations import Observations
from ..._statistics.scale import robust_rms, scale_of_quantities
from ..._statistics.splitters import FEWEST_VALIDATED
from ..._tensor.algebra import beats_the_mean
from ..._tensor.windows import Box, Windows, box_of
from ..fitting import quick_low_rank
from ..posterior import Posterior
from ..review import Suspects
from .kriging import Pilot, Window, learn_pilot
from .model import WindowModel
from .prior import main_effects, smoothed_trend
from .sizes import is_table, windows_for
from .trend import Trend

#: So many known entries of a large array are drawn for its trend.
TREND_SAMPLE = 2**18
_MORE_PILOTS = 3, 100, 200  # windows with much data, from each of which there is one pilot more
_CLEAR_GAIN = 0.01  # of the trend's error, from which windows are worth their time

#: It applies functions of a box's values and corner, each to its box, where the data is.
Runner = Callable[[Sequence[tuple[Callable[[Array, Shape], Any], Box]]], list[Any]]


@dataclass(frozen=True, eq=False)
class Learnt:
    """The ``model`` for all windows, and what its pilots showed.

    If the trend ``suffices``, no window would predict better. ``predicts`` says that the pilots did
    far better than a mean, and ``suspects`` are their outliers. ``error`` is the size of their
    errors on held-out entries, over the model's unit.
    """

    model: WindowModel
    suffices: bool
    predicts: bool = True
    suspects: Sequence[Suspects] = ()
    pilot_boxes: Sequence[Box] = ()
    error: float = math.nan


def fit_trend(sample: Observations) -> Posterior:
    """Fit the low-rank model to a sample: at small ranks, unless a long mode has no order."""
    quantities = scale_of_quantities(sample.entries)
    sample = sample if quantities is None else sample.in_units(quantities)
    fit, shape = quick_low_rank(sample), sample.entries.shape
    is_mixed = any(
        p > LONGEST_FREE / 4 and not fit.estimate.is_smooth(t) for t, p in enumerate(shape)
    )
    return quick_low_rank(sample, max(shape)) if is_mixed and not fit.leaves_white_noise else fit


def learn_windows(
    fit: Posterior, known: int, wanted: Sequence[Array] | None, run: Runner, needs_variance: bool
) -> Learnt:
    """Choose the windows, and learn their scale and covariances in a few of them.

    The array has so many ``known`` entries. Pilots are taken where some ``wanted`` indices of each
    mode meet. A sample cannot show what is finer than its spacing, so they also check a low rank.
    """
    data, trend = fit.data, Trend.of(fit)
    shape = data.axes.shape
    positions = tuple(data.axes.places(mode, np.arange(p)) for mode, p in enumerate(shape))
    windows, as_table = windows_for(fit, trend.is_ordered, known), is_table(shape, trend.is_ordered)
    model = WindowModel(data.scale.unit, trend, windows, positions, as_table, smoothed_trend(trend))
    # To a sample, a small object on a plain background looks like outliers from an exact fit.
    is_exact = fit.is_exact and not fit.outliers.any()
    # Only an ordered mode has fine detail to hide, and only a table's sample is too thin for ranks.
    suffices = is_exact or (
        fit.leaves_white_noise and not (as_table or any(trend.is_ordered) or fit.is_exact)
    )
    if suffices or (model.is_table and not fit.leaves_white_noise):
        return Learnt(model, suffices)
    boxes = _pilot_boxes(fit, model.windows, wanted)
    is_tied_by_trend = as_table or (model.split_modes and not any(trend.is_ordered))
    priors = [model.prior] if is_tied_by_trend else main_effects(fit, trend)
    model = (models := [replace(model, prior=prior) for prior in priors])[0]
    if len(models) > 1:
        with stage(0.4):
            box = boxes[len(boxes) // 2]
            trials = run([(partial(_trial, other, False, TRIAL_STEPS), box) for other in models])
        errors = _sound([trial.values - trial.predictions[0] for trial in trials])
        model = models[int(np.argmin(np.linalg.norm(errors, axis=1)))]
    trials = run([(partial(_trial, model, needs_variance, 1.0), box) for box in boxes])
    values = np.hstack([trial.values for trial in trials])
    misses = values - np.hstack([trial.predictions for trial in trials])
    own, of_trend = _sound(misses)
    gain = np.sum(np.abs(misses[1]) - np.abs(misses[0]))  # in which outliers cancel
    return Learnt(
        replace(model, pilots=[trial.pilot for trial in trials if trial.pilot is not None]),
        fit.leaves_white_noise and gain <= _CLEAR_GAIN * np.abs(of_trend).sum(),
        fit.predicts() or (len(own) > 0 and beats_the_mean(values, own)),
        [trial.suspects for trial in trials],
        boxes,
        robust_rms(misses[0])[0] if len(values) else math.nan,
    )


@dataclass(frozen=True, eq=False)
class _Trial:
    """A pilot window's held-out values, and two predictions of each: its own and the trend's."""

    pilot: Pilot | None
    values: Array
    predictions: Array
    suspects: Suspects


def _trial(
    model: WindowModel, needs_variance: bool, share: float, values: Array, corner: Shape
) -> _Trial:
    """Take a share of the steps of learning in a pilot window."""
    box, values, pilot = box_of(corner, values.shape), values / model.unit, None
    suspects = Suspects.none(values.ndim)
    if np.count_nonzero(~np.isnan(values)) < FEWEST_VALIDATED:
        return _Trial(None, np.empty(0), np.empty((2, 0)), suspects)
    if model.is_table:
        fit = model.table_fit(values, box)
        local = fit.data.entries.rows[fit.validation.numbers]
        rows = fit.data.axes.from_local(local) + corner
        mean = fit.data.scale.backward(local, fit.validation.mean) if len(rows) else np.empty(0)
    else:
        window = Window.of(model.prior, values, box, model.positions_in(box))
        is_cut = [count > 1 for count in model.windows.counts]
        pilot, rows, mean, suspects = learn_pilot(window, values, is_cut, needs_variance, share)
    held_out, predictions = values[tuple((rows - corner).T)], [mean, model.trend.alone(rows)[0]]
    return _Trial(pilot, held_out, np.array(predictions), suspects.times(model.unit))


def _sound(errors: Any) -> Array:
    """Return rows of errors with zero where all are among the worst 1%, as at outliers."""
    nearest = np.abs(errors).min(axis=0)
    return np.asarray(errors) * (nearest <= np.quantile(nearest, 0.99) if len(nearest) else 1)


def _pilot_boxes(fit: Posterior, windows: Windows, wanted: Sequence[Array] | None) -> list[Box]:
    """Return a few windows with much data, spread over the range of what the trend leaves."""
    entries = fit.data.entries
    tiles = windows.tiles_of(fit.data.axes.from_local(entries.rows))
    _, first, numbers = np.unique(row_keys(tiles, windows.counts), True, True)
    counts, positions = np.bincount(numbers), tiles[first]
    errors = np.bincount(numbers, np.abs(entries.values - fit.blend.mean(entries.rows))) / counts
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
