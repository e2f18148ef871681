"""A label is itself through fit, predict, save and load."""

import datetime
import decimal
import itertools
import warnings

import numpy as np
import pytest
from helpers import DATA, refined, seeded

from cross_sklearn import CrossWarning, TuckerTensor, as_source, fill, load, save

pd, polars, xarray, cftime, hypothesis, st = map(
    pytest.importorskip,
    ["pandas", "polars", "xarray", "cftime", "hypothesis", "hypothesis.strategies"],
)
CALENDARS = ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]


@st.composite
def close_labels(draw):
    """Return five rising labels of one type, as close together as that type allows."""
    steps = np.cumsum(draw(st.lists(st.integers(1, 3), min_size=5, max_size=5))).tolist()
    start, kind = draw(st.integers(0, 10**9)), draw(st.integers(0, 7))
    if kind == 0:
        calendar, step = draw(st.sampled_from(CALENDARS)), draw(st.sampled_from([1, 86400 * 10**6]))
        first = cftime.datetime(draw(st.integers(1, 3000)), 2, 25, calendar=calendar)
        return [first + datetime.timedelta(microseconds=k * step) for k in steps]
    if kind == 1:
        zone = draw(st.sampled_from([None, "UTC", "Europe/Oslo"]))
        return [pd.Timestamp(start * 10**9 + 998 + k, tz=zone) for k in steps]
    if kind == 2:
        return [pd.Timedelta(start - 10**8 + k) for k in steps]
    if kind == 3:
        return [np.datetime64(start * 10**9 + 998 + k, "ns") for k in steps]
    if kind == 4:
        return [2**62 + start + k for k in steps]
    if kind == 5:
        return [decimal.Decimal(f"{start}.{k:018}") for k in steps]
    value = start + 0.3
    return [float(value + k * (np.spacing(value) if kind == 6 else 1e-3)) for k in steps]


@seeded(40)
@hypothesis.given(labels=close_labels())
def test_any_label_is_itself(folder, labels):
    X = pd.DataFrame(itertools.product(labels[::-1], "pqr"), columns=["a", "b"])
    y = np.outer([5, 3, 4, 1, 2], [1, 2, 3]).ravel()
    model = refined().fit(X[:-1], y[:-1])
    assert model.levels_["a"] == labels
    np.testing.assert_allclose(model.predict(X), y, atol=1e-6)
    assert model.suggest(1).to_numpy().tolist() == X[-1:].to_numpy().tolist()
    save(
        "a.npz",
        TuckerTensor(model.tensor_.core, model.tensor_.factors, {"a": labels, "b": list("pqr")}),
    )
    back = load("a.npz")
    for part in ("calendar", "has_year_zero", "nanosecond", "nanoseconds"):
        assert getattr(back.levels["a"][1], part, 0) == getattr(labels[1], part, 0)
    assert back.levels["a"] == labels
    np.testing.assert_allclose(X.merge(back.to_frame("y")).y, y, atol=1e-6)


@pytest.mark.parametrize("zone", [None, "Europe/Oslo"])
def test_polars_keeps_nanoseconds(zone):
    times = polars.Series(np.repeat(10**18 + np.arange(4), 3)).cast(polars.Datetime("ns", zone))
    X = polars.DataFrame({"t": times, "b": list("pqr") * 4})
    model = refined().fit(X[:-1], np.outer(np.arange(1, 5), [1, 2, 3]).ravel()[:-1])
    assert model.suggest(1).equals(X[-1:])


def test_levels_stay_apart_where_their_places_round_to_one_float():
    X = pd.DataFrame(
        itertools.product([1, 2**62, 2**62 + 1, 2**62 + 2], "pqrstu"), columns=["a", "b"]
    )
    y = np.outer([5, 3, 4, 1], np.arange(1, 7)).ravel() + np.random.default_rng(0).normal(
        0, 0.05, 24
    )
    with warnings.catch_warnings(action="ignore", category=CrossWarning):  # of so few rows
        np.testing.assert_allclose(refined().fit(X[1:], y[1:]).predict(X[1:]), y[1:], atol=0.5)


