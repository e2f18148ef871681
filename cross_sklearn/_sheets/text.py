"""Sheets in text files: their encoding, their separator and their quotes."""

import codecs
import csv
import io
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._base.extras import require
from .numbers import is_number, spelt_number, unit_of_number
from .sheet import TOP, Column, Edits, Header, Notify, Options, Row, Sheet, escaped, tidied, tidy

_SEPARATORS = "\t;,| "  # among equally good ones, the first wins
#: Other code pages look too much alike in a sheet's few words, and need --encoding.
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


@dataclass(eq=False, kw_only=True)
class TextSheet(Sheet):
    """Every cell is text. ``lines`` are those of the whole file, after any byte-order mark."""

    lines: list[str]
    byte_order_mark: str

    @property
    def header(self) -> list[Any]:
        """The first row, with a blank over the row names if R wrote those."""
        (_, header), *rows = self.rows
        longer = all(len(row) == len(header) + 1 and row[-1] != "" for _, row in rows)
        return ["", *header] if longer and len({row[0] for _, row in rows}) == len(rows) else header

    def check_end(self, line: int) -> None:
        """Refuse a last row that has no line end, and fewer cells than any other."""
        *widths, last = (len(cells) for number, cells in self.rows if number <= line)
        if line == len(self.lines) and self.lines[-1][-1] not in "\r\n" and last < min(widths):
            raise ValueError(
                f"line {line}: the last row is cut off, so its last cell may lack some digits. "
                "Delete it, or if it is whole, end it with a line break."
            )

    def patch(self, scratch: Path, edits: Edits, mark: str) -> None:
        """Write a copy with these edits, and an apostrophe before text that looks like formulas."""
        lines, separator, added = list(self.lines), str(self.separator), defaultdict[int, Any](list)
        signs = {c.number: "%" * _is_in_percent(c) for c in self.columns}
        for line, count in sorted(edits):
            added[line] += [edits[line, count]] * (count > 0)

        def edited(fields: list[str], new: dict[int, Any]) -> str:
            for k, value in new.items():
                text = value if isinstance(value, str) else spelt_number(value, mark) + signs[k]
                fields += [""] * (k + 1 - len(fields))
                quoted = '"' + text.replace('"', '""') + '"'
                fields[k] = quoted if {separator, '"'} & set(text) else text
            return separator.join(fields)

        line_end = lines[0][len(lines[0].rstrip("\r\n")) :]
        for line, cells in self.rows:
            new = {k: escaped(cell) for k, cell in enumerate(cells) if _would_run(cell)}
            if not (new := new | edits.get((line, 0), {})) and line not in added:
                continue
            span = slice(line - 1, line + len(re.findall(r"\r\n?|\n", ",".join(cells))))
            body = (whole := "".join(lines[span])).rstrip("\r\n")
            rows = [edited(list(_as_typed(body, cells, separator)), new)]
            blank = '""' * (separator == " ")
            rows += [edited([blank] * len(self.header), row) for row in added[line]]
            lines[span] = [line_end.join(rows) + whole[len(body) :], *[""] * (len(lines[span]) - 1)]
        scratch.write_bytes("".join([self.byte_order_mark, *lines]).encode(self.encoding))


def read_text(path: Path, header: Header, options: Options, notify: Notify) -> TextSheet:
    """Read a file under the separator that gives the most even rows."""
    text, encoding = _decoded(path.read_bytes(), options.encoding, notify)
    lines = io.StringIO(text.removeprefix("\ufeff").rstrip("\0"), newline="").readlines()
    for number in (number for number, line in enumerate(lines, 1) if "\0" in line):
        raise ValueError(f"line {number}: a zero byte shows that this is damaged, or no text.")

    def merit(separator: str) -> tuple[bool, bool, int]:
        rows = header.rows_from(list(_rows(lines[: 2 * TOP], separator, is_whole=False)))
        widths = [len(cells) for _, cells in rows]
        even = widths.count(widths[0]) if rows and widths[0] >= header.fewest else 0
        return bool(rows) and header.is_named_in(rows[0][1]), even > 0 and separator != " ", even

    declared = re.fullmatch(r'"?sep=(.)"?\r?\n', "".join(lines[:1]), re.IGNORECASE)
    separator = declared[1] if declared else max(_SEPARATORS, key=merit)
    rows = header.rows_from(list(_rows(lines, separator, is_whole=True))[bool(declared) :])
    about: dict[str, Any] = {"lines": lines, "encoding": encoding, "separator": separator}
    about["byte_order_mark"] = "\ufeff" * text.startswith("\ufeff")
    return TextSheet(rows=rows, options=options, notify=notify, path=path, **about)


