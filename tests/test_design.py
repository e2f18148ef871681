"""Designs, their sizes and strategies, and finding them in a table."""

import copy
import pickle

import literal
import numpy as np
import pytest
from helpers import Counted, at, error, low_rank, measure, noisy, random_rows

from cross_sklearn import (
    CrossDesign,
    CrossMeasurements,
    CrossSampler,
    CrossTensorCompleter,
    FunctionTensor,
    as_source,
)


def plan(shape, *sizes, seed=0, **settings):
    return CrossSampler(*sizes, shape=shape, random_state=seed, **settings).fit(None).design_


@pytest.mark.parametrize("shape", [(9, 12), (7, 8, 9), (5, 6, 4, 7), (3, 8, 9)])
def test_every_view_shows_the_same_entries(shape):
    tensor = np.random.default_rng(0).standard_normal(shape)
    measured = measure(as_source(tensor), 3, 2)
    design, expected = measured.design, np.zeros(shape, dtype=bool)
    expected[np.ix_(*design.body_indices)] = True
    for mode, lines in enumerate(design.fibers):
        for fiber in lines:
            expected[(*fiber[:mode], slice(None), *fiber[mode:])] = True
    np.testing.assert_array_equal(design.mask(), expected)
    np.testing.assert_array_equal(measured.mask(), expected)
    np.testing.assert_array_equal(design.contains(np.argwhere(np.ones(shape))), expected.ravel())
    assert sorted(design.indices().tolist()) == np.argwhere(expected).tolist()
    assert len(measured) == design.n_entries == expected.sum()
    np.testing.assert_array_equal(measured.values, at(tensor, measured.indices))
    body, arms = literal.cut_blocks(tensor, design.body_indices, design.fibers)
    for found, part in zip([measured.body, *measured.arms], [body, *arms], strict=True):
        np.testing.assert_array_equal(found, part)


def test_a_design_is_an_immutable_value():
    design = plan((20, 21, 22), 5, 6)
    backwards = [[part[::-1] for part in parts] for parts in (design.body_indices, design.fibers)]
    twins = [
        CrossDesign(design.shape, *backwards),
        pickle.loads(pickle.dumps(design)),
        copy.deepcopy(design),
    ]
    assert {design, *twins} == {design}
    assert design != plan((20, 21, 22), 5, 6, seed=1)
    for twin in twins:
        with pytest.raises(ValueError, match="read-only"):
            twin.fibers[0][0, 0] = 0
    with pytest.raises(AttributeError):
        design.shape = (1, 2, 3)


@pytest.mark.parametrize(
    ("body", "fibers", "message"),
    [
        ([[0], [9]], [[[9]], [[0]]], "out of range"),
        ([[0, 0], [1]], [[[1]], [[0]]], "repeats"),
        ([[0], [1]], [[[2]], [[0]]], "misses the body"),
        ([[0], []], [[[1]], [[0]]], "at least one index"),
        ([[0], [1]], [[[1]], np.empty((0, 1))], "at least one fiber"),
        ([[0]], [[[1]], [[0]]], "each of 2 axes"),
    ],
)
def test_a_bad_design_is_refused(body, fibers, message):
    with pytest.raises(ValueError, match=message):
        CrossDesign((4, 4), body, fibers)


def test_default_sizes():
    assert plan((50, 200, 3)).body_size == (10, 20, 3)
    assert plan((50, 60, 70), 10).n_fibers == (20, 17, 14)
    assert plan((500, 500, 500), 10).n_fibers == (10, 10, 10)
    assert plan((50, 60), (4, 9)).n_fibers == (4, 4)
    assert plan((50, 60, 70), (0.1, 8, 1.0)).body_size == (5, 8, 70)


@pytest.mark.parametrize("shape", [(50, 60, 70), (300, 4, 90), (64, 12, 10, 60), (200, 300)])
@pytest.mark.parametrize("budget", [2000, 0.1, 0.5, 1.0])
def test_a_budget_is_used_and_never_passed(shape, budget):
    allowed = budget if budget > 1 else budget * np.prod(shape)
    assert 0.85 * allowed <= plan(shape, budget=budget).n_entries <= allowed


