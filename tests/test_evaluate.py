"""The test of ``fill`` on the user's own data, and its command."""

from pathlib import Path

import numpy as np
import pytest
from helpers import low_rank, noisy, rms, with_gaps
from test_draws import outages, rng, wander
from test_windows import SEA, TRUTH, field, shrink

from cross_sklearn import CrossWarning, evaluate, fill, plotting
from cross_sklearn._filling.alternatives import alternatives_for
from cross_sklearn._statistics.entries import dense_entries

pandas = pytest.importorskip("pandas")


def log(length=2000):
    """Return sensors of which the first has outages and the second single gaps, and the truth."""
    times = pandas.date_range("2025", periods=length, freq="h", name="time")
    truth = pandas.DataFrame(wander((length, 3), 0.95) * [1, 100, 1], times, list("abc"))
    truth += np.sin(np.arange(length) * np.pi / 12)[:, None]
    gaps = np.c_[outages(length, 200, 30), outages(length, 9, 1), np.zeros(length, bool)]
    return truth.mask(gaps), truth


def test_each_column_is_tested_on_its_own_kind_of_gap():
    given, truth = log(6000)
    before, report = given.copy(), evaluate(given, random_state=0)
    assert given.equals(before) and list(report.by_column) == ["a", "b"]
    assert (
        list(report.rmse)
        == list(report.mae)
        == ["fill", "straight line", "mean of the hour", "mean"]
    )
    for method, filled in {"fill": fill(given), "straight line": given.interpolate()}.items():
        for name, part in report.by_column.items():
            errors = (filled - truth)[name][given[name].isna()]
            assert part.rmse[method] == pytest.approx(rms(errors), rel=0.25)
            assert part.mae[method] == pytest.approx(errors.abs().mean(), rel=0.25)
    assert 0.9 < report.coverage < 0.99
    assert report.n_hidden == sum(part.n_hidden for part in report.by_column.values())
    assert all(word in str(report) for word in ("RMSE", "straight line", "95% bars", "all"))


def test_gaps_that_stay_empty_are_not_copied():
    given = log()[0][["a"]]
    given.iloc[::11] = np.nan
    everything, short = (evaluate(given, max_gap=k, random_state=0) for k in (None, 2))
    assert short.rmse["fill"] < 0.7 * everything.rmse["fill"]


def test_clouds_are_foretold_and_land_is_not_copied():
    xarray, shape = pytest.importorskip("xarray"), (20, 32, 32)
    truth = field(rng(), shape, (2, 3, 3)) + 3 * rng(1).normal(size=shape[1:])
    truth[:, :, :12], clouds = np.nan, field(rng(2), shape, (0, 2, 2)) > 0.6
    given = xarray.DataArray(
        np.where(clouds, np.nan, truth), dims=("time", "lat", "lon"), name="sst"
    )
    report, errors = evaluate(given, random_state=0), fill(given).values - truth
    assert list(report.by_column) == ["sst"]
    assert report.rmse["fill"] == pytest.approx(rms(errors[clouds & ~np.isnan(truth)]), rel=0.4)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_large_array_is_tested_in_parts(monkeypatch, lazy):
    shrink(monkeypatch)
    monkeypatch.setattr("cross_sklearn._filling.hiding.LARGEST_PIECE", 2**14)
    given = pytest.importorskip("dask.array").from_array(SEA, 25) if lazy else SEA
    report = evaluate(given, random_state=0)
    assert 1000 <= report.n_hidden < 0.05 * SEA.size and 0.9 < report.coverage < 0.99
    assert 0.1 < report.rmse["fill"] < 0.16 < report.rmse["nearest value"] < TRUTH.std()


