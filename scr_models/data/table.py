"""The one table reader behind every entry point."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data import numbers
from scr_models.data.names import ALIASES, KNOWN, MEASURED, UNIT_ENDINGS, VAGUE, key
from scr_models.data.rfiles import R_FILES, read_r_table
from scr_models.data.text import DELIMITERS, Rows, existing, is_workbook, read_sheet, read_text, split
from scr_models.errors import DataError, listing

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#na", "nan", "null", "<na>", ".", "-", "--", "\\n"}
FLAGS = dict.fromkeys(["1", "true", "t", "yes", "y"], True) | dict.fromkeys(["0", "false", "f", "no", "n"], False)
VECTOR_FILES = (".shp", ".gpkg", ".geojson", ".kml", ".fgb")
UNNAMED = "unnamed_"

type Columns = Mapping[str, str] | None


def as_label(value: Any) -> str:
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


@dataclass
class Table:
    """Cells as their source has them, indexed by row number. It notes the columns that were used."""

    frame: pd.DataFrame
    name: str
    delimiter: str = ""
    crs: Any = None
    roles: dict[str, str] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)
    unit: dict[str, str] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.frame)

    def where(self, position: int) -> str:
        return f"{self.name}, row {self.frame.index[position]}"

    def refuse(self, bad: Any, message: str, values: Any = None) -> None:
        """Raise for the first row marked, with its entry of `values` in place of {}."""
        rows = np.flatnonzero(bad)
        if len(rows):
            if values is not None:
                value = np.asarray(values, dtype=object)[rows[0]]
                message = message.replace("{}", repr(value) if isinstance(value, str) else as_label(value))
            others = f" ({len(rows) - 1} more like it.)" if len(rows) > 1 else ""
            raise DataError(f"{self.where(rows[0])}: {message}{others}")

    def subset(self, keep: Any) -> "Table":
        return replace(self, frame=self.frame[np.asarray(keep)], used=set(self.used))

    def find(self, role: str, also: Iterable[str] = ()) -> str | None:
        """The column that plays a role, if any does."""
        if role not in self.roles:
            free = [column for column in self.frame.columns if column not in self.roles.values()]
            endings = ("", *UNIT_ENDINGS) if role in MEASURED else ("",)
            spellings = {spelling + ending: ending for spelling in ALIASES[role] for ending in endings}
            tiers = [
                [role],
                spellings.keys() - VAGUE,
                spellings.keys() & VAGUE,
                also,
            ]
            found = next(filter(None, ([c for c in free if key(c) in tier] for tier in tiers)), [])
            if len(found) > 1:
                raise DataError(
                    f"{self.name}: the columns {listing(found)} could each be the {role}. "
                    f"Say which with columns={{{role!r}: {found[0]!r}}}."
                )
            if not found:
                return None
            self.roles[role] = found[0]
            if spellings.get(key(found[0])):
                self.unit[role] = spellings[key(found[0])]
        self.used.add(self.roles[role])
        return self.roles[role]

    def need(self, role: str, also: Iterable[str] = ()) -> str:
        column = self.find(role, also)
        if column is None:
            raise DataError(
                f"{self.name} has no {role!r} column; it has {listing(self.frame.columns)}. "
                f"Add a header row that names one, or pass columns={{{role!r}: 'your column'}}."
            )
        return column

    def cells(self, column: str) -> pd.Series:
        """A column as text, with NaN where a value is missing."""
        self.used.add(column)
        codes, distinct = pd.factorize(self.frame[column].to_numpy())
        labels = [as_label(value) for value in distinct]
        known = np.array([*(None if label.casefold() in MISSING else label for label in labels), None], dtype=object)
        return pd.Series(known[codes], dtype="str")

    def labels(self, column: str) -> np.ndarray:
        cells = self.cells(column)
        self.refuse(cells.isna(), f"{column} is missing. Fill it in, or delete the row.")
        return cells.to_numpy(dtype=object)

    def _decimal_mark(self, column: str, cells: pd.Series) -> str:
        marks, unclear = numbers.decimal_marks(cells), numbers.unclear(cells)
        if not marks and len(unclear):
            others = (numbers.decimal_marks(self.cells_unmarked(name)) for name in self.frame.columns)
            marks = set().union(*others)
            own = "," if unclear.str.contains(",").any() else "."
            if own in marks or (not marks and own == ("," if self.delimiter == ";" else ".")):
                return own
            self.refuse(
                cells.index.isin(unclear.index),
                f"{column} is {{}}, which could be a decimal or thousands. Write it without a thousands separator, "
                "and with a point for decimals.",
                cells,
            )
        if len(marks) > 1:
            self.refuse(
                cells.str.contains(","), f"{column} is {{}}, but other rows use a decimal point. Use one.", cells
            )
        return next(iter(marks), ".")

    def cells_unmarked(self, column: str) -> pd.Series:
        return replace(self, used=set()).cells(column)

    def _parsed(self, column: str) -> tuple[np.ndarray, np.ndarray]:
        """A column's numbers, and where it holds something that is not one."""
        self.used.add(column)
        if pd.api.types.is_numeric_dtype(self.frame[column]):
            values = self.frame[column].to_numpy(dtype=float, na_value=np.nan, copy=True)
            return values, np.isinf(values)
        cells = self.cells(column)
        values = numbers.parse(cells, self._decimal_mark(column, cells)).to_numpy(dtype=float, copy=True)
        return values, ~np.isfinite(values) & cells.notna().to_numpy()

    def numbers(self, column: str, *, gaps: bool = False, least: float | None = None) -> np.ndarray:
        values, wrong = self._parsed(column)
        self.refuse(wrong, f"{column} is {{}}, which is not a number. Correct it.", self.frame[column])
        self.refuse(np.isnan(values) & (not gaps), f"{column} is missing. Fill it in.")
        if least is not None:
            below = "is negative" if least == 0 else f"is below {least}"
            self.refuse(values < least, f"{column} {below} ({{}}). It must be {least} or more.", values)
        return values

    def integers(self, column: str, *, least: int | None = 0) -> np.ndarray:
        values = self.numbers(column, least=least)
        wrong = (values != values.round()) | (np.abs(values) > 1e15)
        self.refuse(wrong, f"{column} is {{}}, but it must be a whole number. Correct it.", values)
        return values.astype(np.int64)

    def flags(self, column: str) -> np.ndarray:
        cells = self.cells(column).fillna("0").str.casefold().str.replace(r"[.,]0+$", "", regex=True)
        self.refuse(~cells.isin(list(FLAGS)), f"{column} is {{}}. Write 1 or 0, or TRUE or FALSE.", cells)
        return cells.map(FLAGS).to_numpy(dtype=bool)

    def covariate(self, column: str, unknown: Iterable[str] = ()) -> np.ndarray:
        """Floats if the column is numeric, and otherwise text; NaN or None where missing."""
        factor = isinstance(self.frame[column].dtype, pd.CategoricalDtype)
        if pd.api.types.is_numeric_dtype(self.frame[column]) and not factor:
            return self.numbers(column, gaps=True)
        cells = self.cells(column)
        cells = cells.mask(cells.str.casefold().isin(list(unknown)))
        if not factor:
            known = replace(self, frame=self.frame.assign(**{column: cells.to_numpy()}))
            values, wrong = known._parsed(column)
            # A few words among numbers are typing errors, and would turn a measurement into a factor.
            if wrong.sum() <= np.isfinite(values).sum() or cells[wrong].str.fullmatch(numbers.DRESSED).all():
                self.refuse(wrong, f"{column} is {{}} in a column of numbers. Write a plain number, or NA.", cells)
                return values
            if cells.dropna().str.casefold().isin(["true", "false"]).all():
                return cells.str.casefold().map(FLAGS).to_numpy(dtype=float)
        first = cells.groupby(cells.str.casefold()).transform("first")
        self.refuse(
            cells.notna() & (cells != first), f"{column} is {{}}, which other rows spell in another case.", cells
        )
        return cells.to_numpy(dtype=object, na_value=None)

    def covariates(
        self, *, gaps: bool = False, unknown: Iterable[str] = ()
    ) -> tuple[dict[str, np.ndarray], dict[str, str]]:
        """The columns not yet used. One that is faulty becomes a message, raised if a formula names it."""
        found, problems = {}, {}
        for column in [name for name in self.frame.columns if name not in self.used and not name.startswith(UNNAMED)]:
            try:
                values = self.covariate(column, [*unknown, *["u"] * (key(column) == "sex")])
                self.refuse(pd.isna(values) & (not gaps), f"the covariate {column} is missing. Fill it in.")
                found[column] = values
            except DataError as error:
                problems[column] = str(error)
        return found, problems

    def numbered(self) -> list[str]:
        """The unused columns that are one for each occasion, such as 1, 2, 3 or t1, t2, t3, in order."""
        runs: dict[str, dict[int, str]] = {}
        for column in self.frame.columns:
            match = re.fullmatch(
                r"(|[xvyto]|occ|occasion|day|night|week|visit|time)([0-9]+)", key(column.removesuffix(".0"))
            )
            if match and column not in self.used:
                runs.setdefault(match[1], {})[int(match[2])] = column
        prefix, run = max(runs.items(), key=lambda item: len(item[1]), default=("", {}))
        if prefix and len(run) < 2:
            return []
        if run and sorted(run) != list(range(min(run), max(run) + 1)):
            raise DataError(f"{self.name}: the occasion columns {listing(run.values())} skip a number. Add the rest.")
        return [run[number] for number in sorted(run)]


