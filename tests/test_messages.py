"""Messages name things as the user does, and say what their figures are."""

import numpy as np
import pytest

from cross_sklearn import (
    CrossImputer,
    CrossSampler,
    CrossTensorCompleter,
    CrossWarning,
    compress,
    fill,
    load,
)
from cross_sklearn._cli.common import describe_error_estimate

pd = pytest.importorskip("pandas")
xr = pytest.importorskip("xarray")

DAYS = pd.date_range("2025-03-01", periods=12)
TABLE = np.outer(np.arange(1.0, 13), [1, 2, 3, 4])


def said(call, *arguments, **options):
    with pytest.warns(CrossWarning) as caught:
        call(*arguments, **options)
    return " ".join(str(warning.message) for warning in caught)


def cube():
    values = np.einsum("i,j,k->ijk", np.arange(1.0, 13), np.arange(1.0, 11), np.arange(1.0, 9))
    coords = {"day": DAYS, "lat": np.arange(10, dtype="f4") / 10, "site": list("abcdefgh")}
    return xr.DataArray(values, coords, name="t")


def polars_frame():
    pl = pytest.importorskip("polars")
    return pl.from_pandas(pd.DataFrame(TABLE, columns=list("abcd")).assign(when=DAYS))


@pytest.mark.parametrize(
    ("data", "entry"),
    [
        (lambda: TABLE[:, 3], "(position 11)"),
        (lambda: TABLE, "(row 11, column 3)"),
        (lambda: TABLE[..., None], "(11, 3, 0)"),
        (lambda: pd.Series(TABLE[:, 3], DAYS), "(time 2025-03-12)"),
        (lambda: pd.DataFrame(TABLE, range(5, 17), list("abcd")), "(row 16, column 'd')"),
        (lambda: pd.DataFrame(TABLE).assign(when=DAYS), "(when 2025-03-12, column 3)"),
        (polars_frame, "(when 2025-03-12, column 'd')"),
        (lambda: xr.DataArray(TABLE[:, 3], {"day": DAYS}), "(day 2025-03-12)"),
        (lambda: xr.DataArray(TABLE.T, dims=("y", "x")), "(y 3, x 11)"),
        (cube, "(day 2025-03-12, lat 0.9, site 'h')"),
    ],
)
def test_fill_names_an_entry_as_its_container_does(data, entry):
    assert f": {entry} is " in said(fill, data(), bounds=(0, 40))


def test_the_imputer_names_the_row_and_the_column():
    frame = pd.DataFrame(TABLE, columns=list("abcd"))
    assert "(row 11, column 'd') is 48" in said(CrossImputer(bounds=(0, 40)).fit, frame)


@pytest.mark.parametrize(
    "call",
    [
        fill,
        CrossTensorCompleter(method="refined").fit,
        lambda data: compress(data, 0.9, random_state=0),
    ],
)
def test_an_empty_slice_is_named_by_its_coordinate(call):
    data = cube()
    assert "no data at site 'c'," in said(call, data.where(data["site"] != "c"))


def test_a_file_is_named_by_its_coordinates(run):
    pytest.importorskip("netCDF4")
    data = cube()
    data.where(data["site"] != "c").to_netcdf("a.nc")
    status, _, err = run("fill a.nc -o b.nc")
    assert status == 0
    assert "no data at site 'c'," in err


@pytest.mark.parametrize(
    ("error", "share"), [(0.255, "about 26%"), (1.04, "about 100%"), (3e-16, "under 0.01%")]
)
def test_an_error_estimate_says_what_it_means(error, share):
    assert describe_error_estimate(error, "yield").endswith(f"is {share} of a typical yield")


def logger():
    wave = np.sin(np.arange(200) / 5)[:, None] + np.random.default_rng(0).normal(0, 0.05, (200, 2))
    times = pd.date_range("2025-02-01", periods=200, freq="h", name="time")
    return pd.DataFrame([50, 1000] + [5, 300] * wave, times, ["water", "gas"]).round(1)


@pytest.mark.parametrize("spelling", [{}, {"sep": ";", "decimal": ",", "float_format": "%.2f"}])
def test_a_numeric_code_for_missing_matches_in_any_spelling(run, spelling):
    truth, log = logger(), logger()
    log.iloc[50:56, 0] = -999
    log.to_csv("a.csv", **spelling)
    status, out, err = run("fill a.csv --index time --missing=-999 -o b.parquet")
    assert (status, "6 gaps filled" in out, err) == (0, True, "")
    np.testing.assert_allclose(pd.read_parquet("b.parquet")["water"], truth["water"], atol=1.5)


def test_a_reading_that_happens_to_be_999_is_no_code():
    log = logger()
    log.iloc[0, 1], log.iloc[100, 0] = 999, np.nan
    assert fill(log).notna().all(axis=None)  # a warning would be an error


