"""Read capture histories, in any of their usual forms."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.data.captures import Captures
from scr_models.data.histories import Histories
from scr_models.data.layout import ONE_SESSION
from scr_models.errors import DataError, listing, warn
from scr_models.limits import within_limit
from scr_models.readers import leftovers
from scr_models.readers.animals import identified_rows, read_animals, read_individuals
from scr_models.readers.sessions import (
    last_occasion,
    occasion_numbers,
    session_labels,
    settle_sessions,
    stated_occasions,
)
from scr_models.tables.covariates import read_covariates
from scr_models.tables.read import check_columns, read_table
from scr_models.tables.reading import reading_of
from scr_models.tables.table import UNNAMED, Columns, Table

FEWER = "Check the frequencies, or use longer occasions."


class _Caught(NamedTuple):
    """Each capture's row in the table and its occasion, from 0."""

    row: np.ndarray
    occasion: np.ndarray
    n_occasions: int


def _from_captures(data: Captures) -> Histories:
    if data.totals:
        raise DataError("Totals do not say on which occasions an animal was caught. Read the captures by occasion.")
    if len(data.layouts) > 1:
        raise DataError(
            f"Non-spatial models take one session. Choose one of {listing(data.sessions)} with data.session(...)."
        )
    layout, rows = data.layouts[0], data.detections
    within_limit("animal-occasions", data.n * layout.effort.shape[1], "Use longer occasions.")
    matrix = np.zeros((data.n, layout.effort.shape[1]), dtype=int)
    matrix[rows["animal"], rows["occasion"]] = 1
    shared = {name: values[0] for name, values in layout.covariates.items() if (values == values[0]).all()}
    occasions = pd.DataFrame({"effort": layout.effort.sum(axis=0), **shared})
    removed = rows.groupby("animal")["removed"].any().to_numpy()
    return Histories(data.animals, matrix, removed, occasions, data.problems, reading=data.reading)


def _from_strings(table: Table, column: str) -> _Caught:
    if pd.api.types.is_numeric_dtype(table.frame[column]):
        raise DataError(
            f"{table.name}: {column} holds numbers, which lose their leading zeros. Read it with dtype=str."
        )
    table.roles["history"] = column
    text = table.cells(column).str.replace(r"\s", "", regex=True)
    table.refuse(text.isna(), f"{column} is missing. Fill it in, or delete the row.")
    table.refuse(~text.str.fullmatch("[01]+"), "the history {} may hold only 0 and 1. Correct it.", text)
    lengths = text.str.len()
    usual = lengths.mode().max()
    fix = "Histories of unequal length may have lost leading zeros in a spreadsheet; store them as text."
    table.refuse(lengths != usual, f"the history {{}} is not of the usual length, {usual} occasions. {fix}", text)
    within_limit("occasions", usual, "Use longer occasions.")
    digits = np.frombuffer("".join(text).encode(), dtype="S1").reshape(len(text), usual)
    row, occasion = np.nonzero(digits == b"1")
    return _Caught(row, occasion, usual)


def _from_rows_of_captures(table: Table, column: str, stated: int | None) -> _Caught:
    table.need("individual")
    numbers = occasion_numbers(table, column)
    last = stated or last_occasion(table, numbers)
    table.refuse(numbers > last, f"occasion {{}} is after the last, {last}. Correct it, or occasions=.", numbers)
    caught = leftovers.detected_rows(table)
    count = table.find("count", also=["y"] if "y" in table.spare and table.holds_flags("y") else [])
    if count is not None:
        caught &= table.integers(count) > 0
    table.take(table.candidates("trap"), "unused")
    return _Caught(np.flatnonzero(caught), numbers[caught] - 1, last)


def _from_columns(table: Table) -> _Caught:
    columns = table.occasion_columns()
    if not columns:
        spare = [column for column in table.spare if not table.holds_row_numbers(column)]
        untitled = [column for column in spare if column.startswith(UNNAMED)]
        strings = [column for column in untitled if table.cells(column).str.fullmatch("[01]{2,}").all()]
        if len(spare) == 1 or len(strings) == 1:
            return _from_strings(table, (strings or spare)[0])
        columns = [column for column in spare if table.cells(column).isin(["0", "1"]).all()]
        if len(columns) < 2:
            raise DataError(
                f"{table.name} needs a header with an occasion column, a history column such as 0101, or a 0/1 column "
                f"for each occasion. It has {listing(table.frame.columns)}."
            )
        if not set(columns) <= set(untitled):
            warn(
                f"{table.name}: the columns {listing(columns)} were read as the occasions. To choose, name them 1, 2..."
            )
        table.take(columns, "occasions")
    matrix = np.column_stack([table.integers(column) for column in columns])
    table.refuse((matrix > 1).any(axis=1), "a history may hold only 0 and 1, not {}. Correct it.", matrix.max(axis=1))
    row, occasion = np.nonzero(matrix)
    return _Caught(row, occasion, len(columns))


