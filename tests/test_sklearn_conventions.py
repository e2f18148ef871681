"""What users of scikit-learn, pandas, xarray and SciPy expect of searches, labels and tensors."""

import pickle

import numpy as np
import pytest
import scipy.sparse
import sklearn
from helpers import at, error, everywhere, measure, noisy, random_rows
from joblib import parallel_config
from sklearn.inspection import partial_dependence
from sklearn.metrics import make_scorer, mean_absolute_error, r2_score
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_validate
from sklearn.pipeline import make_pipeline

from cross_sklearn import (
    CrossImputer,
    CrossSampler,
    CrossShuffleSplit,
    CrossTensorCompleter,
    CrossTensorCompleterCV,
    ProjectionSampler,
    TuckerTensor,
    as_table,
    plotting,
)
from cross_sklearn.metrics import cross_scorer, relative_error

pytestmark = pytest.mark.filterwarnings("ignore:With the given lambda_multiplier")

TENSOR, TRUTH = noisy((20, 21, 22), noise=0.1)
MEASURED = measure(TENSOR, 9)
X, Y = MEASURED.indices, MEASURED.values
GRID, MAE = ["auto", 1, 3], "neg_mean_absolute_error"
FOLDS = CrossShuffleSplit(2, random_state=0)


def pipeline(last=None, **settings):
    sampler = CrossSampler(9, random_state=0, **settings)
    return make_pipeline(sampler, CrossTensorCompleter() if last is None else last)


def search(cv=FOLDS, **settings):
    grid = {"lambda_multiplier": GRID}
    return GridSearchCV(CrossTensorCompleter(), grid, cv=cv, error_score="raise", **settings)


def scores(fitted):
    return fitted.cv_results_["mean_test_score"]


@pytest.fixture
def cube():
    coords = {
        "lat": np.linspace(-9.5, 9.5, 20),
        "year": range(2000, 2021),
        "band": np.arange(22) / 7,
    }
    return pytest.importorskip("xarray").DataArray(TENSOR, coords, list(coords))


def rearranged(cube):
    yield cube.sortby("lat", ascending=False)
    yield cube.transpose("band", "lat", "year").roll(year=5, roll_coords=True)
    yield cube.assign_coords(band=cube.band.astype("float32"))[:, :, ::-1]
    yield cube.to_series().sample(frac=1, random_state=0).swaplevel()


def test_any_metric_scores_a_search_without_y():
    by_hand = [
        [
            -mean_absolute_error(
                Y[test], CrossTensorCompleter(c).fit(MEASURED[train]).predict(X[test])
            )
            for c in GRID
        ]
        for train, test in FOLDS.split(MEASURED)
    ]
    own = CrossTensorCompleterCV(GRID, cv=FOLDS, scoring=MAE, n_jobs=2)
    for tuner in (search(scoring=pickle.loads(pickle.dumps(cross_scorer(MAE)))), own):
        np.testing.assert_allclose(
            scores(pipeline(tuner).fit(TENSOR)[-1]), np.mean(by_hand, axis=0)
        )
    expected = -mean_absolute_error(TRUTH.ravel(), own.reconstruct().ravel())
    assert cross_scorer(MAE)(own, TRUTH) == pytest.approx(expected)


@pytest.mark.parametrize(
    "scoring", [MAE, lambda model, X, y: -sum(model.ranks_) - X["a"].nunique()]
)
def test_the_cv_estimator_scores_frames_and_weights_as_a_grid_search_does(scoring):
    frame = pytest.importorskip("pandas").DataFrame(X / 2, columns=list("abc"))
    weights = {"sample_weight": 1 + np.arange(len(Y)) % 3} if scoring == MAE else {}
    ours = CrossTensorCompleterCV(GRID, cv=FOLDS, scoring=scoring).fit(frame, Y, **weights)
    np.testing.assert_allclose(
        scores(ours), scores(search(scoring=scoring).fit(frame, Y, **weights))
    )


def test_bad_scorers_are_refused_at_once():
    with pytest.raises(ValueError, match="not a valid scoring value"):
        cross_scorer("mae")
    with pytest.raises(TypeError, match="one scorer"):
        CrossTensorCompleterCV(scoring=["r2", MAE]).fit(MEASURED)


