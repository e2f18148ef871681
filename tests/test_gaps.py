"""Missing entries, rows off the cross, and entries that form no cross."""

from contextlib import nullcontext

import numpy as np
import pytest
from helpers import METHODS, at, error, low_rank, measure, noisy, random_rows

from cross_sklearn import (
    CrossTensorCompleter,
    CrossWarning,
    NoCrossWarning,
    TuckerTensor,
)

TENSOR, TRUTH = noisy()
MEASURED = measure(TENSOR, 10, 10)
REAL = pytest.mark.filterwarnings("ignore:.*like (an )?outlier")  # measured data has a few
X, Y = MEASURED.indices, MEASURED.values


def thinned(measured, share=0.2, seed=0):
    keep = np.random.default_rng(seed).random(len(measured)) >= share
    return measured.indices[keep], measured.values[keep]


def fit(*data, method="refined", **settings):
    return CrossTensorCompleter(method=method, **settings).fit(*data)


@pytest.mark.parametrize("method", METHODS)
def test_all_forms_of_a_gap_agree(method):
    tensor = low_rank((30, 31, 32))
    measured = measure(tensor, 12, 14)
    rows, values = thinned(measured)
    dense = np.full(tensor.shape, np.nan)
    dense[tuple(rows.T)] = values
    masked = np.ma.array(np.nan_to_num(dense, nan=1e9), mask=np.isnan(dense))
    for data in [(rows, values), (dense,), (masked,), (measured.design.measure(masked),)]:
        completer = fit(*data, method=method)
        assert completer.design_ == measured.design
        assert error(completer.tensor_, tensor) < 1e-9
    assert np.isnan(dense).sum() == dense.size - len(rows)


def test_a_fifth_missing_costs_little():
    whole = gappy = 0
    for seed in range(10):
        tensor, truth = noisy(seed=seed)
        measured = measure(tensor, 10, seed=seed)
        whole += error(fit(measured).tensor_, truth)
        completer = fit(*thinned(measured, seed=seed))
        assert completer.ranks_ == (3, 3, 3)
        gappy += error(completer.tensor_, truth)
    assert gappy < 1.4 * whole


@REAL
def test_a_fifth_missing_from_real_data(pines):
    measured = measure(pines, 0.15)
    assert error(fit(*thinned(measured)).tensor_, pines) < 1.2 * error(fit(measured).tensor_, pines)


@REAL
def test_the_real_gaps_of_the_kinetic_data(kinetic):
    tensor = np.ma.array(kinetic.tensor, mask=kinetic.missing_values_position)
    measured = measure(tensor, 0.5)
    assert len(measured) < measured.design.n_entries
    assert fit(measured).score(tensor) > 0.995


@pytest.mark.parametrize("method", ["noisy", "refined"])
def test_repeats_are_averaged(method):
    rows, values = np.vstack([X, X[:99], X[:99]]), np.concatenate([Y, Y[:99] + 5, Y[:99] - 5])
    once = fit(X, Y, np.where(np.arange(len(X)) < 99, 3, 1), method=method)
    assert error(fit(rows, values, method=method).tensor_, once.reconstruct()) < 1e-10


def test_design_settles_the_cross():
    rows, values = thinned(MEASURED, 0.7)
    with pytest.warns(CrossWarning) as caught:
        assert fit(rows, values, method="noisy", design=MEASURED.design).design_ == MEASURED.design
    assert any("of the cross is missing" in str(warning.message) for warning in caught)


def test_only_refined_uses_rows_off_the_cross():
    rows = np.vstack([X, random_rows(TENSOR.shape, 1500)])
    values = at(TENSOR, rows)
    assert error(fit(rows, values).tensor_, TRUTH) < 0.6 * error(fit(X, Y).tensor_, TRUTH)
    with pytest.warns(CrossWarning, match="off the cross.*refined"):
        paper = fit(rows, values, method="noisy")
    assert error(paper.tensor_, fit(X, Y, method="noisy").reconstruct()) < 1e-12


@REAL
@pytest.mark.parametrize("seed", [0, 3])
def test_rows_off_the_cross_help_on_real_data(pines, seed):
    measured = measure(pines, 0.1, seed=seed)
    rows = np.vstack([measured.indices, random_rows(pines.shape, 5000)])
    assert error(fit(rows, at(pines, rows)).tensor_, pines) < error(fit(measured).tensor_, pines)


@pytest.mark.parametrize("method", METHODS)
def test_scattered_entries(method):
    rows = np.argwhere(np.random.default_rng(0).random(TENSOR.shape) < 0.05)
    with nullcontext() if method == "refined" else pytest.warns(NoCrossWarning):
        completer = fit(rows, at(TENSOR, rows), method=method)
    assert (completer.ranks_, completer.design_) == ((3, 3, 3), None)
    assert error(completer.tensor_, TRUTH) < 0.03


def test_scattered_entries_of_a_huge_tensor_need_little_memory(peak_memory):
    rng = np.random.default_rng(0)
    truth = TuckerTensor(np.ones((1, 1, 1)), rng.uniform(1, 2, (3, 2000, 1)))
    rows, query = random_rows(truth.shape, 40_000), random_rows(truth.shape, 500, seed=1)
    completer, peak = peak_memory(lambda: fit(rows, truth.entries(rows)))
    assert peak < 4e7
    assert error(completer.predict(query), truth.entries(query)) < 1e-6


@pytest.mark.parametrize("method", ["noisy", "refined"])
@pytest.mark.parametrize("in_body", [False, True])
@pytest.mark.parametrize("given", [False, True])
def test_an_index_without_data_is_named(method, in_body, given):
    body = MEASURED.design.body_indices[1]
    index = body[3] if in_body else np.setdiff1d(np.arange(50), body)[5]
    keep = X[:, 1] != index
    with pytest.warns(CrossWarning, match=f"index {index} along axis 1"):
        completer = fit(X[keep], Y[keep], method=method, design=MEASURED.design if given else None)
    completed = completer.reconstruct()
    others = np.delete(completed, index, axis=1)
    np.testing.assert_allclose(completed[:, index], others.mean(axis=1), atol=1e-9)
    assert error(others, np.delete(TRUTH, index, axis=1)) < 0.4


def test_a_larger_shape_than_the_data():
    with pytest.warns(CrossWarning, match="indices 50, 51 along axis 2"):
        completer = fit(X, Y, shape=(50, 50, 52))
    assert error(completer.tensor_[:, :, :50], fit(X, Y).reconstruct()) < 0.03
