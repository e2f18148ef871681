"""Messages name things as the user does, and say what their figures are."""

import numpy as np
import pytest

from cross_sklearn import CrossImputer, CrossTensorCompleter, CrossWarning, compress, fill
from cross_sklearn._cli.common import describe_error_estimate
from cross_sklearn._cli.main import main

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


def test_a_file_is_named_by_its_coordinates(tmp_path, capsys):
    pytest.importorskip("netCDF4")
    data = cube()
    data.where(data["site"] != "c").to_netcdf(tmp_path / "a.nc")
    assert main(["fill", str(tmp_path / "a.nc"), "-o", str(tmp_path / "b.nc")]) == 0
    assert "no data at site 'c'," in capsys.readouterr().err


@pytest.mark.parametrize(
    ("error", "share"), [(0.255, "about 26%"), (1.04, "about 100%"), (3e-16, "under 0.01%")]
)
def test_an_error_estimate_says_what_it_means(error, share):
    assert describe_error_estimate(error, "yield").endswith(f"is {share} of a typical yield")
