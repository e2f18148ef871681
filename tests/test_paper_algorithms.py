"""Algorithms 1 and 2 against the author's results, a literal transcription and exact identities."""

import json

import literal
import numpy as np
import pytest
from helpers import DATA, METHODS, error, low_rank, measure, noisy

from cross_sklearn import CrossDesign, CrossSampler, CrossTensorCompleter, CrossWarning, as_source
from cross_sklearn.metrics import degrees_of_freedom

CASES = json.loads((DATA / "reference_cases.json").read_text())
useless_allowed = pytest.mark.filterwarnings("ignore:With the given lambda_multiplier")


@useless_allowed
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("given", [False, True])
def test_reference_cases(case, given):
    design = CrossDesign(case["shape"], case["body_indices"], case["fibers"])
    completer = CrossTensorCompleter(case["lambda_multiplier"], design=design if given else None)
    completer.fit(case["indices"], case["values"])
    expected = case["expected"]
    assert completer.design_ == design
    assert list(completer.ranks_) == expected["ranks"]
    assert completer.tensor_.norm() == pytest.approx(expected["norm"], rel=1e-9)
    predicted = completer.predict(expected["query"])
    np.testing.assert_allclose(predicted, expected["predictions"], rtol=0, atol=1e-9)


@useless_allowed
@pytest.mark.filterwarnings("ignore:.*look.* like .*outlier")  # as sound values may on a tiny cross
@pytest.mark.parametrize("seed", range(80))
def test_algorithm_2_is_the_literal_one(seed):
    rng = np.random.default_rng(seed)
    order = 2 + seed % 4
    shape = tuple(rng.integers(6, [60, 30, 14, 9][order - 2], order))
    body = [int(rng.integers(3, min(p, 12))) for p in shape]
    fibers = [int(rng.integers(2, min(np.prod(body) // m, 25) + 1)) for m in body]
    multiplier = rng.uniform(1.5, 4, order)
    tensor, _ = noisy(shape, 2, 10 ** rng.uniform(-3, 0), seed)
    measured = measure(as_source(tensor), body, fibers, seed)
    design = measured.design
    blocks = literal.cut_blocks(tensor, design.body_indices, design.fibers)
    ranks, expanding = literal.algorithm_2(*blocks, design.body_indices, multiplier)
    expected = literal.multiply(blocks[0], expanding)
    completer = CrossTensorCompleter(multiplier).fit(measured)
    assert completer.ranks_ == ranks
    np.testing.assert_allclose(completer.reconstruct(), expected, rtol=0, atol=1e-9)
    np.testing.assert_allclose(completer.lambdas_, multiplier * np.sqrt(np.divide(shape, body)))


def test_algorithm_1_is_the_literal_one():
    tensor, _ = noisy((20, 21, 22))
    measured = measure(tensor, 6, 6)
    design = measured.design
    blocks = literal.cut_blocks(tensor, design.body_indices, design.fibers)
    expected = literal.multiply(blocks[0], literal.algorithm_1(*blocks, design.body_indices))
    assert error(CrossTensorCompleter(method="noiseless").fit(measured).tensor_, expected) < 1e-10


# With no entry to spare, nothing tells a large value from a false one.
@pytest.mark.filterwarnings("ignore:.*look.* like .*outlier")
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("shape", "ranks"),
    [
        ((30, 40), (4, 4)),
        ((20, 25, 30), (2, 3, 4)),
        ((9, 10, 11, 12), (3, 2, 2, 3)),
        ((7,) * 5, (2,) * 5),
    ],
)
def test_the_degrees_of_freedom_suffice(shape, ranks, seed):
    tensor = low_rank(shape, ranks, seed)
    measured = measure(as_source(tensor), ranks, ranks, seed)
    assert len(measured) == degrees_of_freedom(shape, ranks)
    completer = CrossTensorCompleter(method="noiseless").fit(measured.indices, measured.values)
    assert completer.ranks_ == ranks
    assert error(completer.tensor_, tensor) < 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_clean_data_with_a_wide_spectrum(method):
    rng = np.random.default_rng(0)
    core = np.zeros((4, 4, 4))
    core[np.diag_indices(4, 3)] = 1, 1e-3, 1e-6, 1e-8
    tensor = literal.multiply(core, rng.standard_normal((3, 40, 4)))
    completer = CrossTensorCompleter(method=method).fit(measure(tensor, 20))
    assert completer.ranks_ == (4, 4, 4)
    assert error(completer.tensor_, tensor) < 1e-12


def test_sampling_ratios_of_table_1():
    samplers = [CrossSampler(f, shape=(121, 145, 121)) for f in (0.1, 0.2, 0.3, 0.4, 0.5)]
    ratios = [sampler.fit(None).design_.sampling_ratio for sampler in samplers]
    np.testing.assert_allclose(ratios, [0.0035, 0.0267, 0.0832, 0.1766, 0.3066], atol=1.5e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-250, 1e-160, 1e-45, 1e-6, 1e45, 1e160, 1e250])
def test_scaling_the_data_scales_the_result(method, scale):
    tensor, _ = noisy()
    plain = CrossTensorCompleter(method=method).fit(measure(tensor, 10, 10))
    scaled = CrossTensorCompleter(method=method).fit(measure(tensor * scale, 10, 10))
    assert scaled.ranks_ == plain.ranks_
    assert error(scaled.reconstruct() / scale, plain.reconstruct()) < 1e-9
    assert scaled.score(tensor * scale) == pytest.approx(plain.score(tensor))
    assert scaled.tensor_.norm() / scale == pytest.approx(plain.tensor_.norm())


@pytest.mark.parametrize("dtype", ["int16", "uint8", "float32", ">f8", ">i4", "bool"])
@pytest.mark.parametrize("order", "CF")
def test_every_real_type_gives_the_result_of_float64(dtype, order):
    tensor = np.abs(3 * noisy((20, 21, 22))[0]).round().clip(0, 255).astype(dtype, order=order)
    tensor.flags.writeable = False
    measured = measure(tensor.astype(float))
    expected = CrossTensorCompleter().fit(measured).reconstruct()
    np.testing.assert_array_equal(
        CrossTensorCompleter().fit(measure(tensor)).reconstruct(), expected
    )
    rows = measured.indices.astype(">i2" if dtype == "bool" else dtype, order=order)
    from_table = CrossTensorCompleter().fit(rows, measured.values.astype(dtype))
    np.testing.assert_array_equal(from_table.reconstruct(), expected)


@pytest.mark.parametrize("method", METHODS)
def test_rank_caps_the_ranks(method):
    completer = CrossTensorCompleter(1e4, method=method, rank=(2, 9, 2))  # 1e4 trims nothing
    assert completer.fit(measure(low_rank((30, 30, 30)), 15)).ranks_ == (2, 3, 2)


@useless_allowed
def test_a_larger_multiplier_trims_less():
    measured = measure(noisy()[0], 10, 10)
    ranks = [CrossTensorCompleter(c).fit(measured).ranks_ for c in (2, 4, 1e4)]
    assert sum(ranks[0]) < sum(ranks[1]) < sum(ranks[2]) == 30


def test_rank_zero_gives_zeros_and_advice():
    with pytest.warns(CrossWarning, match='trims away the signal.*lambda_multiplier="auto"'):
        completer = CrossTensorCompleter((3, 0.1, 3)).fit(measure(noisy()[0]))
    assert completer.ranks_[1] == 0 and not completer.reconstruct().any()


@pytest.mark.parametrize("method", METHODS)
def test_a_cross_of_zeros_gives_zeros_and_advice(method):
    with pytest.warns(CrossWarning, match="all zeros.*body_size"):
        completer = CrossTensorCompleter(method=method).fit(measure(np.zeros((20, 20, 20))))
    assert completer.predict([[1, 2, 3]]) == 0


def test_algorithm_1_warns_when_its_condition_fails():
    with pytest.warns(CrossWarning, match="joint has a lower rank"):
        CrossTensorCompleter(method="noiseless").fit(measure(low_rank((30, 30, 30)), 6, 2))