def test_the_least_budget_is_named_and_suffices():
    with pytest.raises(ValueError, match="least that would do is 148"):
        plan((50, 50, 50), budget=147)
    assert plan((50, 50, 50), budget=148).n_entries == 148


def test_stratified_spreads_body_and_fibers():
    design = plan((100, 61, 40), 10, 20, strategy="stratified")
    assert (design.body_indices[0] // 10).tolist() == list(range(10))
    assert len(set(design.body_indices[0] % 10)) > 3
    assert np.all(np.abs(design.body_indices[1] - 6.1 * np.arange(0.5, 10)) < 4)
    assert design == plan((100, 61, 40), 10, 20)
    for lines in design.fibers:
        assert all(len(set(column)) == 10 for column in lines.T.tolist())


def test_adaptive_is_better_at_no_extra_read():
    errors = {"uniform": 0, "adaptive": 0}
    for seed in range(6):
        tensor, truth = noisy(seed=seed)
        for strategy in errors:
            source = Counted(tensor)
            measured = measure(
                FunctionTensor(source, tensor.shape), 10, 10, seed, strategy=strategy
            )
            assert len(source.asked) == len(measured) == 2200
            errors[strategy] += error(
                CrossTensorCompleter(method="refined").fit(measured).tensor_, truth
            )
    assert errors["adaptive"] < 0.65 * errors["uniform"]


def test_adaptive_chooses_from_a_table_as_from_its_tensor():
    tensor, rows = low_rank((12, 13, 14)), np.argwhere(np.ones((12, 13, 14)))
    sampler = CrossSampler(6, 4, strategy="adaptive", random_state=0)
    assert sampler.fit(tensor).design_ == sampler.fit(rows, at(tensor, rows)).design_


@pytest.mark.parametrize(
    ("shape", "body", "fibers"),
    [
        ((50, 50, 50), 10, 10),
        ((30, 40), 6, 6),
        ((40, 40, 3), (8, 8, 3), None),
        ((9,) * 5, 3, 4),
        ((60, 50, 40), 0.5, None),
    ],
)
@pytest.mark.parametrize(("missing", "n_strays"), [(0, 0), (0.2, 0), (0, 5), (0.2, 5)])
def test_the_design_is_found(shape, body, fibers, missing, n_strays):
    design, rng = plan(shape, body, fibers), np.random.default_rng(1)
    rows = design.indices()[rng.random(design.n_entries) >= missing]
    rows = np.vstack([rows, rows[:7], random_rows(shape, n_strays)])
    assert CrossDesign.from_indices(rng.permutation(rows)) == design


def test_the_design_is_found_among_many_more_strays():
    design = plan((50, 50, 50), 10, 10)
    assert (
        CrossDesign.from_indices(np.vstack([design.indices(), random_rows(design.shape, 6000)]))
        == design
    )


@pytest.mark.parametrize("count", [100, 6000, 100_000])
def test_scattered_entries_are_no_design(count):
    with pytest.raises(ValueError, match="form no cross"):
        CrossDesign.from_indices(random_rows((50, 50, 50), count))


def test_measurements_index_like_a_table():
    measured = measure(low_rank((20, 20, 20)), 4)
    part = measured[[5, 2, 9]]
    assert isinstance(part, CrossMeasurements)
    assert part.shape == (3, 3)
    np.testing.assert_array_equal(part.values, measured.values[[5, 2, 9]])
    np.testing.assert_array_equal(measured[:4, ...], measured.indices[:4])
    np.testing.assert_array_equal(measured[:, 1], measured.indices[:, 1])
    assert part.mask().sum() == 3
    np.testing.assert_array_equal(measured[::-1].body, measured.body)


def test_a_table_keeps_its_rows_and_gets_flags():
    rows = random_rows((9, 9, 9), 500)
    sampler = CrossSampler(4, random_state=0).fit(rows)
    flagged = sampler.transform(rows)
    np.testing.assert_array_equal(flagged, rows)
    np.testing.assert_array_equal(flagged.on_cross, at(sampler.design_.mask(), rows))
    assert flagged.values is None