def _decoded(data: bytes, encoding: str | None, notify: Notify) -> tuple[str, str]:
    """Return the text with any byte-order mark, and the encoding that gives the bytes back."""
    advice = "Name its code page with --encoding, or save it as UTF-8."
    if encoding is None and b"\0" not in data and data.decode(errors="ignore").encode() == data:
        encoding = "utf-8"  # a guess goes by the look of the words, and misjudges some symbols
    if encoding is None:
        guess = require("charset_normalizer", "tables").from_bytes
        found = guess(data, cp_isolation=_ENCODINGS, preemptive_behaviour=False).best()
        if found is None:
            raise ValueError(f"it is neither Unicode nor Windows-1252. {advice}")
        if (encoding := found.encoding) == "cp1252":
            notify("it was read as Windows-1252. If labels look wrong, give --encoding.")
    try:
        if (encoding := codecs.lookup(encoding).name.removesuffix("-sig")) in ("utf-16", "utf-32"):
            encoding += "-be" if data.lstrip(b"\0").startswith(codecs.BOM_BE) else "-le"
        return data.decode(encoding), encoding
    except (LookupError, UnicodeDecodeError) as error:
        raise ValueError(f"it cannot be read as {encoding} ({error}). {advice}") from None


def _rows(lines: list[str], separator: str, is_whole: bool) -> Iterator[Row]:
    """Yield the rows. Only in a whole file is an open quotation mark a fault."""
    reader, done = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
    try:
        for cells in reader:
            spanned = lines[done : reader.line_num]
            if is_whole and len(spanned) > 1 and _swallows_rows(spanned, cells, separator):
                raise csv.Error
            yield done + 1, cells
            done = reader.line_num
    except csv.Error:  # the reader's own is for a cell of over 131,072 characters
        if is_whole:
            raise ValueError(f"line {done + 1}: a quotation mark is not closed.") from None


def _swallows_rows(lines: list[str], cells: list[str], separator: str) -> bool:
    """Tell a stray quotation mark from a quoted cell of several lines, such as a note.

    The lines after a stray one have as many cells as a row. And either the quotes are not as RFC
    4180 has them, or a second stray one closes it, and those lines have numbers where this row has.
    """
    later = [part.split(separator) for cell in cells for part in cell.splitlines()[1:]]
    later = [fields for fields in later if len(fields) >= max(len(cells), 3)]
    try:
        list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return bool(later)
    numeric = [k for k, cell in enumerate(cells) if is_number(cell)] or range(len(cells))
    return any(is_number(fields[k]) for fields in later for k in numeric)


def _as_typed(row: str, cells: Iterable[str], separator: str) -> Iterator[str]:
    """Yield each cell as it stands in its row: one piece more than it holds separators."""
    pieces = iter(row.split(separator))
    for cell in cells:
        taken = [next(pieces, "")]
        while separator == " " and not taken[-1] and (piece := next(pieces, None)) is not None:
            taken.append(piece)  # a run of spaces is one separator
        yield separator.join([*taken, *(next(pieces) for _ in range(cell.count(separator)))])


def _would_run(cell: str) -> bool:
    is_formula = cell[:1] in ("=", "+", "-", "@") and escaped(cell) != cell
    return is_formula and not is_number(cell) and tidied(cell) == tidy(cell)


def _is_in_percent(column: Column) -> bool:
    signs = [unit_of_number(cell) == "%" for cell in column.cells[:1000] if is_number(cell)]
    return 2 * sum(signs) > len(signs)
