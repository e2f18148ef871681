"""Files give what their own libraries give, and results come back in kind."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from helpers import DATA, error, everywhere, low_rank, noisy, sea
from scipy.spatial import KDTree

from cross_sklearn import FunctionTensor, as_source, compress, load, save
from cross_sklearn.metrics import relative_error

h5py, nibabel, netcdf, tifffile, xarray, zarr, pd, da = map(
    pytest.importorskip,
    ["h5py", "nibabel", "netCDF4", "tifffile", "xarray", "zarr", "pandas", "dask.array"],
)
pytestmark = [
    pytest.mark.usefixtures("folder"),
    pytest.mark.filterwarnings("ignore:Consolidated metadata"),
]

CUBE = (low_rank((7, 8, 9), 2) + 20).astype("f4")
MASKED = np.ma.masked_greater((10 * CUBE).astype("i2"), 215)
GAPPY = MASKED.astype(float).filled(np.nan)
DIMS = ("time", "y", "x")


def whole(obj, name=None):
    source = as_source(obj, name=name)
    assert relative_error(source, source) == 0
    return source.entries(everywhere(source.shape)).reshape(source.shape)


def same(obj, expected, name=None):
    np.testing.assert_allclose(whole(obj, name), expected, rtol=1e-6)


def dataset(values):
    times = pd.date_range("2020-01-01", periods=len(values), freq="MS")
    coords = {"time": times, "y": ("y", np.arange(values.shape[1]) / 4, {"units": "degrees_north"})}
    return xarray.Dataset({"sst": (DIMS, values, {"units": "K"})}, coords, {"title": "A sea"})


PACKED = {"dtype": "i2", "scale_factor": 0.1, "add_offset": 3.0, "_FillValue": -99}


@pytest.mark.parametrize("encoding", [PACKED, {"dtype": "f4", "_FillValue": -1e30}], ids=["i", "f"])
def test_packed_values(encoding):
    data, options = dataset(GAPPY / 10), {"encoding": {"sst": encoding}}
    data.to_zarr("2.zarr", zarr_format=2, **options)
    data.to_zarr("3.zarr", zarr_format=3, **options)
    data.to_netcdf("classic.nc", format="NETCDF3_CLASSIC", **options)
    data.to_netcdf("group.nc", group="a/b", **options)
    data.to_netcdf("4.h5", engine="netcdf4", **options)
    for path in ("2.zarr", "3.zarr", "3.zarr/sst", "classic.nc", "group.nc", "4.h5"):
        same(path, GAPPY / 10)
    with netcdf.Dataset("classic.nc") as file:
        same(file, GAPPY / 10)
    with h5py.File("4.h5") as file:
        same(file, GAPPY / 10)
    for version in "23":
        same(zarr.open_array(f"{version}.zarr/sst", mode="r"), GAPPY / 10)


def test_a_fill_value_of_a_wider_type():
    with h5py.File("a.h5", "w") as file:
        file["a"] = np.nan_to_num(GAPPY, nan=-999.9).astype("f4")
        file["a"].attrs["missing_value"] = [-999.9]
    same("a.h5", GAPPY)


def test_masks_survive():
    chunks = [da.from_array(p if p.mask.any() else p.data, asarray=False) for p in MASKED[:, None]]
    chunks += [da.from_array(MASKED.data[:0]), da.from_array(MASKED.data[:1])]
    same(da.concatenate(chunks), np.concatenate([GAPPY, MASKED.data[:1]]))
    same(list(MASKED), GAPPY)
    same(pd.DataFrame(GAPPY[0]).astype("Int64"), GAPPY[0])
    same(xarray.Variable(DIMS, GAPPY), GAPPY)


def write_all():
    for name in ("a.nii.gz", "a.nii", "a.mgz", "a.hdr"):
        nibabel.save(nibabel.Nifti1Image(CUBE, np.eye(4)), name)
    tifffile.imwrite("a.tif", CUBE, photometric="minisblack")
    tifffile.imwrite("packed.tif", CUBE, photometric="minisblack", compression="zlib")
    for page in CUBE:
        tifffile.imwrite("pages.tif", page, append=True)
    np.savez_compressed("a.npz", cube=CUBE, axis=np.arange(7))
    zarr.create_array("a.zarr", data=CUBE, chunks=(3, 3, 3))
    dataset(CUBE).to_netcdf("a.nc")
    with h5py.File("a.h5", "w") as file:
        file["cube"] = CUBE
    return sorted(os.listdir())


def test_every_ending_outlasts_a_change_of_folder():
    sources = [*map(as_source, write_all()), as_source(zarr.open_array("a.zarr"))]
    os.mkdir("elsewhere")
    os.chdir("elsewhere")
    for source in sources:
        same(source, CUBE)


def test_open_files_and_groups():
    write_all()
    zarr.open_group("g.zarr").create_array("deep/cube", data=CUBE)
    with (
        h5py.File("a.h5") as first,
        np.load("a.npz") as second,
        tifffile.TiffFile("a.tif") as third,
    ):
        for holder in (first, second, third, zarr.open_group("g.zarr")):
            same(holder, CUBE)


def test_a_source_leaves_its_file_unlocked():
    write_all()
    sources = [as_source("a.h5"), as_source("a.nc")]
    assert [source.entries([[1, 2, 3]])[0] for source in sources] == [CUBE[1, 2, 3]] * 2
    with h5py.File("a.h5", "r+") as first, netcdf.Dataset("a.nc", "a") as second:
        first["result"], second.note = CUBE[0], "done"
    for source in sources:
        same(source, CUBE)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_the_error_against_a_scan_of_many_slabs(name, monkeypatch):
    monkeypatch.setattr("cross_sklearn._io.sources.base.SLAB_SIZE", 100)
    write_all()
    assert (
        relative_error(CUBE, name)
        == relative_error(name, CUBE)
        == relative_error("a.zarr", name)
        == 0
    )


def test_hdf5_links():
    write_all()
    with h5py.File("b.h5", "w") as file:
        file["small"], file["loop"] = CUBE[0], h5py.SoftLink("/")
        file["alias"] = h5py.SoftLink("/small")
    same("b.h5", CUBE[0])
    with h5py.File("b.h5", "a") as file:
        file["far"] = h5py.ExternalLink("a.h5", "/cube")
    same("b.h5", CUBE, "far")
    os.remove("a.h5")
    with pytest.raises(ValueError, match=r"'far' \(a broken link\)"):
        as_source("b.h5")


def test_matlab_structs_and_cells():
    cell = np.array(["text", None], dtype=object)
    cell[1] = CUBE + 1
    sparse = scipy.sparse.eye_array(4).tocsc()
    scipy.io.savemat("a.mat", {"X": {"data": CUBE, "more": {"c": cell}}, "m": CUBE[0], "S": sparse})
    same("a.mat", CUBE, "X.data")
    same("a.mat", CUBE + 1, "X.more.c{2}")
    for name, message in ((None, r"X\.data"), ("S", "sparse")):
        with pytest.raises(ValueError, match=message):
            as_source("a.mat", name=name)


def test_a_missing_filter_is_named():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", (4, 4), "f4", compression=32999, allow_unknown_filter=True)
    with pytest.raises(ValueError, match=r"a\.h5.*filter 32999"):
        as_source("a.h5")


def test_a_chunked_file_is_decoded_once(monkeypatch):
    tensor, passes = noisy((40, 40, 40))[0], []
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", data=tensor, chunks=(10, 10, 10), compression="gzip")
    read = h5py.Dataset.__getitem__
    monkeypatch.setattr(
        h5py.Dataset, "__getitem__", lambda *a: passes.append(read(*a)) or passes[-1]
    )
    compress("a.h5", 0.05, random_state=0)
    assert sum(block.size for block in passes) == tensor.size


def corner_sum(rows):
    if rows[0, 0] == 5:
        raise RuntimeError("diverged")
    Path(f"done-{rows[0, 0]}").touch()
    return rows.sum(axis=1)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
def test_a_failing_worker_loses_no_finished_batch(backend):
    source = FunctionTensor(corner_sum, (12, 4), batch_size=4, n_jobs=2, cache="c")
    with joblib.parallel_config(backend=backend), pytest.raises(RuntimeError, match="diverged"):
        source.entries(everywhere(source.shape))
    done = [[int(path.name[5:]), 3] for path in Path().glob("done-*")]
    assert len(done) >= 5
    assert FunctionTensor(pytest.fail, (12, 4), cache="c", check_cache=False).entries(
        done
    ).tolist() == list(map(sum, done))


def test_many_start_one_cache_at_once():
    def start(k, path):
        source = FunctionTensor(lambda rows: rows.sum(axis=1), (9, 9), cache=path)
        return source.entries([[k, 1]]), source._seed

    for path in map(str, range(10)):
        found = joblib.Parallel(4, backend="threading")(
            joblib.delayed(start)(k, path) for k in range(4)
        )
        assert len({seed for _, seed in found}) == 1
        rows = [[k, 1] for k in range(4)]
        assert FunctionTensor(pytest.fail, (9, 9), cache=path, check_cache=False).entries(
            rows
        ).tolist() == [
            1,
            2,
            3,
            4,
        ]


def test_saving_keeps_links_and_modes(folder, monkeypatch):
    monkeypatch.setenv("HOME", str(folder))
    Path("real.npz").touch(0o600)
    Path("link.npz").symlink_to("real.npz")
    save("~/link.npz", load(DATA / "v1_tucker.npz"))
    assert (Path("link.npz").is_symlink(), os.stat("real.npz").st_mode & 0o777) == (True, 0o600)
    assert load("real.npz").shape == (4, 5, 6)


def test_a_full_disk_is_named_with_the_users_path(monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device", "scratch")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"Cannot write mine\.npz: No space"):
        save("mine.npz", load(DATA / "v1_tucker.npz"))
    assert os.listdir() == []


@pytest.mark.parametrize("version", [2, 3])
def test_force_spares_a_zarr_group(run, version):
    zarr.open_group("study.zarr", zarr_format=version).create_array("raw", data=CUBE)
    status, _, err = run("expand -o study.zarr --force", DATA / "v1_tucker.npz")
    assert (status, "Zarr group" in err) == (1, True)
    same("study.zarr", CUBE)


def test_a_plain_npz_is_not_overwritten_by_its_result(run):
    np.savez("a.npz", cube=CUBE)
    assert run("compress a.npz --budget 100% --force")[0] == 0
    same("a.npz", CUBE)
    assert error(load("a_compressed.npz"), CUBE) < 1e-6


def scan():
    a, b, c = np.ix_(*[np.linspace(-1, 1, 40)] * 3)
    return (250 * np.clip(1 - (a + b / 3) ** 2 - b**2 - (c - a * b) ** 2, 0, 1) ** 0.5).astype("u1")


def test_a_size_is_met_and_the_estimate_is_that_of_the_file(run):
    image = nibabel.Nifti1Image(scan(), np.diag([2, 2, 3, 1]))
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"a note"))
    nibabel.save(image, "a.nii.gz")
    errors = []
    for size in (4000, 9000):
        status, out, _ = run(f"compress a.nii.gz --size {size / 1000}kB --force")
        assert status == 0
        assert 0.9 * size < os.path.getsize("a.npz") <= size
        errors.append(error(load("a.npz"), scan()))
        assert float(out.split("estimate ")[1].split(",")[0]) == pytest.approx(errors[-1], rel=0.02)
    assert errors[1] < 0.6 * errors[0]
    assert run("expand a.npz -o b.nii.gz --dtype original")[0] == 0
    back = nibabel.load("b.nii.gz")
    assert (back.get_data_dtype(), back.header.extensions[0].content) == ("u1", b"a note")
    assert error(back.get_fdata(), scan()) < errors[1]
    assert "least that would do" in run("compress a.nii.gz --size 300B --force")[2]
    assert "larger than the input" in run("compress a.nii.gz --budget 100% --force")[2]


def test_rounding_spares_the_signal_under_the_noise(run):
    tensor, truth = noisy((60, 60, 60))
    np.save("a.npy", tensor)
    assert run("compress a.npy --budget 20%")[0] == 0
    exact = compress(tensor, 0.2, random_state=0).tensor
    assert error(load("a.npz"), truth) < 1.05 * error(exact, truth)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("budget", ["2%", "10%", "100% --size 9kB"])
def test_an_atlas_is_named(run, budget, seed):
    centres = np.random.default_rng(0).uniform(0, 40, (30, 3))
    np.save("atlas.npy", KDTree(centres).query(everywhere((40,) * 3))[1].reshape((40,) * 3))
    np.save("scan.npy", scan() + np.random.default_rng(0).integers(5, size=(40,) * 3))
    err = run(f"compress atlas.npy scan.npy --budget {budget} --seed {seed}")[2]
    assert ("atlas.npy: it holds classes" in err, "scan.npy: it holds" in err) == (
        True,
        False,
    )


def test_netcdf_comes_back_in_kind(run):
    observed, truth, _ = sea()
    observed[3:6, 4:9, 10:16] = np.nan
    packing = {"sst": PACKED | {"scale_factor": 0.01, "add_offset": 290.0, "_FillValue": -32000}}
    dataset(observed).to_netcdf("a.nc", encoding=packing)
    given = xarray.load_dataset("a.nc")
    assert (
        run("fill a.nc -o filled.nc --std std.nc")[0] == run("compress a.nc --budget 100%")[0] == 0
    )
    assert xarray.load_dataset("filled.nc").where(given.notnull()).identical(given)
    assert float(xarray.load_dataset("std.nc").sst_std.mean()) == pytest.approx(0.1, rel=0.2)
    assert run("expand a.npz -o b.nc --dtype original")[0] == 0
    for name in ("filled.nc", "b.nc"):
        back = xarray.load_dataset(name)
        assert back.copy(data={"sst": observed}).identical(dataset(observed))
        assert np.abs(back.sst.values - truth).max() < 0.5
    assert back.sst.encoding["dtype"] == "i2"


def test_a_tiff_comes_back_in_kind(run):
    notes = {"axes": "ZYX", "spacing": 2.5, "unit": "um"}
    tifffile.imwrite("a.tif", scan(), imagej=True, resolution=(4, 4), metadata=notes)
    assert (
        run("compress a.tif --tol 0.05")[0] == run("expand a.npz -o b.tif --dtype original")[0] == 0
    )
    with tifffile.TiffFile("b.tif") as file:
        assert (file.imagej_metadata["spacing"], file.pages[0].resolution) == (2.5, (4, 4))
        assert (file.series[0].axes, file.series[0].dtype) == ("ZYX", "u1")
        assert error(file.asarray().astype(float), scan()) < 0.07


def test_a_rounded_version_2_file_expands(run):
    assert run("expand -o b.nc --dtype original", DATA / "v2_rounded.npz")[0] == 0
    back = xarray.load_dataarray("b.nc")
    assert (back.name, back.dims, back.x.values[1], back.units) == ("v", ("x", "y", "z"), 0.5, "K")
    truth = np.einsum("i,j,k", *(np.arange(1, n) for n in (9, 10, 11)))
    assert (back.dtype, error(back.values, truth) < 0.01) == ("i2", True)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "cross_sklearn", "compress", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert ("--size" in done.stdout, "argparse" in done.stderr, "numpy" in done.stderr) == (
        True,
        True,
        False,
    )
