"""Excel workbooks as rows of text cells."""

import datetime
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from scr_models.errors import DataError, listing
from scr_models.limits import within_limit
from scr_models.tables.text import Row

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

UNCALCULATED = "#a formula with no stored value!"


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise DataError(f"{path.name} is in Excel's old format. Save it as .xlsx or as CSV.")
    return start == b"PK\x03\x04"


def _cell_text(cell: "ReadOnlyCell") -> str:
    value = cell.value
    midnight = isinstance(value, datetime.datetime) and value.time() == datetime.time()
    if midnight and "h" not in cell.number_format.lower():
        return str(value.date().isoformat())
    # A format such as 0000 is how a spreadsheet keeps an ID's leading zeros.
    if type(value) is int and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return unicodedata.normalize("NFC", str(value)).strip()


def _cells(page: "ReadOnlyWorksheet") -> Iterator["ReadOnlyCell"]:
    """The cells that the file stores. Its stated size is ignored, since one coloured cell can stretch that."""
    page.reset_dimensions()
    return (cell for row in page.iter_rows() for cell in row if hasattr(cell, "row"))


def _rows(page: "ReadOnlyWorksheet", with_formulas: "ReadOnlyWorksheet", name: str) -> list[Row]:
    texts, blank = {}, set()
    for cell in _cells(page):
        if cell.value is not None and (text := _cell_text(cell)):
            texts[cell.row, cell.column] = text
        elif cell.data_type == "n":
            blank.add((cell.row, cell.column))
    for cell in _cells(with_formulas) if blank else ():
        if cell.data_type == "f" and (cell.row, cell.column) in blank:
            texts[cell.row, cell.column] = UNCALCULATED
    lines, width = sorted({line for line, _ in texts}), max((column for _, column in texts), default=0)
    within_limit("cells in a table", len(lines) * width, f"Delete stray cells far to the right in {name}.")
    return [Row(line, [texts.get((line, column), "") for column in range(1, width + 1)]) for line in lines]


def _sheets(path: Path) -> dict[str, list[Row]]:
    import openpyxl

    raw = path.read_bytes()
    unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist())
    within_limit("bytes in a table", unpacked, f"Save the sheet of {path.name} that you need as CSV.")
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=stored) for stored in (True, False)
    )
    sheets = {page.title: _rows(page, formulas[page.title], path.name) for page in values.worksheets}
    return {title: rows for title, rows in sheets.items() if rows}


def read_sheet(path: Path, sheet: str | None) -> list[Row]:
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # of styles that openpyxl skips
            sheets = _sheets(path)
    except DataError:
        raise
    except Exception:  # the parser has no error type of its own
        raise DataError(f"{path.name} is neither text nor a whole Excel workbook. Save it as .xlsx or CSV.") from None
    if sheet is None and len(sheets) <= 1:
        return next(iter(sheets.values()), [])
    if sheet not in sheets:
        raise DataError(f"{path.name} has the sheets {listing(sheets)}. Choose one: scr.read_table(path, sheet=...).")
    return sheets[sheet]
