"""A cell that has a type keeps it, as openpyxl and Arrow read it, and ordinary sheets are read."""

import datetime
import decimal
import itertools
from pathlib import Path

import numpy as np
import pytest
from helpers import seeded, weather

pd, openpyxl, arrow, parquet, hypothesis, st = map(
    pytest.importorskip,
    ["pandas", "openpyxl", "pyarrow", "pyarrow.parquet", "hypothesis", "hypothesis.strategies"],
)

PAIRS = list(itertools.product(range(3), range(4)))
RESULTS = [(3 + a) * (5 + 2 * b) for a, b in PAIRS]
PLAN = "plan --level b=1,2 --value y --budget 4"
DAY = datetime.datetime(2026, 1, 5)
TEXTS = st.sampled_from(
    [
        "1.10",
        "1.1",
        "007",
        "1:10",
        "(1)",
        "=1+1",
        "-a",
        "TRUE",
        "1e3",
        "2026-01-05",
        "5%",
        "Mar-24",
        "é",
    ]
)
#: For each Arrow type, its values.
ARROW = {
    arrow.string(): TEXTS | st.sampled_from([" a", "a", "A", "1,234", "03/04/2024", "'=2"]),
    arrow.int64(): st.integers(2**62, 2**62 + 9),
    arrow.uint64(): st.integers(2**64 - 9, 2**64 - 1),
    arrow.int8(): st.integers(-9, 9),
    arrow.float32(): st.integers(1, 99).map(lambda k: k / 10),
    arrow.float64(): st.integers(0, 9).map(lambda k: 1.7e9 + k / 1000),
    arrow.decimal128(22, 20): st.integers(1, 9).map(lambda k: decimal.Decimal(f"1.{k:020}")),
    arrow.date32(): st.dates(datetime.date(1800, 1, 1), datetime.date(2100, 1, 1)),
    arrow.timestamp("ns", "Europe/Oslo"): st.integers(10**18, 10**18 + 9),
    arrow.duration("ms"): st.integers(0, 99),
    arrow.time32("ms"): st.integers(0, 99),
    arrow.dictionary(arrow.int32(), arrow.string()): TEXTS,
}
#: For each number format, its values.
FORMATS = {
    "@": TEXTS,
    "0.0%": st.integers(1, 99).map(lambda k: k / 1000),
    '0.00" mM"': st.integers(1, 99).map(lambda k: k / 4),
    "00000": st.integers(1, 99),
    "dd/mm/yyyy": st.integers(0, 99).map(lambda k: DAY + datetime.timedelta(k)),
    "h:mm": st.integers(0, 23).map(datetime.time),
    "[h]:mm": st.integers(1, 99).map(lambda k: datetime.timedelta(hours=k)),
}


def columns_of(kinds):
    return st.sampled_from(list(kinds)).flatmap(
        lambda kind: st.tuples(
            st.just(kind), st.lists(kinds[kind], min_size=3, max_size=3, unique=True)
        )
    )


