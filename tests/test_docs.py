"""The examples of the README and the manual run, and the manual matches the package."""

import re
import shlex
from pathlib import Path

import pytest

import cross_sklearn
from cross_sklearn._cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda p: p.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            try:
                exec(compile(code, page.name, "exec"), names)
            except ImportError as error:
                if "cross_sklearn" in (error.name or ""):
                    raise
                pytest.skip(f"The rest of the page needs an extra: {error}")
        for line in code.splitlines():
            if language == "sh" and line.startswith("cross-sklearn"):
                words = shlex.split(line, comments=True)[1:]
                expanded = [
                    w
                    for word in words
                    for w in (map(str, Path().glob(word)) if "*" in word else [word])
                ]
                assert main(expanded) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    modules = [cross_sklearn, cross_sklearn.datasets, cross_sklearn.metrics, cross_sklearn.plotting]
    names = [name for module in modules for name in module.__all__]
    assert [
        name for name in names if not re.search(rf"`(cross_sklearn\.)?{name}\b", reference)
    ] == []
