"""CohortSampler, and the normal distribution of tensors that it shares with the imputer."""

import itertools
import pickle
from contextlib import nullcontext
from functools import reduce

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.ndimage import gaussian_filter
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from cross_sklearn import CohortSampler, CrossImputer, CrossSampler, CrossWarning, FunctionTensor
from cross_sklearn._cohort import cohort
from cross_sklearn._models.samples import tensor_normal
from cross_sklearn._models.samples.batch import Batch
from cross_sklearn._models.samples.tensor_normal import TensorNormal

SHAPE, NOISE = (8, 9, 10), 0.1


def members(count, seed=0, shape=SHAPE):
    """Return tensors that share a mean and four patterns of variance 1, in white noise."""
    rng = np.random.default_rng(seed)
    patterns = rng.normal(size=(5, *shape))
    signal = patterns[0] + np.tensordot(rng.normal(size=(count, 4)), patterns[1:], 1)
    return signal + NOISE * rng.normal(size=signal.shape)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def completed(sampler, new):
    return sampler.inverse_transform(sampler.transform(new), return_std=True)


def coverage(sampler, new):
    mean, std = completed(sampler, new)
    return np.mean((np.abs(mean - new) <= 1.96 * std)[:, ~sampler.design_.mask()])


def with_gaps(X, fraction):
    return np.where(np.random.default_rng(1).random(X.shape) < fraction, np.nan, X)


def labelled(tensor):
    coords = {"age": np.arange(8) * 5, "site": list("abcdefghi"), "year": np.arange(2000, 2010)}
    return xr.DataArray(tensor, coords, list(coords))


PAST, NEW = np.split(members(60), [40])


@pytest.fixture(scope="module")
def sampler():
    return CohortSampler(0.1).fit(PAST)


# The checks feed plain rows. As tensors of one column, their only cross is all of them.
UNSCORED = dict.fromkeys(
    ["check_fit_score_takes_y", "check_pipeline_consistency"], "No entry is off the cross to score."
)


@parametrize_with_checks(
    [CohortSampler(1.0, sample_shape=(-1, 1))], expected_failed_checks=lambda _: UNSCORED
)
def test_the_estimator_checks(estimator, check):
    check(estimator)


# The model


@pytest.mark.parametrize("shape", [(4, 5, 6), (120,)])
@pytest.mark.parametrize("way", ["direct", "known entries", "gaps"])
def test_every_solver_gives_the_conditional_mean(way, shape, monkeypatch):
    table = members(15, shape=shape).reshape(15, -1) * np.linspace(1, 3, 120)
    summary = Batch.of(table[:12], shape).summary()
    z = (table[:12] - table[:12].mean(axis=0)) / summary.scale
    product = reduce(np.kron, [summary.modes.get(t, np.eye(p)) for t, p in enumerate(shape)])
    covariance = 0.7 * z.T @ z / 12 + 0.3 * product + 0.05 * np.diag(reduce(np.kron, summary.noise))
    covariance *= np.outer(summary.scale, summary.scale)
    gappy = with_gaps(table[12:], 0.3 if way == "gaps" else 0.85)
    if way == "known entries":
        monkeypatch.setattr(tensor_normal, "_MOST_DIRECT", 0)
    found = TensorNormal(summary, 0.3, 0.05).conditional(gappy)[0]
    for row, filled in zip(gappy, found, strict=True):
        k = ~np.isnan(row)
        weights = np.linalg.solve(covariance[np.ix_(k, k)], (row - summary.mean)[k])
        np.testing.assert_allclose(filled, summary.mean + covariance[:, k] @ weights, atol=1e-3)


def test_summaries_add_up_to_the_moments_of_all():
    table = PAST.reshape(40, -1) + np.arange(40)[:, None] / 10
    summary = Batch.of(table[25:], SHAPE, Batch.of(table[:25], SHAPE).summary()).summary()
    factors = summary.factors * summary.scale
    np.testing.assert_allclose(summary.mean, table.mean(axis=0))
    np.testing.assert_allclose(summary.squares / 40, table.var(axis=0))
    np.testing.assert_allclose(factors.T @ factors, np.cov(table.T, bias=True), atol=1e-10)