@pytest.mark.parametrize(
    "tuner",
    [
        search(),
        search(3),
        search(3, scoring=cross_scorer(MAE)),
        CrossTensorCompleterCV(GRID, random_state=0),
        CrossTensorCompleterCV(GRID, cv=KFold(3, shuffle=True, random_state=0), scoring=MAE),
    ],
)
@pytest.mark.filterwarnings("ignore:There is no data at")
def test_entries_that_were_not_measured_never_reach_the_tuning(tuner):
    rows = np.random.default_rng(0).permutation(everywhere(TENSOR.shape))
    values, on = at(TENSOR, rows), MEASURED.design.contains(rows)
    honest, spoilt = (
        sklearn.clone(pipeline(tuner)).fit(rows, y) for y in (values, np.where(on, values, 1e9))
    )
    np.testing.assert_allclose(scores(honest[-1]), scores(spoilt[-1]))
    # Held-out entries that are passed to the pipeline itself do count.
    assert spoilt.score(rows[~on], values[~on]) > spoilt.score(rows[~on], values[~on] + 9)


def test_a_scorer_that_would_see_them_is_refused():
    with pytest.raises(ValueError, match=r"did not measure.*cross_scorer"):
        pipeline(search(KFold(3, shuffle=True, random_state=0), scoring=MAE)).fit(*as_table(TENSOR))


def test_rows_off_the_cross_can_still_be_scored_by_hand():
    flagged = CrossSampler(9, random_state=0).fit_transform(*as_table(TENSOR))
    for data in (flagged, flagged[flagged.on_cross]):
        model, off = CrossTensorCompleter().fit(data), flagged[~flagged.on_cross]
        assert model.score(off) == pytest.approx(r2_score(off.values, model.predict(off)))


@pytest.mark.parametrize("tuner", [search(), CrossTensorCompleterCV(GRID, cv=FOLDS)])
def test_a_nested_search_splits_the_cross_that_the_outer_fold_left(tuner):
    plain, nested = (
        cross_validate(tuner, data, Y, cv=FOLDS, return_estimator=True) for data in (X, MEASURED)
    )
    for one, other in zip(plain["estimator"], nested["estimator"], strict=True):
        np.testing.assert_allclose(scores(one), scores(other))


def test_the_splitter_gets_groups_and_the_users_values():
    rows, values, batch = np.tile(X, (2, 1)), 300 + np.append(Y, Y + 0.1), np.repeat([0, 1], len(Y))
    seen = []

    class Noting(GroupKFold):
        def split(self, X, y=None, groups=None):
            seen.append(y)
            return super().split(X, y, groups)

    grouped = CrossTensorCompleterCV(GRID, cv=Noting(2)).fit(rows, values, groups=batch)
    listed = CrossTensorCompleterCV(GRID, cv=list(GroupKFold(2).split(rows, groups=batch)))
    np.testing.assert_allclose(scores(grouped), scores(listed.fit(rows, values)))
    np.testing.assert_array_equal(seen[0], values)


def test_workers_run_under_the_callers_configuration():
    def memory(model, X, y):
        return sklearn.get_config()["working_memory"]

    with sklearn.config_context(working_memory=77), parallel_config(backend="threading"):
        model = CrossTensorCompleterCV([3], cv=FOLDS, scoring=memory, n_jobs=2).fit(MEASURED)
    assert scores(model).tolist() == [77]


@pytest.mark.parametrize(
    "data", [(TENSOR,), as_table(TENSOR), (np.where(TENSOR > 9, np.nan, TENSOR),)]
)
def test_a_fit_never_passes_its_values_off_as_another_tensors(data):
    pipe = pipeline().fit(*data)
    np.testing.assert_array_equal(pipe.predict(TENSOR.astype("float32")), pipe.predict(X))
    with pytest.raises(ValueError, match="not the ones that were fitted"):
        pipe.predict(TRUTH)
    assert pipe.score(TRUTH) == pytest.approx(r2_score(at(TRUTH, X), pipe.predict(X)))


