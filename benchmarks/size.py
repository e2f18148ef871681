"""``fill`` as arrays grow: its error, time and memory, with workers, on files and on a cluster."""

import argparse
import collections
import contextlib
import io
import math
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from common import describe_machine, folder_data, race, real_data, table, timed
from scipy.ndimage import gaussian_filter

from cross_sklearn import fill

NOISE = 0.1
STORE = (960, 512, 512)  # 2 GB of float64
# The command, which then prints its own peak of resident memory in kB, as Linux counts it.
MEASURED = """import sys
from cross_sklearn._cli.main import main
assert main(sys.argv[1:]) == 0
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])"""


def drifting(rng: np.random.Generator, size: tuple, days: float, width: float) -> Iterator:
    """Yield daily maps of unit variance: white noise under Gaussian filters in time and space."""
    taps = np.exp(-0.5 * (np.arange(-math.ceil(4 * days), 4 * days + 1) / days) ** 2)
    spot = gaussian_filter(np.eye(1, size[0] * size[1]).reshape(size), width, mode="wrap")
    taps, recent = (
        (taps / np.linalg.norm(taps) / np.linalg.norm(spot)).tolist(),
        collections.deque(),
    )
    while True:
        recent.append(gaussian_filter(rng.standard_normal(size, np.float32), width, mode="wrap"))
        if len(recent) == len(taps):
            yield sum(tap * past for tap, past in zip(taps, recent, strict=True))
            recent.popleft()


