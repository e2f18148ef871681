"""Projection measurements."""

import literal
import numpy as np
import pytest
from helpers import METHODS, Counted, at, error, low_rank, measure, noisy, random_rows
from sklearn.pipeline import make_pipeline

from cross_sklearn import (
    CrossTensorCompleter,
    FunctionTensor,
    ProjectionSampler,
    TuckerTensor,
    as_source,
)


@pytest.mark.parametrize("shape", [(130, 131, 132), (9, 10, 11, 12), (20, 30)])
def test_the_blocks_are_the_papers(shape):
    tensor = np.random.default_rng(0).standard_normal(shape)
    sampler = ProjectionSampler(4, 3, random_state=0)
    measured = sampler.fit_transform(as_source(tensor))
    left, right = sampler.projections_
    np.testing.assert_allclose(
        measured.body, literal.multiply(tensor, [p.T for p in left]), atol=1e-10
    )
    for mode, arm in enumerate(measured.arms):
        others = [np.eye(len(p)) if t == mode else p.T for t, p in enumerate(left)]
        np.testing.assert_allclose(
            arm, literal.unfold(literal.multiply(tensor, others), mode) @ right[mode], atol=1e-10
        )
        np.testing.assert_allclose(left[mode].T @ left[mode], np.eye(4), atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("own", [False, True])
def test_clean_data_is_exact(method, own):
    tensor, rng = low_rank((30, 31, 32)), np.random.default_rng(1)
    given = [rng.standard_normal((p, 10)) for p in tensor.shape]
    sampler = ProjectionSampler(projections=given) if own else ProjectionSampler(10)
    pipe = make_pipeline(sampler.set_params(random_state=0), CrossTensorCompleter(method=method))
    rows = random_rows(tensor.shape, 500)
    assert error(pipe.fit(tensor).predict(rows), at(tensor, rows)) < 1e-10
    assert pipe[-1].ranks_ == (3, 3, 3)


@pytest.mark.parametrize("method", METHODS)
def test_selection_matrices_give_the_cross_of_entries(method):
    tensor, _ = noisy((30, 31, 32))
    measured = measure(tensor, 8, 8)
    design, left, right = measured.design, [], []
    for mode, indices in enumerate(design.body_indices):
        others = design.body_indices[:mode] + design.body_indices[mode + 1 :]
        places = list(map(np.searchsorted, others, design.fibers[mode].T))
        left.append(np.eye(tensor.shape[mode])[:, indices])
        right.append(np.eye(64)[:, np.ravel_multi_index(places, (8, 8))])
    projected = ProjectionSampler(projections=(left, right)).fit_transform(tensor)
    results = [
        CrossTensorCompleter(3, method=method).fit(m).reconstruct() for m in (projected, measured)
    ]
    assert error(*results) < 1e-9


def test_the_source_is_read_once_in_bounded_memory(peak_memory):
    function = Counted(np.ones((9, 10, 11)))
    ProjectionSampler(3).fit_transform(FunctionTensor(function, (9, 10, 11)))
    assert len(function.asked) == 990
    large = TuckerTensor(np.ones((1, 1, 1)), np.ones((3, 350, 1)))
    assert peak_memory(lambda: ProjectionSampler(5).fit_transform(large))[1] < 8 * 350**3 / 5


@pytest.mark.parametrize(
    ("settings", "tensor", "message"),
    [
        ({}, np.full((5, 5, 5), np.nan), "needs every entry"),
        ({}, np.ones((5, 5)), "as_source"),
        ({"projections": [np.ones((5, 2))] * 2}, np.ones((5, 5, 5)), "each of the 3 axes"),
        ({"projections": [np.ones((4, 2))] * 3}, np.ones((5, 5, 5)), "5 rows"),
        ({"projections": [np.ones((5, 2))] * 3, "body_size": 2}, np.ones((5, 5, 5)), "leave out"),
    ],
)
def test_bad_input(settings, tensor, message):
    with pytest.raises(ValueError, match=message):
        ProjectionSampler(**settings).fit_transform(tensor)