def test_new_members_come_back_to_the_noise_with_true_bars(sampler):
    values, at = sampler.transform(NEW), (slice(None), *sampler.design_.indices().T)
    mean, std = sampler.inverse_transform(values, return_std=True)
    assert 60 < values.shape[1] <= 72
    np.testing.assert_array_equal(values, NEW[at])
    np.testing.assert_array_equal(mean[at], values)
    assert not std[at].any()
    assert rms(mean - NEW) < 1.2 * NOISE
    assert 0.92 < coverage(sampler, NEW) < 0.98
    off = ~sampler.design_.mask()
    assert sampler.score(NEW) == pytest.approx(r2_score(NEW[:, off].ravel(), mean[:, off].ravel()))


def test_a_member_is_the_same_alone_and_after_a_pickle(sampler):
    alone = completed(pickle.loads(pickle.dumps(sampler)), NEW[3:4])
    np.testing.assert_allclose(alone, np.array(completed(sampler, NEW))[:, 3:4], atol=1e-9)


def test_the_cross_goes_where_members_differ():
    rng = np.random.default_rng(0)
    X = 0.01 * rng.normal(size=(80, 20, 30))
    X[:, 13, :] += rng.normal(size=(80, 30))
    X[:, :, 4] += rng.normal(size=(80, 20))
    design = CohortSampler(49).fit(X).design_
    assert [indices.tolist() for indices in design.body_indices] == [[13], [4]]


def test_fine_detail_gets_a_cross_that_is_as_good_as_an_even_one():
    X = gaussian_filter(np.random.default_rng(0).normal(size=(24, 20, 20, 20)), (0, 1, 1, 1))
    even = CrossSampler(budget=0.15, shape=X.shape[1:], random_state=0).fit().design_
    fixed, chosen = (CohortSampler(0.15, design=d).fit(X[:20]) for d in (even, None))
    assert fixed.design_ == even
    assert 1 - chosen.score(X[20:]) < 1.1 * (1 - fixed.score(X[20:]))


@pytest.mark.parametrize("budget", [25, 26, 100, 0.5, 1.0])
def test_the_budget_is_kept_and_mostly_spent(budget):
    count = budget if budget > 1 else budget * 720
    assert 0.85 * count <= CohortSampler(budget).fit(PAST[:12]).design_.n_entries <= count


def test_an_unlike_member_gets_wide_bars(sampler):
    other = members(5, seed=1)
    assert np.median(completed(sampler, other)[1]) > 10 * np.median(completed(sampler, NEW)[1])
    assert coverage(sampler, other) > 0.85


def test_many_members_are_learnt_in_batches(monkeypatch):
    monkeypatch.setattr(cohort, "_MOST_IN_BATCH", 10)
    sampler = CohortSampler(0.1).fit(with_gaps(PAST, 0.05))
    assert rms(completed(sampler, NEW)[0] - NEW) < 1.6 * NOISE
    assert 0.9 < coverage(sampler, NEW) < 0.985


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_units_do_not_matter(sampler, unit):
    other = CohortSampler(design=sampler.design_).fit(PAST * unit)
    found = np.array(completed(other, NEW * unit)) / unit
    np.testing.assert_allclose(found, completed(sampler, NEW), atol=0.01)


def test_slices_may_be_different_quantities():
    units = 10.0 ** np.arange(-4, 4)[:, None, None]
    mean, _ = completed(CohortSampler(0.1).fit(PAST * units), NEW * units)
    assert rms(mean / units - NEW) < 1.4 * NOISE


# Gaps and false values


