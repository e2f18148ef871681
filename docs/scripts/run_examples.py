"""Run the examples of the manual, and put what they print and draw into the pages.

A page runs from top to bottom in an empty folder. What a block of code prints stands in the block
of text after it. A picture that it saves replaces the one of that name in ``docs/images``.
"""

import argparse
import contextlib
import io
import re
import shlex
import shutil
import tempfile
import textwrap
import warnings
from pathlib import Path
from typing import Any

from cross_sklearn import CrossWarning
from cross_sklearn._cli.main import main

DOCS = Path(__file__).parents[1]
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
EXAMPLE = re.compile(
    r"^(?P<block>```(?P<language>python|sh)\n(?P<code>.*?)^```\n)"
    r"(?:\n```text\n(?P<printed>.*?)^```\n)?",
    re.DOTALL | re.MULTILINE,
)
_WIDTH = 110


def commands_in(code: str) -> list[list[str]]:
    """Return the arguments of each call of cross-sklearn in some lines for a shell."""
    lines = [line.strip() for line in code.replace("\\\n", " ").splitlines()]
    return [shlex.split(x, comments=True)[1:] for x in lines if x.startswith("cross-sklearn ")]


def pictures_in(text: str) -> list[str]:
    """Return the file names of the pictures that a page shows."""
    return re.findall(r"!\[[^\]]*\]\([^)]*images/([^)]+)\)", text)


def run_page(page: Path) -> list[str]:
    """Run a page in the current folder, and return what each of its examples prints."""
    names: dict[str, Any] = {"__name__": "__main__"}
    examples = EXAMPLE.finditer(page.read_text("utf-8"))
    return [_run(example["language"], example["code"], page.name, names) for example in examples]


def _run(language: str, code: str, page: str, names: dict[str, Any]) -> str:
    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        contextlib.redirect_stderr(printed if language == "sh" else io.StringIO()),
        warnings.catch_warnings(action="always", category=CrossWarning),
    ):
        warnings.showwarning = _print_own_warning
        if language == "python":
            exec(compile(code, page, "exec"), names)
        elif any(main(words) for words in commands_in(code)):
            raise RuntimeError(f"A command in {page} failed: {printed.getvalue()}")
    lines = printed.getvalue().splitlines()
    return "".join(textwrap.fill(x, _WIDTH, subsequent_indent="    ") + "\n" for x in lines)


def _print_own_warning(message: Warning, category: type, *place: Any) -> None:
    if issubclass(category, CrossWarning):
        print(f"{category.__name__}: {message}")


def update(page: Path) -> None:
    """Replace the printed output and the pictures of a page."""
    text = page.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        outputs = iter(run_page(page))
        for name in pictures_in(text):
            if Path(name).exists():
                shutil.copyfile(name, DOCS / "images" / name)

    def with_output(example: re.Match) -> str:
        printed = next(outputs)
        return example["block"] + (f"\n```text\n{printed}```\n" if printed else "")

    page.write_text(EXAMPLE.sub(with_output, text), "utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES, help="(default: all)")
    for path in parser.parse_args().pages:
        update(path.resolve())
