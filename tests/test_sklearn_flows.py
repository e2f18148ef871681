"""Pipelines, searches and folds, with scikit-learn's stock classes."""

import pickle

import numpy as np
import pytest
from helpers import at, error, low_rank, measure, noisy, random_rows
from sklearn.base import clone
from sklearn.metrics import make_scorer, r2_score
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    RandomizedSearchCV,
    cross_val_predict,
    cross_val_score,
    validation_curve,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OrdinalEncoder

from cross_sklearn import (
    CrossDesign,
    CrossSampler,
    CrossShuffleSplit,
    CrossTensorCompleter,
    CrossTensorCompleterCV,
    CrossWarning,
    NoCrossWarning,
)

pytestmark = pytest.mark.filterwarnings("ignore:With the given lambda_multiplier")

TENSOR, TRUTH = noisy((40, 45, 50), noise=0.1)
MEASURED = measure(TENSOR, 12)
X, Y = MEASURED.indices, MEASURED.values
QUERY = random_rows(TENSOR.shape, 2000)
GRID = {"lambda_multiplier": [2, 3, (2, 3, 4)]}


def pipeline(last=None):
    return make_pipeline(CrossSampler(12, random_state=0), last or CrossTensorCompleter())


def test_sample_complete_predict():
    pipe = pipeline().fit(TENSOR)
    np.testing.assert_allclose(pipe.predict(QUERY), at(pipe[-1].reconstruct(), QUERY), atol=1e-10)
    score = pipe.score(QUERY, at(TRUTH, QUERY))
    assert score == pytest.approx(r2_score(at(TRUTH, QUERY), pipe.predict(QUERY)))
    assert score > 0.995
    for twin in (pickle.loads(pickle.dumps(pipe)), clone(pipe).fit(TENSOR)):
        np.testing.assert_array_equal(twin.predict(QUERY), pipe.predict(QUERY))


def test_every_route_to_a_search_gives_the_same_scores():
    def search(n_jobs):
        folds = CrossShuffleSplit(random_state=0)
        return GridSearchCV(CrossTensorCompleter(), GRID, cv=folds, n_jobs=n_jobs)

    expected = search(1).fit(X, Y).cv_results_["mean_test_score"]
    assert expected.max() > 0.99
    in_pipeline = pipeline(search(2)).fit(TENSOR)
    for fitted in (search(2).fit(X, Y), search(1).fit(MEASURED), in_pipeline[-1]):
        np.testing.assert_allclose(fitted.cv_results_["mean_test_score"], expected, rtol=1e-10)
    assert in_pipeline.score(QUERY, at(TRUTH, QUERY)) > 0.99


def test_the_pipeline_inside_a_search():
    tensor, _ = noisy((24, 25, 26), noise=0.1)
    rows = np.argwhere(np.ones(tensor.shape))
    grid = {"crosssampler__body_size": [8, 12], "crosstensorcompleter__lambda_multiplier": [2, 3]}
    search = GridSearchCV(pipeline(), grid, cv=KFold(3, shuffle=True, random_state=0))
    search.fit(rows, at(tensor, rows))
    assert search.best_params_["crosssampler__body_size"] == 12
    assert search.best_score_ > 0.99


def test_a_sampler_keeps_inside_a_table_that_is_a_cross():
    sampler = CrossSampler(9, 12, random_state=5)
    pipe = make_pipeline(sampler, CrossTensorCompleter(method="refined")).fit(X, Y)
    assert (sampler.design_.body_size, sampler.design_.n_fibers) == ((9, 9, 9), (12, 12, 12))
    assert MEASURED.design.contains(sampler.design_.indices()).all()
    assert pipe[-1].score(TRUTH) > 0.99


@pytest.mark.parametrize("method", ["noisy", "refined"])
def test_flagged_rows_are_never_fitted(method):
    rows = np.vstack([X, QUERY[~MEASURED.design.contains(QUERY)]])
    values = np.append(Y, np.full(len(rows) - len(Y), 1e6))
    pipe = make_pipeline(CrossSampler(design=MEASURED.design), CrossTensorCompleter(method=method))
    expected = CrossTensorCompleter(method=method).fit(MEASURED).reconstruct()
    assert error(pipe.fit(rows, values)[-1].tensor_, expected) < 1e-12


def test_plan_first_and_complete_later():
    rows = CrossSampler(10, shape=TRUTH.shape, random_state=0).fit(None).design_.indices()
    assert error(CrossTensorCompleter().fit(rows, at(TRUTH, rows)).tensor_, TRUTH) < 1e-10