def _header_place(rows: Rows, known: set[str]) -> tuple[int, int]:
    """Which of the first rows is the header, and how many names it has that we know."""
    hits = [sum(key(cell) in known for cell in cells) for _, cells in rows[:50]]
    widths = [sum(map(bool, cells)) for _, cells in rows[:50]]
    usual = np.median([len(cells) for _, cells in rows[:200]])
    # A title may hold such words too, but it seldom has as many cells as the rows below it.
    scores = [
        hit * (abs(len(cells) - usual) <= 1 or hit == width)
        for hit, width, (_, cells) in zip(hits, widths, rows, strict=False)
    ]
    if max(scores):
        return int(np.argmax(scores)), max(scores)
    return next(place for place, width in enumerate(widths) if width > max(widths) / 2), 0


def split_table(text: str, name: str, known: set[str] = KNOWN) -> tuple[Rows, str]:
    """The rows, under the delimiter that best reveals a header and then gives the most even table."""
    start = "\n".join(text.lstrip().split("\n", 200)[:200])

    def merit(delimiter: str) -> tuple[int, float]:
        try:
            rows = split(start, delimiter, name)
        except DataError:
            rows = split(start.replace('"', ""), delimiter, name)
        if not rows:
            return 0, 0.0
        place, hits = _header_place(rows, known)
        widths = np.array([len(cells) for _, cells in rows[place:]])
        return hits, float(np.mean((widths == np.median(widths)) & (widths > 1)).round(1))

    delimiter = max(DELIMITERS, key=merit)
    return split(text, delimiter, name), delimiter


