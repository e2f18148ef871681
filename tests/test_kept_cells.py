"""What a sheet holds beside its gaps comes back as it was."""

import itertools
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import LEVELS, conversion, weather
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.chart import LineChart, Reference
from openpyxl.comments import Comment
from openpyxl.styles import PatternFill
from openpyxl.workbook.defined_name import DefinedName

pytestmark = pytest.mark.usefixtures("folder")

TIMES = pd.date_range("2025-03-13", periods=40, freq="h", name="time")
LOG = pd.DataFrame(weather(length=40, count=2).round(2), TIMES, ["in", "out"])
LOG.iloc[20, 0] = np.nan
EVERY = pd.DataFrame(itertools.product(*LEVELS.values()), columns=list(LEVELS))
EVERY["y"] = conversion(EVERY).round(1)
RUNS = EVERY.sample(60, random_state=0)


def log_book():
    """Return a log in lines 2 to 39, which lacks two hours after line 6, and its worksheet."""
    page = (book := openpyxl.Workbook()).active
    page.title = "log"
    page.append(["time", "in", "out", "note"])
    for time, *values in LOG.drop(TIMES[5:7]).itertuples():
        page.append([time.to_pydatetime(), *(None if x != x else x for x in values)])
    return book, page


def save_with_results(book):
    """Save as a spreadsheet program does, with a result beside each formula."""
    book.save("bare.xlsx")
    with zipfile.ZipFile("bare.xlsx") as bare, zipfile.ZipFile("in.xlsx", "w") as whole:
        for name in bare.namelist():
            data = bare.read(name).replace(b"<v></v>", b"<v/>").replace(b"<v />", b"<v/>")
            whole.writestr(name, data.replace(b"<v/>", b"<v>1</v>"))


@pytest.mark.parametrize(("flags", "shift"), [("", 0), ("--every 1h", 2)])
def test_a_workbook_keeps_all_that_belongs_to_its_rows(run, flags, shift):
    book, page = log_book()
    raised = CellRichText("m", TextBlock(InlineFont(vertAlign="superscript"), "3"))
    page["D10"], page["D11"], page["D12"] = raised, "=SUM(B2:B39)*C11", "photo"
    page["D12"].hyperlink, page.row_dimensions[13].hidden = "photo.jpg", True
    book.create_sheet("report")["A1"] = "=log!$C$39+B39"
    book.defined_names["inside"] = DefinedName("inside", attr_text="log!$B$2:$B$39")
    (chart := LineChart()).add_data(Reference(page, 2, 2, 2, 39))
    page.add_chart(chart, "F20")
    save_with_results(book)
    assert run(f"fill in.xlsx --index time {flags} -o out.xlsx")[0] == 0
    page = (book := openpyxl.load_workbook("out.xlsx", rich_text=True))["log"]
    end = 39 + shift
    assert all(cell.value is not None for cell in page["B"])
    assert page.cell(10 + shift, 4).value == raised
    assert page.cell(11 + shift, 4).value == f"=SUM(B2:B{end})*C{11 + shift}"
    assert page.cell(12 + shift, 4).hyperlink.target == "photo.jpg"
    assert [line for line, row in page.row_dimensions.items() if row.hidden] == [13 + shift]
    assert book["report"]["A1"].value == f"=log!$C${end}+B39"
    assert book.defined_names["inside"].attr_text == f"log!$B$2:$B${end}"
    assert f"$B$2:$B${end}" in zipfile.ZipFile("out.xlsx").read("xl/charts/chart1.xml").decode()


def test_rows_are_not_added_where_comments_could_not_follow(run):
    book, page = log_book()
    page["B30"].comment = Comment("cleaned", "")
    book.save("in.xlsx")
    assert "comments cannot follow" in run("fill in.xlsx --index time --every 1h -o out.xlsx")[2]
    assert run("fill in.xlsx --index time -o out.xlsx")[0] == 0
    assert openpyxl.load_workbook("out.xlsx")["log"]["B30"].comment.text == "cleaned"


