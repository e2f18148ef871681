"""The sheet as a chemist keeps it: several results, notes and dates, and the best run."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from helpers import LEVELS, conversion, with_gaps

from cross_sklearn._sheets.runs import read_runs
from cross_sklearn._sheets.sheet import Options

pd = pytest.importorskip("pandas")
pytest.importorskip("openpyxl")

ALL = pd.DataFrame(itertools.product(*LEVELS.values()), columns=list(LEVELS))
RUNS = ALL.sample(40, random_state=0, ignore_index=True)
NOISE = np.random.default_rng(0).normal(0, 0.5, (2, 40))
RUNS["yield"] = (conversion(RUNS) + NOISE[0]).round(1)
PURITY = (99 - RUNS.heat / 10 + NOISE[1]).round(1)
DAYS = pd.date_range("2026-03-02", periods=8).repeat(5)
FACTORS = "--factors heat,dose,metal"


def read(frame, **flags):
    frame.to_csv("a.csv", index=False)
    return read_runs(Path("a.csv"), Options(["yield"], **flags), lambda _: None)


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet"])
def test_two_results_and_notes_come_through_and_back(run, ending):
    sheet = RUNS.assign(
        purity=PURITY, day=DAYS, notes=["=cloudy", "spilt", -5, *[""] * 37], mass=2.5
    )
    sheet.loc[1, ["yield", "purity"]] = sheet.loc[2, "purity"] = np.nan
    sheet.to_csv("a.csv", index=False)
    source = "a.xlsx" if ending == "xlsx" else "a.csv"
    sheet.replace("=cloudy", "cloudy").to_excel("a.xlsx", index=False)  # or it would be a formula
    flags = f"{FACTORS} --value yield --value purity --bounds purity=90:96"
    status, out, err = run(f"fill {source} {flags} -o full.{ending}")
    assert (status, "heat (7 levels) by dose (5 levels) by metal (4 levels)" in out) == (0, True)
    assert "column 'purity'" in err and "beyond the bounds" in err
    full = getattr(pd, f"read_{ending.replace('xlsx', 'excel')}")(f"full.{ending}")
    added = [f"{v}{k}" for v in ("yield", "purity") for k in ("", " estimate", " std", " status")]
    assert (list(full), len(full)) == ([*LEVELS, *added, "day", "notes", "mass"], 140)
    assert full["purity estimate"].max() == 96 and full["yield estimate"].min() < 90
    back = sheet[list(LEVELS)].merge(full)
    assert back["purity status"][:4].tolist() == ["measured", "estimated", "estimated", "measured"]
    assert [str(note).lstrip("'=") for note in back.notes[:3]] == ["cloudy", "spilt", "-5"]
    assert (pd.to_datetime(back.day) == DAYS).all() and full.mass.sum() == 100
    assert run(f"suggest full.{ending} --value yield -n 4 -o next.csv")[0] == 0
    more = pd.read_csv("next.csv")
    assert (list(more), len(more)) == ([*LEVELS, "yield"], 4)
    assert len(more.merge(back[back["yield"].notna()], on=list(LEVELS))) == 0


@pytest.mark.parametrize(("flag", "pick"), [("--maximize", "idxmax"), ("--minimize", "idxmin")])
def test_the_best_run_and_the_best_estimates_are_printed(run, flag, pick):
    RUNS.assign(purity=np.nan).to_csv("a.csv", index=False)
    status, out, _ = run(f"suggest a.csv --value yield --value purity {flag} -n 3 -o next.csv")
    best = ALL.loc[getattr(pd.Series(conversion(ALL)), pick)()]
    estimates = [line for line in out.splitlines() if "±" in line]
    assert (status, len(estimates), list(pd.read_csv("next.csv"))[3:]) == (
        0,
        5,
        ["yield", "purity"],
    )
    assert f"best run so far: line {getattr(RUNS['yield'], pick)() + 2} " in out
    assert f"(heat {best.heat}, dose {best.dose:g}, metal '{best.metal}')" in estimates[0]


@pytest.mark.parametrize(
    "column",
    [
        {"purity": PURITY},
        {"day": DAYS},
        {"id": [f"S{k % 37}" for k in range(40)]},
    ],
    ids=lambda column: next(iter(column)),
)
def test_a_doubtful_column_stops_with_the_flag(folder, column):
    with pytest.raises(ValueError, match=f"{next(iter(column))!r}.*--factors 'heat,dose,metal'"):
        read(RUNS.assign(**column))
    assert len(read(RUNS.assign(**column), factors=[",".join([*LEVELS, *column])]).factors) == 4


def test_dates_and_many_uneven_numbers_can_be_factors(folder):
    levels = {
        "day": pd.date_range("2026-01-01", periods=9),
        "c": np.geomspace(1, 99, 20),
        "m": "ab",
    }
    table = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
    assert len(read(table.sample(120, random_state=0).assign(**{"yield": 1})).factors) == 3


@pytest.mark.parametrize(
    "cell", ["#DIV/0!", "#N/A", "#NAME?", "#WERT!", "#¡REF!", "Err:502", "####"]
)
def test_a_spreadsheets_error_is_no_level(folder, cell):
    with pytest.raises(ValueError, match=r"line 7, column 'metal'.*spreadsheet's error"):
        read(RUNS.assign(metal=RUNS.metal.mask(RUNS.index == 5, cell)))
    assert "#1" in read(RUNS.replace("Pd", "#1")).levels["metal"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fill a.csv -o b.csv -o c.csv", "-o is given twice"),
        ("suggest a.csv -n 2 -n 3 -o b.csv", "-n is given twice"),
        ("compress a.npy --budget 1% --budget 2%", "--budget is given twice"),
        ("fill a.csv --value yield --value Yield -o b.csv", "same column twice"),
        ("fill a.npy --value x -o b.npy", "--value is for sheets"),
        ("fill a.csv --value yield --bounds 0:9 --bounds 0:8 -o b.csv", "--bounds is given twice"),
        ("fill a.csv --value yield --bounds mass=0:9 -o b.csv", "--bounds names 'mass'"),
        ("fill a.csv --value yield --bounds 100:0 -o b.csv", "LOW must be under HIGH"),
        ("fill a.csv --value yield --bounds 100 -o b.csv", "no range"),
        ("suggest a.csv -n 2 --maximize --minimize -o b.csv", "not both"),
    ],
)
def test_flags_that_contradict(run, line, message):
    RUNS.to_csv("a.csv", index=False)
    status, _, err = run(line)
    assert (status != 0, message in err) == (True, True)


def test_a_plan_has_a_column_for_each_result(run):
    assert run("plan --level a=1,2 --level b=x,y --value p --value q --budget 3 -o a.csv")[0] == 0
    assert list(pd.read_csv("a.csv")) == ["a", "b", "p", "q"]


def test_an_array_takes_bounds_with_a_negative_end(run):
    truth = np.outer(np.arange(-6.0, 6), np.arange(1.0, 9))
    np.save("a.npy", gappy := with_gaps(truth, 0.1))
    assert run("fill a.npy --bounds -2: -o b.npy")[0] == 0
    expected = np.where(np.isnan(gappy), np.maximum(truth, -2), truth)
    np.testing.assert_allclose(np.load("b.npy"), expected, atol=1e-8)