def test_the_alternatives_are_what_their_names_say():
    given = log(300)[0].iloc[5:]
    seconds = (given.index - given.index[0].normalize()).total_seconds().to_numpy()
    entries = dense_entries(given.to_numpy(), (seconds, None))
    found, at = alternatives_for(entries, 1, 0, True), np.argwhere(given.isna().to_numpy())
    expected = {
        "straight line": given.interpolate("time", limit_direction="both"),
        "mean of the hour": given.groupby(given.index.hour).transform("mean"),
    }
    for name, frame in expected.items():
        guesses = found[name](entries.rows, entries.values, at)
        np.testing.assert_allclose(guesses, frame.to_numpy()[tuple(at.T)])
    sums = np.add.outer(*rng().normal(size=(2, 30)))
    entries, at = (
        dense_entries(given := with_gaps(sums, 0.2), (None, None)),
        np.argwhere(np.isnan(given)),
    )
    guesses = alternatives_for(entries)["main effects"](entries.rows, entries.values, at)
    np.testing.assert_allclose(guesses, sums[np.isnan(given)], atol=1e-6)


def test_angles_miss_the_short_way_round_and_codes_are_gaps():
    direction = pandas.Series(60 * wander((800, 1), 0.98)[:, 0] % 360, name="wind direction")
    assert evaluate(direction.mask(outages(800, 10, 1)), random_state=0).rmse["fill"] < 15
    with pytest.warns(CrossWarning, match="-999"):
        report = evaluate(np.where(outages(800, 40, 1), -999, wander((800, 1), 0.9)[:, 0]))
    assert report.rmse["mean"] < 1.5


def test_variables_are_columns_and_an_exact_fit_is_covered():
    xarray, values = pytest.importorskip("xarray"), low_rank((30, 30), 2)
    parts = {"a": with_gaps(values, 0.2), "b": values, "c": with_gaps(values**2, 0.1)}
    report = evaluate(
        xarray.Dataset({k: (("x", "y"), v) for k, v in parts.items()}), random_state=0
    )
    assert list(report.by_column) == ["a", "c"]
    assert report.rmse["fill"] < 1e-8 and report.coverage == 1


@pytest.mark.parametrize("count", [0, 12])
def test_too_few_known_values_are_refused(count):
    with pytest.raises(
        ValueError, match=f"Too few values are known.* {count}. It takes at least 20"
    ):
        evaluate(np.where(np.arange(40) < count, np.sin(np.arange(40)), np.nan))


def test_the_picture_shows_the_report():
    pytest.importorskip("matplotlib")
    report = evaluate(log(400)[0], random_state=0)
    errors, bars = plotting.plot_evaluation(report)
    first = report.by_column["a"]
    assert errors.patches[0].get_width() == pytest.approx(first.rmse["fill"] / first.rmse["mean"])
    assert bars.patches[0].get_width() == pytest.approx(100 * first.coverage)
    with pytest.raises(TypeError, match="report that evaluate returned"):
        plotting.plot_evaluation(report.rmse)


def test_the_command_takes_what_fill_takes_and_writes_only_a_picture(run, folder):
    pytest.importorskip("matplotlib")
    given, tensor = log(400)[0].round(2), with_gaps(noisy((6, 7, 8), 2)[0], 0.6)
    given.to_csv("log.csv")
    np.save("a.npy", tensor)
    rows = np.argwhere(~np.isnan(tensor))
    pandas.DataFrame(rows, columns=list("uvw")).assign(y=tensor[tuple(rows.T)]).to_csv(
        "runs.csv", index=False
    )
    status, out, err = run("evaluate log.csv --index time --plot test.png")
    assert (status, out, err) == (0, f"log.csv: {evaluate(given, random_state=0)}\n", "")
    assert run("evaluate a.npy")[:2] == (0, f"a.npy: {evaluate(tensor, random_state=0)}\n")
    status, out, _ = run("evaluate runs.csv --value y")
    assert status == 0 and "main effects" in out
    assert {path.name for path in folder.iterdir()} == {"log.csv", "a.npy", "runs.csv", "test.png"}
    assert Path("test.png").read_bytes().startswith(b"\x89PNG")
    assert "exists" in run("evaluate a.npy --plot test.png")[2]
    assert "--max-gap is for" in run("evaluate runs.csv --value y --max-gap 2")[2]
