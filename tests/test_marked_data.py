"""Gaps, times and stations are read as the data's owners mark them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import tifffile
import xarray as xr
from helpers import everywhere, rms, sea, weather, with_gaps

from cross_sklearn import as_source, fill

pytestmark = pytest.mark.usefixtures("folder")

TIMES = pd.date_range("2023-05-03", periods=96, freq="h", name="time")
TRUTH = pd.DataFrame(weather(length=96, count=2).round(2), TIMES, ["in", "out"])
LOG = TRUTH.copy()
LOG.iloc[40:44, 0] = np.nan
MAPS = xr.DataArray(with_gaps(sea(shape=(6, 7, 8))[0], 0.2), dims=("t", "y", "x"), name="sst")


@pytest.mark.parametrize(
    ("dtype", "nodata"), [("f4", "-3.4028234663852886e+38"), ("i2", "32767"), ("i2", "-9999.0")]
)
def test_nodata_of_a_geotiff_marks_the_gaps_and_zero_is_a_value(dtype, nodata):
    values = (MAPS.values - 292).round()
    stored, tags = np.nan_to_num(values, nan=float(nodata)), [(42113, "s", 0, nodata, True)]
    tifffile.imwrite("in.tif", stored.astype(dtype), photometric="minisblack", extratags=tags)
    read = as_source("in.tif").entries(everywhere(values.shape))
    np.testing.assert_array_equal(read, values.ravel())


def test_a_valid_range_holds_until_arithmetic_in_place_outdates_it():
    given = MAPS.copy().assign_attrs(valid_range=np.array([280.0, 300.0]))
    given[0, 0, 0] = 500
    given.to_netcdf("in.nc")
    loaded = xr.load_dataarray("in.nc")
    assert fill(loaded)[0, 0, 0] < 300
    loaded[0, 0, 0] = np.nan
    loaded -= 273.15
    xr.testing.assert_equal(fill(loaded).where(loaded.notnull()), loaded)


def test_a_word_of_flag_masks_and_values_holds_whatever_the_other_bits(run):
    bits = np.int8([1, 2, 4])
    attrs = {"flag_masks": bits, "flag_values": bits, "flag_meanings": "water land ice"}
    flags = ("x", np.int8([2, 2, 1, 1, 5, 5, 1, 6]), attrs)
    xr.Dataset({"sst": MAPS, "kind": flags}).to_netcdf("in.nc")
    assert run("fill in.nc --where kind=water -o out.nc")[0] == 0
    left = xr.load_dataset("out.nc")["sst"].isnull().any(["t", "y"])
    assert np.flatnonzero(left).tolist() == [0, 1, 7]


def test_every_group_of_a_data_tree_is_filled():
    tree = xr.DataTree.from_dict({"/": MAPS.to_dataset(), "/deep": (MAPS - 9).to_dataset()})
    filled = fill(tree)
    xr.testing.assert_allclose(filled["deep/sst"], fill(MAPS - 9))
    xr.testing.assert_allclose(filled["sst"], fill(MAPS))


UNEVEN = LOG.iloc[np.random.default_rng(0).permutation(96)[:70]]
FORMS = {
    "ISO text": lambda log: fill(log.set_axis(log.index.strftime("%Y-%m-%dT%H:%M"))),
    "text to the hour": lambda log: fill(log.set_axis(log.index.strftime("%Y/%m/%d %H"))),
    "periods": lambda log: fill(log.to_period("h")),
    "columns": lambda log: fill(log.T).T,
    "a column": lambda log: fill(log.reset_index(drop=True).assign(at=log.index))[["in", "out"]],
    "a coordinate": lambda log: fill(
        xr.DataArray(log.values, {"at": ("row", log.index), "s": list(log)}, ("row", "s"))
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_times_serve_alike_in_any_form(form):
    np.testing.assert_allclose(FORMS[form](UNEVEN), fill(UNEVEN), atol=1e-6)


def test_dates_in_text_whose_order_is_unclear_are_refused():
    with pytest.raises(ValueError, match=r"could be 03 May 2023 or 05 March 2023.*to_datetime"):
        fill(LOG.set_axis(TIMES.strftime("%d/%m/%Y %H:%M")))


def test_a_missing_time_lies_between_its_neighbours_unless_the_rows_are_shuffled():
    def without_one(log):
        return log.set_axis(log.index.where(np.arange(len(log)) != 20))

    np.testing.assert_allclose(fill(without_one(LOG)), fill(LOG), atol=1e-6)
    with pytest.raises(ValueError, match="Row 20 of 'time' has no time"):
        fill(without_one(UNEVEN))


@pytest.mark.parametrize("as_index", [False, True])
def test_numbered_stations_are_told_apart_as_named_ones_are(as_index):
    def filled(first, second):
        frame = pd.concat({first: LOG[["in"]], second: TRUTH[["in"]] + 30}, names=["site"])
        return fill(frame if as_index else frame.reset_index())["in"].to_numpy()

    np.testing.assert_allclose(filled(101, 102), filled("a", "b"))
    assert rms(filled(101, 102)[:96] - TRUTH["in"]) < 0.1


def test_long_ids_keep_every_digit():
    ids = pd.array([None, *(10**18 + 7 * np.arange(95))], "Int64")
    pd.testing.assert_extension_array_equal(fill(LOG.assign(id=ids))["id"].array, ids)


SPLITS = {
    "year doy hour": lambda t: [t.year, t.day_of_year, t.hour],
    "year doy hhmm": lambda t: [t.year, t.day_of_year, 100 * t.hour],
    "year month day hour": lambda t: [t.year, t.month, t.day, t.hour],
    "date clock": lambda t: [t.strftime("%d.%m.%Y"), t.strftime("%H:%M")],
    "stamp": lambda t: [t.strftime("%y.%m.%d %H:%M")],
}


@pytest.mark.parametrize("names", SPLITS)
def test_absent_rows_get_their_times_in_the_columns_own_form(run, names):
    times = dict(zip(names.split(), SPLITS[names](TIMES), strict=True))
    TRUTH.assign(**times).drop(TIMES[22:26]).to_csv("in.dat", index=False)
    flags = "".join(f" --index {name}" for name in times)
    assert run(f"fill in.dat{flags} --every 1h -o out.dat")[0] == 0
    out = pd.read_csv("out.dat")
    assert out[list(times)].to_dict("list") == {name: list(part) for name, part in times.items()}
    assert rms(out["in"].to_numpy() - TRUTH["in"]) < 0.3


def test_an_index_by_number_leaves_the_header_where_it_is(run):
    LOG.reset_index().set_axis(range(1, 97)).to_csv("in.csv", index_label="#")
    assert "in: 4 filled" in run("fill in.csv --index 2 -o out.csv")[1]


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2025-03-01", periods=96, tz="Europe/Paris", name="time"),
        pd.period_range("2025-03-01", periods=96, freq="D", name="time"),
    ],
)
def test_absent_days_go_by_the_calendar(run, times):
    TRUTH.set_axis(times).drop(times[27:32]).to_parquet("in.parquet")
    assert run("fill in.parquet --index time --every 1D -o out.parquet")[0] == 0
    assert pd.read_parquet("out.parquet").index.tolist() == times.tolist()


def test_a_limit_stays_as_written_and_pulls_its_neighbours_down(run):
    cells = (TRUTH[["in"]] - 15).round(2).astype(str)
    cells.iloc[30:40], cells.iloc[35] = "<0.5", ""
    cells.to_csv("in.csv")
    assert run("fill in.csv --index time -o out.csv")[0] == 0
    out = pd.read_csv("out.csv", dtype=str)["in"]
    assert out.drop(35).tolist() == cells["in"].drop(TIMES[35]).tolist()
    assert 0 <= float(out[35]) < 0.5


def test_a_last_row_that_is_cut_off_is_refused_and_a_whole_one_needs_no_line_end(run):
    text = LOG.to_csv().rstrip()
    Path("whole.csv").write_text(text)
    Path("cut.csv").write_text(text.rpartition(",")[0][:-3])
    assert run("fill whole.csv --index time -o out.csv")[0] == 0
    assert "line 97: the last row is cut off" in run("fill cut.csv --index time -o no.csv")[2]


def test_sparse_truth_values_of_matlab_are_named_as_sparse():
    scipy.io.savemat("in.mat", {"S": scipy.sparse.csc_matrix(np.eye(3) > 0), "D": np.eye(3) > 0})
    assert as_source("in.mat").entries([[1, 1], [0, 1]]).tolist() == [1, 0]
    with pytest.raises(ValueError, match="is sparse"):
        as_source("in.mat", name="S")
