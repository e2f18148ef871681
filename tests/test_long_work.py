"""Work that is large, parallel or stopped leaves whole files and no scratch."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import joblib
import netCDF4
import numpy as np
import pytest
import tifffile
import xarray as xr
from helpers import sea, weather, with_gaps

from cross_sklearn import FunctionTensor, TuckerTensor, save
from cross_sklearn._base.atomic import atomic_path

pytestmark = pytest.mark.usefixtures("folder")

MAPS = with_gaps(sea(shape=(6, 7, 8))[0], 0.2)
LINE = "fill in.npy -o out.npy --std bars.npy --force"


def with_old_outputs():
    np.save("in.npy", MAPS)
    for name in ("out.npy", "bars.npy"):
        Path(name).write_text("old")


def state():
    return {path.name: path.read_bytes() == b"old" for path in Path().iterdir()}


@pytest.mark.parametrize("step", range(4))
def test_values_and_bars_are_replaced_together_or_not_at_all(run, monkeypatch, step):
    with_old_outputs()
    replace, steps = os.replace, iter(range(9))

    def interrupted(*paths):
        replace(*paths)
        if next(steps) == step:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", interrupted)
    assert run(LINE)[0] == 130
    assert state() == {"in.npy": False, "out.npy": True, "bars.npy": True}


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such signals")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_the_scratch_of_a_stopped_command_is_gone_after_the_next(run, name):
    with_old_outputs()
    script = (
        "import os, signal, sys; from cross_sklearn._cli.main import main; "
        f"os.fsync = lambda _: os.kill(os.getpid(), signal.{name}); main(sys.argv[1:])"
    )
    status = subprocess.run([sys.executable, "-c", script, *LINE.split()]).returncode
    assert status == (143 if name == "SIGTERM" else -signal.SIGKILL)
    assert (len(os.listdir()) > 3) == (name == "SIGKILL")
    assert run(LINE)[0] == 0
    assert state() == {"in.npy": False, "out.npy": False, "bars.npy": False}


def test_scratch_that_was_stopped_while_still_empty_is_gone_too():
    with atomic_path("first.txt") as path:
        path.write_text("first")
    (folder := path.parents[1]).mkdir()
    os.utime(folder, (0, 0))
    with atomic_path("second.txt") as path:
        path.write_text("second")
    assert not folder.exists()


def test_scratch_that_is_in_use_stays():
    with atomic_path("slow.txt") as slow:
        slow.write_text("slow")
        with atomic_path("quick.txt") as quick:
            quick.write_text("quick")
    assert Path("slow.txt").read_text() == "slow"


def test_a_result_beyond_a_classic_tiff_is_a_bigtiff(run, monkeypatch):
    monkeypatch.setattr("cross_sklearn._io.formats.tiff._CLASSIC_BYTES", 8 * 5**3)
    for length in (5, 6):
        save("in.npz", TuckerTensor(np.ones((1, 1, 1)), [np.ones((length, 1))] * 3))
        assert run("expand in.npz -o out.tif --force")[0] == 0
        with tifffile.TiffFile("out.tif") as file:
            assert (file.is_bigtiff, file.asarray().sum()) == (length == 6, length**3)


def test_an_imagej_stack_stays_one(run):
    metadata = {"axes": "ZYX", "spacing": 2.5}
    tifffile.imwrite("in.tif", MAPS.astype("f4"), imagej=True, metadata=metadata)
    assert run("compress in.tif --budget 100% -o small.npz")[0] == 0
    assert run("expand small.npz -o out.tif")[0] == 0
    with tifffile.TiffFile("out.tif") as file:
        assert file.imagej_metadata["spacing"] == 2.5


def test_a_file_of_short_series_is_not_opened_anew_for_each(run, monkeypatch):
    def openings(count):
        table = with_gaps(weather(length=40, count=count), 0.1)
        xr.Dataset({f"v{k}": ("t", x) for k, x in enumerate(table.T)}).to_netcdf("in.nc")
        calls, real = [], xr.open_dataset
        with monkeypatch.context() as patch:
            patch.setattr(xr, "open_dataset", lambda *a, **k: calls.append(a) or real(*a, **k))
            assert run("fill in.nc -o out.nc --force")[0] == 0
        with netCDF4.Dataset("out.nc") as out:
            assert not any(np.ma.is_masked(variable[:]) for variable in out.variables.values())
        return len(calls)

    assert openings(6) == openings(2) > 0


def total(rows):
    return rows.sum(axis=1)


def test_workers_run_under_the_multiprocessing_backend():
    rows = np.argwhere(np.ones((3, 4)))
    with joblib.parallel_config(backend="multiprocessing"):
        values = FunctionTensor(total, (3, 4), batch_size=2, n_jobs=2).entries(rows)
    assert values.tolist() == total(rows).tolist()