@seeded(30)
@hypothesis.given(factor=columns_of(ARROW), other=columns_of(ARROW))
def test_any_parquet_column_comes_back(run, factor, other):
    def column(kind, values):
        return arrow.array(values, kind).take([a for a, _ in PAIRS])

    table = arrow.table(
        {
            "a": column(*factor),
            "b": [bool(b % 2) for _, b in PAIRS],
            "c": [b // 2 for _, b in PAIRS],
            "y": arrow.array(RESULTS, arrow.int16()),
            "other": column(*other),
            "lists": [[k, 1] for k in range(12)],
        }
    )
    parquet.write_table(table[:-1], "a.parquet")
    assert run("fill a.parquet --value y --factors a,b,c -o b.parquet --force")[0] == 0
    back = parquet.read_table("b.parquet")
    assert back.select(table.column_names).schema.types == parquet.read_schema("a.parquet").types
    rows = back.select(table.column_names).to_pylist()
    last = table[-1:].to_pylist()[0] | dict.fromkeys(["y", "other", "lists"])
    assert sorted(rows, key=str) == sorted([*table[:-1].to_pylist(), last], key=str)
    assert back["estimate"][rows.index(last)].as_py() == pytest.approx(RESULTS[-1], rel=0.2)
    for ending in ("csv", "xlsx"):
        assert run(f"fill a.parquet --value y --factors a,b,c -o b.{ending} --force")[0] == 0
    assert len({row[0] for row in openpyxl.load_workbook("b.xlsx").active.values}) == 4
    assert pd.read_csv("b.csv", dtype=str).a.nunique() == 3


def workbook(rows, formats=(), path="a.xlsx"):
    """Write rows, in which text is text. ``formats`` has a number format for some cells."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell in itertools.chain(*book.active.iter_rows()):
        cell.data_type = "s" if isinstance(cell.value, str) else cell.data_type
    for place, number_format in dict(formats).items():
        book.active[place].number_format = number_format
    book.save(path)
    return book


def cells(path, columns):
    rows = openpyxl.load_workbook(path).active.iter_rows(min_row=2)
    return [
        [(row[k].value, row[k].number_format, row[k].data_type) for k in columns] for row in rows
    ]


@seeded(20)
@hypothesis.given(factor=columns_of(FORMATS), other=columns_of(FORMATS))
def test_any_workbook_cell_comes_back(run, factor, other):
    rows = [
        [factor[1][a], b % 2 == 1, b // 2, y / 100, other[1][a]]
        for (a, b), y in zip(PAIRS, RESULTS, strict=True)
    ]
    kinds = {"A": factor[0], "D": "0%", "E": other[0]}
    workbook([list("abcyz"), *rows], {f"{c}{k}": kinds[c] for c in kinds for k in range(2, 14)})
    assert run("fill a.xlsx --value y --factors a,b,c -o b.xlsx --force")[0] == 0
    assert sorted(cells("b.xlsx", [0, 1, 2, 3, 7]), key=str) == sorted(
        cells("a.xlsx", range(5)), key=str
    )
    for (result, *_), (estimate, shown, _) in cells("b.xlsx", [3, 4]):
        assert (estimate, shown) == (pytest.approx(result, rel=0.02), "0.00%")


def test_long_integers_beside_blanks_reach_pandas_exactly(run):
    ids = 2**62 + np.arange(11)
    pd.DataFrame(PAIRS, columns=["a", "b"]).assign(y=RESULTS)[:-1].assign(id=ids).to_parquet(
        "a.parquet"
    )
    assert run("fill a.parquet --value y --factors a,b -o b.parquet")[0] == 0
    assert pd.read_parquet("b.parquet").id[:-1].tolist() == ids.tolist()


@pytest.mark.parametrize(
    ("labels", "written"),
    [
        *(
            (texts, texts)
            for texts in (["1:10", "1:20"], ["(1)", "(2)"], ["5%", "9%"], ["1E5", "2E5"])
        ),
        *((texts, texts) for texts in (["Mar-24", "May-24"], ["1.2.10", "1.3.10"], ["007", "008"])),
        (["0.50", "2"], [0.5, 2]),
        (["1'200", "1e-05"], [1200, 1e-5]),
        (["2026-01-05", "2026-01-06"], [DAY, DAY + datetime.timedelta(1)]),
    ],
)
def test_text_gets_a_type_only_if_it_is_plainly_a_number_or_a_day(run, labels, written):
    for ending in ("xlsx", "parquet"):
        assert run(f"{PLAN} -o a.{ending} --level a={','.join(labels)}")[0] == 0
    assert {row[0][0] for row in cells("a.xlsx", [1])} == set(written)
    assert set(parquet.read_table("a.parquet")["a"].to_pylist()) == set(written)
    if labels[0] == "0.50":
        assert [(0.5, "0.00", "n")] in cells("a.xlsx", [1])


def test_nineteen_digits_in_a_text_file_stay_apart(run):
    labels = [2**62, 2**62 + 1]
    for ending in ("xlsx", "parquet", "csv"):
        assert run(f"{PLAN} -o a.{ending} --level a={labels[0]},{labels[1]}")[0] == 0
    assert set(pd.read_parquet("a.parquet").a) == set(pd.read_csv("a.csv").a) == set(labels)
    assert {row[0][0] for row in cells("a.xlsx", [1])} == set(map(str, labels))


ROWS = [["pqr"[a], 10 * b, y] for (a, b), y in zip(PAIRS, RESULTS, strict=True)]


def results_of(run, path, flags="", header="y"):
    status, _, err = run(f"fill {path} -o out.csv --force {flags} --value", header)
    return (pd.read_csv("out.csv")[header].tolist() if status == 0 else None), err


@pytest.mark.parametrize(("unit", "taken"), [(1, "21"), (100, "0.21")])
def test_a_percent_cell_among_plain_numbers_is_read_as_it_shows(run, unit, taken):
    rows = [[a, b, y / (100 if k == 1 else unit)] for k, (a, b, y) in enumerate(ROWS)]
    workbook([list("aby"), *rows], {"C3": "0%", "C4": '0"%"'})
    found, err = results_of(run, "a.xlsx")
    assert found == [y / unit for y in RESULTS]
    assert "line 3, column 'y': 21% is in percent format" in err and f"taken as {taken}." in err
    assert run("fill a.xlsx --value y -o b.xlsx")[0] == 0
    assert cells("b.xlsx", [2]) == cells("a.xlsx", [2])


def test_a_column_in_percent_format_has_bounds_and_new_runs_in_its_unit(run):
    workbook(
        [list("aby"), *([a, b, y / 100] for a, b, y in ROWS[:-1])],
        {f"C{k}": "0%" for k in range(2, 13)},
    )
    assert "give 0:1" in run("suggest a.xlsx --value y --bounds 0:100 -n 1 -o b.xlsx")[2]
    assert run("suggest a.xlsx --value y -n 1 -o b.xlsx")[0] == 0
    assert cells("b.xlsx", [2]) == [[(None, "0%", "n")]]


def text_of(rows, header="a,b,y", end=""):
    Path("a.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows), end]))


def test_a_percent_sign_needs_a_header_that_says_so(run):
    text_of([["p", 0, "15%"], *ROWS[1:]], "a,b,Yield (%)")
    assert results_of(run, "a.csv", header="Yield (%)")[0] == ["15%", *map(str, RESULTS[1:])]
    text_of([["p", 0, "15%"], *ROWS[1:]])
    assert "another unit" in results_of(run, "a.csv")[1]
    text_of([["p", 0, "15%"], *([a, b, y / 100] for a, b, y in ROWS[1:])], "a,b,%")
    assert "line 2" in results_of(run, "a.csv", header="%")[1]


@pytest.mark.parametrize(
    "footer",
    [
        "\nMean,,32\nMax,,55\nStd. dev.,,11\nn,,12",
        "Mittelwert,,32",
        ",Best,55",
        ",,384",
        "\nMean,15,32",
    ],
)
def test_a_footer_is_no_run(run, footer):
    text_of(ROWS, end=footer)
    found, err = results_of(run, "a.csv")
    assert (found, "footer" in err) == (RESULTS, True)


@pytest.mark.parametrize("last", ["r,,55", ",30,55"])
def test_a_last_run_that_lacks_a_label_is_no_footer(run, last):
    text_of(ROWS[:-1], end=last)
    assert "line 13" in results_of(run, "a.csv")[1] and not Path("out.csv").exists()


@pytest.mark.parametrize(
    ("notes", "is_sound"),
    [
        ({2: '"Cloudy.\nWashed, dried, weighed, stored"'}, True),
        ({2: '"See\n""a"", b, c, d, e\nand so on"'}, True),
        ({2: '"open'}, False),
        ({2: '"', 3: '"'}, False),
        ({2: '"wide', 5: '3"'}, False),
    ],
)
def test_a_note_of_several_lines_is_told_from_a_stray_quotation_mark(run, notes, is_sound):
    text_of([[*row, notes.get(k, "")] for k, row in enumerate(ROWS)], "a,b,y,notes")
    found, err = results_of(run, "a.csv", "--factors a,b")
    assert (found, "line 4: a quotation mark" in err) == (
        RESULTS if is_sound else None,
        not is_sound,
    )


def test_a_merged_result_counts_once(run):
    book = workbook([list("aby"), *ROWS])
    book.active.merge_cells("C2:C3")
    book.active.merge_cells("A2:A5")
    book.save("a.xlsx")
    found, err = results_of(run, "a.xlsx")
    np.testing.assert_array_equal(found, [RESULTS[0], np.nan, *RESULTS[2:]])
    assert "line 3, column 'y': the cell is merged" in err


def test_a_date_that_has_lost_its_format_is_that_date(run):
    rows = [[a, DAY + datetime.timedelta(b), y] for a, b, y in ROWS]
    rows[0][1] = 46027
    workbook([list("aby"), *rows])
    found, err = results_of(run, "a.xlsx")
    assert (found, "46027 stands among dates, and was taken as 2026-01-05" in err) == (
        RESULTS,
        True,
    )


TIMES = pd.date_range(DAY, periods=60, freq="h").to_pydatetime().tolist()
READINGS = weather(length=60, count=2).round(2)


def logged(spell=lambda time: time):
    """Return a logger's rows, with a gap in row 10 and without the rows 30, 31 and 45."""
    rows = [
        [spell(time), a, b / 100, k % 2 == 0, f"={k}"]
        for k, (time, (a, b)) in enumerate(zip(TIMES, READINGS.tolist(), strict=True))
    ]
    rows[10][2] = None
    return [
        ["time", "heat", "damp", "on", "note"],
        *(row for k, row in enumerate(rows) if k not in (30, 31, 45)),
    ]


@pytest.mark.parametrize("flags", ["", "--every 1h"])
def test_a_workbook_of_series_comes_back_whole(run, flags):
    book = workbook(
        [["Logger 7"], *logged(), ["Mean", 20]], {f"C{k}": "0.0%" for k in range(3, 60) if k != 13}
    )
    page = book.active
    page["B50"].font, page.auto_filter.ref = openpyxl.styles.Font(bold=True), "A2:E59"
    page.merge_cells("B60:C60")
    book.create_sheet("About").append(["=1+1"])
    book.save("a.xlsx")
    status, _, err = run(f"fill a.xlsx --index time -o b.xlsx --std s.xlsx {flags}")
    back, added = openpyxl.load_workbook("b.xlsx"), 3 * bool(flags)
    assert (status, "formulas keep their old results" in err, back.sheetnames) == (
        0,
        True,
        book.sheetnames,
    )
    given, found = cells("a.xlsx", range(5)), cells("b.xlsx", range(5))
    new = [found.pop(k + 1) for k in (45, 31, 30) if flags]
    assert [row[0][0] for row in new] == [TIMES[k] for k in (45, 31, 30) if flags]
    for row in (*new, found[11]):
        assert row[2][:2] == (
            pytest.approx(READINGS[TIMES.index(row[0][0]), 1] / 100, abs=0.01),
            "0.0%",
        )
    found[11][2] = given[11][2]
    assert found == given
    assert (back.active["A1"].value, back.active[f"B{50 + added}"].font.bold) == ("Logger 7", True)
    assert back.active.auto_filter.ref == f"A2:E{59 + added}"
    assert str(back.active.merged_cells) == f"B{60 + added}:C{60 + added}"
    assert back["About"]["A1"].value == "=1+1"
    assert 0 < cells("s.xlsx", [2])[11][0][0] < 0.01


@pytest.mark.parametrize("index", [None, "time", ""])
def test_a_parquet_file_of_series_keeps_its_types_and_index(run, index):
    header, *rows = logged()
    frame = (
        pd.DataFrame(rows, columns=header).astype({"damp": "f4"}).assign(id=2**62 + np.arange(57))
    )
    frame["time"] = frame.time.dt.tz_localize("Europe/Oslo").dt.as_unit("ms")
    frame = frame if index is None else frame.set_index("time").rename_axis(index or None)
    frame.to_parquet("a.parquet")
    assert run("fill a.parquet --index 1 -o b.parquet")[0] == 0
    given, back = pd.read_parquet("a.parquet"), pd.read_parquet("b.parquet")
    assert back.damp.iloc[10] == pytest.approx(READINGS[10, 1] / 100, abs=0.01)
    pd.testing.assert_frame_equal(back.assign(damp=back.damp.where(given.damp.notna())), given)
    assert run("fill a.parquet --index 1 --every 1h -o c.parquet")[0] == 0
    longer = pd.read_parquet("c.parquet")
    assert (len(longer), longer.id.dropna().tolist()) == (60, frame.id.tolist())
    assert parquet.read_schema("c.parquet").field("damp").type == "float32"


@pytest.mark.parametrize("path", ["a.xlsx", "a.csv"])
def test_serial_dates_are_dates_where_a_flag_needs_those(run, path):
    header, *rows = logged(lambda time: round(46027 + (time - DAY) / datetime.timedelta(1), 4))
    workbook([header, *rows])
    pd.DataFrame(rows, columns=header).to_csv("a.csv", index=False)
    status, out, err = run(f"fill {path} --index time --every 1h -o b{path}")
    assert (status, "3 rows added" in out, "date, 2026-01-05" in err) == (0, True, True)
    back = (pd.read_csv if "csv" in path else pd.read_excel)(f"b{path}")
    np.testing.assert_allclose(back.time, 46027 + np.arange(60) / 24, rtol=0, atol=1e-4)
