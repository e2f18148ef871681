"""The CF conventions: what netCDF4 masks is a gap, and what is written reads back the same."""

import json

import numpy as np
import pytest
from helpers import everywhere, seeded

from cross_sklearn import as_source, fill

netcdf, xarray, hypothesis, st = map(
    pytest.importorskip, ["netCDF4", "xarray", "hypothesis", "hypothesis.strategies"]
)
pytestmark = [
    pytest.mark.usefixtures("folder"),
    pytest.mark.filterwarnings("ignore:.*multiple fill values"),
]

DIMS = ("t", "y", "x")
TRUTH = 270 + np.einsum("i,j,k", *(np.linspace(1, 3, p) for p in (5, 6, 7)))
GAPS = np.random.default_rng(0).random(TRUTH.shape) < 0.2
GAPS[-1, -1, -1] = True  # the highest value, which then passes every range of the known ones


def write(path, stored, kind="NETCDF4", **attrs):
    with netcdf.Dataset(path, "w", format=kind) as file:
        for dim, length in zip(DIMS, stored.shape, strict=True):
            file.createDimension(dim, length)
        variable = file.createVariable(
            "v", stored.dtype, DIMS, fill_value=attrs.pop("_FillValue", None)
        )
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        variable[:] = stored


def by_netcdf4(path, name="v"):
    with netcdf.Dataset(path) as file:
        values = file[name][:]
    assert not np.isnan(values.filled(0)).any()  # or a gap would not be masked
    return values.astype(float).filled(np.nan)


def whole(obj):
    return as_source(obj).entries(everywhere(TRUTH.shape)).reshape(TRUTH.shape)


@st.composite
def encodings(draw):
    """Return stored numbers with their attributes, and the size of one step."""
    kind = np.dtype(draw(st.sampled_from(["i1", "u1", "i2", "u2", "i4", "f4", "f8"])))
    marks = ["_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"]
    mark = draw(st.sampled_from(marks + ["default"] * (kind.itemsize > 1)))
    attrs, numbers, step, beyond, known = {}, TRUTH, 1e-4, (-999, 9999), TRUTH[~GAPS]
    if kind.kind != "f":
        info, real = np.iinfo(kind), draw(st.sampled_from([np.float32, np.float64]))
        low, high = max(info.min, -(2**15)) + 4, min(info.max, 2**16) - 4
        step = np.ptp(known) / (high - low) * draw(st.sampled_from([1, 1.1, 3]))
        scale = real(step * draw(st.sampled_from([1, -1])))
        offset = real((known.min() + known.max()) / 2 - scale * (low + high) / 2)
        numbers, beyond = np.rint((TRUTH - offset) / scale), (info.min, info.max)
        attrs = {"scale_factor": scale, "add_offset": offset}
    ends = np.array([numbers[~GAPS].min(), numbers[~GAPS].max()]).astype(kind)
    gap = beyond[mark == "valid_max" or (kind.kind == "u" and mark != "valid_min")]
    gap = netcdf.default_fillvals[kind.str[1:]] if mark == "default" else gap
    given = {"valid_range": ends, "valid_min": ends[0], "valid_max": ends[1]}
    attrs |= {} if mark == "default" else {mark: given.get(mark, kind.type(gap))}
    stored = np.where(GAPS, gap, numbers).astype(kind)
    if kind.kind == "u" and mark != "default" and draw(st.booleans()):
        signed = f"i{kind.itemsize}"
        attrs |= {mark: attrs[mark].view(signed), "_Unsigned": "true"}
        stored = stored.view(signed)
    return stored, attrs, step


@seeded(60)
@hypothesis.given(encoding=encodings(), classic=st.booleans())
def test_any_encoding_reads_as_in_netcdf4(encoding, classic):
    stored, attrs, _ = encoding
    write(
        "a.nc",
        stored,
        "NETCDF3_CLASSIC" if classic and stored.dtype.kind != "u" else "NETCDF4",
        **attrs,
    )
    given = by_netcdf4("a.nc")
    np.testing.assert_array_equal(np.isnan(given), GAPS)
    for obj in ("a.nc", xarray.load_dataarray("a.nc")):
        np.testing.assert_allclose(whole(obj), given, rtol=1e-6)
    raw = whole(xarray.load_dataarray("a.nc", mask_and_scale=False))
    np.testing.assert_allclose(
        raw * attrs.get("scale_factor", 1) + attrs.get("add_offset", 0), given, rtol=1e-6
    )


