"""The rows of secr's text files, whose columns go by position, and its trap files."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.errors import DataError, listing, warn
from scr_models.formats.trap_files import TrapFile
from scr_models.limits import within_limit
from scr_models.readers.traps import FEWER, Usage, effort_columns
from scr_models.tables import meanings
from scr_models.tables.numbers import is_number
from scr_models.tables.read import from_rows, read_table
from scr_models.tables.rfiles import R_FILES
from scr_models.tables.roles import key, naming
from scr_models.tables.table import UNNAMED, Table
from scr_models.tables.text import Row, existing, read_text, split
from scr_models.tables.workbooks import is_workbook, read_sheet

AMOUNTS = "binary.usage = FALSE"
_HEADER_ROLES = ("session", "individual", "occasion", "trap", "x", "y", "longitude", "latitude")


class Sheet(NamedTuple):
    name: str
    rows: list[Row]
    header: list[str]  # empty if there is none
    delimiter: str
    says_amounts: bool  # whether a comment says that usage is not binary


def _delimiter(text: str, numeric: int) -> str:
    """White space, as in secr, unless tabs, semicolons or commas put numbers where they belong."""
    lines = [line.split("#")[0] for line in text.split("\n", 200)[:200]]
    for mark in "\t;,":
        rows = [line.split(mark) for line in lines if line.strip()]
        fitting = [len(cells) > max(numeric, 1) and is_number(cells[numeric].strip(' "')) for cells in rows]
        spaced = mark != "\t" and all(
            len(cells[0].split()) > 1 and len(" ".join(cells).split()) > len(cells) + 1 for cells in rows
        )
        if fitting and np.mean(fitting) >= 0.5 and not spaced:
            return mark
    return " "


def _raw_rows(source: object, numeric: int, what: str) -> tuple[str, list[Row], str]:
    if isinstance(source, Table | pd.DataFrame | dict):
        table = read_table(source, name=what)
        titles = ["" if title.startswith(UNNAMED) else title for title in table.frame.columns]
        cells = zip(*(table.cells(column).fillna("") for column in table.frame.columns), strict=True)
        rows = [Row(line, list(texts)) for line, texts in zip(table.frame.index, cells, strict=True)]
        return table.name, [Row(0, [f"#{''.join(titles[:1])}", *titles[1:]]), *rows], ""
    path = existing(source)
    if path.suffix.lower() in R_FILES:
        raise DataError(f"{path.name} is an R data file. Pass it to read_secr alone: its capthist holds the traps too.")
    if is_workbook(path):
        return path.name, read_sheet(path, None), ""
    text = read_text(path)
    delimiter = _delimiter(text, numeric)
    lines = [line if line.lstrip(' \t"').startswith("#") else re.split(r"\s#", line)[0] for line in text.split("\n")]
    return path.name, split("\n".join(lines), delimiter, path.name), delimiter


def read_sheet_of(source: object, numeric: int, what: str) -> Sheet:
    """A file's rows and its header, if it has one. The column `numeric` tells data from header."""
    name, rows, delimiter = _raw_rows(source, numeric, what)
    header: list[str] = []
    data: list[Row] = []
    comments = ""
    for line, cells in (row for row in rows if any(row.cells)):
        cells = cells[: max(place for place, cell in enumerate(cells) if cell) + 1]
        comment = cells[0].startswith("#")
        comments += "".join(cells).replace(" ", "") if comment else ""
        if not data and (comment or len(cells) <= numeric or not is_number(cells[numeric])):
            spaced = len(cells) == 1 or delimiter == " "
            titles = (
                " ".join(cells).lstrip("#").replace("/", " / ").split()
                if spaced
                else [cells[0].lstrip("# "), *cells[1:]]
            )
            known = sum(any(naming(title, role) for role in _HEADER_ROLES) for title in titles[:5])
            if not comment and known < 2 and any(map(is_number, cells[1:])) and len(cells) > numeric:
                raise DataError(
                    f"{name}, row {line}: {cells[numeric]!r} is not a number. Correct it, or start the line with #."
                )
            header = (
                titles
                if known >= 2 and not any("(" in title and "=" in "".join(titles) for title in titles)
                else header
            )
        elif not comment:
            data.append(Row(line, cells))
    if not data:
        raise DataError(f"{name} has no rows of data, only comments. Check the file.")
    return Sheet(name, data, header, delimiter, AMOUNTS.replace(" ", "") in comments)