def test_labels_are_aligned(cube):
    pipe = pipeline().fit(cube)
    projecting = make_pipeline(ProjectionSampler(9, random_state=0), CrossTensorCompleter()).fit(
        cube
    )
    levels = {name: cube[name].values.tolist() for name in cube.dims}
    for other in rearranged(cube):
        assert pipe[-1].score(other) == pytest.approx(pipe[-1].score(TENSOR))
        assert projecting[-1].score(other) == pytest.approx(projecting[-1].score(TENSOR))
        assert relative_error(other, pipe[-1].tensor_) == pytest.approx(
            error(pipe[-1].tensor_, TENSOR)
        )
        np.testing.assert_array_equal(pipe[0].transform(other).values, Y)
        np.testing.assert_allclose(
            projecting[0].transform(other).body, projecting[0].transform(cube).body
        )
        np.testing.assert_array_equal(pipeline(levels=levels)[0].fit_transform(other).values, Y)
    gappy = cube.where(MEASURED.mask()).sortby("lat", ascending=False).transpose()
    assert (
        error(CrossTensorCompleter(levels=levels).fit(gappy).tensor_, pipe[-1].reconstruct()) < 1e-9
    )


def test_a_part_is_scored_by_its_labels_and_other_labels_are_refused(cube):
    pipe, later = pipeline().fit(cube), cube.assign_coords(year=cube.year + 1)
    expected = r2_score(TENSOR[5:, 3:9].ravel(), pipe[-1].reconstruct()[5:, 3:9].ravel())
    assert pipe[-1].score(cube[5:, 3:9]) == pytest.approx(expected)
    with pytest.raises(ValueError, match="has year 2021"):
        pipe[-1].score(later)
    with pytest.raises(ValueError, match="has no year 2000"):
        pipe[0].transform(later)
    assert pipe[-1].score(cube.drop_vars("year")) == pytest.approx(pipe[-1].score(cube))


def test_a_series_with_a_multiindex_is_a_tensor_but_as_y_a_list(cube):
    series = cube.to_series()
    np.testing.assert_array_equal(
        pipeline().fit(series)[-1].reconstruct(), pipeline().fit(cube)[-1].reconstruct()
    )
    scorer = make_scorer(relative_error)
    assert scorer(pipeline().fit(cube), series.index.to_frame(), series) < 0.1


@pytest.mark.filterwarnings("ignore::cross_sklearn.CrossWarning")  # a body of 2 is too small
def test_a_table_of_a_tensor_keeps_labels_that_look_like_positions(cube):
    whole = cube.assign_coords(lat=range(10, 30), band=range(0, 44, 2)).where(TENSOR < 9)
    table, values = as_table(whole)
    expected = whole.to_series().dropna()
    assert table.to_numpy().tolist() == list(map(list, expected.index))
    np.testing.assert_array_equal(values, expected)
    grid = {"crosssampler__body_size": [2, 9]}
    folds = KFold(4, shuffle=True, random_state=0)
    tuned = GridSearchCV(pipeline(), grid, cv=folds).fit(table, values)
    assert tuned.best_params_ == {"crosssampler__body_size": 9} and tuned.best_score_ > 0.9
    assert tuned.best_estimator_[-1].tensor_.shape == TENSOR.shape


@pytest.mark.parametrize("kind", ["coo", "csr", "csc"])
def test_the_stored_entries_of_a_sparse_matrix_are_the_known_ones(kind):
    rows, values = np.array([[0, 0], [0, 2], [1, 1], [1, 1]]), np.array([0.0, 5, 2, 1])
    array = scipy.sparse.coo_array((values, tuple(rows.T)), (2, 4)).asformat(kind)
    stored = array.nnz
    table, known = as_table(array)
    assert (table.tolist(), known.tolist(), array.nnz) == (rows[:3].tolist(), [0, 5, 3], stored)


