"""The forms that capture histories come in: strings, a column for each occasion, or a row for each capture."""

from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from scr_models.errors import DataError, listing, warn
from scr_models.limits import within_limit
from scr_models.readers.sessions import last_occasion, occasion_numbers, session_labels
from scr_models.readers.states import StateCodes, state_numbers
from scr_models.tables import meanings
from scr_models.tables.labels import MISSING, in_order
from scr_models.tables.roles import key
from scr_models.tables.table import UNNAMED, YEARS, Table

STATES = "If they are sites or stages, name them with states=. To make counts into captures, write 1 for each."


class Coding(NamedTuple):
    """What the marks in a history mean."""

    codes: StateCodes = StateCodes()
    layout: str = "live"

    @property
    def states(self) -> tuple[str, ...]:
        return self.codes.all

    @property
    def has_pairs(self) -> bool:
        return self.layout != "live"


class Caught(NamedTuple):
    """Each capture's row in the table and its occasion, from 0."""

    row: np.ndarray
    occasion: np.ndarray
    occasions: pd.DataFrame  # `effort`, which is 0 or 1, and what else the form says of them
    state: np.ndarray | None = None  # each capture's place among the states
    found: np.ndarray | None = None  # for each row of the table, the occasion after which it was found dead, or -1
    watched: np.ndarray | None = None  # of known fates, as (row, occasion): whether its fate over the interval is known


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
    occasions = pd.DataFrame({"effort": effort, "year": 1.0 * every})
    return caught._replace(occasion=years[caught.occasion] - years[0], occasions=occasions)


def _animal_names(table: Table) -> np.ndarray:
    """What to call each row's animal in a message."""
    column = table.roles.get("individual") or table.roles.get("history")
    return table.cells(column).to_numpy() if column else np.arange(1, len(table) + 1)


def _deaths(table: Table, marks: np.ndarray, allowed: tuple[str, ...]) -> np.ndarray:
    """The interval of each row's recovery, from the second mark of each live-dead pair."""
    dead, names = ~np.isin(marks, ("0", ".")), _animal_names(table)
    message = "animal {} has a mark other than 0 or 1 for found dead. Barker's live resightings are not offered."
    table.refuse((dead & ~np.isin(marks, allowed)).any(axis=1), message, names)
    table.refuse(dead.sum(axis=1) > 1, "animal {} was found dead twice. Correct its history.", names)
    return np.where(dead.any(axis=1), dead.argmax(axis=1), -1)


def _known_fates(table: Table, watched: np.ndarray, death: np.ndarray) -> Caught:
    """An animal's one capture is put where it was first watched."""
    names = _animal_names(table)
    occasions = np.arange(watched.shape[1])
    is_dead = death >= 0
    message = "animal {} died in an interval in which it was not watched. Write 11 for that pair."
    table.refuse(is_dead & ~watched[np.arange(len(death)), death], message, names)
    message = "animal {} has a fate after its death. Write 00 for those pairs."
    table.refuse(is_dead & (watched & (occasions > death[:, None])).any(axis=1), message, names)
    row = np.flatnonzero(watched.any(axis=1))
    return Caught(
        row, watched[row].argmax(axis=1), pd.DataFrame({"effort": np.ones(len(occasions))}), None, death, watched
    )


def _from_marks(table: Table, marks: np.ndarray, coding: Coding) -> Caught:
    """`marks` is text, as (row, column), with a dot where an occasion was not surveyed."""
    found = None
    if coding.has_pairs:
        if marks.shape[1] % 2:
            raise DataError(
                f"{table.name} has histories of {marks.shape[1]} marks, but live-dead pairs need an even number. "
                "Correct them, or leave layout= out."
            )
        if coding.layout == "live_dead" and ((marks[:, 1::2] == ".") & (marks[:, ::2] != ".")).all(axis=0)[:-1].any():
            warn(f"{table.name}: a dot for found dead is read as 0. If nobody looked then, fix recovery at 0 there.")
        marks, found = marks[:, ::2], _deaths(table, marks[:, 1::2], ("1", *coding.states))
    if coding.layout == "known_fate":
        return _known_fates(table, ~np.isin(marks, ("0", ".")), cast(np.ndarray, found))
    row, occasion = np.nonzero((marks != "0") & (marks != "."))
    state = (
        state_numbers(table, marks[row, occasion], row, coding.codes, _animal_names(table)) if coding.states else None
    )
    return Caught(row, occasion, _surveyed(table, marks == "."), state, found)


