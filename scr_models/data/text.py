"""From a file's bytes to rows of text cells, each with its line number."""

import codecs
import csv
import datetime
import io
import re
import unicodedata
import zipfile
from pathlib import Path
from typing import Any

from scr_models.errors import DataError, listing, warn

type Rows = list[tuple[int, list[str]]]

DELIMITERS = ("\t", ";", ",", "|", " ")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))


def existing(path: Any) -> Path:
    try:
        path = Path(path).expanduser()
    except TypeError:
        raise DataError(f"Expected the path of a file, but got a {type(path).__name__}.") from None
    if not path.is_file():
        raise DataError(f"There is no file {path}. Check the path; the working folder is {Path.cwd()}.")
    return path


def _guess_code_page(raw: bytes, name: str) -> str:
    encoding = "cp1252"
    # Western text has lone accented letters; other scripts come in runs.
    if re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", raw):
        from charset_normalizer import from_bytes

        best = from_bytes(raw, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else "latin-1"
    sample = re.findall(r"\w*[^\x00-\x7f]\w*", raw.decode(encoding, "replace"))[:3]
    warn(
        f"{name} is not UTF-8 and was read as {encoding}, which gives {listing(sample)}. If that is garbled, "
        "save it as UTF-8, or pass scr.read_table(path, encoding=...) in its place."
    )
    return encoding


def read_text(path: Path, encoding: str | None = None) -> str:
    raw = path.read_bytes()
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) // 4:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        try:
            text = raw.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding or 0 in raw:
                raise
            text = raw.decode(_guess_code_page(raw, path.name))
    except (UnicodeDecodeError, LookupError) as error:
        raise DataError(f"{path.name} is not readable as text ({error}). Save it as CSV in UTF-8.") from None
    if "\0" in text.rstrip("\0"):
        raise DataError(f"{path.name} is not a text file. Save it as CSV or as an Excel workbook (.xlsx).")
    return unicodedata.normalize("NFC", re.sub(r"\r+\n|\r", "\n", text.rstrip("\0").translate(_INVISIBLE)))


def split(text: str, delimiter: str, name: str) -> Rows:
    """The rows that hold anything. A delimiter of " " stands for any run of white space."""
    if delimiter == " ":
        text = re.sub(r"(?m)^ | $", "", re.sub(r"[^\S\n]+", " ", text))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            # An unclosed quote would swallow the rows below it.
            if any(cell.count(delimiter) >= len(cells) - 1 and "\n" in cell for cell in cells) and delimiter != " ":
                raise csv.Error("a quotation mark is not closed")
            if any(cells):
                rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"{name}, row {line}: {error}. Mend the row.") from None
    return rows


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise DataError(f"{path.name} is in Excel's old format. Save it as .xlsx or as CSV.")
    return start == b"PK\x03\x04"


def _cell_text(cell: Any) -> str:
    value = cell.value
    if (
        isinstance(value, datetime.datetime)
        and value.time() == datetime.time()
        and "h" not in cell.number_format.lower()
    ):
        return value.date().isoformat()
    # A format such as 0000 is how a spreadsheet keeps an ID's leading zeros.
    if type(value) is int and re.fullmatch("00+", cell.number_format):
        return str(value).zfill(len(cell.number_format))
    return "" if value is None else unicodedata.normalize("NFC", str(value)).strip()


def read_sheet(path: Path, sheet: str | None) -> Rows:
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), data_only=True)
    except (KeyError, OSError, zipfile.BadZipFile):
        raise DataError(f"{path.name} is neither text nor a whole Excel workbook. Save it as .xlsx or CSV.") from None
    sheets = {}
    for page in book.worksheets:
        rows = [(line, [_cell_text(cell) for cell in row]) for line, row in enumerate(page.iter_rows(), 1)]
        if filled := [(line, cells) for line, cells in rows if any(cells)]:
            sheets[page.title] = filled
    if sheet is None and len(sheets) <= 1:
        return next(iter(sheets.values()), [])
    if sheet not in sheets:
        raise DataError(f"{path.name} has the sheets {listing(sheets)}. Choose one: scr.read_table(path, sheet=...).")
    return sheets[sheet]
