"""The stationary model on images and maps, and on series with seasons, drivers and counters."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import rms
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

from cross_sklearn import CrossTensorCompleter, CrossWarning, as_table, fill
from cross_sklearn._inference import plan
from cross_sklearn._models.stationary.clock import Clock
from cross_sklearn._models.stationary.solver import GapSolver, broad_part
from cross_sklearn._models.stationary.spectrum import estimate_spectrum
from cross_sklearn._models.stationary.variance import Uncertainty
from cross_sklearn._statistics.entries import dense_entries
from cross_sklearn._statistics.order import is_smooth_along, period_of


def wave(shape, width, seed=0, mode="reflect"):
    values = gaussian_filter(np.random.default_rng(seed).normal(size=shape), width, mode=mode)
    return values / values.std()


def noise(shape, size, seed=1):
    return np.random.default_rng(seed).normal(0, size, shape)


def wander(count, memory, seed):
    values = lfilter([1], [1, -memory], noise(count + 500, 1, seed))[500:]
    return values / values.std()


def hidden(values, gaps):
    return np.where(gaps, np.nan, values)


def dense_covariance(power, shape):
    """Return the covariance of all nodes of a torus."""
    lagged, nodes = (
        np.fft.irfftn(power, shape, range(len(shape))),
        np.indices(shape).reshape(len(shape), -1),
    )
    return lagged[tuple(axis[:, None] - axis for axis in nodes)]


def kriged(covariance, values, gaps):
    g, k = gaps.ravel(), ~gaps.ravel()
    weights = np.linalg.solve(covariance[k][:, k], covariance[k][:, g]).T
    return weights @ values.ravel()[k], covariance[g, g] - np.sum(weights * covariance[g][:, k], 1)


@pytest.mark.parametrize("shape", [(30, 33), (8, 10, 12)])
def test_the_solver_and_its_draws_agree_with_a_dense_normal(shape):
    values = (wave(shape, 1.2, mode="wrap") + noise(shape, 0.2)).astype("f4").reshape(1, -1)
    gaps = (wave(shape, 1.2, 2) > 0.5).reshape(1, -1)
    spectrum = estimate_spectrum([values], gaps & False, shape)
    power = spectrum.amplitudes.astype(float) ** 2
    power[0, 0] = 1e7  # the flat prior of the mean
    covariance = dense_covariance(power.reshape(*shape[:-1], -1), shape)
    mean, variance = kriged(covariance, values, gaps)
    solved = (solver := GapSolver(spectrum, gaps)).mean(broad_part(spectrum, values * ~gaps, gaps))
    assert np.all(np.abs(solved[gaps] - mean) < 0.1 * np.sqrt(variance))
    rng = np.random.default_rng(0)
    draws = np.array([(solved + solver.error(rng))[gaps] for _ in range(100)])
    assert np.mean(draws.var(axis=0) / variance) == pytest.approx(1, abs=0.15)
    nodes = np.flatnonzero(gaps)
    rough = Uncertainty(spectrum, gaps).leave_one_out(0 * nodes, nodes)
    assert np.corrcoef(np.log(rough), np.log(variance))[0, 1] > 0.85


def test_an_image_is_filled_nearly_as_by_its_true_covariance():
    shape = (48, 48)
    image, gaps = wave(shape, 2, mode="wrap") + noise(shape, 0.1), wave(shape, 2, 2) > 0.7
    squares = np.add.outer(np.fft.fftfreq(48) ** 2, np.fft.rfftfreq(48) ** 2)
    covariance = dense_covariance(np.exp(-((2 * np.pi * 2) ** 2) * squares), shape)
    best = kriged(covariance / covariance[0, 0] + 0.01 * np.eye(48**2), image, gaps)[0]
    filled, std = fill(hidden(image, gaps), return_std=True)
    assert rms((filled - image)[gaps]) < 1.15 * rms(best - image[gaps])
    assert 0.88 < np.mean((np.abs(filled - image) < 1.96 * std)[gaps]) < 0.995
    np.testing.assert_array_equal(fill(hidden(image, gaps), n_jobs=2), filled)
    completer = CrossTensorCompleter(method="refined").fit(*as_table(hidden(image, gaps)))
    np.testing.assert_allclose(completer.predict(np.argwhere(gaps)), filled[gaps], atol=1e-6)


def test_weather_is_followed_as_it_drifts():
    still = wave((16, 32, 96), (6, 1.5, 1.5))
    moving = np.array([np.roll(day, 2 * t, 1) for t, day in enumerate(still)])[..., :48]
    gaps = wave(moving.shape, (0, 3, 3), 2) > 0.4
    assert rms((fill(hidden(moving + noise(moving.shape, 0.1), gaps)) - moving)[gaps]) < 0.17


def test_colours_help_each_other():
    image = wave((50, 50, 1), (1, 1, 0)) * [1, 2, -1] + 0.1 * wave((50, 50, 3), (1, 1, 0), 1)
    gaps = wave(image.shape, (3, 3, 0), 2) > 1
    errors = fill(hidden(image, gaps)) - image
    assert rms(errors[gaps & (gaps.sum(axis=2, keepdims=True) == 1)]) < 0.25


def test_whole_rows_of_an_image_come_with_bars():
    image, gaps = wave((60, 60), 2.5) + noise((60, 60), 0.05), np.zeros((60, 60), bool)
    gaps[[10, 11, 12, 30, 45, 46]] = True
    with pytest.warns(CrossWarning, match="no "):
        filled, std = fill(hidden(image, gaps), return_std=True)
    assert rms((filled - image)[gaps]) < 0.12
    assert np.mean((np.abs(filled - image) < 1.96 * std)[gaps]) > 0.85
    assert np.median(std[gaps]) < 0.2


def test_a_hot_pixel_is_named_and_spoils_nothing():
    image, gaps = wave((60, 60), 3) + noise((60, 60), 0.05), np.zeros((60, 60), bool)
    gaps[20:25, 20:25] = True
    spoilt = hidden(image, gaps)
    spoilt[25, 22] += 1.5
    with pytest.warns(CrossWarning, match=r"1 value looks like an outlier.*25.*22"):
        filled = fill(spoilt)
    np.testing.assert_allclose(filled[gaps], fill(hidden(image, gaps))[gaps], atol=0.08)


def test_an_exact_low_rank_stays_exact_on_a_large_smooth_grid():
    tensor = np.einsum("ir,jr,kr->ijk", *(wave((40, 2), (3, 0), seed) for seed in range(3)))
    gaps = noise(tensor.shape, 1) > 0
    np.testing.assert_allclose(fill(hidden(tensor, gaps)), tensor, atol=1e-6)


def test_the_values_show_which_modes_are_smooth_and_which_go_round():
    entries = dense_entries(wave((20, 30, 40), (0, 3, 3), mode=("wrap", "nearest", "wrap")), None)
    assert [is_smooth_along(entries, mode) for mode in range(3)] == [False, True, True]
    assert [period_of(entries, mode) for mode in range(3)] == [None, None, 40]


@pytest.mark.filterwarnings("ignore::cross_sklearn.CrossWarning")  # of the empty longitudes
@pytest.mark.parametrize(("step", "degrees"), [(1, 6), (2, 1)])
def test_the_date_line_is_no_edge(step, degrees):
    maps = wave((8, 24, 60), (0, 3, 3), mode="wrap") + noise((8, 24, 60), 0.02)
    gaps, coords = np.zeros(maps.shape, bool), {"x": degrees * np.arange(60)}
    gaps[::step, :, :5] = True
    arrays = (np.roll(hidden(maps, gaps), by, 2) for by in (0, 30))
    edge, turned = (
        fill(xr.DataArray(x, coords, ("t", "y", "x")), where=True).values for x in arrays
    )
    assert rms((edge - maps)[gaps]) < 1.3 * rms((np.roll(turned, -30, 2) - maps)[gaps])


def test_the_product_of_kernels_goes_round_too(monkeypatch):
    (family,) = (f for f in plan.FAMILIES if f.is_slow and f.is_default)
    monkeypatch.setattr(plan, "FAMILIES", (family,))
    test_the_date_line_is_no_edge(2, 1)


def test_a_long_pause_adds_few_nodes_unless_it_has_levels_to_fill():
    times = np.append(-400_000.0, np.arange(1000))
    clock = Clock.of(times, times, 8)
    assert clock.length < 1300
    assert clock.ticks_at(clock.place(times[1:3])).tolist() == [400_000, 400_001]
    assert Clock.of(np.r_[:100, 900:1000.0], np.arange(1000.0), 8).nodes[-1] == 999


def test_a_load_follows_its_week():
    times = pd.date_range("2025-03-03", periods=8 * 168, freq="h")
    usual = 5 + 30 * ((times.day_of_week < 6) & (times.hour >= 9) & (times.hour < 20))
    load = pd.Series(usual + noise(len(times), 1.5), times)
    gaps = np.isin(np.arange(len(times)) // 100, [3, 9])
    assert rms((fill(load.mask(gaps)) - usual)[gaps]) < 1.5


def test_solar_power_stays_off_at_night():
    hours = np.arange(40 * 24)
    sun = np.maximum(np.sin((hours % 24 - 6) * np.pi / 12), 0).round(6)
    power = pd.Series(100 * sun / (1 + np.exp(-1 - wander(len(hours), 0.9, 0))))
    gaps = np.isin(hours // 60, [2, 7, 11])
    filled, by_hour = fill(power.mask(gaps)), power.mask(gaps).groupby(hours % 24).transform("mean")
    assert filled[gaps & (sun == 0)].max() < 2
    assert rms((filled - power)[gaps]) < 1.1 * rms((by_hour - power)[gaps])


def test_a_reservoir_follows_the_rain_of_past_months():
    rain = np.maximum(noise(3000, 5), 0)
    level = lfilter([0.01], [1, -0.985], rain - rain.mean()) + 0.02 * wander(3000, 0.9, 2)
    lost = np.arange(3000) // 300 % 4 == 2
    log = np.column_stack([hidden(level, lost | (np.arange(3000) % 7 > 0)), rain])
    assert rms((fill(log)[:, 0] - level)[lost]) < 0.3 * level.std()


def test_a_twin_that_was_installed_late_is_as_good_as_by_regression():
    first = wander(2000, 0.99, 0) + np.sin(np.arange(2000) * np.pi / 12)
    twin = 3 + 1.2 * first + 0.1 * wander(2000, 0.9, 1)
    filled = fill(np.column_stack([first, hidden(twin, np.arange(2000) < 1400)]))[:1400, 1]
    line = np.polyval(np.polyfit(first[1400:], twin[1400:], 1), first[:1400])
    assert rms(filled - twin[:1400]) < 1.5 * rms(line - twin[:1400])


@pytest.mark.filterwarnings("ignore::cross_sklearn.CrossWarning")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["counter", "set point"])
def test_a_column_that_is_no_sensor_does_no_harm(kind, seed):
    sensors = np.column_stack(
        [wander(1200, memory, seed * 3 + k) for k, memory in enumerate((0.95, 0.99))]
    )
    out = (np.arange(1200) >= 400) & (np.arange(1200) < 430)
    if kind == "counter":
        other = hidden(np.cumsum(~out), out)
    else:
        other = np.array([20, 22.5, 18.5, 21])[np.searchsorted([200, 415, 900], np.arange(1200))]
    gappy = hidden(sensors, out[:, None])
    beside, alone = fill(np.column_stack([gappy, other]))[:, :2], fill(gappy)
    assert rms((beside - alone)[out]) < 0.25