def sea_days(shape: tuple, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each day's map, half under clouds, and its truth: a season, currents and eddies."""
    rng, size, north = np.random.default_rng(seed), shape[1:], np.linspace(-1, 1, shape[1])[:, None]
    fields = [drifting(rng, size, *widths) for widths in ((8, 12), (3, 4), (0.4, 6))]
    for day, currents, eddies, clouds in zip(range(shape[0]), *fields, strict=False):
        truth = 290 - 6 * north**2 + 2 * north * np.sin(day * np.pi / 45) + currents + 0.6 * eddies
        yield np.where(clouds > 0, np.nan, truth + rng.normal(0, NOISE, size)), truth


def sea(shape: tuple, seed: int) -> tuple[np.ndarray, np.ndarray]:
    given, truth = map(np.array, zip(*sea_days(shape, seed), strict=True))
    return given, truth


def rmse(filled: np.ndarray, truth: np.ndarray, scored: np.ndarray) -> float:
    return float(np.sqrt(np.mean((filled - truth)[scored] ** 2)))


def growth(seed: int) -> Iterator[list]:
    for shape in ((60, 64, 64), (120, 128, 128), (270, 256, 256)):
        given, truth = sea(shape, seed)
        filled, seconds = timed(partial(fill, given, random_state=seed))
        yield [shape, rmse(filled, truth, np.isnan(given)), seconds, 1e6 * seconds / given.size]


def bars(seed: int) -> Iterator[list]:
    given, truth = sea((120, 128, 128), seed)
    (filled, std), seconds = timed(partial(fill, given, return_std=True, random_state=seed))
    measured = truth + np.random.default_rng(seed + 1).normal(0, NOISE, truth.shape)
    yield [given.shape, np.mean((abs(filled - measured) < 1.96 * std)[np.isnan(given)]), seconds]


def workers(seed: int) -> Iterator[list]:
    given = sea((270, 256, 256), seed)[0]
    (one, slow), (two, fast) = (
        timed(partial(fill, given, random_state=seed, n_jobs=n)) for n in (1, 2)
    )
    yield [slow, fast, slow / fast, np.array_equal(one, two)]


def cubes(seed: int) -> Iterator[list]:
    cases = ("Indian Pines", 0.019), ("Indian Pines", 0.021), ("Indian Pines", 0.5), ("MNI T1", 0.3)
    for name, share in cases:
        truth = real_data(name)
        hidden = np.random.default_rng(seed).random(truth.shape) >= share
        filled, seconds = timed(partial(fill, np.where(hidden, np.nan, truth), random_state=seed))
        yield [
            f"{name}, {share:.1%} known",
            rmse(filled, truth, hidden),
            1e6 * seconds / truth.size,
        ]


def dineof(given: np.ndarray) -> np.ndarray:
    """Run pyDINEOF with as many modes as the days allow, up to 25."""
    import pydineof
    import xarray

    days = np.datetime64("2020-01-01", "ns") + np.arange(len(given)) * np.timedelta64(1, "D")
    places = {name: np.arange(length) for name, length in zip("yx", given.shape[1:], strict=True)}
    array, most = xarray.DataArray(given, {"time": days, **places}), min(len(given) - 7, 25)
    with contextlib.redirect_stdout(io.StringIO()):
        found = pydineof.run_2D(array, mask=array.count("time") > 0, nev=most, ncv=most + 6, seed=0)
    return found.transpose(*array.dims).reindex_like(array).to_numpy()


def maps(folder: str, seed: int) -> Iterator[list]:
    """On every third day, Alboran gets the clouds of three days before. Ostia gets made ones."""
    alboran, ostia = folder_data(folder, "Alboran"), folder_data(folder, "Ostia")
    moved = np.roll(np.isnan(alboran), 3, axis=0)
    moved[np.arange(len(moved)) % 3 > 0] = False
    made = gaussian_filter(np.random.default_rng(seed).standard_normal(ostia.shape), (0, 5, 5)) > 0
    for name, truth, clouds in (("Alboran", alboran, moved), ("Ostia", ostia, made)):
        given, hidden = np.where(clouds, np.nan, truth), clouds & ~np.isnan(truth)
        works = partial(fill, given, where=hidden), partial(dineof, given)
        results, (ours, theirs) = [work() for work in works], race(*works, repeats=3)
        errors = [rmse(result, truth, hidden & ~np.isnan(results[1])) for result in results]
        yield [name, *errors, ours, theirs, ours / theirs]


def files(folder: Path, seed: int) -> Iterator[list]:
    import xarray
    import zarr

    writers = {
        ".nc": lambda path, x: xarray.DataArray(x, name="sst").to_netcdf(path, encoding=daily),
        ".zarr": lambda path, x: zarr.create_array(path, data=x, chunks=(1, 256, 256)),
        ".npy": np.save,
    }
    daily = {"sst": {"chunksizes": (1, 256, 256), "zlib": True}}
    given = sea((350, 256, 256), seed)[0].astype(np.float32)
    for ending, write in writers.items():
        peaks = []
        for days in (70, 350):
            write(path := str(folder / f"{days}{ending}"), given[:days])
            words = [
                sys.executable,
                "-c",
                MEASURED,
                "fill",
                path,
                "-o",
                folder / f"out{days}{ending}",
            ]
            peaks.append(int(subprocess.check_output(words).split()[-1]) // 1000)
        yield [ending, *peaks, peaks[1] / peaks[0]]


def cluster(folder: Path, seed: int) -> Iterator[list]:
    """Fill the store twice. The second time, a worker is killed after half of the first time."""
    import dask.array
    import distributed
    import zarr

    store = zarr.create_array(folder / "in.zarr", shape=STORE, chunks=(1, *STORE[1:]), dtype="f8")
    corner, truths = np.s_[:200, :256, :256], []
    for day, (given, truth) in enumerate(sea_days(STORE, seed)):
        store[day] = given
        truths += [truth[corner[1:]].copy()] * (day < corner[0].stop)
    given, truth = store[corner], np.array(truths)
    yield [
        "A corner, in memory",
        rmse(fill(given, random_state=seed), truth, np.isnan(given)),
        "",
        "",
    ]
    settings = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1GB", "host": "127.0.0.1"}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(dashboard_address=None, **settings) as local,
        distributed.Client(local),
    ):
        lazy, learning = timed(partial(fill, dask.array.from_zarr(store), random_state=seed))
        seconds = timed(partial(lazy.to_zarr, folder / "first.zarr"))[1]
        first = dask.array.from_zarr(folder / "first.zarr")
        error = rmse(first[corner].compute(), truth, np.isnan(given))
        yield ["On the cluster", error, learning + seconds, ""]
        victim = next(iter(local.workers.values()))
        (killer := threading.Timer(seconds / 2, os.kill, (victim.pid, signal.SIGKILL))).start()
        pid, seconds = victim.pid, timed(partial(lazy.to_zarr, folder / "second.zarr"))[1]
        killer.join()
        assert victim.pid != pid, "The worker lived on."
        difference = abs(first - dask.array.from_zarr(folder / "second.zarr")).max().compute()
        yield ["With a worker killed", "", learning + seconds, float(difference)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help="which to run (default: all)")
    parser.add_argument("--data", metavar="DIR", help="the folder of alboran.npz and ostia.npz")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    describe_machine()
    with tempfile.TemporaryDirectory() as scratch:
        seed, folder = arguments.seed, Path(scratch)
        studies = {
            "growth": (["Shape", "RMSE", "s", "µs for each entry"], growth(seed)),
            "bars": (["Shape", "Covered", "s"], bars(seed)),
            "workers": (["One worker, s", "Two, s", "Faster by", "The same"], workers(seed)),
            "cubes": (["Data", "RMSE", "µs for each entry"], cubes(seed)),
            "maps": (
                ["Data", "fill", "pyDINEOF", "fill, s", "pyDINEOF, s", "Ratio"],
                maps(arguments.data, seed) if arguments.data else (),
            ),
            "files": (["Format", "70 days, MB", "350 days, MB", "Ratio"], files(folder, seed)),
            "cluster": (["Run", "RMSE in the corner", "s", "Difference"], cluster(folder, seed)),
        }
        for name in arguments.studies or studies:
            table(name.capitalize(), *studies[name])
