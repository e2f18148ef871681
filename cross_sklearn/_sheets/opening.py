"""Reading the cells of a sheet, whichever kind of file it is."""

from pathlib import Path

from .._base.files import existing, file_ending
from .cells import Cells, Header, Notify
from .parquet import read_parquet
from .text import read_text
from .workbooks import read_workbook

SHEET_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".parquet")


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
    file, header = existing(path), Header(value, fewest)
    with file.open("rb") as stream:
        start = stream.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise ValueError(f"{path} is an old or a protected workbook. Save it as a plain .xlsx.")
    if start == b"PK\x03\x04" or file_ending(file) in (".xlsx", ".xlsm"):
        return read_workbook(file, header, tab)
    if file_ending(file) == ".parquet":
        return read_parquet(file)
    return read_text(path, header, encoding, notify)
