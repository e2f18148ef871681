"""Gaps that no held-out entries are like, and extremes that are true."""

import itertools
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import refined, rms, with_gaps
from scipy.ndimage import label
from scipy.signal import lfilter
from test_draws import outages, rng
from test_windows import field

from cross_sklearn import CrossWarning, fill
from cross_sklearn._inference.fitting import Validation
from cross_sklearn._models.low_rank.rank_search import search_ranks
from cross_sklearn._statistics.calibration import calibrate
from cross_sklearn._statistics.entries import dense_entries
from cross_sklearn._statistics.splitters import shaped_like_gaps
from cross_sklearn._statistics.stacking import doubts


def scored(values, gaps):
    mean, std = fill(np.where(gaps, np.nan, values), return_std=True)
    return rms((mean - values)[gaps]), np.mean((np.abs(mean - values) <= 1.96 * std)[gaps])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("shape", "widths", "period"),
    [((14, 20, 20), (1.5, 3, 3), 2), ((44, 44), 3, 2), ((600, 4), (5, 0), 4)],
    ids=["interlaced", "checkerboard", "in turn"],
)
def test_bars_hold_under_a_regular_pattern(shape, widths, period, seed):
    values = field(rng(seed), shape, widths) + rng(9).normal(0, 0.1, shape)
    error, covered = scored(values, np.indices(shape)[:2].sum(axis=0) % period > 0)
    assert error < 0.16 and covered > 0.88


def test_bars_hold_under_wide_clouds_on_maps_that_are_new_each_day():
    covered, shape = [], (24, 40, 50)
    for seed in (0, 3, 6):  # the bars of one fit rest on a dozen held-out clouds
        values = field(rng(seed), shape, (0.6, 3, 3)) + rng(seed + 1).normal(0, 0.05, shape)
        covered.append(scored(values, field(rng(seed + 2), shape, (0, 5, 5)) > 0.25)[1])
    assert min(covered) > 0.88 and 0.92 < np.mean(covered) < 0.98


@pytest.mark.parametrize("seed", range(6))
def test_bars_of_two_very_different_sizes_are_not_widened_by_chance(seed):
    entries = dense_entries(np.ones((60, 60)), (None, None))
    order, sizes = rng(seed).permutation(3600), np.repeat([1.0, 50], 30)

    def optimism(ease):
        def predict(at, variance):
            is_gap = np.isin(at.rows @ [60, 1], order[1000:])
            return 0 * is_gap, sizes[at.rows[:, 0]] / ease**is_gap, 0 * is_gap, 0 * is_gap

        folds = [(order[:1000], SimpleNamespace(predict=predict))]
        return Validation(entries, folds, None, entries.points(order[1000:])).optimism

    assert optimism(1) < 1.1 and 8 < optimism(20) < 30


def test_held_out_patches_are_as_wide_as_the_clouds_however_many_those_are():
    clouds = field(rng(), (40, 60, 60), (0, 4, 4)) > 0
    entries = dense_entries(np.where(clouds, np.nan, 1.0), (None,) * 3)
    held = entries.spread(shaped_like_gaps(entries), bool)
    beside = np.roll(clouds, 17, axis=0) & ~clouds  # a whole shifted copy

    def usual_patch(mask):
        sizes = np.concatenate([np.bincount(label(day)[0].ravel())[1:] for day in mask])
        return np.average(sizes, weights=sizes)

    assert held.sum() == pytest.approx(len(entries) / 10, rel=0.02)
    assert usual_patch(held) > 0.4 * usual_patch(beside)


def test_narrow_and_wide_bars_are_calibrated_apart():
    variance = np.exp(rng().uniform(-1, 1, 6000))
    known, new = variance**1.5 * rng(1).normal(size=(2, 6000))  # far steeper than the model says
    bars = 1.96 * np.sqrt(
        variance * calibrate(known, 0 * known, variance).factor(0 * known, variance)
    )
    quarters = (np.abs(new) < bars)[np.argsort(variance)].reshape(4, -1).mean(axis=1)
    np.testing.assert_allclose(quarters, 0.95, atol=0.035)


def test_a_few_bars_of_no_width_do_not_blow_up_the_others():
    variance = np.exp(rng().uniform(-1, 1, 3000))
    errors = np.sqrt(variance) * rng(1).normal(size=3000)
    variance[:100] = 1e-200  # as in a series whose known values are all the same
    factor = calibrate(errors, 0 * errors, variance).factor(0 * errors, variance)
    np.testing.assert_allclose(factor[100:], 1, rtol=0.6)


