import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import refused, rms, with_gaps
from sklearn.datasets import load_wine
from sklearn.impute import KNNImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from cross_sklearn import CrossImputer, CrossWarning

WINE, KINDS = load_wine(return_X_y=True, as_frame=True)
GAPPY = WINE.mask(np.random.default_rng(0).random(WINE.shape) < 0.2)


@pytest.fixture(scope="module")
def imputer():
    return CrossImputer().fit(GAPPY[::2])


@parametrize_with_checks([CrossImputer()])
def test_the_estimator_checks(estimator, check):
    check(estimator)


def test_normal_samples_get_their_conditional_mean():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(4, 4)) * [1e-6, 1, 1e3, 1e6]
    samples, covariance = rng.normal(size=(3000, 4)) @ root, root.T @ root
    new = samples[:50] * [np.nan, 1, 1, 1]
    expected = new[:, 1:] @ np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])
    found = CrossImputer().fit(with_gaps(samples[50:], 0.2)).transform(new)[:, 0]
    assert rms(found - expected) < 0.08 * samples[:, 0].std()


def test_a_curve_is_followed():
    x = np.random.default_rng(0).uniform(-1, 1, 500)
    found = CrossImputer().fit(np.column_stack([x, x**2])).transform([[0, np.nan], [0.9, np.nan]])
    np.testing.assert_allclose(found[:, 1], [0, 0.81], atol=0.06)


def test_it_keeps_up_with_nearest_neighbours_on_new_samples(imputer):
    standard = StandardScaler().fit(WINE).transform
    theirs = KNNImputer().fit(standard(GAPPY[::2])).transform(standard(GAPPY[1::2]))
    ours = standard(pd.DataFrame(imputer.transform(GAPPY[1::2]), columns=WINE.columns))
    assert rms(ours - standard(WINE[1::2])) < 1.03 * rms(theirs - standard(WINE[1::2]))


def test_a_row_is_the_same_alone_and_nothing_is_learnt_or_changed(imputer):
    before, new = pickle.dumps(imputer), GAPPY[1:20:2].copy()
    together = imputer.transform(pd.concat([new, 100 * new]))[: len(new)]
    alone = [pickle.loads(before).transform(new[k : k + 1])[0] for k in range(len(new))]
    np.testing.assert_allclose(together, alone)
    np.testing.assert_array_equal(together[new.notna()], new.to_numpy()[new.notna()])
    pd.testing.assert_frame_equal(new, GAPPY[1:20:2])


def test_a_pipeline_keeps_names_and_index():
    pipe = make_pipeline(CrossImputer(), StandardScaler(), LogisticRegression())
    pipe.set_output(transform="pandas").fit(GAPPY[::2], KINDS[::2])
    filled = pipe[0].transform(GAPPY[1::2])
    assert filled.columns.equals(WINE.columns)
    assert filled.index.equals(WINE.index[1::2])
    assert pipe.score(GAPPY[1::2], KINDS[1::2]) > 0.85


def test_the_shape_of_samples_helps_when_they_are_few():
    rng = np.random.default_rng(0)
    left, right = (rng.normal(size=(n, n)) * 0.6 ** np.arange(n) for n in (5, 6))
    samples = left @ rng.normal(size=(120, 5, 6)) @ right.T
    gappy, flat = with_gaps(samples, 0.2), with_gaps(samples, 0.2).reshape(120, 30)
    shaped = CrossImputer().fit(gappy[:20]).transform(gappy[20:])
    told = CrossImputer((5, 6)).fit(flat[:20]).transform(flat[20:])
    plain = CrossImputer().fit(flat[:20]).transform(flat[20:])
    np.testing.assert_array_equal(told.reshape(shaped.shape), shaped)
    assert rms(shaped - samples[20:]) < 0.9 * rms(plain.reshape(shaped.shape) - samples[20:])


def test_bounds_by_name():
    with pytest.warns(CrossWarning, match="beyond the bounds"):
        bounded = CrossImputer(bounds={"alcohol": (13, 13.2)}).fit_transform(GAPPY)
    filled = bounded[GAPPY["alcohol"].isna(), 0]
    assert (filled.min(), filled.max()) == (13, 13.2)


def test_an_empty_feature_is_dropped_unless_it_is_to_be_kept():
    given = GAPPY.assign(spare=np.nan)
    with pytest.warns(CrossWarning, match="spare have no value in X, so they are dropped"):
        filled = CrossImputer().set_output(transform="pandas").fit_transform(given)
    assert list(filled) == list(GAPPY)
    kept = CrossImputer(keep_empty_features=True).fit_transform(given)
    np.testing.assert_array_equal(kept, filled.assign(spare=0))


@pytest.mark.parametrize("count", [1000, 100_000])
def test_a_feature_that_few_rows_have_is_imputed_as_by_least_squares(count):
    rng = np.random.default_rng(0)
    others = rng.normal(size=(count, 6))
    truth = others @ rng.normal(size=6) + rng.normal(0, 0.3, count)
    slopes = np.linalg.lstsq(others[:60], truth[:60], rcond=None)[0]
    given = np.column_stack([others, np.where(np.arange(count) < 60, truth, np.nan)])
    ours, plain = CrossImputer().fit_transform(given)[:, -1] - truth, others @ slopes - truth
    assert np.std(ours) < 1.15 * np.std(plain)


@pytest.mark.parametrize("wrap", [lambda dates: dates, lambda dates: dates.to_numpy()])
def test_dates_are_refused(wrap):
    days = np.array(["2025-01-01", "NaT", "2025-01-03"], "M8[ns]")
    with pytest.raises(TypeError, match="hold dates"):
        CrossImputer().fit(wrap(GAPPY[:3].iloc[:, :0].assign(start=days, end=days)))


@pytest.mark.parametrize("wrap", [list, lambda x: pytest.importorskip("dask.array").from_array(x)])
def test_a_masked_value_is_a_gap_in_any_container(wrap):
    masked = np.ma.array(GAPPY.fillna(0).to_numpy(), mask=GAPPY.isna())
    expected = CrossImputer().fit_transform(GAPPY.to_numpy())
    np.testing.assert_allclose(CrossImputer().fit_transform(wrap(masked)), expected)


def test_bad_input_is_named(imputer):
    refused("feature names", lambda: imputer.transform(GAPPY.rename(columns={"ash": "soot"})))
    refused("'soot'", lambda: CrossImputer(bounds={"soot": (0, 1)}).fit(GAPPY))
    refused("sample_shape", lambda: CrossImputer((3, 4)).fit(GAPPY))