def from_rows(rows: Rows, header: list[str], name: str, delimiter: str) -> Table:
    if delimiter in (" ", "\t") and rows and all(len(cells) == len(header) + 1 and cells[-1] for _, cells in rows):
        header = ["", *header]  # R writes no header over its row names
    for line, cells in rows:
        if any(cells[len(header) :]) or (delimiter == " " and len(cells) < len(header)):
            raise DataError(
                f"{name}, row {line}: it has {len(cells)} values, but there are {len(header)} columns. "
                "Quote values that hold the separator, and write NA for missing ones."
            )
    if len(rows) > 1 and key(rows[-1][1][0]) in ("total", "totals", "grandtotal", "sum"):
        raise DataError(f"{name}, row {rows[-1][0]}: it looks like a row of totals. Delete it.")
    padded = [cells[: len(header)] + [""] * (len(header) - len(cells)) for _, cells in rows]
    frame = pd.DataFrame(padded, index=[line for line, _ in rows], columns=header, dtype=object)
    return _named(
        frame.loc[:, [bool(title) or any(frame.iloc[:, i]) for i, title in enumerate(header)]], name, delimiter
    )


def _named(frame: pd.DataFrame, name: str, delimiter: str = "") -> Table:
    titles = [as_label(title) for title in frame.columns]
    titles = [
        f"{UNNAMED}{i + 1}" if re.fullmatch(r"(Unnamed: \d+)?", title) else title for i, title in enumerate(titles)
    ]
    if twice := {title for title in titles if titles.count(title) > 1}:
        raise DataError(f"{name} has two columns named {listing(twice)}. Rename or delete one.")
    return Table(frame.set_axis(titles, axis=1), name, delimiter)


