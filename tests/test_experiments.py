"""Tables of experiments: the factorial model, bounds, repeats, and the search for the best run."""

import contextlib
import itertools
import pickle

import numpy as np
import pytest
from helpers import LEVELS, at, conversion, error, everywhere, low_rank, measure, refined, with_gaps
from scipy.optimize import approx_fprime
from scipy.stats import norm
from sklearn.ensemble import RandomForestRegressor

from cross_sklearn import CrossTensorCompleter, CrossWarning, fill
from cross_sklearn._inference.observations import Observations
from cross_sklearn._inference.optimisation import log_expected_improvement
from cross_sklearn._models.base import Task
from cross_sklearn._models.factorial import kernel, learning
from cross_sklearn._models.factorial.model import fit_factorial

pd = pytest.importorskip("pandas")

TABLE = pd.DataFrame(itertools.product(*LEVELS.values()), columns=list(LEVELS))
TRUTH = conversion(TABLE)
early = pytest.mark.filterwarnings("ignore::cross_sklearn.CrossWarning")  # of so few runs


def some(count, seed=0):
    return np.random.default_rng(seed).permutation(len(TABLE))[:count]


def measured(done, noise=1.0, seed=0):
    return TRUTH[done] + np.random.default_rng(seed).normal(0, noise, len(done))


def effects(order, length, seed=0):
    """Return a function with main effects and one interaction."""
    parts = np.random.default_rng(seed).standard_normal((order + 2, length))
    return lambda X: (
        sum(0.8**t * parts[t][X[:, t]] for t in range(order))
        + 0.5 * parts[-2][X[:, 0]] * parts[-1][X[:, 1]]
    )


@pytest.fixture(scope="module")
def small():
    rows = everywhere((4, 3, 5))[::2]
    values = np.exp(np.random.default_rng(0).normal(rows @ [0.3, 0.5, -0.2], 0.2))
    positions = (np.array([1.0, 10, 100, 1000]), None, np.arange(5.0))
    entries = Observations.of(rows, values, (4, 3, 5), positions=positions).entries
    return fit_factorial(Task(entries, np.zeros(30, bool)), 99, warped=True)


def test_the_gradient_is_that_of_the_objective(small):
    runs = learning.Sample(small.runs.points, small.runs.values, np.arange(1.0, 31))
    objective = learning._Objective(kernel.readings_of(small.axes)[0], runs, True)
    logs = objective.centres + np.random.default_rng(0).normal(0, 0.5, len(objective.centres))
    numeric = approx_fprime(logs, lambda x: objective(x)[0], 1e-6)
    np.testing.assert_allclose(objective(logs)[1], numeric, rtol=2e-3, atol=2e-3)


def test_leaving_runs_out_is_conditioning_on_the_rest(small):
    kept, points, found = np.arange(30) % 4 > 0, small.runs.points, small.parameters
    model = small.refit(small.entries.weighted(kept))
    K, z = found.kernel.between(points, points), found.warp.forward(small.runs.values)
    solved = np.linalg.solve(K[kept][:, kept] + found.noise * np.eye(kept.sum()), K[kept])
    np.testing.assert_allclose(model.warped_mean_at(points), z[kept] @ solved, atol=1e-7)
    np.testing.assert_allclose(
        model.covariance(at := small.entries.points(np.arange(30))),
        K - K[:, kept] @ solved,
        atol=1e-7,
    )
    without_one = small.refit(small.entries.weighted(kept & (np.arange(30) != 5)))
    assert model.leave_one_out()[0][5] == pytest.approx(without_one.predict(at, False).mean[5])


def test_the_expected_improvement_is_its_integral():
    gains = np.array([-6, -1, 0, 0.5, 4])
    integrals = [norm(gain, 2).expect(lb=0) for gain in gains]
    np.testing.assert_allclose(np.exp(log_expected_improvement(gains, np.full(5, 4.0))), integrals)
    assert np.all(np.diff(log_expected_improvement(-np.logspace(6, 1, 9), np.ones(9))) > 0)


@pytest.mark.parametrize("seed", range(2))
def test_few_runs_beat_a_forest_and_the_tensor_is_the_prediction(seed):
    done = some(30, seed)
    y, coded = measured(done, seed=seed), pd.get_dummies(TABLE)
    model = refined(levels=LEVELS).fit(TABLE.iloc[done], y)
    forest = RandomForestRegressor(30, random_state=0).fit(coded.iloc[done], y)
    mean, std = model.predict(TABLE, return_std=True)
    assert error(mean, TRUTH) < 0.5 * error(forest.predict(coded), TRUTH)
    assert np.mean(np.abs(mean - measured(np.arange(140), seed=9)) < 2 * std) > 0.8
    np.testing.assert_allclose(model.reconstruct().ravel(), mean, atol=1e-8)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(TABLE), mean)


