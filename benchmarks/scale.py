"""Tensors on disk and beyond counting. It makes its own files, and removes them."""

import argparse
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import nibabel
import numpy as np
import zarr
from common import (
    describe_machine,
    hosvd,
    peak_megabytes,
    race,
    random_tucker,
    table,
    timed,
)
from sklearn.pipeline import make_pipeline

from cross_sklearn import (
    CrossSampler,
    CrossTensorCompleter,
    FunctionTensor,
    ProjectionSampler,
    TuckerTensor,
    datasets,
)
from cross_sklearn.metrics import relative_error

RNG = np.random.default_rng(0)


def complete(source: Any, sampler: type = CrossSampler, size: int = 25) -> TuckerTensor:
    steps = sampler(size, size, random_state=0), CrossTensorCompleter(method="refined")
    return make_pipeline(*steps).fit(source)[-1].tensor_


def fill(out: Any, truth: TuckerTensor) -> None:
    for start in range(0, len(out), 20):
        slab = truth[start : start + 20]
        out[start : start + 20] = slab + 0.3 * RNG.standard_normal(slab.shape, dtype=np.float32)


def npy(folder: Path, length: int) -> Iterator[tuple]:
    path, truth = folder / "cube.npy", random_tucker((length,) * 3, RNG)
    fill(np.lib.format.open_memmap(path, "w+", float, truth.shape), truth)
    whole, theirs = timed(lambda: hosvd(np.load(path), (3, 3, 3)))
    yield "np.load and HOSVD", theirs, "", "", relative_error(truth, whole)
    for name, sampler in (("Cross", CrossSampler), ("Projection", ProjectionSampler)):
        work = partial(complete, path, sampler)
        (tensor, ours), peak = timed(work), peak_megabytes(work)
        yield name, ours, f"{theirs / ours:.0f}×", round(peak), relative_error(truth, tensor)
    path.unlink()


def formats(folder: Path, length: int) -> Iterator[tuple]:
    def row(name: str, path: Path, load: Callable[[], Any]) -> tuple:
        ours, theirs = race(partial(complete, path), load, repeats=3)
        peak = peak_megabytes(partial(complete, path))
        return name, ours, theirs, ours / theirs, round(peak)

    def read_hdf5() -> np.ndarray:
        with h5py.File(path) as file:
            return file["cube"][:]

    cube = np.empty((length,) * 3, dtype=np.float32)
    fill(cube, random_tucker(cube.shape, RNG))
    path = folder / "cube.nii.gz"
    nibabel.save(nibabel.Nifti1Image(cube, np.eye(4)), path)
    yield row(".nii.gz", path, lambda: np.asarray(nibabel.load(path).dataobj))
    path = folder / "cube.zarr"
    for side in (64, 128):
        zarr.create_array(str(path), data=cube, chunks=(side,) * 3, overwrite=True)
        yield row(f"Zarr, chunks of {side}³", path, lambda: zarr.open_array(str(path))[:])
    path, chunked = folder / "cube.h5", {"chunks": (64,) * 3}
    for name, settings in (
        ("contiguous", {}),
        ("chunks of 64³", chunked),
        ("the same with gzip", chunked | {"compression": "gzip"}),
    ):
        with h5py.File(path, "w") as file:
            file.create_dataset("cube", data=cube, **settings)
        yield row(f"HDF5, {name}", path, read_hdf5)


def beyond_int64() -> Iterator[tuple]:
    for length in (10_000, 60_000, 100_000):
        truth = random_tucker((length,) * 4, RNG)

        def work(truth: TuckerTensor = truth) -> TuckerTensor:
            return complete(FunctionTensor(truth.entries, truth.shape), size=8)

        (tensor, seconds), peak = timed(work), peak_megabytes(work)
        error = relative_error(truth, tensor)
        yield f"{length:,}⁴", seconds, round(peak), f"{error:.1g}"


def projection_error() -> Iterator[tuple]:
    """In the spiky case, a tenth of each mode's indices hold all of the signal."""
    for name, share in (("Gaussian", 1.0), ("Spiky", 0.1)):
        found = []
        for seed in range(20):
            truth = datasets.make_gaussian((100,) * 3, random_state=seed)[0]
            keep = [RNG.permutation(100) < 100 * share for _ in range(3)]
            truth *= np.einsum("i,j,k->ijk", *keep) / share**1.5
            tensor = truth + RNG.normal(0, 0.3, truth.shape)
            fits = [complete(tensor, s, 15) for s in (CrossSampler, ProjectionSampler)]
            found.append([relative_error(truth, fit) for fit in (*fits, hosvd(tensor, (3, 3, 3)))])
        yield name, *np.mean(found, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=4, help="the size of the .npy")
    parser.add_argument("--folder", default=tempfile.gettempdir(), help="where to put the files")
    arguments = parser.parse_args()
    if shutil.disk_usage(arguments.folder).free < 1.25e9 * arguments.gigabytes:
        parser.error(f"{arguments.folder} has too little room. Use --folder or --gigabytes.")
    side = round((arguments.gigabytes * 1e9 / 8) ** (1 / 3))
    describe_machine()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as scratch:
        title = f"An .npy of {side}³ in the page cache, rank 3, σ = 0.3, m = g = 25"
        table(
            title, ["Method", "s", "Faster by", "MB allocated", "Error"], npy(Path(scratch), side)
        )
        side = round(0.63 * side)
        header = ["Format", "Sample and fit, s", "Load, s", "Ratio", "MB allocated"]
        table(f"Other formats, {side}³ in float32", header, formats(Path(scratch), side))
    table(
        "A function of rank 3, m = g = 8", ["Shape", "s", "MB allocated", "Error"], beyond_int64()
    )
    header = ["Factors", "Cross", "Projection", "HOSVD"]
    table("Errors on 100³, rank 3, σ = 0.3, m = g = 15", header, projection_error())