def test_gaps_in_members_and_land():
    past, new = with_gaps(PAST, 0.3), with_gaps(NEW, 0.3)
    past[:, :2, :3], new[0] = np.nan, np.nan
    mean, std = completed(CohortSampler(0.1).fit(past), new)
    is_land = np.isnan(past).all(axis=0) & np.isnan(mean[1])
    assert is_land.sum() > 50
    assert np.isfinite(mean[:, ~np.isnan(past).all(axis=0)]).all()
    errors, bars = (mean - NEW)[:, 2:], 1.96 * std[:, 2:]
    assert rms(errors[1:]) < 2 * NOISE
    assert 0.9 < np.mean(np.abs(errors[1:]) <= bars[1:]) < 0.99
    assert np.mean(np.abs(errors[0]) <= bars[0]) > 0.8


@pytest.mark.parametrize(("false", "count"), [(5e4, 1), (40, 2), (-999, 8)])
def test_a_typo_or_a_code_spoils_nothing(false, count):
    past = PAST.copy()
    past[5, :count, 2, 3] = false
    with pytest.warns(CrossWarning, match="8 values are -999") if count == 8 else nullcontext():
        fitted = CohortSampler(0.1).fit(past)
    values = fitted.transform(NEW)
    values[0, :count] = false
    errors = (fitted.inverse_transform(values) - NEW)[:, ~fitted.design_.mask()]
    assert max(map(rms, errors)) < 1.5 * NOISE


def test_estimates_keep_the_sign_unless_the_member_does_not():
    past, new = np.split(np.maximum(members(60), 0), [40])
    sampler = CohortSampler(0.1).fit(past)
    assert completed(sampler, new)[0].min() == 0
    assert completed(sampler, new - 1)[0][:, ~sampler.design_.mask()].min() < 0


def test_classes_stay_classes_and_their_bars_allow_for_that():
    past, new = np.split(1.0 * (members(60) > 0), [40])
    sampler = CohortSampler(0.1).fit(past)
    assert np.unique(completed(sampler, new)[0]).tolist() == [0, 1]
    assert coverage(sampler, new) > 0.9


def test_equal_members():
    X = np.broadcast_to(PAST[0], (3, *SHAPE))
    np.testing.assert_allclose(completed(CohortSampler().fit(X), X)[0], X)


# The forms of X


def test_files_and_functions_give_the_same_and_only_the_cross_is_read(sampler, tmp_path):
    for k, tensor in enumerate(PAST):
        np.save(tmp_path / f"{k}.npy", tensor)
    paths, asked = [tmp_path / f"{k}.npy" for k in range(40)], []
    fitted = CohortSampler(0.1).fit(pd.Series(map(str, paths)))
    function = FunctionTensor(lambda rows: asked.extend(rows) or NEW[0][tuple(rows.T)], SHAPE)
    np.testing.assert_array_equal(completed(fitted, [function]), completed(sampler, NEW[:1]))
    assert len(asked) == fitted.design_.n_entries
    for listed in paths[:4], list(PAST[:4]):
        found = fitted.set_params(n_jobs=2).transform(listed)
        np.testing.assert_array_equal(found, sampler.transform(PAST[:4]))


def test_labels_are_followed_and_name_the_features(sampler):
    listed = [labelled(x) for x in PAST]
    listed[1] = listed[1].transpose("year", "age", "site").sortby("age", ascending=False)
    fitted = CohortSampler(0.1).set_output(transform="pandas").fit(listed)
    stack = xr.concat([labelled(x) for x in NEW], "country").transpose("country", ..., "age")
    frame, (i, j, k) = fitted.transform(stack), sampler.design_.indices()[0]
    np.testing.assert_array_equal(frame, sampler.transform(NEW))
    assert frame.columns[0] == f"age={5 * i}, site={'abcdefghi'[j]}, year={2000 + k}"
    shuffled = fitted.inverse_transform(frame.sample(frac=1, axis=1, random_state=0))
    np.testing.assert_array_equal(shuffled, completed(sampler, NEW)[0])


