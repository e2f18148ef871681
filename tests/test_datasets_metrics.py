"""The generators and the measures."""

import numpy as np
import pytest
from helpers import error
from literal import unfold

from cross_sklearn import TuckerTensor, datasets, metrics


def ranks_of(tensor):
    return tuple(np.linalg.matrix_rank(unfold(tensor, mode)) for mode in range(tensor.ndim))


def test_gaussian():
    observed, truth = datasets.make_gaussian((20, 30, 40), (2, 3, 4), noise=0.5, random_state=0)
    assert ranks_of(truth) == (2, 3, 4)
    assert (observed - truth).std() == pytest.approx(0.5, rel=0.02)
    with pytest.raises(ValueError, match="No tensor"):
        datasets.make_gaussian(rank=(1, 2, 3))


@pytest.mark.parametrize("make", [datasets.make_poisson, datasets.make_multinomial])
def test_counts(make):
    counts, truth = make(random_state=0)
    assert ranks_of(truth) == (3, 3, 3)
    assert truth.sum() == pytest.approx(1e6)
    assert np.mean((counts - truth) ** 2 / truth) == pytest.approx(1, rel=0.03)
    assert (counts.sum() == 1e6) == (make is datasets.make_multinomial)
    np.testing.assert_array_equal(counts, make(random_state=0)[0])


def test_approximately_low_rank_spreads_its_mass():
    _, truth = datasets.make_approximately_low_rank(decay=2, random_state=0)
    assert ranks_of(truth[:8, :8, :8]) == (8, 8, 8)
    assert ranks_of(datasets.make_approximately_low_rank(decay=99, random_state=0)[1]) == (3, 3, 3)
    assert datasets.make_approximately_low_rank(decay=0)[1].std() == pytest.approx(1, rel=0.02)
    assert np.linalg.norm(truth[:5, :5, :5]) < 0.2 * np.linalg.norm(truth)


@pytest.mark.parametrize("scale", [1e-250, 1, 1e250])
def test_relative_error(scale):
    rng = np.random.default_rng(0)
    parts = [(rng.standard_normal((r,) * 3), rng.standard_normal((3, 9, r))) for r in (2, 3)]
    expected = error(TuckerTensor(*parts[1]), np.asarray(TuckerTensor(*parts[0])))
    truth, guess = (TuckerTensor(core * scale, factors) for core, factors in parts)
    for pair in [(truth, guess), (np.asarray(truth), guess), (truth[:].ravel(), guess[:].ravel())]:
        assert metrics.relative_error(*pair) == pytest.approx(expected)


def test_relative_error_at_the_edges():
    assert metrics.relative_error([3, np.nan, 4], [3, 100, 3]) == pytest.approx(0.2)
    assert metrics.relative_error([0, 0], [0, 0]) == 0
    assert metrics.relative_error([0, 0], [0, 1]) == np.inf
    with pytest.raises(ValueError, match="shape"):
        metrics.relative_error([1, 2], [1, 2, 3])


def test_subspace_affinity():
    axes = np.eye(4)
    assert metrics.subspace_affinity(axes[:, :2], axes[:, :2] @ [[1, 5], [2, 3]]) == pytest.approx(
        1
    )
    assert metrics.subspace_affinity(axes[:, :2], axes[:, 1:3]) == pytest.approx(0.5**0.5)
    assert metrics.subspace_affinity(axes[:, :2], axes[:, 2:]) == pytest.approx(0)
