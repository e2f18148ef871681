"""``cross-sklearn fill --index`` on sheets with a column for each series."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import weather

from cross_sklearn import fill

TIMES = pd.date_range("2025-03-13", periods=72, freq="h", name="time")
TRUTH = pd.DataFrame(weather(length=72, count=2).round(2), TIMES, ["in", "out"])
FRAME = TRUTH.copy()
FRAME.iloc[[10, 30, 31, 32], 0] = np.nan


def read(name, **options):
    return pd.read_csv(name, index_col="time", parse_dates=True, **options)


def test_a_sheet_gets_the_values_and_bars_of_its_frame(run):
    FRAME.to_csv("in.csv")
    status, said, _ = run("fill in.csv --index time -o out.csv --std std.csv --plot out.png")
    assert status == 0
    assert "4 gaps filled" in said
    for name, expected in zip(("out.csv", "std.csv"), fill(FRAME, return_std=True), strict=True):
        np.testing.assert_allclose(read(name), expected, rtol=1e-3)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("separator", "mark", "dates", "encoding", "end"),
    [
        (";", ",", "%d.%m.%Y %H:%M", "cp1252", "\r\n"),
        (",", ".", "%m/%d/%Y %H:%M:%S", "utf-8-sig", "\n"),
        ("\t", ".", "%Y-%m-%dT%H:%M:%SZ", "utf-16", "\r\n"),
    ],
)
def test_only_the_gaps_and_the_absent_rows_change(run, separator, mark, dates, encoding, end):
    def text(frame):
        style = {"sep": separator, "decimal": mark, "date_format": dates, "lineterminator": end}
        return f"Logger 7{end}" + frame.assign(unit="°C").to_csv(float_format="%.4f", **style)

    Path("in.csv").write_bytes(text(FRAME.drop(TIMES[50:52])).encode(encoding))
    assert run("fill in.csv --index time --every 1h -o out.csv")[0] == 0
    found = Path("out.csv").read_bytes().decode(encoding).split(end)
    for row, (line, whole) in enumerate(zip(found, text(TRUTH).split(end), strict=True), -2):
        if row in (10, 30, 31, 32, 50, 51):
            (time, value, *_), truth = line.split(separator), TRUTH.iloc[row, 0]
            assert time == whole.split(separator)[0]
            assert mark in value
            assert float(value.replace(mark, ".")) == pytest.approx(truth, abs=1)
        else:
            assert line == whole


@pytest.mark.parametrize("ending", ["xlsx", "parquet"])
def test_typed_files_keep_their_times(run, ending):
    writer, reader = {"xlsx": ("to_excel", pd.read_excel)}.get(
        ending, ("to_parquet", pd.read_parquet)
    )
    getattr(FRAME.drop(TIMES[50]).reset_index(), writer)(f"in.{ending}", index=False)
    for output in (f"out.{ending}", "out.csv"):
        assert run(f"fill in.{ending} --index time --every 1h -o {output}")[0] == 0
    for table in (reader(f"out.{ending}").set_index("time"), read("out.csv")):
        assert table.index.tolist() == TIMES.tolist()
        np.testing.assert_allclose(table, TRUTH, atol=1)


def test_date_and_clock_in_two_columns_and_a_longest_gap(run):
    FRAME.assign(day=TIMES.date, clock=TIMES.time).to_csv("in.csv", index=False)
    status, said, _ = run("fill in.csv --index day --index clock --max-gap 2h -o out.csv")
    assert status == 0
    assert "3 gaps left empty" in said
    assert np.flatnonzero(pd.read_csv("out.csv")["in"].isna()).tolist() == [30, 31, 32]


def test_text_stays_text(run):
    FRAME.assign(code="007", note="=1+1").to_csv("in.csv")
    assert run("fill in.csv --index time -o out.csv")[0] == 0
    assert read("out.csv", dtype=str).iloc[0, 2:].tolist() == ["007", "'=1+1"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--index time --every 1s", "more than 100 times"),
        ("--index time --every 5", "needs a unit"),
        ("--index date", "must name one of the columns"),
        ("--index time --bounds soil=0:1", "'soil'"),
        ("--index out --max-gap 2h", "has no times"),
        ("", "--index"),
    ],
)
def test_bad_flags_are_named_and_nothing_is_written(run, flags, message):
    FRAME.to_csv("in.csv")
    status, _, errors = run(f"fill in.csv -o out.csv {flags}")
    assert status != 0
    assert message in errors
    assert not Path("out.csv").exists()
