"""Reading a sheet, whichever kind of file holds it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._base.files import UnreadableError, existing, file_ending
from .parquet import read_parquet
from .sheet import Header, Notify, Options, Sheet
from .text import read_text
from .workbooks import read_workbook

SHEET_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".parquet")
_READERS = {".xlsx": read_workbook, ".xlsm": read_workbook, ".parquet": read_parquet}


@contextmanager
def opened_sheet(path: Path, header: Header, options: Options, notify: Notify) -> Iterator[Sheet]:
    """Yield a sheet. An error of the reading, or of the block, gets the path before its message."""
    try:
        with (file := existing(path)).open("rb") as stream:
            start = stream.read(4)
        read = _READERS.get(file_ending(file), read_text)
        if start == b"\xd0\xcf\x11\xe0" or (start == b"PK\x03\x04" and read is read_text):
            raise ValueError(
                "it is an old, protected or renamed workbook. Save it as a plain .xlsx."
            )
        yield read(file, header, options, notify)
    except UnreadableError:
        raise
    except ValueError as error:
        is_place = str(error).startswith(("line ", "cell "))
        raise ValueError(f"{path}{', ' if is_place else ': '}{error}") from None
