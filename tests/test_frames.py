"""``fill`` on frames as people have them: times, units, other columns, and long gaps."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from helpers import rms, weather, with_gaps

from cross_sklearn import CrossWarning, fill

TIMES = pd.date_range("2025-05-01", periods=120, freq="h", name="time")
TRUTH = pd.DataFrame(weather(length=120), TIMES, list("dacb"))
FRAME = pd.DataFrame(with_gaps(TRUTH.to_numpy(), 0.1), TIMES, TRUTH.columns).drop(TIMES[50:55])


@pytest.fixture(scope="module")
def filled():
    return fill(FRAME)


def same(first, second):
    np.testing.assert_allclose(np.asarray(first, float), np.asarray(second, float), rtol=1e-5)


FORMS = {
    "shuffled": lambda: fill(FRAME.sample(frac=1, random_state=0)).sort_index(),
    "other order of columns": lambda: fill(FRAME[list("abcd")])[list("dacb")],
    "column of dates": lambda: fill(FRAME.reset_index()).set_index("time"),
    "time zone": lambda: fill(FRAME.tz_localize("Asia/Tokyo")),
    "polars": lambda: fill(pl.from_pandas(FRAME.reset_index())).drop("time"),
    "xarray": lambda: fill(xr.DataArray(FRAME)),
    "xarray, time last": lambda: fill(xr.DataArray(FRAME).T).T,
}


@pytest.mark.parametrize("form", FORMS)
def test_the_form_of_the_data_does_not_matter(filled, form):
    same(FORMS[form](), filled)


def test_the_units_do_not_matter(filled):
    units = np.array([1e-6, 1, 1e3, 1e6])
    np.testing.assert_allclose(fill(FRAME * units) / units, filled, atol=0.01)


def test_a_long_table_in_mixed_units_is_as_good_as_the_wide_one(run, filled):
    units = np.array([1e-5, 1, 1e2, 1e5])
    (FRAME * units).reset_index().melt("time", var_name="sensor").to_csv("in.csv", index=False)
    assert run("fill in.csv --value value -o out.csv")[0] == 0
    long = pd.read_csv("out.csv").pivot(index="time", columns="sensor", values="estimate")
    gaps, truth = FRAME.isna().to_numpy(), TRUTH.loc[FRAME.index].to_numpy()
    error = rms((long[FRAME.columns].to_numpy() / units - truth)[gaps])
    assert error < 1.2 * rms((filled.to_numpy() - truth)[gaps])


def test_repeated_times_are_repeats():
    again = TRUTH.iloc[[20]] * [np.nan, 1, 1, 1]
    result = fill(pd.concat([TRUTH, again]))
    assert result.iloc[-1, 0] == pytest.approx(TRUTH.iloc[20, 0], abs=0.3)
    same(result.iloc[:-1], TRUTH)


def test_text_and_dates_come_back_as_they_were(filled):
    frame = FRAME.assign(code="007", checked=TIMES[0])
    result = fill(frame)
    pd.testing.assert_frame_equal(result.iloc[:, 4:], frame.iloc[:, 4:])
    same(result.iloc[:, :4], filled)


def test_a_series_comes_back_as_one():
    result, std = fill(FRAME["a"], return_std=True)
    assert result.name == "a"
    assert result.index.equals(std.index)
    assert rms((result - TRUTH["a"]).dropna()[FRAME["a"].isna()]) < 0.4
    same(fill(pl.Series(FRAME["a"].to_numpy())), fill(FRAME["a"].to_numpy()))


def test_poor_columns_among_other_units():
    frame = (FRAME * [1e4, 1, 1, 1e-2]).assign(constant=7.0, once=np.nan, never=np.nan)
    frame.loc[TIMES[3:9], "constant"], frame.loc[TIMES[5], "once"] = np.nan, 12.5
    with pytest.warns(CrossWarning) as said:
        result = fill(frame)
    assert any("'never'" in str(w.message) and "stays empty" in str(w.message) for w in said)
    assert result["never"].isna().all()
    same(result[["constant", "once"]], np.tile([7, 12.5], (len(frame), 1)))
    assert rms((result["a"] - TRUTH["a"]).dropna()[frame["a"].isna()]) < 0.3


def test_each_column_shows_its_own_bounds():
    light = (TRUTH["a"] - 20).clip(lower=0)
    frame = pd.DataFrame({"light": light, "frost": TRUTH["b"] - 21})
    frame.iloc[::5, 0], frame.iloc[2::5, 1] = np.nan, np.nan
    result = fill(frame)
    assert result["light"].min() == 0 > result["frost"].iloc[2::5].min()


@pytest.mark.parametrize("limit", [3, "4h", datetime.timedelta(hours=4), np.timedelta64(240, "m")])
def test_a_longer_gap_stays_whole(limit):
    series = TRUTH["a"].copy()
    series.iloc[[10, 11, 12, 40, 41, 42, 43]] = np.nan
    result, std = fill(series, max_gap=limit, return_std=True)
    assert np.flatnonzero(result.isna()).tolist() == [40, 41, 42, 43]
    assert std.isna().equals(result.isna())


def test_a_duration_counts_absent_rows():
    series = TRUTH["a"].mask(TIMES[30] == TIMES).drop(TIMES[31:36])
    assert fill(series, max_gap="3h").isna().sum() == 1
    assert fill(series, max_gap=1).notna().all()


def test_where_is_matched_by_name():
    where = pd.DataFrame({name: int(name == "c") for name in "abcd"}, FRAME.index[::-1])
    left = fill(FRAME, where=where).isna().sum()
    assert left.equals(FRAME.isna().sum() * [1, 1, 0, 1])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (FRAME.to_numpy(), {"max_gap": "2h"}, "has no times"),
        (FRAME, {"max_gap": "soon"}, "positive duration"),
        (FRAME, {"max_gap": -1}, "max_gap"),
        (FRAME, {"bounds": {"e": (0, 1)}}, "'e'"),
        (FRAME, {"where": FRAME.isna().rename(columns={"a": "e"})}, "where"),
    ],
)
def test_bad_arguments_are_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        fill(data, **options)