def test_a_trillion_combinations(peak_memory):
    truth, X = effects(12, 10), np.random.default_rng(0).integers(10, size=(700, 12))
    y = truth(X[:300]) + np.random.default_rng(1).normal(0, 0.2, 300)
    model, peak = peak_memory(lambda: refined().fit(X[:300], y))
    assert (model.score(X[300:], truth(X[300:])) > 0.9, peak < 1e8) == (True, True)
    for goal, sign in (("max", 1), ("min", -1)):
        assert (sign * truth(model.suggest(3, goal))).min() > (sign * truth(X)).max()


def test_the_tensor_of_a_large_grid_is_near_the_prediction():
    truth, X = effects(5, 30), np.random.default_rng(0).integers(30, size=(200, 5))
    X[:30] = np.arange(30)[:, None]
    model, others = refined().fit(X, 50 + truth(X)), np.roll(X, 1, axis=1)[:20]
    assert error(model.tensor_.entries(others) - 50, model.predict(others) - 50) < 0.2


def test_a_column_of_ids_is_fitted_and_named():
    done = some(120)
    X = TABLE.iloc[done].assign(sample=[f"S{k}" for k in range(120)])
    with pytest.warns(CrossWarning, match="'sample' has 120 labels"):
        model = refined().fit(X, measured(done))
    with pytest.warns(CrossWarning, match="no data for sample"):
        assert model.score(TABLE.assign(sample="new"), TRUTH) > 0.95


SATURATED = np.minimum(1.7 * TRUTH + np.random.default_rng(0).normal(0, 1, len(TRUTH)), 100)


def test_bounds_are_seen_given_or_off():
    done = some(60)
    seen, off, given = (
        refined(bounds=bounds).fit(TABLE.iloc[done], SATURATED[done])
        for bounds in (None, (None, None), (None, 100.01))
    )
    assert off.predict(TABLE).max() > 100.01
    for model, top in ((seen, 100), (given, 100.01)):
        np.testing.assert_array_equal(model.predict(TABLE), np.minimum(off.predict(TABLE), top))
        np.testing.assert_allclose(model.reconstruct().ravel(), model.predict(TABLE), atol=1e-8)


def test_values_that_merely_tie_show_no_bound():
    tensor = np.add.outer(np.arange(12.0), np.arange(12.0))
    tensor = np.round(tensor + np.random.default_rng(1).normal(0, 0.5, (12, 12)))
    tensor[np.add.outer(range(12), range(12)) > 18] = np.nan
    assert fill(tensor)[-1, -1] > np.nanmax(tensor) + 1


@pytest.mark.parametrize("method", ["noisy", "noiseless", "refined"])
@pytest.mark.parametrize("multiplier", ["auto", 9])
def test_given_bounds_apply_to_a_whole_cross_under_every_method(method, multiplier):
    tensor = low_rank((12, 12, 12), 2)
    completer = CrossTensorCompleter(multiplier, method=method, bounds=(0, None))
    with pytest.warns(CrossWarning, match="known values lie beyond the bounds"):
        completer.fit(measure(tensor, 4))
    assert error(completer.tensor_, np.maximum(tensor, 0)) < 1e-10


def test_an_exact_fit_may_pass_the_bounds_that_were_seen():
    tensor = np.add.outer(np.arange(10.0), np.arange(10.0)) - 0.5
    rows = np.argwhere(with_gaps(tensor, 0.2) > 0)
    assert refined().fit(rows, at(tensor, rows)).predict([[0, 0]]) == pytest.approx(-0.5)


def test_fill_takes_bounds_by_column_and_keeps_known_values():
    truth = np.outer(np.arange(1.0, 21), [1, 2, 3])
    frame = pd.DataFrame(truth, columns=list("abc")).mask(np.arange(60).reshape(20, 3) % 7 == 0)
    with pytest.warns(CrossWarning, match=r"bounds, above all: \(row 19, column 'b'\) is 40"):
        filled = fill(frame, bounds={"b": (0, 15)}).to_numpy()
    expected = np.where(frame.isna() & [False, True, False], np.minimum(truth, 15), truth)
    np.testing.assert_allclose(filled, expected)
    with pytest.raises(ValueError, match=r"bounds names \['z'\]"):
        fill(frame, bounds={"z": (0, 1)})


