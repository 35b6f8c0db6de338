"""The forms that capture histories come in: strings, a column for each occasion, or a row for each capture."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from scr_models.errors import DataError, listing, warn
from scr_models.limits import within_limit
from scr_models.readers import leftovers
from scr_models.readers.sessions import last_occasion, occasion_numbers, session_labels
from scr_models.tables.labels import in_order
from scr_models.tables.roles import key
from scr_models.tables.table import UNNAMED, YEARS, Table

STATES = "Multistate models are not offered: to pool the states, or to make counts into captures, write 1 for each."


class Caught(NamedTuple):
    """Each capture's row in the table and its occasion, from 0."""

    row: np.ndarray
    occasion: np.ndarray
    occasions: pd.DataFrame  # `effort`, which is 0 or 1, and what else the form says of them


def _surveyed(table: Table, unknown: np.ndarray) -> pd.DataFrame:
    """`unknown` marks the dots, as (row, occasion)."""
    partly = unknown & ~unknown.all(axis=0)
    table.refuse(
        partly.any(axis=1),
        "occasion {} is a dot or missing here, and not for every animal. Write 0 for an animal that was not caught. An "
        "occasion that was not surveyed must be so for all; fit groups that were surveyed at different times apart.",
        partly.argmax(axis=1) + 1,
    )
    return pd.DataFrame({"effort": 1.0 * ~unknown.all(axis=0)})


def _by_year(table: Table, caught: Caught, years: np.ndarray) -> Caught:
    """An occasion for every year from the first to the last, so that a year with no survey counts in survival."""
    every = np.arange(years[0], years[-1] + 1)
    effort = caught.occasions["effort"].set_axis(years).reindex(every, fill_value=0.0).to_numpy()
    if len(skipped := np.setdiff1d(every, years)):
        warn(
            f"{table.name} has nothing for {listing(skipped)}, which is read as not surveyed, with effort 0. If a "
            "survey caught nothing then, give the histories a column of 0 for it."
        )
    return Caught(caught.row, years[caught.occasion] - years[0], pd.DataFrame({"effort": effort, "year": 1.0 * every}))


def _from_strings(table: Table, column: str) -> Caught:
    if pd.api.types.is_numeric_dtype(table.frame[column]):
        raise DataError(
            f"{table.name}: {column} holds numbers, which lose their leading zeros. Read it with dtype=str."
        )
    table.roles["history"] = column
    text = table.cells(column).str.replace(r"\s", "", regex=True)
    table.refuse(text.isna(), f"{column} is missing. Fill it in, or delete the row.")
    hint = STATES if text.str.fullmatch(r"[\w.]+").all() else "Correct it."
    table.refuse(~text.str.fullmatch("[01.]+"), f"the history {{}} may hold only 0 and 1, or a dot. {hint}", text)
    lengths = text.str.len()
    usual = lengths.mode().max()
    fix = "Histories of unequal length may have lost leading zeros in a spreadsheet; store them as text."
    table.refuse(lengths != usual, f"the history {{}} is not of the usual length, {usual} occasions. {fix}", text)
    within_limit("occasions", usual, "Use longer occasions.")
    digits = np.frombuffer("".join(text).encode(), dtype="S1").reshape(len(text), usual)
    row, occasion = np.nonzero(digits == b"1")
    return Caught(row, occasion, _surveyed(table, digits == b"."))


def _capture_rows(table: Table) -> np.ndarray:
    table.need("individual")
    caught = leftovers.detected_rows(table)
    count = table.find("count", also=["y"] if "y" in table.spare and table.holds_flags("y") else [])
    if count is not None:
        caught &= table.integers(count) > 0
    table.take(table.candidates("trap"), "unused")
    return np.flatnonzero(caught)


def _from_rows_of_years(table: Table, column: str) -> Caught:
    table.roles["occasion"] = column
    years, occasion = np.unique(table.integers(column), return_inverse=True)
    rows = _capture_rows(table)
    return _by_year(table, Caught(rows, occasion[rows], pd.DataFrame({"effort": np.ones(len(years))})), years)


