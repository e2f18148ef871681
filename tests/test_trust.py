"""Outliers, weights, error bars and suggestions."""

import numpy as np
import pytest
import sklearn
from helpers import (
    METHODS,
    at,
    error,
    everywhere,
    low_rank,
    measure,
    noisy,
    random_rows,
    refined,
    rms,
    sea,
    with_gaps,
)
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from cross_sklearn import (
    CrossSampler,
    CrossShuffleSplit,
    CrossTensorCompleter,
    CrossTensorCompleterCV,
    CrossWarning,
    fill,
)
from cross_sklearn.plotting import plot_residuals, plot_slices

TENSOR, TRUTH = noisy()
MEASURED = measure(TENSOR, 10, 10)
X, Y = MEASURED.indices, MEASURED.values
CLEAN = error(refined().fit(X, Y).tensor_, TRUTH)
ROW = int(np.argsort(np.abs(Y))[-300])
TYPED = np.where(np.arange(len(Y)) == ROW, 100 * Y, Y)
NAME = r"\({}, {}, {}\)".format(*X[ROW])


def error_without(rows):
    return error(refined().fit(X[~rows], Y[~rows]).tensor_, TRUTH)


def test_a_lost_decimal_point():
    with pytest.warns(CrossWarning, match=f"1 value looks like an outlier: {NAME} is"):
        model = refined().fit(X, TYPED)
    assert np.flatnonzero(model.outliers_).tolist() == [ROW]
    assert error(model.tensor_, TRUTH) < 1.05 * error_without(np.arange(len(Y)) == ROW)
    assert "outlier" in model.diagnose().advice[0]


@pytest.mark.parametrize("method", ["noisy", "noiseless"])
def test_the_papers_methods_name_the_typo(method):
    with pytest.warns(CrossWarning, match=f'{NAME}.*"refined"'):
        CrossTensorCompleter(method=method).fit(X, TYPED)


@pytest.mark.parametrize("seed", [5, 100])
def test_no_component_is_spent_on_the_outliers_of_one_fiber(seed):
    measured, rng = measure(TENSOR, 10, 10, seed), np.random.default_rng(5)
    errors = (rng.random(len(Y)) < 0.05) * rng.choice([-10, 10], len(Y)) * TRUTH.std()
    with pytest.warns(CrossWarning, match="look like outliers"):
        model = refined().fit(measured.indices, measured.values + errors)
    assert model.ranks_ == (3, 3, 3)


@pytest.mark.parametrize("share", [0.01, 0.05])
def test_many_outliers(share):
    rng = np.random.default_rng(5)
    bad = rng.random(len(Y)) < share
    with pytest.warns(CrossWarning, match="look like outliers"):
        model = refined().fit(X, Y + bad * rng.choice([-10, 10], len(Y)) * TRUTH.std())
    assert model.outliers_[bad].mean() > 0.98
    assert model.outliers_[~bad].sum() <= 2
    assert error(model.tensor_, TRUTH) < 1.05 * error_without(bad)


def test_the_default_method_points_to_refined_if_outliers_are_many():
    bad = np.random.default_rng(5).random(len(Y)) < 0.05
    with pytest.warns(CrossWarning, match='many outliers.*"refined"'):
        assert CrossTensorCompleter().fit(X, Y + 10 * TRUTH.std() * bad).score_estimate_ < 0.1


def test_three_outliers_in_a_row_are_no_feature():
    outside = np.setdiff1d(np.arange(1, 49), MEASURED.design.body_indices[0])
    middle = next(k for k in outside if k - 1 in outside and k + 1 in outside)
    bad = (np.abs(X[:, 0] - middle) <= 1) & (X[:, 1:] == MEASURED.design.fibers[0][0]).all(axis=1)
    with pytest.warns(CrossWarning, match="3 values look like outliers"):
        assert (refined().fit(X, Y + 50 * bad).outliers_ == bad).all()


def test_fill_keeps_stray_zeros_but_is_not_swayed():
    observed, truth, _ = sea()
    gaps = np.isnan(gappy := with_gaps(observed, 0.3))
    marked = ~gaps & (np.random.default_rng(3).random(gaps.shape) < 0.01)
    with pytest.warns(CrossWarning, match=f"{marked.sum()} values look like outliers"):
        filled = fill(np.where(marked, 0, gappy))
    assert (filled[marked] == 0).all()
    assert rms((filled - truth)[gaps]) < 0.04


def test_a_peak_that_its_neighbours_support_is_no_outlier():
    a, b, c = np.ix_(*[np.arange(16)] * 3)
    truth = 1 + a / 9 + 30 * np.exp(-((a - 8) ** 2 + (b - 5) ** 2 + (c - 9) ** 2) / 3)
    observed = truth + np.random.default_rng(0).normal(0, 0.05, truth.shape)
    assert not refined().fit(with_gaps(observed, 0.3, seed=1)).outliers_.any()