def _from_strings(table: Table, column: str, coding: Coding) -> Caught:
    if pd.api.types.is_numeric_dtype(table.frame[column]):
        raise DataError(
            f"{table.name}: {column} holds numbers, which lose their leading zeros. Read it with dtype=str."
        )
    table.roles["history"] = column
    text = table.cells(column).str.replace(r"\s", "", regex=True)
    is_blank = text.isna() | (text.str.casefold().isin(MISSING) & (not coding.states))
    table.refuse(is_blank, f"{column} is missing. Fill it in, or delete the row.")
    hint = STATES if text.str.fullmatch(r"[\w.]+").all() else "Correct it."
    if not coding.states:
        table.refuse(~text.str.fullmatch("[01.]+"), f"the history {{}} may hold only 0 and 1, or a dot. {hint}", text)
    lengths = text.str.len()
    usual = lengths.mode().max()
    fix = "Histories of unequal length may have lost leading zeros in a spreadsheet; store them as text."
    table.refuse(lengths != usual, f"the history {{}} is not of the usual length, {usual} occasions. {fix}", text)
    within_limit("occasions", usual, "Use longer occasions.")
    return _from_marks(table, text.to_numpy(dtype=f"U{usual}").view("U1").reshape(len(text), usual), coding)


def _capture_rows(table: Table) -> np.ndarray:
    table.need("individual")
    caught = meanings.detected_rows(table)
    count = table.find("count", also=["y"] if "y" in table.spare and table.holds_flags("y") else [])
    if count is not None:
        caught &= table.integers(count) > 0
    table.take(table.candidates("trap"), "unused")
    return np.flatnonzero(caught)


def _with_states(table: Table, caught: Caught, coding: Coding) -> Caught:
    """For a table with a row for each capture."""
    if coding.has_pairs:
        raise DataError(
            f"{table.name} has a row for each capture, and layout={coding.layout!r} is for histories such as 1011. "
            "Leave it out, and add the deaths with with_recoveries or with_fates."
        )
    if not coding.states:
        return caught
    marks = table.cells(table.roles["state"]).fillna("").to_numpy()[caught.row]
    return caught._replace(state=state_numbers(table, marks, caught.row, coding.codes, _animal_names(table)))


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


def _from_columns(table: Table, coding: Coding) -> Caught:
    dates = [] if table.occasion_columns() else table.date_columns
    table.take(dates, "occasions")
    columns, codes = table.occasion_columns(), ["0", *(coding.states or "1")]
    if not columns:
        spare = [one for one in table.spare if not table.holds_row_numbers(one) or table.cells(one).isin(codes).all()]
        untitled = [column for column in spare if column.startswith(UNNAMED)]
        strings = [column for column in untitled if table.cells(column).str.fullmatch("[01.]{2,}").all()]
        if len(spare) == 1 or len(strings) == 1:
            return _from_strings(table, (strings or spare)[0], coding)
        columns = [column for column in spare if table.cells(column).isin(codes).all()]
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
    marks = cells.fillna(".").to_numpy(dtype=str)
    if not coding.states:
        lettered = cells.apply(lambda column: column.str.fullmatch("[A-Za-z]", na=False)).any(axis=1)
        table.refuse(lettered, f"a history may hold only 0 and 1, not letters. {STATES}")
        matrix = np.column_stack([table.integers(column, gaps_as=0) for column in columns])
        message = f"a history may hold only 0 and 1, not {{}}. {STATES}"
        table.refuse((matrix > 1).any(axis=1), message, matrix.max(axis=1))
        marks = np.where(cells.isna(), ".", matrix.astype("U1"))
    caught, years = _from_marks(table, marks, coding), table.occasion_years()
    if dates and not coding.has_pairs:
        return caught._replace(occasions=caught.occasions.assign(date=[date.lstrip("xX") for date in dates]))
    return caught if years is None or coding.has_pairs else _by_year(table, caught, years)


def _holds_years(table: Table, column: str) -> bool:
    return all(text.isdecimal() and int(text) in YEARS for text in table.coded(column).texts)


def read_caught(table: Table, stated: int | None, coding: Coding) -> Caught:
    """The captures in a table of any form. `stated` is the number of occasions, where the user gave it."""
    history, sessions = table.find("history"), session_labels(table)
    occasion = None if history else table.find("occasion")
    by_animal = bool(history) or (not occasion and bool(table.occasion_columns() or table.date_columns))
    years = [column for column in table.spare if key(column) in ("year", "yr") and _holds_years(table, column)]
    if coding.states and not by_animal and (occasion or years or sessions is not None):
        table.need("state")
    if sessions is not None and len(set(sessions)) > 1:
        if by_animal:
            raise DataError(
                f"{table.name} has the sessions {listing(in_order(sessions))}. A closed model takes one at a time. For "
                "an open model, give each animal one history, and the sessions in a table of occasions=."
            )
        return _with_states(table, _from_rows_of_sessions(table, sessions), coding)
    if history:
        return _from_strings(table, history, coding)
    if occasion:
        return _with_states(table, _from_rows_of_captures(table, occasion, stated), coding)
    flags = [column for column in table.spare if table.cells(column).isin(["0", "1"]).all()]
    if years and not by_animal and len(flags) < 2:
        return _with_states(table, _from_rows_of_years(table, years[0]), coding)
    return _from_columns(table, coding)