def _read_occasions(table: Table) -> tuple[pd.DataFrame, dict[str, str]]:
    numbers, effort = occasion_numbers(table, table.need("occasion")), table.find("effort")
    if sorted(numbers) != list(range(1, len(table) + 1)):
        raise DataError(f"{table.name} needs one row for each occasion, numbered from 1.")
    used = np.ones(len(table)) if effort is None else table.numbers(effort, least=0)
    covariates, problems = read_covariates(table, reserved=["effort"])
    return pd.DataFrame({"effort": used, **covariates}).iloc[np.argsort(numbers)].reset_index(drop=True), problems


def _as_table(source: object, columns: Columns) -> Table:
    if isinstance(source, list | tuple | np.ndarray | pd.Series):
        try:
            strings = [row if np.isscalar(row) else "".join(f"{value:g}" for value in row) for row in source]
        except (TypeError, ValueError):
            raise DataError("Each history must be a string such as '0101', or a row of 0 and 1.") from None
        source = pd.DataFrame({"history": strings})
    table = read_table(source, columns=columns, name="histories")
    if not len(table):
        raise DataError(f"{table.name} has no captures. An estimate needs at least one animal; check the file.")
    settle_sessions(table)
    sessions = session_labels(table)
    if sessions is not None and len(set(sessions)) > 1:
        raise DataError(
            f"{table.name} has the sessions {listing(set(sessions))}. Non-spatial models take one at a time."
        )
    return table


def _point_out_leftovers(table: Table) -> None:
    by_role = {"removed": [leftovers.REMOVAL], "detected": [leftovers.NOT_DETECTED]}
    by_role["frequency"] = [] if "occasion" in table.roles else [leftovers.FREQUENCY]
    suspicions = [suspicion for role, group in by_role.items() if role not in table.roles for suspicion in group]
    leftovers.point_out(table, leftovers.SPECIES, leftovers.SESSIONS, leftovers.NO_HEADER, *suspicions)


def read_histories(table: object, *, occasions: object = None, columns: Columns = None) -> Histories:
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
    rows, by_occasion, frame = _as_table(table, columns), None, None
    problems: dict[str, str] = {}
    if occasions is None or isinstance(occasions, int | float | np.number):
        stated = stated_occasions(occasions, ONE_SESSION)  # type: ignore[arg-type]
    else:
        by_occasion = read_table(occasions, columns=columns, name="occasions")
        frame, problems = _read_occasions(by_occasion)
        stated = len(frame)
    check_columns(columns, rows, by_occasion)
    individual, frequency, removal = (rows.find(role) for role in ("individual", "frequency", "removed"))
    if individual is not None:
        rows = rows.subset(identified_rows(rows, individual))
        if not len(rows):
            raise DataError(f"{rows.name} has no captures of an identified animal. An estimate needs at least one.")
    if history := rows.find("history"):
        caught = _from_strings(rows, history)
    elif occasion := rows.find("occasion"):
        caught = _from_rows_of_captures(rows, occasion, stated)
    else:
        caught = _from_columns(rows)
    if stated and stated != caught.n_occasions:
        raise DataError(f"occasions= gives {stated}, but the histories in {rows.name} have {caught.n_occasions}.")

    numbered = np.arange(1, len(rows) + 1).astype(str).astype(object)
    names = numbered if individual is None else read_individuals(rows, individual)
    times = np.ones(len(rows), dtype=int)
    if "occasion" not in rows.roles:
        rows.refuse(pd.Index(names).duplicated(), "animal {} has two histories. Merge or rename them.", names)
        times = times if frequency is None else rows.integers(frequency)
    animals, of_row, faulty = read_animals(rows, ONE_SESSION, names)
    copies = pd.Series(times).groupby(of_row).first().to_numpy()
    within_limit("animals", copies.sum(), "Check the frequencies.")
    within_limit("animal-occasions", max(copies.sum(), len(animals)) * caught.n_occasions, FEWER)
    if not copies.sum():
        raise DataError(f"{rows.name} has no captures: every frequency is 0. Check the file.")
    matrix = np.zeros((len(animals), caught.n_occasions), dtype=int)
    matrix[of_row[caught.row], caught.occasion] = 1
    message = "the history of animal {} is all zero. Delete it; the model adds the animals never caught."
    rows.refuse(~matrix.any(axis=1)[of_row] & (times > 0), message, names)
    removed = np.zeros(len(rows), dtype=bool) if removal is None else rows.flags(removal)
    last = pd.Series(caught.occasion).groupby(caught.row).max().reindex(range(len(rows)))
    late = last > last.where(removed).groupby(of_row).transform("min")
    rows.refuse(late, "animal {} was caught after its removal. Correct the row.", names)
    _point_out_leftovers(rows)

    chosen = np.repeat(np.arange(len(animals)), copies)
    animals = animals.iloc[chosen].reset_index(drop=True)
    numbers = animals.groupby("individual").cumcount() + 1
    pairs = zip(animals["individual"], numbers, strict=True)
    animals["individual"] = [name if number == 1 else f"{name}#{number}" for name, number in pairs]
    frame = pd.DataFrame({"effort": np.ones(caught.n_occasions)}) if frame is None else frame
    removed, reading = np.bincount(of_row, removed)[chosen] > 0, reading_of(rows, by_occasion)
    return Histories(animals, matrix[chosen], removed, frame, problems | faulty, reading=reading)