def test_the_rounding_of_a_sum_makes_no_new_level():
    X = pd.DataFrame({"dose": [0.1, 0.1, 0.2, 0.2, 0.1 + 0.2, 0.3], "b": list("pq") * 3})
    model = refined().fit(X, [1, 2, 2, 4, 3, 6])
    assert model.levels_["dose"] == [0.1, 0.2, 0.3]
    assert model.predict(X[-1:].assign(dose=0.3 + 1e-13)) == pytest.approx(6)


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
def test_a_models_calendar_has_its_own_spacing(calendar):
    days = xarray.date_range("2000-02-20", periods=24, calendar=calendar, use_cftime=True)
    array = xarray.DataArray(
        np.outer(np.arange(1.0, 25), [1, 2, 3]), {"day": days, "x": [1.5, 2, 3]}
    )
    model = refined().fit(as_source(array[::2]))
    between = pd.DataFrame({"day": days[7:13], "x": 2})
    np.testing.assert_allclose(model.predict(between), array[7:13, 1], atol=0.1)
    gappy = array.copy()
    gappy[9:12, 2] = np.nan
    for data in (gappy, gappy.to_pandas()):
        assert [np.isnan(fill(data, max_gap=g)).to_numpy().sum() for g in ("3d", "4d")] == [3, 0]


def test_no_row_changes_how_another_is_read():
    coords = {"depth": np.arange(0, 120, 10), "month": np.arange(1, 13)}
    model = refined().fit(
        as_source(xarray.DataArray(np.outer(coords["depth"] + 1, coords["month"]), coords))
    )
    named = pd.DataFrame({"depth": [10, 5], "month": [3, 3]})
    np.testing.assert_allclose(model.predict(named), [33, 18], atol=0.5)
    assert model.predict(named[1:]) == pytest.approx(18, abs=0.5)
    assert model.predict([[10, 3]]) == pytest.approx(404)
    assert model.predict([[10, 3], [5.5, 3]])[0] == pytest.approx(33)
    with pytest.raises(ValueError, match="could be positions or coordinates"):
        model.predict([[10.0, 3]])


@pytest.mark.parametrize("names", [["a", "b"], [7, 3]])
def test_an_array_has_the_columns_of_the_fitted_frame(names):
    levels = {name: [1.0, 2, 3, 4] for name in names}
    X = pd.DataFrame(itertools.product(*levels.values()), columns=names[::-1])
    y = X[names[0]] ** 2 * (X[names[1]] + 10)
    np.testing.assert_allclose(refined(levels=levels).fit(X, y).predict(X.to_numpy()), y)


@pytest.mark.parametrize("library", [pd, polars])
def test_a_frame_keeps_truth_values_and_long_integers(library):
    wave = np.sin(np.arange(40) / 4) + np.random.default_rng(0).normal(0, 0.05, 40)
    columns = {
        "a": np.where(np.arange(40) == 9, np.nan, wave),
        "on": wave > 0,
        "id": 2**62 + np.arange(40),
    }
    filled = fill(library.DataFrame(columns))
    for name in ("on", "id"):
        assert filled[name].to_numpy().dtype == columns[name].dtype
        assert filled[name].to_list() == columns[name].tolist()


def test_files_of_versions_2_and_3_open():
    days = [cftime.datetime(2000, 2, day, calendar="360_day") for day in (28, 29, 30)]
    assert load(DATA / "v2_calendar.npz").levels["day"] == days
    tensor = load(DATA / "v3_times.npz")
    assert [time.nanosecond for time in tensor.levels["at"]] == [1, 2]
    assert tensor.levels["day"] == [cftime.DatetimeNoLeap(2000, 3, day) for day in (1, 2, 3)]
    np.testing.assert_array_equal(tensor, [[10, 20, 30], [20, 40, 60]])
