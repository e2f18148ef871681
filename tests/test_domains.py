"""Results keep to what each quantity can be, and thin evidence narrows nothing."""

import shutil

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import DATA, at, everywhere, measure, refined, rms, sea, wander, weather, with_gaps
from scipy.ndimage import binary_dilation, gaussian_filter

from cross_sklearn import CrossImputer, CrossTensorCompleter, CrossWarning, compress, fill, load
from cross_sklearn.metrics import cross_scorer

pytestmark = pytest.mark.filterwarnings("ignore:.*like (an )?outlier")

TIMES = pd.date_range("2025-01-01", periods=360, freq="h", name="time")
LOG = pd.DataFrame(weather(count=2), TIMES, ["in", "out"])
GAP = np.arange(360) % 40 >= 34


def rng(seed=0):
    return np.random.default_rng(seed)


def by_imputer(frame):
    return CrossImputer().set_output(transform="pandas").fit_transform(frame)


def by_dask(frame):
    array = xr.DataArray(frame, dims=("time", "what"))
    return fill(array.chunk(time=100, what=2)).to_pandas()


DOORS = [fill, by_imputer, by_dask]


def angle(difference, period=360):
    return np.abs((difference + period / 2) % period - period / 2)


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize("classes", [[0, 1], [1, 2, 3], [-5, 0, 10, 50]])
def test_a_class_is_one_of_the_classes(door, classes):
    truth = np.take(classes, pd.qcut(LOG["in"], len(classes), labels=False))
    filled = door(LOG.assign(grade=np.where(GAP, np.nan, truth)))["grade"]
    assert set(filled) == set(classes)
    assert np.mean((filled == truth)[GAP]) > 0.7


def test_a_few_truth_values_are_classes_by_their_type():
    on = pd.array(LOG["in"][:16] > LOG["in"][:16].median(), "boolean")
    on[[2, 9]] = None
    assert set(fill(LOG[:16].assign(on=on))["on"]) == {0, 1}