def test_the_default_folds_are_sound():
    search = GridSearchCV(CrossTensorCompleter(), {"lambda_multiplier": [3, 4]}).fit(X, Y)
    assert min(search.cv_results_[f"split{k}_test_score"].min() for k in range(5)) > 0.99
    in_body = np.all([np.isin(X[:, t], MEASURED.design.body_indices[t]) for t in range(3)], axis=0)
    for _, test in KFold(5).split(X):
        assert in_body[test].mean() == pytest.approx(in_body.mean(), abs=0.01)


def test_the_other_tools_of_model_selection():
    completer, folds = CrossTensorCompleter(), CrossShuffleSplit(3, random_state=0)
    assert cross_val_score(completer, X, Y, cv=folds).min() > 0.98
    assert cross_val_score(completer, MEASURED).min() > 0.99
    assert error(cross_val_predict(completer, X, Y), Y) < 0.08
    assert RandomizedSearchCV(completer, GRID, n_iter=2, cv=folds).fit(X, Y).best_score_ > 0.9
    _, held_out = validation_curve(completer, X, Y, param_name="rank", param_range=[1, 3], cv=folds)
    assert held_out[0].max() < held_out[1].min()


def test_data_frames_and_encoded_labels():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(X, columns=["site", "day", "band"])
    expected = CrossTensorCompleter().fit(X, Y).predict(X)
    completer = CrossTensorCompleter().fit(frame, pandas.Series(Y))
    np.testing.assert_array_equal(completer.predict(frame), expected)
    with pytest.raises(ValueError, match="feature names"):
        completer.predict(frame[["day", "site", "band"]])
    labels = frame.map("label{:03}".format)
    encoded = make_pipeline(OrdinalEncoder(), CrossTensorCompleter()).fit(labels, Y)
    np.testing.assert_array_equal(encoded.predict(labels), expected)
    assert not hasattr(completer.fit(MEASURED), "feature_names_in_")


@pytest.mark.parametrize(("body", "fibers"), [(10, 10), (5, 1), (3, 2), ((2, 9, 4), 3)])
def test_every_training_set_is_a_cross(body, fibers):
    rows = np.random.default_rng(0).permutation(measure(TENSOR, body, fibers).indices)
    for train, test in CrossShuffleSplit(20, random_state=0).split(rows):
        assert sorted([*train, *test]) == list(range(len(rows)))
        assert len(test) > 0
        assert CrossDesign.from_indices(rows[train], TENSOR.shape).n_entries == len(train)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("cv", [CrossShuffleSplit(random_state=1), 3])
def test_the_cv_estimator_picks_what_a_grid_search_picks(seed, cv):
    measured = measure(noisy(seed=seed)[0], 10, 15, seed)
    completer = CrossTensorCompleterCV([1.5, 2, 3, (2, 4, 3), 4], cv=cv, n_jobs=1 + seed % 2)
    completer.fit(measured.indices, measured.values)
    scorer = make_scorer(lambda truth, guess: -np.sum((truth - guess) ** 2))
    grid = {"lambda_multiplier": completer.lambda_multipliers}
    search = GridSearchCV(CrossTensorCompleter(), grid, cv=cv, scoring=scorer)
    search.fit(measured.indices, measured.values)
    assert completer.lambda_multiplier_ == search.best_params_["lambda_multiplier"]
    for key in ("split0_test_score", "mean_test_score", "rank_test_score"):
        np.testing.assert_allclose(completer.cv_results_[key], search.cv_results_[key], rtol=1e-8)
    np.testing.assert_array_equal(completer.reconstruct(), search.best_estimator_.reconstruct())


@pytest.mark.parametrize("scale", [1e-250, 1e250])
def test_the_cv_estimator_is_free_of_scale(scale):
    chosen = [
        CrossTensorCompleterCV([1.5, 2, 3, 4], random_state=0).fit(X, Y * s).lambda_multiplier_
        for s in (1, scale)
    ]
    assert chosen[0] == chosen[1] > 1.5


def test_the_cv_estimator_without_folds_warns():
    with pytest.warns(CrossWarning, match="too small to split"):
        completer = CrossTensorCompleterCV().fit(measure(np.ones((9, 9, 9)), 1))
    assert completer.lambda_multiplier_ == "auto"
    with pytest.warns(CrossWarning, match="too small to split"):
        completer = CrossTensorCompleterCV([1, 3.5, 6]).fit(measure(np.ones((9, 9, 9)), 1))
    assert completer.lambda_multiplier_ == 3.5
    rows = random_rows((15, 15, 15), 900)
    with pytest.warns(NoCrossWarning):
        CrossTensorCompleterCV().fit(rows, at(low_rank((15, 15, 15), 1), rows))