@seeded(8)
@hypothesis.given(encoding=encodings())
@pytest.mark.filterwarnings("ignore::cross_sklearn.CrossWarning")
def test_any_encoding_comes_back(run, encoding):
    stored, attrs, step = encoding
    write("a.nc", stored, **attrs)
    decoded, raw = (xarray.load_dataarray("a.nc", mask_and_scale=flag) for flag in (True, False))
    filled, std = fill(decoded, return_std=True)
    assert np.abs(filled - TRUTH).max() < 0.01 + 3 * step
    for array in (filled, std):
        array.to_netcdf("b.nc")
        np.testing.assert_array_equal(by_netcdf4("b.nc", array.name), array)
    fill(raw, bounds=(None, None)).to_netcdf("b.nc")  # its stored numbers may all be positive
    np.testing.assert_allclose(by_netcdf4("b.nc"), filled, atol=0.01 + 3 * step)

    assert (
        run("fill a.nc -o b.nc --force")[0]
        == run("fill a.nc -o c.nc --force --dtype original")[0]
        == 0
    )
    np.testing.assert_allclose(by_netcdf4("b.nc"), filled, rtol=1e-6)
    np.testing.assert_allclose(by_netcdf4("c.nc"), filled, rtol=1e-6, atol=step)
    with netcdf.Dataset("c.nc") as file:
        assert file["v"].dtype.itemsize == stored.dtype.itemsize


def shorts(**attrs):
    stored = np.where(GAPS, -32768, np.rint(100 * (TRUTH - 280))).astype("i2")
    write(
        "a.nc", stored, **{"_FillValue": -32768, "scale_factor": 0.01, "add_offset": 280.0} | attrs
    )


def test_error_bars_are_a_quantity_of_their_own(run):
    shorts(units="K", standard_name="air_temperature", valid_min=np.int16(-1000), comment="warm")
    assert run("fill a.nc -o b.nc --std s.nc")[0] == 0
    for std in (
        xarray.load_dataarray("s.nc"),
        fill(xarray.load_dataarray("a.nc"), return_std=True)[1],
    ):
        assert (std.name, set(std.attrs)) == ("v_std", {"units", "long_name", "standard_name"})
        assert std.standard_name == "air_temperature standard_error"
        assert 0 < std.min() <= std.max() < 0.1


def test_a_range_that_holds_is_kept_in_the_new_units():
    shorts(valid_range=np.int16([-2000, 3000]), actual_range=[271, 280.0])
    filled = fill(xarray.load_dataarray("a.nc"))
    assert filled.valid_range.tolist() == [260, 310]
    assert filled.actual_range.tolist() == [filled.min(), filled.max()]


def test_a_lazy_array_has_the_same_gaps_and_vouches_for_no_range():
    pytest.importorskip("dask.array")
    write("a.nc", np.where(GAPS, -999, TRUTH), valid_range=[200, 290.0])
    with xarray.open_dataarray("a.nc", chunks={"t": 2}) as array:
        filled = fill(array)
        assert (filled.chunks, filled.attrs) == (array.chunks, {})
        np.testing.assert_allclose(filled, TRUTH, atol=1e-4)


@pytest.mark.parametrize("ends", [[185.16, 331.16], [150, 350]])
def test_a_range_of_the_unpacked_values_masks_nothing(run, ends):
    shorts(valid_range=np.float32(ends))
    assert run("fill a.nc -o b.nc --dtype original")[0] == 0
    np.testing.assert_allclose(by_netcdf4("b.nc"), TRUTH, atol=0.05)