@pytest.mark.parametrize("lazy", [False, True])
def test_no_class_without_order_appears_between_two_others(lazy):
    truth = 10 * gaussian_filter(rng().normal(size=(5, 40, 40)), (0, 4, 4)).argmax(axis=0)
    gaps = np.isnan(given := with_gaps(truth, 0.3))
    given = dask.array.from_array(given, 20) if lazy else given
    filled, std = (np.asarray(part)[gaps] for part in fill(given, return_std=True))
    is_near = [binary_dilation(truth == value, iterations=2)[gaps] for value in range(0, 50, 10)]
    assert np.choose((filled // 10).astype(int), is_near).mean() > 0.98
    assert std[filled != truth[gaps]].mean() > 1.5 * std[filled == truth[gaps]].mean()


@pytest.mark.parametrize("door", DOORS)
def test_shares_and_a_one_hot_code_still_add_up(door):
    shares = pd.DataFrame(100 * rng().dirichlet([6, 3, 2, 1], 360), TIMES, list("abcd"))
    hot = pd.get_dummies(pd.qcut(LOG["in"], 3, labels=list("xyz")), dtype=float)
    given = pd.concat([shares.mask(rng(1).random((360, 4)) < 0.15), LOG, hot], axis=1)
    given.loc[GAP, list("xyz")] = np.nan
    filled = door(given[["a", "x", "in", "b", "y", "c", "out", "z", "d"]])
    np.testing.assert_allclose(filled[list("abcd")].sum(axis=1), 100)
    assert (np.sort(filled[list("xyz")]) == [0, 0, 1]).all()
    assert np.mean((filled[list("xyz")] == hot)[GAP].all(axis=1)) > 0.6


@pytest.mark.parametrize(
    ("name", "low", "period"),
    [("wind_dir", 0, 360), ("x", 0, 360), ("x", -180, 360), ("x", -np.pi, 2 * np.pi)],
)
def test_an_angle_is_filled_the_short_way_round(name, low, period):
    truth = low + period * ((0.15 * wander(rng(), 360, 8) + rng(1).normal(0, 0.004, 360)) % 1)
    given = pd.Series(np.where(GAP, np.nan, truth), TIMES, name=name)
    filled, std = fill(given, return_std=True)
    assert filled.between(low, low + period).all()
    assert (filled == given)[~GAP].all()
    assert angle(filled - truth, period).max() < period / 12
    assert np.mean((angle(filled - truth, period) < 2 * std)[GAP]) > 0.75  # of only nine gaps
    assert std.max() < period / 12


def test_an_angle_of_samples_or_of_an_experiment_is_known_by_its_name():
    truth = pd.Series(12 * (LOG["in"] - 20) % 360, name="heading")
    assert angle(by_imputer(LOG.assign(heading=truth.mask(GAP)))["heading"] - truth).max() < 20
    rows = everywhere((12, 12))
    truth = pd.Series((rows @ [5, 7] - 60.0) % 360, name="heading")
    model = refined().fit(rows[known := rng().random(144) < 0.6], truth[known])
    assert angle(model.predict(rows) - truth).max() < 1
    assert model.error_estimate_ < 0.02


@pytest.mark.parametrize("door", [fill, by_dask, lambda log: fill(log.sample(frac=1)).sort_index()])
def test_a_meter_never_runs_backwards(door):
    total = np.cumsum(np.maximum(wander(rng(), 360, 2), 0).round(1))
    filled = door(LOG.assign(total=np.where(GAP, np.nan, total)))["total"]
    assert filled.is_monotonic_increasing
    assert (filled == total)[~GAP].all()


def test_a_percentage_stays_within_100():
    truth = 82 + 20 * np.sin(np.arange(360) / 6)
    given = pd.Series(np.where(truth > 99.5, np.nan, truth), TIMES)
    assert fill(given.rename("humidity (%)")).max() == 100
    assert fill(given.rename("level")).max() > 101
    assert fill(given.rename("humidity (%)"), bounds=(None, None)).max() > 101


def test_the_default_completion_of_what_is_never_negative_is_not_but_the_papers_may_be():
    tensor = np.maximum(gaussian_filter(rng().normal(size=(24, 24, 24)), 4), 0)
    cross = measure(tensor, 8)
    model, rows = CrossTensorCompleter().fit(cross), everywhere(tensor.shape)
    assert model.predict(rows).min() == 0
    np.testing.assert_allclose(model.tensor_.entries(rows), model.predict(rows), atol=1e-12)
    assert CrossTensorCompleter(3).fit(cross).predict(rows).min() < 0


@pytest.mark.parametrize(
    "truth",
    [
        pytest.param(rng().poisson(1.5, 360), id="counts"),
        pytest.param(np.arange(360) % 7 + 0.5 * (np.arange(360) % 7 == 3) + 7, id="a sawtooth"),
        pytest.param(180 + 170 * np.sin(np.arange(360) / 9), id="an oven"),
        pytest.param(5 + 350 * (np.arange(360) % 50 < 25) + rng().normal(size=360), id="a switch"),
        pytest.param(np.r_[[-999] * 3, -999 + 30 * np.sin(np.arange(357) / 9)], id="a depth"),
        pytest.param(np.r_[[99.9] * 3, 97 + np.cos(np.arange(357) / 9)], id="a purity"),
    ],
)
@pytest.mark.filterwarnings("ignore:Known values that were hidden")
def test_thin_evidence_changes_nothing(truth):
    given = pd.Series(np.where(GAP, np.nan, truth), TIMES)
    filled, plain = fill(given), fill(given, bounds=(None, None))
    np.testing.assert_allclose(filled, plain.clip(0 if truth.min() >= 0 else None), atol=0.5e-3)


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize("code", [-999, 999.9, -9999])
def test_a_code_is_a_gap(door, code):
    with pytest.warns(CrossWarning, match=f"{GAP.sum()} values are {code}, far from all"):
        filled = door(LOG.assign(out=LOG["out"].mask(GAP, code)))
    pd.testing.assert_frame_equal(filled, door(LOG.assign(out=LOG["out"].mask(GAP))))


def test_a_code_within_given_bounds_is_a_reading():
    given = LOG.assign(out=LOG["out"].mask(GAP, -99))
    pd.testing.assert_frame_equal(fill(given, bounds=(-100, 100)), given)


def test_a_code_that_only_new_rows_have_is_a_gap():
    imputer = CrossImputer().fit(LOG.to_numpy())
    np.testing.assert_array_equal(*imputer.transform([[21, -999], [21, np.nan]]))


@pytest.mark.parametrize("door", ["auto", 3, "refined", "compress"])
def test_codes_in_a_tensor_spoil_no_completion(door):
    observed, truth, _ = sea()
    coded, rows = np.nan_to_num(with_gaps(observed, 0.05), nan=-999), everywhere(truth.shape)
    with pytest.warns(CrossWarning, match="values are -999"):
        if door == "compress":
            estimates = compress(coded, 0.3, random_state=0).tensor.entries(rows)
        else:
            model = refined() if door == "refined" else CrossTensorCompleter(door)
            estimates = model.fit(measure(coded, 8)).predict(rows)
            assert model.score(coded) > 0.8
            assert cross_scorer("r2")(model, coded) == pytest.approx(model.score(coded))
    assert rms(estimates - at(truth, rows)) < 0.8


def test_the_commands_count_the_codes(run):
    LOG.assign(out=LOG["out"].mask(GAP, -999)).to_csv("log.csv")
    assert "54 gaps filled, 54 codes" in run("fill log.csv --index time -o out.csv")[1]
    assert rms(pd.read_csv("out.csv")["out"].to_numpy() - LOG["out"]) < 0.3
    np.save("in.npy", pd.read_csv("log.csv", index_col=0))
    assert "54 gaps filled, 54 codes" in run("fill in.npy -o out.npy")[1]
    runs = pd.DataFrame(everywhere((6, 6)), columns=["a", "b"]).eval("y = 1 + a * b")
    runs.assign(y=runs["y"].mask(runs.index % 17 == 3, -999)).to_csv("runs.csv", index=False)
    assert "2 results are codes" in run("fill runs.csv --value y -o full.csv")[1]
    np.testing.assert_allclose(pd.read_csv("full.csv")["estimate"], runs["y"], atol=1e-3)


def maps(values, dims=("time", "lat", "lon")):
    return xr.DataArray(values, {"time": TIMES[: len(values)]}, dims, "sst")


@pytest.mark.parametrize("mark", [np.nan, -999])
@pytest.mark.filterwarnings("ignore:.*values are -999")
def test_land_stays_empty_unless_it_is_asked_for(mark):
    observed, _, land = sea()
    given = maps(np.where(land, mark, with_gaps(observed, 0.4)))
    for result in (*fill(given, return_std=True), fill(given.chunk(time=5))):
        assert (result.isnull().values == land).all()
    with pytest.warns(CrossWarning, match="no data at lon"):
        assert fill(given, where=True).notnull().all()


@pytest.mark.filterwarnings("ignore::cross_sklearn.CrossWarning")
@pytest.mark.parametrize("width", [0, 3])
@pytest.mark.parametrize("count", [1, 2, 4])
def test_what_clouds_hide_on_all_of_a_few_dates_is_filled(width, count):
    clouds = gaussian_filter(rng().normal(size=(count, 30, 30)), (0, width, width)) > 0
    assert clouds.all(axis=0).sum() > 10
    assert fill(maps(np.where(clouds, np.nan, sea(shape=clouds.shape)[0]))).notnull().all()


def test_a_pair_of_levels_that_was_never_measured_is_filled():
    given = maps(sea(shape=(24, 8, 6))[0], ("time", "depth", "dose"))
    given[:, 2, 3] = np.nan
    assert fill(given).notnull().all()


@pytest.mark.parametrize("flags", ["--budget 100%", "--budget 30%", "--size 5kB"])
def test_expand_gives_rain_that_can_be_and_none_on_land(run, flags):
    observed, _, land = sea()
    maps(np.where(land, np.nan, np.maximum(observed - 292, 0))).to_netcdf("in.nc")
    assert run(f"compress in.nc {flags} -o small.npz")[0] == 0
    assert load("small.npz").to_array().min() < 0
    assert run("expand small.npz -o out.nc")[0] == 0
    back = xr.load_dataarray("out.nc")
    assert (back.min(), (back.isnull().values == land).all()) == (0, True)


def test_a_file_of_version_4_expands_to_its_classes(run):
    shutil.copy(DATA / "v4_classes.npz", "in.npz")
    assert run("expand in.npz -o out.npy")[0] == 0
    expected = np.broadcast_to([np.nan, np.nan, 1, 1, 2, 2, 3, 3], (6, 7, 8))
    np.testing.assert_array_equal(np.load("out.npy"), expected)


def test_a_frames_mask_with_other_labels_is_refused():
    for mask in (LOG.set_axis(["a", "b"], axis=1), LOG.shift(freq="30min")):
        with pytest.raises(ValueError, match="where has"):
            fill(LOG.mask(LOG > 24), where=mask > 0)


def test_a_large_array_whose_times_are_out_of_order_is_refused():
    times = pd.date_range("2025", periods=120)[rng().permutation(120)]
    given = xr.DataArray(with_gaps(np.ones((120, 100, 100)), 0.1), {"t": times}, list("tab"))
    with pytest.raises(ValueError, match="Sort it by time"):
        fill(given.chunk())


def test_weekdays_are_no_radians():
    days = np.arange(360) % 7
    assert set(fill(pd.Series(np.where(GAP, np.nan, days), TIMES))) == set(days)


def test_a_sheet_keeps_every_digit_of_a_class_and_each_stations_meter_rises(run):
    codes = np.where(LOG["in"] > 20, 12345671, 98765432)
    total = np.cumsum(np.maximum(wander(rng(), 360, 2), 0))
    log = LOG.assign(code=codes, total=total).mask(np.outer(GAP, [0, 0, 1, 1]) > 0)
    pd.concat([log.assign(site="a"), log.assign(site="b", total=900 + 2 * log["total"])]).to_csv(
        "in.csv"
    )
    assert run("fill in.csv --index time -o out.csv")[0] == 0
    out = pd.read_csv("out.csv")
    assert set(out["code"]) == set(codes)
    assert out.groupby("site")["total"].diff().min() > -1e-4


def test_a_sensor_that_gave_only_codes_has_no_data():
    with pytest.warns(CrossWarning) as caught:
        assert fill(LOG.assign(square=-(LOG["in"] ** 2) / 2, dead=-999.0))["dead"].isna().all()
    assert "360 values are -999" in str(caught[0].message)


def test_a_single_map_is_filled_whole_although_its_columns_differ_in_spread():
    observed, _, land = sea()
    with pytest.warns(CrossWarning, match="taken from the neighbours"):
        assert not np.isnan(fill(np.where(land, np.nan, observed[0]))).any()


def test_a_sum_is_found_among_many_gaps():
    shares = with_gaps(100 * rng().dirichlet([8, 4, 2, 1, 0.5], 400), 0.35)
    filled = CrossImputer().fit_transform(np.column_stack([shares, rng().random((400, 3))]))
    np.testing.assert_allclose(filled[:, :5].sum(axis=1), 100)


@pytest.mark.parametrize("dtype", ["float64", "original"])
def test_angles_about_north_expand_the_short_way_round_and_those_all_round_are_refused(run, dtype):
    offsets = sea()[0] - 292
    maps(8 * offsets % 360).rename("wind_direction").to_netcdf("north.nc")
    maps(90 * offsets % 360).rename("wind_direction").to_netcdf("round.nc")
    assert "angles that go all round" in run("compress north.nc round.nc --budget 30%")[2]
    assert run(f"expand north.npz -o out.nc --dtype {dtype}")[0] == 0
    back = xr.load_dataarray("out.nc").values
    assert (angle(back - 8 * offsets).max() < 8, 0 <= back.min() < back.max() <= 360) == (
        True,
        True,
    )
