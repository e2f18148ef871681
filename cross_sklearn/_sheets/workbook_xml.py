"""Editing a workbook in its XML, so that charts, macros, formulas and their results all stay.

openpyxl would write the whole workbook anew, without what it does not know.
"""

import bisect
import posixpath
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._base.extras import require
from .numbers import is_number, is_percent_format
from .sheet import Column, Edits, Notify, Place, Sheet

#: The parts of a worksheet whose rows can be moved.
_MOVABLE = ("hyperlink", "table", "drawing", "printerSettings")
_FORMULAS = "f formula formula1 formula2 definedName sqref calculatedColumnFormula"
_LAST_ROW = 2**20


class Package(dict[str, Any]):
    """The parts of a workbook that have been parsed, by their names."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive, self._xml = archive, require("lxml.etree", "tables")
        self.book = next(name for _, kind, name in self.links("") if kind == "officeDocument")

    def __missing__(self, name: str) -> Any:
        parser = self._xml.XMLParser(resolve_entities=False)
        return self.setdefault(name, self._xml.fromstring(self.archive.read(name), parser))

    def links(self, name: str) -> list[tuple[Any, str, str]]:
        """Return each link of a part, with the kind and the name of what it leads to."""
        folder, own = posixpath.split(name)
        if (part := posixpath.join(folder, "_rels", f"{own}.rels")) not in self.archive.namelist():
            return []
        ends = ((k, posixpath.join("/", folder, k.get("Target"))) for k in self[part])
        return [(k, k.get("Type").split("/")[-1], posixpath.normpath(end)[1:]) for k, end in ends]

    def worksheet(self, tab: str) -> str:
        """Return the name of a worksheet's part, in which every row and cell has its address."""
        entry = next(e for e in self[self.book].iterfind("{*}sheets/*") if e.get("name") == tab)
        key = next(value for name, value in entry.items() if name.endswith("}id"))
        name, line = next(n for link, _, n in self.links(self.book) if link.get("Id") == key), 0
        for row in self[name].iterfind("{*}sheetData/*"):
            row.set("r", str(line := int(row.get("r", line + 1))))
            for cell in (cell for cell in row.iterfind("{*}c") if "r" not in cell.attrib):
                before = cell.getprevious()
                cell.set("r", _address(line, 0 if before is None else place_of(before)[1] + 1))
        return name

    def write(self, path: Path, without: list[str]) -> None:
        """Write a copy of the workbook with the parts as they are now."""
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as copy:
            for name in (name for name in self.archive.namelist() if name not in without):
                form = {"xml_declaration": True, "encoding": "UTF-8", "standalone": True}
                data = self._xml.tostring(self[name], **form) if name in self else None
                copy.writestr(name, data or self.archive.read(name))


def place_of(cell: Any) -> Place:
    """Return the line of a cell's element, and its column from 0."""
    line, column = require("openpyxl.utils", "tables").coordinate_to_tuple(cell.get("r"))
    return line, column - 1


def _address(line: int, column: int) -> str:
    return f"{require('openpyxl.utils', 'tables').get_column_letter(column + 1)}{line}"


def merged_ranges(page: Any) -> list[tuple[Any, tuple[int, int, int, int]]]:
    """Return the element of each merged range, with its left, top, right and bottom, from 1."""
    ends = require("openpyxl.utils", "tables").range_boundaries
    return [(merged, ends(merged.get("ref"))) for merged in page.iterfind("{*}mergeCells/*")]


def patch_workbook(sheet: Sheet, tab: str, scratch: Path, edits: Edits) -> None:
    """Write a copy of a workbook with some edits to one worksheet."""
    above = sorted(line for line, count in edits if count)

    def moved(line: int) -> int:
        return min(line + bisect.bisect_left(above, line), _LAST_ROW)

    with zipfile.ZipFile(sheet.path) as archive:
        page = (package := Package(archive))[name := package.worksheet(tab)]
        rows = {int(row.get("r")): row for row in page.iterfind("{*}sheetData/*")}
        styles = {column.number: _usual_style(column, rows) for column in sheet.columns}
        _unshare_formulas(page)
        if above:
            _move_rows(package, name, tab, moved)
        for (line, count), new in sorted(edits.items(), reverse=True):
            row = _add_row(rows[line], moved(line) + count) if count else rows[line]
            cells = {place_of(cell)[1]: cell for cell in row.iterfind("{*}c")}
            for k, value in new.items():
                if k not in cells:
                    address = _address(int(row.get("r")), k)
                    cells[k] = _child(row, "c", sum(j < k for j in cells), r=address)
                style, usual = styles[k]
                own = sheet.formats.get((line, k))
                if "s" not in cells[k].attrib or is_percent_format(own) != is_percent_format(usual):
                    cells[k].set("s", style)
                _set_value(cells[k], value, sheet.epoch)
        _unmerge(page, {(moved(line) + n, k) for (line, n), new in edits.items() for k in new})
        package.write(scratch, _have_recalculated(package, sheet.notify))


def _usual_style(column: Column, rows: dict[int, Any]) -> tuple[str, str | None]:
    """Return the style of a column's first number that has the usual format, and that format."""
    pairs = zip(column.cells, column.lines, strict=True)
    lines = (n for x, n in pairs if is_number(x) and column.number_format(n) == column.usual_format)
    cells = (c for n in lines for c in rows[n].iterfind("{*}c") if place_of(c)[1] == column.number)
    return next((cell.get("s", "0") for cell in cells), "0"), column.usual_format


