"""Every kind of source gives the measurements of the array in memory."""

import gzip
from collections import Counter

import numpy as np
import pytest
import scipy.io
from helpers import measure, noisy

from cross_sklearn import CrossDesign, ProjectionSampler, as_source, compress

h5py, zarr, nibabel, dask_array, xarray = map(
    pytest.importorskip, ["h5py", "zarr", "nibabel", "dask.array", "xarray"]
)

TENSOR, _ = noisy((20, 23, 26))
CHUNKS = (7, 8, 9)


def write_hdf5(path, tensor=TENSOR, **settings):
    with h5py.File(path, "w") as file:
        file.create_dataset("scan/data", data=tensor, **settings)
        file["wavelengths"] = np.arange(5.0)


def write_matlab_73(path, chunks=CHUNKS):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("cube", data=TENSOR.T, chunks=chunks)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_nifti(path):
    nibabel.save(nibabel.Nifti1Image(TENSOR, np.eye(4)), path)


WRITERS = {
    "c.npy": lambda path: np.save(path, TENSOR),
    "f.npy": lambda path: np.save(path, np.asfortranarray(TENSOR, ">f8")),
    "a.nii": write_nifti,
    "a.nii.gz": write_nifti,
    "a.zarr": lambda path: zarr.create_array(str(path), data=TENSOR, chunks=CHUNKS),
    "v2.zarr": lambda path: zarr.create_array(str(path), data=TENSOR, zarr_format=2),
    "shards.zarr": lambda path: zarr.create_array(
        str(path), data=TENSOR, chunks=(4, 4, 4), shards=(8, 8, 8)
    ),
    "group.zarr": lambda path: zarr.open_group(str(path)).create_array("a/b", data=TENSOR),
    "plain.h5": write_hdf5,
    "chunked.h5": lambda path: write_hdf5(path, chunks=CHUNKS, compression="gzip"),
    "v5.mat": lambda path: scipy.io.savemat(path, {"cube": TENSOR, "note": "text", "n": 3}),
    "v73.mat": write_matlab_73,
    "plain73.mat": lambda path: write_matlab_73(path, None),
    "swapped.h5": lambda path: write_hdf5(path, dtype=">f8"),
}
OPENERS = {
    "c.npy": lambda path: np.load(path, mmap_mode="r"),
    "a.nii": nibabel.load,
    "a.nii.gz": nibabel.load,
    "a.zarr": zarr.open_array,
    "plain.h5": lambda path: h5py.File(path)["scan/data"],
    "swapped.h5": lambda path: h5py.File(path, "r+")["scan/data"],
    "chunked.h5": lambda path: h5py.File(path)["scan/data"],
}
IN_MEMORY = {
    "list": TENSOR.tolist,
    "dask": lambda: dask_array.from_array(TENSOR, CHUNKS),
    "xarray": lambda: xarray.DataArray(TENSOR),
    "xarray over dask": lambda: xarray.DataArray(TENSOR).chunk(9),
    "xarray dataset": lambda: xarray.DataArray(TENSOR).to_dataset(name="cube"),
    "nibabel": lambda: nibabel.Nifti1Image(TENSOR, np.eye(4)),
}


