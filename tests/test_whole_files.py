"""A Dataset or a file comes back whole, and what a format cannot hold is named."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
from helpers import with_gaps

from cross_sklearn import CrossWarning, TuckerTensor, fill, save

h5py, netcdf, nibabel, tifffile, xarray, zarr, pd = map(
    pytest.importorskip, ["h5py", "netCDF4", "nibabel", "tifffile", "xarray", "zarr", "pandas"]
)
pytestmark = [
    pytest.mark.usefixtures("folder"),
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),
]

DIMS = ("time", "y", "x")
TRUTH = np.einsum("i,j,k", *(np.linspace(1, 2, p) for p in (6, 7, 8)))
CLOUDY = with_gaps(TRUTH, 0.2)
LAND = np.add.outer(np.arange(7), np.arange(8)) < 3


def sea():
    """Two quantities with clouds and land, and all that may come with them."""
    cloudy, place = np.where(LAND, np.nan, CLOUDY), {"grid_mapping": "crs", "units": "1"}
    flags = {"flag_values": np.int8([0, 1]), "flag_meanings": "sea land"}
    return xarray.Dataset(
        {
            "heat": (DIMS, cloudy, place | {"ancillary_variables": "heat_error"}),
            "salt": (DIMS[::-1], 30 * cloudy.T, place | {"cell_measures": "area: area"}),
            "heat_error": (DIMS, cloudy / 9),
            "area": (DIMS[1:], np.ones((7, 8))),
            "mask": (DIMS[1:], LAND.astype("i1"), flags),
            "count": (DIMS[1:], 2 * LAND + 1),
            "ship": ("time", np.array(["Åse", "Ida", "Fram", "Gjøa", "Maud", "Vega"], object)),
            "ok": ("time", np.arange(6) > 2),
            "y_ends": (("y", "end"), np.arange(14.0).reshape(7, 2)),
            "crs": ((), 0, {"grid_mapping_name": "latitude_longitude"}),
        },
        {
            "time": pd.date_range("2020-01-01", periods=6),
            "y": ("y", np.arange(7.0), {"bounds": "y_ends"}),
            "depth": ((), 0.5),
        },
        {"title": "A sea"},
    )


def expected():
    data, truth = sea(), np.where(LAND, np.nan, TRUTH)
    return data.assign(heat=data.heat.copy(data=truth), salt=data.salt.copy(data=30 * truth.T))


def assert_same(found, wanted):
    for name in {"heat", "salt"} & set(wanted):
        xarray.testing.assert_allclose(found[name], wanted[name], atol=1e-5)
        found = found.assign({name: found[name].copy(data=wanted[name].values)})
    xarray.testing.assert_identical(found, wanted)


def load(path):
    with xarray.open_dataset(path, engine="zarr" if path.endswith("zarr") else None) as data:
        return data.load()


def store(data, path, **options):
    (data.to_zarr if path.endswith("zarr") else data.to_netcdf)(path, **options)


@pytest.mark.parametrize("form", ["labelled", "plain", "dataset", "lazy"])
def test_a_dataset_comes_back(form):
    data = sea().chunk(time=3) if form == "lazy" else sea()
    water = data.mask == 0
    where = {"plain": ~LAND, "dataset": xarray.Dataset(dict.fromkeys(data, water))}.get(form, water)
    filled, std = fill(data, where=where, return_std=True)
    assert_same(filled.compute(), expected())
    assert data.compute().identical(sea())
    assert set(std) == {"heat", "salt", "area", "ship", "ok", "y_ends", "crs"}
    assert (std.salt.isnull() == data.mask).all() and std.salt.max() < 1e-3


def test_each_variable_has_its_own_bounds_and_warnings():
    data = xarray.Dataset(
        {k: (DIMS, v) for k, v in {"a": CLOUDY, "b": CLOUDY, "c": CLOUDY * np.nan}.items()}
    )
    with pytest.warns(CrossWarning) as caught:
        filled = fill(data, bounds={"b": (None, 2)})
    assert [str(w.message)[:13] for w in caught] == ["Variable 'b':", "Variable 'c':"]
    gaps = np.isnan(CLOUDY)
    assert (filled.a.values[gaps].max() > 2, filled.b.values[gaps].max()) == (True, 2)
    with pytest.raises(ValueError, match=r"bounds names \['d'\]"):
        fill(data, bounds={"d": (0, 1)})


def test_a_mask_on_another_grid_is_refused(run):
    data = xarray.Dataset({"a": (DIMS, CLOUDY), "sea": (("row", "x"), ~LAND)})
    with pytest.raises(ValueError, match="name them alike"):
        fill(data, where=data.sea)
    data.to_netcdf("a.nc")
    assert "name them alike" in run("fill a.nc --where sea -o b.nc")[2]


def test_a_mask_for_each_time_also_serves_a_map_without_times(run):
    mask = np.stack([~LAND & (k == 2) for k in range(6)])
    data = xarray.Dataset({"a": (DIMS, CLOUDY), "b": (DIMS[1:], CLOUDY[0]), "m": (DIMS, mask)})
    data.to_netcdf("a.nc")
    assert run("fill a.nc --where m -o b.nc")[0] == 0
    for filled in (fill(data, where=data.m), load("b.nc")):
        np.testing.assert_array_equal(filled.a.isnull(), np.isnan(CLOUDY) & ~mask)
        np.testing.assert_array_equal(filled.b.isnull(), np.isnan(CLOUDY[0]) & LAND)


def test_a_station_has_only_series(run):
    days, wave = pd.date_range("2020-01-01", periods=60), np.sin(np.arange(60) / 6)
    wave += np.random.default_rng(0).normal(0, 0.01, 60)
    truth = xarray.Dataset({"a": ("t", wave), "b": ("t", 3 - wave), "height": 2}, {"t": days})
    data = truth.assign(a=truth.a.where(days.day != 9), b=truth.b.where(days.day != 20))
    data.to_netcdf("a.nc")
    assert run("fill a.nc -o b.nc")[0] == 0
    for filled in (fill(data), load("b.nc")):
        xarray.testing.assert_allclose(filled, truth, atol=0.05)


@pytest.mark.parametrize("output", ["b.nc", "b.zarr"])
@pytest.mark.parametrize(
    ("path", "options"),
    [
        ("a.nc", {}),
        ("a.nc", {"format": "NETCDF3_CLASSIC"}),
        ("a.h5", {"engine": "netcdf4"}),
        ("a.zarr", {"zarr_format": 2}),
        ("a.zarr", {"zarr_format": 3}),
    ],
)
def test_a_file_comes_back(run, path, options, output):
    store(sea(), path, **options)
    for flags in ("--where mask=0", f"--where mask=sea --force --std s{output}"):
        status, out, err = run(f"fill {path} -o {output} {flags}")
        assert (status, err, "salt, shape (8, 7, 6)" in out) == (0, "", True)
        assert_same(load(output), expected())
    std = load(f"s{output}")
    assert set(std) == {"heat_std", "salt_std", "crs", "area", "y_ends"}
    assert std.coords.to_dataset().identical(sea().coords.to_dataset())


def test_named_variables_bring_those_that_they_name(run):
    sea().to_netcdf("a.nc")
    assert run("fill a.nc --name heat --where mask=0 -o b.nc")[0] == 0
    assert_same(load("b.nc"), expected()[["heat", "heat_error", "crs", "y_ends"]])
    assert run("fill a.nc --name heat --name salt --where mask=0 -o c.nc")[0] == 0
    assert set(load("c.nc")) == {"heat", "heat_error", "salt", "area", "crs", "y_ends"}


def test_places_that_were_never_observed_stay_empty_and_are_counted(run):
    sea().to_netcdf("a.nc")
    assert run("fill a.nc -o b.nc")[1].count("6 places that were never seen left empty") == 2
    assert (load("b.nc").heat.isnull() == sea().mask).all()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o b.nc --where coast", "no such numeric array"),
        ("-o b.nc --where mask=7", "nothing would be filled"),
        ("-o b.nc --where mask=ice", "one of sea, land"),
        ("-o b.nc --where mask=", "no mask"),
        ("-o b.npy", "Choose one with --name"),
        ("-o b.nc --std s.tif", "in place of s.tif"),
        ("-o b.nc --bounds rain=0:", "'rain'"),
    ],
)
def test_a_wrong_flag_writes_nothing(run, flags, message):
    sea().to_netcdf("a.nc")
    status, _, err = run(f"fill a.nc {flags}")
    assert (status > 0, message in err, [p.name for p in Path().iterdir()]) == (
        True,
        True,
        ["a.nc"],
    )


@pytest.mark.parametrize("command", ["fill a.nc", "expand a.npz"])
def test_compression_chunks_and_unlimited_axes_stay(run, command):
    options = {"zlib": True, "complevel": 7, "chunksizes": (2, 7, 4)}
    data = sea()[["heat", "crs", "y_ends", "heat_error"]]
    data.to_netcdf("a.nc", unlimited_dims=["time"], encoding={"heat": options})
    assert "heat_error would take as much room" in run("compress a.nc --budget 100%")[2]
    assert run(f"{command} -o b.nc")[0] == 0
    with netcdf.Dataset("b.nc") as file:
        heat = file["heat"]
        assert (heat.filters()["complevel"], heat.chunking()) == (7, [2, 7, 4])
        assert file.dimensions["time"].isunlimited()
        assert getattr(heat, "ancillary_variables", "heat") in file.variables


def grouped(*groups):
    with netcdf.Dataset("a.nc", "w") as file:
        for dim, length in zip(DIMS, TRUTH.shape, strict=True):
            file.createDimension(dim, length)
            file.createVariable(dim, "f8", (dim,))[:] = 5 * np.arange(length)
        file["time"].setncatts({"units": "days since 2000-02-10", "calendar": "360_day"})
        file.createVariable("height", "f8")[...] = 2
        for name in groups:
            group = file.createGroup(name)
            group.source = name
            group.createVariable("v", "f8", DIMS)[:] = np.ma.masked_invalid(CLOUDY)
            group["v"].coordinates = "/height"


def test_a_lone_variable_leaves_its_group_with_the_coordinates_above(run):
    grouped("sea/top")
    assert run("fill a.nc -o b.nc --max-gap 100d")[0] == 0
    back = load("b.nc")
    assert (set(back.coords), back.source, back.time.values[4].day) == (
        {*DIMS, "height"},
        "sea/top",
        30,
    )
    np.testing.assert_allclose(back.v, TRUTH, atol=1e-6)


@pytest.mark.parametrize("output", ["b.nc", "b.zarr"])
@pytest.mark.parametrize("flags", ["", "--name sea/v --name air/low/v"])
def test_groups_stay(run, output, flags):
    grouped("sea", "air/low")
    assert run(f"fill a.nc -o {output} {flags}")[0] == 0
    with xarray.open_datatree(output, engine="zarr" if "zarr" in output else None) as tree:
        for name in ("sea", "air/low"):
            assert (tree[name].attrs["source"], float(tree[name]["v"].x[1])) == (name, 5)
            np.testing.assert_allclose(tree[name]["v"], TRUTH, atol=1e-6)


def test_netcdfs_own_types(run):
    grouped("sea", "air")
    with netcdf.Dataset("a.nc", "a") as file:
        kinds = file.createEnumType("u1", "kinds", {"sea": 0, "land": 1})
        file.createVariable("mask", kinds, DIMS[1:])[:] = LAND.astype("u1")
        pair = file.createCompoundType(np.dtype([("a", "f4"), ("b", "i4")]), "pair")
        file.createVariable("pairs", pair, ("x",))
        file.createDimension("none", None)
        file.createVariable("log", "f4", ("none",))
    status, _, err = run("fill a.nc -o b.nc --where mask=sea")
    assert (status, "pairs is left out" in err) == (0, True)
    with netcdf.Dataset("b.nc") as file:
        assert (file["mask"].flag_meanings, file["log"].shape) == ("sea land", (0,))
        np.testing.assert_array_equal(file["mask"][:], LAND)


def test_hdf5_with_scales_and_attributes_that_netcdf_forbids(run):
    with h5py.File("a.h5", "w") as file:
        data = file.create_dataset("scan/data", data=CLOUDY.astype(">f8"), compression="gzip")
        file["axes/t"] = np.arange(6.0)
        file["axes/t"].make_scale()
        data.dims[0].attach_scale(file["axes/t"])
        data.attrs.update(
            {"CLASS": np.bytes_("IMAGE"), "Rate (1/s)": np.array([3], ">i4"), "by": "Åse"}
        )
    status, _, err = run("fill a.h5 -o b.nc")
    back = load("b.nc")["data"]
    assert (status, "'CLASS' is now" in err, back.encoding["zlib"]) == (0, True, True)
    assert back.attrs == {"CLASS_": "IMAGE", "Rate (1_s)": 3, "by": "Åse"}
    assert (back.dims, back.t.values.tolist()) == (("t", "dim_1", "dim_2"), list(range(6)))


def test_hdf5_links_are_filled_and_labels_of_other_lengths_stay_apart(run):
    with h5py.File("a.h5", "w") as file:
        file["a"], file["b"], file["link"] = CLOUDY, CLOUDY[:4], h5py.SoftLink("/a")
        file["a"].dims[0].label = file["b"].dims[0].label = "t"
    assert run("fill a.h5 -o b.nc")[0] == 0
    back = load("b.nc")
    assert (back.a.dims[0], back.b.dims[0]) == ("t", "t_4")
    np.testing.assert_allclose(back.link, TRUTH, atol=1e-6)


@pytest.mark.parametrize("path", ["a.npz", "a.mat", "a.h5"])
def test_arrays_without_dimensions(run, path):
    arrays = {"a": CLOUDY, "b": CLOUDY[:4] * 2, "sea": (~LAND).astype("u1")}
    with h5py.File("a.h5", "w") as file:
        file.update(arrays)
    np.savez("a.npz", **arrays)
    scipy.io.savemat("a.mat", arrays | {"note": "calm"})
    status, _, err = run(f"fill {path} --where sea -o b.nc")
    back = load("b.nc")
    assert (status, "note" in err) == (0, path == "a.mat")
    np.testing.assert_allclose(back.b, 2 * np.where(LAND, CLOUDY, TRUTH)[:4], atol=1e-6)
    np.testing.assert_array_equal(back.sea, ~LAND)


@pytest.mark.parametrize("path", ["a.nc", "a.zarr"])
def test_names_as_coordinates_pass_through_compress(run, path):
    names = ["Zürich", "Köln", "Graz", "Lyon", "Cork", "Oslo"]
    labels = np.array([name.encode() for name in names] if path == "a.nc" else names)
    store(xarray.Dataset({"v": (DIMS, TRUTH)}, {"time": labels.astype(object)}), path)
    assert run(f"compress {path} --budget 100%")[0] == run("expand a.npz -o b.zarr")[0] == 0
    assert load("b.zarr").time.values.tolist() == names


@pytest.mark.parametrize("output", ["b.nc", "b.zarr"])
def test_a_saved_tensors_levels_become_coordinates(run, output):
    days = xarray.date_range("2000-02-29", periods=2, calendar="360_day", use_cftime=True)
    levels = {
        "day": days,
        "site": ["é", "b"],
        "at": pd.to_datetime([1, 10**9]),
        "n": [2**62, 2**62 + 1],
    }
    save("a.npz", tensor := TuckerTensor(np.ones((1,) * 4), [[[1], [2]]] * 4, levels))
    assert run(f"expand a.npz -o {output}")[0] == 0
    assert load(output)["data"].equals(tensor.to_xarray())


@pytest.mark.parametrize("version", [2, 3])
def test_a_result_joins_a_zarr_group_with_its_coordinates(run, version):
    sea()[["heat", "crs", "y_ends"]].to_netcdf("a.nc", encoding={"heat": {"_FillValue": -9.0}})
    xarray.Dataset({"raw": ("k", [1, 2])}, {"y": np.arange(1.0, 8)}).to_zarr(
        "s.zarr", zarr_format=version
    )
    status, _, err = run("fill a.nc -o s.zarr/heat.zarr --dtype original --max-gap 5")
    assert (status, "keeps its own y," in err) == (0, True)
    back = load("s.zarr")
    assert back.time.variable.equals(sea().time.variable) and back.raw.values.tolist() == [1, 2]
    np.testing.assert_allclose(back["heat.zarr"], expected().heat, atol=1e-5)
    assert run("fill a.nc -o s.zarr --force")[0] == 1 and "raw" in load("s.zarr")


def test_an_array_without_labels_stays_one_zarr_array(run):
    np.savez("a.npz", cube=CLOUDY, axis=np.arange(6))
    status, _, err = run("fill a.npz -o b.zarr")
    assert (status, "(axis)" in err) == (0, True)
    np.testing.assert_allclose(zarr.open_array("b.zarr")[:], TRUTH, atol=1e-6)


GEO = [(33550, "d", 3, (30, 30, 0), True), (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32633), True)]


@pytest.mark.parametrize("layout", ["contig", "separate"])
@pytest.mark.parametrize("command", ["fill a.tif", "expand a.npz"])
def test_a_geotiff_keeps_its_place_and_bands(run, layout, command):
    stored = np.nan_to_num(1000 * CLOUDY, nan=-1).astype("i2")
    options = {"photometric": "minisblack", "planarconfig": layout, "compression": "zlib"}
    tifffile.imwrite(
        "a.tif", stored, extratags=[*GEO, (42113, "s", 0, "-1", True)], metadata=None, **options
    )
    assert run("compress a.tif --budget 100%")[0] == 0
    assert run(f"{command} -o b.tif --dtype original")[::2] == (0, "")
    with tifffile.TiffFile("a.tif") as given, tifffile.TiffFile("b.tif") as file:
        (page,) = file.pages
        assert file.geotiff_metadata == given.geotiff_metadata
        assert (page.axes, page.nodata, page.compression) == (given.pages[0].axes, -1, 8)
        np.testing.assert_allclose(file.asarray(), 1000 * TRUTH, rtol=0.1)


def test_an_ome_tiff_keeps_its_sizes(run):
    notes = {
        "axes": "ZYX",
        "PhysicalSizeX": 0.2,
        "PhysicalSizeZ": 2.0,
        "Channel": {"Name": ["GFP"]},
    }
    tifffile.imwrite("a.ome.tif", CLOUDY.astype("f4"), metadata=notes)
    assert "OME metadata, but for" in run("fill a.ome.tif -o b.tif")[2]
    with tifffile.TiffFile("b.tif") as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert (pixels["PhysicalSizeZ"], pixels["SizeZ"], pixels["Channel"]["Name"]) == (2, 6, "GFP")


@pytest.mark.parametrize(
    ("line", "lost"),
    [
        ("a.nc --name salt -o b.npy", ["dimensions (x, y, time)", "crs", "title", "units"]),
        ("a.nii -o b.nc", ["voxel sizes"]),
        ("a.tif -o b.nii", ["place, scale"]),
    ],
)
def test_what_a_format_cannot_hold_is_named(run, line, lost):
    sea().to_netcdf("a.nc")
    nibabel.save(nibabel.Nifti1Image(CLOUDY, np.diag([2, 2, 3, 1])), "a.nii")
    tifffile.imwrite("a.tif", CLOUDY, extratags=GEO)
    status, _, err = run(f"fill {line}")
    assert (status, [word for word in lost if word not in err]) == (0, [])


def test_an_unforeseen_error_is_one_line(run, monkeypatch):
    sea().to_netcdf("a.nc")
    monkeypatch.setattr("cross_sklearn._io.formats.netcdf._write_variable", lambda *_: {}["key"])
    assert run("fill a.nc -o b.nc --where mask=0")[::2] == (
        1,
        "cross-sklearn: error: a.nc: KeyError: 'key'\n",
    )
