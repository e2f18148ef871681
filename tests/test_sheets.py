"""``plan``, ``fill`` and ``suggest`` on sheets."""

import datetime
from pathlib import Path

import numpy as np
import pytest
from helpers import LEVELS, conversion, error

from cross_sklearn._sheets.runs import read_runs
from cross_sklearn._sheets.sheet import Options

pd, openpyxl = pytest.importorskip("pandas"), pytest.importorskip("openpyxl")

PLAN = "plan --level heat=20:110:15 --level dose=0.05,0.1,0.25,0.5,1 --level metal=Co,Fe,Ni,Pd"
CLEAN = """site,day,dose,result
Malmö,2025-01-31,0.5,1234.5
Malmö,2025-02-03,2,
NA,2025-01-31,2,-7.25
Malmö,2025-01-31,2,8
"""


@pytest.fixture
def sheet(run):
    """Plan, and type the results in: row 3 loses its decimal point, and row 4 stays blank."""
    assert run(f"{PLAN} --value yield --budget 80 -o runs.csv")[0] == 0
    runs = pd.read_csv("runs.csv")
    assert runs["yield"].isna().all()
    runs["yield"] = (conversion(runs) + np.random.default_rng(0).normal(0, 0.5, 80)).round(1)
    runs.loc[3, "yield"], runs.loc[4, "yield"] = 100 * runs.loc[3, "yield"], np.nan
    runs.to_csv("runs.csv", index=False)
    return runs


def test_from_plan_to_answer(run, sheet):
    pytest.importorskip("matplotlib")
    assert {name: sorted(set(sheet[name])) for name in LEVELS} == LEVELS
    assert not sheet[list(LEVELS)].duplicated().any()
    pd.concat([sheet, sheet[:1]]).to_csv("runs.csv", index=False)
    status, out, _ = run("fill runs.csv --value yield -o full.csv --plot fit.png")
    full = pd.read_csv("full.csv")
    assert (status, list(full)) == (0, [*LEVELS, "yield", "estimate", "std", "status"])
    assert full.status.value_counts().to_dict() == {"measured": 79, "estimated": 61, "suspect": 1}
    assert "suspect: line 5 " in out
    assert full["yield"][full.status == "suspect"].item() == pytest.approx(sheet["yield"][3])
    assert error(full.estimate, conversion(full)) < 0.03
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    assert run("suggest runs.csv --value yield -n 12 -o more.xlsx")[0] == 0
    more = pd.read_excel("more.xlsx")
    assert (list(more), len(more), len(more.merge(sheet, on=list(LEVELS)))) == (list(sheet), 12, 0)


def test_the_output_keeps_the_dialect(run, sheet):
    sheet.replace("Pd", "Pd séché").to_csv(
        "a.csv", index=False, sep=";", decimal=",", encoding="cp1252"
    )
    assert run("fill a.csv --value YIELD -o full.csv")[0] == 0
    full = pd.read_csv("full.csv", sep=";", decimal=",", encoding="cp1252").replace(
        "Pd séché", "Pd"
    )
    assert error(full.estimate, conversion(full)) < 0.03


@pytest.mark.parametrize("ending", ["csv", "tsv", "txt", "xlsx", "parquet"])
def test_a_label_stays_text_and_reads_back(run, ending):
    labels = ["-", "-a", "007", "=1+1", "@b", "NA"]
    level = f"name={','.join(labels)}"
    assert run(f"plan --level t=1,2 --value y --budget 100% -o a.{ending} --level", level)[0] == 0
    assert read(Path(f"a.{ending}"), value="y")[0].levels["name"] == labels
    if ending == "xlsx":
        assert {cell.data_type for cell in openpyxl.load_workbook("a.xlsx").active["B"]} == {"s"}
    elif ending != "parquet":
        assert "'=1+1" in Path(f"a.{ending}").read_text()


def read(path, value="result", **flags):
    notices = []
    return read_runs(path, Options([value], **flags), notices.append), " ".join(notices)


def contents(runs):
    columns = [[str(f.labels[k]) for k in f.codes] for f in runs.factors]
    return [*columns, np.nan_to_num(runs.results[0].values, nan=-1).tolist()]


DAYS = ["2025-01-31 00:00:00", "2025-02-03 00:00:00", *["2025-01-31 00:00:00"] * 2]
MEANT = [["Malmö", "Malmö", "NA", "Malmö"], DAYS, ["0.5", "2", "2", "2"], [1234.5, -1, -7.25, 8]]
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")


def dated(first, second):
    return CLEAN.replace("2025-01-31", first).replace("2025-02-03", second)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((CLEAN, name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(
            (text, "utf-8")
            for text in [
                CONTINENTAL,
                CONTINENTAL.replace("1234", "1.234").replace("\n", "\r\n"),
                "sep=;\n" + CONTINENTAL.replace("1234", "1\u202f234"),
                CLEAN.replace("1234.5", '"1,234.5"').replace("-7.25", "(7.25)"),
                CLEAN.replace(",", "\t").replace("\n", "\r"),
                CLEAN.replace(",", "   ").replace("2   \n", "2   -\n"),
                "Trial 4, January\n\n" + CLEAN + ",,,\n\nTotal,,,1235.25\n",
                CLEAN.replace("\n", ",,\n").replace("result", " Result "),
                CLEAN.replace("2,\n", "2,n/a\n").replace("0.5", "\uff10.\uff15"),
                CLEAN.replace("Malmö", "malmö ", 1),
                CLEAN.replace("Malmö", "\uff2dalmö.", 1),
                dated("31/01/2025", "03/02/2025"),
                dated("1/31/25", "2/3/25"),
                dated("31.01.2025", "03.02.2025"),
                dated("31 Jan 2025", '"February 3, 2025"'),
            ]
        ),
    ],
)
def test_as_people_save_it(folder, text, encoding):
    Path("a.csv").write_bytes(text.encode(encoding))
    assert contents(read(Path("a.csv"))[0]) == MEANT


