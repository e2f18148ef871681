"""One answer by every way in, in any unit, from any origin, and on both sides of a threshold."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
import pytest
from helpers import noisy, refined, rms, with_gaps
from scipy.ndimage import gaussian_filter

from cross_sklearn import CrossTensorCompleterCV, CrossWarning, compress, fill
from cross_sklearn._inference import plan
from cross_sklearn._models.interpolated import Interpolated
from cross_sklearn._models.low_rank.on_scale import LowRankOnScale
from cross_sklearn._statistics.calibration import calibrate, has_skill
from cross_sklearn._statistics.candidate_scales import scales_by_quantity

pd = pytest.importorskip("pandas")


def smooth(shape, width, seed=0):
    field = gaussian_filter(np.random.default_rng(seed).standard_normal(shape), width)
    return field / field.std()


def noise(shape, size, seed=1):
    return np.random.default_rng(seed).normal(0, size, shape)


def sensors(times, count):
    """Return series that follow three common causes, each with some weather of its own."""
    causes = smooth((times, 3), (4, 0)) @ noise((3, count), 1, seed=2)
    return causes + 0.4 * smooth((times, count), (3, 0), seed=3) + noise((times, count), 0.2)


def miss(truth, given, unit=1.0, origin=0.0):
    """Return the error at the gaps, in the truth's units, when the data is in other ones."""
    filled = (fill(given * unit + origin) - origin) / unit
    return rms((filled - truth)[np.isnan(given)])


@pytest.mark.parametrize(
    "truth",
    [sensors(120, 3), smooth((9, 8, 7), 1.5) + noise((9, 8, 7), 0.1)],
    ids=["series", "map"],
)
def test_fill_and_the_completer_fit_the_same(truth):
    gaps = np.isnan(given := with_gaps(truth, 0.3))
    levels = {f"x{mode}": list(range(length)) for mode, length in enumerate(truth.shape)}
    model = refined(levels=levels).fit(np.argwhere(~gaps), truth[~gaps])
    ours = model.predict(np.argwhere(gaps), return_std=True)
    np.testing.assert_allclose([part[gaps] for part in fill(given, return_std=True)], ours, 1e-6)


@dataclass(frozen=True, eq=False)
class Diagonals(Interpolated):
    """A toy family: each entry has the mean of its wrapped diagonal."""

    @staticmethod
    def fit(task):
        return Diagonals(task.training, np.zeros(len(task.entries), bool))

    def mean(self, rows):
        own, weights = self.entries.rows.sum(axis=1) % 17, self.entries.weights
        means = np.bincount(own, weights * self.entries.values) / np.bincount(own, weights)
        return means[rows.sum(axis=1) % 17]

    def variances(self, rows):
        noise = np.var(self.entries.values - self.mean(self.entries.rows))
        return np.full(len(rows), noise * 17 / len(self.entries)), np.full(len(rows), noise)

    def leave_one_out(self):
        return self.mean(self.entries.rows), np.add(*self.variances(self.entries.rows))

    def refit(self, entries):
        return Diagonals(entries, self.outliers)


def test_a_new_family_takes_one_class_and_one_line(monkeypatch):
    truth = noise(17, 1)[np.indices((12, 12, 12)).sum(axis=0) % 17]
    measured = truth + noise(truth.shape, 0.05, seed=2)
    gaps = np.isnan(given := with_gaps(measured, 0.8))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CrossWarning)
        assert miss(truth, given) > 0.2
    monkeypatch.setattr(plan, "FAMILIES", (*plan.FAMILIES, plan.Family(Diagonals.fit)))

    filled, std = fill(given, return_std=True)
    assert rms(filled - truth) < 0.05
    assert 0.9 < np.mean((abs(filled - measured) < 1.96 * std)[gaps]) < 0.99
    rows, values = np.argwhere(~gaps), measured[~gaps]
    with pytest.warns(CrossWarning, match="no cross"):
        searched = CrossTensorCompleterCV().fit(rows, values)
    assert rms(searched.tensor_.to_array() - truth) < 0.05
    assert len(searched.suggest(3)) == len(searched.suggest(3, goal="max")) == 3
    with pytest.warns(CrossWarning, match="no data"):
        wider = refined(shape=(13, 12, 12)).fit(rows, values)
    assert wider.predict([[12, 0, 0]], return_std=True)[1] > 0.5 * truth.std()
    source = np.where(gaps & (noise(gaps.shape, 1) > 1), np.nan, measured)
    assert rms(compress(source, 700, random_state=0).tensor.to_array() - truth) < 0.05