def test_a_huge_sparse_array_is_never_made_dense(peak_memory):
    truth = TuckerTensor(np.ones((1, 1, 1)), np.random.default_rng(0).uniform(1, 2, (3, 4000, 1)))
    train, test = (
        scipy.sparse.coo_array((truth.entries(rows), tuple(rows.T)), truth.shape)
        for rows in (measure(truth, 4, 4).indices, random_rows(truth.shape, 500))
    )

    def work():
        models = (
            CrossTensorCompleter().fit(train),
            pipeline().set_params(crosssampler__body_size=3).fit(train)[-1],
        )
        return [(model.score(test), relative_error(test, model.tensor_)) for model in models]

    found, peak = peak_memory(work)
    np.testing.assert_allclose(found, [(1, 0)] * 2, atol=1e-9)
    assert peak < 5e7


@pytest.mark.parametrize("method", ["noisy", "refined"])
@pytest.mark.parametrize("smooth", [True, False])
@pytest.mark.filterwarnings("ignore:The fit has no data for")
def test_predictions_are_continuous_at_a_level(method, smooth):
    rng, doses = np.random.default_rng(0), np.geomspace(0.01, 100, 14)
    effect = np.sqrt(np.arange(14.0)) if smooth else rng.normal(size=14)
    tensor = np.einsum("i,j,k->ijk", effect + 1, *rng.uniform(1, 2, (2, 8))) + rng.normal(
        0, 0.1, (14, 8, 8)
    )
    measured = measure(tensor, 4)

    def labels(rows, shift=0.0):
        return np.column_stack([doses[rows[:, 0]] * (1 + shift), rows[:, 1:] / 2])

    model = CrossTensorCompleter(method=method).fit(labels(measured.indices), measured.values)
    rows = everywhere(tensor.shape)
    for shift in (-1e-5, 1e-5):
        assert np.abs(model.predict(labels(rows, shift)) - model.predict(labels(rows))).max() < 1e-3


@pytest.mark.parametrize("step", [0.1, 1 / 3])
def test_a_level_is_the_same_in_single_precision(step):
    double = (X + 200) * step
    forms = [double, double.astype("float32"), double.astype("float32").astype(float)]
    expected = CrossTensorCompleter().fit(X, Y).predict(X)
    for fitted in forms:
        model = CrossTensorCompleter().fit(fitted, Y)
        for asked in forms:
            np.testing.assert_array_equal(model.predict(asked), expected)


def test_a_join_of_single_and_double_precision_has_each_level_once():
    labels = np.round((X + 200) / 10, 1)
    labels[::2] = labels[::2].astype("float32")
    model = CrossTensorCompleter().fit(labels, Y)
    assert model.levels_["x0"] == [k / 10 for k in range(200, 220)]


def test_feature_names_and_pandas_output(cube):
    frame = pytest.importorskip("pandas").DataFrame(X, columns=list("abc"))
    for data, names in [((frame, Y), "abc"), ((cube,), cube.dims), ((TENSOR,), ["x0", "x1", "x2"])]:
        assert pipeline().fit(*data)[:-1].get_feature_names_out().tolist() == list(names)
    stack = np.where(TENSOR > 9, np.nan, TENSOR)[:, :3, :4]
    plain = CrossImputer().fit_transform(stack)
    with sklearn.config_context(transform_output="pandas"):
        np.testing.assert_array_equal(CrossImputer().fit_transform(stack), plain)
        assert CrossImputer().fit_transform(stack[:, 0]).columns[0] == "x0"


def test_partial_dependence_says_what_makes_it_work():
    model, rows = CrossTensorCompleter().fit(X, Y), X.astype(float)
    with pytest.raises(ValueError, match="custom_values"):
        partial_dependence(model, rows, [0], grid_resolution=7)
    found = partial_dependence(model, rows, [0], custom_values={0: np.arange(20.0)})["average"][0]
    np.testing.assert_allclose(found, model.reconstruct()[:, X[:, 1], X[:, 2]].mean(axis=1))


def test_a_search_with_several_metrics_is_drawn_by_the_one_that_it_refits():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    fitted = search(scoring={"miss": cross_scorer(MAE), "fit": cross_scorer("r2")}, refit="fit")
    ax = plotting.plot_cv(fitted.fit(MEASURED), ax=figure.subplots())
    np.testing.assert_allclose(
        ax.lines[0].get_ydata().astype(float), fitted.cv_results_["mean_test_fit"][1:]
    )
    assert ax.get_ylabel().startswith("fit")
