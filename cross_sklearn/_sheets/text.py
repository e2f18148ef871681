"""The cells of a text file: its encoding, its separator and its quotes."""

import codecs
import csv
import io
import re
from pathlib import Path

from .._base.files import existing
from .cells import TOP, Cells, Header, Notify, Row
from .spellings import is_number

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_SEPARATORS = "\t;,| "  # among equally good ones, the first wins


def read_text(path: Path, header: Header, encoding: str | None, notify: Notify) -> Cells:
    """Read a file under the separator that gives the most even rows."""
    whole, mark, encoding = _decoded(existing(path), encoding, notify)
    text, skipped = (whole := whole.rstrip("\0")), 0
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"{path}, line {line}: a zero byte shows that this is damaged, or no text."
        )
    if declared := re.match(r'"?sep=(.)"?\r?\n', text, re.IGNORECASE):
        text, skipped = text[declared.end() :], 1
    top = "".join(io.StringIO(text, newline="").readlines(200 * TOP))

    def merit(separator: str) -> tuple[bool, bool, int]:
        rows = header.rows_from(_split(top, separator, 0, None))
        widths = [len(cells) for _, cells in rows]
        even = (
            sum(width == widths[0] for width in widths)
            if rows and widths[0] >= header.fewest
            else 0
        )
        return bool(rows) and header.is_named_in(rows[0][1]), even > 0 and separator != " ", even

    separator = declared[1] if declared else max(_SEPARATORS, key=merit)
    rows = header.rows_from(_split(text, separator, skipped, path))
    return Cells(rows, "text", separator, whole, mark, encoding)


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
    lines = io.StringIO(text, newline="").readlines()
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, done = [], 0
    try:
        for cells in reader:
            spanned = lines[done : reader.line_num]
            if path and len(spanned) > 1 and _swallows_rows(spanned, cells, separator):
                raise csv.Error("a quotation mark is not closed")
            rows.append((skipped + done + 1, cells))
            done = reader.line_num
    except csv.Error as error:
        if path:
            raise ValueError(f"{path}, line {skipped + done + 1}: {error}.") from None
    return rows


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