@pytest.mark.parametrize("method", ["noisy", "refined"])
def test_intervals_cover_through_a_pipeline(method):
    covered = []
    for seed in range(4):
        tensor, rows = noisy(seed=seed)[0], random_rows((50, 50, 50), 3000)
        steps = CrossSampler(12, 12, random_state=seed), CrossTensorCompleter(method=method)
        pipe = make_pipeline(*steps).fit(tensor)
        mean, std = pipe.predict(rows, return_std=True)
        covered.append(np.mean(np.abs(mean - at(tensor, rows)) < 1.96 * std))
        assert pipe[-1].noise_ == pytest.approx(0.3, rel=0.15)
        assert pipe[-1].error_estimate_ == pytest.approx(error(pipe[-1].tensor_, tensor), rel=0.4)
    assert 0.92 < np.mean(covered) < 0.985


def test_bars_are_wider_where_less_is_known():
    observed = sea()[0]
    observed[12:, 8:] = np.nan
    _, std = fill(observed, return_std=True)
    assert std[20:, 13:].mean() > 1.1 * std[:12, :8].mean()


def test_weights_are_inverse_variances():
    rng = np.random.default_rng(0)
    sigma = rng.choice([0.1, 1], len(X))
    values = at(TRUTH, X) + rng.normal(0, sigma)
    plain, weighted, scaled = (
        refined().fit(X, values, w) for w in (None, sigma**-2, 7 * sigma**-2)
    )
    assert error(weighted.tensor_, TRUTH) < 0.6 * error(plain.tensor_, TRUTH)
    assert error(scaled.tensor_, weighted.reconstruct()) < 1e-6
    assert weighted.noise_ == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_a_weight_of_zero_drops_the_row(method):
    rows, tensor = measure(low_rank((20, 20, 20)), 8, 8).indices, low_rank((20, 20, 20))
    values, weights = at(tensor, rows), np.ones(len(rows))
    values[5], weights[5] = 1e6, 0
    assert (
        error(CrossTensorCompleter(method=method).fit(rows, values, weights).tensor_, tensor) < 1e-8
    )


def test_weights_are_routed_through_searches():
    weights, folds = 1.0 - (np.arange(len(Y)) == ROW), CrossShuffleSplit(2, random_state=0)
    with sklearn.config_context(enable_metadata_routing=True):
        model = CrossTensorCompleter().set_fit_request(sample_weight=True)
        model.set_score_request(sample_weight=True)
        search = GridSearchCV(model, {"lambda_multiplier": [3, 4]}, cv=folds)
        assert search.fit(X, TYPED, sample_weight=weights).best_score_ > 0.9
    assert CrossTensorCompleterCV(cv=folds).fit(X, TYPED, weights).score(TRUTH) > 0.9


@pytest.mark.parametrize("weight", [-1, np.nan, np.inf, 0])
def test_bad_weights(weight):
    with pytest.raises(ValueError, match="sample_weight"):
        refined().fit(X, Y, np.full(len(Y), weight))


def test_suggestions_beat_a_cross_of_as_many_entries():
    rows = measure(TENSOR, 7, 7).indices
    step = (len(X) - len(rows)) // 3
    for _ in range(3):
        new = refined().fit(rows, at(TENSOR, rows)).suggest(step)
        assert max(np.bincount(column).max() for column in new.T) < step / 4
        rows = np.vstack([rows, new])
    assert len(np.unique(rows, axis=0)) == len(rows) >= len(X) - 2
    assert error(refined().fit(rows, at(TENSOR, rows)).tensor_, TRUTH) < 0.4 * CLEAN


def test_fewer_suggestions_are_left():
    tensor = low_rank((6, 6, 6), 1)
    rows = everywhere(tensor.shape)
    model = refined().fit(kept := np.delete(rows, [7, 100], axis=0), at(tensor, kept))
    assert sorted(model.suggest(10).tolist()) == rows[[7, 100]].tolist()


@pytest.mark.filterwarnings("ignore:1 value looks")
def test_pictures_of_bars_and_outliers():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    model = refined().fit(X, TYPED)
    (marked,) = plot_residuals(model).collections[1].get_offsets()
    assert marked.tolist() == pytest.approx([Y[ROW], TYPED[ROW]], abs=1.5)
    image = plot_slices(TENSOR, model.tensor_, index=4, std=model)[3].images[0].get_array()
    assert image[2, 3] == pytest.approx(model.predict([[2, 3, 4]], return_std=True)[1][0])
    pyplot.close("all")
