"""``cross-sklearn plan``."""

import argparse
import csv
import math
import re
from decimal import Decimal

from .._base.checks import as_generator
from .._base.files import file_ending
from .._base.labels import describe_label
from .._base.memory import check_fits
from .._base.warn import listed
from .._cross.sampling.sizes import resolve_budget
from .._cross.sampling.spread import first_runs
from .._sheets.factors import Factor, read_factor
from .._sheets.numbers import Marks
from .._sheets.sheet import Column, Options, Sheet, folded, tidy
from .._sheets.writing import WORKSHEET_ROWS, check_sheet_ending
from .common import check_output, complain
from .sheets import write_runs

_MOST_LEVELS = 10**6
_LISTED_LEVELS = 20
#: A chemical's name with a comma between its locants, such as 1,4-dioxane or N,N-dimethylaniline.
_SPLIT_NAME = re.compile(r"(?:^|,) *(\W?(\d+|[A-Z])'?,(\d+|[A-Z])'?-[A-Za-z(][^,]*)")
_NUMBER = r" *([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?) *"


def run_plan(arguments: argparse.Namespace) -> int:
    """Write a sheet of runs."""
    output, mark = arguments.output, arguments.decimal or "."
    check_sheet_ending(output)
    check_output(output, arguments.force)
    factors = [_factor(text, mark, arguments.dates) for text in arguments.level]
    names = [factor.name for factor in factors] + arguments.value
    if len(factors) < 2 or len(set(map(folded, names))) < len(names):
        raise ValueError("Give --level for two or more factors, and every column its own name.")
    shape = tuple(len(factor.labels) for factor in factors)
    budget = resolve_budget(arguments.budget, shape, max(shape))
    check_fits((budget, len(shape)), 64, "The plan", "Give a smaller --budget.")
    if budget > WORKSHEET_ROWS and file_ending(output) == ".xlsx":
        raise ValueError(f"A worksheet cannot hold {budget:,} runs. Write a .csv.")
    ordered = [not isinstance(factor.labels[0], str) for factor in factors]
    rows = first_runs(shape, ordered, budget, as_generator(arguments.seed))
    write_runs(output, factors, rows, dict.fromkeys(arguments.value), mark)
    print(f"{output}: {len(rows):,} runs of {math.prod(shape):,} combinations")
    for factor in factors:  # so that a level that was split at a comma is seen at once
        levels = listed([describe_label(label) for label in factor.labels], _LISTED_LEVELS)
        print(f"{factor.name} has {len(factor.labels):,} levels: {levels}")
    return 0


def _factor(text: str, mark: str, dates: str | None) -> Factor:
    """Read NAME=A,B,C or NAME=FIRST:LAST:STEP."""
    name, _, given = (tidy(part) for part in text.partition("="))
    if found := re.fullmatch(":".join([_NUMBER] * 3), given):
        cells = _range(text, *map(Decimal, found.groups()))
    else:
        cells = [tidy(cell) for cell in next(csv.reader([given], skipinitialspace=True), [])]
    if not name or len(cells) < 2 or "" in cells:
        raise ValueError(
            f"--level {text!r} needs a name and two or more levels: NAME=A,B,C or NAME=20:130:10."
        )
    for pair in _SPLIT_NAME.finditer(re.sub('"[^"]*"', '""', given)):
        raise ValueError(
            f"--level {name}: {pair[1]} could be one level or two. Put each level in double "
            f"quotes, inside single ones, as in --level '{name}=water,\"1,4-dioxane\"'."
        )
    options = Options(decimal=".", dates=dates)
    sheet = Sheet(rows=[], options=options, notify=lambda _: None, separator=" ")
    try:
        factor = read_factor(Column(name, cells, [0] * len(cells), sheet), Marks(".", mark))
    except ValueError as error:
        raise ValueError(f"--level {name}: {str(error).partition(': ')[2]}") from None
    if len(factor.labels) < len(cells):
        raise ValueError(f"--level {name} lists a level twice.")
    if len(set(map(folded, cells))) < len(cells):
        complain("note", f"some levels of {name} differ only in case or spaces. Mind that.")
    if isinstance(factor.labels[0], int | float):
        factor.usual.cells[:] = [cell.replace(".", mark) for cell in factor.usual.cells]
    return factor


def _range(text: str, first: Decimal, last: Decimal, step: Decimal) -> list[str]:
    count = (last - first) / step if step else Decimal(0)
    if count >= _MOST_LEVELS:
        raise ValueError(f"--level {text!r} has too many levels: the most is {_MOST_LEVELS:,}.")
    if count < 1 or count % 1:
        raise ValueError(
            f"--level {text!r}: steps of {step} do not lead from {first} to exactly {last}. Change "
            "the step or an end, or list the levels as NAME=A,B,C."
        )
    return [f"{(first + k * step).normalize():f}" for k in range(int(count) + 1)]