def test_a_range_from_before_some_arithmetic_is_not_applied():
    celsius = xarray.DataArray(np.where(GAPS, np.nan, TRUTH - 273), attrs={"valid_min": 200.0})
    filled = fill(celsius)
    np.testing.assert_allclose(filled, TRUTH - 273, atol=1e-6)
    assert filled.valid_min == filled.min()


def test_an_estimate_does_not_meet_the_fill_value(run):
    rain = np.where(GAPS, 0, TRUTH - 272).clip(0).astype("f4")
    write("a.nc", rain, _FillValue=0)
    assert run("fill a.nc -o b.nc --dtype original --bounds :0")[0] == 0
    assert (by_netcdf4("b.nc")[GAPS] <= 0).all()


def test_a_shifted_packing_keeps_the_known_values_exact(run):
    offset = round(TRUTH[~GAPS].max() - 327.67, 2)
    stored = np.where(GAPS, -32768, np.rint(100 * (TRUTH - offset))).astype("i2")
    write("a.nc", stored, _FillValue=-32768, scale_factor=0.01, add_offset=offset)
    assert "set anew" in run("fill a.nc -o b.nc --dtype original")[2]
    np.testing.assert_allclose(by_netcdf4("b.nc")[~GAPS], by_netcdf4("a.nc")[~GAPS], atol=1e-9)
    np.testing.assert_allclose(by_netcdf4("b.nc"), TRUTH, atol=0.05)


def test_plain_integers_are_cut_with_a_note(run):
    counts = (TRUTH - 270) * 254 / (TRUTH[~GAPS].max() - 270)
    write("a.nc", np.where(GAPS, 0, np.rint(counts)).astype("u1"), _FillValue=0)
    assert "cut to the range of uint8" in run("fill a.nc -o b.nc --dtype original")[2]
    assert by_netcdf4("b.nc")[-1, -1, -1] == 255


def test_a_gap_that_stays_is_one_in_every_type(run):
    stored = np.rint(10 * TRUTH).astype("i2")
    stored[1:4, 0, 0] = netcdf.default_fillvals["i2"]
    write("a.nc", stored)
    for flags in ("", "--dtype original"):
        assert run(f"fill a.nc -o b.nc --force --max-gap 2 {flags}")[0] == 0
        assert np.argwhere(np.isnan(by_netcdf4("b.nc"))).tolist() == [[k, 0, 0] for k in (1, 2, 3)]
    assert "the type is float32" in run("fill a.nc -o b.npy --max-gap 2 --dtype original")[2]
    assert np.isnan(np.load("b.npy")).sum() == 3


def test_a_value_that_is_netcdfs_default_fill_stays_a_value(run):
    np.save("a.npy", np.linspace(1, 65535, 12).reshape(3, 4).astype("u2"))
    assert run("fill a.npy -o b.nc --dtype original")[0] == 0
    np.testing.assert_array_equal(by_netcdf4("b.nc", "data"), np.load("a.npy"))


def test_an_open_file_is_filled():
    shorts()
    with netcdf.Dataset("a.nc") as file:
        np.testing.assert_allclose(fill(file), TRUTH, atol=0.05)


def test_a_classic_file_keeps_its_attributes(run):
    write(
        "a.nc",
        np.where(GAPS, -999, TRUTH),
        "NETCDF3_CLASSIC",
        valid_range=[200, 350.0],
        levels=[1, 2],
    )
    assert run("fill a.nc -o b.nc")[0] == 0
    with netcdf.Dataset("b.nc") as file:
        assert (file["v"].valid_range.tolist(), file["v"].levels.tolist()) == ([200, 350], [1, 2])
    np.testing.assert_allclose(by_netcdf4("b.nc"), TRUTH, atol=1e-4)


def test_a_description_is_strict_json_and_keeps_what_is_not_finite(run):
    xarray.DataArray(TRUTH, {"t": np.arange(5.0)}, DIMS, "v", {"top": np.inf}).to_netcdf("a.nc")
    assert run("compress a.nc --budget 100%")[0] == run("expand a.npz -o b.nc")[0] == 0
    json.loads(np.load("a.npz")["description"].tobytes(), parse_constant=pytest.fail)
    assert xarray.load_dataarray("b.nc").top == np.inf
