"""Tables of names, numbers and dates."""

import datetime
import decimal
import itertools

import numpy as np
import pytest
from helpers import DATA, LEVELS, conversion, error, low_rank, refined
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from cross_sklearn import (
    CrossSampler,
    CrossShuffleSplit,
    CrossTensorCompleter,
    CrossTensorCompleterCV,
    CrossWarning,
    TuckerTensor,
    compress,
    load,
    save,
)

pd = pytest.importorskip("pandas")

TABLE = pd.DataFrame(itertools.product(*LEVELS.values()), columns=list(LEVELS))
TRUTH = conversion(TABLE)
KNOWN = np.random.default_rng(0).random(len(TABLE)) < 0.7
MODEL = refined().fit(TABLE[KNOWN], TRUTH[KNOWN])

WEEKS = pd.date_range("2025-01-06", periods=14, freq="W-MON")
SHOPS = pd.DataFrame(itertools.product("ABCDEFGHIJ", range(-5, 7), WEEKS), columns=["s", "k", "w"])
SALES = low_rank((10, 12, 14), 2).ravel()


def test_columns_are_matched_by_name():
    assert MODEL.levels_ == LEVELS
    assert error(MODEL.predict(TABLE[["metal", "dose", "heat"]]), TRUTH) < 0.01
    with pytest.raises(ValueError, match="dose"):
        MODEL.predict(TABLE[["metal", "heat"]])


def forms():
    yield SHOPS
    yield SHOPS.astype({"s": "category", "k": "float32"})
    yield SHOPS.assign(w=SHOPS.w.dt.date)
    yield SHOPS.assign(w=SHOPS.w.dt.tz_localize("UTC"), k=pd.to_timedelta(SHOPS.k, "h"))
    yield SHOPS.assign(w=SHOPS.w.dt.to_period("W"))
    yield SHOPS.to_numpy()
    yield pytest.importorskip("polars").from_pandas(SHOPS)
    polars = pytest.importorskip("polars")
    yield polars.from_pandas(SHOPS).cast({"s": polars.Categorical, "w": polars.Date})


@pytest.mark.parametrize("number", range(8))
def test_every_kind_of_column(number):
    table = next(itertools.islice(forms(), number, None))
    keep = np.random.default_rng(0).random(len(table)) < 0.5
    known = table.filter(keep) if hasattr(table, "schema") else table[keep]
    model = refined().fit(known, SALES[keep])
    assert model.score(table, SALES) > 1 - 1e-10
    more = model.suggest(5)
    assert (type(more), len(more)) == (type(table), 5)
    assert list(getattr(more, "dtypes", [])) == list(getattr(table, "dtypes", []))
    assert np.abs(model.predict(more)[:, None] - SALES[~keep]).min(axis=1).max() < 1e-8


def test_between_two_levels():
    between = TABLE[TABLE.heat == 50].assign(heat=57.5)
    mean, std = MODEL.predict(between, return_std=True)
    assert error(mean, conversion(between)) < 0.01
    assert std.mean() > MODEL.predict(between.assign(heat=50), return_std=True)[1].mean()


@pytest.mark.parametrize(("change", "like"), [({"heat": 500}, "heat"), ({"metal": "Zn"}, "metal")])
def test_beyond_the_levels(change, like):
    with pytest.warns(CrossWarning, match=f"{like} '?{change[like]}"):
        mean, std = MODEL.predict(TABLE.assign(**change), return_std=True)
    slices = MODEL.tensor_[-1] if like == "heat" else MODEL.reconstruct().mean(2, keepdims=True)
    allowed = 1e-7 if like == "heat" else 0.05  # the typical slice is near the mean one
    assert error(mean, np.broadcast_to(slices, (7, 5, 4)).ravel()) < allowed
    assert std.mean() > 5 * MODEL.predict(TABLE, return_std=True)[1].mean()


@pytest.mark.filterwarnings("ignore:The fit has no data")
def test_default_folds_on_a_sorted_table():
    search = GridSearchCV(refined(), {"rank": [1, 3]}, error_score="raise")
    assert search.fit(TABLE[KNOWN], TRUTH[KNOWN]).best_score_ > 0.5