@pytest.mark.parametrize("seed", range(4))
def test_precise_readings_decide_in_a_series(seed):
    times = np.arange(240)
    rows, truth = np.c_[times, 0 * times], np.cos(times / 20)
    sizes = np.where(times % 3, 0.5, 0.005)
    model = refined().fit(rows, truth + noise(240, sizes, seed), 0.25 / sizes**2)
    assert rms(model.predict(rows) - truth) < 0.02
    assert model.noise_ == pytest.approx(0.5, rel=0.4)


def test_an_imprecise_stretch_of_a_series_is_still_used():
    times = np.arange(300)
    sizes, rows, truth = np.where(times < 80, 0.02, 0.1), np.c_[times, 0 * times], smooth(300, 8)
    model = refined().fit(rows, truth + noise(300, sizes), sizes**-2)
    assert rms(model.predict(rows) - truth) < 0.06


def test_repeats_that_agree_on_a_surprise_hold_in_fill():
    values = np.r_[np.cos(np.arange(150) / 8) + noise(150, 0.05), 4.0, 4.02, 3.98, np.nan]
    values[70] = 4.01
    times = pd.to_datetime(np.r_[np.arange(150), [70] * 4], unit="h")
    assert fill(pd.Series(values, times)).iloc[-1] == pytest.approx(4, abs=0.05)


def test_many_repeats_fix_the_noise():
    rng = np.random.default_rng(0)
    rows = rng.integers((6, 5, 4), size=(60_000, 3))
    table = 3 * smooth((6, 5, 4), 1) + noise((6, 5, 4), 0.1)
    model = refined().fit(rows, table[tuple(rows.T)] + rng.normal(0, 0.4, len(rows)))
    assert model.noise_ == pytest.approx(0.4, rel=0.03)


TABLE = noise((16, 3), 1) @ noise((3, 40), 1, seed=2) + noise((16, 40), 0.3, seed=3)
MIXED, ONE_SMALL = np.resize([1e4, 1, 1e-3, 30], 40), np.where(np.arange(40) == 9, 1e-5, 1)


@pytest.mark.parametrize("unit", [MIXED, ONE_SMALL], ids=["mixed", "one small"])
@pytest.mark.parametrize("upright", [True, False])
def test_the_units_of_a_short_table_hardly_matter(unit, upright):
    truth, unit = (TABLE, unit) if upright else (TABLE.T, unit[:, None])
    given = with_gaps(truth, 0.12)
    assert miss(truth, given, unit) < 1.5 * miss(truth, given)


def test_nor_do_those_of_many_quantities_in_a_tensor():
    truth = sensors(60, 3 * 40).reshape(60, 3, 40)
    given = with_gaps(truth, 0.15)
    assert miss(truth, given, MIXED) < 1.2 * miss(truth, given)


@pytest.mark.parametrize("unit", [1e60, 1e-290])
def test_a_series_may_have_any_unit(unit):
    given = with_gaps(truth := sensors(100, 3), 0.1)
    assert miss(truth, given, np.array([1, unit, 1])) == pytest.approx(miss(truth, given), 0.01)


@pytest.mark.parametrize("origin", [1e8, np.array([0, -1e9, 0, 1e6])], ids=["all", "some"])
def test_a_far_origin_costs_nothing(origin):
    truth = smooth((14, 16, 4), (2, 2, 0)) + noise((14, 16, 4), 0.1)
    given = with_gaps(truth, 0.4)
    assert miss(truth, given, origin=origin) < 1.15 * miss(truth, given)


@pytest.mark.parametrize(
    "column", [np.resize([0.7, 0.1 * 7, 0.7], 100), 5e6 + noise(100, 1e-4)], ids=["set", "steady"]
)
def test_a_column_that_hardly_moves_harms_no_other(column):
    given = with_gaps(truth := np.c_[sensors(100, 3), column], 0.1)
    errors = (fill(given) - truth) * np.isnan(given)
    assert rms(errors[:, :3]) < 1.2 * rms(fill(given[:, :3]) - truth[:, :3])
    assert abs(errors[:, 3]).max() < 1e-3


def test_an_empty_column_among_like_ones_gets_their_level():
    given = with_gaps(280 + sensors(80, 5) * [1, 2, 1, 3, 1], 0.1)
    given[:, 2] = np.nan
    with pytest.warns(CrossWarning, match="no data"):
        assert abs(fill(given)[:, 2] - 280).max() < 10


@pytest.mark.parametrize("shape", [(80, 3, 1), (80, 1, 3), (1, 80, 1, 3)])
def test_an_axis_of_length_one_changes_nothing(shape):
    given = with_gaps(sensors(80, 3) * [1, 1e3, 1], 0.2)
    found = np.reshape(fill(given.reshape(shape), return_std=True), (2, 80, 3))
    np.testing.assert_array_equal(found, fill(given, return_std=True))


