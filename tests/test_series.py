"""The model for series: its algebra against dense matrices, and what it learns."""

import numpy as np
import pandas as pd
import pytest
from helpers import lines, rms, wander, weather, with_gaps

from cross_sklearn import CrossWarning, fill
from cross_sklearn._models.stationary.solver import GapSolver
from cross_sklearn._models.stationary.spectrum import estimate_spectrum


def without(table, *places):
    gappy = table.copy()
    for place in places:
        gappy[place] = np.nan
    return gappy


def against_lines(truth, gappy, filled=None):
    gaps, filled = np.isnan(gappy), fill(gappy) if filled is None else filled
    return rms((filled - truth)[gaps]) / rms((lines(gappy) - truth)[gaps])


def test_the_solver_gives_the_conditional_mean_of_a_dense_normal():
    rng, length = np.random.default_rng(0), 255
    cause = rng.normal(size=length)
    series = np.array([cause, np.roll(cause, 9)]) + 0.3 * wander(rng, (length, 2), 1).T
    spectrum = estimate_spectrum([series], np.zeros(series.shape, bool), (length,))
    assert spectrum.delays.tolist() == [0, 9]
    frequencies = np.arange(length // 2 + 1)
    sizes = spectrum.amplitudes * np.exp(-2j * np.pi * np.outer([0, 9], frequencies) / length)
    coherence = np.repeat(spectrum.coherence, np.diff(spectrum.edges), axis=0)
    power = np.einsum("if,fij,jf->ijf", sizes, coherence, sizes.conj())
    power[..., 0] = 1e7 * np.eye(2)  # the flat prior of the means
    lags = np.subtract.outer(np.arange(length), np.arange(length))
    blocks = np.fft.irfft(power, length)[:, :, lags]
    covariance = blocks.transpose(0, 2, 1, 3).reshape(2 * length, -1)
    gaps = rng.random(series.shape) < 0.2
    gaps[:, 40:50] = True
    g, k = gaps.ravel(), ~gaps.ravel()
    expected = covariance[g][:, k] @ np.linalg.solve(covariance[k][:, k], series[~gaps])
    solved = GapSolver(spectrum, gaps).mean(np.where(gaps, 0, series))
    np.testing.assert_allclose(solved[gaps], expected, atol=0.05)  # their spread is 1


def test_a_season_carries_through_a_blackout_with_bars_that_widen():
    truth = weather()
    gappy = without(truth, np.s_[100:124], np.s_[250:262])
    filled, std = fill(gappy, return_std=True)
    assert against_lines(truth, gappy, filled) < 0.35
    assert (std[112] > 2 * std[100]).all()
    assert np.mean((abs(filled - truth) < 1.96 * std)[np.isnan(gappy)]) > 0.85


@pytest.mark.parametrize("lag", [2, 25])
def test_a_series_is_filled_from_one_that_it_follows_late(lag):
    rng = np.random.default_rng(lag)
    cause = wander(rng, 1200, 1.5)
    truth = np.column_stack([cause, -np.roll(cause, lag)]) + rng.normal(0, 0.05, (1200, 2))
    gappy = without(truth, *(np.s_[start : start + 12, 1] for start in range(90, 1100, 170)))
    assert rms((fill(gappy) - truth)[np.isnan(gappy)]) < 0.2


def test_each_series_has_its_own_smoothness():
    rng = np.random.default_rng(0)
    truth = np.column_stack([wander(rng, 600, 8), rng.normal(size=600)])
    gaps = np.isnan(gappy := with_gaps(truth, 0.2))
    filled, std = fill(gappy, return_std=True)
    assert rms((filled - truth)[gaps[:, 0], 0]) < 0.01
    assert rms(filled[gaps[:, 1], 1]) < 0.35
    assert np.median(std[gaps[:, 1], 1]) > 0.8 > 20 * np.median(std[gaps[:, 0], 0])


def test_a_sensor_that_starts_late_follows_the_others():
    truth = weather(1)
    gappy = without(truth, np.s_[:180, 2])
    assert against_lines(truth, gappy) < 0.3


def test_a_column_that_is_the_sum_of_others_does_not_stall_a_blackout():
    truth = weather()
    truth[:, 3] = truth[:, :3].sum(axis=1)
    assert against_lines(truth, without(truth, np.s_[100:118], np.s_[250:268])) < 0.35


def test_gaps_beside_a_blackout_do_not_lean_on_its_other_side():
    truth = weather(length=600)
    starts = np.arange(40, 580, 67)
    gappy = without(with_gaps(truth, 0.15), *(np.s_[s : s + 12] for s in starts), (starts - 1, 0))
    assert rms((fill(gappy) - truth)[starts - 1, 0]) < 0.3


def test_a_random_walk_is_filled_about_as_well_as_by_the_best_rule():
    truth = np.random.default_rng(0).normal(size=(800, 3)).cumsum(axis=0)
    assert against_lines(truth, with_gaps(truth, 0.3)) < 1.04


@pytest.mark.parametrize("pause", [30, 86_400])
def test_readings_in_bursts_lie_at_their_real_times(pause):
    rng = np.random.default_rng(0)
    seconds = np.cumsum(np.where(np.arange(300) % 15, 1, pause))
    truth = rng.normal(size=(20, 3)).repeat(15, axis=0) + 0.3 * wander(rng, (300, 3), 5)
    gaps = np.isnan(gappy := with_gaps(truth, 0.2))
    filled = fill(pd.DataFrame(gappy, pd.to_datetime(seconds, unit="s"))).to_numpy()
    assert rms((filled - truth)[gaps]) < 1.2 * rms((lines(gappy, seconds) - truth)[gaps])


@pytest.mark.parametrize("size", [30, 3000])
def test_spikes_are_named_and_do_not_sway_their_neighbours(size):
    truth = np.random.default_rng(0).normal(size=(600, 3)).cumsum(axis=0)
    rows = np.arange(50, 600, 100)
    gappy = without(truth, (rows + 1, 0))
    gappy[rows, 0] += size
    with pytest.warns(CrossWarning, match="6 values look like outliers"):
        assert rms((fill(gappy) - truth)[rows + 1, 0]) < 2


def test_rain_keeps_its_total_and_no_wet_day_is_an_outlier():
    rng = np.random.default_rng(0)
    rain = 10 * np.maximum(rng.normal(-0.6, 1, (450, 1)) + rng.normal(0, 0.4, (450, 8)), 0) ** 1.5
    gaps = np.isnan(gappy := with_gaps(rain.round(1), 0.2))
    filled = fill(gappy)
    assert filled.min() == 0
    unbiased = np.nanmean(gappy, axis=1) @ gaps.sum(axis=1)  # from the other gauges of the day
    assert filled[gaps].sum() == pytest.approx(unbiased, rel=0.08)


def test_skewed_series_are_filled_as_well_as_their_logarithms():
    truth = np.exp((weather(length=450) - 20) / 2)
    gaps = np.isnan(gappy := with_gaps(truth, 0.3))
    filled, by_hand = fill(gappy), np.exp(fill(np.log(gappy)))
    assert rms((filled - truth)[gaps]) < 1.2 * rms((by_hand - truth)[gaps])
    assert filled.min() > 0


@pytest.mark.parametrize("values", [[1, np.nan, 3], [np.nan, 5, np.nan], [2, 2, np.nan, 2]])
@pytest.mark.filterwarnings("ignore::cross_sklearn.CrossWarning")
def test_a_very_short_series_gets_straight_lines(values):
    values = np.array(values)
    np.testing.assert_allclose(fill(values), lines(values[:, None])[:, 0])


def test_memory_is_linear_in_the_length(peak_memory):
    short, long = (with_gaps(weather(length=n, count=2), 0.2) for n in (2000, 16_000))
    assert peak_memory(lambda: fill(long))[1] < 10 * peak_memory(lambda: fill(short))[1]