@pytest.mark.parametrize("seed", range(3))
def test_a_level_for_each_long_fiber_is_not_taken_for_noise(seed):
    levels, shape = rng(seed).normal(size=(12, 12, 1)), (12, 12, 400)
    values = 4 + 2 * np.einsum("i,j->ij", *rng(seed + 3).normal(size=(2, 12)))[..., None] + levels
    noisy = values + rng(seed + 6).normal(0, 1.5, shape)
    gappy = with_gaps(noisy, 0.9, seed)
    assert rms((fill(gappy) - values)[np.isnan(gappy)]) < 0.7  # 1 without the levels


def test_good_models_that_disagree_at_the_gaps_do_not_promote_a_poor_one():
    sizes = np.array([[1, 1, 5], [4, 4, 5]])[..., None]
    held_out, gaps = sizes * rng().normal(size=(2, 3, 500))
    np.testing.assert_array_equal(doubts(np.zeros(500), held_out, gaps), 0)


def test_a_component_that_fails_only_on_the_held_out_rows_is_not_taken_for_noise():
    u, v, w = rng().normal(size=(3, 2, 16))
    first, second = np.einsum("ri,rj,rk->rijk", u, v, w)
    held = np.isnan(with_gaps(first, 0.1, 1))
    for fitted, is_complete in ((0, True), (0.3, False)):
        values = first + fitted * second * ~held + rng(2).normal(0, 0.05, first.shape)
        found = search_ranks(dense_entries(values, (None,) * 3).weighted(~held.ravel()), (16,) * 3)
        assert found.is_bracketed and found.is_complete == is_complete


def river(seed):
    rain = rng(seed).exponential(1, 1500) ** 2 * (rng(seed + 9).random(1500) < 0.1)
    flow = 25 * lfilter([1], [1, -0.55], rain) + 2 * lfilter([1], [1, -0.96], rain) + 1
    return flow * np.exp(rng(seed + 5).normal(0, 0.02, 1500))


@pytest.mark.parametrize("seed", range(3))
def test_floods_stay_and_recessions_are_followed(seed, recwarn):
    flow, gaps, days = river(seed), outages(1500, 15, 3), np.arange(1500)
    filled = fill(np.where(gaps, np.nan, flow))
    line = np.interp(days, days[~gaps], flow[~gaps])
    ours, theirs = (np.median(np.abs(guess / flow - 1)[gaps]) for guess in (filled, line))
    assert ours < 1.25 * theirs
    assert sum(int(str(warning.message).split()[0]) for warning in recwarn) <= 5


def test_a_false_reading_in_that_river_is_still_found():
    flow = np.where(outages(1500, 15, 3), np.nan, river(0))
    flow[np.nanargmin(flow[100:]) + 100] *= 1e4
    with pytest.warns(CrossWarning, match=f"position {np.nanargmax(flow)}"):
        fill(flow)


@pytest.mark.filterwarnings("ignore::cross_sklearn.CrossWarning")
@pytest.mark.parametrize(("goal", "sign"), [("min", 1), ("max", -1)])
def test_a_search_avoids_settings_that_diverge(goal, sign):
    grid = np.array(list(itertools.product(range(9), range(5), range(5))))
    levels, diverges = (
        dict(zip("abc", map(range, (9, 5, 5)), strict=True)),
        grid @ [1, 0.3, 0] > 7.2,
    )
    sound, found = 0.3 + 0.02 * np.sum((grid - [4.6, 2, 2]) ** 2, axis=1), []
    for seed in range(3):
        loss = np.where(diverges, np.exp(rng(seed).uniform(3, 9, len(grid))), sound)
        done = rng(seed).permutation(len(grid))[:50]
        model = refined(levels={name: list(own) for name, own in levels.items()})
        rows = np.asarray(model.fit(grid[done], sign * loss[done]).suggest(5, goal))
        found += loss[np.ravel_multi_index(tuple(rows.T), (9, 5, 5))].tolist()
    assert np.sum(np.greater(found, 10)) <= 1 and np.median(found) < 0.4


def test_the_command_prints_the_estimates_that_its_search_goes_by(run):
    rows = rng().permutation(list(itertools.product(range(9), range(5), range(5))))[:50]
    losses = 0.3 + 0.02 * np.sum((rows - [4.6, 2, 2]) ** 2, axis=1)
    losses = np.where(rows[:, 0] > 6, 10 ** rng(1).uniform(2, 12, 50), losses)
    lines = ["a,b,c,loss", *(f"{a},{b},{c},{x}" for (a, b, c), x in zip(rows, losses, strict=True))]
    Path("runs.csv").write_text("\n".join(lines) + "\n")
    status, printed, _ = run("suggest runs.csv --value loss --minimize -n 3 -o next.csv")
    best = np.array(re.findall(r"(\S+) ± (\S+)", printed), float)
    assert status == 0 and np.abs(best - [0.3, 0]).max() < 0.3

    Path("runs.csv").write_text("\n".join([*lines, "8,4,4,inf"]) + "\n")
    assert "enter a very poor value" in run("suggest runs.csv --value loss -n 3 -o other.csv")[2]