def test_a_far_cell_with_only_a_colour_costs_no_memory(run, peak_memory):
    book, page = log_book()
    page.cell(200_000, 500).fill = PatternFill("solid", "FFFF00")
    book.save("in.xlsx")
    (status, *_), peak = peak_memory(lambda: run("fill in.xlsx --index time -o out.xlsx"))
    assert (status, peak < 50e6) == (0, True)


def test_parquet_keeps_nullable_types_attributes_and_levels_of_headers(run):
    frame = LOG.assign(code=pd.array([3, None] * 20, "Int8"), ok=pd.array([None, True] * 20))
    frame = pd.concat({"north": frame}, axis=1)
    frame.attrs = {"site": 4}
    frame.to_parquet("in.parquet")
    assert run("fill in.parquet --index time --value 2 -o out.parquet")[0] == 0
    out = pd.read_parquet("out.parquet")
    assert out.attrs == frame.attrs
    out.iloc[20, 0] *= np.nan
    pd.testing.assert_frame_equal(out, frame, check_freq=False)


def test_a_sheet_of_runs_comes_back_in_its_code_page(run):
    names = {"Co": "кобальт", "Fe": "железо", "Ni": "никель", "Pd": "палладий"}
    RUNS.replace(names).to_csv("in.csv", index=False, encoding="cp1251")
    assert "--encoding" in run("fill in.csv --value y -o out.csv")[2]
    assert run("fill in.csv --value y --encoding cp1251 -o out.csv")[0] == 0
    assert set(pd.read_csv("out.csv", encoding="cp1251")["metal"]) == set(names.values())


@pytest.mark.parametrize("names", [["Δ", "≤"], ["‰", "β"], ["Å", "→"]])
def test_utf8_is_never_taken_for_a_code_page(run, names):
    LOG.set_axis(names, axis=1)[15:25].to_csv("in.csv")
    assert f"{names[0]}: 1 filled" in run("fill in.csv --index time -o out.csv")[1]


def test_a_row_of_totals_is_no_run(run):
    RUNS.to_csv("plain.csv", index=False)
    total = RUNS.sum().to_frame().T.assign(metal="Total")
    pd.concat([RUNS, total]).to_csv("total.csv", index=False)
    for name in ("plain", "total"):
        assert run(f"fill {name}.csv --value y -o {name}.txt")[0] == 0
    assert Path("plain.txt").read_text() == Path("total.txt").read_text()


def test_nan_among_the_numbers_of_a_factor_is_a_missing_label(run):
    RUNS.assign(dose=[np.nan, *RUNS["dose"][1:]]).to_csv("in.csv", index=False, na_rep="NaN")
    assert "line 2, column 'dose': the label is missing" in run("fill in.csv --value y -o o.csv")[2]


def suggested(run, flags=""):
    assert run(f"suggest in.csv --value y --maximize -n 4 -o next.csv --force {flags}")[0] == 0
    return pd.read_csv("next.csv", dtype={"dose": float})[list(LEVELS)]


def test_a_sheet_that_lists_the_open_runs_gets_the_suggestions_of_one_that_does_not(run):
    RUNS.to_csv("in.csv", index=False)
    expected = suggested(run)
    EVERY.assign(y=RUNS["y"]).to_csv("in.csv", index=False)
    assert len(expected.merge(suggested(run))) == 4


def test_suggestions_are_among_the_allowed_runs_that_are_not_done(run):
    RUNS.to_csv("in.csv", index=False)
    allowed = EVERY.query("heat < 60 and metal != 'Pd'")
    allowed[["metal", "dose", "heat"]].to_excel("allowed.xlsx", index=False)
    assert (
        len(suggested(run, "--among allowed.xlsx").merge(allowed.drop(RUNS.index, errors="ignore")))
        == 4
    )
