"""Reading a sheet, whichever kind of file holds it."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._base.files import UnreadableError, existing, file_ending
from .._base.memory import check_fits
from .parquet import read_parquet
from .sheet import Header, Notify, Options, Sheet
from .text import read_text
from .workbooks import read_workbook

SHEET_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".parquet")
_MEMORY_PER_BYTE = 20  # of text or XML, once each cell is an object
_READERS = {".xlsx": read_workbook, ".xlsm": read_workbook, ".parquet": read_parquet}


@contextmanager
def opened_sheet(path: Path, header: Header, options: Options, notify: Notify) -> Iterator[Sheet]:
    """Yield a sheet. An error of the reading, or of the block, gets the path before its message."""
    try:
        with (file := existing(path)).open("rb") as stream:
            start = stream.read(4)
        read = _READERS.get(file_ending(file), read_text)
        if start == b"\xd0\xcf\x11\xe0" or (start == b"PK\x03\x04" and read is read_text):
            raise ValueError("it is an old, protected or renamed workbook. Save it as .xlsx.")
        check_fits([_unpacked_size(file, start)], _MEMORY_PER_BYTE, "reading it", "Split it.")
        yield read(file, header, options, notify)
    except UnreadableError:
        raise
    except ValueError as error:
        is_place = str(error).startswith(("line ", "cell "))
        raise ValueError(f"{path}{', ' if is_place else ': '}{error}") from None


def _unpacked_size(file: Path, start: bytes) -> int:
    if not (start == b"PK\x03\x04" and zipfile.is_zipfile(file)):
        return file.stat().st_size
    with zipfile.ZipFile(file) as archive:
        return sum(part.file_size for part in archive.infolist() if part.filename.endswith(".xml"))
