"""Capture histories without locations."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from scr_models.data.animals import read_animals
from scr_models.data.captures import Captures
from scr_models.data.layout import ONE_SESSION, last_occasion, occasion_numbers, session_labels, stated_occasions
from scr_models.data.plotting import axes
from scr_models.data.table import UNNAMED, Columns, Table, check_columns, read_table
from scr_models.errors import DataError, listing, warn
from scr_models.limits import within_limit


@dataclass(frozen=True, eq=False, repr=False)
class Histories:
    """Who was caught on which occasion. Make one with `read_histories` or `read_mark`.

    Attributes:
        animals: A row for each animal: `session`, `individual` and its covariates.
        matrix: 1 where an animal (row) was caught on an occasion (column).
        removed: Whether each animal was removed at its last capture.
        occasions: A row for each occasion: `effort`, which is 0 if nothing was open, and covariates.

    Examples:
        >>> scr.read_histories(["0110", "1000"]).matrix.shape
        (2, 4)
    """

    animals: pd.DataFrame
    matrix: np.ndarray
    removed: np.ndarray
    occasions: pd.DataFrame
    problems: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.matrix.shape != (self.n, len(self.occasions)) or self.removed.shape != (self.n,):
            raise DataError("Histories need a row for each animal and a column for each occasion.")
        if not np.isin(self.matrix, (0, 1)).all() or not self.matrix.any(axis=1).all():
            raise DataError("A history holds only 0 and 1, and cannot be all zero.")
        if len(off := np.flatnonzero(self.matrix.any(axis=0) & (self.occasions["effort"] == 0))):
            raise DataError(
                f"Animals were caught on occasion {off[0] + 1}, whose effort is 0. Correct one or the other."
            )
        self.matrix.setflags(write=False)

    @property
    def n(self) -> int:
        """The number of animals detected."""
        return len(self.animals)

    def plot(self, ax: Any = None) -> Any:
        """Draw the new and the marked animals caught on each occasion; returns the axes."""
        ax, place = axes(ax), np.arange(1, len(self.occasions) + 1)
        new = np.bincount(self.matrix.argmax(axis=1), minlength=len(place))
        ax.bar(place, new, label="first capture")
        ax.bar(place, self.matrix.sum(axis=0) - new, bottom=new, label="recapture")
        ax.set(xlabel="occasion", ylabel="animals caught", title=f"Captures of {self.n} animals")
        ax.legend()
        return ax

    def __repr__(self) -> str:
        return (
            f"<Histories: {self.n} animals, {self.matrix.sum()} captures, {len(self.occasions)} occasions; "
            f"covariates: {listing(self.animals.columns[2:])}>"
        )


def _from_captures(data: Captures) -> Histories:
    if data.totals:
        raise DataError("Totals do not say on which occasions an animal was caught. Read the captures by occasion.")
    if len(data.layouts) > 1:
        raise DataError(
            f"Non-spatial models take one session. Choose one of {listing(data.sessions)} with data.session(...)."
        )
    layout, rows = data.layouts[0], data.detections
    matrix = np.zeros((data.n, layout.effort.shape[1]), dtype=int)
    matrix[rows["animal"], rows["occasion"]] = 1
    shared = {name: values[0] for name, values in layout.covariates.items() if (values == values[0]).all()}
    occasions = pd.DataFrame({"effort": layout.effort.sum(axis=0), **shared})
    return Histories(data.animals, matrix, rows.groupby("animal")["removed"].any().to_numpy(), occasions, data.problems)


def _from_strings(table: Table, column: str) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(table.frame[column]):
        raise DataError(
            f"{table.name}: {column} holds numbers, which lose their leading zeros. Read it with dtype=str."
        )
    text = pd.Series(table.labels(column), dtype="str").str.replace(" ", "")
    table.refuse(~text.str.fullmatch("[01]+"), "the history {} may hold only 0 and 1. Correct it.", text)
    lengths = text.str.len()
    usual = lengths.mode().max()
    fix = "Histories of unequal length may have lost leading zeros in a spreadsheet; store them as text."
    table.refuse(lengths != usual, f"the history {{}} is not of the usual length, {usual} occasions. {fix}", text)
    return np.array([list(history) for history in text], dtype=int)


def _matrix(table: Table, stated: int | None) -> tuple[np.ndarray, bool]:
    """A row of 0 and 1 for each of the table's rows, and whether these are single captures."""
    if column := table.find("history"):
        return _from_strings(table, column), False
    if column := table.find("occasion"):
        table.need("individual")
        numbers = occasion_numbers(table, column)
        last = stated or last_occasion(table, numbers)
        table.refuse(numbers > last, f"occasion {{}} is after the last, {last}. Correct it, or occasions=.", numbers)
        within_limit("trap-occasions", len(table) * last, "Use longer occasions.")
        count = table.find("count", also=["detected", "caught", "captured", "y"])
        caught = np.ones(len(table), dtype=bool) if count is None else table.integers(count) > 0
        table.find("trap")
        return ((np.arange(1, last + 1) == numbers[:, None]) & caught[:, None]).astype(int), True
    free = [name for name in table.frame.columns if name not in table.used]
    columns = table.numbered()
    if not columns and len(free) == 1:
        return _from_strings(table, free[0]), False
    if not columns:
        columns = [name for name in free if table.cells_unmarked(name).isin(["0", "1"]).all()]
        if len(columns) < 2:
            raise DataError(
                f"{table.name} needs an occasion column, a history column such as 0101, or a 0/1 column for each "
                f"occasion. It has {listing(table.frame.columns)}."
            )
        if not all(name.startswith(UNNAMED) for name in columns):
            warn(
                f"{table.name}: the columns {listing(columns)} were read as the occasions. "
                "To choose, name them 1, 2, 3..."
            )
    matrix = np.column_stack([table.integers(name) for name in columns])
    table.refuse((matrix > 1).any(axis=1), "a history may hold only 0 and 1, not {}. Correct it.", matrix.max(axis=1))
    return matrix, False


