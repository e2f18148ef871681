"""The cells of a sheet as it was saved, and which row is its header."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._base.extras import require
from .._base.files import existing, file_ending, reading
from .._base.labels import is_missing, plain_labels

SHEET_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".parquet")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_SEPARATORS = "\t;,| "  # among equally good ones, the first wins
_TOP = 200  # rows among which the header and the separator are looked for
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")

Row = tuple[int, list[Any]]
Notify = Callable[[str], object]


@dataclass(frozen=True, eq=False)
class Cells:
    """The rows that hold anything, from the header on, each with its line number.

    A cell is text, a number, a date or a time, and "" if it is empty. A workbook has no separator.
    A text file also has its whole ``text``, and the byte-order ``mark`` and ``encoding`` of that.
    """

    rows: list[Row]
    separator: str | None = None
    text: str = ""
    mark: bytes = b""
    encoding: str = "utf-8"

    @property
    def header(self) -> list[Any]:
        """The first row, with a blank over the row names if R wrote those."""
        (_, header), *rows = self.rows
        longer = all(len(row) == len(header) + 1 and row[-1] != "" for _, row in rows)
        return ["", *header] if longer and len({row[0] for _, row in rows}) == len(rows) else header

    @property
    def usual_mark(self) -> str | None:
        """Between commas, a point is a decimal point unless some number shows otherwise."""
        return "plain" if self.separator in (",", None) else None

    def encoded(self, text: str) -> bytes:
        """Return other text as the file would hold it."""
        return self.mark + text.encode(self.encoding)


def tidy(text: str) -> str:
    """Return text without stray spaces and invisible marks."""
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).strip()


def folded(text: Any) -> str:
    """Return what is the same for spellings that differ only in case and spaces."""
    return "".join(tidy(str(text)).casefold().split())


def read_cells(
    path: Path,
    value: str | None,
    encoding: str | None,
    tab: str | None,
    notify: Notify,
    fewest: int = 3,
) -> Cells:
    """Read a file of at least ``fewest`` columns.

    The header is the first row that names ``value``, or else the first full one.
    """
    file, header = existing(path), _Header(value, fewest)
    with file.open("rb") as stream:
        start = stream.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise ValueError(f"{path} is an old or a protected workbook. Save it as a plain .xlsx.")
    if start == b"PK\x03\x04" or file_ending(file) in (".xlsx", ".xlsm"):
        return Cells(_workbook_rows(file, header, tab))
    if file_ending(file) == ".parquet":
        return Cells(_parquet_rows(file))
    whole, mark, encoding = _decoded(file, encoding, notify)
    text, skipped = (whole := whole.rstrip("\0")), 0
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"{path}, line {line}: a zero byte shows that this is damaged, or no text."
        )
    if declared := re.match(r'"?sep=(.)"?\r?\n', text, re.IGNORECASE):
        text, skipped = text[declared.end() :], 1
    top = "".join(io.StringIO(text, newline="").readlines(200 * _TOP))

    def merit(separator: str) -> tuple[bool, bool, int]:
        rows = header.rows_from(_split(top, separator, 0, None))
        widths = [len(cells) for _, cells in rows]
        even = sum(width == widths[0] for width in widths) if rows and widths[0] >= fewest else 0
        return bool(rows) and header.is_named_in(rows[0][1]), even > 0 and separator != " ", even

    separator = declared[1] if declared else max(_SEPARATORS, key=merit)
    rows = header.rows_from(_split(text, separator, skipped, path))
    return Cells(rows, separator, whole, mark, encoding)


def _decoded(path: Path, encoding: str | None, notify: Notify) -> tuple[str, bytes, str]:
    """Return the text, its byte-order mark and its encoding."""
    data = path.read_bytes()
    mark = next(filter(data.startswith, _MARKS), b"")
    data, encoding = data[len(mark) :], _MARKS.get(mark, encoding)
    if encoding is None and 4 * data[:200].count(0) > len(data[:200]):
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8"), mark, encoding or "utf-8"
    except LookupError:
        raise ValueError(f"--encoding {encoding} is unknown. Try cp1252 or utf-8.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    # Where some letters are sound UTF-8, the file mixes encodings, and no code page reads it.
    mixed = not data.decode("utf-8", "ignore").isascii()
    if encoding or mixed or "\ufffd" in (text := data.decode("cp1252", "replace")):
        raise ValueError(
            f"{path}, line {line}: the text is not {encoding or 'UTF-8'}. Name its code page with "
            "--encoding, or save it as UTF-8."
        )
    notify(
        f"line {line} is not UTF-8, so the file was read as Windows-1252. If labels look wrong, "
        "name its code page with --encoding."
    )
    return text, mark, "cp1252"


def _split(text: str, separator: str, skipped: int, path: Path | None) -> list[Row]:
    """Return the rows. Faults are raised only for a whole file, which has a ``path``."""
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, line = [], skipped + 1
    try:
        for cells in reader:
            if path and reader.line_num + skipped > line and _swallows_rows(cells, separator):
                raise csv.Error("a quotation mark is not closed")
            rows.append((line, cells))
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        if path:
            raise ValueError(f"{path}, line {line}: {error}.") from None
    return rows


def _swallows_rows(cells: list[str], separator: str) -> bool:
    parts = (part for cell in cells for part in cell.splitlines()[1:])
    return any(part.count(separator) >= max(len(cells) - 1, 2) for part in parts)


def _count(cells: list[Any]) -> int:
    return sum(not isinstance(cell, str) or bool(tidy(cell)) for cell in cells)


@dataclass(frozen=True)
class _Header:
    """What is known of the header: one ``name`` in it, and that it has at least so many."""

    name: str | None
    fewest: int

    def is_named_in(self, cells: list[Any]) -> bool:
        is_full = self.name is not None and _count(cells) >= self.fewest
        return is_full and folded(self.name) in map(folded, cells)

    def rows_from(self, rows: list[Row]) -> list[Row]:
        """Return the rows that hold anything, from the header on."""
        rows = [row for row in rows if _count(row[1])]
        top = [cells for _, cells in rows[:_TOP]]
        usual = Counter(map(_count, top)).most_common(1)[0][0] if top else 0
        # A header can lack the name of a column of row numbers.
        full = [k for k, cells in enumerate(top) if _count(cells) >= max(usual - 1, self.fewest)]
        named = [k for k in full if self.is_named_in(top[k])]
        named = named or [k for k, cells in enumerate(top) if self.is_named_in(cells)]
        return rows[(named or full or [0])[0] :]


def _workbook_rows(path: Path, header: _Header, tab: str | None) -> list[Row]:
    load = require("openpyxl", "tables").load_workbook
    with reading(path, "a workbook"), warnings.catch_warnings(), path.open("rb") as stream:
        warnings.simplefilter("ignore", UserWarning)  # of styles that openpyxl cannot keep
        book, formulas = load(stream, data_only=True), load(stream)
    tabs = {s.title: header.rows_from(_worksheet_rows(s)) for s in book.worksheets}
    chosen = [name for name in tabs if tab is not None and folded(name) == folded(tab)]
    if tab is None:
        chosen = [name for name, rows in tabs.items() if rows and header.is_named_in(rows[0][1])]
        filled = [name for name, rows in tabs.items() if len(rows) > 1] or list(tabs)[:1]
        chosen = chosen or [name for name in filled if not _is_prose(tabs[name])] or filled
    if len(chosen) != 1:
        raise ValueError(f"{path} has the worksheets {list(tabs)}. Choose one with --sheet.")
    for cell in (cell for row in formulas[chosen[0]].iter_rows() for cell in row):
        result = book[chosen[0]][cell.coordinate] if cell.data_type == "f" else None
        if result is not None and result.value is None and result.data_type == "n":
            raise ValueError(
                f"{path}, cell {cell.coordinate}: the formula has no stored result. Open the "
                "workbook in a spreadsheet program, and save it."
            )
    return tabs[chosen[0]]


def _is_prose(rows: list[Row]) -> bool:
    """Tell whether these are lines of text, as on a "Read me" worksheet, and no table."""
    return all(
        _count(cells) == 1 and all(isinstance(cell, str) for cell in cells) for _, cells in rows
    )


def _worksheet_rows(sheet: Any) -> list[Row]:
    rows = [["" if cell is None else cell for cell in row] for row in sheet.values]
    for merged in sheet.merged_cells.ranges:  # a label that is merged downwards holds for each row
        for row in rows[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
    return list(enumerate(rows, 1))


def _parquet_rows(path: Path) -> list[Row]:
    require("pyarrow", "tables")
    with reading(path, "a Parquet file"):
        frame = require("pandas", "tables").read_parquet(path)
        frame = frame.reset_index(drop=not any(frame.index.names))
    columns = [plain_labels(column) for _, column in frame.items()]
    rows = [
        ["" if is_missing(cell) and "inf" not in str(cell) else cell for cell in row]
        for row in zip(*columns, strict=True)
    ]
    return list(enumerate([list(map(str, frame.columns)), *rows], 1))