@pytest.mark.parametrize("column", ["F", DAYS[0], pd.NA])
def test_the_imputer_names_a_column_that_holds_no_numbers(column):
    with pytest.raises((TypeError, ValueError), match=r"columns \['odd'\].*ColumnTransformer"):
        CrossImputer().fit(logger().assign(odd=column))


@pytest.mark.parametrize(
    ("of_data", "of_mask"),
    [
        (np.arange(10, dtype="f4") / 10, np.arange(10) * 0.1),
        (np.arange(10) * -0.1, np.arange(10, dtype="f4") / -10),
        (np.arange(10), np.arange(10) + 1e-5),
        (np.arange(10) + 1e-5, np.arange(10)),
    ],
)
def test_a_mask_matches_coordinates_that_differ_by_rounding(of_data, of_mask):
    data = cube().assign_coords(lat=of_data)
    mask = xr.DataArray(np.arange(10) < 7, {"lat": of_mask})[::-1]
    gappy = data.where(np.random.default_rng(0).random(data.shape) < 0.8)
    np.testing.assert_allclose(fill(gappy, where=mask)[:, :7], data[:, :7], rtol=1e-4)
    assert fill(gappy, where=mask)[:, 7:].equals(gappy[:, 7:])


@pytest.mark.parametrize(
    ("coordinate", "lack"),
    [({"lat": np.arange(10) / 10 - 0.5}, "5 of the data's 10"), ({"day": DAYS[:1]}, "11 of")],
)
def test_a_mask_on_another_grid_is_refused(coordinate, lack):
    with pytest.raises(ValueError, match=f"where lacks {lack}"):
        fill(cube(), where=xr.DataArray(True, coordinate, list(coordinate)))


def test_a_mask_of_bits_is_read_by_its_words(run):
    pytest.importorskip("netCDF4")
    bits = np.ones((10, 8), "i1")
    bits[0], bits[1] = 2, 1 + 4
    attrs = {"flag_masks": np.int8([1, 2, 4]), "flag_meanings": "water land ice"}
    data = cube().to_dataset().assign(mask=(("lat", "site"), bits, attrs))
    data["t"][:, 0] = data["t"][3, 1:3] = np.nan
    data.to_netcdf("a.nc")
    _, out, err = run("fill a.nc --where mask=water -o b.nc")
    assert "16 gaps filled" in out and err == ""
    assert "96 gaps filled" in run("fill a.nc --where mask=land -o c.nc")[1]


@pytest.mark.parametrize("levels", ["THF,1,4-dioxane", "water,N,N-dimethylformamide"])
def test_a_name_that_may_be_split_at_its_comma_is_refused(run, levels):
    line = f"plan --level s={levels} --level t=1,2,4 --value y --budget 6 -o a.csv"
    status, _, err = run(line)
    assert (status, err.count("could be one level or two")) == (1, 1)


def test_a_mistyped_number_and_a_column_of_notes_are_named(run):
    runs = pd.MultiIndex.from_product([[40, 60, 85], list("abcdefgh")], names=["heat", "base"])
    runs = runs.to_frame(index=False).assign(y=TABLE[:8, :3].T.ravel())
    runs.loc[20, "heat"] = 850
    runs.to_csv("a.csv", index=False)
    assert "line 22, column 'heat': '850' is in no other" in run("fill a.csv --value y -o b.csv")[2]
    runs.assign(notes=["cloudy"] + [""] * 23).to_csv("a.csv", index=False)
    assert "as in --factors 'heat,base'" in run("fill a.csv --value y -o c.csv")[2]


def test_compress_takes_a_percentage_and_gives_the_miss_in_the_unit_of_the_data(run):
    data = 290 + cube().to_numpy() / 100 + np.random.default_rng(0).normal(0, 0.1, (12, 10, 8))
    np.savez("a.npz", t=data, other=TABLE)
    assert "t of shape (12, 10, 8); other of shape (12, 4)" in run("info a.npz")[1]
    out = run("compress a.npz --name t --tol 0.1% -o b.npz")[1]
    miss = np.sqrt(np.mean((load("b.npz").to_array() - data) ** 2))
    assert miss < 0.29 * 1.5
    assert float(out.split(", or ")[1].split()[0]) == pytest.approx(miss, rel=0.3)


@pytest.mark.filterwarnings("ignore::cross_sklearn.CrossWarning")
def test_the_error_estimate_of_a_fit_worse_than_zero_passes_one():
    noise = np.random.default_rng(0).normal(size=(60, 40, 48))
    sampler = CrossSampler(12, strategy="uniform", random_state=0)
    model = CrossTensorCompleter(3).fit(sampler.fit_transform(noise))
    error = np.linalg.norm(model.reconstruct() - noise) / np.linalg.norm(noise)
    assert error > 1.2 and model.error_estimate_ == pytest.approx(error, rel=0.15)