def check_order(sheet: Sheet, roles: Sequence[str]) -> None:
    """Refuse a header that puts a role in another's place."""
    for title, role in zip(sheet.header, roles, strict=False):
        if (
            not naming(title, role)
            and any(naming(title, other) for other in roles)
            and (key(title), role) != ("id", "trap")
        ):
            raise DataError(
                f"{sheet.name}: secr's columns go by position, in the order {listing(roles)}, but the header has "
                f"{title} in the place of {role}. Reorder the columns, or use read_captures, which goes by their names."
            )


def covariate_names(stated: Sequence[str] | None, titles: list[str], number: int, name: str) -> list[str]:
    if stated is not None:
        stated = [stated] if isinstance(stated, str) else list(stated)
        if len(stated) != number:
            raise DataError(f"{name} has {number} covariates, but {len(stated)} were named: {listing(stated)}.")
        return stated
    return titles if len(titles) == number and all(titles) else [f"covariate{k + 1}" for k in range(number)]


class _TrapRow(NamedTuple):
    line: int
    place: list[str]  # name, x and y
    usage: list[str]
    covariates: list[str]


def _trap_row(row: Row) -> _TrapRow:
    """Tabs and spaces separate alike in the usage, and in a cell that holds the slash."""
    words = row.cells[:2]
    for cell in row.cells[2:]:
        if "/" in words[2:] or key(cell) == "na" or (len(words) == 2 and is_number(cell) and " " not in cell):
            words.append(cell)
        else:
            words += cell.replace("/", " / ", 1).split() or [""]
    cut = words.index("/", 2) if "/" in words[2:] else len(words)
    return _TrapRow(row.line, words[: min(cut, 3)], words[3:cut], words[cut + 1 :])


def _names_usage(title: str) -> bool:
    return bool(re.search(r"\d|^use|^occ|^$|trials", key(title)) or re.fullmatch(meanings.EFFORT_HEADER, key(title)))


def _are_digits(sheet: Sheet, usage: list[list[str]], last_capture: int | None, totals: bool) -> bool:
    """Whether usage is a digit for each occasion, as secr takes it by default, and not amounts of effort."""
    words, strings = [word for row in usage for word in row], ["".join(row) for row in usage]
    if not words or not all(re.fullmatch("[0-9]+", word) for word in words):
        return False
    n_columns, lengths = max(map(len, usage)), set(map(len, strings))
    binary, certain = set("".join(strings)) <= {"0", "1"}, any(re.match("0.", word) for word in words)
    settle = "To choose, pass binary_usage=."
    if lengths == {n_columns}:
        if not binary and not totals:
            warn(f"{sheet.name}: the usage has digits above 1, which are read as amounts of effort. {settle}")
        return False
    if certain or (last_capture or 0) > n_columns:
        return binary or len(lengths) == 1
    if not binary or (totals and max(lengths) < 4):
        return False
    if n_columns > 1 or totals:
        warn(f"{sheet.name}: the usage is read as a digit for each occasion, and not as amounts. {settle}")
    return True


def _point_out_covariates(sheet: Sheet, titles: list[str], usage: list[list[str]]) -> None:
    """A header shows where the slash before the covariates was forgotten."""
    if strange := [title for title in titles if not _names_usage(title)]:
        message = f"{sheet.name}: {listing(strange)} stands where secr has the usage."
        fix = "If it is a covariate, put a / before it in each row"
        if not set("".join(map("".join, usage))) <= {"0", "1"}:
            raise DataError(f"{message} {fix}; if it is effort, pass binary_usage=False.")
        warn(f"{message} {fix}.")


