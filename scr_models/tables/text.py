"""From a file's bytes to rows of text cells, each with its line number."""

import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from charset_normalizer import CharsetMatch, from_bytes

from scr_models.errors import DataError, a_kind, listing, warn
from scr_models.limits import LIMITS, within_limit

DELIMITERS = ("\t", ";", ",", "|", " ")
DITTO = "\u3003"
# The likeliest first, since a small file often reads as well in one as in another.
ENCODINGS = ["utf_8", "utf_16", "utf_32", "utf_16_le", "utf_16_be", "cp1252", "cp1250", "cp1251", "cp932", "gbk"]
ENCODINGS += ["cp1253", "cp949"]


class Row(NamedTuple):
    line: int
    cells: list[str]


def existing(path: object) -> Path:
    try:
        file = Path(path).expanduser()  # type: ignore[arg-type]
        present = file.is_file()
    except TypeError:
        raise DataError(f"Expected the path of a file, but got {a_kind(path)}") from None
    except (OSError, RuntimeError) as error:
        raise DataError(f"{str(path)[:80]!r} is not the path of a file ({type(error).__name__}). Check it.") from None
    if file.is_dir():
        raise DataError(f"{file} is a folder. Pass a file in it, or a list of them, as sorted(folder.glob('*.csv')).")
    if not present:
        raise DataError(f"There is no file {file}. Check the path; the working folder is {Path.cwd()}.")
    return file


def _read_bytes(path: Path) -> bytes:
    fix = f"Split {path.name}, or keep only the rows and columns that you need."
    within_limit("bytes in a table", path.stat().st_size, fix)
    raw = path.read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        try:
            with gzip.open(io.BytesIO(raw)) as packed:
                # Measured first, so that a small file cannot unpack into all of memory.
                within_limit("bytes in a table", packed.seek(LIMITS["bytes in a table"] + 1), fix)
            return gzip.decompress(raw)
        except (OSError, EOFError, zlib.error) as error:
            raise DataError(f"{path.name} is a damaged gzip file ({error}). Use a whole copy.") from None
    return raw


def _doubt(reading: CharsetMatch) -> tuple[bool, bool, float, int]:
    place = min(map(ENCODINGS.index, reading.could_be_from_charset))
    return "\0" in str(reading).rstrip("\0"), place > 0, reading.chaos, place


def read_text(path: Path, encoding: str | None = None) -> str:
    raw = _read_bytes(path)
    try:
        # A table looks messy beside prose, so no reading is dropped for that.
        readings = from_bytes(raw, cp_isolation=[encoding] if encoding else ENCODINGS, threshold=1000)
        best = readings[0] if encoding else min(readings, key=_doubt)
    except (IndexError, ValueError):
        raise DataError(f"{path.name} is not readable as text. Save it as CSV in UTF-8.") from None
    text = str(best)
    if not (encoding or best.encoding.startswith("utf")):
        sample = [word[0] for word in islice(re.finditer(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text), 3)]
        warn(
            f"{path.name} is not UTF-8 and was read as {best.encoding}, which gives {listing(sample)}. If that is "
            "garbled, save it as UTF-8, or pass scr.read_table(path, encoding=...) in its place."
        )
    text = re.sub("[\ufeff\u200b\x1a]", "", text.rstrip("\0"))
    if "\0" in text:
        raise DataError(f"{path.name} is not a text file. Save it as CSV or as an Excel workbook (.xlsx).")
    return unicodedata.normalize("NFC", re.sub(r"\r+\n|\r", "\n", text))


def _width(line: str, delimiter: str) -> int:
    """The number of cells in a line, read alone."""
    return re.sub(r'"[^"]*"', "", line).count(delimiter) + 1


def _usual_width(lines: list[str], delimiter: str) -> int:
    widths = Counter(_width(line, delimiter) for line in lines[:500] if line.strip())
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _mark_dittos(lines: list[str], delimiter: str, usual: int) -> None:
    """A quotation mark alone in its cell, in a whole row among whole rows, opens no quotation."""
    edge = re.escape(delimiter)
    padding = "" if delimiter == " " else " *"
    lone = re.compile(rf'(^|{edge}){padding}"{padding}(?={edge}|$)')
    for place in reversed(range(len(lines))):
        if '"' in lines[place] and (marked := lone.sub(rf"\1{DITTO}", lines[place])) != lines[place]:
            below = lines[place + 1] if place + 1 < len(lines) else ""
            whole_below = not below.strip() or (_width(below, delimiter) == usual and below.count('"') % 2 == 0)
            if _width(marked, delimiter) == usual and marked.count('"') % 2 == 0 and whole_below:
                lines[place] = marked


def split(text: str, delimiter: str, name: str) -> list[Row]:
    """The rows that hold anything. A delimiter of " " stands for any run of white space."""
    if delimiter == " ":
        text = re.sub(r"(?m)^ | $", "", re.sub(r"[^\S\n]+", " ", text))
    lines = text.split("\n")
    usual = _usual_width(lines, delimiter)
    _mark_dittos(lines, delimiter, usual)
    # A last line that no quotation may swallow shows whether one is still open.
    reader = csv.reader((f"{line}\n" for line in [*lines, ""]), delimiter=delimiter, skipinitialspace=True)
    rows, start = [], 1
    shared: dict[str, str] = {}  # one copy of each repeated cell
    try:
        for cells in reader:
            if reader.line_num > start:
                spanned = lines[start - 1 : reader.line_num]
                swallowed = usual > 1 and all(line.count(delimiter) + 1 == usual for line in spanned)
                if swallowed or reader.line_num > len(lines):
                    raise csv.Error("a quotation mark is not closed, and would swallow the rows below it")
            cells = [shared.setdefault(cell, cell).strip() for cell in cells]
            if any(cells):
                rows.append(Row(start, cells))
            start = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"{name}, row {start}: {error}. Mend the row.") from None
    return rows