def test_a_table_of_flat_members_keeps_its_names_and_form(sampler):
    names = ["_".join(x) for x in itertools.product("abcdefgh", "ABCDEFGHI", "0123456789")]
    past, new = (pd.DataFrame(X.reshape(len(X), -1), columns=names) for X in (PAST, NEW))
    fitted = CohortSampler(0.1, sample_shape=(8, 9, -1)).set_output(transform="pandas").fit(past)
    frame = fitted.transform(new)
    pd.testing.assert_frame_equal(frame, new[frame.columns])
    expected = completed(sampler, NEW)[0].reshape(20, -1)
    np.testing.assert_allclose(fitted.inverse_transform(frame), expected)


def test_a_search_tunes_the_budget_of_a_classifier():
    images, digits = load_digits().images[:600] / 16, load_digits().target[:600]
    pipe = make_pipeline(CohortSampler(), LogisticRegression())
    search = GridSearchCV(pipe, {"cohortsampler__budget": [15, 40]}, cv=2).fit(images, digits)
    assert search.best_params_ == {"cohortsampler__budget": 40}
    assert search.best_score_ > 0.8


def test_bad_members_are_named_before_any_is_read(sampler, tmp_path):
    (tmp_path / "torn.npy").write_bytes(b"\x93NUMPY")
    unread = FunctionTensor(lambda rows: pytest.fail("A member was read."), SHAPE)
    cases = {
        r"Member 2: .*\(8, 9, 9\).*\(8, 9, 10\)": [unread, unread, PAST[0, ..., 1:]],
        r"Member 1 .*torn.npy.*damaged": [unread, tmp_path / "torn.npy", unread],
        r"Member 1 .*gone.npy.*no such file": [unread, tmp_path / "gone.npy", unread],
        "Member 2: .*no age 0": [
            *map(labelled, PAST[:2]),
            labelled(PAST[2]).assign_coords(age=range(1, 9)),
        ],
        "Member 1 has no known value": [PAST[0], PAST[1] * np.nan, PAST[2]],
        "2 sample.*at least 3": [unread, unread],
        "give sample_shape": PAST[:, 0, 0],
    }
    for message, X in cases.items():
        with pytest.raises((ValueError, FileNotFoundError), match=message):
            CohortSampler().fit(X)
    with pytest.raises(ValueError, match=r"Member 1: .*infinity"):
        sampler.transform([NEW[0], NEW[1] * np.inf])
    with pytest.raises(ValueError, match=r"Each member of X has the shape \(9, 8, 10\)"):
        sampler.transform(NEW.swapaxes(1, 2))
    with pytest.raises(TypeError, match=r"generator.*as a list"):
        sampler.transform(x for x in NEW)
    with pytest.raises(ValueError, match="values that transform gives"):
        sampler.inverse_transform(NEW)
    with pytest.raises(ValueError, match="least that would do is 25"):
        CohortSampler(24).fit(PAST)


# The imputer


def test_the_imputer_completes_a_stack_from_a_cross(sampler):
    filled = CrossImputer().fit(PAST).transform(np.where(sampler.design_.mask(), NEW, np.nan))
    assert rms(filled - NEW) < 1.4 * NOISE


def test_the_imputer_of_a_wide_table_holds_little_more_than_the_table():
    X = members(40, shape=(2000,))
    imputer = CrossImputer().fit(gappy := with_gaps(X, 0.2)[:30])
    assert len(pickle.dumps(imputer)) < 4 * gappy.nbytes
    gaps = np.isnan(new := with_gaps(X, 0.2)[30:])
    assert rms((imputer.transform(new) - X[30:])[gaps]) < 2 * NOISE
    np.testing.assert_allclose(imputer.transform(new[:1]), imputer.transform(new)[:1], atol=1e-4)


def test_a_wide_table_of_noise_is_not_taken_for_a_pattern():
    X = np.random.default_rng(0).normal(size=(80, 300))
    gaps = np.isnan(gappy := with_gaps(X, 0.5))
    assert rms((CrossImputer().fit(gappy[:60]).transform(gappy[60:]) - X[60:])[gaps[60:]]) < 1.06