def test_the_papers_pipeline_takes_labels():
    sampler = CrossSampler(6, 8, random_state=0)
    search = GridSearchCV(
        CrossTensorCompleter(),
        {"lambda_multiplier": [4, 9]},
        cv=CrossShuffleSplit(2, random_state=0),
    )
    assert make_pipeline(sampler, search).fit(SHOPS, SALES).score(SHOPS, SALES) > 1 - 1e-10
    runs = sampler.plan()
    values = runs.merge(SHOPS.assign(y=SALES)).y
    tuned = CrossTensorCompleterCV([4, 9], random_state=0).fit(runs, values)
    assert tuned.score(SHOPS, SALES) > 1 - 1e-10


def test_plan():
    runs = CrossSampler(budget=60, levels=LEVELS, random_state=0).fit().plan()
    assert (list(runs), runs.duplicated().any()) == (list(LEVELS), False)
    assert len(runs) <= 60
    assert {name: sorted(set(runs[name])) for name in runs} == LEVELS
    sampler = CrossSampler(3, shape=(9, 9, 9)).fit()
    np.testing.assert_array_equal(sampler.plan(), sampler.design_.indices())


def test_whole_numbers_stay_positions_unless_asked():
    years = SHOPS.assign(s=SHOPS.s.map(ord), k=SHOPS.k + 2010, w=SHOPS.w.dt.day_of_year)
    with pytest.warns(CrossWarning, match='levels="auto"'):
        assert refined().fit(years, SALES).levels_ is None
    assert refined(levels="auto").fit(years, SALES).tensor_.shape == (10, 12, 14)


def test_a_matrix_of_measurements_is_refused():
    with pytest.raises(ValueError, match="fill"):
        refined().fit(low_rank((30, 4)), np.ones(30))


def test_xarray_in_and_out():
    array = SHOPS.assign(y=SALES).set_index(list(SHOPS)).y.to_xarray()
    pipe = make_pipeline(CrossSampler(6, 8, random_state=0), refined()).fit(array)
    assert pipe[-1].levels_ == {"s": list("ABCDEFGHIJ"), "k": list(range(-5, 7)), "w": list(WEEKS)}
    assert error(pipe.predict(SHOPS), SALES) < 1e-10
    assert pipe.predict([[1, 2, 3]]) == pytest.approx(array.values[1, 2, 3])
    for tensor in (pipe[-1].tensor_, compress(array, 0.9, random_state=0).tensor):
        assert float(abs(tensor.to_xarray() - array).max(skipna=False)) < 1e-9
        long = tensor.to_frame("y")
        assert long[list(SHOPS)].to_numpy().tolist() == SHOPS.to_numpy().tolist()
        assert error(long.y, SALES) < 1e-10


@pytest.mark.parametrize(
    "labels",
    [
        ["007", "=1+1"],
        [1, 2.5],
        [True, False],
        [datetime.date(2024, 2, 29), datetime.date(2025, 1, 1)],
        [datetime.time(8), datetime.time(9, 30)],
        [decimal.Decimal("1.10"), decimal.Decimal(2)],
        [("a", 1), ("a", 2)],
        list(pd.date_range("2024-03-30 12:00", periods=2, tz="Europe/Oslo")),
        list(pd.period_range("2024-01", periods=2, freq="M")),
        list(pd.to_timedelta([1, 2], "h")),
        list(pd.interval_range(0, 2)),
    ],
    ids=str,
)
def test_saving_keeps_the_labels(labels, tmp_path):
    levels = {"é": labels, 3: ["x", "y", "z"]}
    measured = CrossSampler(2, 1, levels=levels).fit().design_.measure(np.ones((2, 3)))
    for obj in (
        TuckerTensor([[1]], [[[1], [2]], [[1], [2], [3]]], levels),
        measured.design,
        measured,
    ):
        save(tmp_path / "a.npz", obj)
        back = load(tmp_path / "a.npz")
        assert getattr(back, "design", back).levels == levels


def test_a_version_2_file_opens():
    tensor = load(DATA / "v2_labels.npz")
    days = [datetime.date(2026, 1, 1), datetime.date(2026, 1, 8), datetime.date(2026, 2, 1)]
    assert tensor.levels == {"store": ["Oslo", "Zürich"], "day": days}
    np.testing.assert_array_equal(tensor, [[10, 20, 30], [20, 40, 60]])
