"""The one table reader behind every entry point."""

import re
from collections import Counter
from collections.abc import Mapping, Set
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from scr_models.errors import DataError, listing, warn
from scr_models.limits import within_limit
from scr_models.progress import shows_progress
from scr_models.tables.from_r import with_missing_integers
from scr_models.tables.gis import GIS_FILES, read_layer
from scr_models.tables.labels import as_label
from scr_models.tables.numbers import is_number
from scr_models.tables.rfiles import R_FILES, read_r_table
from scr_models.tables.roles import KNOWN, ROLES, key, naming
from scr_models.tables.several import parts_of, stacked
from scr_models.tables.table import UNNAMED, Array, Columns, Table
from scr_models.tables.text import DELIMITERS, DITTO, Row, existing, read_text, split
from scr_models.tables.workbooks import is_workbook, read_sheet

DITTO_MARKS = [DITTO, '"', "\u201d", "''"]


def _header_place(rows: list[Row], known: Set[str]) -> tuple[int, int]:
    """Which of the first rows is the header, and how many names it has that we know."""
    usual = np.median([len(row.cells) for row in rows[:200]])
    scores, filled = [], []
    for row in rows[:50]:
        names = sum(key(cell) in known for cell in row.cells)
        filled.append(sum(map(bool, row.cells)))
        # A title may hold such words too, but it seldom has as many cells as the rows below it.
        scores.append(names if abs(len(row.cells) - usual) <= 1 or names == filled[-1] else 0)
    if max(scores):
        return int(np.argmax(scores)), max(scores)
    return next(place for place, count in enumerate(filled) if count > max(filled) / 2), 0


def _best_delimiter(text: str, name: str, known: Set[str]) -> str:
    """The one that best reveals a header, and then gives the most even table."""
    start = "\n".join(text[:2_000_000].lstrip().split("\n", 200)[:200])

    def merit(delimiter: str) -> tuple[int, float]:
        try:
            rows = split(start, delimiter, name)
        except DataError:
            rows = split(start.replace('"', ""), delimiter, name)
        if not rows:
            return 0, 0.0
        place, names = _header_place(rows, known)
        widths = np.array([len(row.cells) for row in rows[place:]])
        return names, float(np.mean((widths == np.median(widths)) & (widths > 1)).round(1))

    return max(DELIMITERS, key=merit)


def _titled(frame: pd.DataFrame, name: str, delimiter: str = "") -> Table:
    titles = [
        f"{UNNAMED}{place}" if re.fullmatch(r"(Unnamed: \d+)?", title) else title
        for place, title in enumerate(map(as_label, frame.columns), 1)
    ]
    if twice := [title for title, count in Counter(titles).items() if count > 1]:
        raise DataError(f"{name} has two columns named {listing(twice)}. Rename or delete one.")
    return Table(frame.set_axis(titles, axis=1), name, delimiter)


def _fill_dittos(cells: np.ndarray, rows: list[Row], name: str) -> None:
    marks = np.argwhere(np.logical_or.reduce([cells == mark for mark in DITTO_MARKS]))
    for row, column in marks:
        cells[row, column] = cells[row - 1, column] if row else ""
    if len(marks):
        warn(
            f"{name}, row {rows[marks[0, 0]].line}: a lone quotation mark is read as a ditto mark, which repeats "
            f"the cell above ({len(marks)} in all)."
        )


def from_rows(rows: list[Row], header: list[str], name: str, delimiter: str) -> Table:
    width = len(header)
    if delimiter in (" ", "\t") and rows and all(len(row.cells) == width + 1 and row.cells[-1] for row in rows):
        header, width = ["", *header], width + 1  # R writes no header over its row names
    within_limit("cells in a table", len(rows) * width, f"Keep only the rows and columns of {name} that you need.")
    cells = np.full((len(rows), width), "", dtype=object)
    for place, (line, texts) in enumerate(rows):
        if any(texts[width:]) or (delimiter == " " and len(texts) < width):
            raise DataError(
                f"{name}, row {line}: it has {len(texts)} values, but there are {width} columns. "
                "Quote values that hold the separator, and write NA for missing ones."
            )
        cells[place, : len(texts)] = texts[:width]
    if len(rows) > 1 and key(rows[-1].cells[0]) in ("total", "totals", "grandtotal", "sum"):
        raise DataError(f"{name}, row {rows[-1].line}: it looks like a row of totals. Delete it.")
    _fill_dittos(cells, rows, name)
    frame = pd.DataFrame(cells, index=[row.line for row in rows], columns=header, dtype=object)
    filled = [bool(title) or any(column) for title, column in zip(header, cells.T, strict=True)]
    return _titled(frame.loc[:, filled], name, delimiter)


def _from_frame(frame: pd.DataFrame, name: str) -> Table:
    crs = None
    if hasattr(frame, "geometry") and hasattr(frame, "crs"):
        shapes = frame.geometry
        if not (shapes.isna() | (shapes.geom_type == "Point")).all():
            raise DataError(f"{name} must hold points. For a habitat's outline, use StateSpace.from_polygon.")
        stale = [
            column
            for column in frame.columns
            if column == shapes.name or any(naming(column, role) for role in ("x", "y", "longitude", "latitude"))
        ]
        crs, frame = frame.crs, pd.DataFrame(frame.drop(columns=stale)).assign(x=shapes.x, y=shapes.y)
    if named := [level for level in frame.index.names if level is not None and level not in frame.columns]:
        frame = frame.reset_index(named)
    frame = with_missing_integers(frame).set_axis(np.arange(1, len(frame) + 1))
    table = replace(_titled(frame[frame.notna().any(axis=1)], name), crs=crs)
    for column, values in table.frame.items():
        if values.dtype == object and not all(map(pd.api.types.is_hashable, values)):
            table.frame[column] = values.map(str, na_action="ignore")  # lists, as GeoJSON may hold
    return table


