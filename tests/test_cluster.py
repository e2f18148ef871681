"""A real Dask cluster of two processes on the loopback interface."""

import os

import joblib
import numpy as np
import pytest
from helpers import measure, noisy, rms
from sklearn.model_selection import GridSearchCV

from cross_sklearn import CrossShuffleSplit, CrossTensorCompleter, ProjectionSampler, fill

distributed, dask_array, zarr = map(pytest.importorskip, ["distributed", "dask.array", "zarr"])

TENSOR, TRUTH = noisy((160, 160, 160))


@pytest.fixture(scope="module")
def client():
    settings = {"n_workers": 2, "threads_per_worker": 1, "processes": True, "host": "127.0.0.1"}
    quiet = {
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(**settings, **quiet) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def remote(client, tmp_path_factory):
    """The tensor as an array whose chunks refuse to be computed in this process."""
    path, here = str(tmp_path_factory.mktemp("cluster") / "in.zarr"), os.getpid()
    zarr.create_array(path, data=TENSOR, chunks=(50, 50, 50))

    def elsewhere(chunk):
        if os.getpid() == here:
            raise RuntimeError("A chunk was computed on the client.")
        return chunk

    return dask_array.from_zarr(path).map_blocks(elsewhere, meta=np.empty((0, 0, 0)))


def test_sample_search_and_write(remote, tmp_path, peak_memory):
    expected = measure(TENSOR, 15)
    measured, peak = peak_memory(lambda: measure(remote, 15))
    assert peak < TENSOR.nbytes / 2
    np.testing.assert_array_equal(measured.values, expected.values)

    def search():
        grid, folds = {"lambda_multiplier": [2.5, 3, 4]}, CrossShuffleSplit(3, random_state=0)
        return GridSearchCV(CrossTensorCompleter(), grid, cv=folds, n_jobs=None).fit(measured)

    local = search()
    with joblib.parallel_config(backend="dask", n_jobs=2):
        spread = search()
    np.testing.assert_allclose(*(s.cv_results_["mean_test_score"] for s in (spread, local)))
    spread.best_estimator_.tensor_.to_dask(chunks=80).to_zarr(str(tmp_path / "out.zarr"))
    written = zarr.open_array(str(tmp_path / "out.zarr"))[:]
    np.testing.assert_allclose(written, local.best_estimator_.reconstruct(), atol=1e-10)


def test_projection_is_a_reduction_on_the_workers(remote):
    spread, local = (
        ProjectionSampler(6, random_state=0).fit_transform(t) for t in (remote, TENSOR)
    )
    for found, expected in zip([spread.body, *spread.arms], [local.body, *local.arms], strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_lazy_array_is_filled_on_the_workers(remote, peak_memory, monkeypatch):
    monkeypatch.setattr("cross_sklearn._filling.windowed.TREND_SAMPLE", 30_000)
    gappy = dask_array.where(np.sin(1000 * remote) > 0.9, np.nan, remote).astype("f4")
    filled, peak = peak_memory(lambda: fill(gappy, random_state=0))
    assert (filled.chunks, filled.dtype) == (gappy.chunks, np.float32)
    assert peak < TENSOR.nbytes
    part, gaps = filled[40:60].compute(), np.sin(1000 * TENSOR[40:60]) > 0.9
    np.testing.assert_array_equal(part[~gaps], TENSOR[40:60][~gaps].astype("f4"))
    assert rms((part - TRUTH[40:60])[gaps]) < 0.1