def _read_occasions(source: Any, columns: Columns) -> tuple[pd.DataFrame, dict[str, str]]:
    table = read_table(source, columns=columns, name="occasions")
    numbers, effort = occasion_numbers(table, table.need("occasion")), table.find("effort")
    if sorted(numbers) != list(range(1, len(table) + 1)):
        raise DataError(f"{table.name} needs one row for each occasion, numbered from 1.")
    used = np.ones(len(table)) if effort is None else table.numbers(effort, least=0)
    covariates, problems = table.covariates()
    return pd.DataFrame({"effort": used, **covariates}).iloc[np.argsort(numbers)].reset_index(drop=True), problems


def read_histories(table: Any, *, occasions: Any = None, columns: Columns = None) -> Histories:
    """Read capture histories without locations.

    Args:
        table: A row for each capture (`individual`, `occasion`); or a row for each animal, with a 0/1
            column for each occasion or a `history` such as `0101`; or a list of such strings, a 0/1
            array, or `Captures`. `removed` and `frequency` are optional, and other columns are covariates.
        occasions: Their number, or a table of `occasion` and its covariates. By default, the last seen.
        columns: Your names for the columns, as in `{"individual": "Bear"}`.

    Examples:
        >>> scr.read_histories(["0110", "1000", "0011"]).n
        3
    """
    if isinstance(table, Histories | Captures):
        if occasions is not None:
            raise DataError("This survey already has its occasions. Leave occasions= out.")
        return table if isinstance(table, Histories) else _from_captures(table)
    if isinstance(table, list | tuple | np.ndarray | pd.Series):
        rows = list(table)
        table = pd.DataFrame({"history": [row if np.isscalar(row) else "".join(f"{v:g}" for v in row) for row in rows]})
    table = read_table(table, columns=columns, name="histories")
    check_columns(columns, table)
    if not len(table):
        raise DataError(f"{table.name} has no captures. An estimate needs at least one animal; check the file.")
    sessions = session_labels(table)
    if sessions is not None and len(set(sessions)) > 1:
        raise DataError(
            f"{table.name} has the sessions {listing(set(sessions))}. Non-spatial models take one at a time."
        )
    numbered = occasions is None or isinstance(occasions, int | float | np.number)
    frame, problems = (None, {}) if numbered else _read_occasions(occasions, columns)
    stated = stated_occasions(occasions, ONE_SESSION) if frame is None else len(frame)
    individual, frequency, removal = (table.find(role) for role in ("individual", "frequency", "removed"))
    matrix, long = _matrix(table, stated)
    if stated and stated != matrix.shape[1]:
        raise DataError(f"occasions= gives {stated}, but the histories in {table.name} have {matrix.shape[1]}.")
    names = np.arange(1, len(table) + 1).astype(str).astype(object) if individual is None else table.labels(individual)
    table.refuse(pd.Index(names).duplicated() & (not long), "animal {} has two histories. Merge or rename them.", names)
    removed = np.zeros(len(table), dtype=bool) if removal is None else table.flags(removal)
    times = np.ones(len(table), dtype=int) if frequency is None or long else table.integers(frequency)
    within_limit("animals", times.sum(), "Check the frequencies.")

    animals, index, faulty = read_animals(table, pd.DataFrame({"session": ONE_SESSION, "individual": names}))
    merged = pd.DataFrame(matrix).groupby(index).max().to_numpy()
    empty = ~merged.any(axis=1)[index] & (times > 0)
    table.refuse(
        empty, "the history of animal {} is all zero. Delete it; the model adds the animals never caught.", names
    )
    last = -np.argmax(matrix[:, ::-1], axis=1)
    late = last > pd.Series(last).where(removed).groupby(index).transform("min")
    table.refuse(late & matrix.any(axis=1), "animal {} was caught after its removal. Correct the row.", names)
    copies = np.repeat(np.arange(len(animals)), pd.Series(times).groupby(index).first())
    animals = animals.iloc[copies].reset_index(drop=True)
    number = animals.groupby("individual").cumcount()
    animals["individual"] = [
        name + (f"#{k + 1}" if k else "") for name, k in zip(animals["individual"], number, strict=True)
    ]
    frame = pd.DataFrame({"effort": np.ones(matrix.shape[1])}) if frame is None else frame
    return Histories(animals, merged[copies], np.bincount(index, removed)[copies] > 0, frame, problems | faulty)