def _from_array(array: Array, name: str) -> Table:
    """A matrix is a table too, whose columns are numbered unless they have names."""
    within_limit("animal-traps", array.values.size, f"Give {name} as a table, with a row for each detection.")
    if array.values.ndim != 2:
        return Table(pd.DataFrame(), name, array=array)
    titles = range(1, array.values.shape[1] + 1) if array.names[1] is None else array.names[1]
    return replace(_from_frame(pd.DataFrame(array.values, columns=titles), name), array=array)


def _is_header(cells: list[str]) -> bool:
    """Whether a row with no name that we know is a header: it has no numbers, or those of occasions."""
    figures = [cell for cell in cells if is_number(cell)]
    from_0, from_1 = ([str(start + place) for place in range(len(figures))] for start in (0, 1))
    return cells == ["0"] or not figures or (figures in (from_0, from_1) and int(figures[-1]) > 1)


def _from_file(path: Path, name: str, known: Set[str], encoding: str | None, sheet: str | None) -> Table:
    if path.suffix.lower() in R_FILES:
        table = read_r_table(path, sheet)
        return _from_array(table, path.name) if isinstance(table, Array) else _from_frame(table, path.name)
    if path.suffix.lower() in GIS_FILES:
        return _from_frame(read_layer(path, "Point", sheet), path.name)
    if is_workbook(path):
        rows, delimiter = read_sheet(path, sheet), ""
    else:
        text = read_text(path, encoding)
        delimiter = _best_delimiter(text, path.name, known)
        rows = split(text, delimiter, path.name)
    if not rows:
        raise DataError(f"{path.name} is empty. It needs a header row and the {name} below it.")
    place, names = _header_place(rows, known)
    header = rows[place].cells
    if not names and not _is_header(header):
        return from_rows(rows[place:], [""] * len(header), path.name, delimiter)
    header = header[1:] if header[0] == "#" and delimiter == " " else [header[0].lstrip("# "), *header[1:]]
    return from_rows(rows[place + 1 :], header, path.name, delimiter)


def _stated_roles(columns: Columns) -> dict[str, str]:
    """`columns=` as roles to titles, whichever way round it was written."""
    if columns is not None and not isinstance(columns, Mapping):
        raise DataError("columns must be a dict, as in columns={'individual': 'Tiger'}.")
    pairs = [(role, title) if role in ROLES else (str(title), role) for role, title in (columns or {}).items()]
    for role, title in pairs:
        if role not in ROLES:
            raise DataError(f"columns= names neither side of {title!r}: {role!r} as one of {listing(ROLES, 40)}.")
    return {role: title for role, title in pairs if title is not None}


@shows_progress
def read_table(
    source: object,
    *,
    columns: Columns = None,
    encoding: str | None = None,
    sheet: str | None = None,
    name: str = "table",
) -> Table:
    """Read a table for any other reader. Call it yourself only to choose an `encoding` or a `sheet`.

    Args:
        source: A text file, an Excel workbook, an R data file, a GIS file of points, a DataFrame or a GeoDataFrame. Or
            a list of these, or `{session: table}`, as when each year has its own file.
        columns: Your names for the columns, as in `{"individual": "Tiger"}`.
        encoding: The encoding of a text file, such as `"cp1250"`.
        sheet: The sheet of a workbook, the layer of a GIS file or the data frame or array of an R file, that has
            several. One inside a list is named as in R, such as `"bears$traps"`.
        name: What messages call a table that is not a file.

    Returns:
        The table, which any reader takes in place of a file.

    Examples:
        >>> traps = scr.read_table(folder / "traps.csv", encoding="utf-8")
        >>> len(traps)
        64
    """
    stated = _stated_roles(columns)
    if isinstance(source, Table):
        table = source.copy()
    elif isinstance(source, pd.DataFrame):
        table = _from_frame(source, f"the {name} table")
    elif isinstance(source, np.ndarray) and source.dtype.kind in "biuf":
        table = _from_array(Array(source, (None,) * source.ndim), f"the {name} array")
    elif parts := parts_of(source):
        options = {"columns": columns, "encoding": encoding, "sheet": sheet, "name": name}
        table = stacked(source, [read_table(part, **options) for part in parts], name)  # type: ignore[arg-type]
    elif isinstance(source, dict):
        try:
            frame = pd.DataFrame(
                source, index=[0] if source and all(map(pd.api.types.is_scalar, source.values())) else None
            )
        except ValueError as error:
            raise DataError(f"The {name} table needs a list for each column, all of one length ({error}).") from None
        table = _from_frame(frame, f"the {name} table")
    else:
        table = _from_file(existing(source), name, KNOWN | set(map(key, stated.values())), encoding, sheet)
    for role, title in stated.items():
        if matches := [column for column in table.frame.columns if key(column) == key(title)]:
            table.roles[role] = title if title in matches else matches[0]
    table.declined |= {role for role, title in (columns or {}).items() if title is None}
    return table


def check_columns(columns: Columns, *tables: Table | None) -> None:
    """A name in `columns=` that no table has is a typing error, not a column to go without."""
    titles = [column for table in tables if table is not None for column in table.frame.columns]
    for title in _stated_roles(columns).values():
        if key(title) not in set(map(key, titles)):
            raise DataError(f"columns= names {title!r}, but the columns are {listing(titles, 30)}.")