def _child(parent: Any, tag: str, position: int, **attributes: str) -> Any:
    child = parent.makeelement(f"{parent.tag.partition('}')[0]}}}{tag}", attributes)
    parent.insert(position, child)
    return child


def _add_row(model: Any, line: int) -> Any:
    """Put an empty row under another, in that one's styles."""
    model.addnext(row := model.makeelement(model.tag, r=str(line)))
    for cell in model.iterfind("{*}c[@s]"):
        _child(row, "c", len(row), r=_address(line, place_of(cell)[1]), s=cell.get("s"))
    return row


def _set_value(cell: Any, value: Any, epoch: Any) -> None:
    kept = {key: cell.get(key) for key in ("r", "s")}
    cell.clear()
    cell.attrib.update(kept)
    cell.getparent().attrib.pop("spans", None)
    if isinstance(value, str):
        cell.set("t", "inlineStr")
        _child(_child(cell, "is", 0), "t", 0).text = value
    else:
        serial = require("openpyxl.utils.datetime", "tables").to_excel
        _child(cell, "v", 0).text = repr(value if is_number(value) else serial(value, epoch))


def _unmerge(page: Any, changed: set[Place]) -> None:
    """Undo each merged range that would hide a new value."""
    lines = sorted(changed)
    for merged, (left, top, right, bottom) in merged_ranges(page):
        start, stop = (bisect.bisect(lines, end) for end in ((top, left - 1), (bottom, right - 1)))
        if any(left - 1 <= column < right for _, column in lines[start:stop]):
            (ranges := merged.getparent()).remove(merged)
            ranges.attrib.pop("count", None)
            if not len(ranges):
                page.remove(ranges)


def _unshare_formulas(page: Any) -> None:
    """Spell out each formula that only points to the first of its kind."""
    translator, firsts = require("openpyxl.formula.translate", "tables").Translator, {}
    for formula in page.iterfind("{*}sheetData/*/*/{*}f[@t='shared']"):
        address, key = formula.getparent().get("r"), formula.get("si")
        if formula.text:
            firsts[key] = translator(f"={formula.text}", address)
        formula.attrib.clear()
        formula.text = firsts[key].translate_formula(address)[1:]


def _move_rows(package: Package, name: str, tab: str, moved: Callable[[int], int]) -> None:
    """Make room for rows as a spreadsheet program does: all that refers to a row follows it."""
    own, links = package.links(name), package.links(package.book)
    kinds = {kind for _, kind, _ in own if kind not in _MOVABLE}
    if kinds := kinds | {kind for _, kind, _ in links if "pivot" in kind}:
        what = "comments" if "comments" in kinds else f"parts of the kind {min(kinds)}"
        raise ValueError(
            f"--every would move rows, and the workbook's {what} cannot follow them. Write a .csv, "
            "or add the rows in a spreadsheet program."
        )
    tokenize = require("openpyxl.formula", "tables").Tokenizer

    def shifted(text: str) -> str:
        return re.sub(r"\d+", lambda number: str(moved(int(number[0]))), text)

    def followed(formula: str, is_own: bool) -> str:
        tokens = tokenize(f"={formula}").items
        for token in (token for token in tokens if token.subtype == "RANGE"):
            page, mark, cells = token.value.rpartition("!")
            is_here = page.strip("'").replace("''", "'") == tab if mark else is_own
            if is_here and re.fullmatch(r"(\$?[A-Z]{0,3}\$?\d+:?){1,2}", cells):
                token.value = page + mark + shifted(cells)
        return "".join(token.value for token in tokens)

    mine = [name, *(part for _, kind, part in own if kind == "table")]
    has_formulas = re.compile(r"/(charts|worksheets)/\w+\.xml$").search
    others = filter(has_formulas, package.archive.namelist())
    for part in dict.fromkeys([*mine, package.book, *others]):
        _unshare_formulas(root := package[part])
        tags = (f"{{*}}{tag}" for tag in _FORMULAS.split())
        for formula in (formula for formula in root.iter(*tags) if formula.text):
            formula.text = followed(formula.text, part in mine)
        for link in root.iterfind(".//{*}hyperlink[@location]"):
            link.set("location", followed(link.get("location"), part in mine))
        for element in root.iter("*") if part in mine else ():
            keys = ("id",) if element.tag.endswith("}brk") else ("r", "ref", "sqref")
            for key in (key for key in keys if key in element.attrib):
                element.set(key, shifted(element.get(key)))
    for drawing in (part for _, kind, part in own if kind == "drawing"):
        for anchor in package[drawing].iter("{*}row"):
            anchor.text = str(moved(int(anchor.text) + 1) - 1)


def _have_recalculated(package: Package, notify: Notify) -> list[str]:
    """Ask for new results at the next opening. Return the parts to drop: the old order of work."""
    for settings in package[package.book].iterfind("{*}calcPr"):
        settings.set("fullCalcOnLoad", "1")
    pages = (name for _, kind, name in package.links(package.book) if kind == "worksheet")
    if any(re.search(rb"<(\w+:)?f[ >]", package.archive.read(name)) for name in pages):
        notify("its formulas keep their old results until a spreadsheet program opens the output.")
    chains = [(k, name) for k, kind, name in package.links(package.book) if kind == "calcChain"]
    for link, name in chains:
        for entry in (link, *package["[Content_Types].xml"].iterfind(f"*[@PartName='/{name}']")):
            entry.getparent().remove(entry)
    return [name for _, name in chains]
