"""Bad input gets a quick error that names the cause."""

import sys

import numpy as np
import pytest
import scipy.sparse
from helpers import low_rank, measure, refused
from sklearn.exceptions import NotFittedError

from cross_sklearn import (
    CrossSampler,
    CrossShuffleSplit,
    CrossTensorCompleter,
    CrossTensorCompleterCV,
    TuckerTensor,
    as_source,
    compress,
    plotting,
)

TENSOR = low_rank((20, 21, 22))
MEASURED = measure(TENSOR)
X, Y = MEASURED.indices, MEASURED.values
FITTED = CrossTensorCompleter().fit(MEASURED)


def changed(array, value):
    copy = array.astype(np.result_type(array, value))
    copy.flat[0] = value
    return copy


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (changed(X, -1), "negative"),
        (changed(X, 0.5), "fractional"),
        (changed(X, -0.5), r"negative coordinate -0\.5\. .*as_source"),
        (changed(X, 20), "out of range"),
        (changed(X, 1e300), "out of range"),
        (changed(X.astype(np.uint64), np.uint64(2**64 - 1)), "out of range"),
        (changed(X, np.nan), "NaN"),
        (changed(X, 1j), "Complex"),
        (X[:, :2], "columns"),
        (X[:, 0], "Reshape"),
        (np.ma.masked_equal(X, 3), "masked"),
        (scipy.sparse.csr_array(X), "parse|tensor has shape"),  # to the sampler it is a matrix
    ],
)
def test_bad_coordinates(rows, message):
    sampler = CrossSampler(design=MEASURED.design).fit(None)
    uses = [FITTED.predict, FITTED.tensor_.entries, sampler.transform, MEASURED.design.contains]
    for use in [*uses, lambda table: CrossTensorCompleter(shape=TENSOR.shape).fit(table, Y)]:
        with pytest.raises((ValueError, TypeError), match=message):
            use(rows)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (changed(Y, np.inf), "infinity"),
        (changed(Y, np.nan), "NaN"),
        (np.ma.masked_equal(Y, Y[0]), "NaN"),
        (changed(Y, 1j), "Complex"),
        (Y[1:], "one value for each"),
        (None, "requires y"),
    ],
)
def test_bad_values(values, message):
    with pytest.raises(ValueError, match=message):
        CrossTensorCompleter().fit(X, values)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (CrossSampler(21), "only 20 indices"),
        (CrossSampler(0), "at least 1"),
        (CrossSampler(2.5), "whole number"),
        (CrossSampler("5"), "whole number"),
        (CrossSampler((3, 4)), "3 axes"),
        (CrossSampler(3, 10), "only 9 fibers"),
        (CrossSampler(5, budget=0.1), "either"),
        (CrossSampler(strategy="best"), "'adaptive'"),
        (CrossSampler(5, design=MEASURED.design), "leave out"),
        (CrossSampler(shape=(20, 21, 23)), "shape"),
        (CrossSampler(random_state="a"), "random_state"),
        (CrossTensorCompleter(0), "positive"),
        (CrossTensorCompleter((1, 2)), "3 axes"),
        (CrossTensorCompleter(method="best"), "'refined'"),
        (CrossTensorCompleter(rank=0), "at least 1"),
        (CrossTensorCompleter(design="cross"), "CrossDesign"),
        (CrossTensorCompleterCV([]), "at least one"),
    ],
)
def test_bad_settings(estimator, message):
    with pytest.raises((ValueError, TypeError), match=message):
        estimator.fit(TENSOR)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: measure(np.full((20,) * 3, np.inf)), "infinity"),
        (lambda: measure(TENSOR * 1j), "Complex"),
        (lambda: measure(TENSOR[0]), "as_source"),
        (lambda: measure(np.empty((5, 0, 5))), "none empty"),
        (lambda: as_source({}), "Cannot read a tensor"),
        (lambda: CrossSampler().fit(None), "shape="),
        (lambda: CrossSampler(strategy="adaptive", shape=(9, 9)).fit(None), "stratified"),
        (lambda: CrossTensorCompleter().fit(np.full((4, 4, 4), np.nan)), "nothing to fit"),
        (lambda: CrossTensorCompleter().fit([[0, 0], [10**13, 1]], [1, 2]), "too large"),
        (lambda: FITTED.predict(TENSOR), "reconstruct"),
        (lambda: CrossShuffleSplit(test_size=1), "below 1"),
        (lambda: list(CrossShuffleSplit().split(measure(TENSOR, 1))), "too small"),
        (lambda: compress(TENSOR), "budget"),
        (lambda: compress(TENSOR, 10), "least that would do is 63"),
        (lambda: compress(TENSOR, tol=-1), "positive"),
        (lambda: TuckerTensor(np.ones((2, 2)), [np.ones((3, 2))]), "one factor matrix"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_what_memory_cannot_hold_is_refused_before_allocating(peak_memory):
    huge = TuckerTensor(np.ones((1,) * 4), [np.ones((10**5, 1))] * 4)
    design = CrossSampler(2, shape=huge.shape).fit(None).design_
    calls = [
        design.mask,
        huge.to_array,
        lambda: np.asarray(huge),
        lambda: huge[0],
        lambda: measure(huge, 0.1),
        lambda: CrossTensorCompleter().fit(huge),
        lambda: compress(huge, 0.5),
    ]
    for call in calls:
        _, peak = peak_memory(lambda call=call: refused("too large", call))
        assert peak < 1e7


def test_unfitted():
    for call in (CrossTensorCompleter().predict, CrossSampler().transform):
        with pytest.raises(NotFittedError):
            call(X)


@pytest.mark.parametrize(
    ("module", "extra", "call"),
    [
        ("tensorly", "tensorly", FITTED.tensor_.to_tensorly),
        ("dask.array", "dask", FITTED.tensor_.to_dask),
        ("matplotlib.pyplot", "plot", lambda: plotting.plot_spectra(FITTED)),
        ("tqdm.auto", "progress", lambda: compress(TENSOR, 0.1, progress=True)),
    ],
)
def test_a_missing_extra_is_named(monkeypatch, module, extra, call):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=rf"cross-sklearn\[{extra}\]"):
        call()
