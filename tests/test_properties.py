"""Seeded properties over shapes, orders, types, gaps and scales.

A NumPy warning or a ``LinAlgError`` fails a test here, as everywhere in the suite.
"""

import helpers
import numpy as np
import pytest
from helpers import DATA, METHODS, at, contents, low_rank, random_rows

from cross_sklearn import (
    CrossSampler,
    CrossTensorCompleter,
    CrossTensorCompleterCV,
    ProjectionSampler,
    as_source,
    compress,
    load,
)

hypothesis = pytest.importorskip("hypothesis")
given, settings, st = (
    hypothesis.given,
    hypothesis.settings,
    pytest.importorskip("hypothesis.strategies"),
)

pytestmark = pytest.mark.filterwarnings("ignore::cross_sklearn.CrossWarning")
seeded = helpers.seeded(25)
seeds = st.integers(0, 10**6)


@st.composite
def tensors(draw, gaps=(0, 0, 0.05, 0.3)):
    order, rng = draw(st.integers(2, 5)), np.random.default_rng(draw(seeds))
    shape = tuple(draw(st.integers(1, [40, 16, 8, 5][order - 2])) for _ in range(order))
    tensor = low_rank(shape, draw(st.integers(1, 3)), draw(seeds))
    tensor = tensor + rng.normal(0, draw(st.sampled_from([0, 0, 1e-9, 0.1, 100])), shape)
    form = draw(st.sampled_from(["plain", "plain", "positive", "sparse", "constant", "wide"]))
    if form == "positive":
        tensor = np.abs(tensor)
    elif form == "sparse":
        tensor = tensor * (rng.random(shape) < 0.1)
    elif form == "constant":
        tensor = np.ones(shape)
    elif form == "wide":
        tensor = tensor * 10.0 ** rng.integers(-30, 1, shape[-1])
    dtype = draw(st.sampled_from(["f8", "f8", "f8", ">f4", "i2", "?"]))
    scale = draw(st.sampled_from([1, 1, 1e-250, 1e250, 1e-45])) if dtype == "f8" else 1
    tensor = (tensor * scale).astype(dtype, order=draw(st.sampled_from("CF")))
    tensor.flags.writeable = False
    missing = rng.random(shape) < draw(st.sampled_from(gaps))
    return np.ma.array(tensor, mask=missing) if missing.any() else tensor


@st.composite
def sizes(draw, shape):
    body = [draw(st.integers(1, length)) for length in shape]
    return body, [draw(st.integers(1, int(np.prod(body)) // size)) for size in body]


def is_sound(tensor, shape):
    return tensor.shape == shape and np.isfinite(tensor.to_array()).all()


@seeded
@given(
    tensors(),
    st.data(),
    st.sampled_from(METHODS),
    st.sampled_from(["uniform", "stratified", "adaptive"]),
    seeds,
)
def test_any_cross_gives_a_finite_completion(tensor, data, method, strategy, seed):
    sampler = CrossSampler(*data.draw(sizes(tensor.shape)), strategy=strategy, random_state=seed)
    measured = sampler.fit_transform(as_source(tensor))
    assert measured.design == sampler.fit(as_source(tensor)).design_
    if len(measured) == 0:
        with pytest.raises(ValueError, match="nothing to fit"):
            CrossTensorCompleter(method=method).fit(measured)
        return
    completer = CrossTensorCompleter(method=method).fit(measured)
    assert is_sound(completer.tensor_, tensor.shape)
    try:
        assert len(completer.diagnose().modes) == tensor.ndim
    except ValueError as refusal:  # gaps can leave too little of the cross
        assert "form no cross" in str(refusal)
        assert len(measured) < len(measured.design.indices())


@seeded
@given(
    tensors(gaps=(0,)),
    st.data(),
    st.sampled_from(METHODS),
    st.sampled_from([0, 0.2, 0.9]),
    st.sampled_from([0, 3, 100]),
    seeds,
)
def test_the_order_of_rows_does_not_matter(tensor, data, method, missing, n_strays, seed):
    rng = np.random.default_rng(seed)
    sampler = CrossSampler(*data.draw(sizes(tensor.shape)), shape=tensor.shape, random_state=seed)
    rows = sampler.fit(None).design_.indices()
    rows = np.vstack(
        [
            rows[:1],
            rows[rng.random(len(rows)) >= missing],
            random_rows(tensor.shape, n_strays, seed),
        ]
    )
    rows = np.unique(rows, axis=0)
    first, second = (
        CrossTensorCompleter(method=method, shape=tensor.shape).fit(table, at(tensor, table))
        for table in (rows, rng.permutation(rows))
    )
    assert is_sound(first.tensor_, tensor.shape)
    assert first.design_ == second.design_
    np.testing.assert_array_equal(first.reconstruct(), second.reconstruct())


@seeded
@given(tensors(gaps=(0,)), st.data(), seeds)
def test_a_whole_cross_is_always_found(tensor, data, seed):
    measured = CrossSampler(*data.draw(sizes(tensor.shape)), random_state=seed).fit_transform(
        as_source(tensor)
    )
    completer = CrossTensorCompleterCV([2, 3], random_state=seed).fit(
        measured.indices, measured.values
    )
    np.testing.assert_array_equal(completer.design_.mask(), measured.mask())
    assert is_sound(completer.tensor_, tensor.shape)


@seeded
@given(tensors(gaps=(0,)), st.data(), st.sampled_from(METHODS), seeds)
def test_any_projection_gives_a_finite_completion(tensor, data, method, seed):
    sampler = ProjectionSampler(*data.draw(sizes(tensor.shape)), random_state=seed)
    completer = CrossTensorCompleter(method=method).fit(sampler.fit_transform(as_source(tensor)))
    assert is_sound(completer.tensor_, tensor.shape)


@seeded
@given(tensors(), st.floats(0, 1.1), st.sampled_from([None, None, 1e-2, 1e-14]), seeds)
def test_compress_keeps_its_budget_and_its_seed(tensor, share, tol, seed):
    budget = sum(tensor.shape) + 1 + int(share**2 * tensor.size)
    first, second = (compress(tensor, budget, tol=tol, random_state=seed) for _ in range(2))
    assert first.n_reads == second.n_reads <= budget
    assert is_sound(first.tensor, tensor.shape)
    assert np.isfinite(first.error_estimate) or np.ma.is_masked(tensor)
    np.testing.assert_array_equal(first.tensor, second.tensor)


@settings(max_examples=16 * seeded.max_examples, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(sorted(DATA.glob("v1_*.npz"))), st.randoms(use_true_random=True), st.booleans()
)
def test_a_damaged_file_gives_the_original_or_a_clear_error(
    tmp_path_factory, original, random, cut
):
    data, path = bytearray(original.read_bytes()), tmp_path_factory.getbasetemp() / "damaged.npz"
    for _ in range(random.randint(1, 3)):
        data[random.randrange(len(data))] = random.randrange(256)
    path.write_bytes(data[: random.randrange(len(data))] if cut else data)
    try:
        loaded = load(path)
    except ValueError as error:
        assert "damaged.npz" in str(error)
    else:
        assert contents(loaded) == contents(load(original))