@pytest.mark.parametrize("bounds", [(100, 0), (1, 1), (0, np.nan), 5, (0, 1, 2), ("0", "1")])
def test_bad_bounds(bounds):
    with pytest.raises((ValueError, TypeError), match=r"bounds must be \(low, high\)"):
        refined(bounds=bounds).fit(TABLE, TRUTH)


def test_the_noise_is_that_of_the_repeats_and_grows_with_the_value():
    done, rng = some(60), np.random.default_rng(0)
    y = TRUTH[done, None] * (1 + 0.05 * rng.standard_normal((60, 3)))
    model = refined().fit(TABLE.iloc[done.repeat(3)], y.ravel())
    ratios = model.predict(TABLE.iloc[done], return_std=True)[1] / (0.05 * TRUTH[done])
    assert 0.7 < ratios.min() < np.median(ratios) < 1.5


def test_repeats_show_noise_although_their_means_are_exact():
    rows = everywhere((5, 5, 5))[::2]
    y = np.prod(rows + 1.0, axis=1)
    model = refined().fit(np.vstack([rows, rows]), np.append(y + 1, y - 1))
    assert model.noise_ == pytest.approx(np.sqrt(2))


@pytest.mark.parametrize(("results", "hit"), [([301, 299, 303], True), ([301, 14, 15], False)])
def test_a_surprise_stands_if_its_repeats_confirm_it(results, hit):
    done = np.append(np.setdiff1d(some(70), 2), [2, 2, 2])
    y = np.append(measured(done[:-3]), results)
    with pytest.warns(CrossWarning, match="outlier") if not hit else contextlib.nullcontext():
        model = refined().fit(TABLE.iloc[done], y)
    assert model.outliers_[-3:].tolist() == [not hit, False, False]
    assert model.predict(TABLE[2:3]) == pytest.approx(301 if hit else TRUTH[2], abs=5)
    assert error(model.predict(TABLE[3:]), TRUTH[3:]) < 0.04
    assert 0.5 < model.predict(TABLE, return_std=True)[1][2] < 5
    assert model.tensor_[0, 0, 2] == pytest.approx(model.predict(TABLE[2:3])[0])


@early
@pytest.mark.parametrize("goal", ["max", "min"])
def test_the_best_run_is_found_from_five(goal):
    y, done = (1 if goal == "max" else -1) * (TRUTH - (TABLE.heat - 50) ** 2 / 40), some(5)
    for _ in range(4):
        batch = refined().fit(TABLE.iloc[done], y[done]).suggest(4, goal, among=TABLE)
        done = np.append(done, batch.merge(TABLE.reset_index())["index"])
    assert len(set(done)) == 21
    assert getattr(y[done], goal)() == getattr(y, goal)()


@early
def test_a_batch_does_not_crowd():
    rng, fine = np.random.default_rng(0), np.arange(100) / 7
    X = rng.choice(fine, (15, 2))
    model = refined(levels={"a": fine, "b": fine}).fit(X, np.sin(X / 2).sum(axis=1))
    batch = model.suggest(4, "max")
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(batch, 2)) > 3.5 / 7


@early
@pytest.mark.parametrize("goal", ["error", "max"])
def test_among_may_hold_new_levels_repeats_and_runs_that_are_done(goal):
    rows = np.array([[0, 0], [1, 1], [0, 2], [2, 1], [1, 0]])
    found = refined().fit(rows, np.zeros(5)).suggest(9, goal, [[0, 0], [5, 1], [5, 1], [2, 2]])
    assert sorted(found.tolist()) == [[2, 2], [5, 1]]
    model, new = (
        refined(levels=LEVELS).fit(TABLE[:9], TRUTH[:9]),
        TABLE[:3].assign(metal=list("XYZ")),
    )
    assert sorted(model.suggest(9, goal, pd.concat([TABLE[:4], new])).metal) == list("XYZ")


@early
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"goal": "best"}, "goal must be"),
        ({"among": TABLE.rename(columns={"dose": "amount"})}, "among.*'amount'"),
        ({"among": TABLE.assign(cost=1)}, "among.*more columns"),
        ({"among": TABLE[:9]}, "among.*Nothing is left"),
        ({"among": TABLE[:0]}, "among.*Nothing is left"),
    ],
)
def test_a_bad_request_for_suggestions(options, message):
    with pytest.raises(ValueError, match=message):
        refined().fit(TABLE[:9], TRUTH[:9]).suggest(3, **options)
