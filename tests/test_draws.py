"""Draws from the posterior: of filled arrays, of a completer's entries, and of imputations."""

import numpy as np
import pytest
from helpers import measure, noisy, random_rows, refined, rms, with_gaps
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from test_windows import GAPS, NOISE, SEA, TRUTH, field, shrink

from cross_sklearn import (
    CrossImputer,
    CrossSampler,
    CrossTensorCompleter,
    CrossTensorCompleterCV,
    fill,
    sample_fills,
)
from cross_sklearn._domains.kinds import Classes, Domain, Positive
from cross_sklearn._models.samples.normal import Normal
from cross_sklearn._statistics.draws import Draws, shrunk_variances
from cross_sklearn._statistics.solvers import inverse_root, inverses_of


def rng(seed=0):
    return np.random.default_rng(seed)


def wander(shape, memory, seed=0):
    values = lfilter([1], [1, -memory], rng(seed).normal(size=shape), axis=0)
    return values / values.std(axis=0)


def outages(length, every, size):
    return (np.arange(length) + every // 2) % every < size


def distances(draws, truth, parts):
    """Return how far each true total lies from those of the draws, in their standard deviations."""
    totals = [(draws[:, part].sum(axis=1), truth[part].sum()) for part in parts]
    return np.array([(own - drawn.mean()) / drawn.std(ddof=1) for drawn, own in totals])


@pytest.mark.parametrize("size", [300, 2500])
def test_draws_have_the_correlations_that_they_are_given(size):
    places = np.linspace(0, 6, size)
    matrix = 3 * np.exp(-np.abs(places[:, None] - places))
    found = Draws(2000, rng()).correlated(lambda k: matrix[np.ix_(k, k)], size)[:, :: size // 30]
    np.testing.assert_allclose(np.cov(found.T), matrix[:: size // 30, :: size // 30] / 3, atol=0.12)


def test_the_gaps_of_a_row_are_drawn_from_the_conditional_normal():
    root, gaps = rng().normal(size=(5, 8)), np.array([[1, 0, 1, 1, 0], [0, 1, 0, 0, 0]], bool)
    whole, g = root @ root.T, gaps[0]
    expected = whole[g][:, g] - whole[g][:, ~g] @ np.linalg.solve(whole[~g][:, ~g], whole[~g][:, g])
    variances, errors = Normal(np.zeros(5), whole).errors(gaps, Draws(40_000, rng()))
    np.testing.assert_allclose(variances[:3], expected.diagonal())
    np.testing.assert_allclose(np.cov(errors.T)[:3], np.c_[expected, np.zeros(3)], atol=0.15)


@settings(deadline=None, derandomize=True, max_examples=25)
@given(
    st.sampled_from([Domain(0, np.inf), Domain(0, 1), Classes.of(np.array([0.0, 0.3, 1]))]),
    st.floats(0.02, 0.98),
    st.floats(0.2, 1),
)
def test_keeping_to_a_domain_does_not_move_the_mean(domain, mean, std):
    assume(min(mean, 1 - mean) > std / 10)
    found = domain.drawn(np.array([mean]), np.array([std]), rng().normal(size=(50_000, 1)))
    np.testing.assert_array_equal(found, domain.project(found))
    assert found.mean() == pytest.approx(mean, abs=0.012)


def test_shrinking_brings_variances_nearer_to_the_truth():
    truth = np.outer(*np.exp(rng().normal(size=(2, 60))))
    squares = truth * rng(1).chisquare(6, truth.shape) / 6
    found = shrunk_variances(squares, 6, rng(2).random(truth.shape) < 0.5)
    assert rms(np.log(found / truth)) < 0.5 * rms(np.log(squares / truth))


def test_many_small_matrices_are_inverted_as_lapack_does():
    roots = rng().normal(size=(200, 6, 9))
    matrices = roots @ roots.transpose(0, 2, 1)
    np.testing.assert_allclose(inverses_of(matrices), np.linalg.inv(matrices), atol=1e-10)


@pytest.mark.parametrize("size", [1, 63, 64, 301, 1500])
def test_an_inverse_root_whitens_at_every_size(size):
    fibers = rng().normal(size=(size, 20))
    half = inverse_root(np.triu(fibers @ fibers.T), np.ones(size))
    white = half @ (fibers @ fibers.T + np.eye(size)) @ half.T
    np.testing.assert_allclose(white, np.eye(size), atol=1e-8)
    assert not np.triu(half, 1).any()


def test_totals_over_outages_have_true_intervals():
    truth, gaps = (
        wander((6000, 1), 0.97)[:, 0] + rng(1).normal(0, 0.1, 6000),
        outages(6000, 100, 20),
    )
    given = np.where(gaps, np.nan, truth)
    draws, (mean, std) = (
        np.array(sample_fills(given, 60, random_state=0)),
        fill(given, return_std=True),
    )
    assert (draws == given)[:, ~gaps].all()
    assert rms(((draws.mean(axis=0) - mean) / std)[gaps]) < 0.2
    np.testing.assert_allclose(draws.std(axis=0)[gaps], std[gaps], rtol=0.15)
    parts = np.flatnonzero(gaps).reshape(-1, 20)
    assert 0.7 < rms(distances(draws, truth, parts)) < 1.3
    apart = [(truth - mean)[part].sum() / np.linalg.norm(std[part]) for part in parts]
    assert rms(apart) > 2  # which is how far off independent errors would be


def test_totals_under_clouds_have_true_intervals():
    found, shape = [], (30, 32, 32)
    for seed in (0, 3, 6):  # the bars of one fit rest on a dozen held-out clouds
        truth = field(rng(seed), shape, (0.5, 3, 3)) + rng(seed + 1).normal(0, 0.1, shape)
        gaps, days = field(rng(seed + 2), shape, (0, 3, 3)) > 0.4, np.indices(shape)[0]
        draws = np.array(sample_fills(np.where(gaps, np.nan, truth), 30, random_state=0))
        found.append(distances(draws, truth, [gaps & (days == k) for k in range(30)]))
    assert 0.6 < rms(np.concatenate(found)) < 1.5


def test_totals_of_a_low_rank_share_the_error_of_their_slice():
    observed = noisy((120, 20, 20), 2, 0.5)[0]
    gaps, slices = np.isnan(given := with_gaps(observed, 0.93)), np.indices(observed.shape)[0]
    draws = np.array(sample_fills(given, 30, random_state=0))
    assert 0.75 < rms(distances(draws, observed, [gaps & (slices == k) for k in range(120)])) < 1.35


@pytest.mark.parametrize("multiplier", ["auto", 3])
def test_totals_of_the_papers_completion_hold_its_own_bias(multiplier):
    found = []
    for seed in range(12):
        tensor = np.einsum("ir,jr,kr->ijk", *rng(seed).random((3, 40, 3)))
        tensor += rng(seed + 50).normal(0, 0.05, tensor.shape)
        measured = CrossSampler(12, random_state=seed).fit_transform(tensor)
        X = rng(seed).permutation(np.argwhere(~measured.mask()))[:2000]
        totals = CrossTensorCompleter(multiplier).fit(measured).sample_y(X, 50).sum(axis=0)
        found.append((tensor[tuple(X.T)].sum() - totals.mean()) / totals.std())
    assert 0.5 < rms(np.array(found)) < 1.6


def test_draws_at_a_bound_keep_their_spread():
    draws = Domain(0).drawn(np.array([0, 0.3, 1, 9]), np.ones(4), rng().normal(size=(400_000, 4)))
    np.testing.assert_allclose(draws.std(axis=0), 1, rtol=0.04)
    np.testing.assert_allclose(draws.mean(axis=0), [0.1, 0.3, 1, 9], atol=0.01)


def test_draws_of_a_quantity_that_was_never_zero_are_not_zero():
    table = np.exp(rng().normal(size=(400, 1)) + rng(1).normal(size=(400, 3)))
    gappy = with_gaps(table, 0.3)
    drawn = CrossImputer(sample_posterior=True, random_state=0).fit_transform(gappy)
    assert drawn.min() > 0
    draws = Positive().drawn(np.array([1.0, 50]), np.ones(2), rng().normal(size=(200_000, 2)))
    np.testing.assert_allclose([draws.mean(axis=0), draws.std(axis=0)], [[1, 50], [1, 1]], 0.03)


def test_draws_keep_to_domains_and_come_in_the_users_container():
    pandas, causes = pytest.importorskip("pandas"), wander((500, 5), 0.9)
    columns = {
        "rain": np.maximum(causes[:, 0] - 0.3, 0),
        "pump": 1.0 * (causes[:, 1] > 0.8),
        "wind direction": 100 * causes[:, 2] % 360,
        "meter": np.cumsum(np.exp(causes[:, 3])),
        "air": causes[:, 4].astype("f4"),
    }
    log = pandas.DataFrame(columns, pandas.date_range("2025", periods=500, freq="h"))
    log = log.mask(rng().random(log.shape) < 0.15).assign(site="north")
    before, draws = log.copy(), sample_fills(log, 3, random_state=0)
    assert log.equals(before) and len(draws) == 3 and not draws[0].equals(draws[1])
    for draw in draws:
        assert draw.where(log.notna()).equals(log) and draw.notna().all(axis=None)
        assert draw.rain.min() == 0 and set(draw.pump) == {0, 1}
        assert draw["wind direction"].between(0, 360).all() and draw.meter.is_monotonic_increasing


def test_masks_seeds_and_variables():
    xarray, values = pytest.importorskip("xarray"), with_gaps(noisy((12, 14), 2)[0], 0.2)
    data = xarray.Dataset(dict.fromkeys("ab", (("x", "y"), values)))
    where = xarray.DataArray(np.arange(12) < 6, dims="x")
    first, again, other = (sample_fills(data, 2, where=where, random_state=k) for k in (0, 0, 1))
    assert first[1].identical(again[1]) and not first[1].identical(other[1])
    assert first[0].a[:6].notnull().all() and first[0].a[6:].identical(data.a[6:])
    assert not np.allclose(first[0].a[:6], first[0].b[:6])  # two variables err independently
    whole = sample_fills(np.ones((3, 4)), 2)
    assert len(whole) == 2 and not np.shares_memory(*whole)
    with pytest.raises(ValueError, match="n_draws must be at least 1"):
        sample_fills(values, 0)


def test_draws_cross_windows_without_a_seam(monkeypatch):
    shrink(monkeypatch)
    mean, std = fill(SEA, return_std=True, random_state=0)
    draws = np.array(sample_fills(SEA, 16, random_state=0))
    assert (draws == SEA)[:, ~GAPS].all()
    squares = np.where(GAPS, np.mean(((draws - mean) / std) ** 2, axis=0), np.nan)
    np.testing.assert_allclose(np.nanmean(squares, axis=(0, 1)), 1, atol=0.08)
    measured, days = TRUTH + rng(1).normal(0, NOISE, SEA.shape), np.indices(SEA.shape)[0]
    assert 0.6 < rms(distances(draws, measured, [GAPS & (days == k) for k in range(56)])) < 1.6


def test_a_lazy_array_of_low_rank_gets_lazy_draws(monkeypatch):
    shrink(monkeypatch)
    array, (observed, truth) = pytest.importorskip("dask.array"), noisy((40, 40, 40))
    gaps = np.isnan(given := with_gaps(observed, 0.3))
    first, second = sample_fills(array.from_array(given, 20), 2, random_state=0)
    errors = [(draw.compute() - truth)[gaps] for draw in (first, second)]
    assert rms(errors) == pytest.approx(0.3, rel=0.1) and abs(np.corrcoef(errors)[0, 1]) < 0.1


@pytest.mark.parametrize(
    "model", [CrossTensorCompleter(), CrossTensorCompleter(3), refined(), CrossTensorCompleterCV()]
)
def test_sample_y_has_the_mean_and_the_bars_of_predict(model):
    model.fit(measure(noisy((20, 20, 20))[0], 7))
    mean, std = model.predict(rows := random_rows((20, 20, 20), 50), return_std=True)
    draws = model.sample_y(rows, 300)
    assert draws.shape == (50, 300) and model.sample_y(rows).shape == (50, 1)
    assert rms((draws.mean(axis=1) - mean) / std) < 0.1
    np.testing.assert_allclose(draws.std(axis=1), std, rtol=0.1)
    np.testing.assert_array_equal(draws, model.sample_y(rows, 300))
    assert not np.allclose(draws, model.sample_y(rows, 300, random_state=1))


def test_sample_y_goes_together_between_levels_and_keeps_to_bounds():
    pandas, rows = pytest.importorskip("pandas"), np.argwhere(rng().random((9, 8)) < 0.5)
    rows = rows[np.abs(rows[:, 0] - 4) > 1]
    y = (
        50
        + 45 * np.sin(rows[:, 0] / 1.5) * np.cos(rows[:, 1] / 3)
        + rng().normal(0, 0.5, len(rows))
    )
    model = refined(levels="auto", bounds=(0, 100)).fit(pandas.DataFrame(rows * 10.0), y)
    draws = model.sample_y(pandas.DataFrame([[38.0, 30], [42, 30], [22, 0]]), 400)
    assert np.corrcoef(draws)[0, 1] > 0.5 and 0 <= draws.min() <= draws.max() <= 100


@pytest.mark.parametrize("shape", [(1500, 6), (40, 150)])
def test_drawn_imputations_keep_the_spread_that_estimates_shrink(shape):
    table = rng().normal(size=(shape[0], 1)) + rng(1).normal(size=shape)
    gaps = np.isnan(given := with_gaps(table, 0.3, 2))
    imputer = CrossImputer(sample_posterior=True, random_state=0).fit(given)
    first, second = imputer.transform(given), imputer.transform(given)
    assert (first == given)[~gaps].all() and (first != second)[gaps].all()
    assert first[gaps].std() == pytest.approx(table.std(), rel=0.1)
    assert CrossImputer().fit_transform(given)[gaps].std() < 0.8 * table.std()
    np.testing.assert_array_equal(imputer.fit_transform(given), first)


def test_imputed_flags_keep_their_rate_and_unseeded_draws_differ():
    table = np.c_[rng().normal(size=(4000, 2)), rng(1).random(4000) < 0.1]
    gaps = np.isnan(given := with_gaps(table, 0.4, 2))[:, 2]
    first, second = (CrossImputer(sample_posterior=True).fit_transform(given) for _ in range(2))
    assert set(first[:, 2]) == {0, 1} and first[gaps, 2].mean() == pytest.approx(0.1, abs=0.04)
    assert not np.array_equal(first, second)