def _usage(
    sheet: Sheet, rows: list[_TrapRow], binary: bool | None, last_capture: int | None, totals: bool
) -> list[list[str]]:
    usage = [row.usage for row in rows]
    titles = sheet.header[3 : sheet.header.index("/")] if "/" in sheet.header else sheet.header[3:]
    if binary is None and not any(row.covariates for row in rows) and len(titles) == len(usage[0]):
        _point_out_covariates(sheet, titles, usage)
    if binary is None:
        amounts = sheet.says_amounts or any(key(title).startswith("effort") for title in titles[:1])
        binary = not amounts and _are_digits(sheet, usage, last_capture, totals)
    if binary:
        usage = [[re.sub("[2-9]", "1", digit) for digit in "".join(row)] for row in usage]
    usual = int(np.median([len(row) for row in usage]))
    within_limit("occasions", usual, FEWER)
    for row, cells in zip(rows, usage, strict=True):
        if len(cells) != usual:
            fix = "Make them equal" + (", or pass binary_usage=False if they are amounts." if binary else ".")
            raise DataError(
                f"{sheet.name}, row {row.line}: its usage covers {len(cells)} occasions, and most rows' {usual}. {fix}"
            )
    return usage


def _place_titles(sheet: Sheet) -> dict[str, str]:
    """The roles of the first three columns, with their titles."""
    first, second = [*sheet.header[1:3], "", ""][:2]
    for axes in (("x", "y"), ("y", "x"), ("longitude", "latitude"), ("latitude", "longitude")):
        if naming(first, axes[0]) and naming(second, axes[1]):
            if axes[0] in ("y", "latitude"):
                warn(f"{sheet.name}: the header has {first} before {second}, and is followed. secr would swap them.")
            return {"trap": "(name)", axes[0]: first, axes[1]: second}
    check_order(sheet, ("trap", "x", "y"))
    return {"trap": "(name)", "x": "(x)", "y": "(y)"}


def read_trap_file(
    source: object,
    covariates: Sequence[str] | None,
    binary: bool | None,
    *,
    last_capture: int | None = None,
    totals: bool = False,
) -> TrapFile:
    sheet = read_sheet_of(source, 1, "traps")
    roles, rows = _place_titles(sheet), [_trap_row(row) for row in sheet.rows]
    if short := [row for row in rows if len(row.place) < 3]:
        raise DataError(f"{sheet.name}, row {short[0].line}: a trap needs a name, x and y. Fill them in.")
    usage, number = _usage(sheet, rows, binary, last_capture, totals), max(len(row.covariates) for row in rows)
    titles = [title.lstrip("/ ") for title in sheet.header[3:] if title != "/"]
    titled = "/" in sheet.header or not any(naming(title, "effort") for title in titles[-number:])
    names = covariate_names(covariates, titles[-number:] if titled and number else [], number, sheet.name)
    occasions = [f"({k + 1})" for k in range(len(usage[0]))]
    full = [Row(row.line, [*row.place, *cells, *row.covariates]) for row, cells in zip(rows, usage, strict=True)]
    table = from_rows(full, [*roles.values(), *occasions, *names], sheet.name, sheet.delimiter)
    table.roles, table.by_position = roles, True
    table.take(occasions, "occasions")
    effort = effort_columns(table)
    return TrapFile(table, None if effort is None else Usage(effort, {}), {})


def secr_order(sessions: Sequence[str]) -> list[str]:
    """The order in which secr pairs sessions with trap files: as numbers if all are, and otherwise as text."""
    if all(re.fullmatch(r"-?\d+(\.\d+)?", name) for name in sessions):
        return sorted(set(sessions), key=float)
    return sorted(set(sessions), key=lambda name: (name.casefold(), name))