def _from_frame(frame: pd.DataFrame, name: str) -> Table:
    crs = None
    if hasattr(frame, "geometry") and hasattr(frame, "crs"):
        shapes: Any = frame.geometry
        if not (shapes.isna() | (shapes.geom_type == "Point")).all():
            raise DataError(f"{name} must hold points. For a habitat's outline, use StateSpace.from_polygon.")
        place = {spelling for role in ("x", "y", "longitude", "latitude") for spelling in ALIASES[role]}
        stale = [column for column in frame.columns if key(column) in place or column == shapes.name]
        crs, frame = frame.crs, pd.DataFrame(frame.drop(columns=stale)).assign(x=shapes.x, y=shapes.y)
    if named := [level for level in frame.index.names if level is not None and level not in frame.columns]:
        frame = frame.reset_index(named)
    frame = frame.set_axis(np.arange(1, len(frame) + 1))
    return replace(_named(frame[frame.notna().any(axis=1)], name), crs=crs)


def read_table(
    source: Any, *, columns: Columns = None, encoding: str | None = None, sheet: str | None = None, name: str = "table"
) -> Table:
    """Read a table for any other reader. Call it yourself only to choose an `encoding` or a `sheet`.

    Args:
        source: A text file, an Excel workbook, an R data file, a GIS file of points, a DataFrame or a GeoDataFrame.
        columns: Your names for the columns, as in `{"individual": "Tiger"}`.
        encoding: The encoding of a text file, such as `"cp1250"`.
        sheet: The sheet of a workbook, or the data frame of an R file, that has several.
        name: What messages call a table that is not a file.

    Examples:
        >>> traps = scr.read_table(folder / "traps.csv", encoding="utf-8")
        >>> len(traps)
        64
    """
    if isinstance(source, Table):
        table = replace(source, roles=dict(source.roles), used=set(source.used), unit=dict(source.unit))
    elif isinstance(source, pd.DataFrame | dict):
        table = _from_frame(source if isinstance(source, pd.DataFrame) else pd.DataFrame(source), f"the {name} table")
    elif (path := existing(source)).suffix.lower() in R_FILES:
        table = _from_frame(read_r_table(path, sheet), path.name)
    elif path.suffix.lower() in VECTOR_FILES:
        import geopandas

        table = _from_frame(geopandas.read_file(path), path.name)
    else:
        known = KNOWN | {key(title) for pair in (columns or {}).items() for title in pair}
        workbook = is_workbook(path)
        rows, delimiter = (
            (read_sheet(path, sheet), "") if workbook else split_table(read_text(path, encoding), path.name, known)
        )
        if not rows:
            raise DataError(f"{path.name} is empty. It needs a header row and the {name} below it.")
        place, hits = _header_place(rows, known)
        header = rows[place][1]
        if not hits and re.fullmatch(r"[-+\d.,]+", header[-1]) and header[-1] != "0":
            return replace(from_rows(rows[place:], [""] * len(header), path.name, delimiter))
        header = header[1:] if header[0] == "#" and delimiter == " " else [header[0].lstrip("# "), *header[1:]]
        table = from_rows(rows[place + 1 :], header, path.name, delimiter)
    for role, title in (columns or {}).items():
        role, title = (role, title) if role in ALIASES else (title, role)
        if role not in ALIASES:
            raise DataError(f"columns= names neither side of {title!r}: {role!r} as one of {listing(ALIASES, 40)}.")
        matches = [column for column in table.frame.columns if key(column) == key(title)]
        if matches:
            table.roles[role] = title if title in matches else matches[0]
    return table


def check_columns(columns: Columns, *tables: Table) -> None:
    """A name in `columns=` that no table has is a typing error, not a column to go without."""
    titles = {key(column) for table in tables for column in table.frame.columns}
    for role, title in (columns or {}).items():
        if key(title if role in ALIASES else role) not in titles:
            names = listing((column for table in tables for column in table.frame.columns), 30)
            raise DataError(f"columns= names {title if role in ALIASES else role!r}, but the columns are {names}.")