def assert_reads_like(source, tensor):
    np.testing.assert_array_equal(measure(source, 5).values, measure(tensor, 5).values)
    sampler = ProjectionSampler(4, random_state=0)
    np.testing.assert_allclose(
        sampler.fit_transform(source).arms[1], sampler.fit_transform(tensor).arms[1], atol=1e-9
    )
    results = [compress(given, 0.1, random_state=0).tensor[:] for given in (source, tensor)]
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("name", WRITERS)
def test_files(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert_reads_like(tmp_path / name, TENSOR)
    assert as_source(str(tmp_path / name)).shape == TENSOR.shape
    if name in OPENERS:
        assert_reads_like(OPENERS[name](tmp_path / name), TENSOR)


@pytest.mark.parametrize("name", IN_MEMORY)
def test_arrays(name):
    assert_reads_like(IN_MEMORY[name](), TENSOR)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_nifti_scaling_and_byte_order(tmp_path, name):
    image = nibabel.Nifti1Image(TENSOR + 50, np.eye(4), nibabel.Nifti1Header(endianness=">"))
    image.set_data_dtype("int16")
    nibabel.save(image, tmp_path / name)
    stored = nibabel.load(tmp_path / name)
    assert (stored.dataobj.dtype.str, stored.dataobj.slope != 1) == (">i2", True)
    assert_reads_like(tmp_path / name, stored.get_fdata())


def test_a_gzip_stream_is_read_once_and_forwards(tmp_path, monkeypatch):
    tensor = np.arange(130**3, dtype="int32").reshape(130, 130, 130)
    nibabel.save(nibabel.Nifti1Image(tensor, np.eye(4)), tmp_path / "a.nii.gz")
    source, places, seek = as_source(tmp_path / "a.nii.gz"), [], gzip.GzipFile.seek

    def recorded(stream, offset, whence=0):
        places.extend([] if whence else [offset])
        return seek(stream, offset, whence)

    monkeypatch.setattr(gzip.GzipFile, "seek", recorded)
    np.testing.assert_array_equal(measure(source).values, measure(tensor).values)
    assert len(places) > 1
    assert places == sorted(set(places))


SMALL_CROSS = CrossDesign(TENSOR.shape, [[0, 1], [0, 1], [0, 1]], [[[0, 0], [1, 1]]] * 3)
HIT = {tuple(cell) for cell in (SMALL_CROSS.indices() // CHUNKS).tolist()}


def test_zarr_chunks_are_fetched_once_and_only_if_hit():
    fetched = Counter()

    class Store(zarr.storage.MemoryStore):
        async def get(self, key, *arguments, **settings):
            fetched[key] += 1
            return await super().get(key, *arguments, **settings)

    array = zarr.create_array(Store(), data=TENSOR, chunks=CHUNKS)
    fetched.clear()
    SMALL_CROSS.measure(array)
    assert fetched == {"c/{}/{}/{}".format(*cell): 1 for cell in HIT}


def test_hdf5_chunks_are_fetched_once_and_only_if_hit(tmp_path, monkeypatch):
    WRITERS["chunked.h5"](tmp_path / "a.h5")
    fetched, get = Counter(), h5py.Dataset.__getitem__

    def recorded(dataset, box):
        fetched[tuple(cut.start // size for cut, size in zip(box, CHUNKS, strict=True))] += 1
        return get(dataset, box)

    monkeypatch.setattr(h5py.Dataset, "__getitem__", recorded)
    SMALL_CROSS.measure(tmp_path / "a.h5")
    assert fetched == dict.fromkeys(HIT, 1)


def test_dask_chunks_are_computed_once_and_only_if_hit():
    computed = []

    def block(block_info):
        computed.append(block_info[None]["chunk-location"])
        return np.ones(block_info[None]["chunk-shape"])

    chunks = dask_array.empty(TENSOR.shape, chunks=CHUNKS).chunks
    SMALL_CROSS.measure(dask_array.map_blocks(block, chunks=chunks, meta=np.empty((0, 0, 0))))
    assert sorted(computed) == sorted(HIT)


def test_a_memory_map_is_not_loaded(tmp_path, peak_memory):
    np.lib.format.open_memmap(tmp_path / "a.npy", "w+", ">f4", (300, 300, 300))
    assert peak_memory(lambda: measure(tmp_path / "a.npy"))[1] < 2e6


def test_several_arrays_are_listed(tmp_path):
    arrays = {"first": TENSOR, "second": TENSOR[:9]}
    scipy.io.savemat(tmp_path / "a.mat", arrays)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(arrays)
    for name, array in arrays.items():
        zarr.open_group(str(tmp_path / "a.zarr")).create_array(name, data=array)
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match=r"several arrays.*'first' \(20, 23, 26\)"):
            as_source(path)
        with pytest.raises(ValueError, match="no numeric array 'third'"):
            as_source(path, name="third")
        assert as_source(path, name="second").shape == (9, 23, 26)


@pytest.mark.parametrize("name", WRITERS)
def test_a_bad_file_is_named(tmp_path, name):
    path = tmp_path / name
    with pytest.raises(FileNotFoundError, match=name):
        measure(path)
    WRITERS[name](path)
    files = [file for file in path.rglob("*") if file.is_file()] or [path]
    largest = max(files, key=lambda file: file.stat().st_size)
    for content in (largest.read_bytes()[: largest.stat().st_size // 2], b"something else"):
        largest.write_bytes(content)
        with pytest.raises(ValueError, match=f"{name}.*truncated, damaged"):
            measure(path, 1.0)


def test_an_unknown_ending(tmp_path):
    (tmp_path / "a.csv").touch()
    with pytest.raises(ValueError, match=r"a\.csv.*\.npy"):
        as_source(tmp_path / "a.csv")
