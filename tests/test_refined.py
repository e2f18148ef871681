"""The refined method against the statistical bound and against Algorithm 2."""

import numpy as np
import pytest
from cramer_rao import relative_bound
from helpers import error, low_rank, measure, noisy

from cross_sklearn import CrossTensorCompleter, CrossWarning, as_source, datasets


def refined(measured, **settings):
    return CrossTensorCompleter(method="refined", **settings).fit(measured)


def test_the_bound_for_all_entries_counts_the_degrees_of_freedom():
    truth = low_rank((8, 9, 10), 2)
    bound = relative_bound(truth, 2, np.argwhere(np.ones(truth.shape)), 0.5)
    assert bound * np.linalg.norm(truth) == pytest.approx(0.5 * np.sqrt(8 + 2 * (6 + 7 + 8)))


@pytest.mark.parametrize(
    ("size", "noise", "allowed", "true_rank"),
    [(10, 0.01, 1.08, 0.95), (10, 0.3, 1.08, 0.95), (6, 0.3, 1.35, 0.7)],
)
def test_it_reaches_the_bound(size, noise, allowed, true_rank):
    errors, bounds, right = [], [], []
    for seed in range(20):
        tensor, truth = noisy(noise=noise, seed=seed)
        measured = measure(tensor, size, size, seed)
        completer = refined(measured)
        errors.append(error(completer.tensor_, truth))
        bounds.append(relative_bound(truth, 3, measured.indices, noise))
        right.append(completer.ranks_ == (3, 3, 3))
    assert np.mean(errors) < allowed * np.mean(bounds)
    assert np.mean(right) >= true_rank


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("shape", "ranks", "body", "fibers"),
    [
        ((30, 40), 4, 5, 5),
        ((30, 30, 30), 3, 4, 3),
        ((30, 30, 30), 3, 3, 4),
        ((30, 30, 30), (2, 3, 4), 4, 4),
        ((30, 30, 3), 3, (8, 8, 3), None),
        ((9,) * 5, 2, 3, 3),
    ],
)
def test_clean_data_is_exact(shape, ranks, body, fibers, seed):
    tensor = low_rank(shape, ranks, seed)
    assert error(refined(measure(as_source(tensor), body, fibers, seed)).tensor_, tensor) < 1e-9


@pytest.mark.filterwarnings("ignore:.*look.* like .*outlier")
@pytest.mark.parametrize(
    "make", [datasets.make_poisson, datasets.make_multinomial, datasets.make_approximately_low_rank]
)
def test_it_beats_algorithm_2_on_the_papers_other_cases(make):
    ours = theirs = 0
    for seed in range(3):
        tensor, truth = make(random_state=seed)
        measured = measure(tensor, 15, 15, seed, strategy="uniform")
        ours += error(refined(measured).tensor_, truth)
        theirs += error(CrossTensorCompleter(3).fit(measured).tensor_, truth)
    assert ours < 0.75 * theirs


def test_it_beats_algorithm_2_on_real_data(pines):
    measured = measure(pines, 0.3)
    paper = CrossTensorCompleter(3).fit(measured)
    assert error(refined(measured).tensor_, pines) < 0.75 * error(paper.tensor_, pines)


def test_it_uses_smoothness_only_where_the_data_shows_it():
    a, b, c = np.ix_(*[np.linspace(0, 1, 60)] * 3)
    truth, rng = np.sqrt(a**2 + b**2 + c**2), np.random.default_rng(0)
    tensor = truth + rng.normal(0, 0.05, truth.shape)
    shuffle = np.ix_(*[rng.permutation(60) for _ in range(3)])
    smooth = error(refined(measure(tensor, 15, 15)).tensor_, truth)
    shuffled = error(refined(measure(tensor[shuffle], 15, 15)).tensor_, truth[shuffle])
    assert smooth < 0.7 * shuffled < 0.04


def test_pure_noise_gives_zeros_and_a_warning():
    with pytest.warns(CrossWarning, match="No signal"):
        completer = refined(measure(np.random.default_rng(0).standard_normal((40, 40, 40))))
    assert completer.ranks_ == (0, 0, 0)


def test_the_multiplier_has_no_effect():
    measured = measure(noisy()[0])
    low, high = (refined(measured, lambda_multiplier=c).reconstruct() for c in (0.1, 100))
    np.testing.assert_array_equal(low, high)