@pytest.mark.parametrize("value", [np.finfo(float).max, -1e250])
def test_an_absurd_value_is_named_and_sways_nothing(value):
    tensor, truth = noisy((12, 10, 8))
    usual = miss(truth, given := with_gaps(tensor, 0.3))
    given[tuple(np.argwhere(~np.isnan(given))[40])] = value
    with pytest.warns(CrossWarning, match=r"outlier.*e\+(308|250)"):
        assert miss(truth, given) < 1.1 * usual


def test_one_value_says_nothing_of_the_spread():
    assert fill(np.array([np.nan, 7, np.nan]), return_std=True)[1].min() > 3


def test_half_precision_does_not_overflow():
    truth = np.outer(np.linspace(100, 260, 9), np.linspace(100, 260, 9)) + noise((9, 9), 200)
    filled = fill(np.where(truth > 65_000, np.nan, truth).astype("f2"))
    assert (filled.dtype, filled.max()) == ("f2", 65504)


def test_undoing_a_power_stays_near_the_data():
    values = np.exp(noise(200, 1.5))
    for scale in scales_by_quantity(np.arange(200) % 2, values, 2)[1:]:
        assert scale.backward(np.array([40.0, 40.0])).max() < 1.5 * values.max()


@pytest.mark.parametrize(("count", "expected"), [(400, "Exact"), (1200, "Grid"), (1201, "Grid")])
def test_the_quicker_solver_is_taken(count, expected):
    rows = np.random.default_rng(0).permutation(np.argwhere(np.ones((30, 30, 30))))[:count]
    data = plan.Observations.of(np.unique(rows, axis=0), np.ones(count), (30, 30, 30))
    assert plan._solver(data.entries, False).__name__.startswith(expected)


def test_a_weak_but_real_pattern_is_not_called_noise():
    signal, errors = noise(600, 0.38), noise(600, 1, seed=2)
    assert has_skill(signal + errors, errors)
    assert not any(has_skill(x, x - 0.1 * signal) for x in noise((20, 600), 1, seed=3))


@pytest.mark.parametrize("freedom", [3, 100])
def test_calibrated_bars_cover_95_percent(freedom):
    known, new = 3 * np.random.default_rng(0).standard_t(freedom, (2, 4000))
    mean, variance = np.zeros(4000), np.ones(4000)
    bars = 1.96 * np.sqrt(calibrate(known, mean, variance).factor(mean, variance))
    assert np.mean(abs(new) < bars) == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize("seed", range(4))
def test_the_bars_of_a_sensor_do_not_depend_on_its_origin(seed):
    weather = smooth(500, 12, seed)
    log = np.outer(weather, [3, -6, 6]) + noise((500, 3), [0.3, 1.5, 0.3], seed + 1)
    log[:, :2] += np.outer(np.sin(np.arange(500) / 4), [5, -15])
    log[100:112] = log[300:360, 0] = np.nan
    near, far = (fill(np.add(log, [18, 65, origin]), return_std=True)[1] for origin in (0, 1013))
    np.testing.assert_allclose(far[100:112, 2], near[100:112, 2], rtol=0.2)


@pytest.mark.parametrize("seed", [3, 5, 8])
def test_a_linear_low_rank_does_not_drag_a_product_of_factors_to_zero(seed):
    parts = smooth((25, 3), (1.5, 0), seed + 1), smooth((3, 18, 20), (0, 3, 3), seed + 2)
    logs = 1.2 * smooth((18, 20), 4, seed) + 0.5 * np.tensordot(*parts, 1)
    values, gaps = (
        np.exp(logs + noise(logs.shape, 0.1)),
        smooth(logs.shape, (0, 2, 2), seed + 3) > 0.3,
    )
    filled = fill(np.where(gaps, np.nan, values))
    assert filled.min() > 0
    assert rms(np.log(filled / values)[gaps]) < 0.2


def test_the_bars_of_a_noisy_sensor_are_its_own_beside_a_smooth_one():
    bars = []
    for seed in range(9):
        gappy = with_gaps(np.column_stack([smooth(600, 8, seed), noise(600, 1, seed + 9)]), 0.2)
        bars.append(np.median(fill(gappy, return_std=True)[1][np.isnan(gappy[:, 1]), 1]))
    assert np.median(np.abs(np.log(bars))) < 0.2


def test_the_low_rank_of_the_logarithms_is_judged_on_all_folds():
    rng, shape = np.random.default_rng(0), (9, 10, 11)
    factors = np.ix_(*(rng.normal(size=length) for length in shape))
    logs = 0.8 * sum(factors) + 0.2 * rng.normal(size=shape) + 0.4 * math.prod(factors)
    rows = np.argwhere(rng.random(shape) < 0.6)
    values = np.exp(logs[tuple(rows.T)])
    validation = refined().fit(rows, values)._fitted.posterior.calibrated.validation
    assert len(validation.folds) > 1
    assert any(isinstance(model, LowRankOnScale) for model in validation.folds[1][1].weights)