def _from_rows_of_captures(table: Table, column: str, stated: int | None) -> Caught:
    rows, numbers = _capture_rows(table), occasion_numbers(table, column)
    last = stated or last_occasion(table, numbers)
    table.refuse(numbers > last, f"occasion {{}} is after the last, {last}. Correct it, or occasions=.", numbers)
    return Caught(rows, numbers[rows] - 1, pd.DataFrame({"effort": np.ones(last)}))


def _from_rows_of_sessions(table: Table, sessions: np.ndarray) -> Caught:
    """A robust design, whose occasions are numbered within each session."""
    column, names = table.find("occasion"), in_order(sessions)
    numbers = np.ones(len(table), dtype=int) if column is None else occasion_numbers(table, column)
    table.roles.setdefault("occasion", table.roles["session"])
    session, rows = pd.Index(names).get_indexer(sessions), _capture_rows(table)
    spans = pd.Series(numbers).groupby(session).agg(["min", "max"])
    if (spans["min"].to_numpy()[1:] > spans["max"].to_numpy()[:-1]).all():  # they are numbered in one run
        numbers = numbers - np.append(0, spans["max"])[session]
    lengths = pd.Series(numbers).groupby(session).max().to_numpy()
    if np.ptp(lengths):
        warn(f"{table.name}: each session ends with its last capture, so they have {listing(lengths)} occasions.")
    within_limit("occasions", lengths.sum(), "Use longer occasions.")
    within = np.concatenate([np.arange(1, length + 1) for length in lengths])
    occasions = pd.DataFrame({"effort": 1.0, "session": np.repeat(names, lengths).astype(object), "occasion": within})
    return Caught(rows, (np.append(0, lengths.cumsum())[session] + numbers - 1)[rows], occasions)


def _from_columns(table: Table) -> Caught:
    columns = table.occasion_columns()
    if not columns:
        spare = [column for column in table.spare if not table.holds_row_numbers(column)]
        untitled = [column for column in spare if column.startswith(UNNAMED)]
        strings = [column for column in untitled if table.cells(column).str.fullmatch("[01.]{2,}").all()]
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
    cells = pd.concat([table.cells(column) for column in columns], axis=1)
    lettered = cells.apply(lambda column: column.str.fullmatch("[A-Za-z]", na=False)).any(axis=1)
    table.refuse(lettered, f"a history may hold only 0 and 1, not letters. {STATES}")
    occasions = _surveyed(table, cells.isna().to_numpy())
    matrix = np.column_stack([table.integers(column, gaps_as=0) for column in columns])
    table.refuse((matrix > 1).any(axis=1), f"a history may hold only 0 and 1, not {{}}. {STATES}", matrix.max(axis=1))
    (row, occasion), years = np.nonzero(matrix), table.occasion_years()
    caught = Caught(row, occasion, occasions)
    return caught if years is None else _by_year(table, caught, years)


def _holds_years(table: Table, column: str) -> bool:
    return all(text.isdecimal() and int(text) in YEARS for text in table.coded(column).texts)


def read_caught(table: Table, stated: int | None) -> Caught:
    """The captures in a table of any form. `stated` is the number of occasions, where the user gave it."""
    history, sessions = table.find("history"), session_labels(table)
    occasion = None if history else table.find("occasion")
    by_animal = bool(history) or (not occasion and bool(table.occasion_columns()))
    if sessions is not None and len(set(sessions)) > 1:
        if by_animal:
            raise DataError(
                f"{table.name} has the sessions {listing(in_order(sessions))}. A closed model takes one at a time. For "
                "an open model, give each animal one history, and the sessions in a table of occasions=."
            )
        return _from_rows_of_sessions(table, sessions)
    if history:
        return _from_strings(table, history)
    if occasion:
        return _from_rows_of_captures(table, occasion, stated)
    years = [column for column in table.spare if key(column) in ("year", "yr") and _holds_years(table, column)]
    flags = [column for column in table.spare if table.cells(column).isin(["0", "1"]).all()]
    if years and not by_animal and len(flags) < 2:
        return _from_rows_of_years(table, years[0])
    return _from_columns(table)