def test_a_workbook_with_a_title_notes_and_merged_cells(folder):
    book, (first, second) = openpyxl.Workbook(), map(datetime.datetime.fromisoformat, DAYS[:2])
    book.active.append(["Read me first"])
    page = book.create_sheet()
    rows = [["Malmö", first, 0.5, 1234.5], [None, second, 2], ["NA", first, "2", "-7.25"]]
    for row in [["Trial 4"], [], ["site", "day", "dose", "result"], *rows, ["Malmö", first, 2, 8]]:
        page.append([None, *row])
    page.merge_cells("B4:B5")
    book.save("a.xlsx")
    assert contents(read(Path("a.xlsx"))[0]) == MEANT
    page["E5"] = "=E4*2"
    book.save("a.xlsx")
    with pytest.raises(ValueError, match=r"E5.*formula"):
        read(Path("a.xlsx"))


def test_a_worksheet_of_prose_is_passed_over_but_not_a_second_table(run):
    book = openpyxl.Workbook()
    for line in ("Kept by the lab", "Results are in mg"):
        book.active.append([line])
    page = book.create_sheet()
    for row in [["metal", "dose", "mass"], ["Co", 1, 3.5], ["Co", 2, 4.5], ["Fe", 1, 7.25]]:
        page.append(row)
    page.append(["Fe", 2, 8.5])
    book.save("a.xlsx")
    assert run("fill a.xlsx -o b.csv")[0] == 0
    assert pd.read_csv("b.csv")["mass"].tolist() == [3.5, 4.5, 7.25, 8.5]
    book.copy_worksheet(page)
    book.save("a.xlsx")
    status, *said = run("fill a.xlsx -o c.csv")
    assert status == 1
    assert "Choose one with --sheet" in "".join(said)


def test_spellings_in_regular_use_stay_apart(folder):
    rows = [f"{name},{k},1" for name in ("Co", "CO", "Fe") for k in range(6)] + ["fe,7,1"]
    Path("a.csv").write_text("\n".join(["metal,k,result", *rows]))
    runs, notices = read(Path("a.csv"))
    assert runs.levels["metal"] == ["CO", "Co", "Fe"]
    assert "line 20, column 'metal': 'fe' was taken as 'Fe'" in notices


@pytest.mark.parametrize(
    ("rows", "message", "flags", "meant"),
    [
        ('a,1,"1,234"\nb,2,5', "line 2, column 'result'.*--decimal", {"decimal": ","}, 1.234),
        ('a,1,"1,234"\nb,2,5', "1234", {"decimal": "."}, 1234),
        ("a,03/04/2024,1\nb,05/04/2024,2", "line 2, column 'y'.*--dates", {"dates": "dmy"}, 1),
        ("a,1,4\nb,2,broke", "line 3, column 'result'.*--missing", {"missing": ["Broke"]}, 4),
    ],
)
def test_what_is_ambiguous_names_its_flag(folder, rows, message, flags, meant):
    Path("a.csv").write_text(f"x,y,result\n{rows}")
    with pytest.raises(ValueError, match=message):
        read(Path("a.csv"))
    assert read(Path("a.csv"), **flags)[0].results[0].values[0] == meant


def test_other_columns_need_factors(run, sheet):
    for column in ({"id": range(80)}, {"notes": ["odd smell", *[""] * 79]}):
        sheet.assign(**column).to_csv("a.csv", index=False)
        status, _, err = run("fill a.csv --value yield -o full.csv")
        assert (status, repr(*column) in err, "--factors" in err) == (1, True, True)
    assert run("fill a.csv --value yield --factors heat,dose,metal -o full.csv")[0] == 0


def test_too_many_combinations_are_refused(run):
    table = pd.DataFrame({"a": range(4000), "b": range(4000), "y": 1}) // [2, 4, 1]
    table.to_csv("a.csv", index=False)
    status, _, err = run("fill a.csv --value y -o full.xlsx")
    assert (status, "'a' has 2,000 levels" in err) == (1, True)


def test_the_input_is_never_overwritten(run, sheet):
    before = Path("runs.csv").read_bytes()
    Path("link.csv").symlink_to("runs.csv")
    for line in ("fill runs.csv -o ./runs.csv", "suggest runs.csv -n 3 -o link.csv"):
        assert run(f"{line} --value yield --force")[0] == 1
    assert Path("runs.csv").read_bytes() == before


@pytest.mark.parametrize("budget", [100, 130, 600])
def test_a_plan_holds_every_level(run, budget):
    names = ",".join(f"n{k}" for k in range(30))
    levels = f"--level a={names} --level b={names} --level t=0:1:0.05"
    assert run(f"plan {levels} --value y --budget {budget} -o a.csv")[0] == 0
    runs = pd.read_csv("a.csv")
    assert len(runs.drop_duplicates()) == len(runs) == budget
    assert runs.nunique().tolist() == [30, 30, 21, 0]


@pytest.mark.parametrize(
    ("level", "message"),
    [
        ("t=1:10:4", "steps of 4 do not lead"),
        ("t=1,1.0", "twice"),
        ("t", "NAME=A,B,C"),
        ("y=1,2", "own name"),
    ],
)
def test_a_wrong_level(run, level, message):
    status, _, err = run(f"plan --level s=a,b --level {level} --value y --budget 4 -o a.csv")
    assert (status, message in err) == (1, True)
