"""Tensors whose entries are computed, and their cache."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from helpers import DATA, Counted, at, measure, noisy, random_rows

from cross_sklearn import FunctionTensor, compress

TENSOR, _ = noisy((20, 21, 22))


def test_each_entry_is_computed_once_in_batches():
    sizes, function = [], Counted(TENSOR)
    tensor = FunctionTensor(
        lambda X: sizes.append(len(X)) or function(X), TENSOR.shape, batch_size=50
    )
    for seed in (0, 0, 1):
        rows = random_rows(TENSOR.shape, 3000, seed)
        np.testing.assert_array_equal(tensor.entries(rows), at(TENSOR, rows))
    assert len(function.asked) == len(set(function.asked))
    assert max(sizes) == 50


def test_workers_give_the_same():
    tensor = FunctionTensor(lambda X: np.sin(X @ [1, 2, 3]), (20, 21, 22), batch_size=100, n_jobs=2)
    measured = measure(tensor)
    np.testing.assert_allclose(measured.values, np.sin(measured.indices @ [1, 2, 3]))


@pytest.mark.parametrize(
    "run", [lambda t: compress(t, 1500).tensor[:], lambda t: measure(t, seed=None).values]
)
def test_an_interrupted_call_resumes_without_a_seed(tmp_path, run):
    function = Counted(TENSOR)

    def interrupted(rows):
        if len(function.asked) > 700:
            raise KeyboardInterrupt
        return function(rows)

    settings = {"shape": TENSOR.shape, "batch_size": 40, "cache": tmp_path / "cache"}
    with pytest.raises(KeyboardInterrupt):
        run(FunctionTensor(interrupted, **settings))
    resumed = run(FunctionTensor(function, **settings))
    assert len(function.asked) - 3 == len(set(function.asked)) <= 2568  # the size of the cross
    trusting = FunctionTensor(pytest.fail, **settings, check_cache=False)
    np.testing.assert_array_equal(run(trusting), resumed)


def test_a_killed_process_loses_only_its_last_batch(tmp_path):
    script = (
        "import os, sys; from cross_sklearn import FunctionTensor\n"
        "f = lambda X: os._exit(9) if X[0, 0] == 6 else X[:, 0]\n"
        "tensor = FunctionTensor(f, (9, 2), batch_size=2, cache=sys.argv[1])\n"
        "tensor.entries([[i, 0] for i in range(9)])"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path / "cache"]).returncode == 9
    tensor = FunctionTensor(lambda X: -X[:, 0], (9, 2), cache=tmp_path / "cache", check_cache=False)
    assert tensor.entries([[i, 0] for i in range(9)]).tolist() == [0, 1, 2, 3, 4, 5, -6, -7, -8]


def test_a_version_1_cache_opens(tmp_path):
    function = Counted(np.einsum("i,j,k", np.arange(1, 5), np.arange(2, 7), np.arange(3, 9)))
    cache = shutil.copy(DATA / "v1_cache.sqlite", tmp_path)
    tensor = FunctionTensor(function, (4, 5, 6), cache=cache)
    function.asked.clear()
    assert tensor.entries([[0, 0, 0], [1, 2, 3], [3, 4, 5]]).tolist() == [6, 48, 192]
    assert function.asked == []


@pytest.mark.parametrize(
    "changed",
    [
        lambda X: 1.001 * at(TENSOR, X),
        lambda X: np.minimum(at(TENSOR, X), 5),
        lambda X: at(TENSOR, X) + np.random.default_rng().normal(size=len(X)),
        lambda X: np.full(len(X), np.nan),
    ],
)
@pytest.mark.parametrize("is_early", [False, True])
def test_a_cache_of_another_function_is_refused_and_kept(tmp_path, changed, is_early):
    def opened(function, **options):
        return FunctionTensor(function, TENSOR.shape, cache=tmp_path / "cache", **options)

    rows, early = random_rows(TENSOR.shape, 200), is_early and opened(changed)
    opened(Counted(TENSOR)).entries(rows)
    with pytest.raises(ValueError, match=r"delete the cache.*check_cache=False"):
        (early or opened(changed)).entries(rows)
    assert opened(changed, check_cache=False).entries(rows).tolist() == at(TENSOR, rows).tolist()


@pytest.mark.filterwarnings("ignore:func raised")
@pytest.mark.parametrize("raises", [False, True])
def test_a_run_that_failed_is_tried_again(tmp_path, raises):
    def busy(X):
        assert not (raises and 3 in X[:, 0])
        return np.where(X[:, 0] == 3, np.nan, at(TENSOR, X))

    rows, settings = [[k, 0, 0] for k in range(9)], {"cache": tmp_path / "c", "on_error": "gap"}
    assert np.isnan(FunctionTensor(busy, TENSOR.shape, **settings).entries(rows)[3])
    free = Counted(TENSOR)
    assert (FunctionTensor(free, TENSOR.shape, **settings).entries(rows) == TENSOR[:9, 0, 0]).all()
    assert free.asked[3:] == [(3, 0, 0)]


def test_a_wrong_cache_is_refused_and_kept(tmp_path):
    cache, other = shutil.copy(DATA / "v1_cache.sqlite", tmp_path), tmp_path / "notes.txt"
    with pytest.raises(ValueError, match=r"shape \(4, 5, 6\)"):
        FunctionTensor(np.sum, (4, 5, 7), cache=cache)
    with closing(sqlite3.connect(cache)) as database, database:
        database.execute("UPDATE header SET version = 2")
    with pytest.raises(ValueError, match="version 2"):
        FunctionTensor(np.sum, (4, 5, 6), cache=cache)
    other.write_text("my notes")
    with pytest.raises(ValueError, match=r"notes\.txt"):
        FunctionTensor(np.sum, (4, 5, 6), cache=other)
    assert other.read_text() == "my notes"


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda X: X[1:, 0], "must return"),
        (lambda X: 1.0, "must return"),
        (lambda X: np.full(len(X), np.inf), "infinite"),
    ],
)
def test_a_bad_function(function, message):
    with pytest.raises(ValueError, match=message):
        measure(FunctionTensor(function, (20, 20, 20)))


def test_nan_is_a_gap():
    measured = measure(FunctionTensor(lambda X: np.where(X[:, 0] == X[:, 1], np.nan, 1), (20,) * 3))
    rows = measured.design.indices()
    np.testing.assert_array_equal(measured.indices, rows[rows[:, 0] != rows[:, 1]])
