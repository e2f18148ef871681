"""The manual's examples run and print what it shows, and the manual matches the package."""

import re
import runpy
from pathlib import Path

import pytest
import write_reference
from run_examples import DOCS, EXAMPLE, PAGES, commands_in, pictures_in, run_page

import cross_sklearn
from cross_sklearn._cli.help_texts import TEXTS
from cross_sklearn._cli.main import main, make_parser

JOBS = ["paper", "cohorts", "experiment", "series", "maps", "imputer", "compress"]
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[+-]?\d+)?")
TERMS = {
    "tensor": r"tensors?",
    "mode": r"modes?",
    "slice": r"slices?",
    "fiber": r"fibers?",
    "rank": r"ranks?",
    "cross": r"cross(?:es)?",
    "relative-error": r"relative errors?|Hilbert-Schmidt",
    "error-bar": r"error bars?",
}
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def text_of(page):
    return page.read_text("utf-8")


def prose_of(page):
    return re.sub(r"```.*?```|`[^`]*`|^#.*?$|!\[.*?\)", "", text_of(page), flags=re.S | re.M)


def agree(shown, printed):
    """Words must be the same. Figures may differ a little, as they do between machines.

    A whole number under 10, such as a rank, may not.
    """
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    for old, new in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True):
        decimals = len(old.partition(".")[2]) * ("e" not in old)
        a, b = (float(number.replace(",", "")) for number in (old, new))
        slack = 0.2 * abs(a) + 10.0**-decimals * (decimals > 0)
        if abs(a - b) > (0 if old.lstrip("-").isdecimal() and abs(a) < 10 else slack):
            return False
    return True


def differences(shown, printed):
    """Return the lines that one text has and the other lacks. Near ties may swap a list's order."""
    old, new = (re.sub(r"\n {4}(?=\S)", " ", text).splitlines() for text in (shown, printed))
    lost = [a for a in old if not any(agree(a, b) for b in new)]
    return lost + [b for b in new if not any(agree(a, b) for a in old)]


def test_other_words_or_figures_count_as_differences():
    assert not differences("R² 0.95 on 2,200\n    rows", "R² 0.96 on 2,200 rows")
    assert differences("R² 0.95", "R² 0.35") and differences("3 filled", "3 left")
    assert differences("rank 3", "rank 4") and differences("ranks (9, 5)", "ranks (9, 6)")
    assert differences("3 filled", "3 filled\nCrossWarning: doubtful")


@pytest.fixture
def unlabelled(monkeypatch):
    """Collects what is missing from the pictures that are saved."""
    figures, faults = pytest.importorskip("matplotlib.figure"), []
    save = figures.Figure.savefig

    def checked(figure, path, **options):
        for ax in (ax for ax in figure.axes if ax.axison):
            is_bar = ax.get_label() == "<colorbar>"
            shared = ax.get_shared_x_axes().get_siblings(ax)
            if not ax.get_ylabel() or not (is_bar or any(one.get_xlabel() for one in shared)):
                faults.append(f"a label of an axis in {path}")
        images = [x for ax in figure.axes for x in ax.images]
        if images and not any(image.colorbar for image in images):
            faults.append(f"a colour bar in {path}")
        save(figure, path, **options)

    monkeypatch.setattr(figures.Figure, "savefig", checked)
    yield faults
    pytest.importorskip("matplotlib.pyplot").close("all")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in text_of(p)], ids=lambda page: page.name
)
def test_the_examples_print_and_draw_what_the_page_shows(page, folder, unlabelled):
    try:
        printed = run_page(page)
    except ImportError as error:
        if "cross_sklearn" in (error.name or ""):
            raise
        pytest.skip(f"The page needs an extra: {error}")
    shown = [example["printed"] or "" for example in EXAMPLE.finditer(text_of(page))]
    assert [x for pair in zip(shown, printed, strict=True) for x in differences(*pair)] == []
    assert unlabelled == []
    if page.stem in JOBS:
        pictures = pictures_in(text_of(page))
        assert any(shown) and pictures and all(Path(name).exists() for name in pictures)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", re.sub(r"```.*?```", "", text_of(page), flags=re.S), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", text_of(page)):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors_of(target)), (path, anchor)


def test_every_page_and_picture_is_reached():
    assert all(f"(docs/{page.name}" in text_of(PAGES[0]) for page in PAGES[1:])
    shown = {name for page in PAGES for name in pictures_in(text_of(page))}
    assert shown == {path.name for path in (DOCS / "images").iterdir()}


@each_page
def test_a_term_links_to_its_definition_where_a_page_first_uses_it(page):
    if page.stem in ("concepts", "api", "architecture"):
        assert page.stem == "concepts" or "(concepts.md)" in text_of(page)
        return
    links = re.compile(r"\[([^\]]*)\]\((?:docs/)?concepts.md#[^)]*\)")
    prose = links.sub(lambda link: f"«{link[1]}»", prose_of(page))
    prose = re.sub(r"\[[^\]]*\]\([^)]*\)", "", prose)  # a link to another page cannot hold one
    for term, pattern in TERMS.items():
        if found := re.search(rf"(?<![\w-])(?:{pattern})(?![\w-])", prose):
            before = prose[: found.start()]
            assert before.count("«") > before.count("»"), f"{term}: {before[-60:]}"


def test_the_reference_is_what_the_docstrings_say():
    page = text_of(DOCS / "api.md")
    assert page == write_reference.reference(), "Run docs/scripts/write_reference.py."
    modules = [cross_sklearn.datasets, cross_sklearn.metrics, cross_sklearn.plotting]
    names = {name for module in (cross_sklearn, *modules) for name in module.__all__}
    assert {name for name in names if f"\n### {name}\n" not in page} == {
        module.__name__.rpartition(".")[2] for module in modules
    }


@pytest.mark.parametrize("command", TEXTS)
def test_the_help_of_each_command_has_examples_that_it_accepts(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    examples = commands_in(capsys.readouterr().out)
    assert examples and {words[0] for words in examples} == {command}
    for words in examples:
        make_parser().parse_args(words)


def test_the_help_quotes_a_level_with_a_comma_rightly(folder, capsys):
    assert main(commands_in(TEXTS["plan"][2])[1]) == 0
    assert "solvent has 3 levels" in capsys.readouterr().out
    assert '"1,4-dioxane"' in Path("runs.csv").read_text()


def test_the_charts_show_the_figures_of_the_tables(unlabelled, tmp_path):
    charts = runpy.run_path(str(DOCS.parent / "benchmarks" / "charts.py"))["charts"]
    page = text_of(DOCS / "benchmarks.md")
    figures = charts(page)
    assert list(figures) == pictures_in(page)
    for name, figure in figures.items():
        figure.savefig(tmp_path / name, dpi=20)
    assert unlabelled == []
    ours, theirs = map(float, re.search(r"^\| Ostia \| ([\d.]+) \| ([\d.]+)", page, re.M).groups())
    drawn = figures["benchmark_errors.png"].axes[-1].lines[-1].get_xdata()
    assert drawn[-1] == pytest.approx(theirs / ours)
